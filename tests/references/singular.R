# Writes singular.json: penalised fits from blme, and lme4's rePCA. Run it in this folder.
suppressMessages({
  library(blme)
  library(jsonlite)
})
data(Oats, package = "nlme")
tight <- lmerControl(optimizer = "Nelder_Mead", calc.derivs = FALSE,
                     optCtrl = list(FtolAbs = 1e-13, FtolRel = 1e-17, XtolRel = 1e-10, maxfun = 1e5))
slopes <- "Reaction ~ Days + (Days | Subject)"
batches <- "Yield ~ 1 + (1 | Batch)"

penalised <- function(formula, data, prior, REML = TRUE) {
  fit <- eval(bquote(blmer(.(as.formula(formula)), .(as.name(data)), REML = .(REML), control = tight,
                           cov.prior = .(str2lang(prior)))))
  list(
    formula = formula, data = data, reml = REML, criterion = -2 * as.numeric(logLik(fit)), sigma = sigma(fit),
    penalty = fit@devcomp$cmp[["penalty"]], theta = I(unname(getME(fit, "theta"))), fixef = I(unname(fixef(fit))),
    se = I(unname(sqrt(diag(as.matrix(vcov(fit))))))
  )
}
priors <- list(
  default = penalised(slopes, "sleepstudy", "wishart"),
  default_ml = penalised(slopes, "sleepstudy", "wishart", FALSE),
  singular = penalised(batches, "Dyestuff2", "wishart"),
  crossed = penalised("diameter ~ 1 + (1 | plate) + (1 | sample)", "Penicillin", "wishart"),
  nested = penalised("yield ~ nitro + (1 | Block:Variety) + (nitro | Block)", "Oats", "wishart"),
  one_term = penalised("diameter ~ 1 + (1 | plate) + (1 | sample)", "Penicillin", "sample ~ gamma(3, 0.5)"),
  scale = penalised(slopes, "sleepstudy", "wishart(5, matrix(c(2, 0.1, 0.1, 0.05), 2))"),
  absolute = penalised(slopes, "sleepstudy", "wishart(5, diag(c(400, 40)), common.scale = FALSE)"),
  inverse = penalised(slopes, "sleepstudy", "invwishart(3, matrix(c(2, 0.1, 0.1, 0.5), 2))"),
  inverse_absolute = penalised(slopes, "sleepstudy", "invwishart(3, diag(100, 2), common.scale = FALSE)"),
  gamma = penalised(batches, "Dyestuff2", "gamma(2, 0.5)"),
  gamma_variance = penalised(batches, "Dyestuff2", "gamma(2, 0.5, posterior.scale = 'var')"),
  gamma_absolute = penalised(batches, "Dyestuff2", "gamma(2, 0.5, common.scale = FALSE)"),
  inverse_gamma = penalised(batches, "Dyestuff2", "invgamma(2, 0.5, posterior.scale = 'var')"),
  inverse_gamma_sd = penalised(batches, "Dyestuff2", "invgamma(2, 0.5, posterior.scale = 'sd')")
)

components <- function(formula, data) {
  fit <- suppressMessages(lmer(as.formula(formula), get(data), control = tight))
  groups <- lapply(unclass(rePCA(fit)), function(pca) list(sd = I(pca$sdev), rotation = pca$rotation))
  list(formula = formula, data = data, groups = groups)
}
pca <- list(
  components(slopes, "sleepstudy"),
  components("Reaction ~ Days + (Days || Subject)", "sleepstudy"),
  components("yield ~ nitro + (1 | Block:Variety) + (nitro | Block)", "Oats")
)
write_json(list(priors = priors, pca = pca), "singular.json", auto_unbox = TRUE, digits = 12, pretty = TRUE)
