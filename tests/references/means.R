# Writes means.json, beside this file: emmeans 2.0 on an unbalanced synthetic design.
suppressMessages({library(lmerTest); library(emmeans); library(jsonlite)})
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
emm_options(lmer.df = "satterthwaite", msg.interaction = FALSE, msg.nesting = FALSE)

set.seed(31)
n <- 200
d <- data.frame(g = sample(14, n, TRUE, 3:16), a = sample(c("p", "q", "r", "s"), n, TRUE, c(4, 3, 2, 2)),
                b = sample(c("u", "v", "w"), n, TRUE, c(2, 2, 3)), two = rbinom(n, 1, 0.3),
                x = round(runif(n, 1, 9), 2), w = round(runif(n, 0.3, 3), 2), n = sample(5:30, n, TRUE))
d$c <- c("m", "n")[1 + (d$g %% 3 == 0)]
d$inner <- paste0(d$a, pmin(sample(3, n, TRUE), c(p = 3, q = 2, r = 3, s = 1)[d$a]))
d$innermost <- paste0(d$inner, ifelse(d$inner == "p1", sample(c("i", "j"), n, TRUE), "i"))
signal <- rnorm(14, 0, 0.7)[d$g] + c(p = 0, q = 0.9, r = 0.4, s = -0.3)[d$a] + 0.5 * (d$b == "v") + 0.6 * d$two +
  0.1 * d$x * (1 + (d$a == "q"))
d$y <- round(10 + signal + rnorm(n), 2)
d$count <- rpois(n, exp(1 + 0.4 * signal))
d$s <- rbinom(n, d$n, plogis(signal - 1))
d$full <- !(d$a == "q" & d$b == "v")

tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
fit <- function(formula, ...) suppressMessages(do.call(lmer, list(as.formula(formula), d, control = tight, ...)))
# lme4's differenced Hessian has three correct digits, and glmmTMB's is exact.
binomial_fit <- glmer(cbind(s, n - s) ~ a * c + b + x + (1 | g), d, binomial,
                      control = glmerControl("bobyqa", tolPwrss = 1e-12))
exact <- vcov(suppressWarnings(glmmTMB::glmmTMB(formula(binomial_fit), d, binomial)))$cond
rows <- function(grid, ...) {
  table <- as.data.frame(summary(grid, infer = TRUE, ...))
  at <- match("SE", names(table))
  setNames(as.list(table[c(at + -1:3, ncol(table))]), c("estimate", "std_error", "df", "lower", "upper", "p_value"))
}
# The denominators of emmeans' joint tests are below lmerTest's, so lmerTest gives them for emmeans' hypotheses.
joint <- function(model, ...) {
  table <- joint_tests(model, ..., showconf = FALSE)
  hypotheses <- unlist(lapply(attr(table, "est.fcns"), function(L) if (is.list(L)) L else list(L)), FALSE)
  denominator <- function(L) {
    L <- L[, !is.na(fixef(model, add.dropped = TRUE)), drop = FALSE]
    contestMD(model, t(svd(L)$v))$DenDF
  }
  list(term = table[["model term"]], F = table$F.ratio, num_df = table$df1,
       den_df = if (inherits(model, "lmerMod")) unname(sapply(hypotheses, denominator)))
}

m <- fit("y ~ a * b + a * x + c + (1 | g)")
means <- emmeans(m, "a", by = "b")
adjustments <- c("none", "sidak", "scheffe", "bonferroni", "holm", "fdr", "BY", "mvt")
# Each family has rank 3. Left to itself, emmeans counts 4 for "eff" in this model.
families <- sapply(c("pairwise", "trt.vs.ctrl", "consec", "poly", "eff"), simplify = FALSE, function(family)
  sapply(c(adjustments, if (family == "pairwise") "tukey"), simplify = FALSE, function(adjust)
    rows(contrast(means, family), adjust = adjust, scheffe.rank = rep(3, 3))))

two <- fit("y ~ a * two + b + x + (1 | g)")
weighted <- fit("y ~ a * c + b * two + (1 | g)", weights = d$w)
gaps <- fit("y ~ a * b + x + (1 | g)", subset = d$full)
nested <- fit("y ~ a / inner + b + (1 | g)")
deep <- fit("y ~ a + inner + innermost + (1 | g)")
slash <- fit("y ~ a / b + (1 | g)", subset = d$full)
curved <- fit("y ~ a * poly(x, 2) + b * log(w) + (1 | g)")
logged <- fit("log(y) ~ a * b + (1 | g)")
trials <- ref_grid(binomial_fit, vcov. = exact)
cases <- list(
  adjusted_means = rows(means, adjust = "sidak"),
  scheffe_means = rows(means, adjust = "scheffe"),
  tested_means = rows(means, null = 11),
  control = rows(contrast(means, "trt.vs.ctrl", ref = 3, reverse = TRUE), adjust = "none"),
  regrouped = rows(contrast(means, "consec", by = "a"), adjust = "holm"),
  interaction = rows(contrast(emmeans(m, c("b", "a")), interaction = c("consec", "poly"))),
  kenward_roger = rows(contrast(emmeans(m, "a", lmer.df = "kenward-roger"), "trt.vs.ctrl"), adjust = "mvt"),
  two = rows(emmeans(two, "two")),
  over_two = rows(emmeans(two, "a")),
  at_two = rows(emmeans(two, "a", at = list(two = 0.25), weights = "proportional")),
  proportional = rows(emmeans(weighted, "a", weights = "proportional")),
  proportional_at = rows(emmeans(weighted, "a", weights = "proportional", at = list(a = c("q", "s")))),
  cells = rows(emmeans(weighted, "a", by = "b", weights = "cells")),
  cells_gaps = rows(emmeans(gaps, "a", weights = "cells")),
  gaps_pairs = rows(pairs(emmeans(gaps, "a", by = "b"))),
  gaps_holm = rows(pairs(emmeans(gaps, c("b", "a"))), adjust = "holm"),
  outer = rows(emmeans(nested, "a")),
  inner = rows(emmeans(nested, "inner")),
  beside_nest = rows(emmeans(nested, "b")),
  outer_proportional = rows(emmeans(nested, "a", weights = "proportional")),
  inner_pairs = rows(pairs(emmeans(nested, "inner", by = "a", at = list(a = c("p", "q", "r"))))),
  deep = rows(emmeans(deep, "a")),
  slash = rows(emmeans(slash, "a")),
  slopes = rows(emtrends(m, "a", var = "x")),
  slope_pairs = rows(pairs(emtrends(m, "a", var = "x"))),
  curve = rows(emtrends(curved, "a", by = "x", var = "x", at = list(x = c(2, 7)), delta.var = 1e-6)),
  by_logarithm = rows(emtrends(curved, "b", var = "log(w)")),
  of_logarithm = rows(emtrends(curved, "b", var = "w", delta.var = 1e-6)),
  ratios = rows(contrast(emmeans(logged, "a"), "eff"), type = "response"),
  custom_ratio = rows(contrast(emmeans(logged, "a"), list(own = c(1, -0.5, -0.5, 0))), type = "response"),
  ratio_of_ratios = rows(contrast(emmeans(logged, c("b", "a")), interaction = "pairwise"), type = "response"),
  trials = rows(emmeans(trials, "a", weights = "proportional"), type = "response"),
  odds = rows(contrast(emmeans(trials, "a"), "consec"), type = "response", adjust = "sidak"))

sides <- c("log(count + 1)", "sqrt(count + 0.5)", "100 * log(y)", "scale(y)", "log10(y)")
write_json(list(
  versions = sapply(c("lme4", "lmerTest", "emmeans"), simplify = FALSE, function(p) format(packageVersion(p))),
  data = as.list(d), families = families, cases = cases,
  sides = sapply(sides, simplify = FALSE, function(side)
    rows(emmeans(eval(parse(text = paste0("lmer(", side, " ~ a + (1 | g), d, control = tight)"))), "a"), type = "response")),
  polynomials = lapply(2:9, function(k) t(unname(as.matrix(emmeans:::poly.emmc(seq_len(k)))))),
  joint = list(plain = joint(m), by = joint(m, by = "b"), two = joint(two), gaps = joint(gaps),
               nested = joint(nested), trials = joint(binomial_fit, by = "c", vcov. = exact))),
  file.path(here, "means.json"), digits = I(8), na = "null")
