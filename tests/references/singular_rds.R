# Writes singular_rds.json: one object of many kinds, in each of R's serialisations, as base 64. Run it in this folder.
library(jsonlite)
shared <- new.env()
shared$self <- shared
shared$answer <- 42
latin <- iconv("caf\u00e9", "UTF-8", "latin1")
value <- list(
  sequence = 3:9, reals = as.numeric(2:4), deferred = as.character(1:3), wrapped = sort(c(2.5, 1.5)),
  numbers = c(1.5, NA, Inf), whole = c(1L, NA), truth = c(TRUE, NA), text = c("a b", NA, "\u00fc\u4e2d", latin),
  compiled = compiler::cmpfun(eval(quote(function(late) { for (i in late) print(sum(i, i)); function() 1 }), baseenv())),
  first = shared, second = shared,
  formula = eval(quote(log(late) ~ -x^2 + (a + b) * c + f(k = "s", 2L) + `a b` + (1 | g / h)), baseenv()),
  frame = data.frame(
    f = factor(c("z", NA, "a"), c("z", "a")), o = ordered(1:3), day = as.Date("2020-02-28") + 0:2, row.names = c("p", "q", "r")
  ),
  nothing = NULL
)
forms <- list(
  xdr3 = serialize(value, NULL), xdr2 = serialize(value, NULL, version = 2),
  native = serialize(value, NULL, xdr = FALSE), ascii = serialize(value, NULL, ascii = TRUE)
)
write_json(lapply(forms, function(bytes) gsub("\n", "", base64_enc(bytes))), "singular_rds.json", auto_unbox = TRUE, pretty = TRUE)
