# Writes the data sets of this folder from the R packages that ship them:
#
#     apt-get install r-cran-lme4 r-cran-mlmrev r-cran-nlme r-cran-jsonlite
#     Rscript datasets/export.R
#
# Each set becomes NAME.csv (gzipped when large) and NAME.json, which holds what CSV cannot: the
# type of each column and the levels of each factor. catalogue.json and README.md give the credits.

davies <- "Davies and Goldsmith (1972), Statistical Methods in Research and Production, 4th edition, section"
pinheiro <- "Pinheiro and Bates (2000), Mixed-Effects Models in S and S-PLUS, appendix"
entry <- function(package, description, formula, source, family = "gaussian") {
  list(package = package, description = description, formula = formula, family = family, source = source)
}
sets <- list(
  sleepstudy = entry("lme4", "Reaction times of 18 people over ten days of restricted sleep",
    "Reaction ~ Days + (Days | Subject)",
    "Belenky and others (2003), Journal of Sleep Research 12, 1-12"),
  Dyestuff = entry("lme4", "Yield of a dye from six batches of an intermediate product",
    "Yield ~ 1 + (1 | Batch)", paste(davies, "6.4")),
  Dyestuff2 = entry("lme4", "Simulated yields whose batch variance is estimated as zero",
    "Yield ~ 1 + (1 | Batch)",
    "Box and Tiao (1973), Bayesian Inference in Statistical Analysis, section 5.1.2"),
  Penicillin = entry("lme4", "Zones of inhibition for six samples of penicillin crossed with 24 plates",
    "diameter ~ 1 + (1 | plate) + (1 | sample)", paste(davies, "6.6")),
  Pastes = entry("lme4", "Strength of a chemical paste, in casks nested within batches",
    "strength ~ 1 + (1 | batch/cask)", paste(davies, "6.5")),
  cake = entry("lme4", "Breaking angle of chocolate cakes by recipe and temperature, a split plot",
    "angle ~ recipe * temperature + (1 | recipe:replicate)",
    "Cook (1938), master's thesis, Iowa State College; Cochran and Cox (1957), Experimental Designs"),
  cbpp = entry("lme4", "New cases of bovine pleuropneumonia in 15 Ethiopian herds over four periods",
    "cbind(incidence, size - incidence) ~ period + (1 | herd)",
    "Lesnoff and others (2004), Preventive Veterinary Medicine 64, 27-40", "binomial"),
  InstEval = entry("lme4", "Students' ratings of lecturers at ETH Zurich, partly crossed",
    "y ~ service + (1 | s) + (1 | d) + (1 | dept)", "ETH Zurich, through the lme4 authors"),
  VerbAgg = entry("lme4", "Answers of 316 people to 24 items on verbal aggression",
    "r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)",
    "De Boeck and Wilson (2004), Explanatory Item Response Models", "binomial"),
  grouseticks = entry("lme4", "Ticks counted on red grouse chicks, by brood and location",
    "TICKS ~ YEAR + scale(HEIGHT) + (1 | BROOD) + (1 | INDEX) + (1 | LOCATION)",
    "Elston, Moss, Boulinier, Arrowsmith and Lambin (2001), Parasitology 122, 563-569", "poisson"),
  Early = entry("mlmRev", "Cognitive scores of 103 infants in a trial of early intervention; a singular fit",
    "cog ~ I(age - 0.5) * trt + (I(age - 0.5) | id)",
    "Singer and Willett (2003), Applied Longitudinal Data Analysis, chapter 3"),
  Contraception = entry("mlmRev", "Use of contraception by women in 60 districts of Bangladesh",
    "use ~ age + I(age^2) + urban + livch + (1 | district)",
    "Steele, Diamond and Amin (1996), Journal of the Royal Statistical Society A 159, 289-299", "binomial"),
  Orthodont = entry("nlme", "Growth of a distance in the skull of 27 children from age 8 to 14",
    "distance ~ age * Sex + (age | Subject)",
    paste("Potthoff and Roy (1964), Biometrika 51, 313-326;", pinheiro, "A.17")),
  Machines = entry("nlme", "Productivity of six workers on three machines",
    "score ~ Machine + (1 | Worker/Machine)",
    paste("Milliken and Johnson (1992), Analysis of Messy Data, volume 1;", pinheiro, "A.14")),
  Oats = entry("nlme", "Yield of three varieties of oats at four levels of nitrogen, a split plot",
    "yield ~ nitro + Variety + (1 | Block/Variety)", paste(pinheiro, "A.15")),
  Theoph = entry("datasets", "Concentrations of theophylline in 12 people over a day after one oral dose",
    "conc ~ SSfol(Dose, Time, lKe, lKa, lCl) ~ (lKa + lCl || Subject)",
    paste("Boeckmann, Sheiner and Beal (1994), NONMEM Users Guide, part V;", pinheiro, "A.29"))
)

folder <- dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE)))

# The shortest decimal that reads back as the same double.
exact <- function(x) {
  text <- sprintf("%.15g", x)
  for (format in c("%.16g", "%.17g")) {
    back <- jsonlite::fromJSON(paste0("[", paste(text, collapse = ","), "]"))
    text <- ifelse(back == x, text, sprintf(format, x))
  }
  text
}

describe <- function(x) {
  if (is.factor(x)) list(type = if (is.ordered(x)) "ordered" else "factor", levels = I(levels(x)))
  else list(type = typeof(x))
}

export <- function(name, set) {
  columns <- as.list(get(data(list = name, package = set$package)))
  text <- lapply(columns, function(x) if (is.double(x)) exact(x) else as.character(x))
  stopifnot(!anyNA(unlist(text)), !grepl('[,"\n]', unlist(text)))
  rows <- length(text[[1]])
  file <- paste0(name, if (rows > 5000) ".csv.gz" else ".csv")
  output <- (if (rows > 5000) gzfile else base::file)(file.path(folder, file), "wb")
  writeLines(c(paste(names(text), collapse = ","), do.call(paste, c(unname(text), sep = ","))), output)
  close(output)
  jsonlite::write_json(lapply(columns, describe), file.path(folder, paste0(name, ".json")), auto_unbox = TRUE)
  about <- packageDescription(set$package)
  stopifnot(about$License == "GPL (>= 2)" || startsWith(about$License, "Part of R"))
  set$package <- paste(set$package, about$Version)
  c(list(file = file, rows = rows, columns = length(text)), set, licence = "GPL-2.0-or-later")
}

catalogue <- Map(export, names(sets), sets)
jsonlite::write_json(catalogue, file.path(folder, "catalogue.json"), auto_unbox = TRUE, pretty = TRUE)

line <- function(name, set) with(set, paste("|", name, "|", rows, "|", description, "|", source, "|", package, "|"))
writeLines(c(
  "# Data sets",
  "",
  "Classic data for mixed models, read by `rmixed.datasets.load(name)`. `Rscript datasets/export.R` writes",
  "the data and this page from the R packages named below, changing the file format and no value.",
  "",
  "Those packages, and so these data, are under the GNU General Public License, version 2 or later",
  "([LICENSE](LICENSE)). rmixed's code is under the BSD 3-clause licence and works without the data.",
  "",
  "| Name | Rows | What it is | Source | R package |",
  "|---|--:|---|---|---|",
  unlist(Map(line, names(catalogue), catalogue))
), file.path(folder, "README.md"))
