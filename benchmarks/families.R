# Times glmmTMB, clmm or lme4 on one model, with its default settings, and prints JSON.
# Arguments: file, formula, family, link, zero-inflation formula, dispersion formula, most CPU seconds for a fit.
arguments <- commandArgs(TRUE)
name <- arguments[3]; link <- arguments[4]; limit <- as.numeric(arguments[7])
frame <- read.csv(arguments[1], stringsAsFactors = TRUE)
frame$rating <- factor(frame$rating)
formula <- as.formula(arguments[2])
suppressMessages(library(switch(name, cumulative = "ordinal", inverse_gaussian = "lme4", "glmmTMB"), character.only = TRUE))

fit <- function(frame) {
  if (name == "cumulative") return(clmm(formula, frame, link = link))
  if (name == "inverse_gaussian") return(glmer(formula, frame, inverse.gaussian(link)))
  family <- switch(name, beta = beta_family, beta_binomial = betabinomial, negative_binomial = nbinom2, gamma = Gamma,
                   truncated_negative_binomial = truncated_nbinom2, get(name))
  glmmTMB(formula, frame, family(link), as.formula(arguments[5]), as.formula(arguments[6]))
}
cpu <- function() sum(proc.time()[1:2])

invisible(suppressWarnings(try(fit(droplevels(head(frame, 60))), silent = TRUE)))  # loads all the code
warned <- FALSE; start <- cpu()
setTimeLimit(cpu = limit)
model <- tryCatch(withCallingHandlers(fit(frame), warning = function(w) {
  warned <<- TRUE
  invokeRestart("muffleWarning")
}), error = function(e) if (cpu() - start < limit) stop(e))
setTimeLimit()
seconds <- cpu() - start
# A peer may catch the interruption and go on, so whatever ends after the limit counts as stopped.
result <- if (is.null(model) || seconds >= limit) list(seconds = limit, stopped = TRUE) else
  list(seconds = seconds, criterion = -2 * c(logLik(model)), warned = warned)
cat("\n", jsonlite::toJSON(result, auto_unbox = TRUE, digits = NA), "\n")
