# Structured thresholds, a scale, the log-log link and the test of proportional odds by ordinal, and unordered
# categories by nnet. Run from the project's root: Rscript tests/references/thresholds.R
suppressMessages({library(ordinal); library(nnet); library(jsonlite)})
set.seed(28)
d <- expand.grid(rep = 1:5, kind = c("p", "q"), g = factor(1:24))[-1]
n <- nrow(d)
d$x <- round(rnorm(n), 2)
latent <- 0.6 * d$x + 0.5 * (d$kind == "q") + rnorm(24)[d$g] + rlogis(n) * exp(0.3 * (d$kind == "q"))
d$y <- ordered(findInterval(latent, c(-1.8, -0.6, 0.3, 1.2, 2.2)) + 1)
d$five <- ordered(pmin(as.integer(d$y), 5))
utility <- cbind(0, 0.3 + d$x + rnorm(24)[d$g], 0.5 * (d$kind == "q") + rnorm(24)[d$g]) - log(rexp(3 * n))
d$mode <- factor(c("bus", "car", "train")[max.col(utility)])

kept <- function(fit, values = coef(fit)) list(
  criterion = -2 * c(logLik(fit)), npar = attr(logLik(fit), "df"), estimate = as.list(values),
  std_error = as.list(sqrt(diag(vcov(fit)))[names(values)])
)
new <- data.frame(x = c(-1, 0.5), kind = c("p", "q"))
both <- clm(y ~ x + kind, scale = ~x, nominal = ~kind, data = d)
plain <- clm(y ~ x + kind, data = d)
# With a scale, clmm2's Laplace approximation divides a row's curvature by the scale, and not by its square.
scaled <- clmm2(y ~ x + kind, scale = ~kind, random = g, data = d, nAGQ = 12, Hess = TRUE)
nominal <- clmm2(y ~ x, nominal = ~kind, random = g, data = d, Hess = TRUE)
choice <- multinom(mode ~ x + kind, d, reltol = 1e-14, trace = FALSE)
write_json(list(
  data = d, new = new,
  equidistant = kept(clmm(y ~ x + kind + (1 | g), d, threshold = "equidistant")),
  symmetric = kept(clmm(y ~ x + kind + (1 | g), d, threshold = "symmetric")),
  even = kept(clmm(five ~ x + kind + (1 | g), d, threshold = "symmetric", link = "probit")),
  # With a single random intercept, clmm has the names of the two log-log links the other way round from clm.
  loglog = kept(clmm(y ~ x + kind + (1 | g), d, link = "cloglog")),
  plain_loglog = kept(clm(y ~ x + kind, data = d, link = "loglog")),
  scale = kept(scaled, coef(scaled)[1:7]), scale_effect = scaled$zeta,
  nominal = kept(nominal, coef(nominal)[1:11]),
  both = kept(both, na.omit(coef(both))[1:11]), both_chances = predict(both, new, se.fit = TRUE),
  proportional_odds = nominal_test(plain)[-1, c("Df", "LRT")],
  choice = list(
    criterion = deviance(choice), estimate = c(t(coef(choice))), vcov = vcov(choice),
    chances = predict(choice, new, "probs"), without_x = deviance(update(choice, . ~ . - x)) - deviance(choice)
  )
), "tests/references/thresholds.json", digits = 10, auto_unbox = TRUE, dataframe = "columns")
