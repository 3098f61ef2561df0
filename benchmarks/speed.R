# Times one call of a peer, and prints JSON. Arguments: the data's file, the package, the call, seconds for repeats.
arguments <- commandArgs(TRUE)
d <- read.csv(arguments[1], stringsAsFactors = TRUE)
suppressWarnings(suppressMessages(library(arguments[2], character.only = TRUE)))
call <- parse(text = arguments[3])
times <- c()
while (sum(times) < as.numeric(arguments[4])) {
  set.seed(1)
  times <- c(times, max(system.time(fit <- suppressWarnings(eval(call)), gcFirst = FALSE)[["elapsed"]], 1e-3))
}
criterion <- tryCatch(-2 * as.numeric(logLik(fit)), error = function(e) NA)
cat("\n", jsonlite::toJSON(list(seconds = min(times), criterion = criterion), auto_unbox = TRUE, digits = NA, na = "null"), "\n")
