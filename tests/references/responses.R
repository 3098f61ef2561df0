# Censored responses by survreg, further families by glmmTMB, and a location-scale meta-analysis by metafor.
suppressMessages({library(survival); library(glmmTMB); library(metafor)})
set.seed(28)
n <- 120
d <- data.frame(g = rep(1:12, each = 10), x = round(rnorm(n), 3), z = round(runif(n), 3), kind = rep(c("a", "b"), n / 2))
eta <- 0.4 * d$x + rnorm(12, 0, 0.5)[d$g]
time <- rweibull(n, 1.5, exp(2 + eta)); limit <- runif(n, 2, 25)
d$time <- round(pmin(time, limit), 3); d$status <- as.integer(time < limit)
d$lower <- ifelse(time < 2, NA, pmin(2 * floor(time / 2), 14)); d$upper <- ifelse(time > 14, NA, 2 * ceiling(time / 2))
d$heavy <- round(eta + rt(n, 3), 3); d$load <- pmax(d$heavy, -0.5); d$detected <- d$heavy > -0.5
d$tight <- rbinom(n, 8, plogis(eta)); d$loose <- rnbinom(n, 2, mu = exp(1 + eta))
latent <- eta + rlogis(n)
d$slider <- ifelse(abs(latent) > 2, as.numeric(latent > 0), round(rbeta(n, 8 * plogis(eta), 8 * plogis(-eta)), 4))
d$amount <- round(sapply(rpois(n, exp(eta)), function(k) sum(rgamma(k, 2))), 3)
d$vi <- round(runif(n, 0.02, 0.3), 3); d$yi <- round(rnorm(n, 0.4 * d$x, sqrt(d$vi + exp(-3 + 3 * d$z))), 3)

by_survreg <- function(left, dist, family, ...) {
  fit <- survreg(as.formula(paste(left, "~ x")), d, dist = dist, ...)
  q <- predict(fit, d[1:3, ], type = "uquantile", p = c(0.1, 0.5), se.fit = TRUE)
  list(formula = paste(left, "~ x"), family = family, criterion = -2 * fit$loglik[2], beta = coef(fit),
       errors = sqrt(diag(vcov(fit)))[1:2], scale = fit$scale, quantiles = q$fit, quantile_errors = q$se.fit)
}
between <- 'Surv(lower, upper, type = "interval2")'; below <- 'Surv(load, detected, type = "left")'
censored <- list(
  by_survreg("Surv(time, status)", "weibull", "weibull"), by_survreg("Surv(time, status)", "lognormal", "lognormal"),
  by_survreg(between, "weibull", "weibull"), by_survreg(between, "lognormal", "lognormal"),
  by_survreg(below, "gaussian", "gaussian"), by_survreg(below, "t", "student_t", parms = 4))

by_glmmtmb <- function(response, theirs, family, zeros = "~ 0", rows = n, ...) {
  formula <- paste(response, "~ x + (1 | g)")
  fit <- glmmTMB(as.formula(formula), head(d, rows), theirs, as.formula(zeros), ...)
  list(formula = formula, family = family, zeros = zeros, rows = rows, criterion = -2 * c(logLik(fit)),
       beta = fixef(fit)$cond, errors = sqrt(diag(vcov(fit)$cond)), dispersion = sigma(fit))
}
mixed <- list(
  by_glmmtmb("tight", compois, "compois", rows = 60), by_glmmtmb("loose", genpois, "genpois"),
  by_glmmtmb("heavy", t_family, "student_t"), by_glmmtmb("slider", ordbeta, "ordered_beta"),
  by_glmmtmb("loose", truncated_nbinom1, "truncated_nbinom1", "~ 1"))
power <- by_glmmtmb("amount", tweedie, "tweedie", start = list(psi = qlogis(0.4)), map = list(psi = factor(NA)))
meta <- rma(yi, vi, mods = ~ x, scale = ~ z, data = d, method = "ML")
meta <- list(criterion = -2 * c(logLik(meta)), beta = c(meta$beta), alpha = c(meta$alpha), alpha_errors = meta$se.alpha)
jsonlite::write_json(list(data = as.list(d), censored = censored, mixed = mixed, power = power, meta = meta),
                     "tests/references/responses.json", digits = 10, auto_unbox = TRUE, na = "null")
