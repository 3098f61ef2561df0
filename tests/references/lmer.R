# Writes lmer.json: fits by lme4, glmmTMB and nlme. Run from the repository's root.
suppressMessages({ library(lme4); library(glmmTMB); library(nlme) })
data(Early, package = "mlmRev")
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10), check.conv.singular = "ignore")

sleepstudy$w <- 1 + seq_len(nrow(sleepstudy)) %% 4
sleepstudy$o <- sin(seq_len(nrow(sleepstudy))) * 20
sleepstudy$phase <- factor(sleepstudy$Days %/% 3)
sleepstudy$late <- factor(sleepstudy$Days > 4)
sets <- list(sleepstudy = sleepstudy, Penicillin = Penicillin, Pastes = Pastes, cake = cake, Dyestuff2 = Dyestuff2,
             Early = Early)

from_lme4 <- function(data, formula, REML = TRUE, weights = NULL) {
  frame <- sets[[data]]
  fit <- do.call(lmer, list(as.formula(formula), frame, REML = REML, control = tight,
                            weights = if (!is.null(weights)) frame[[weights]]))
  modes <- as.data.frame(ranef(fit, condVar = TRUE))
  list(data = data, formula = formula, options = list(REML = REML, weights = weights),
       criterion = -2 * as.numeric(logLik(fit)), aic = AIC(fit), bic = BIC(fit), sigma = sigma(fit),
       theta = I(unname(getME(fit, "theta"))), fixef = as.list(fixef(fit)), vcov = as.matrix(vcov(fit)),
       varcorr = as.data.frame(VarCorr(fit)), ranef = modes, singular = isSingular(fit),
       coef = lapply(coef(fit), function(table) as.list(table[1, , drop = FALSE])),
       fitted = head(unname(fitted(fit))), pearson = head(unname(residuals(fit, "pearson"))),
       population = head(unname(predict(fit, frame, re.form = ~0))))
}

from_glmmTMB <- function(formula, spelled = formula, dispersion = NULL, REML = FALSE, map = NULL) {
  fit <- glmmTMB(as.formula(spelled), sleepstudy, REML = REML, map = map,
                 dispformula = as.formula(if (is.null(dispersion)) "~1" else dispersion),
                 control = glmmTMBControl(optCtrl = list(rel.tol = 1e-13, iter.max = 2000, eval.max = 4000)))
  list(formula = formula, options = list(REML = REML, dispersion = dispersion), criterion = 2 * fit$fit$objective,
       fixef = I(unname(fixef(fit)$cond)), gamma = I(unname(fixef(fit)$disp)),
       covariances = unname(lapply(VarCorr(fit)$cond, function(block) matrix(block, nrow(block)))))
}

from_nlme <- function(method) {
  fit <- lme(Reaction ~ Days, sleepstudy, random = ~ Days | Subject, weights = varIdent(form = ~ 1 | phase),
             method = method, control = lmeControl(msTol = 1e-12, tolerance = 1e-10))
  list(method = method, criterion = -2 * as.numeric(logLik(fit)), npar = attr(logLik(fit), "df"), sigma = fit$sigma,
       ratios = unname(coef(fit$modelStruct$varStruct, unconstrained = FALSE)), fixef = unname(fixef(fit)),
       vcov = unname(vcov(fit)), pearson = head(as.numeric(residuals(fit, type = "pearson"))))
}

# This glmmTMB has no homogeneous diag or cs and no heterogeneous ar1; tied parameters stand in for the first two.
tied <- function(...) list(theta = factor(c(...)))
references <- list(
  lme4 = list(
    from_lme4("sleepstudy", "Reaction ~ Days + (Days | Subject)"),
    from_lme4("sleepstudy", "Reaction ~ Days + (Days || Subject)", REML = FALSE),
    from_lme4("sleepstudy", "Reaction ~ Days + offset(o) + (Days | Subject)", weights = "w"),
    from_lme4("sleepstudy", "Reaction ~ 1 + (Days | Subject) + (1 | phase)"),
    from_lme4("Penicillin", "diameter ~ 1 + (1 | sample) + (1 | plate)"),
    from_lme4("Pastes", "strength ~ 1 + (1 | batch/cask)"),
    from_lme4("cake", "angle ~ recipe + temperature + (1 | recipe:replicate)", REML = FALSE),
    from_lme4("Dyestuff2", "Yield ~ 1 + (1 | Batch)"),
    from_lme4("Early", "cog ~ age * trt + (age | id)")
  ),
  glmmTMB = list(
    from_glmmTMB("Reaction ~ Days + diag(0 + phase | Subject)"),
    from_glmmTMB("Reaction ~ Days + diag(Days | Subject)", REML = TRUE),
    from_glmmTMB("Reaction ~ Days + cs(0 + phase | Subject)"),
    from_glmmTMB("Reaction ~ Days + cs(0 + phase | Subject)", REML = TRUE),
    from_glmmTMB("Reaction ~ Days + ar1(0 + phase | Subject)"),
    from_glmmTMB("Reaction ~ Days + ar1(0 + phase | Subject) + (0 + Days | Subject)", REML = TRUE),
    from_glmmTMB("Reaction ~ Days + us(Days | Subject)"),
    from_glmmTMB("Reaction ~ Days + homdiag(0 + phase | Subject)", "Reaction ~ Days + diag(0 + phase | Subject)",
                 map = tied(1, 1, 1, 1)),
    from_glmmTMB("Reaction ~ Days + cs(0 + phase | Subject, hom = TRUE)", "Reaction ~ Days + cs(0 + phase | Subject)",
                 map = tied(1, 1, 1, 1, 2)),
    from_glmmTMB("Reaction ~ Days + (Days | Subject)", dispersion = "~ Days"),
    from_glmmTMB("Reaction ~ Days + (Days | Subject)", dispersion = "~ 0 + phase", REML = TRUE),
    from_glmmTMB("Reaction ~ Days + (1 | Subject) + (1 | Days)", dispersion = "~ late + w")
  ),
  nlme = list(from_nlme("REML"), from_nlme("ML"))
)
jsonlite::write_json(references, "tests/references/lmer.json", digits = 10, auto_unbox = TRUE, null = "null",
                     na = "null", dataframe = "columns")
