# Rscript diagnostics.R DATA TASK FORMULA: prints the seconds of a task after the fit, and one number of its answer.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(lme4))
rows <- read.csv(arguments[1])
formula <- as.formula(arguments[3])
model <- lmer(formula, rows, REML = arguments[2] != "profile")
without <- function(one) fixef(lmer(formula, rows[rows$subject != one, ]))[["time"]]
task <- switch(arguments[2],
  profile = function() confint(model, "theta_", quiet = TRUE)[1, 2],
  influence = function() max(abs(fixef(model)[["time"]] - vapply(unique(rows$subject), without, 0))),
  bootstrap = function() sd(bootMer(model, function(fit) fixef(fit)[2], 999, seed = 1)$t)
)
seconds <- system.time(answer <- suppressMessages(suppressWarnings(task())))[["elapsed"]]
cat(seconds, format(answer, digits = 10))
