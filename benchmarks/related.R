# Times the peers of benchmarks/related.py on the CSV files in a folder.
# Usage: related.R herd FOLDER SECONDS, or related.R kinship FOLDER
suppressMessages({library(Matrix); library(jsonlite)})
arguments <- commandArgs(TRUE)
table_named <- function(name) read.csv(file.path(arguments[2], paste0(name, ".csv")))

herd <- function() {
  suppressMessages(library(lme4))
  records <- table_named("records")
  pedigree <- table_named("pedigree")
  size <- nrow(pedigree)
  parents <- c(match(pedigree$sire, pedigree$id), match(pedigree$dam, pedigree$id))
  known <- !is.na(parents)
  inbreeding <- matrix(ifelse(known, pedigree$inbreeding[parents], -1), size)
  shares <- sparseMatrix(rep(1:size, 2)[known], parents[known], x = 0.5, dims = c(size, size), triangular = TRUE)
  root <- solve(Diagonal(size) - shares) %*% Diagonal(x = sqrt(0.5 - 0.25 * rowSums(inbreeding)))
  # As pedigreemm does: the Cholesky factor of the relationships among the animals that have records.
  levels <- match(sort(unique(records$animal)), pedigree$id)
  factor <- chol(forceSymmetric(tcrossprod(as(root, "CsparseMatrix")[levels, ])))
  start <- proc.time()[["elapsed"]]
  seconds <- function() proc.time()[["elapsed"]] - start
  control <- lmerControl(check.nobs.vs.nlev = "ignore", check.nobs.vs.nRE = "ignore")
  parts <- lFormula(y ~ sex + (1 | animal) + (1 | farm), records, control = control)
  own <- seq_along(levels)
  parts$reTrms$Zt <- rbind(factor %*% parts$reTrms$Zt[own, ], parts$reTrms$Zt[-own, ])
  deviance <- do.call(mkLmerDevfun, parts)
  values <- c()
  watched <- function(theta) {
    values <<- c(values, deviance(theta))
    if (seconds() > as.numeric(arguments[3])) stop(errorCondition("out of time", class = "late"))
    values[length(values)]
  }
  # lmer's default optimiser, from its default start.
  finished <- tryCatch({
    nloptwrap(parts$reTrms$theta, watched, parts$reTrms$lower, rep(Inf, 2))
    TRUE
  }, late = function(condition) FALSE)
  list(seconds = seconds(), criterion = min(values), evaluations = length(values), finished = finished)
}

kinship <- function() {
  lines <- table_named("lines")
  K <- matrix(readBin(file.path(arguments[2], "kinship.bin"), "double", nrow(lines)^2), nrow(lines))
  X <- cbind(1, lines$x)
  seconds <- system.time(found <- rrBLUP::mixed.solve(lines$y, K = K, X = X))[["elapsed"]]
  # rrBLUP's restricted likelihood leaves out the determinant of X'X, which lme4's has. It also rounds pi.
  constant <- c(determinant(crossprod(X))$modulus) + (nrow(X) - ncol(X)) * log(pi / 3.14159)
  list(seconds = seconds, criterion = -2 * found$LL + constant)
}

cat(toJSON(get(arguments[1])(), auto_unbox = TRUE, digits = NA), "\n")
