# Writes limits.json: profile intervals of fits that are near a limit. Run it in this folder.
library(glmmTMB)

weak <- glmmTMB(y ~ x + (1 | g), read.csv("weak_zero_inflation.csv"), poisson, ziformula = ~x)
slow <- glmmTMB(y ~ x + (1 | g), read.csv("slow_theta_profile.csv"), truncated_nbinom2, ziformula = ~1)
limits <- function(fit, name, place = 1) {
  unname(TMB::tmbroot(fit$obj, which(names(fit$obj$par) == name)[place], target = qchisq(0.95, 1) / 2))
}
found <- list(weak_x = limits(weak, "beta", 2), slow_theta_upper = exp(limits(slow, "betadisp")[2]))
jsonlite::write_json(found, "limits.json", digits = 6, auto_unbox = TRUE)
