# Rscript families.R DATA FORMULA NULL REPEATS: prints the seconds of a binomial fit and its likelihood, or with a null
# formula the seconds of one bootstrap replicate, which refits both models, and the observed ratio.
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1], stringsAsFactors = TRUE)
fit <- function(formula) suppressWarnings(glmer(as.formula(formula), data, family = binomial))
repeats <- as.integer(arguments[4])

if (arguments[3] == "") {
  seconds <- min(replicate(repeats, system.time(full <<- fit(arguments[2]))[["elapsed"]]))
  cat(seconds, format(as.numeric(logLik(full)), digits = 12))
} else {
  full <- fit(arguments[2])
  null <- fit(arguments[3])
  refit_both <- function(y) suppressMessages(suppressWarnings(logLik(refit(full, y)) - logLik(refit(null, y))))
  seconds <- system.time(lapply(simulate(null, repeats, seed = 1), refit_both))[["elapsed"]]
  cat(seconds / repeats, format(2 * as.numeric(logLik(full) - logLik(null)), digits = 12))
}
