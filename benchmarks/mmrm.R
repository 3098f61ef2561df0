# Called by mmrm.py, and prints JSON.
#   Rscript mmrm.R time FILE FORMULA METHOD    the best seconds of a fit with its summary, and the criterion
#   Rscript mmrm.R optima FILE FORMULA         the criterion of mmrm and of nlme's gls, for each trial in the file
suppressMessages({library(mmrm); library(nlme); library(jsonlite)})
args <- commandArgs(TRUE)
d <- transform(read.csv(args[2], stringsAsFactors = TRUE), subject = factor(subject))
us <- as.formula(paste(args[3], "+ us(visit | subject)"))

if (args[1] == "time") {
  options <- if (args[4] == "kenward-roger") list(method = "Kenward-Roger", vcov = "Kenward-Roger-Linear")
  times <- c()
  while (sum(times) < 2) {
    start <- Sys.time()
    fit <- do.call(mmrm, c(list(us, d), options))
    invisible(summary(fit))
    times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
  }
  out <- list(seconds = min(times), criterion = deviance(fit))
} else {
  attempt <- function(call) tryCatch(suppressMessages(suppressWarnings(call)), error = function(e) NA)
  out <- unname(lapply(split(d, d$trial), function(one) {
    one <- droplevels(one)
    list(
      mmrm = attempt(deviance(mmrm(us, one))),
      nlme = attempt(-2 * c(logLik(gls(as.formula(args[3]), one, corSymm(form = ~ as.integer(visit) | subject),
                                       varIdent(form = ~ 1 | visit)))))
    )
  }))
}
cat(toJSON(out, auto_unbox = TRUE, digits = 12, na = "null"), "\n")
