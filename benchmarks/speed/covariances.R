# Rscript covariances.R DATA PEER FORMULA REPEATS: prints the seconds of the quickest unstructured fit, and its likelihood.
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1], stringsAsFactors = TRUE)
data <- transform(na.omit(data), USUBJID = factor(USUBJID))
formula <- as.formula(arguments[3])
invisible(loadNamespace(arguments[2]))

fit <- switch(arguments[2],
  nlme = function() {
    nlme::gls(formula, data, nlme::corSymm(form = ~ VISITN | USUBJID), nlme::varIdent(form = ~ 1 | AVISIT))
  },
  mmrm = function() mmrm::mmrm(formula, data, covariance = mmrm::cov_struct("us", "AVISIT", "USUBJID"))
)
seconds <- Inf
for (i in seq_len(as.integer(arguments[4]))) seconds <- min(seconds, system.time(found <- fit())[["elapsed"]])
cat(seconds, format(as.numeric(logLik(found)), digits = 12))
