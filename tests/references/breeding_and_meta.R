# Rscript tests/references/breeding_and_meta.R writes breeding_and_meta.json, from metafor and rrBLUP. The data are simulated.
suppressMessages({library(metafor); library(rrBLUP); library(jsonlite)})
set.seed(27)
d <- data.frame(study = 1:18, lab = rep(1:6, c(1, 2, 2, 3, 4, 6)), x = round(rnorm(18), 2), vi = round(runif(18, 0.02, 0.2), 3))
d$kind <- rep(c("a", "b", "c"), 6)
d$yi <- round(0.3 + 0.2 * d$x + rnorm(6, 0, 0.4)[d$lab] + rnorm(18, 0, sqrt(0.1 + d$vi)), 3)
tight <- list(threshold = 1e-10)

described <- function(fit, at = NULL) {
  p <- if (is.null(at)) predict(fit) else predict(fit, newmods = at)
  list(se = I(unname(fit$se)), p = I(unname(fit$pval)), Q = fit$QE, Qp = fit$QEp, tau2 = fit$tau2, I2 = fit$I2 / 100, H2 = fit$H2,
       weights = unname(weights(fit)) / 100, effect = I(c(p$pred, p$se, p$ci.lb, p$ci.ub, p$pi.lb, p$pi.ub)))
}
nested <- rma.mv(yi, vi, random = ~ 1 | lab / study, data = d)
p <- predict(nested)
meta <- list(
  data = d,
  pooled = described(rma(yi, vi, data = d, test = "knha", control = tight)),
  moderated = described(rma(yi, vi, mods = ~x, data = d, test = "knha", control = tight), 1.5),
  common = described(rma(yi, vi, data = d, method = "EE", test = "knha")),
  joint = with(rma(yi, vi, mods = ~kind, data = d, test = "knha", control = tight), c(QM, QMp)),
  nested = list(weights = unname(weights(nested, type = "rowsum")) / 100, Q = nested$QE, effect = c(p$pred, p$se, p$ci.lb, p$ci.ub, p$pi.lb, p$pi.ub))
)

markers <- matrix(rbinom(30 * 15, 2, 0.4), 30)
y <- round(drop(scale(markers %*% rnorm(15))) + rnorm(30), 3)
markers[sample(length(markers), 20)] <- NA
K <- A.mat(markers - 1)
fit <- mixed.solve(replace(y, 26:30, NA), K = K, SE = TRUE)
genomic <- list(markers = markers, y = y, first_row = K[1, ], u = unname(fit$u), pev = unname(fit$u.SE^2))

file <- sub("--file=(.*)R$", "\\1json", grep("--file=", commandArgs(), value = TRUE))
write_json(list(meta = meta, genomic = genomic), file, digits = 10, auto_unbox = TRUE, dataframe = "columns", na = "null")
