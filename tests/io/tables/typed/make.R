# Writes one small synthetic table as SAS and SPSS files, with the package haven. Run it in this folder.
library(haven)
d <- data.frame(
  id = c(1, 2, 3), y = c(1.5, NA, -2.25), arm = c("ctl", "trt", ""), day = as.Date("2024-01-31") + c(0, 1, NA),
  lasted = hms::hms(c(90, 30 * 3600, NA))
)
suppressWarnings(write_sas(d, "table.sas7bdat"))
write_xpt(d, "table5.xpt", version = 5)
write_xpt(d, "table8.xpt", version = 8)
write_sav(d, "table.sav")
