# Fits each case of a JSON file with lme4, and prints the results as JSON. Usage: Rscript singular.R CASES.json
suppressMessages({
  library(lme4)
  library(jsonlite)
})

fit_one <- function(case, optimizer) {
  data <- as.data.frame(lapply(case$data, unlist))
  control <- lmerControl(optimizer = optimizer)
  began <- Sys.time()
  fit <- suppressMessages(suppressWarnings(lmer(as.formula(case$formula), data, REML = case$reml, control = control)))
  seconds <- as.numeric(Sys.time() - began, units = "secs")
  list(
    criterion = -2 * as.numeric(logLik(fit)), theta = I(unname(getME(fit, "theta"))), singular = isSingular(fit),
    warned = any(grepl("converge", unlist(fit@optinfo$conv$lme4$messages))) || fit@optinfo$conv$opt != 0,
    evaluations = fit@optinfo$feval, seconds = seconds
  )
}

job <- fromJSON(commandArgs(TRUE)[1], simplifyDataFrame = FALSE)
invisible(lmer(Reaction ~ Days + (1 | Subject), sleepstudy)) # the first fit loads code
results <- lapply(job$cases, function(case) {
  sapply(job$optimizers, function(optimizer) {
    tryCatch(fit_one(case, optimizer), error = function(e) list(error = conditionMessage(e)))
  }, simplify = FALSE)
})
cat(toJSON(results, auto_unbox = TRUE, digits = I(17)), "\n")
