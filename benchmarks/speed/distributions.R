# Rscript distributions.R DATA CALL REPEATS: prints the seconds of a call of glmmTMB or clmm, and its likelihood.
suppressMessages({
  library(glmmTMB)
  library(ordinal)
})
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1], stringsAsFactors = TRUE)
call <- str2lang(arguments[2])
seconds <- Inf
for (each in seq_len(as.integer(arguments[3]))) {
  seconds <- min(seconds, system.time(fit <- suppressWarnings(eval(call)))[["elapsed"]])
}
cat(seconds, format(as.numeric(logLik(fit)), digits = 12))
