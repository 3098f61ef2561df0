# Writes trial.json: a small simulated trial, with what mmrm, emmeans, sandwich, nlme and mice make of it.
# Run from the repository's root: Rscript tests/references/trial.R
suppressMessages({library(mmrm); library(emmeans); library(sandwich); library(nlme); library(mice)})
set.seed(11)
d <- expand.grid(visit = factor(paste0("v", 1:3)), id = factor(sprintf("p%02d", 1:48)))
patient <- as.integer(d$id)
d$arm <- factor(c("a", "b", "c")[patient %% 3 + 1])
d$site <- factor(paste0("s", (patient - 1) %/% 4))
d$base <- round(rnorm(48), 2)[patient]
d$size <- round(rnorm(12), 2)[as.integer(d$site)]
d$y <- round(10 + d$base + 0.3 * as.integer(d$arm) * as.integer(d$visit) + rnorm(12)[as.integer(d$site)] +
  rnorm(48)[patient] + rnorm(144) * sqrt(as.integer(d$visit)), 2)
d$count <- rpois(144, exp(d$y / 8))
d <- d[as.integer(d$visit) <= sample(1:3, 48, TRUE, c(0.15, 0.2, 0.65))[patient], ]
out <- list(data = d)

model <- y ~ base + arm * visit + us(visit | id)
methods <- list(cr0 = list(vcov = "Empirical"), cr3 = list(vcov = "Empirical-Jackknife"),
  "between-within" = list(method = "Between-Within"))
for (name in names(methods)) {
  fit <- do.call(mmrm, c(list(model, d), methods[[name]]))
  table <- coef(summary(fit))
  out$mmrm[[name]] <- list(std_error = table[, 2], df = table[, 3],
    pairs_df = summary(pairs(emmeans(fit, ~ arm | visit)))$df)
}
out$nested_df <- summary(lme(y ~ size + base + visit, d, ~ 1 | site / id))$tTable[, "DF"]

plain <- list(lm = lm(y ~ base + arm, d), glm = glm(count ~ base + arm, poisson, d, control = list(epsilon = 1e-13)))
for (name in names(plain)) {
  errors <- function(type) sqrt(diag(vcovCL(plain[[name]], d$site, type = type, cadjust = type != "HC0")))
  out[[name]] <- list(cr0 = errors("HC0"), cr2 = errors("HC2"), cr3 = errors("HC3"))
}
out$rows <- sqrt(diag(vcovHC(plain$lm, "HC2")))

means <- emmeans(plain$lm, "arm")
ratios <- pairs(emmeans(plain$glm, "arm", type = "response"), adjust = "none")
sided <- function(...) as.list(summary(..., infer = TRUE))
out$sided <- list(
  above = sided(pairs(means), side = ">", adjust = "none"),
  not_above = sided(pairs(means), side = "<", delta = 0.5, adjust = "bonferroni"),
  tukey = sided(pairs(means), side = ">", delta = 1),
  equivalent = sided(pairs(means), delta = 2, null = 0.1, adjust = "holm"),
  dunnett = sided(contrast(means, "trt.vs.ctrl"), side = ">", adjust = "mvt"),
  dunnett_below = sided(contrast(means, "trt.vs.ctrl"), side = "<", adjust = "mvt"),
  ratios = sided(ratios, delta = log(1.25)),
  ratios_above = sided(ratios, side = ">", delta = log(1.25))
)

out$imputed <- lapply(1:4, function(i) round(d$y + rnorm(nrow(d)) * 2 * (d$visit == "v3"), 2))
fits <- as.mira(lapply(out$imputed, function(z) lm(z ~ base + arm, cbind(d, z = z))))
out$pooled <- as.list(pool(fits)$pooled[c("estimate", "t", "df", "fmi")])
out$pooled_pairs <- as.list(summary(pairs(emmeans(fits, "arm", data = d), adjust = "none")))
jsonlite::write_json(out, "tests/references/trial.json", dataframe = "columns", digits = 10, auto_unbox = TRUE)
