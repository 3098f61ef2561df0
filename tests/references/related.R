# Writes related.json: small synthetic tables, and their fits by lme4 with a relationship's Cholesky factor or
# membership weights in Z, by rrBLUP and by metafor. Run it from this folder.
suppressMessages({library(lme4); library(Matrix); library(rrBLUP); library(metafor); library(jsonlite)})
set.seed(17)

size <- 90
sire <- dam <- rep(NA, size)
for (i in 13:size) {
  earlier <- max(1, i - 40):(i - 1)
  sire[i] <- sample(earlier[earlier %% 5 == 0], 1)
  if (i %% 11) dam[i] <- sample(earlier[earlier %% 5 != 0], 1)
}
A <- diag(size)
for (i in 2:size) {
  for (j in 1:(i - 1)) A[i, j] <- A[j, i] <- sum(A[j, c(sire[i], dam[i])], na.rm = TRUE) / 2
  if (!is.na(sire[i] + dam[i])) A[i, i] <- 1 + A[sire[i], dam[i]] / 2
}
L <- t(chol(A))
records <- data.frame(animal = rep(1:size, 4), pen = sample(8, 4 * size, TRUE), x = round(rnorm(4 * size), 2))
effects <- (L %*% matrix(rnorm(2 * size), size))[records$animal, ]
mean <- 0.5 * records$x + effects[, 1] + 0.6 * effects[, 2] * records$x + 0.7 * rnorm(8)[records$pen]
records$y <- round(10 + mean + rnorm(4 * size), 3)
records$k <- rpois(4 * size, exp(0.5 + 0.5 * mean))
records$first <- sample(15, 4 * size, TRUE)
records$second <- sample(15, 4 * size, TRUE)
records$w1 <- sample(4, 4 * size, TRUE)
records$w2 <- sample(0:3, 4 * size, TRUE)
W <- (outer(records$first, 1:15, "==") * records$w1 + outer(records$second, 1:15, "==") * records$w2) /
  (records$w1 + records$w2)
records$z <- round(c(records$x + W %*% rnorm(15) + rnorm(4 * size)), 3)

tight <- list(xtol_abs = 1e-12, ftol_abs = 1e-12, xtol_rel = 1e-12)
with_zt <- function(formula, change, family = NULL) {
  parts <- if (is.null(family)) lFormula(formula, records) else glFormula(formula, records, family = family)
  first <- seq_len(parts$reTrms$Gp[2])
  Zt <- parts$reTrms$Zt
  parts$reTrms$Zt <- as(rbind(change(Zt[first, ]), Zt[-first, , drop = FALSE]), "CsparseMatrix")
  if (is.null(family)) {
    deviance <- do.call(mkLmerDevfun, parts)
    optimum <- optimizeLmer(deviance, control = tight)
  } else {
    deviance <- do.call(mkGlmerDevfun, c(parts, list(control = glmerControl(tolPwrss = 1e-12))))
    optimizeGlmer(deviance)
    deviance <- updateGlmerDevfun(deviance, parts$reTrms)
    optimum <- optimizeGlmer(deviance, stage = 2, optimizer = "bobyqa", control = list(rhoend = 1e-9))
  }
  fit <- mkMerMod(environment(deviance), optimum, parts$reTrms, fr = parts$fr)
  list(criterion = -2 * c(logLik(fit)), fixef = unname(fixef(fit)), theta = unname(getME(fit, "theta")),
       sigma = sigma(fit), modes = as.matrix(ranef(fit, condVar = FALSE)[[1]]))
}
related <- function(formula, width, family = NULL) {
  found <- with_zt(formula, function(Zt) kronecker(Matrix(t(L), sparse = TRUE), Diagonal(width)) %*% Zt, family)
  found$modes <- unname(L %*% found$modes)
  found
}
fits <- list(
  animal = related(y ~ x + (1 | animal) + (1 | pen), 1),
  slopes = related(y ~ x + (1 + x | animal) + (1 | pen), 2),
  poisson = related(k ~ x + (1 | animal), 1, poisson),
  members = with_zt(z ~ x + (1 | first), function(Zt) Matrix(t(W), sparse = TRUE))
)
fits$members$modes <- unname(fits$members$modes)

markers <- matrix(rbinom(60 * 40, 2, 0.4), 60)
K <- tcrossprod(scale(markers, scale = FALSE)) / 20
plots <- data.frame(line = c(1:50, 1:15), x = round(rnorm(65), 2))
plots$y <- round(c(plots$x + (markers %*% rnorm(40, 0, 0.3))[plots$line] + rnorm(65)), 3)
solved <- mixed.solve(plots$y, outer(plots$line, 1:60, "==") * 1, K, cbind(1, plots$x), SE = TRUE)
kinship <- list(variance = solved$Vu, residual = solved$Ve, fixef = c(solved$beta), se = c(solved$beta.SE), modes = c(solved$u))

studies <- data.frame(lab = rep(1:12, each = 4), study = 1:48, dose = round(runif(48), 2), vi = round(runif(48, 0.01, 0.1), 3))
studies$yi <- round(0.3 + 0.5 * studies$dose + rnorm(12, 0, 0.3)[studies$lab] + rnorm(48, 0, sqrt(0.05 + studies$vi)), 3)
meta <- lapply(c(REML = "REML", ML = "ML"), function(method) {
  fit <- rma.mv(yi, vi, mods = ~dose, random = ~ 1 | lab / study, data = studies, method = method,
                control = list(optimizer = "optim", optmethod = "BFGS", reltol = 1e-14))
  list(fixef = c(fit$beta), se = fit$se, variances = fit$sigma2, loglik = c(logLik(fit)))
})
simple <- rma(yi, vi, mods = ~dose, data = studies, control = list(threshold = 1e-12))
limits <- confint(simple, type = "PL", control = list(tol = 1e-10))$random
meta$simple <- list(tau2 = simple$tau2, I2 = unname(limits["I^2(%)", ]) / 100, fixef = c(simple$beta), se = simple$se)

write_json(list(
  pedigree = list(animal = 1:size, sire = sire, dam = dam), inbreeding = diag(A) - 1, records = as.list(records), fits = fits,
  markers = markers, plots = as.list(plots), kinship = kinship, studies = as.list(studies), meta = meta
), "related.json", auto_unbox = TRUE, digits = 10, na = "null")
