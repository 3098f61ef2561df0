# Writes smooths.json: simulated curves, with what mgcv and emmeans make of them.
# Run from the repository's root: Rscript tests/references/smooths.R
suppressMessages({library(mgcv); library(emmeans)})
set.seed(3)
n <- 240
d <- data.frame(x = round(runif(n, 0, 6), 1), z = round(rnorm(n), 2), hour = round(runif(n, 1, 23), 1),
  arm = factor(sample(c("a", "b"), n, TRUE)), g = factor(sample(12, n, TRUE)))
eta <- with(d, sin(x) * (1 + (arm == "b")) + 0.3 * z^2 + 0.4 * z * cos(x) + cos(hour * pi / 12) + rnorm(12, 0, 0.5)[g])
d$y <- round(eta + rnorm(n, 0, 0.6), 2)
d$rank <- ordered(d$arm)
new <- data.frame(x = c(-1, 2.5, 7), z = c(0, 3, -1), hour = c(0, 12, 30), arm = c("a", "b", "b"), g = d$g[1])
new$rank <- ordered(new$arm)

# By rmixed's spelling, with mgcv's terms and knots where those differ.
cases <- list(
  "s(x) + s(z, m = 3, k = 8)" = list(),
  's(x, bs = "cr", k = 6) + s(z, bs = "ps", m = c(1, 2))' = list(),
  's(x, bs = "cr", knots = c(0, 1, 2, 4, 6))' = list(terms = 's(x, bs = "cr", k = 5)', knots = list(x = c(0, 1, 2, 4, 6))),
  's(hour, bs = "cc", knots = c(0, 24))' = list(terms = 's(hour, bs = "cc")', knots = list(hour = c(0, 24))),
  "arm + s(x, by = arm)" = list(),
  "arm + s(x) + s(x, by = rank)" = list(),
  "s(x) + s(x, by = z, k = 6)" = list(),
  "s(x, z)" = list(),
  "te(x, z)" = list(),
  'te(x, hour, bs = c("tp", "cc"), k = c(6, 4))' = list(),
  's(x) + s(z) + ti(x, z, bs = "ps")' = list(),
  "s(x, fx = TRUE, k = 5)" = list())
out <- list(data = d, new = new)
for (name in names(cases)) {
  terms <- if (is.null(cases[[name]]$terms)) name else cases[[name]]$terms
  fit <- gam(as.formula(paste("y ~", terms, '+ s(g, bs = "re")')), data = d, knots = cases[[name]]$knots,
    method = "REML", control = list(newton = list(conv.tol = 1e-9)))
  table <- head(summary(fit)$s.table, -1)
  at <- predict(fit, new, exclude = "s(g)", se.fit = TRUE)
  out$fits[[name]] <- list(sigma = sqrt(fit$reml.scale), labels = I(rownames(table)), edf = I(unname(table[, 1])),
    F = I(unname(table[, 3])), prediction = as.vector(at$fit), std_error = as.vector(at$se.fit))
}

fit <- gam(y ~ arm + s(x, by = arm) + s(hour, bs = "cc"), data = d, method = "REML")
out$means <- as.data.frame(emmeans(fit, ~arm, at = list(x = 2)))[c("emmean", "SE")]
out$slopes <- as.data.frame(emtrends(fit, ~arm, "x", at = list(x = 2), delta.var = 1e-5))[c("x.trend", "SE")]
jsonlite::write_json(out, "tests/references/smooths.json", digits = 8, auto_unbox = TRUE, dataframe = "columns")
