# Rscript tests/reference/lms.R: a Box-Cox normal chart of the chicks' weights by VGAM, written to lms.json.
# VGAM's curves are smoothing splines of fixed degrees of freedom, fitted as if the rows were independent.
suppressMessages(library(VGAM))
chicks <- read.csv("tests/reference/chickweight.csv")
fit <- vgam(weight ~ s(Time, df = c(2, 4, 4)), lms.bcn(zero = NULL, lmu = "loglink", percentiles = c(10, 50, 90)),
            data = chicks, maxit = 200)
first <- match(sort(unique(chicks$Time)), chicks$Time)
jsonlite::write_json(
  list(VGAM = as.character(packageVersion("VGAM")), times = chicks$Time[first], centiles = unname(fitted(fit)[first, ])),
  "tests/reference/lms.json", auto_unbox = TRUE, digits = 4
)
