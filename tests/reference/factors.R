# Rscript tests/reference/factors.R: models of several factors and their tables, written to factors.json.
suppressMessages({
  library(lmerTest)
  library(emmeans)
})

read <- function(name, drop) {
  data <- read.csv(file.path("tests/reference", paste0(name, ".csv")), stringsAsFactors = TRUE)
  data$w <- 1 + seq_len(nrow(data)) %% 3
  if (drop) data[seq_len(nrow(data)) %% drop != 0, ] else data
}

answer <- function(data, formula, drop = 0, method = "reml", weighted = FALSE, factor = NULL) {
  rows <- read(data, drop)
  if (!weighted) rows$w <- 1
  control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
  fit <- suppressMessages(lmer(as.formula(formula), rows, REML = method == "reml", weights = w, control = control))
  found <- list(
    data = data, formula = formula, drop = drop, method = method, weighted = weighted, loglik = as.numeric(logLik(fit)),
    aic = AIC(fit), coef = unname(coef(summary(fit))[, 1:3]), fitted = unname(head(fitted(fit), 8)),
    f = I(anova(fit)[, "F value"]), df_den = I(anova(fit)[, "DenDF"])
  )
  if (method == "reml" && !weighted) {
    found$kenward_roger <- unname(as.matrix(anova(fit, ddf = "Kenward-Roger")[, c("F value", "DenDF")]))
  }
  if (!is.null(factor)) {
    grid <- emmeans(fit, factor, lmer.df = "kenward-roger", data = rows)
    found$factor <- factor
    found$means <- unname(as.matrix(summary(grid)[, c("emmean", "SE", "df")]))
    found$pairs <- unname(as.matrix(summary(pairs(grid), infer = TRUE)[, c("estimate", "p.value", "lower.CL")]))
  }
  found
}

cases <- list(
  answer("machines", "score ~ Machine + (1 | Worker/Machine)", drop = 5, factor = "Machine"),
  answer("machines", "score ~ Machine + (1 | Worker/Machine)", drop = 5, weighted = TRUE),
  answer("machines", "score ~ Machine + (1 | Worker)", weighted = TRUE, method = "ml"),
  answer("pixel", "pixel ~ day + I(day^2) + (day | Dog) + (1 | Dog:Side)"),
  answer("pixel", "pixel ~ day + Side + (1 | Dog) + (1 | day)", method = "ml"),
  answer("oxboys", "height ~ age + I(age^2) + (age + I(age^2) || Subject)", drop = 7),
  answer("chickweight", "weight ~ Time * factor(Diet) + (Time || Chick) + (1 | Time)", factor = "Diet")
)
versions <- sapply(c("lme4", "lmerTest", "pbkrtest", "emmeans"), function(name) as.character(packageVersion(name)))
jsonlite::write_json(list(versions = as.list(versions), cases = cases), "tests/reference/factors.json",
                     auto_unbox = TRUE, digits = 9)
