# Times a loop of lmerTest's fits and tests on sleepstudy, and prints the result as JSON.
#   Rscript power.R RESPONSES.csv
suppressMessages(library(lmerTest))
responses <- read.csv(commandArgs(TRUE)[1])
p_value <- function(response) {
  data <- transform(sleepstudy, Reaction = response)
  fit <- suppressWarnings(suppressMessages(lmer(Reaction ~ Days + (Days | Subject), data)))
  anova(fit)[["Pr(>F)"]]
}
invisible(p_value(sleepstudy$Reaction))
time <- system.time(p_values <- vapply(responses, p_value, 0))
result <- list(seconds = time[["elapsed"]], cpu_seconds = time[["user.self"]], power = mean(p_values < 0.05))
cat(jsonlite::toJSON(result, auto_unbox = TRUE, digits = NA), "\n")
