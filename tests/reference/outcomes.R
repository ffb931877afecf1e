# Rscript tests/reference/outcomes.R: models of the invented outcomes.csv, written to outcomes.json.
suppressMessages({
  library(glmmTMB)
  library(ordinal)
  library(emmeans)
})

data <- read.csv("tests/reference/outcomes.csv", stringsAsFactors = TRUE)
data <- transform(data, grade = ordered(grade), id = factor(id), site = factor(site), rater = factor(rater))

by_glmmtmb <- function(name, response, family, random, zi = ~0, disp = ~1, weights = NULL) {
  terms <- paste("t + arm +", random)
  fit <- glmmTMB(as.formula(paste(response, "~", terms)), data, family, zi, disp, weights = weights)
  tables <- coef(summary(fit))
  list(
    name = name, terms = terms, loglik = as.numeric(logLik(fit)), aic = AIC(fit), coef = unname(tables$cond[, 1:2]),
    zero = if (length(tables$zi)) unname(tables$zi[, 1:2, drop = FALSE]) else list(),
    dispersion = I(unname(fixef(fit)$disp)), fitted = unname(head(predict(fit, type = "response"), 8))
  )
}

by_clmm <- function(name, random, ...) {
  terms <- paste("t + arm +", random)
  control <- quote(clmm.control(gradTol = 1e-9, maxIter = 500))  # by default the modes cost the probit 0.001
  fit <- eval(as.call(list(quote(clmm), as.formula(paste("grade ~", terms)), data = quote(data), control = control, ...)))
  table <- coef(summary(fit))
  chances <- summary(emmeans(fit, ~ grade | arm, mode = "prob"))
  list(
    name = name, terms = terms, loglik = as.numeric(logLik(fit)), aic = AIC(fit), coef = unname(tail(table[, 1:2], 2)),
    thresholds = c(fit$Theta), chances = cbind(chances$prob, chances$SE)
  )
}

cases <- list(
  by_glmmtmb("gamma", "amount", Gamma("log"), "(1 | site/id) + (1 | rater)"),
  by_glmmtmb("inverse gamma", "amount", Gamma("inverse"), "(1 | id)", disp = ~arm),
  by_glmmtmb("beta", "share", beta_family(), "(1 | id) + (1 | rater)"),
  by_glmmtmb("beta-binomial", "cbind(ill, n - ill)", betabinomial(), "(1 | id)"),
  by_glmmtmb("linear counts", "count", nbinom1(), "(1 | site/id)"),
  by_glmmtmb("inflated", "sparse", poisson(), "(1 | id) + (1 | rater)", zi = ~arm),
  by_glmmtmb("hurdle", "sparse", truncated_nbinom2(), "(1 | id)", zi = ~ t + (1 | id)),
  by_glmmtmb("weighted", "count", poisson("sqrt"), "(1 | id)", weights = data$w)
)
grades <- list(
  by_clmm("grades", "(1 | id) + (1 | rater)"),
  by_clmm("tied grades", "(1 | id)", link = "probit", threshold = "symmetric")
)
versions <- sapply(c("glmmTMB", "ordinal", "emmeans"), function(name) as.character(packageVersion(name)))
jsonlite::write_json(list(versions = as.list(versions), cases = cases, grades = grades), "tests/reference/outcomes.json",
                     auto_unbox = TRUE, digits = 9)
