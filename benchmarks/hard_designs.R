# Fits each design of a JSON file by its own call, with the peer's defaults, and prints the criteria as JSON.
suppressMessages({library(glmmTMB); library(ordinal)})
criteria <- lapply(jsonlite::read_json(commandArgs(TRUE)[1]), function(design) {
  d <- read.csv(text = design$data, stringsAsFactors = TRUE)
  tryCatch({
    model <- suppressWarnings(suppressMessages(eval(parse(text = design$call))))
    # glmmTMB's logLik is missing where its Hessian is not positive definite, though its objective has a value.
    if (inherits(model, "glmmTMB")) 2 * model$fit$objective else -2 * c(logLik(model))
  }, error = function(e) NA)
})
cat("\n", jsonlite::toJSON(unlist(criteria), digits = NA, na = "null"), "\n")
