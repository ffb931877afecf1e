# Rscript nonlinear.R DATA CALL REPEATS: prints the seconds of a call of nlme, and its likelihood or its value.
library(nlme)
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1], stringsAsFactors = TRUE)
call <- str2lang(arguments[2])
seconds <- Inf
for (each in seq_len(as.integer(arguments[3]))) {
  started <- Sys.time()
  fit <- suppressWarnings(eval(call))
  seconds <- min(seconds, as.numeric(Sys.time() - started, units = "secs"))
}
cat(seconds, format(as.numeric(if (is.numeric(fit)) fit else logLik(fit)), digits = 12))
