# Saves small fits of synthetic data, with what lme4 says of each. Run it in this folder: Rscript make.R
# It writes lme4-1.* under lme4 1.x and lme4-2.* under lme4 2.x. The stored files are from 1.1-31 and 2.0-6.
suppressMessages(library(lme4))
set.seed(3)
n <- 96
d <- data.frame(
  g = factor(rep(1:12, each = 8)), t = factor(rep(rep(1:4, each = 2), 12)), x = round(runif(n, 1, 9), 2),
  z = round(rnorm(n), 2), f = factor(rep(c("a", "b", "c"), 32)), size = rep(5:10, 16), w = rep(1:3, each = 32)
)
b <- rnorm(12)[d$g]
d$y <- round(d$x + 2 * b + rnorm(12)[d$g] * d$z + rnorm(48)[interaction(d$g, d$t)] + rnorm(n), 2)
d$y2 <- round(d$x + rnorm(12)[d$g] + rnorm(n), 2)
d$hits <- rbinom(n, d$size, plogis(b + 0.5 * d$z + 0.7 * rnorm(12)[d$g] * d$z))
d$answer <- factor(ifelse(runif(n) < plogis(1.5 * b + d$z), "yes", "no"))
d$count <- rnbinom(n, mu = d$size * exp(0.6 * b + 0.3 * d$z), size = 4)
d$cost <- round(rgamma(n, 8, 8 / exp(1 + 0.4 * b + 0.2 * d$z)), 3)
d$day <- as.Date("2020-01-01") + round(10 * d$x)
d$when <- as.POSIXct("2020-01-01", tz = "UTC") + round(300 * d$x)
d$wait <- as.difftime(10 * d$x, units = "mins")
coded <- d
contrasts(coded$f) <- cbind(linear = c(-1, 0, 1), bend = c(1, -2, 1))
halves <- transform(d, f = factor(z > 0))
contrasts(halves$f) <- c(-0.5, 0.5)
doubled <- transform(d[rep(1:n, 2), ], y = y + round(rnorm(2 * n), 2))
major <- unlist(packageVersion("lme4"))[1]

quietly <- function(fit) suppressMessages(suppressWarnings(fit))
fits <- quietly(list(
  contrasts = lmer(y ~ f + (f | g), coded),
  halves = lmer(y ~ f + (f | g), halves),
  refit = refit(lmer(y ~ x + (1 | g), d), d$y2),
  dot = lmer(y ~ . - g + (1 | g), d[c("y", "x", "z", "g")]),
  clock = lmer(y ~ when + (1 | g), d),
  date = lmer(y ~ day + (1 | g), d),
  duration = lmer(y ~ wait + (1 | g), d),
  nested = lmer(y ~ x + (1 | g / t / f), doubled),
  split = lmer(y ~ x + (z || g), d),
  trials = glmer(cbind(hits, size - hits) ~ z + (z | g), d, binomial),
  shares = glmer(hits / size ~ z + (1 | g), d, binomial("cloglog"), weights = size),
  weighted_trials = glmer(cbind(hits, size - hits) ~ z + (1 | g), d, binomial, weights = w),
  answers = glmer(answer ~ z + (1 | g), d, binomial("probit")),
  nodes = glmer(cbind(hits, size - hits) ~ z + (1 | g), d, binomial, nAGQ = 9),
  no_nodes = glmer(count ~ z + (1 | g), d, poisson, nAGQ = 0),
  counts = glmer(count ~ z + offset(log(size)) + (1 | g) + (1 | g:t), d, poisson),
  glmer_refit = refit(glmer(count ~ z + offset(log(size)) + (1 | g), d, poisson), d$hits),
  negative_binomial = glmer.nb(count ~ z + (1 | g), d),
  gamma = glmer(cost ~ z + (1 | g), d, Gamma("log")),
  stopped = glmer(count ~ z + (1 | g), d, poisson, control = glmerControl(optCtrl = list(maxfun = 6))),
  fixed_theta = glmer(count ~ z + (1 | g), d, MASS::negative.binomial(2)),
  scaled_clock = lmer(y ~ scale(when) + (1 | g), d),
  log_normal = glmer(cost ~ z + (1 | g), d, gaussian("log")),
  inverse_normal = glmer(cost ~ z + (1 | g), d, inverse.gaussian("log")),
  glmer_indexed = glmer(cbind(hits, size - hits) ~ scale(x)[, 1] + (1 | g), d, binomial, weights = w),
  glmer_collinear = glmer(count ~ z + I(2 * z) + x + (1 | g), d, poisson),
  root_link = glmer(count ~ z + (1 | g), d, poisson("sqrt"))
))
if (major >= 2) fits <- c(fits, quietly(list(
  diag = lmer(y ~ x + diag(z | g), d),
  homdiag = lmer(y ~ x + diag(0 + t | g, hom = TRUE), d),
  cs = lmer(y ~ x + cs(0 + t | g), d),
  homcs = lmer(y ~ x + (1 | f) + cs(0 + t | g, hom = TRUE), d),
  cs_pair = lmer(y ~ x + cs(z | g), d),
  cs_dot = lmer(y ~ . - g - t + cs(0 + t | g), d[c("y", "x", "g", "t")]),
  ar1 = lmer(y ~ x + ar1(0 + t | g), d),
  hetar1 = lmer(y ~ x + ar1(0 + t | g, hom = FALSE), d, REML = FALSE),
  ar1_slope = lmer(y ~ x + ar1(z | g), d),
  ar1_indexed = lmer(y ~ scale(x)[, 1] + ar1(0 + t | g), d),
  glmer_diag = glmer(cbind(hits, size - hits) ~ z + diag(z | g), d, binomial),
  rescaled = lmer(y ~ x + z + (1 | g), d, control = lmerControl(autoscale = TRUE))
)))
facts <- lapply(fits, function(fit) list(
  criterion = -2 * as.numeric(logLik(fit)), npar = attr(logLik(fit), "df"), fixef = as.list(fixef(fit)),
  errors = I(unname(sqrt(diag(as.matrix(quietly(vcov(fit))))))), groups = I(names(VarCorr(fit))),
  covariances = unname(lapply(VarCorr(fit), function(v) I(as.vector(v)))), fitted = unname(fitted(fit))[1:8]
))
facts$refit$anew <- REMLcrit(lmer(y2 ~ x + (1 | g), d))
facts$coded_rows <- as.list(fixef(lmer(y ~ f * x + (1 | g), coded)))
save(fits, file = sprintf("lme4-%d.RData", major), compress = "xz")
jsonlite::write_json(facts, sprintf("lme4-%d.json", major), auto_unbox = TRUE, digits = 12)
write.csv(d, "rows.csv", row.names = FALSE)
saveRDS(coded, "coded_rows.rds")
saveRDS(list(list(fits$split, note = "the only fit")), "unnamed.rds", compress = "xz")
