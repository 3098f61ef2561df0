# Writes minutes.rds, beside this file: a fit whose date-time spans so little that lme4 drops it as collinear.
suppressMessages(library(lme4))
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
d <- transform(sleepstudy, when = as.POSIXct("2024-03-01 10:00", tz = "UTC") + 5 * Days, late = Days > 6)
fit <- lmer(Reaction ~ late + when + (1 | Subject), d)
saveRDS(fit, file.path(here, "minutes.rds"), compress = "xz")
print(c(fixef(fit), criterion = REMLcrit(fit), predict(fit, d[10, ])), digits = 10)
