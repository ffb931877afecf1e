# Writes estimates.json: Rscript tests/reference/estimates.R, from the root of the project.
# What emmeans and lmerTest answer about unbalanced real data. Each question has our call beside theirs.
suppressMessages({library(lmerTest); library(emmeans)})
emm_options(lmer.df = "satterthwaite", msg.interaction = FALSE)
set.seed(1)

chicks <- subset(read.csv("tests/reference/chickweight.csv"), Time %in% c(0, 6, 12, 20))
chicks <- transform(chicks, diet = factor(Diet), day = factor(Time), heavy = factor(Chick %% 3 == 0), w = 1 + Chick %% 2)
visits <- lmer(log(weight) ~ diet * day + heavy + (1 | Chick), chicks)
curves <- lmer(sqrt(weight) ~ diet * Time + I(Time^2) + heavy + (1 | Chick), chicks)
weighted <- lmer(weight ~ heavy * diet + diet * Time + (1 | Chick), chicks, weights = w)

figures <- function(grid, level = 0.95, side = "=", null = 0, delta = 0, ...) suppressMessages({
  limits <- confint(grid, level = level, side = side, ...)
  ends <- attr(limits, "clNames")
  list(estimate = limits[[attr(limits, "estName")]], se = limits$SE, lower = limits[[ends[1]]], upper = limits[[ends[2]]],
       pvalue = test(grid, side = side, null = null, delta = delta, ...)$p.value)
})
terms_of <- function(type) with(anova(weighted, type = type), list(statistic = `F value`, df_num = NumDF))
ask <- function(model, call, answer) list(model = model, call = call, answer = lapply(answer, I))
diets <- emmeans(visits, "diet")

questions <- list(
  ask("visits", "marginal_means('diet', scale='response', weights='proportional', null=4.5)",
      figures(emmeans(visits, "diet", weights = "proportional"), null = 4.5, type = "response")),
  ask("visits", "marginal_means('diet', weights='proportional', at={'diet': [1, 3], 'day': [12, 20]})",
      figures(emmeans(visits, "diet", weights = "proportional", at = list(diet = c("1", "3"), day = c("12", "20"))))),
  ask("visits", "contrasts('diet', scale='response', confidence=0.9)", figures(pairs(diets), 0.9, type = "response")),
  ask("visits", "contrasts('diet', alternative='less')", figures(pairs(diets), side = "<")),
  ask("visits", "contrasts('diet', alternative='equivalence', margin=0.25)", figures(pairs(diets), 0.9, delta = 0.25)),
  ask("visits", "contrasts('diet', adjust='sidak', null=-0.1)", figures(pairs(diets), null = -0.1, adjust = "sidak")),
  ask("visits", "contrasts('diet', adjust='fdr_bh')", figures(pairs(diets), adjust = "BH")),
  ask("visits", "contrasts('diet', reference=2, adjust='bonferroni', alternative='greater')",
      figures(contrast(diets, "trt.vs.ctrl", ref = 2), side = ">", adjust = "bonferroni")),
  ask("visits", "contrasts('day', 'diet', kind='polynomial', scale='response')",
      figures(contrast(emmeans(visits, "day", "diet"), "poly"), type = "response")),
  ask("visits", "contrasts('diet', kind='consecutive', adjust='holm')", figures(contrast(diets, "consec"), adjust = "holm")),
  ask("visits", "contrasts('diet', kind={'rest': [-3, 1, 1, 1], 'sum': {1: 1, 4: 1}})",
      figures(contrast(diets, list(rest = c(-3, 1, 1, 1), sum = c(1, 0, 0, 1))))),
  ask("curves", "marginal_means('diet', scale='response')", figures(emmeans(curves, "diet"), type = "response")),
  ask("curves", "trends('Time', 'diet', at={'Time': 15})",
      figures(emtrends(curves, "diet", var = "Time", at = list(Time = 15), delta.var = 1e-6))),
  ask("curves", "contrasts('diet', trend='Time')", figures(pairs(emtrends(curves, "diet", var = "Time", delta.var = 1e-6)))),
  ask("weighted", "contrasts(['heavy', 'diet'], kind='interaction')",
      figures(contrast(emmeans(weighted, c("heavy", "diet"), weights = "equal"), interaction = "pairwise"))),
  ask("weighted", "anova(type=1)", terms_of(1)),
  ask("weighted", "anova(type=2)", terms_of(2))
)
versions <- sapply(c("emmeans", "lmerTest"), function(name) format(packageVersion(name)), simplify = FALSE)
jsonlite::write_json(list(versions = versions, questions = questions), "tests/reference/estimates.json",
                     auto_unbox = TRUE, digits = I(8))
