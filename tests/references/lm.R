# Rscript tests/references/lm.R writes lm.json: regressions without a random term, on sleepstudy.
suppressMessages({library(lme4); library(nlme); library(jsonlite)})
d <- transform(sleepstudy, w = 1 + Days %% 3, late = factor(Days > 4))
plain <- lm(Reaction ~ Days + late, d, weights = w)
mixed <- lmer(Reaction ~ Days + late + (1 | Subject), d, weights = w)
unequal <- gls(Reaction ~ Days, d, weights = varIdent(form = ~ 1 | late))
new <- data.frame(Days = c(2, 11), late = c("FALSE", "TRUE"))
out <- list(
  coefficients = unname(coef(summary(plain))), sigma = sigma(plain), loglik = c(logLik(plain)), aic = AIC(plain),
  reml = -2 * c(logLik(plain, REML = TRUE)), f = anova(plain)$F[1:2], chisq = anova(mixed, plain)$Chisq[2],
  prediction = unname(predict(plain, new, interval = "prediction", weights = 1)),
  gls = list(criterion = -2 * c(logLik(unequal)), errors = unname(sqrt(diag(vcov(unequal)))))
)
write_json(out, "tests/references/lm.json", digits = 12, auto_unbox = TRUE)
