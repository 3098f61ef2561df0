# Times lme4 at its defaults, and prints the result as JSON.
#   Rscript lmer.R fit FORMULA DATA.csv BUDGET
#   Rscript lmer.R refit FORMULA DATA.csv BUDGET RESPONSES.csv
suppressMessages(library(lme4))
args <- commandArgs(TRUE)
formula <- as.formula(args[2])
data <- read.csv(args[3])
quietly <- function(value) suppressWarnings(suppressMessages(value))

best_time <- function(call) {
  times <- c()
  while (sum(times) < as.numeric(args[4]) && length(times) < 200) {
    value <- NULL
    start <- Sys.time()
    value <- quietly(call())
    times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
  }
  list(seconds = min(times), calls = length(times), value = value)
}

invisible(lmer(Reaction ~ Days + (Days | Subject), sleepstudy))
if (args[1] == "fit") {
  timing <- best_time(function() lmer(formula, data))
  result <- list(
    seconds = timing$seconds, calls = timing$calls,
    criterion = REMLcrit(timing$value), evaluations = timing$value@optinfo$feval
  )
} else {
  fit <- lmer(formula, data)
  responses <- read.csv(args[5])
  timing <- best_time(function() lapply(responses, function(response) refit(fit, response)))
  result <- list(seconds = timing$seconds / ncol(responses))
}
cat(jsonlite::toJSON(result, auto_unbox = TRUE, digits = NA), "\n")
