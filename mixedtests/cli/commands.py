"""The subcommands. Each names its test's parameters; one that is not given keeps the test's default."""

from pathlib import Path
from typing import Annotated

import typer

from mixedtests.cli.flags import (
    COUNTED,
    Alternative,
    Bandwidth,
    Bars,
    Confidence,
    Covariance,
    CovarianceBy,
    Degree,
    Dispersion,
    Family,
    Fixed,
    Formula,
    Hurdle,
    InParameters,
    Kernel,
    Link,
    Margin,
    Mean,
    Null,
    NullColumn,
    NullCovariance,
    NullPart,
    NullPower,
    OfParameters,
    Pointwise,
    Random,
    Start,
    Text,
    Thresholds,
    Time,
    Variance,
    VarianceBy,
    VarianceOf,
    VariancePower,
    Visits,
    Weighting,
    Weights,
    Windows,
    ZeroInflation,
    figure_file,
    one_of,
    table_file,
)
from mixedtests.cli.options import flag
from mixedtests.cli.registration import app, reported, runs, runs_module
from mixedtests.methods import explained, pairs
from mixedtests.methods.constant_mean import METHODS as CONSTANT_MEAN
from mixedtests.methods.fixed_effects import METHODS as FIXED_EFFECTS
from mixedtests.methods.functional_treatment import METHODS as FUNCTIONAL_TREATMENT
from mixedtests.methods.goodness_of_fit import METHODS as GOODNESS_OF_FIT
from mixedtests.methods.proportional_odds import METHODS as PROPORTIONAL_ODDS
from mixedtests.methods.reference_charts import METHODS as REFERENCE_CHARTS
from mixedtests.methods.variance_components import METHODS as VARIANCE_COMPONENTS
from mixedtests.version import __version__

_WRITING = ("format", "output", "plot", "report", "methods_text")


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"mixedtests {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Test hypotheses about repeated-measures data. Start with: mixedtests demo"""


@runs("ConstantMeanTest")
def constant_mean(
    time: Time = None,
    condition: Annotated[
        Text, flag("Test the difference between two conditions within subjects.", metavar="COLUMN")
    ] = None,
    statistic: Annotated[Text, one_of(*pairs(CONSTANT_MEAN))] = None,
    method: Annotated[Text, flag(explained(CONSTANT_MEAN))] = None,
    pointwise: Pointwise = None,
) -> None:
    """Does the mean change over time?"""


@runs("VarianceComponentTest")
def variance_components(
    fixed: Fixed = None,
    random: Bars = None,
    null_random: Annotated[Text, flag("The random terms kept under the null; by default 0.", metavar="FORMULA")] = None,
    mean: Mean = None,
    start: Start = None,
    family: Family = None,
    link: Link = None,
    zero_inflation: ZeroInflation = None,
    hurdle: Hurdle = None,
    dispersion: Dispersion = None,
    thresholds: Thresholds = None,
    null_zero_inflation: NullPart = None,
    null_hurdle: NullPart = None,
    null_dispersion: NullPart = None,
    covariance: Covariance = None,
    time: Visits = None,
    variance: VarianceOf = None,
    variance_by: VarianceBy = None,
    variance_power: VariancePower = False,
    covariance_by: CovarianceBy = None,
    null_covariance: NullCovariance = None,
    null_variance: NullCovariance = None,
    null_variance_by: NullColumn = None,
    null_variance_power: NullPower = None,
    null_covariance_by: NullColumn = None,
    weights: Weights = None,
    statistic: Annotated[Text, one_of(*pairs(VARIANCE_COMPONENTS))] = None,
    method: Annotated[Text, flag(explained(VARIANCE_COMPONENTS))] = None,
    effect_distribution: Annotated[Text, flag("For the lrt of one effect: normal (default), t3 or lognormal.")] = None,
) -> None:
    """Is that random effect needed, or that covariance?"""


@runs("GoodnessOfFitTest")
def goodness_of_fit(
    null: Annotated[
        Text, flag("The degree of a polynomial, by default 1, a formula, or a curve with parameters.")
    ] = None,
    random: Random = None,
    start: Start = None,
    family: Family = None,
    link: Link = None,
    zero_inflation: ZeroInflation = None,
    hurdle: Hurdle = None,
    dispersion: Dispersion = None,
    thresholds: Thresholds = None,
    covariates: Annotated[
        list[str] | None,
        flag("A column to smooth over; by default the formula's, or all.", "--covariates", "--time", metavar="COLUMN"),
    ] = None,
    bandwidth: Bandwidth = None,
    degree: Degree = None,
    kernel: Kernel = None,
    weighting: Weighting = None,
    variance: Variance = None,
    statistic: Annotated[Text, one_of(*pairs(GOODNESS_OF_FIT))] = None,
    method: Annotated[Text, flag(explained(GOODNESS_OF_FIT))] = None,
) -> None:
    """Does this curve fit?"""


@runs("FunctionalTreatmentTest")
def functional_treatment(
    time: Time = None,
    treatment: Annotated[
        list[str] | None,
        flag("The column of arms, by default the next other one. Repeat it for several factors.", metavar="COLUMN"),
    ] = None,
    term: Annotated[Text, flag("Test one of those factors, or an interaction such as diet:sex.")] = None,
    effect: Annotated[Text, one_of("simple", "main", "interaction", "time")] = None,
    contrast: Annotated[Text, flag("For the main effect, over the arms in order: '1,-1,0' or '1,-1,0;0,1,-1'.")] = None,
    ranks: Annotated[bool, flag("Test mid-ranks.", "--ranks")] = False,
    window: Annotated[int | None, flag("The largest lag of method weak.")] = None,
    blocks: Annotated[Text, flag("The sizes of the big and small blocks of method long_range: 50,6.")] = None,
    statistic: Annotated[Text, one_of(*pairs(FUNCTIONAL_TREATMENT))] = None,
    method: Annotated[Text, flag(explained(FUNCTIONAL_TREATMENT))] = None,
    pointwise: Pointwise = None,
    windows: Windows = None,
    autocorrelation: Annotated[Path | None, flag("Draw each arm's autocorrelation here: .png, .svg or .pdf.")] = None,
) -> None:
    """Did the treatment matter, in long series?"""


@runs("CurveDifferenceTest")
def curve_difference(
    time: Time = None,
    treatment: Annotated[Text, flag("The column of arms; by default the next other.", metavar="COLUMN")] = None,
    effect: Annotated[Text, one_of("simple", "interaction")] = None,
    bandwidth: Bandwidth = None,
    degree: Degree = None,
    kernel: Kernel = None,
    weighting: Weighting = None,
    variance: Variance = None,
    period: Annotated[float | None, flag("The length after which the time repeats, such as 24 for hours.")] = None,
    pointwise: Pointwise = None,
    windows: Windows = None,
) -> None:
    """Where do the arms' curves differ, at any times?"""


@runs("ReferenceChartTest")
def reference_charts(
    time: Time = None,
    population: Annotated[Text, flag("The column of populations; by default the next other.", metavar="COLUMN")] = None,
    chart: Annotated[
        Text, flag("lms for a median, spread and skew that are smooth in time; normal for the same without skew.")
    ] = None,
    degree: Annotated[Text, flag("The degree of the mean curve, by default 1, or a formula: 'bs(age, df=5)'.")] = None,
    covariates: Annotated[Text, flag("Further terms of the mean: 'height + sex'.", metavar="FORMULA")] = None,
    random: Annotated[Text, flag("1 (default) for a random intercept, 0 for independent rows.")] = None,
    hypothesis: Annotated[Text, one_of(*pairs(REFERENCE_CHARTS))] = None,
    centiles: Annotated[Text, one_of("normal", "empirical")] = None,
    estimator: Annotated[Text, one_of("moments", "gls", "ml")] = None,
    method: Annotated[Text, flag(explained(REFERENCE_CHARTS, "permutation"))] = None,
    centile_table: Annotated[Path | None, flag("Write the centiles at each observed time here: .csv or .tsv.")] = None,
) -> None:
    """Are these growth charts the same?"""


@runs("FixedEffectTest")
def fixed_effects(
    fixed: Fixed = None,
    null_fixed: Annotated[Text, flag("The fixed terms kept under the null; by default 1.", metavar="FORMULA")] = None,
    random: Bars = None,
    mean: Mean = None,
    start: Start = None,
    family: Family = None,
    link: Link = None,
    zero_inflation: ZeroInflation = None,
    hurdle: Hurdle = None,
    dispersion: Dispersion = None,
    thresholds: Thresholds = None,
    null_zero_inflation: NullPart = None,
    null_hurdle: NullPart = None,
    null_dispersion: NullPart = None,
    covariance: Covariance = None,
    time: Visits = None,
    variance: VarianceOf = None,
    variance_by: VarianceBy = None,
    variance_power: VariancePower = False,
    covariance_by: CovarianceBy = None,
    weights: Weights = None,
    statistic: Annotated[Text, one_of(*pairs(FIXED_EFFECTS))] = None,
    method: Annotated[Text, flag(explained(FIXED_EFFECTS))] = None,
    confidence: Confidence = None,
    null: Null = None,
    alternative: Alternative = None,
    margin: Margin = None,
) -> None:
    """Is that fixed effect needed?"""


@runs("ZeroInflationTest")
def zero_inflation(
    fixed: Fixed = None,
    random: Bars = None,
    family: Annotated[Text, flag(f"{COUNTED}; by default negative_binomial.")] = None,
    link: Link = None,
    zero_inflation: ZeroInflation = None,
    hurdle: Hurdle = None,
    dispersion: Dispersion = None,
    weights: Weights = None,
) -> None:
    """Do the zeros need a part of their own?"""


@runs("ProportionalOddsTest")
def proportional_odds(
    fixed: Fixed = None,
    random: Bars = None,
    terms: Annotated[Text, flag("Those of the fixed terms that are tested; by default all.", metavar="FORMULA")] = None,
    link: Link = None,
    thresholds: Thresholds = None,
    weights: Weights = None,
    method: Annotated[Text, flag(explained(PROPORTIONAL_ODDS))] = None,
) -> None:
    """Is each effect the same at every threshold of the grades?"""


@runs_module("fit", "groups", "seed", "jobs", "verbose", *_WRITING)
def fit(
    formula: Formula,
    start: Start = None,
    fixed: OfParameters = None,
    random: InParameters = None,
    approximation: Annotated[Text, flag("For a curve: lindstrom_bates (default) or laplace.")] = None,
    family: Family = None,
    link: Link = None,
    zero_inflation: ZeroInflation = None,
    hurdle: Hurdle = None,
    dispersion: Dispersion = None,
    thresholds: Thresholds = None,
    covariance: Covariance = None,
    time: Visits = None,
    variance: VarianceOf = None,
    variance_by: VarianceBy = None,
    variance_power: VariancePower = False,
    covariance_by: CovarianceBy = None,
    weights: Weights = None,
    method: Annotated[Text, flag("reml or ml. The default is reml, and for a curve or a family ml.")] = None,
    n_quadrature: Annotated[int | None, flag("With a family and one random effect: the nodes; by default 1.")] = None,
    df: Annotated[
        Text,
        flag(
            "auto (default), resampling, satterthwaite, kenward_roger, sandwich, jackknife, empirical; for a family, "
            "asymptotic."
        ),
    ] = None,
    anova: Annotated[bool, flag("Add the test of each term.", "--anova")] = False,
    type: Annotated[int | None, flag("That of those tests: 1, 2 or 3 (default).")] = None,
    means: Annotated[
        list[str] | None,
        flag("Add the marginal means of this column, or of a:b.", "--means", "--marginal-means", metavar="COLUMN"),
    ] = None,
    contrasts: Annotated[list[str] | None, flag("Add the differences between them.", metavar="COLUMN")] = None,
    trends: Annotated[list[str] | None, flag("Add their slopes in this numeric column.", metavar="COLUMN")] = None,
    parameter: Annotated[Text, flag("For a curve: take those, and --anova, of this parameter.")] = None,
    at: Annotated[list[str] | None, flag("Take those at some values of a column: week=0,12.", "--at")] = None,
    by: Annotated[list[str] | None, flag("Take those within each level of this column.", metavar="COLUMN")] = None,
    mean_weights: Annotated[Text, flag("How other categories count in those: equal (default) or proportional.")] = None,
    scale: Annotated[
        Text, flag("link (default); response, for ratios and the like; or marginal, for the population's means.")
    ] = None,
    kind: Annotated[
        list[str] | None,
        flag("The contrasts: pairwise (default), consecutive, polynomial, interaction; or weights, as for --estimate."),
    ] = None,
    reference: Annotated[Text, flag("Compare each other level with this one.", metavar="LEVEL")] = None,
    trend: Annotated[Text, flag("Compare the slopes in this column, and not the means.", metavar="COLUMN")] = None,
    adjust: Annotated[
        Text,
        one_of("auto", "tukey", "multivariate_t", "dunnett", "max_t", "holm", "bonferroni", "sidak", "fdr_bh", "none"),
    ] = None,
    estimate: Annotated[
        list[str] | None,
        flag("Add a sum of coefficients: 'Intercept=1,age=14', or in order 'at 14=1,14'.", metavar="WEIGHTS"),
    ] = None,
    joint_test: Annotated[
        list[str] | None, flag("Test that such sums are all zero. Repeat it for each.", metavar="WEIGHTS")
    ] = None,
    compare_models: Annotated[
        list[str] | None, flag("Fit this formula too, and compare the likelihoods.", metavar="FORMULA")
    ] = None,
    confidence: Confidence = None,
    null: Null = None,
    alternative: Alternative = None,
    margin: Margin = None,
    n_resamples: Annotated[
        int | None, flag("The replicates of --df resampling, or a bootstrap; by default 999.")
    ] = None,
    variance_intervals: Annotated[
        Text, flag("Add intervals for the sds and correlations: profile, wald or bootstrap.", metavar="METHOD")
    ] = None,
    fit_statistics: Annotated[bool, flag("Add R2 and the intraclass correlation.", "--fit-statistics")] = False,
    residuals: Annotated[Path | None, table_file("each row with its residuals")] = None,
    random_effects: Annotated[Path | None, table_file("the predicted effects")] = None,
    influence: Annotated[Path | None, table_file("what leaving out each subject changes")] = None,
    autocorrelation: Annotated[Path | None, table_file("that of the residuals")] = None,
    variogram: Annotated[Path | None, table_file("that of the residuals")] = None,
    plot: Annotated[Path | None, flag("Draw the checks here: .png, .svg or .pdf.", "--plot", "--plot-checks")] = None,
    plot_means: Annotated[Path | None, figure_file("the means of --means or --contrasts over --by")] = None,
    plot_contrasts: Annotated[Path | None, figure_file("the first --contrasts")] = None,
    plot_coefficients: Annotated[Path | None, figure_file("the coefficients")] = None,
    plot_effects: Annotated[Path | None, figure_file("the ranked random effects")] = None,
    plot_subjects: Annotated[Path | None, figure_file("some subjects' data and curves")] = None,
    plot_residuals: Annotated[Path | None, figure_file("the residuals, over time too,")] = None,
    plot_autocorrelation: Annotated[Path | None, figure_file("their autocorrelation")] = None,
    plot_variogram: Annotated[Path | None, figure_file("their variogram")] = None,
) -> None:
    """Fit a linear, generalised or nonlinear mixed model, and give its tables."""


@runs_module("compare", "n_resamples", "seed", "jobs", "scheduler", "verbose", *_WRITING)
def compare(
    formula: Formula,
    null_formula: Annotated[
        Text,
        typer.Argument(
            help="With fewer fixed or random terms; by default the same, for a --null- flag.", show_default=False
        ),
    ] = None,
    start: Start = None,
    fixed: OfParameters = None,
    random: InParameters = None,
    null_fixed: Annotated[list[str] | None, flag("Those of the null; by default none.", metavar="FORMULA")] = None,
    null_random: Annotated[Text, flag("To test --random: the null's, or none.", metavar="FORMULA")] = None,
    groups: Annotated[
        list[str] | None, flag("The column of subjects, if the formulas have no bars.", metavar="COLUMN")
    ] = None,
    family: Family = None,
    link: Link = None,
    zero_inflation: ZeroInflation = None,
    hurdle: Hurdle = None,
    dispersion: Dispersion = None,
    thresholds: Thresholds = None,
    null_zero_inflation: NullPart = None,
    null_hurdle: NullPart = None,
    null_dispersion: NullPart = None,
    covariance: Covariance = None,
    time: Visits = None,
    variance: VarianceOf = None,
    variance_by: VarianceBy = None,
    variance_power: VariancePower = False,
    covariance_by: CovarianceBy = None,
    null_covariance: NullCovariance = None,
    null_variance: NullCovariance = None,
    null_variance_by: NullColumn = None,
    null_variance_power: NullPower = None,
    null_covariance_by: NullColumn = None,
    weights: Weights = None,
    statistic: Annotated[Text, flag("As for fixed-effects or variance-components, whichever fits.")] = None,
    method: Annotated[Text, flag("Likewise.")] = None,
    confidence: Confidence = None,
    null: Null = None,
    alternative: Alternative = None,
    margin: Margin = None,
) -> None:
    """Test a model against a simpler one."""


@runs_module("centiles", "wide", "format", "output", "plot")
def centiles(
    y: Annotated[list[str] | None, flag("The response.", "--y", metavar="COLUMN")] = None,
    groups: Annotated[
        list[str] | None, flag("The column of subjects; without it each row is a person.", metavar="COLUMN")
    ] = None,
    time: Annotated[Text, flag("The column of ages, if there are several others.", metavar="COLUMN")] = None,
    by: Annotated[list[str] | None, flag("Make a chart for each stratum, such as each sex.", metavar="COLUMN")] = None,
    quantiles: Annotated[Text, flag("By default 0.03,0.1,0.25,0.5,0.75,0.9,0.97.")] = None,
    times: Annotated[Text, flag("The ages of the table, such as 0,0.5,1; by default the data's, or a grid.")] = None,
    smoothness: Annotated[float | None, flag("By default 1; more gives smoother curves.")] = None,
    bend: Annotated[float | None, flag("How far the first ages are stretched; by default the data choose.")] = None,
    distribution: Annotated[Text, one_of("auto", "lms", "normal")] = None,
    z_scores: Annotated[Path | None, flag("Write each row's z-score and centile here: .csv or .tsv.")] = None,
) -> None:
    """Make a growth chart by the LMS method."""


@app.command()
def demo(
    save: Annotated[
        Text, flag("Also save the data sets in this folder, to try the commands.", metavar="FOLDER")
    ] = None,
) -> None:
    """Run the tests of a normal response, a model and a growth chart on bundled real data."""
    with reported():
        from mixedtests.cli.demo import run_demo

        run_demo(save)
