# Writes tests.json, beside this file: lmerTest, pbkrtest and emmeans on an unbalanced synthetic design.
suppressMessages({library(lmerTest); library(emmeans); library(jsonlite)})
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))

set.seed(20)
n <- 150
g <- sample(12, n, TRUE, prob = 4:15)
d <- data.frame(g = g, h = sample(7, n, TRUE), k = sample(3, n, TRUE), x = round(rnorm(n, 2), 2),
                a = sample(c("p", "q", "r"), n, TRUE, c(3, 2, 2)), b = sample(c("u", "v", "w"), n, TRUE, c(2, 2, 3)),
                c = c("m", "n")[1 + (g %% 3 == 0)], w = round(runif(n, 0.3, 3), 2), t = sample(5, n, TRUE))
signal <- rnorm(12)[g] + rnorm(12, 0, 0.5)[g] * d$x + rnorm(7, 0, 0.6)[d$h] + 0.4 * d$x + 0.6 * (d$a == "q") +
  rnorm(36, 0, 0.6)[3 * (g - 1) + d$k]
d$y <- round(10 + signal + rnorm(n), 2)
d$flat <- round(ave(rnorm(n), g, FUN = function(e) e - 0.8 * mean(e)), 2)
d$count <- rpois(n, d$t * exp(0.3 * signal))
d$full <- !(d$a == "q" & d$b == "v")
d$corner <- !(d$a == "p" & d$b == "u")

tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
fit <- function(formula, ...) suppressMessages(do.call(lmer, list(as.formula(formula), d, control = tight, ...)))
columns <- function(table, from, to) setNames(lapply(from, function(name) table[[name]]), to)
f_tests <- function(table) columns(table, c("F value", "NumDF", "DenDF", "Pr(>F)"), c("F", "num_df", "den_df", "p_value"))
t_tests <- function(table) columns(as.data.frame(table), c("Estimate", "Std. Error", "df", "t value", "Pr(>|t|)"),
                                   c("estimate", "std_error", "df", "statistic", "p_value"))

models <- list(
  factorial = list(formula = "y ~ a * b * c + (1 | g)"),
  slopes = list(formula = "y ~ a * c * x + (x | g) + (1 | h)"),
  nested = list(formula = "y ~ poly(x, 2) * c + a + (1 | g / k)"),
  uncorrelated = list(formula = "y ~ a + x + (x || g)"),
  one_term = list(formula = "y ~ a + (0 + a | g)"),
  sums = list(formula = "y ~ a * b + (1 | g)", contrasts = list(a = "contr.sum", b = "contr.helmert")),
  empty_cell = list(formula = "y ~ a * b + x + (1 | g)", subset = "full"),
  empty_corner = list(formula = "y ~ a * b + x + (1 | g)", subset = "corner"),
  empty_sums = list(formula = "y ~ a * b + (1 | g)", subset = "full", contrasts = list(a = "contr.sum", b = "contr.poly")),
  no_intercept = list(formula = "y ~ 0 + a + c + x + (1 | g)"),
  singular = list(formula = "flat ~ a * c + (1 | g)"),
  weighted = list(formula = "y ~ a * c + x + (x | g)", weights = "w"),
  ml = list(formula = "y ~ a * c + x + (x | g)", REML = FALSE))

wald <- lapply(models, function(model) {
  arguments <- model
  for (name in intersect(c("subset", "weights"), names(model))) arguments[[name]] <- d[[model[[name]]]]
  m <- do.call(fit, arguments)
  # This pbkrtest takes no account of weights.
  methods <- c("Satterthwaite", if (is.null(model$weights) && is.null(model$REML)) "Kenward-Roger")
  list(arguments = lapply(model, function(a) if (is.list(a)) lapply(a, unbox) else unbox(a)),
       methods = sapply(methods, simplify = FALSE, function(ddf) list(
         tidy = t_tests(coef(summary(m, ddf = ddf))),
         anova = lapply(1:3, function(type) f_tests(suppressMessages(anova(m, type = type, ddf = ddf)))),
         drop1 = f_tests(drop1(m, ddf = ddf)))))
})

m <- fit("y ~ a * c + x + (x | g) + (1 | h)")
L <- rbind(c(0, 1, -1, 0, 0, 0, 0), c(1, 0, 0, 0.5, 2, 0, 0), c(0, 0, 0, 1, 0, 0.5, 0.5))
contests <- sapply(c("Satterthwaite", "Kenward-Roger"), simplify = FALSE, function(ddf) list(
  joint = f_tests(contest(m, L, rhs = c(0.5, 11, 0), ddf = ddf)),
  separate = c(t_tests(rows <- contest(m, L, joint = FALSE, ddf = ddf, level = 0.9)), rows[c("lower", "upper")])))

ratios <- function(table) columns(table, c("npar", "logLik", "LRT", "Df"), c("npar", "loglik", "chisq", "df"))
random <- sapply(c("y ~ a + x + (x | g) + (1 | h)", "y ~ x + (1 | g)", "y ~ x + (0 + a | g)", "y ~ x + (x || g)"),
                 simplify = FALSE, function(formula) ratios(suppressMessages(ranova(fit(formula)))))
compared <- suppressMessages(anova(m, fit("y ~ x + (1 | g)"), fit("y ~ a + x + (x | g)")))

means <- function(grid, ...) {
  table <- as.data.frame(summary(grid, infer = TRUE, ...))
  at <- match("SE", names(table))
  setNames(as.list(table[c(at + -1:3, ncol(table))]), c("estimate", "std_error", "df", "lower", "upper", "p_value"))
}
emm_options(lmer.df = "satterthwaite", msg.interaction = FALSE)
gaps <- fit("y ~ a * b + x + (1 | g)", subset = d$full)
curved <- fit("log(y) ~ factor(k) * c + poly(x, 2) + b + (1 | g)")
counts <- glmer(count ~ a * c + offset(log(t)) + (1 | g), d, poisson, control = glmerControl("bobyqa", tolPwrss = 1e-12))
# lme4's differenced Hessian has three correct digits, and glmmTMB's is exact.
exact <- vcov(suppressWarnings(glmmTMB::glmmTMB(formula(counts), d, poisson)))$cond
count_means <- function(offset) emmeans(counts, "a", offset = offset, vcov. = exact)
marginal <- list(
  plain = means(emmeans(m, "a")),
  kenward_roger = means(emmeans(m, "a", by = "c", lmer.df = "kenward-roger"), level = 0.9),
  at = means(emmeans(m, c("a", "x"), at = list(x = c(0, 3), a = c("r", "p")))),
  tukey = means(pairs(emmeans(m, c("c", "a")))),
  holm = means(pairs(emmeans(m, "a", by = "c")), adjust = "holm"),
  bonferroni = means(pairs(emmeans(m, "a", by = "c")), adjust = "bonferroni"),
  custom = means(contrast(emmeans(m, "a", by = "c"), list(first = c(2, -1, -1), last = c(0, 1, -1)))),
  gaps = means(emmeans(gaps, "a")),
  gaps_pairs = means(pairs(emmeans(gaps, "a", by = "b"))),
  gaps_holm = means(pairs(emmeans(gaps, c("b", "a"))), adjust = "holm"),
  proportional = means(emmeans(curved, "b", weights = "proportional")),
  logarithm = means(emmeans(curved, "k"), type = "response"),
  ratios = means(pairs(emmeans(curved, "k")), type = "response"),
  link = means(count_means(log(mean(d$t)))),
  rates = means(count_means(0), type = "response"),
  rate_ratios = means(pairs(count_means(0)), type = "response"))

write_json(list(
  versions = sapply(c("lme4", "lmerTest", "pbkrtest", "emmeans"), simplify = FALSE, function(p) format(packageVersion(p))),
  data = as.list(d), wald = wald, L = L, contest = contests, ranova = random,
  compared = columns(compared, c("npar", "AIC", "BIC", "deviance", "Chisq", "Df", "Pr(>Chisq)"),
                     c("npar", "aic", "bic", "deviance", "chisq", "df", "p_value")),
  drop1 = list(linear = drop1(as(refitML(m), "lmerMod"), test = "Chisq")$LRT, counts = drop1(counts, test = "Chisq")$LRT),
  counts = list(sequential = anova(counts)[["Sum Sq"]],
                ranova = 2 * (logLik(counts) - logLik(glm(count ~ a * c + offset(log(t)), poisson, d)))[1]),
  emmeans = marginal), file.path(here, "tests.json"), digits = I(9), na = "null")
