# Fits each case of a JSON file with lme4, cold and from rmixed's theta, and prints the results as JSON.
# Usage: Rscript singular.R CASES.json
suppressMessages({
  library(lme4)
  library(jsonlite)
})

fit_one <- function(case, optimizer, start = NULL) {
  data <- as.data.frame(lapply(case$data, unlist))
  control <- lmerControl(optimizer = optimizer)
  began <- Sys.time()
  fit <- suppressMessages(suppressWarnings(
    lmer(as.formula(case$formula), data, REML = case$reml, control = control, start = start)
  ))
  seconds <- as.numeric(Sys.time() - began, units = "secs")
  list(
    criterion = -2 * as.numeric(logLik(fit)), theta = I(unname(getME(fit, "theta"))), singular = isSingular(fit),
    warned = any(grepl("converge", unlist(fit@optinfo$conv$lme4$messages))) || fit@optinfo$conv$opt != 0,
    sigma = sigma(fit), evaluations = fit@optinfo$feval, seconds = seconds
  )
}

attempt <- function(...) tryCatch(fit_one(...), error = function(e) list(error = conditionMessage(e)))

invisible(lmer(Reaction ~ Days + (1 | Subject), sleepstudy)) # the first fit loads code
results <- lapply(fromJSON(commandArgs(TRUE)[1], simplifyDataFrame = FALSE), function(case) {
  cold <- sapply(case$optimizers, function(optimizer) attempt(case, optimizer), simplify = FALSE)
  if (is.null(case$theta)) cold else c(cold, list(restarted = attempt(case, "nloptwrap", list(theta = case$theta))))
})
cat(toJSON(results, auto_unbox = TRUE, digits = I(17)), "\n")
