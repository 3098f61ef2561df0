# Rscript tests/references/sandwich.R writes sandwich.json: cluster-robust errors by mmrm and by sandwich.
suppressMessages({library(mmrm); library(sandwich); library(jsonlite)})
set.seed(8)
d <- data.frame(id = rep(sprintf("s%02d", 1:18), each = 4), visit = paste0("v", 1:4), arm = rep(c("a", "b", "b"), each = 4))
d$x <- round(rnorm(72), 2)
d$y <- round(d$x + rep(rnorm(18), each = 4) + rnorm(72) * (1 + (d$arm == "a")), 3)
d$count <- rpois(72, exp(0.4 * d$x + rep(rnorm(18), each = 4) / 2))
d <- d[runif(72) > 0.2, ]
r <- transform(d, id = factor(id), visit = factor(visit), arm = factor(arm))
kinds <- c(cr0 = "Empirical", cr2 = "Empirical-Bias-Reduced", cr3 = "Empirical-Jackknife")
out <- lapply(kinds, function(kind) unname(coef(summary(mmrm(y ~ x + arm + visit + cs(visit | id), r, vcov = kind)))[, 2:3]))
counts <- glm(count ~ x + arm, poisson, r, control = list(epsilon = 1e-14))
out$glm <- unname(vcovCL(counts, cluster = r$id, type = "HC0", cadjust = FALSE))
write_json(c(list(data = d), out), "tests/references/sandwich.json", digits = 10, dataframe = "columns")
