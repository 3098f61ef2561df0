# Saves real lme4 fits into a folder, with what R says of each. Usage: Rscript saved_models.R FOLDER
suppressMessages({
  library(lme4)
  library(splines)
  library(jsonlite)
})
setwd(commandArgs(TRUE)[1])
set.seed(4)
n <- 240
d <- data.frame(
  g = factor(sample(20, n, TRUE)), h = sample(letters[1:6], n, TRUE), x = runif(n, 1, 9), z = rnorm(n),
  f = factor(sample(c("lo", "mid", "hi"), n, TRUE), c("lo", "mid", "hi")), o = ordered(sample(3, n, TRUE)),
  w = runif(n, 0.5, 2), id = sample(12, n, TRUE), flag = runif(n) > 0.5
)
d$y <- 20 + d$x + rnorm(20)[d$g] + rnorm(20)[d$g] * d$z + rnorm(6)[factor(d$h)] + rnorm(n)
d$twice <- 2 * d$x
d$`odd name` <- d$z^2
new <- d[c(3, 50, 77, 200), ]
new$x <- new$x * 0.9 + 0.3
new$twice <- 2 * new$x
gaps <- d
gaps$x[c(2, 9)] <- NA
summed <- d
contrasts(summed$f) <- contr.sum(3)
own <- function(v) sqrt(v) + 1
contr.own <- function(n, ...) contr.helmert(n) / 2
wild <- lmerControl(optimizer = "Nelder_Mead", optCtrl = list(maxfun = 12))

quietly <- function(fit) suppressMessages(suppressWarnings(fit))
fits <- quietly(list(
  sleep = lmer(Reaction ~ Days + (Days | Subject), sleepstudy),
  tested = lmerTest::lmer(y ~ x * f + o + flag + (z || g) + (1 | h), d, REML = FALSE),
  weighted = lmer(y ~ x + offset(z) + (1 | h / id), gaps, weights = w, subset = z > -2),
  offset = lmer(y ~ x + (1 | g), d, offset = z),
  functions = lmer(log(y) ~ poly(x, 3) + scale(z) + I(w^2) + `odd name` + (scale(z) | g), d),
  splines = lmer(y ~ ns(x, 3) + bs(z, 4) + scale(w, scale = FALSE) + poly(id, 2, raw = TRUE) + (1 | g:h), d),
  contrasts = lmer(y ~ f + factor(id) + (1 | g), d, contrasts = list(f = "contr.helmert")),
  summed = lmer(y ~ f + (f | g), summed),
  collinear = lmer(y ~ x + twice + z + (1 | id) + (1 | g), d),
  own_function = lmer(y ~ own(x) + (1 | g), d),
  own_contrasts = lmer(y ~ f + (1 | g), d, contrasts = list(f = "contr.own")),
  centred = lmer(y ~ I(x - mean(x)) + (1 | g), d),
  indexed = lmer(y ~ scale(x)[, 1] + d$z + (1 | g), d),
  singular = lmer(Yield ~ 1 + (1 | Batch), Dyestuff2),
  stalled = lmer(y ~ x + (z | g) + (1 | h), d, control = wild),
  false_boundary = lmer(y ~ x + (1 | g), d, start = 0, control = lmerControl(optimizer = NULL))
))
facts <- lapply(fits, function(fit) {
  list(
    criterion = -2 * as.numeric(logLik(fit)), theta = I(unname(getME(fit, "theta"))), fixef = as.list(fixef(fit)),
    sigma = sigma(fit), fitted = unname(fitted(fit)), nobs = nobs(fit),
    predicted = tryCatch(unname(quietly(predict(fit, new))), error = function(e) NULL)
  )
})
for (name in names(fits)) saveRDS(fits[[name]], paste0(name, ".rds"), compress = name == "sleep")
sleep <- fits$sleep
singular <- fits$singular
saveRDS(sleep, "format-bzip2.rds", version = 2, compress = "bzip2")
saveRDS(sleep, "format-xz.rds", compress = "xz")
saveRDS(sleep, "format-plain.rds", compress = FALSE)
save(sleep, singular, d, file = "two.RData")
save(sleep, d, file = "one.RData", version = 2)
saveRDS(lm(y ~ x, d), "lm.rds")
saveRDS(quietly(lmer(y ~ x + (1 | g), d, weights = rep(0:1, c(5, n - 5)))), "zero_weights.rds")
changed <- sleep
changed@theta[1] <- 2
saveRDS(changed, "changed.rds")
write.csv(d, "data.csv", row.names = FALSE)
write.csv(new, "new.csv", row.names = FALSE)
write_json(facts, "facts.json", auto_unbox = TRUE, digits = NA, null = "null")
