# Writes glmer.json: generalised models fitted by lme4 and glmmTMB. Run it from the repository's root.
# lme4's Laplace approximation uses the expected curvature, so it is the reference for the canonical links and for
# quadrature, and glmmTMB for the rest.
suppressMessages({ library(lme4); library(glmmTMB) })
data(Contraception, package = "mlmRev")

set.seed(9)
d <- expand.grid(t = factor(paste0("t", 1:4)), h = factor(paste0("h", 1:3)), g = factor(sprintf("g%02d", 1:20)))
n <- nrow(d)
d$x <- round(rnorm(n), 2); d$w <- sample(1:3, n, TRUE); d$size <- sample(2:9, n, TRUE); d$e <- round(runif(n, 1, 3), 2)
wander <- t(apply(matrix(rnorm(80, sd = 0.5), 20), 1, stats::filter, 0.6, "recursive"))
eta <- 0.4 * d$x + rnorm(20, sd = 0.6)[d$g] + rnorm(20, sd = 0.3)[d$g] * d$x + c(-0.3, 0, 0.3)[d$h]
d$k <- rbinom(n, d$size, plogis(eta - 0.3)); d$p <- d$k / d$size; d$b <- rbinom(n, 1, plogis(1.5 * eta))
d$count <- rpois(n, d$e * exp(eta + 0.5)); d$clumped <- rnbinom(n, mu = d$e * exp(eta + 1), size = 2.5)
d$series <- rpois(n, exp(1.5 + wander[cbind(d$g, d$t)]))
d$amount <- signif(rgamma(n, 4, 4 / exp(eta)), 5); d$time <- signif(rgamma(n, 12, 12 * (2 + 0.3 * eta)), 5)
tables <- list(made = d, cbpp = cbpp, grouseticks = grouseticks, Contraception = Contraception, VerbAgg = VerbAgg)

r_family <- function(family, link) switch(family, binomial = binomial(link), poisson = poisson(link),
  negative_binomial = nbinom2(link), gamma = Gamma(link))
sds <- function(blocks) sort(unname(unlist(lapply(blocks, function(b) sqrt(diag(b))))))
tight <- glmerControl("bobyqa", tolPwrss = 1e-13, optCtrl = list(rhoend = 1e-9, maxfun = 1e5))

case <- function(by, data, formula, family, link, nAGQ = 1, weights = NULL, start = NULL) {
  frame <- tables[[data]]
  frame$.w <- if (is.null(weights)) 1 else frame[[weights]]
  arguments <- list(family = family, link = link, nAGQ = nAGQ, weights = weights)
  if (by == "lme4") {
    m <- glmer(as.formula(formula), frame, r_family(family, link), tight, nAGQ = nAGQ, weights = .w)
    # With quadrature, lme4 leaves out the saturated model's log-likelihood.
    saturated <- if (nAGQ > 1) m@resp$aic() - m@resp$resDev() else 0
    modes <- ranef(m, condVar = TRUE)[[1]]
    found <- list(criterion = -2 * c(logLik(m)) + saturated, fixef = as.list(fixef(m)), sd = I(sds(VarCorr(m))),
      se = I(unname(sqrt(diag(as.matrix(vcov(m)))))), modes = head(modes[[1]]),
      residuals = sapply(c("deviance", "pearson", "response", "working"), function(type)
        unname(head(residuals(m, type))), simplify = FALSE))
    if (link %in% c("logit", "log") && is.array(attr(modes, "postVar")))
      found$cond_var <- head(attr(modes, "postVar")[1, 1, ])
  } else {
    m <- glmmTMB(as.formula(formula), frame, r_family(family, link), weights = .w, start = start)
    stopifnot(m$sdr$pdHess)
    found <- list(criterion = -2 * c(logLik(m)), fixef = as.list(fixef(m)$cond), sd = I(sds(VarCorr(m)$cond)),
      se = I(unname(sqrt(diag(vcov(m)$cond)))), modes = head(ranef(m)$cond[[1]][[1]]))
    if (family == "gamma") found$parameters <- list(shape = sigma(m)^-2)
    if (family == "negative_binomial") found$parameters <- list(theta = sigma(m))
  }
  groups <- names(if (by == "lme4") ranef(m) else ranef(m)$cond)
  c(list(by = by, data = data, formula = formula, arguments = Filter(Negate(is.null), arguments), group = groups[1],
    npar = attr(logLik(m), "df")), found)
}

herds <- "cbind(incidence, size - incidence) ~ period + (1 | herd)"
cases <- list(
  cbpp = case("lme4", "cbpp", herds, "binomial", "logit"),
  cbpp_no_nodes = case("lme4", "cbpp", herds, "binomial", "logit", 0),
  cbpp_nodes = case("lme4", "cbpp", herds, "binomial", "logit", 5),
  probit_nodes = case("lme4", "cbpp", herds, "binomial", "probit", 25),
  cloglog_nodes = case("lme4", "cbpp", herds, "binomial", "cloglog", 25),
  proportion = case("lme4", "made", "p ~ x + (x | g)", "binomial", "logit", weights = "size"),
  weighted_cbind = case("lme4", "made", "cbind(k, size - k) ~ x + (1 | g)", "binomial", "logit", weights = "w"),
  weighted_counts = case("lme4", "made", "count ~ x + offset(log(e)) + (x || g)", "poisson", "log", weights = "w"),
  slope_nodes = case("lme4", "made", "count ~ x + (0 + x | g)", "poisson", "log", 7),
  contraception = case("lme4", "Contraception", "use ~ urban + livch + (urban | district)", "binomial", "logit"),
  verbagg = case("glmmTMB", "VerbAgg", "r2 ~ Gender + situ + (1 | id) + (1 | item)", "binomial", "logit"),
  grouseticks = case("lme4", "grouseticks", "TICKS ~ YEAR + scale(HEIGHT) + (1 | INDEX) + (1 | BROOD) + (1 | LOCATION)",
    "poisson", "log"),
  probit = case("glmmTMB", "made", "b ~ x + (1 | g) + (1 | h)", "binomial", "probit"),
  cloglog = case("glmmTMB", "made", "cbind(k, size - k) ~ x + (x | g)", "binomial", "cloglog"),
  negative_binomial = case("glmmTMB", "made", "clumped ~ x + offset(log(e)) + (x | g)", "negative_binomial", "log"),
  weighted_clumps = case("glmmTMB", "made", "clumped ~ x + (1 | g)", "negative_binomial", "log", weights = "w"),
  clumped_ticks = case("glmmTMB", "grouseticks", "TICKS ~ YEAR + (1 | BROOD) + (1 | LOCATION)", "negative_binomial", "log"),
  gamma = case("glmmTMB", "made", "amount ~ x + (x | g) + (1 | h)", "gamma", "log"),
  weighted_gamma = case("glmmTMB", "made", "amount ~ x + (1 | g)", "gamma", "log", weights = "w"),
  inverse = case("glmmTMB", "made", "time ~ x + (1 | g)", "gamma", "inverse", start = list(beta = c(2, 0), theta = -2)),
  diag = case("glmmTMB", "made", "count ~ x + diag(x | g)", "poisson", "log"),
  cs = case("glmmTMB", "made", "series ~ 1 + cs(0 + t | g)", "poisson", "log"),
  ar1 = case("glmmTMB", "made", "series ~ 1 + ar1(0 + t | g)", "poisson", "log"))

plain <- list(poisson = -2 * c(logLik(glm(count ~ x, poisson, d))),
  negative_binomial = -2 * c(logLik(MASS::glm.nb(clumped ~ x, d))),
  gamma = -2 * c(logLik(glmmTMB(amount ~ x, d, Gamma("log")))))
ticks <- performance::check_overdispersion(glmer(TICKS ~ YEAR + (1 | LOCATION), grouseticks, poisson, tight))
overdispersion <- list(chisq = ticks$chisq_statistic, df = ticks$residual_df, ratio = ticks$dispersion_ratio)
jsonlite::write_json(list(made = as.list(d), cases = cases, plain = plain, overdispersion = overdispersion),
  "tests/references/glmer.json", auto_unbox = TRUE, digits = I(12))
