# Fits every column y* of a file with lme4: Rscript refits.R DATA.csv RIGHT_HAND_SIDE
# Prints each maximised log-likelihood.
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
for (y in grep("^y[0-9]+$", names(data), value = TRUE)) {
  model <- suppressWarnings(suppressMessages(lmer(as.formula(paste(y, "~", arguments[2])), data, REML = FALSE)))
  cat(sprintf("%.12g\n", as.numeric(logLik(model))))
}
