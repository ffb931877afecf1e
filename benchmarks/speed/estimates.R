# Rscript estimates.R DATA FORMULA: prints the seconds of emmeans's contrasts by visit of a gls fit, and the last one's t.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages({library(nlme); library(emmeans)})
rows <- transform(na.omit(read.csv(arguments[1], stringsAsFactors = TRUE)), USUBJID = factor(USUBJID))
model <- do.call(gls, list(as.formula(arguments[2]), quote(rows), quote(corSymm(form = ~ VISITN | USUBJID)),
                           quote(varIdent(form = ~ 1 | AVISIT))))
seconds <- system.time(found <- summary(pairs(emmeans(model, "ARMCD", by = "AVISIT", data = rows))))[["elapsed"]]
cat(seconds, format(tail(found$t.ratio, 1), digits = 10))
