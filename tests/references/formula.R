# Writes formula.json: what lme4's lFormula makes of many formulas, on one small table with gaps and unused levels.
# Run from the project's root, in a UTF-8 locale. A matrix is stored as its names and its product with sin(1:n).
suppressPackageStartupMessages({ library(lme4); library(splines); library(jsonlite) })
invisible(Sys.setlocale("LC_COLLATE", "C.UTF-8"))
icuSetCollate(locale = "en_US")
set.seed(1)
n <- 120
pick <- function(values) sample(values, n, replace = TRUE)
d <- data.frame(
  y = round(rnorm(n, 10), 2), x = round(rnorm(n), 2), z = round(runif(n, 1, 5), 2), k = pick(0:4),
  m = replace(round(rnorm(n), 2), c(3, 40, 77), NA), w = pick(1:3), b = pick(c(TRUE, FALSE)),
  f = factor(pick(c("lo", "mid", "hi")), c("mid", "none", "lo", "hi")), a = pick(c("u", "v")),
  t = replace(pick(c("b", "A", "a", "B", "_c")), c(5, 40), NA), o = ordered(pick(c("S", "M", "L", "XL")), c("S", "M", "L", "XL")),
  g = pick(c(1, 2, 10, 11, 20, 100)), h = pick(c("p", "q", "r", "s")), j = pick(c("e1", "e10", "e2", "E3")),
  dose = pick(c(0.1, 0.25, 1, 1e-5, 2.5e5)), day = as.Date("2020-02-25") + pick(0:9 * 2),
  `my var` = round(rnorm(n), 2), `my group` = pick(c("a b", "c:d", "e")), x.1 = round(rnorm(n), 2),
  lambda = round(rnorm(n), 2), class = pick(c("i", "ii", "iii")), größe = round(rnorm(n), 2), check.names = FALSE
)

fixed <- c(
  "1", "x", "0 + x", "x - 1", "-1 + f", "0 + f + a", "0 + x + f", "0 + x:f", "0 + x:f + a", "0 + f:a", "0 + a:x + f:z",
  "0 + o", "0 + b", "0 + b + f", "1 + 0 + 1 + x", "x - 0", "f", "a", "t", "o", "b", "j", "m", "m + t", "x + m - m",
  "f * a", "a * f", "f:a", "a + f:a", "f:a + a", "f / a", "f / x", "a / f / b", "(a + b) / f", "a / (f + x)", "x * f * a",
  "x:f", "f:x", "x:f + f", "x + x:f", "f:a:b", "a + f:a:b", "a:b + f:a:b", "a:b + a:f", "x:z", "x:x", "o * a", "x * o", "a:o",
  "(x + f + a)^2", "(x + z + f + a)^3 - x:z", "(a + b) * (x + z)", "(a + b):(x + z)", "x * f - f", "x * f - x",
  "a + f %in% a", "(x + z) %in% a", "x %in% (a + b)", "f * a - f:a", "x + (z + (f))", "x - (z - k)", "b * x",
  "I(x^2)", "I(k^2)", "I(x * z)", "I(x/z)", "I(-x^2)", "I(2^-k)", "I(k %% 2)", "I(k %/% 2)", "I(x - 1e-3)", "I(x*100000)",
  "I(m > 0)", "I(x > 0 & z < 3)", "I(m > 0 & b)", "I(!b)", "I(f == 'lo')", "I(t != \"a\")", "I(o >= 'L')", "I(t < 'b')",
  "I(k %in% c(1, 3))", "I(t %in% c('a', 'B'))", "I(k %in% 1:2)", "I(b * x)", "I((x > 0) * x)", "I(b + 1)", "(x > 0)", "(k == 2):x",
  "log(z)", "log(z, 2)", "log(z, base = 10)", "log1p(k)", "log2(z) + log10(z + 1)", "sqrt(z) + exp(x) + abs(x)",
  "sin(2 * pi * x) + cos(2*pi*x/12)", "round(x, 1) + floor(z) + ceiling(x) + sign(x)", "pmin(x, 0) + pmax(m, z - 3)",
  "plogis(x) + qlogis(z/6) + pnorm(x) + tanh(x)", "is.na(m)", "ifelse(is.na(m), 0, m)", "ifelse(x > 0, 'up', 'down')",
  "ifelse(m > 0, x, z)", "ifelse(b, 1, -1)", "ifelse(k > 2, 'hi', ifelse(k > 0, 'mid', 'lo'))",
  "factor(k)", "as.factor(g)", "factor(dose)", "factor(b)", "ordered(k)", "factor(o)", "factor(o, ordered = FALSE)", "as.ordered(t)",
  "factor(k, levels = c(3, 1, 2))", "factor(k, labels = c('a', 'b', 'c', 'd', 'e'))", "factor(h, c('s', 'r', 'q', 'p'))",
  "relevel(f, 'hi')", "relevel(f, ref = 3)", "relevel(factor(g), ref = '10')", "droplevels(f)", "as.character(g)",
  "interaction(a, f)", "interaction(a, b, sep = '_')", "interaction(a, h, lex.order = TRUE)", "paste(a, h)", "paste0(a, k)",
  "as.numeric(f)", "as.numeric(o)", "as.integer(z)", "as.numeric(b)", "as.numeric(as.character(g))", "as.numeric(factor(h))",
  "cut(x, 3)", "cut(z, c(0, 2, 4, Inf))", "cut(z, breaks = 1:5, right = FALSE)", "cut(x, quantile(x), include.lowest = TRUE)",
  "scale(x)", "scale(m)", "scale(x) + m", "scale(z, scale = FALSE)", "scale(z, center = FALSE)", "scale(x, 1, 2)", "scale(x) * f",
  "scale(log(z))", "I(scale(x)^2)", "I(x - mean(x))", "I((z - median(z))/sd(z))", "I(m - mean(m, na.rm = TRUE))", "ave(x, h)",
  "poly(x, 1)", "poly(x, 3)", "poly(z, degree = 2) * a", "poly(x, 2, raw = TRUE)", "poly(x, z, degree = 2)", "poly(k, 2) + m",
  "poly(x, 2):poly(z, 2)", "ns(x)", "ns(x, 3)", "splines::ns(z, df = 4)", "ns(m, 2)", "ns(x, knots = c(-0.5, 0.5))",
  "ns(x, 3, Boundary.knots = c(-1, 1))", "0 + ns(x, 3, intercept = TRUE)", "bs(x)", "bs(z, df = 6)", "splines::bs(x, 4, degree = 2)",
  "bs(z, knots = 3, degree = 1)", "bs(x, 5, Boundary.knots = c(-1, 1))", "f:ns(z, 2)", "cbind(x, z)", "dummy(h)", "dummy(h, 'q')",
  "C(factor(j), sum)", "C(factor(h), contr.helmert)", "C(o, treatment)", "C(factor(h), contr.treatment, base = 2)", "C(o, poly, 1)",
  "scale(x)[, 1]", "c(scale(x))", "poly(x, 3)[,2]", "addNA(t)", "I(b %in% 1)", "I(k %in% TRUE)", "round(z * 2) + round(x/7, 3)",
  "I(x < -1)", "I(-2^k)", "I(!x > 0)", "I(z/k^2 > 1)", "I(x - (z - k))", "I(1/2 * x)", "I(x %% -2)", "I(k == 1L)", "I(day - min(day))",
  "I(as.numeric(day - as.Date('2020-01-01')))", "0 + f:x + f:z", "0 + a:f + b", "0 + x + x:f", "0 + o:x + b", "f:x + f:z", "f:x + a:x",
  "b:a + a", "x:z:f + x:z", "x:f + z:f:a", "(f + a)^2 - f", "f * a * b - f:a", "0 + f * a", "0 + f/x", "0 + a/b + f", "-1 + x * f",
  "(0 + x)", "x + (z - 1)", "poly(x, 2) + poly(x, 2):f", "ordered(k, levels = 4:0)", "cut(z, 3, labels = c('l', 'm', 'h'))",
  "x + offset(z)", "offset(log(z)) + offset(m)", "day", "factor(day)", "I(day > '2020-03-01')", "as.numeric(day)",
  "`my var` * `my group`", "log(`my var` + 9)", "x.1 + I(x.1^2)", "lambda * class", "scale(lambda)", "größe", "`x`"
)
random <- c(
  "(x | g)", "(0 + x | g)", "(x - 1 | g)", "(x || g)", "(x + z || g)", "(0 + x + z || g)", "(x * z || g)", "(a || g)", "(f | g)",
  "(0 + f | g)", "(o | h)", "(b | g)", "(a * x | g)", "(0 + a:b | g)", "(poly(x, 2) | g)", "(m | g)", "(1 | t)", "(1 | f)", "(1 | b)",
  "(1 | dose)", "(1 | day)", "(1 | j)", "(1 | h/a)", "(1 | a/h/b)", "(1 | g:a)", "(1 | a:h:b)", "(x | h/a)", "(x || h/a)", "(1 | t:f)",
  "(1 | h/a:b)",
  "(1 | h) + (1 | g)", "(1 | h) + (1 | j)", "(1 | h) + (1 | j) + (1 | g)", "(1 | g) + (1 | h) + (1 | j)", "(1 | a) + (x || g)",
  "(1 | g) + (0 + x | g) + (1 | h)", "(1 | h) + (1 | h:a)", "(1 | `my group`)", "(`my var` | class)", "((1 | g))",
  "(0 + dummy(a) | g)", "(scale(z) | g)", "(1 | g) - 1"
)
cases <- c(
  lapply(paste("y ~", fixed, "+ (1 | g)"), function(text) list(formula = text)),
  lapply(paste("y ~ x +", random), function(text) list(formula = text)),
  lapply(paste(c("log(y)", "y - x", "y/z", "I(y^2)", "scale(y)", "m", "`my var`", "-y", "100 * y"), "~ k + (1 | g)"),
         function(text) list(formula = text)),
  list(
    list(formula = "y ~ scale(x) + poly(z, 2) + f + (1 | h)", subset = "f != 'mid' & h != 'p'"),
    list(formula = "y ~ x + (1 | g)", subset = "m > 0"),
    list(formula = "y ~ x + offset(k) + (1 | g)", weights = "w", offset = "m"),
    list(formula = "y ~ x + (1 | g)", weights = "1/z"),
    list(formula = "y ~ f * a + (f | g)", contrasts = list(f = "contr.sum", a = "contr.helmert")),
    list(formula = "y ~ o + h + b + (1 | g)", contrasts = list(o = "contr.treatment", h = "contr.poly", b = "contr.sum")),
    list(formula = "y ~ h + factor(k) + (1 | g)", contrasts = list(h = "contr.SAS", `factor(k)` = "contr.sum")),
    list(formula = "y ~ h + (1 | g)", contrasts = list(h = c(3, -1, 0, -2))),
    list(formula = "y ~ f + (1 | g)", contrasts = list(f = cbind(c(1, -1, 0), c(1, 1, -2))))
  )
)

sketch <- function(matrix) I(as.vector(crossprod(matrix, sin(seq_len(NROW(matrix))))))
control <- lmerControl(check.rankX = "ignore", check.scaleX = "ignore")
describe <- function(case) {
  expressions <- lapply(case[intersect(names(case), c("subset", "weights", "offset"))], str2lang)
  arguments <- list(as.formula(case$formula), data = quote(d), control = control, contrasts = case$contrasts)
  made <- suppressWarnings(do.call(lFormula, c(arguments, expressions)))
  re <- made$reTrms
  terms <- lapply(seq_along(re$cnms), function(i) {
    groups <- re$flist[[attr(re$flist, "assign")[i]]]
    list(group = names(re$cnms)[i], columns = I(re$cnms[[i]]), levels = I(levels(groups)), Z = sketch(t(as.matrix(re$Ztlist[[i]]))))
  })
  optional <- function(values) if (!is.null(values)) sketch(values)
  list(arguments = case, n = nrow(made$fr), names = I(colnames(made$X)), assign = I(attr(made$X, "assign")), X = sketch(made$X),
       y = sketch(model.response(made$fr)), offset = optional(model.offset(made$fr)), weights = optional(model.weights(made$fr)),
       terms = if (!identical(names(re$cnms), "g") || !identical(re$cnms$g, "(Intercept)")) terms)
}

words <- c("a", "B", "b", "A", "ab", "a b", "a_b", "a-b", "a.b", "Ab", "aB", "a1", "a10", "a2", "1", "10", "2", "-1", "+1", "<5", ">5",
           "5+", "5-9", "(none)", "_x", " x", "é", "e", "E", "É", "è", "ez", "f", "ö", "o", "oz", "ß", "ss", "st", "ñ", "n", "nz",
           "Ø", "æ", "z", "α", "Β", "γ", "я", "Б", "%", "#1", "$5", "€5", "≥5", "±", "°C", "µg", "a/b", "a,b", "a–b", "it’s", "its", "")
lines <- vapply(cases, function(case) toJSON(describe(case), auto_unbox = TRUE, digits = I(12), null = "null"), "")
writeLines(c(
  paste0('{"data": ', toJSON(d, dataframe = "columns", na = "null", digits = NA), ","),
  paste0('"sorted": ', toJSON(sort(words)), ","),
  '"cases": [', paste(lines, collapse = ",\n"), "]}"
), "tests/references/formula.json")
