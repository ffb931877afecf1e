# Fits one model in R: Rscript peers.R DATA.csv CALL, where the call reads the frame `d`.
# Prints the log-likelihood, then each coefficient's estimate, standard error and any Satterthwaite degrees of freedom.
suppressMessages(for (name in c("nlme", "lmerTest", "glmmTMB", "ordinal")) library(name, character.only = TRUE))
arguments <- commandArgs(trailingOnly = TRUE)
d <- read.csv(arguments[1], stringsAsFactors = TRUE)
model <- eval(parse(text = arguments[2]))
found <- coef(summary(model))
if (inherits(model, "glmmTMB")) found <- found$cond
if (inherits(model, "clmm")) found <- found[names(model$beta), , drop = FALSE]
degrees <- if (inherits(model, "lmerModLmerTest")) found[, "df"] else NaN
cat(sprintf("%.12g\n", c(as.numeric(logLik(model)), t(cbind(found[, 1:2, drop = FALSE], degrees)))))
