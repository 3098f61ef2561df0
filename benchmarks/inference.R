# Times lme4 and lmerTest at their defaults, and prints the result as JSON.
#   Rscript inference.R summary|profile|bootstrap FORMULA DATA.csv REFITS
args <- commandArgs(TRUE)
suppressMessages(library(if (args[1] == "summary") "lmerTest" else "lme4", character.only = TRUE))
formula <- as.formula(args[2])
data <- read.csv(args[3])
quietly <- function(value) suppressWarnings(suppressMessages(value))
seconds <- function(value) system.time(quietly(value))[["elapsed"]]

invisible(summary(lmer(Reaction ~ Days + (Days | Subject), sleepstudy)))
if (args[1] == "summary") {
  time <- seconds(table <- coef(summary(lmer(formula, data))))
  result <- list(seconds = time, df = I(unname(table[, "df"])))
} else if (args[1] == "profile") {
  fit <- lmer(formula, data)
  time <- seconds(limits <- confint(fit, quiet = TRUE))
  names <- rownames(quietly(confint(fit, method = "Wald", oldNames = FALSE)))
  result <- list(seconds = time, limits = unname(limits), names = names)
} else {
  fit <- lmer(formula, data)
  kept <- function(refit) c(fixef(refit), getME(refit, "theta"), sigma(refit))
  result <- list(seconds = seconds(bootMer(fit, kept, as.integer(args[4]), seed = 1)))
}
cat(jsonlite::toJSON(result, auto_unbox = TRUE, digits = NA), "\n")
