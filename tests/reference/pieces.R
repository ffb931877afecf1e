# Rscript tests/reference/pieces.R: the probit link by glmmTMB and the exponential correlation by nlme, to pieces.json.
suppressMessages({
  library(glmmTMB)
  library(nlme)
})

events <- read.csv("tests/reference/events.csv", stringsAsFactors = TRUE)
probit <- function(formula) {
  fit <- glmmTMB(as.formula(formula), events, family = binomial("probit"))
  list(formula = formula, loglik = as.numeric(logLik(fit)), coef = unname(coef(summary(fit))$cond[, 1:2]))
}

fields <- read.csv("tests/reference/fields.csv", stringsAsFactors = TRUE)
decay <- corExp(form = ~ east + north | field)
spatial <- function(fit) {
  range <- unname(coef(fit$modelStruct$corStruct, unconstrained = FALSE))
  list(loglik = as.numeric(logLik(fit)), range = range, coef = unname(summary(fit)$tTable[, 1:2]))
}

answers <- list(
  versions = as.list(sapply(c("glmmTMB", "nlme"), function(name) as.character(packageVersion(name)))),
  probit = lapply(c("cbind(s, n - s) ~ f + x + (x | a) + (1 | b)", "e ~ f + x + (1 | a)", "e ~ f + x"), probit),
  exponential = list(
    alone = spatial(gls(y ~ dose + arm, fields, decay)),
    intercept = spatial(lme(y ~ dose + arm, fields, ~ 1 | field, decay)),
    by_arm = spatial(gls(y ~ dose + arm, fields, decay, varIdent(form = ~ 1 | arm), method = "ML"))
  )
)
jsonlite::write_json(answers, "tests/reference/pieces.json", auto_unbox = TRUE, digits = 9)
