# Rscript tests/references/series.R writes series.json: simulated series and a field, fitted by nlme.
suppressMessages({library(nlme); library(jsonlite)})
set.seed(5)
d <- data.frame(id = rep(1:8, each = 24), t = 1:24, east = round(runif(192, 0, 10), 2), north = round(runif(192, 0, 10), 2))
d$x <- round(rnorm(192), 2)
d$y <- round(d$x + rep(rnorm(8), each = 24) + c(replicate(8, arima.sim(list(ar = c(0.5, 0.25), ma = 0.3), 24))) + rnorm(192, 0, 0.7), 3)
d$z <- round(d$x + c(t(chol(exp(-as.matrix(dist(d[c("east", "north")])) / 1.5))) %*% rnorm(192)) + rnorm(192, 0, 0.5), 3)
d <- d[runif(192) > 0.25, ]
d$day <- 24 * d$id + d$t
one <- function(m) list(criterion = -2 * c(logLik(m)), table = unname(coef(summary(m))[, 1:2]), sigma = m$sigma,
                        values = I(unname(coef(m$modelStruct$corStruct, unconstrained = FALSE))),
                        normalized = unname(c(residuals(m, type = "normalized")))[1:8])
series <- function(correlation) one(gls(y ~ x, d, correlation))
field <- function(correlation) one(gls(z ~ x, d, correlation))
ordered <- lme(y ~ x, d, ~ 1 | id, correlation = corAR1())
variogram <- Variogram(gls(y ~ x, d, corExp(form = ~ t | id)), collapse = "none")
out <- list(data = d, fits = list(
  "y ~ x + (1 | id); ar1(1 | id)" = one(ordered),
  "y ~ x; ar1(day)" = series(corAR1(form = ~ day)),
  "y ~ x; ar1(1)" = series(corAR1()),
  "y ~ x; cs(1 | id)" = series(corCompSymm(form = ~ 1 | id)),
  "y ~ x; arma(t | id, p = 2, q = 1)" = series(corARMA(form = ~ t | id, p = 2, q = 1)),
  "y ~ x; arma(t | id, q = 2)" = series(corARMA(form = ~ t | id, q = 2)),
  "y ~ x; sp_exp(t | id, nugget = TRUE)" = series(corExp(form = ~ t | id, nugget = TRUE)),
  "z ~ x; sp_gau(east, north, nugget = TRUE)" = field(corGaus(c(2, 0.3), ~ east + north, nugget = TRUE)),
  "z ~ x; sp_sph(east, north, nugget = TRUE)" = field(corSpher(c(3, 0.3), ~ east + north, nugget = TRUE))),
  acf = ACF(ordered, 5)$ACF, normalized_acf = ACF(ordered, 5, "normalized")$ACF,
  variogram = unname(c(tapply(variogram$variog, variogram$dist, mean))))
write_json(out, "tests/references/series.json", digits = 9, auto_unbox = TRUE, dataframe = "columns")
