# The peers' side of benchmarks/nonlinear.py. It prints one line of JSON.
#     Rscript benchmarks/nonlinear.R studies FILE.json     nlme's and lme4's fixed effects for each study
#     Rscript benchmarks/nonlinear.R data NAME...          data sets of R and of nlme
suppressMessages({library(nlme); library(jsonlite)})
arguments <- commandArgs(TRUE)

# nlme can loop for ever in compiled code, so each fit has a process of its own and a limit on its CPU time.
attempt <- function(call, seconds = 3) {
  job <- parallel::mcparallel({
    system(sprintf("prlimit --cpu=%d --pid %d", seconds, Sys.getpid()))
    tryCatch(as.list(suppressWarnings(suppressMessages(call))), error = function(e) NULL)
  }, silent = TRUE)
  suppressWarnings(parallel::mccollect(job))[[1]]
}

peers <- function(study) {
  d <- as.data.frame(lapply(study$data, unlist))
  d$id <- factor(d$id)
  names <- names(study$truth)
  curve <- as.formula(paste("y ~", study$curve))
  start <- unlist(if (length(study$start)) study$start else attempt(getInitial(curve, d)))
  if (is.null(start)) return(list(nlme = NULL, lme4 = NULL))
  start <- setNames(start, names)
  varying <- unlist(study$varying)
  random <- as.formula(paste(paste(varying, collapse = " + "), "~ 1"))
  random <- if (study$correlated) pdLogChol(random) else pdDiag(random)
  fixed <- as.formula(paste(paste(names, collapse = " + "), "~ 1"))
  terms <- paste0("(", if (study$correlated) paste(varying, collapse = " + ") else varying, " | id)", collapse = " + ")
  # lme4 needs a function that gives its gradient.
  assign("own", deriv(str2lang(if (study$is_written) study$curve else names[1]), names, c("x", names)), globalenv())
  mean <- if (study$is_written) paste0("own(", paste(c("x", names), collapse = ", "), ")") else study$curve
  list(
    nlme = attempt(fixef(do.call(nlme, list(curve, d, fixed, random, ~id, start)))),
    lme4 = attempt(fixef(do.call(lme4::nlmer, list(as.formula(paste("y ~", mean, "~", terms)), d, start = start))))
  )
}

found <- if (arguments[1] == "data") {
  sapply(arguments[-1], function(name) lapply(as.data.frame(get(name)), function(x) if (is.factor(x)) as.character(x) else x),
    simplify = FALSE)
} else {
  invisible(loadNamespace("lme4"))
  studies <- read_json(arguments[2])
  # One fit here loads what every forked one would otherwise load again.
  invisible(lme4::nlmer(circumference ~ SSlogis(age, A, m, s) ~ A | Tree, Orange, start = c(A = 200, m = 725, s = 350)))
  lapply(studies, peers)
}
cat("\n", toJSON(found, digits = NA, auto_unbox = TRUE, null = "null", na = "null"), "\n", sep = "")
