"""The thresholds that decide what runs, or what a note says, each with the measurement or the reasoning behind it.

A name in brackets is a part of the validation study. Its figures are the percentages of true nulls rejected at 5%.
"""

# Flips of whole subjects. Flipping all changes nothing, so n subjects give no p-value below 2 / 2ⁿ.
FEWEST_TO_FLIP = 6  # the first n at which that is under 5%; the level is 3.5 there [fixed-effects]
FEWEST_FOR_SIGNS = 8  # the first at which it is under 1%. Below that, the constant mean has exact permutations

# The guards of a fixed effect [guards].
FEW_DEGREES = 6  # of CR2. Without its test a noisy arm of 3 gives 11.6, of 4 gives 7.2, and of 8, above this, 4.5
UNBALANCED_FROM = 1.5  # a ratio of arms' sizes. Without relabelling, skewed slopes give 5.9 at 1.5, and 9.8 at 5
LARGE_ARM = 500  # subjects, whose mean has under a twentieth of their skewness; not measured
UNBALANCED_ON_ONE_SIDE = 1.1  # the same for a one-sided test, which feels skewness sooner; not measured
MOST_ARMS = 12  # a limit of cost: relabelling keeps a design for each arm
MOST_SLOPES = 3  # likewise; further tested columns get an intercept for each cell. Without either, 30
MOST_TO_REFIT = 100  # subjects, from which an interval keeps the full fit's covariance; a limit of cost
SURE_FROM = 6  # the t beyond which a table of so many subjects keeps it for a p-value too, which is below 10⁻⁷ or so

# Shuffles against skewness. Without them, a log-normal baseline against later visits gives 8.1 [guards].
SKEW_IN_ERRORS = 2.5  # standard errors of a normal sample's skewness, which about 1% of those exceed
HARMLESS_SKEW = 0.4  # γ z³ / 3. By Edgeworth's series the tail is wrong by its cosh, which is then 8%
SLIGHT_SHARE = 0.1  # of a comparison's squared weights, which counts as none of it; not measured
DECIDED_FROM = 4.5  # the z beyond which a test has decided either way: p is below 10⁻⁵
TAIL = 0.01  # the p-value below which flips' errors grow, and an adjustment for many outcomes magnifies them

# The level of every check that brings in weights or a guard. Where an sd jumps, weights take 17.2 to 6.2 [guards].
CHECK_LEVEL = 0.05
# That of a table's check of itself, for a finding that the sandwich overturns [tables-own, tables-right]. With no more
# than the usual level, a wrong table of small or uneven arms is too often both significant and quiet.
OVERTURNED_LEVEL = 0.25

# The test of variances.
STRONG_SKEW = 1.0  # of residuals. Without permutations, log-normal AR(1) errors give 6.6 [guards]
FEWEST_TO_STUDENTISE = 10  # subjects, below which rows studentise a score, as a sum of so few bounds it; not measured

# Goodness of fit: the share of rows at one value from which cvm and ks are blurred; not measured.
MOST_TIED = 0.15

# Smooth curves: the effective subjects from which a band rests on their shares. With fewer, the t quantile passes 3.2
# and then soon 12.
FEWEST_SHARES = 4
FEWEST_NEARBY = 3  # subjects of each arm within a bandwidth, for curves to be compared there; not measured
MISFIT_LEVEL = 0.01  # of the t test by which their common curve misses a visit's mean, and is moved to it [curves]
# The part of a curve's bend across a gap between visits that counts as error. Where one arm's visits are late, the
# flips give 11 without it and 1 with it, and the power against a bump falls from 79 to 37 [curves].
CURVATURE_IN_DOUBT = 0.25

# Reference charts: the level at which the populations' schedules count as different. It is generous, as a moderate
# difference is hard to see and already gives 7 to 11 without the guard, which costs power [schedules].
SCHEDULE_LEVEL = 0.25

# Centile charts: the p-value of the medians below which the spread's replicates are about each population's own. Above
# it they stay exact [centile-levels].
MEDIANS_DIFFER = 0.001

# The parameters of a covariance for each subject. With about 3, Satterthwaite's F gives 32 to 39, and Kenward and
# Roger's 3.0 to 6.4; with 0.4 the first gives 5.6 [real-covariances].
MANY_PER_SUBJECT = 0.25  # from here Satterthwaite's method gets a note
TOO_MANY_PER_SUBJECT = 0.5  # and from here the tables leave it

# The sd of a binomial model's effects, in the log odds. Wald's tests of Laplace's fit give 5.7 at 3, 5.3 at 5, and
# 25 at 8 [steady-subjects].
ROUGH_SD = 2.0  # from here the approximation gets a note
WIDEST_SD = 6.0  # and from here it is not trusted

# The deviance's curvature, for a change of 1 in a predictor, below which a coefficient counts as infinite. That is a
# standard error above 45 in a logarithm. A search on a plateau stops near 10⁻⁸.
FLAT_BELOW = 1e-3

# Notes. Their levels are low, so that few sound data sets get one; those that are measured appear in 1.4 to 1.6% of
# such data sets, and in 96 to 100% of those with the fault [warnings].
CORRELATION_LEVEL = 0.02
DROPOUT_LEVEL = 0.01
CHANGE_LEVEL = 0.01
INEQUALITY_LEVEL = 0.005
OVERDISPERSION_LEVEL = 0.001
OVERDISPERSED_FROM = 1.2  # Pearson's χ² over its degrees of freedom; less makes standard errors under 10% too small
FAMILY_LEVEL = 0.002  # of each check by simulation [distributions-checks]
ZEROS_APART = 0.01  # the share of the rows by which the zeros must be off; not measured
INEQUALITY_RATIO = 1.1  # Levene's F. The fit itself makes a subject's rows a little alike, which shows in very many
FEWEST_FOR_CHI_SQUARE = 50  # subjects. There χ² in place of F on 48 degrees of freedom gives 5.6

# Further notes, which change no p-value. These are judgements, and were not measured.
FEWEST_TO_CHECK = 5  # residual degrees of freedom
FEWEST_DROPOUTS = 3
SPREAD_RATIO = 1.3  # of a chart's largest spread over the ages to its least
LEAST_OVERLAP = 0.5  # the share of rows at ages that all populations reach
LEVELS_SHARE = 1 / 3  # of the variation between curves, from which a distance sees little but subjects' levels
