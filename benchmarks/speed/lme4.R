# Times lme4 for the speed benchmark: Rscript lme4.R DATA.csv TASK FORMULA NULL_FORMULA REPEATS
# Prints the seconds of one repeat, and the answer to compare.
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
repeats <- as.integer(arguments[5])
quietly <- function(x) suppressWarnings(suppressMessages(x))
fit <- function(formula, reml) quietly(lmer(as.formula(formula), data, REML = reml))
set.seed(1)

if (arguments[2] == "fit") {
  invisible(lmer(Reaction ~ Days + (1 | Subject), sleepstudy))  # loads the code
  seconds <- min(replicate(repeats, system.time(model <<- fit(arguments[3], TRUE))[["elapsed"]]))
  answer <- as.numeric(logLik(model))
} else if (arguments[2] == "kenward_roger") {
  models <- lapply(arguments[3:4], fit, reml = TRUE)
  seconds <- min(replicate(repeats, system.time(test <<- pbkrtest::KRmodcomp(models[[1]], models[[2]]))[["elapsed"]]))
  answer <- test$stats$ddf
} else {
  null <- fit(arguments[4], FALSE)
  models <- if (arguments[2] == "ratio") list(fit(arguments[3], FALSE), null) else list(null)
  responses <- simulate(null, repeats)
  for (model in models) quietly(refit(model, responses[[1]]))
  seconds <- system.time(for (y in responses) for (model in models) quietly(refit(model, y)))[["elapsed"]] / repeats
  answer <- if (length(models) == 2) 2 * as.numeric(logLik(models[[1]]) - logLik(null)) else as.numeric(logLik(null))
}
cat(sprintf("%.12g %.12g\n", seconds, answer))
