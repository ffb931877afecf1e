# Writes diagnostics.json: Rscript tests/reference/diagnostics.R, from the root of the project.
# What lme4 and nlme say of a fit's variances, effects and residuals.
suppressMessages({library(nlme); library(lme4)})
sleep <- read.csv("mixedtests/datasets/sleepstudy.csv")
machines <- read.csv("tests/reference/machines.csv")
slopes <- lmer(Reaction ~ Days + (Days | Subject), sleep, REML = FALSE, control = lmerControl("bobyqa"))
nested <- lmer(score ~ Machine + (1 | Worker) + (1 | Worker:Machine), machines, REML = FALSE)
slow <- glmer(I(Reaction > 300) ~ Days + (1 | Subject), sleep, binomial, nAGQ = 1, control = glmerControl(tolPwrss = 1e-12))
serial <- lme(Reaction ~ Days, sleep, ~ 1 | Subject, corAR1(form = ~ Days | Subject))
ends <- function(model) unname(confint(model, "theta_", quiet = TRUE))
answers <- list(
  versions = vapply(c("lme4", "nlme"), function(name) as.character(packageVersion(name)), ""),
  condsd = list(slopes = as.data.frame(ranef(slopes))$condsd, slow = as.data.frame(ranef(slow))$condsd),  # before profiles move the fit
  profiles = list(slopes = ends(slopes)[c(1, 3, 2, 4), ], nested = ends(nested)[c(2, 1, 3), ], slow = ends(slow)),
  normalized = as.numeric(resid(serial, type = "normalized"))[1:20],
  autocorrelation = ACF(serial, resType = "normalized")$ACF,
  semivariance = Variogram(serial, form = ~ Days, resType = "normalized")$variog
)
writeLines(jsonlite::toJSON(answers, digits = I(7)), "tests/reference/diagnostics.json")
