# Times one peer on one model, with its default settings, and prints JSON.
# Arguments: peer, data set, rows, formula, family, nodes, most CPU seconds for a fit.
arguments <- commandArgs(TRUE)
peer <- arguments[1]; family <- arguments[5]
nodes <- as.integer(arguments[6]); limit <- as.numeric(arguments[7])
suppressMessages({ library(lme4); library(peer, character.only = TRUE) })
data(list = arguments[2], package = if (arguments[2] == "Contraception") "mlmRev" else "lme4")
frame <- droplevels(head(get(arguments[2]), as.numeric(arguments[3])))
formula <- as.formula(arguments[4])

fit <- function(formula, frame, family, nodes) {
  clumped <- family == "negative_binomial"
  if (peer == "glmmTMB") glmmTMB(formula, frame, if (clumped) nbinom2() else get(family)())
  else if (clumped) do.call(glmer.nb, list(formula, frame))
  else glmer(formula, frame, family, nAGQ = nodes)
}
cpu <- function() sum(proc.time()[1:2])

invisible(fit(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, "binomial", 1))  # loads all the code
times <- c(); warned <- FALSE; model <- NULL
while (length(times) < 7 && sum(times) < min(3, limit / 5)) {
  start <- cpu()
  setTimeLimit(cpu = limit)
  model <- tryCatch(withCallingHandlers(fit(formula, frame, family, nodes), warning = function(w) {
    warned <<- TRUE
    invokeRestart("muffleWarning")
  }), error = function(e) if (cpu() - start < limit) stop(e))
  setTimeLimit()
  times <- c(times, cpu() - start)
}
# A peer may catch the interruption and go on, so whatever ends after the limit counts as stopped.
result <- if (is.null(model) || min(times) >= limit) list(seconds = limit, stopped = TRUE) else
  list(seconds = min(times), criterion = -2 * c(logLik(model)), warned = warned)
cat("\n", jsonlite::toJSON(result, auto_unbox = TRUE, digits = NA), "\n")
