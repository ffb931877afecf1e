# Writes formulas.json, R's model matrices, and frames.RData, R's kinds of column. The data are invented.
library(splines)
d <- data.frame(x = c(1, 2, 2.5, 4, 7, 8, 9.5, 12, 13, 20), arm = rep(c("b", "a", "c"), length.out = 10), dose = c(0, 5))
d$Base.line <- 10:1
new <- data.frame(x = c(3, 11), arm = "c", dose = 5, Base.line = 2)
formulas <- c(
  "ns(x, df = 3)", "ns(x, knots = c(4, 9), Boundary.knots = c(2, 12))", "0 + splines::ns(x, 4, intercept = TRUE)",
  "bs(x, knots = 8, degree = 2, Boundary.knots = c(0, 25))", "poly(x, 2) + scale(Base.line, scale = FALSE)",
  "I(2 * x^2 - 1) + I(-x^0.5) + log(x, 2)", "relevel(factor(arm), ref = 'c') * sqrt(x)", "relevel(factor(arm), 2)",
  "factor(dose, levels = c(5, 0), labels = c('high', 'none')) + log1p(Base.line)", "as.numeric(factor(arm))",
  "as.numeric(as.character(factor(dose))) + as.integer(x)", "I(x > 2 & x < 9 | dose == 5) + I(!arm %in% c('a', 'b'))",
  "ifelse(x > 5, x - 5, 0) + pmin(x, 8, Base.line) + I(x %% 3) + sin(pi * x / 7)", "cut(x, c(0, 4, 10, Inf))",
  "factor(Base.line %/% 4, levels = 0:2)", "(x + arm + dose)^2 - x:dose", "arm / x"
)
answers <- lapply(formulas, function(text) {
  frame <- model.frame(as.formula(paste("~", text)), d)
  at_new <- model.frame(terms(frame), rbind(d, new))
  list(formula = text, matrix = unname(model.matrix(terms(frame), at_new)[, ]))
})
jsonlite::write_json(list(r = R.version.string, data = rbind(d, new), answers = answers), "formulas.json", digits = 12, auto_unbox = TRUE)

visits <- data.frame(
  id = 1:3, arm = factor(c("placebo", NA, "drug"), c("placebo", "drug")), stage = ordered(c("pre", "mid", "post"), c("pre", "mid", "post")),
  day = as.Date(c("2020-02-28", NA, "2020-03-01")), at = as.POSIXct("2020-03-01 12:30", tz = "UTC") + 0:2,
  elapsed = as.difftime(c(12, 36, NA), units = "hours"), count = c(4L, NA, 6L), done = c(TRUE, NA, FALSE),
  site = c("Z\u00fcrich", NA, iconv("Malm\u00f6", "UTF-8", "latin1")), row.names = c("p", "q", "r")
)
visits$pain <- haven::labelled(c(3, 999, 5), c("Not done" = 999))
visits$scores <- matrix(1:6, 3)
grouped <- nlme::groupedData(x ~ dose | arm, d)
model <- lm(x ~ dose, d)
save(visits, grouped, model, file = "frames.RData", compress = "xz")
saveRDS(structure(list(x = 1:2e9), class = "data.frame", row.names = c(NA, -2000000000L)), "sequence.rds")
