# Rscript tests/reference/families.R: generalised models of the invented events.csv, written to families.json.
suppressMessages({
  library(glmmTMB)
  library(emmeans)
})

data <- read.csv("tests/reference/events.csv", stringsAsFactors = TRUE)
families <- list(binomial = binomial, poisson = poisson, negative_binomial = nbinom2)

answer <- function(formula, family) {
  fit <- glmmTMB(as.formula(formula), data, family = families[[family]])
  pairs <- summary(pairs(emmeans(fit, "f", df = Inf, data = data), type = "response"), infer = TRUE)
  list(
    formula = formula, family = family, loglik = as.numeric(logLik(fit)), aic = AIC(fit),
    coef = unname(coef(summary(fit))$cond[, 1:2]), fitted = unname(head(fitted(fit), 8)), sigma = sigma(fit),
    ratios = pairs[[2]], pvalues = pairs$p.value
  )
}

cases <- list(
  answer("cbind(s, n - s) ~ f + x + (x | a) + (1 | b)", "binomial"),
  answer("e ~ f + x + (1 | a)", "binomial"),
  answer("k ~ f + x + offset(log(w)) + (1 | a/c) + (1 | b)", "poisson"),
  answer("k ~ f + x + offset(log(w))", "poisson"),
  answer("m ~ f + x + offset(log(w)) + (x || a) + (1 | b)", "negative_binomial")
)
versions <- sapply(c("glmmTMB", "emmeans"), function(name) as.character(packageVersion(name)))
jsonlite::write_json(list(versions = as.list(versions), cases = cases), "tests/reference/families.json",
                     auto_unbox = TRUE, digits = 9)
