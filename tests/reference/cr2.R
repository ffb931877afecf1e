# Writes cr2.json: Rscript tests/reference/cr2.R, from the root of the project.
# The CR2 t test of the last diet's slope, for three diets of 8, 4 and 4 rats with some weighings left out.
library(clubSandwich)
rats <- read.csv("mixedtests/datasets/bodyweight.csv")
rats <- rats[(rats$Time + rats$Rat) %% 5 != 0, ]
rats$last <- as.numeric(rats$Diet == 3)
fit <- lm(weight ~ Time + factor(Diet) + Time:last, rats)
row <- coef_test(fit, vcov = "CR2", cluster = rats$Rat, coefs = "Time:last")
answer <- list(clubSandwich = as.character(packageVersion("clubSandwich")), estimate = row$beta, se = row$SE,
               df = row$df_Satt, pvalue = row$p_Satt)
writeLines(jsonlite::toJSON(answer, auto_unbox = TRUE, digits = 10, pretty = TRUE), "tests/reference/cr2.json")
