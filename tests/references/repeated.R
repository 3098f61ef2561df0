# Rscript tests/references/repeated.R writes repeated.json: a simulated trial, fitted by mmrm and nlme.
suppressMessages({library(mmrm); library(nlme); library(emmeans); library(jsonlite)})
set.seed(3)
n <- 48
d <- data.frame(id = rep(sprintf("s%02d", 1:n), each = 4), week = c(0, 1, 2, 4), arm = rep(c("a", "b"), each = 4),
                site = rep(sprintf("c%d", 1:8), each = 24), rater = sample(letters[1:5], 4 * n, TRUE))
d$visit <- paste0("v", d$week)
d$day <- round(7 * d$week + runif(4 * n, -2, 2), 1)
d$x <- round(rnorm(4 * n), 2)
d$w <- sample(1:3, 4 * n, TRUE)
noise <- t(chol(0.6^abs(outer(1:4, 1:4, "-")) * outer(c(1, 1.2, 1.5, 2), c(1, 1.2, 1.5, 2)))) %*% matrix(rnorm(4 * n), 4)
d$y <- round(d$x + 0.4 * d$week * (d$arm == "b") + rep(rnorm(8), each = 24) + rnorm(5)[factor(d$rater)] / 2 + c(noise), 3)
d$y[d$week > 0 & runif(4 * n) < 0.07 * d$week] <- NA
d <- d[sample(nrow(d)), ]
r <- transform(d, id = factor(id), visit = factor(visit), arm = factor(arm))
fit <- function(term, ...) mmrm(as.formula(paste("y ~ x + arm * visit +", term)), r, ...)
terms <- c(paste0(c("us", "cs", "csh", "ar1", "ar1h", "toep", "toeph", "ad", "adh"), "(visit | id)"),
           "sp_exp(day | id)", "sp_gau(day | id)", "csh(visit | arm / id)")
structures <- lapply(setNames(terms, terms), function(term) {
  m <- fit(term)
  list(criterion = deviance(m), table = unname(coef(summary(m))[, 1:3]))
})
us <- fit("us(visit | id)")
kr <- fit("us(visit | id)", method = "Kenward-Roger", vcov = "Kenward-Roger-Linear")
cr2 <- fit("us(visit | id)", vcov = "Empirical-Bias-Reduced")
by_visit <- summary(pairs(emmeans(kr, ~ arm | visit)))
site <- lme(y ~ x + arm * visit, r[order(r$id, r$day), ], ~ 1 | site, na.action = na.omit, correlation = corCAR1(form = ~ day | site / id))
out <- list(
  data = d, structures = structures, covariance = unname(VarCorr(us)),
  kenward_roger = unname(coef(summary(kr))[, 2:3]), cr2 = unname(coef(summary(cr2))[, 2:3]),
  joint = unlist(df_md(kr, diag(9)[7:9, ])[c("f_stat", "denom_df")]),
  by_visit = unname(as.matrix(by_visit[, c("estimate", "SE", "df")])),
  conditional = unname(predict(us, r, conditional = TRUE)),
  site = list(criterion = -2 * c(logLik(site)), normalized = sort(unname(resid(site, type = "normalized")))),
  normalized = sort(unname(residuals(us, type = "normalized")))
)
write_json(out, "tests/references/repeated.json", digits = 10, auto_unbox = TRUE, dataframe = "columns", na = "null")
