# Writes families.json: simulated responses of every family, with the fits of glmmTMB, ordinal and glm.
suppressMessages({ library(glmmTMB); library(ordinal) })
set.seed(20)
n <- 240
d <- data.frame(g = sprintf("g%02d", rep(1:16, 15)), h = sprintf("h%d", sample(6, n, TRUE)),
                kind = sample(c("a", "b", "c"), n, TRUE), x = round(rnorm(n), 2), w = sample(3, n, TRUE))
eta <- 0.4 * d$x + rnorm(16, sd = 0.6)[factor(d$g)] + rnorm(6, sd = 0.4)[factor(d$h)]
mu <- exp(1 + eta); p <- plogis(eta); spread <- c(a = 1, b = 3, c = 0.6)[d$kind]
kept <- rbinom(n, 1, c(a = 0.85, b = 0.6, c = 0.75)[d$kind])
d$trials <- sample(4:15, n, TRUE)
d$hits <- rbinom(n, d$trials, rbeta(n, 5 * spread * p, 5 * spread * (1 - p)))
d$lapses <- kept * rbinom(n, d$trials, p)
d$rare <- rbinom(n, d$trials, exp(-1.8 + eta / 2))
d$cover <- round(rbeta(n, 9 * spread * p, 9 * spread * (1 - p)), 6)
d$bare <- kept * d$cover
d$count <- kept * rpois(n, mu)
d$dense <- rpois(n, 12 + 3 * eta)
d$clumped <- rnbinom(n, 2 * spread, mu = mu)
d$sparse <- kept * d$clumped
d$linear <- rnbinom(n, mu / (1.5 * spread), mu = mu)
d$mass <- round(rgamma(n, rpois(n, sqrt(mu) / (0.5 * spread)), scale = 0.5 * spread * sqrt(mu)), 4)
d$time <- round(rgamma(n, 5 * spread, scale = mu / (5 * spread)), 4)
d$cost <- kept * d$time
d$wait <- round(rgamma(n, 12, scale = (6 + eta) / 12), 4)
d$level <- round(rnorm(n, mu, 0.5 * spread), 3)
d$rating <- as.integer(cut(2 * eta + rlogis(n), c(-Inf, -1.5, 0, 0.8, 2, Inf)))

errors <- function(fit, part) I(unname(sqrt(diag(vcov(fit)[[part]]))))
tmb <- function(left, name, family, zi = NULL, disp = NULL, weights = NULL, subset = NULL, terms = "(1 | g) + (1 | h)") {
  formula <- paste(left, "~ x +", terms)
  rows <- if (is.null(subset)) d else d[eval(str2lang(subset), d), ]
  rows$used <- if (is.null(weights)) 1 else rows$w
  # Its usual start, at zero, is outside the range of these links.
  start <- switch(if (name == "gaussian") "sqrt" else family$link, identity = , sqrt = list(beta = c(family$linkfun(mean(rows[[left]])), 0), theta = c(-1, -1)),
                  log = if (name == "binomial") list(beta = c(-2, 0), theta = c(-2, -2)))
  fit <- glmmTMB(as.formula(formula), rows, family, as.formula(if (is.null(zi)) "~ 0" else zi),
                 as.formula(if (is.null(disp)) "~ 1" else disp), weights = used, start = start,
                 control = glmmTMBControl(optCtrl = list(rel.tol = 1e-12, eval.max = 1000, iter.max = 1000)))
  stopifnot(fit$sdr$pdHess)
  arguments <- list(family = name, link = family$link, zero_inflation = zi, dispersion = disp, weights = weights, subset = subset)
  c(list(formula = formula, arguments = Filter(Negate(is.null), arguments), criterion = 2 * fit$fit$objective,
         npar = attr(logLik(fit), "df"), fixef = unname(fixef(fit)$cond), se = errors(fit, "cond"),
         mean = head(predict(fit, type = "response"), 5),
         mean_se = head(predict(fit, type = "response", re.form = NA, se.fit = TRUE)$se.fit, 5)),
    if (!is.null(zi)) list(zero_inflation = I(unname(fixef(fit)$zi)), zero_inflation_se = errors(fit, "zi")),
    if (!is.null(disp)) list(dispersion = unname(fixef(fit)$disp), dispersion_se = errors(fit, "disp")),
    if (name == "tweedie") list(power = unname(family_params(fit))))
}
ordinal <- function(link, terms = "(1 | g) + (1 | h)", nodes = 1, weights = NULL) {
  formula <- paste("rating ~ x + kind +", terms)
  rows <- transform(d, rating = factor(rating), g = factor(g), h = factor(h), used = if (is.null(weights)) 1 else w)
  fit <- clmm(as.formula(formula), rows, weights = used, link = link, nAGQ = nodes, control = clmm.control(gradTol = 1e-9))
  arguments <- Filter(Negate(is.null), list(family = "cumulative", link = link, nAGQ = nodes, weights = weights))
  list(formula = formula, arguments = arguments, criterion = -2 * c(logLik(fit)), npar = fit$edf,
       fixef = unname(coef(fit)), se = unname(coef(summary(fit))[, 2]), names = names(coef(fit)))
}
plain <- function(left, name, family) {
  formula <- paste(left, "~ x + kind")
  fit <- glm(as.formula(formula), family, d, control = glm.control(1e-13, 100))
  list(formula = formula, arguments = list(family = name, link = family$link), criterion = -2 * c(logLik(fit)),
       fixef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))))
}
both <- function(column) sprintf("cbind(%s, trials - %s)", column, column)
mixed <- suppressWarnings(list(
  tmb("cover", "beta", beta_family("probit"), disp = "~ kind"),
  tmb("bare", "beta", beta_family(), zi = "~ kind"),
  tmb(both("hits"), "beta_binomial", betabinomial("cloglog"), disp = "~ kind"),
  tmb(both("lapses"), "binomial", binomial(), zi = "~ 1"),
  tmb(both("rare"), "binomial", binomial("log")),
  tmb("dense", "poisson", poisson("identity")),
  tmb("dense", "poisson", poisson("sqrt")),
  tmb("count", "poisson", poisson(), zi = "~ kind + x", weights = "w", terms = "(x | g)"),
  tmb("count", "truncated_poisson", truncated_poisson(), subset = "count > 0"),
  tmb("clumped", "negative_binomial", nbinom2(), disp = "~ kind"),
  tmb("sparse", "negative_binomial", nbinom2(), zi = "~ 1"),
  tmb("sparse", "truncated_negative_binomial", truncated_nbinom2(), zi = "~ kind"),
  tmb("linear", "nbinom1", nbinom1(), disp = "~ kind", weights = "w"),
  tmb("mass", "tweedie", tweedie(), disp = "~ kind"),
  tmb("cost", "gamma", ziGamma("log"), zi = "~ kind", disp = "~ kind"),
  tmb("wait", "gamma", Gamma("identity")),
  tmb("wait", "gaussian", gaussian("log")),
  ordinal("logit"), ordinal("cloglog"), ordinal("probit", "(1 | g)", 9), ordinal("logit", "(1 | g)", weights = "w")
))
fixed <- list(
  plain(both("hits"), "binomial", binomial()), plain(both("hits"), "binomial", binomial("cauchit")),
  plain("dense", "poisson", poisson()), plain("dense", "poisson", poisson("identity")),
  plain("time", "gamma", Gamma("log")), plain("wait", "inverse_gaussian", inverse.gaussian()),
  plain("wait", "gaussian", gaussian("inverse")), plain("level", "gaussian", gaussian())
)
versions <- sapply(c("glmmTMB", "ordinal"), function(name) as.character(packageVersion(name)), simplify = FALSE)
writeLines(jsonlite::toJSON(list(versions = versions, data = as.list(d), mixed = mixed, fixed = fixed),
                            auto_unbox = TRUE, digits = I(10)), "families.json")
