# Means of the whole response and of ordered categories, random terms in the zeros and the dispersion, and DHARMa's
# statistics, by glmmTMB, ordinal, emmeans, lmtest and ape.
# Run from the project's root: Rscript tests/references/ecology.R
suppressMessages({library(glmmTMB); library(ordinal); library(emmeans); library(jsonlite)})
set.seed(27)
d <- expand.grid(rep = 1:3, f = c("a", "b", "c"), h = c("u", "v"), g = factor(1:20))[-1]
n <- nrow(d)
d$x <- round(rnorm(n), 2)
d$z <- round(rnorm(n), 2)
shift <- function(sd) rnorm(20, 0, sd)[d$g]
extra <- rbinom(n, 1, plogis(-1 + 0.6 * (d$f == "b") + 0.5 * d$z + shift(1)))
d$y <- rnbinom(n, mu = exp(1.3 + 0.3 * d$x + 0.4 * (d$f == "c") + shift(0.5)), size = exp(1 + shift(1))) * (1 - extra)
d$w <- round(1 + 0.5 * d$x + shift(0.7) + rnorm(n) * exp(0.3 * (d$f == "c") + shift(0.4)), 3)
d$r <- as.integer(cut(0.8 * d$x + 0.7 * (d$f == "b") - 0.5 * (d$h == "v") + shift(0.8) + rlogis(n), c(-Inf, -1, 0.3, 1.6, Inf)))

table_of <- function(found) {
  found <- as.data.frame(summary(found))
  list(estimate = found[[match("SE", names(found)) - 1]], std_error = found$SE)
}
whole <- function(family) {
  fit <- glmmTMB(y ~ x + f + (1 | g), d, family, ziformula = ~ f + h + z)
  grid <- expand.grid(f = levels(d$f), h = levels(d$h), x = mean(d$x), z = mean(d$z), g = NA)
  at <- function(rows, type, weights) {
    found <- predict(fit, rows, type = type, re.form = NA, se.fit = TRUE, cov.fit = TRUE)
    emmobj(drop(weights %*% found$fit), weights %*% found$cov.fit %*% t(weights), list(f = levels(d$f)))
  }
  average <- cbind(diag(3), diag(3)) / 2
  response <- at(grid, "response", average)
  slope <- function(name) {
    ends <- rbind(grid, grid)
    ends[[name]] <- ends[[name]] + rep(c(1e-3, -1e-3), each = 6)
    table_of(at(ends, "response", cbind(average, -average) / 2e-3))
  }
  list(
    means = table_of(response), pairs = table_of(pairs(response)), x = slope("x"), z = slope("z"),
    ratios = table_of(summary(pairs(regrid(response, "log")), type = "response")),
    conditional = table_of(at(grid, "conditional", average))
  )
}

ordered <- transform(d, r = factor(r, ordered = TRUE))
rated <- clmm(r ~ x + f + h + (1 | g), data = ordered)
categories <- list(
  prob = table_of(emmeans(rated, ~ f | r, mode = "prob")), cum.prob = table_of(emmeans(rated, ~ f | cut, mode = "cum.prob")),
  exc.prob = table_of(emmeans(rated, ~ f | cut, mode = "exc.prob")), mean.class = table_of(emmeans(rated, ~f, mode = "mean.class"))
)
chances <- predict(clm(r ~ x + f, data = ordered), ordered[1:4, c("x", "f")], se.fit = TRUE, interval = TRUE)

counts <- glmmTMB(y ~ x + f + h + (1 | g), d, nbinom2)
slopes <- table_of(emtrends(counts, ~f, "x", regrid = "response", delta.var = 1e-6))

described <- function(fit) list(
  loglik = as.numeric(logLik(fit)), cond = fixef(fit)$cond, zi = fixef(fit)$zi, disp = fixef(fit)$disp,
  errors = sqrt(diag(vcov(fit)$cond)), sd = unname(exp(fit$fit$par[grep("^theta", names(fit$fit$par))]))
)
random <- list(
  zeros = described(glmmTMB(y ~ x + (1 | g), d, poisson, ziformula = ~ z + (1 | g))),
  hurdle = described(glmmTMB(y ~ x + (1 | g), d, truncated_nbinom2, ziformula = ~ z + offset(x / 4) + (1 | g))),
  both = described(glmmTMB(y ~ x + (1 | g), d, nbinom2, ziformula = ~ z + (1 | g), dispformula = ~ 1 + (1 | g))),
  scale = described(glmmTMB(w ~ x + (1 | g), d, gaussian, dispformula = ~ f + (1 | g))),
  dot = described(glmmTMB(y ~ x + offset(z / 4) + (1 | g), d, poisson, ziformula = ~.))
)

# The statistics that DHARMa takes from lmtest and ape, of any values.
places <- d[1:40, ]
weights <- 1 / as.matrix(dist(places[c("x", "z")]))
diag(weights) <- 0
statistics <- list(
  durbin_watson = unname(lmtest::dwtest(w ~ 1, data = places)$statistic), moran = ape::Moran.I(places$w, weights)$observed
)
write_json(
  list(
    data = d, negative_binomial = whole(nbinom2), truncated_negative_binomial = whole(truncated_nbinom2),
    categories = categories, chances = lapply(chances, unname), slopes = slopes, random = random, statistics = statistics
  ),
  "tests/references/ecology.json", digits = 8, dataframe = "columns", auto_unbox = TRUE
)
