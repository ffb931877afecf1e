# Writes answers.json, the R results that the tests compare with. From the project's root:
#   Rscript tests/reference/make.R DATA_FOLDER
# where DATA_FOLDER holds cd4_macs.csv and phosphate.csv.
suppressMessages({library(lme4); library(RLRsim); library(pbkrtest); library(jsonlite)})
shared <- commandArgs(trailingOnly = TRUE)[1]
here <- "tests/reference"
quietly <- function(x) suppressWarnings(suppressMessages(x))

# Data sets that the package does not bundle are stored beside this script.
for (name in c("Oxboys", "Rail", "Machines", "ergoStool", "Pixel")) {
  write.csv(as.data.frame(getExportedValue("nlme", name)), file.path(here, paste0(tolower(name), ".csv")),
            row.names = FALSE, quote = FALSE)
}
write.csv(Dyestuff2, file.path(here, "dyestuff2.csv"), row.names = FALSE, quote = FALSE)
write.csv(ChickWeight, file.path(here, "chickweight.csv"), row.names = FALSE, quote = FALSE)
write.csv(Loblolly, file.path(here, "loblolly.csv"), row.names = FALSE, quote = FALSE)
load_data <- function(name) {
  paths <- file.path(c("mixedtests/datasets", here, shared), paste0(name, ".csv"))
  read.csv(paths[file.exists(paths)][1])
}

as_r <- function(terms) gsub("C\\(", "factor(", gsub("**", "^", terms, fixed = TRUE))
model <- function(data, y, groups, fixed, random, reml) {
  rhs <- if (random == "0") as_r(fixed) else sprintf("%s + (%s | %s)", as_r(fixed), as_r(random), groups)
  formula <- as.formula(paste(y, "~", rhs))
  frame <- load_data(data)
  if (random == "0") return(do.call(lm, list(formula, frame)))
  quietly(do.call(lmer, list(formula, frame, REML = reml, control = lmerControl(optimizer = "bobyqa"))))
}
cases <- function(run, ...) lapply(list(...), function(case) {
  names(case) <- names(formals(run))
  c(as.list(case), do.call(run, as.list(case)))
})
phosphate <- "0 + C(group) + C(group):time + C(group):I(time**2)"
set.seed(1)

fits <- cases(function(data, y, groups, fixed, random) {
  lapply(c(reml = TRUE, ml = FALSE), function(reml) {
    m <- model(data, y, groups, fixed, random, reml)
    list(loglik = as.numeric(logLik(m)), aic = AIC(m), bic = BIC(m), coef = I(unname(fixef(m))),
         se = I(unname(sqrt(diag(as.matrix(vcov(m)))))), sigma2 = sigma(m)^2, singular = isSingular(m),
         covariance = unname(VarCorr(m)[[1]][, , drop = FALSE]), fitted = head(unname(fitted(m)), 12))
  })},
  c("sleepstudy", "Reaction", "Subject", "Days", "1 + Days"),
  c("sleepstudy", "Reaction", "Subject", "Days + I(Days**2)", "1 + Days + I(Days**2)"),
  c("orthodont", "distance", "Subject", "age * Sex", "1 + age"),
  c("bodyweight", "weight", "Rat", "Time * C(Diet)", "1 + Time"),
  c("orange", "circumference", "Tree", "I(age / 1000)", "1 + I(age / 1000)"),
  c("oxboys", "height", "Subject", "age + I(age**2)", "1 + age + I(age**2)"),
  c("rail", "travel", "Rail", "1", "1"),
  c("machines", "score", "Worker", "Machine", "0 + Machine"),
  c("ergostool", "effort", "Subject", "Type", "1"),
  c("pixel", "pixel", "Dog", "day + I(day**2)", "1 + day"),
  c("dyestuff2", "Yield", "Batch", "1", "1"),
  c("chickweight", "weight", "Chick", "Time * C(Diet)", "1 + Time"),
  c("loblolly", "height", "Seed", "age", "1 + age"),
  c("cd4_macs", "cd4", "subject", "time + drugs + packs", "1 + time"),
  c("cd4_macs", "cd4", "subject", "time + I(time**2)", "1 + time + I(time**2)"))

variance <- cases(function(data, y, groups, fixed, random, null_random) {
  frame <- load_data(data)
  frame$id <- factor(frame[[groups]])
  as_fixed <- function(terms) {
    design <- model.matrix(as.formula(paste("~", as_r(terms))), frame)
    columns <- lapply(seq_len(ncol(design)), function(j) model.matrix(~ 0 + id, frame) * design[, j])
    both <- do.call(cbind, c(list(model.matrix(as.formula(paste("~", as_r(fixed))), frame)), columns))
    lm(frame[[y]] ~ 0 + both)
  }
  f <- anova(as_fixed(null_random), as_fixed(random))
  ratio <- function(reml) {
    likelihoods <- sapply(c(random, null_random), function(r) logLik(model(data, y, groups, fixed, r, reml), REML = reml))
    max(0, -2 * diff(likelihoods))
  }
  answer <- list(f = f$F[2], f_pvalue = f$`Pr(>F)`[2], lrt = ratio(FALSE), rlrt = ratio(TRUE))
  if (null_random == "0" && random == "1") {
    restricted <- exactRLRT(model(data, y, groups, fixed, random, TRUE), nsim = 1e5)
    full <- quietly(exactLRT(model(data, y, groups, fixed, random, FALSE), model(data, y, groups, fixed, "0"), nsim = 1e5))
    answer$exact <- list(rlrt = restricted$p.value, lrt = full$p.value, statistic = unname(restricted$statistic))
  }
  answer},
  c("chickweight", "weight", "Chick", "Time * C(Diet)", "1 + Time", "1"),
  c("pixel", "pixel", "Dog", "day + I(day**2)", "1 + day", "1"),
  c("sleepstudy", "Reaction", "Subject", "Days", "1 + Days", "0"),
  c("orthodont", "distance", "Subject", "age * Sex", "1 + age", "1"),
  c("loblolly", "height", "Seed", "age", "1", "0"),
  c("machines", "score", "Worker", "1", "1", "0"),
  c("ergostool", "effort", "Subject", "1", "1", "0"),
  c("pixel", "pixel", "Side", "day + I(day**2) + C(Dog)", "1", "0"),
  c("cd4_macs", "cd4", "subject", "time", "1 + time", "1"),
  c("phosphate", "phosphate", "subject", phosphate, "1 + time + I(time**2)", "1 + time"))

fixed <- cases(function(data, y, groups, fixed, null_fixed, random) {
  full <- model(data, y, groups, fixed, random, FALSE)
  null <- model(data, y, groups, null_fixed, random, FALSE)
  tests <- quietly(PBmodcomp(full, null, nsim = 4000, cl = 1))$test
  tested <- setdiff(names(fixef(full)), names(fixef(null)))
  beta <- fixef(full)[tested]
  list(lrt = tests["LRT", "stat"], asymptotic = tests["LRT", "p.value"], bootstrap = tests["PBtest", "p.value"],
       wald = drop(beta %*% solve(as.matrix(vcov(full))[tested, tested], beta)), n_resamples = 4000)},
  c("orthodont", "distance", "Subject", "age * Sex", "age + Sex", "1 + age"),
  c("sleepstudy", "Reaction", "Subject", "Days + I(Days**2)", "Days", "1 + Days"),
  c("pixel", "pixel", "Dog", "day + I(day**2) + Side", "day + I(day**2)", "1"))

constant <- cases(function(data, y, groups, time) {
  frame <- load_data(data)
  frame <- data.frame(y = frame[[y]], id = factor(frame[[groups]]), t = frame[[time]])
  within <- function(formula) unlist(summary(aov(formula, frame))[["Error: Within"]][[1]][1, 4:5], use.names = FALSE)
  list(f_linear = within(y ~ t + Error(id)), f_anova = within(y ~ factor(t) + Error(id)))},
  c("sleepstudy", "Reaction", "Subject", "Days"),
  c("chickweight", "weight", "Chick", "Time"),
  c("ergostool", "effort", "Type", "Subject"))

charts <- cases(function(data, y, groups, time, population) {
  frame <- load_data(data)
  frame <- data.frame(y = frame[[y]], t = frame[[time]], arm = factor(frame[[population]]))
  means <- anova(lm(y ~ t, frame), lm(y ~ t * arm, frame))
  answer <- list(mean = c(means$F[2], means$`Pr(>F)`[2]))
  if (nlevels(frame$arm) == 2) {
    spread <- do.call(var.test, unname(lapply(split(frame, frame$arm), function(part) lm(y ~ t, part))))
    answer$spread <- unname(c(spread$statistic, spread$p.value))
  }
  answer},
  c("orthodont", "distance", "Subject", "age", "Sex"),
  c("chickweight", "weight", "Chick", "Time", "Diet"))

rats <- aggregate(weight ~ Rat + Diet, load_data("bodyweight"), mean)
welch <- oneway.test(weight ~ Diet, rats)

# A line against a linear spline whose coefficients are random, with a random intercept beside it.
spline <- cases(function(data, y, groups, time) {
  frame <- load_data(data)
  frame <- data.frame(y = frame[[y]], id = factor(frame[[groups]]), t = frame[[time]])
  n_knots <- min(20, length(unique(frame$t)) - 2)
  knots <- quantile(unique(frame$t), seq_len(n_knots) / (n_knots + 1))
  basis <- outer(frame$t, knots, function(t, knot) pmax(t - knot, 0))
  frame$knot <- factor(rep_len(seq_len(n_knots), nrow(frame)))
  with_spline <- function(formula) {
    parts <- lFormula(formula, frame)
    terms <- parts$reTrms$Ztlist
    terms[["1 | knot"]] <- as(t(basis), "CsparseMatrix")
    parts$reTrms$Zt <- do.call(rbind, terms)
    criterion <- do.call(mkLmerDevfun, parts)
    mkMerMod(environment(criterion), optimizeLmer(criterion, optimizer = "bobyqa"), parts$reTrms, parts$fr,
             mc = quote(lmer(data = frame)))
  }
  test <- exactRLRT(with_spline(y ~ t + (1 | knot)), with_spline(y ~ t + (1 | id) + (1 | knot)),
                    lmer(y ~ t + (1 | id), frame), nsim = 1e5)
  list(rlrt = unname(test$statistic), pvalue = test$p.value)},
  c("sleepstudy", "Reaction", "Subject", "Days"),
  c("orthodont", "distance", "Subject", "age"),
  c("oxboys", "height", "Subject", "age"),
  c("bodyweight", "weight", "Rat", "Time"))

versions <- sapply(c("base", "lme4", "nlme", "RLRsim", "pbkrtest"), function(p) as.character(packageVersion(p)))
write_json(list(versions = as.list(versions), fits = fits, variance = variance, fixed = fixed, constant = constant,
                charts = charts, spline = spline, welch = unname(c(welch$statistic, welch$p.value))),
           file.path(here, "answers.json"), auto_unbox = TRUE, digits = I(12), pretty = TRUE)
