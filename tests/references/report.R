# Writes report.json: the numbers in lmerTest's summaries. Run from the project's root.
suppressPackageStartupMessages({ library(lmerTest); library(jsonlite) })
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
described <- function(fit) {
  s <- summary(fit)
  list(
    residuals = unname(quantile(s$residuals)), coefficients = unname(coef(s)),
    correlations = cov2cor(as.matrix(vcov(fit)))[lower.tri(vcov(fit))], aic = AIC(fit), bic = BIC(fit),
    loglik = as.numeric(logLik(fit)), df_resid = df.residual(fit), sdcor = as.data.frame(VarCorr(fit))$sdcor
  )
}
write_json(
  list(
    sleepstudy = described(lmer(Reaction ~ Days + (Days | Subject), sleepstudy, control = tight)),
    weighted_ml = described(
      lmer(Reaction ~ Days + I(Days^2) + (1 | Subject), sleepstudy, REML = FALSE, weights = Days + 1, control = tight)
    )
  ),
  "tests/references/report.json", digits = 10, auto_unbox = TRUE, pretty = TRUE
)
