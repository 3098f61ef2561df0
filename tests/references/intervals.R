# Writes intervals.json: profiles, R², ICC, leverage and influence from lme4, performance, glmmTMB and emmeans.
# Run from the repository's root.
suppressMessages({library(lme4); library(jsonlite)})
data(Orthodont, Machines, package = "nlme")
sleepstudy$w <- 1 + sleepstudy$Days %% 3
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
gtight <- glmerControl(optimizer = "bobyqa", tolPwrss = 1e-12, optCtrl = list(rhoend = 1e-9))
by_row <- function(x) lapply(setNames(seq_len(nrow(x)), rownames(x)), function(i) unname(x[i, ]))

models <- list(
  sleepstudy = lmer(Reaction ~ Days + (Days | Subject), sleepstudy, control = tight),
  uncorrelated = lmer(Reaction ~ Days + (Days || Subject), sleepstudy, control = tight),
  weighted = lmer(Reaction ~ Days + (1 | Subject), sleepstudy, weights = w, offset = 2 * w, control = tight),
  penicillin = lmer(diameter ~ 1 + (1 | plate) + (1 | sample), Penicillin, control = tight),
  pastes = lmer(strength ~ 1 + (1 | batch / cask), Pastes, control = tight),
  dyestuff2 = lmer(Yield ~ 1 + (1 | Batch), Dyestuff2, control = tight),
  cbpp = glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, binomial, control = gtight),
  probit = glmmTMB::glmmTMB(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, binomial("probit")),
  ticks = glmer(TICKS ~ YEAR + (1 | BROOD) + (1 | INDEX), grouseticks, poisson, control = gtight)
)

profiles <- lapply(models[1:7], function(m) by_row(confint(m, oldNames = FALSE, quiet = TRUE)))

# With these weights lme4 1.1-31 gives the coefficients intervals far inside one standard error, so they are found here
# from the definition: the coefficient is held in the offset, and the model is fitted again.
best <- refitML(models$weighted)
for (j in 1:2) {
  X <- getME(best, "X")
  rise <- function(value) {
    held <- transform(sleepstudy, other = X[, -j], shift = 2 * w + value * X[, j])
    fit <- lmer(Reaction ~ 0 + other + offset(shift) + (1 | Subject), held, weights = w, REML = FALSE, control = tight)
    deviance(fit) - deviance(best) - qchisq(0.95, 1)
  }
  limit <- function(side) uniroot(rise, sort(fixef(best)[j] + c(0, side * 4 * sqrt(vcov(best)[j, j]))), tol = 1e-7)$root
  profiles$weighted[[colnames(X)[j]]] <- unname(c(limit(-1), limit(1)))
}

explained <- lapply(models[c(1, 3:5, 7:9)], function(m) {
  r2 <- performance::r2_nakagawa(m)
  icc <- performance::icc(m)
  list(r2 = unname(c(r2$R2_marginal, r2$R2_conditional)), icc = c(icc$ICC_adjusted, icc$ICC_unadjusted))
})
by_group <- performance::icc(models$penicillin, by_group = TRUE)

rows <- lapply(models[1:4], function(m) {
  list(leverage = unname(hatvalues(m)[1:20]), cooks_distance = unname(cooks.distance(m)[1:20]))
})
deleted <- influence(models$sleepstudy, "Subject", maxfun = 1e4)

grid <- summary(emmeans::emmeans(models$sleepstudy, ~Days, at = list(Days = c(0, 4, 12)), lmer.df = "satterthwaite"))

structured <- glmmTMB::glmmTMB(score ~ Machine + diag(0 + Machine | Worker), Machines)
unequal <- glmmTMB::glmmTMB(distance ~ age + (1 | Subject), Orthodont, dispformula = ~Sex)

write_json(list(
  profiles = profiles,
  explained = explained,
  icc_by_group = as.list(setNames(by_group$ICC, by_group$Group)),
  rows = rows,
  groups = list(dfbeta = unname(dfbeta(deleted)), dfbetas = unname(dfbetas(deleted)),
                cooks_distance = unname(cooks.distance(deleted))),
  population = list(std_error = grid$SE, lower = grid$lower.CL, upper = grid$upper.CL),
  structured_wald = unname(confint(structured, parm = "theta_")[, 1:2]),
  unequal_profile = unname(confint(unequal, parm = 1:4, method = "uniroot")[, 1:2])
), "tests/references/intervals.json", digits = 9, auto_unbox = TRUE, pretty = TRUE)
