# Tests and marginal means of the zero inflation and the dispersion, by glmmTMB, car and emmeans.
# Run from the project's root: Rscript tests/references/components.R
suppressMessages({library(glmmTMB); library(emmeans); library(jsonlite)})
set.seed(26)
d <- expand.grid(rep = 1:4, f = c("a", "b", "c"), h = c("u", "v"), g = factor(1:20))[-1]
n <- nrow(d)
d$x <- round(rnorm(n), 2)
d$z <- round(rnorm(n), 2)
shift <- function(sd) rnorm(20, 0, sd)[d$g]
extra <- rbinom(n, 1, plogis(-1 + 0.6 * (d$f == "b") + 0.5 * d$z + shift(0.9)))
d$y <- rnbinom(n, mu = exp(2 + 0.3 * d$x + shift(0.4)), size = exp(1.5 + 0.7 * (d$h == "v"))) * (1 - extra)
d$w <- round(1 + 0.5 * d$x + shift(0.7) + rnorm(n) * exp(0.3 * (d$f == "c") + 0.2 * d$z + shift(0.4)), 3)

means <- function(fit, specs, component, ...) {
  found <- summary(emmeans(fit, specs, component = component, ...))
  list(estimate = found[[2]], std_error = found$SE)
}
fit <- glmmTMB(y ~ x + (1 | g), d, nbinom2, ziformula = ~ f * h + z, dispformula = ~ h + x)
slopes <- summary(emtrends(fit, ~f, var = "z", component = "zi"))
fixed <- list(
  zi = fixef(fit)$zi, zi_vcov = vcov(fit)$zi, disp = fixef(fit)$disp, disp_vcov = vcov(fit)$disp,
  zi_means = means(fit, ~f, "zi"), zi_chances = means(fit, ~f, "zi", type = "response"),
  disp_means = means(fit, ~h, "disp"), zi_slopes = slopes$z.trend,
  zi_joint = with(joint_tests(fit, component = "zi"), setNames(as.list(Chisq), `model term`)),
  without_z = 2 * as.numeric(logLik(fit) - logLik(update(fit, ziformula = ~ f * h)))
)

new <- data.frame(x = c(-1, 0, 1), z = c(1, 0, -1), f = "b", h = "u", g = factor(c(2, 7, 11), 1:20))
predictions <- function(fit, types) sapply(types, simplify = FALSE, function(type) list(
  own = predict(fit, new, type = type, se.fit = TRUE), population = predict(fit, new, type = type, se.fit = TRUE, re.form = NA)
))
zeros <- glmmTMB(y ~ x + (1 | g), d, nbinom2, ziformula = ~ z + (1 | g))
# re.form = NA leaves the zeros' random effects in, so those two scales come from the coefficients, by the delta method.
at_zero <- function(value) {
  beta <- c(fixef(zeros)$cond, fixef(zeros)$zi)
  names <- c("(Intercept)", "x", "zi~(Intercept)", "zi~z")
  at <- function(b) value(exp(b[1] + b[2] * new$x), plogis(b[3] + b[4] * new$z))
  slopes <- sapply(1:4, function(j) (at(beta + 1e-6 * (1:4 == j)) - at(beta - 1e-6 * (1:4 == j))) / 2e-6)
  whole <- vcov(zeros, full = TRUE)
  own <- match(names, colnames(whole))
  list(fit = unname(at(beta)), se.fit = sqrt(rowSums(slopes %*% whole[own, own] * slopes)))
}
effects <- ranef(zeros, condVar = TRUE)
random <- list(
  modes = effects$cond$g[[1]], zi_modes = effects$zi$g[[1]], zi_sd = attr(VarCorr(zeros)$zi$g, "stddev"),
  predictions = predictions(zeros, c("link", "response", "conditional", "zprob")), new = new,
  without_term = 2 * as.numeric(logLik(zeros) - logLik(update(zeros, ziformula = ~z)))
)
random$predictions$zprob$population <- at_zero(function(mean, chance) chance)
random$predictions$response$population <- at_zero(function(mean, chance) mean * (1 - chance))
write_json(list(data = d, fixed = fixed, random = random), "tests/references/components.json", digits = 8, dataframe = "columns", auto_unbox = TRUE)
