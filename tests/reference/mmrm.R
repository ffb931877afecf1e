# Rscript tests/reference/mmrm.R: degrees of freedom by R's mmrm, for chicks of which some die, written to mmrm.json.
library(mmrm)

chicks <- subset(read.csv("tests/reference/chickweight.csv"), Time %in% c(2, 8, 14, 20))
chicks <- transform(chicks, Diet = factor(Diet), Chick = factor(Chick), Time = factor(Time), y = log(weight))
chicks$w <- 1 + seq_len(nrow(chicks)) %% 3
chicks <- chicks[seq_len(nrow(chicks)) %% 9 != 0, ]

figures <- function(term) {
  formula <- as.formula(paste("y ~ Diet + Time +", term))
  fit <- function(...) mmrm(formula, chicks, chicks$w, optimizer = "nlminb", ...)
  plain <- fit()
  adjusted <- fit(method = "Kenward-Roger", vcov = "Kenward-Roger-Linear")
  diet <- diag(7)[2:4, ]
  list(
    loglik = as.numeric(logLik(plain)),
    satterthwaite = unname(summary(plain)$coefficients[, 1:3]),
    kenward_roger = unname(summary(adjusted)$coefficients[, 1:3]),
    satterthwaite_diet = unname(unlist(df_md(plain, diet)[c("f_stat", "denom_df")])),
    kenward_roger_diet = unname(unlist(df_md(adjusted, diet)[c("f_stat", "denom_df")]))
  )
}
terms <- c("us(Time | Chick)", "adh(Time | Chick)", "toeph(Time | Chick)", "cs(Time | Chick)", "ar1(Time | Diet / Chick)")
jsonlite::write_json(list(mmrm = as.character(packageVersion("mmrm")), fits = sapply(terms, figures, simplify = FALSE)),
                     "tests/reference/mmrm.json", auto_unbox = TRUE, digits = 9)
