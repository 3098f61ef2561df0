# R's self-starting curves with their gradients, and fits by lme4's nlmer, by nls and by nlme's gnls.
# The data are from R's package datasets (GPL-2 | GPL-3). Run from the project's root: Rscript tests/references/nonlinear.R
suppressMessages({library(nlme); library(jsonlite)})
x <- c(0.1, 0.5, 1, 2, 4, 7, 11, 16)
curve <- function(name, ...) {
  values <- list(...)
  data <- if (name == "SSfol") list(4, x) else list(x)
  found <- eval(as.call(c(as.name(name), data, lapply(names(values), as.name))), values)
  list(parameters = values, mean = as.vector(found), slopes = t(attr(found, "gradient")))
}
curves <- list(
  SSlogis = curve("SSlogis", Asym = 9, xmid = 4, scal = 2),
  SSfpl = curve("SSfpl", A = 9, B = 2, xmid = 5, scal = 1.5),
  SSasymp = curve("SSasymp", Asym = 9, R0 = 2, lrc = -1),
  SSasympOff = curve("SSasympOff", Asym = 9, lrc = -1, c0 = 0.3),
  SSasympOrig = curve("SSasympOrig", Asym = 9, lrc = -1.2),
  SSgompertz = curve("SSgompertz", Asym = 9, b2 = 3, b3 = 0.7),
  SSweibull = curve("SSweibull", Asym = 9, Drop = 7, lrc = -3, pwr = 1.8),
  SSmicmen = curve("SSmicmen", Vm = 9, K = 2),
  SSbiexp = curve("SSbiexp", A1 = 6, lrc1 = 0.2, A2 = 3, lrc2 = -2),
  SSfol = curve("SSfol", lKe = -2, lKa = 0.3, lCl = -3)
)
plain <- function(d) lapply(as.data.frame(d), function(x) if (is.factor(x)) as.character(x) else x)
orange <- lme4::nlmer(circumference ~ SSlogis(age, Asym, xmid, scal) ~ Asym | Tree, Orange,
  start = c(Asym = 200, xmid = 725, scal = 350))
pooled <- nls(circumference ~ SSlogis(age, Asym, xmid, scal), Orange)
grass <- gnls(uptake ~ SSasympOff(conc, Asym, lrc, c0), CO2, list(Asym ~ Type * Treatment, lrc + c0 ~ 1),
  c(42, -11, -4, -8, -4.6, 48), weights = varIdent(form = ~ 1 | Type))
write_json(list(
  x = x, curves = curves, Orange = plain(Orange), CO2 = plain(CO2),
  orange = list(fixef = as.list(fixef(orange)), criterion = -2 * as.numeric(logLik(orange)), sigma = sigma(orange),
    modes = as.list(setNames(ranef(orange)$Tree$Asym, rownames(ranef(orange)$Tree)))),
  pooled = list(fixef = as.list(coef(pooled)), loglik = as.numeric(logLik(pooled))),
  grass = list(fixef = as.list(coef(grass)), loglik = as.numeric(logLik(grass)))
), "tests/references/nonlinear.json", digits = NA, auto_unbox = TRUE)
