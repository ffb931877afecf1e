# Rscript screens.R DATA FAMILY: prints the seconds that lmerTest or glmer takes for one outcome, and the sum of its estimates.
suppressMessages(library(lmerTest))
data <- read.csv(commandArgs(trailingOnly = TRUE)[1])
family <- commandArgs(trailingOnly = TRUE)[2]
fit <- if (family == "gaussian") lmer else function(...) glmer(..., family = family)
outcomes <- grep("^y", names(data), value = TRUE)
test <- function(name) {
  data$y <- data[[name]]
  coef(summary(suppressMessages(fit(y ~ t * arm + (1 | subject), data))))["t:arm", ]
}
invisible(test(outcomes[1]))  # loads the code
seconds <- min(replicate(3, system.time(found <<- sapply(outcomes, test))[["elapsed"]]))
cat(sprintf("%.12g %.12g\n", seconds / length(outcomes), sum(found["Estimate", ])))
