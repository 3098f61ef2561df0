# Writes categories.json, beside this file: emmeans' probabilities of ordered categories, on the data of means.json.
suppressMessages({library(ordinal); library(emmeans); library(jsonlite)})
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
d <- as.data.frame(fromJSON(file.path(here, "means.json"))$data)
d$grade <- cut(d$y, c(0, 10, 11, 12.5, 20), c("D", "C", "B", "A"), ordered_result = TRUE)
d$g <- factor(d$g)
fits <- list(
  logit = clmm(grade ~ a * two + b + x + (1 | g), data = d),
  cloglog = clm(grade ~ a * two + b + x, data = d, link = "cloglog")
)
found <- lapply(fits, function(fit) {
  means <- emmeans(fit, ~ a | grade, mode = "prob", weights = "proportional")
  tables <- list(means = summary(means), pairs = summary(pairs(means)))
  list(means = list(estimate = tables$means$prob, std_error = tables$means$SE),
       pairs = list(estimate = tables$pairs$estimate, std_error = tables$pairs$SE, p_value = tables$pairs$p.value))
})
write_json(found, file.path(here, "categories.json"), digits = 7)
