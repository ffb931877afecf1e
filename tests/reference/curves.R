# Rscript tests/reference/curves.R: invents curves.csv, and writes nlme's fits of curves and of errors to curves.json.
suppressMessages(library(nlme))
set.seed(1)
rows <- expand.grid(visit = 1:10, id = 1:24)
rows <- transform(rows, t = visit - 0.5, site = (id - 1) %/% 4, arm = c("a", "b")[1 + id %% 2])
effect <- function(sd, of = rows$id) rnorm(24, 0, sd)[of]
curve <- with(rows, SSlogis(t, 20 + 2 * (arm == "b") + effect(2) + effect(3, site + 1), 4 + effect(0.7), 1.3 + effect(0.15)))
serial <- function(process) as.vector(replicate(24, arima.sim(process, 10)))
rows$y <- round(curve + (0.4 + 0.03 * curve) * serial(list(ar = 0.3)), 3)
rows$z <- round(5 + rows$t + effect(1) + (1 + 0.15 * rows$t) * serial(list(ar = 0.5, ma = 0.4)), 3)
rows <- rows[seq_len(nrow(rows)) %% 13 != 0, ]
write.csv(rows, "tests/reference/curves.csv", row.names = FALSE, quote = FALSE)
rows$arm <- factor(rows$arm)
plots <- transform(read.csv("tests/reference/fields.csv", stringsAsFactors = TRUE), along = east + 10 * field)

figures <- function(fit) {
  own <- lapply(fit$modelStruct[c("varStruct", "corStruct")], function(part) if (length(part)) coef(part, FALSE))
  coefficients <- if (inherits(fit, "lme")) fixef(fit) else coef(fit)
  list(loglik = as.numeric(logLik(fit)), coef = unname(coefficients), se = unname(summary(fit)$tTable[, 2]),
       errors = I(unname(as.numeric(unlist(own)))))
}
logistic <- function(random, ..., fixed = a + m + s ~ 1, start = c(21, 4, 1.3)) {
  tight <- nlmeControl(maxIter = 500, msMaxIter = 500, pnlsTol = 1e-4, tolerance = 1e-7)
  do.call(nlme, list(y ~ SSlogis(t, a, m, s), rows, fixed, random, start = start, control = tight, ...))
}
two <- list(id = pdDiag(a + m ~ 1))
trend <- function(...) lme(z ~ t + arm, rows, ~ 1 | id, ..., control = lmeControl(msMaxIter = 500, niterEM = 100))
field <- function(kind, nugget, form = ~ east + north | field) {
  from <- function(range) tryCatch(
    gls(y ~ dose + arm, plots, kind(c(range, if (nugget) 0.05), form, nugget), method = "ML"), error = function(e) NULL)
  fits <- Filter(length, lapply(seq(0.5, 20, 0.25), from))
  fits[[which.max(sapply(fits, logLik))]]
}
fits <- list(
  correlated = logistic(a + m + s ~ 1 | id),
  covariates = logistic(two, fixed = list(a + m ~ arm, s ~ 1), start = c(20, 2, 4, 0, 1.3)),
  blocked = logistic(list(id = pdBlocked(list(a + m ~ 1, s ~ 1)))),
  nested = logistic(list(site = a ~ 1, id = pdDiag(a + m ~ 1))),
  power = logistic(two, weights = varPower()),
  serial = logistic(two, correlation = corAR1(0.2, ~visit)),
  gnls = gnls(y ~ SSlogis(t, a, m, s), rows, start = c(a = 21, m = 4, s = 1.3), weights = varExp(form = ~t)),
  arma = trend(correlation = corARMA(form = ~visit, p = 1, q = 1)),
  ar2 = trend(correlation = corARMA(form = ~visit, p = 2)),
  ma2 = trend(correlation = corARMA(form = ~visit, q = 2)),
  power_of_t = trend(weights = varPower(form = ~t)),
  exp_by_arm = trend(weights = varExp(form = ~ t | arm)),
  const_power = trend(weights = varConstPower(1, 1, form = ~t)),
  exponential = field(corExp, TRUE),
  gaussian = field(corGaus, TRUE),
  linear = field(corLin, TRUE),
  rational = field(corRatio, FALSE),
  spherical = field(corSpher, TRUE),
  one_field = field(corExp, TRUE, ~ along + north)
)
x <- c(0.5, 2, 7)
values <- list(
  "SSlogis(x, 9, 3, 1.2)", "SSfpl(x, 2, 9, 3, 1.2)", "SSgompertz(x, 9, 3, 0.6)", "SSweibull(x, 9, 7, -3, 2.2)",
  "SSasymp(x, 9, 2, -1)", "SSasympOff(x, 9, -1, -0.5)", "SSasympOrig(x, 9, -1)", "SSmicmen(x, 9, 2)",
  "SSbiexp(x, 9, 0.3, 4, -2)", "SSfol(4, x, -1.8, 0.4, -2.6)"
)
values <- sapply(values, function(text) setNames(list(as.vector(eval(str2lang(text)))), text))
jsonlite::write_json(list(fits = lapply(fits, figures), values = values), "tests/reference/curves.json",
                     auto_unbox = TRUE, digits = 10)
