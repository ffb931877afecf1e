# Rscript tests/reference/covariances.R: models of the errors by nlme, and sandwich errors, written to covariances.json.
suppressMessages({
  library(nlme)
  library(clubSandwich)
})

read <- function(path, drop = 0) {
  data <- read.csv(path, stringsAsFactors = TRUE)
  if (drop) data[seq_len(nrow(data)) %% drop != 0, ] else data
}
jaws <- transform(read("mixedtests/datasets/orthodont.csv", 7), visit = (age - 6) / 2)
rats <- read("mixedtests/datasets/bodyweight.csv", 5)
pixel <- read("tests/reference/pixel.csv")
chicks <- transform(read("tests/reference/chickweight.csv"), Diet = factor(Diet))
tight <- lmeControl(maxIter = 500, msMaxIter = 500, tolerance = 1e-9, niterEM = 100)

figures <- function(fit) {
  table <- summary(fit)$tTable
  list(loglik = as.numeric(logLik(fit)), aic = AIC(fit), sigma = fit$sigma, coef = unname(table[, 1:2]))
}
by_age <- varIdent(form = ~ 1 | age)
fits <- list(
  ar1 = gls(distance ~ age + Sex, jaws, corAR1(form = ~ visit | Subject)),
  arh1_ml = gls(distance ~ age + Sex, jaws, corAR1(form = ~ visit | Subject), by_age, method = "ML"),
  toeplitz = gls(distance ~ age + Sex, jaws, corARMA(form = ~ visit | Subject, p = 3)),
  compound = gls(distance ~ age + Sex, jaws, corCompSymm(form = ~ 1 | Subject), varIdent(form = ~ 1 | Sex)),
  unstructured = gls(distance ~ age + Sex, jaws, corSymm(form = ~ visit | Subject), by_age),
  by_sex = lme(distance ~ age + Sex, jaws, ~ age | Subject, weights = varIdent(form = ~ 1 | Sex), control = tight),
  car1 = lme(weight ~ Time + factor(Diet), rats, ~ Time | Rat, corCAR1(form = ~Time), control = tight),
  power = gls(weight ~ Time + Diet, chicks, weights = varPower(), control = glsControl(tolerance = 1e-9)),
  nested = lme(pixel ~ day + I(day^2), pixel, list(Dog = ~day, Side = ~1), corCAR1(form = ~day), control = tight)
)

plain <- lm(weight ~ Time + factor(Diet), rats)
rows <- coef_test(plain, vcov = "CR2", cluster = rats$Rat)
joint <- Wald_test(plain, constrain_zero(3:4), vcov = "CR2", cluster = rats$Rat, test = "HTZ")
sandwich <- list(se = rows$SE, df = rows$df_Satt, diet = c(joint$Fstat, joint$df_denom, joint$p_val))

versions <- sapply(c("nlme", "clubSandwich"), function(name) as.character(packageVersion(name)))
jsonlite::write_json(list(versions = as.list(versions), fits = lapply(fits, figures), sandwich = sandwich),
                     "tests/reference/covariances.json", auto_unbox = TRUE, digits = 9)
