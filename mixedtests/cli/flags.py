"""The flags that several subcommands declare, each as a type with its help."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mixedtests.cli.options import flag

Text = str | None
Time = Annotated[Text, flag("The column of times; by default the first other column.", metavar="COLUMN")]
Fixed = Annotated[Text, flag("The fixed terms; by default every other column.", metavar="FORMULA")]
Random = Annotated[Text, flag("The random terms, such as '1 + time'; by default 1.", metavar="FORMULA")]
Bars = Annotated[
    Text,
    flag("The random terms: '1 + time', or '(1 | school/class)' without --groups; by default 1.", metavar="FORMULA"),
]
Weights = Annotated[
    Text,
    flag(
        "The column that divides the error variances; with a family, a share's trials or rows' counts.",
        metavar="COLUMN",
    ),
]
COUNTED = "binomial, beta_binomial, poisson, negative_binomial or negative_binomial_1"
Family = Annotated[Text, flag(f"gaussian (default); {COUNTED}; gamma, beta or ordinal.")]
Link = Annotated[
    Text,
    flag(
        "For successes, shares and grades: logit (default), probit or cloglog, and but for grades log or identity. For "
        "counts and amounts: log (default), sqrt, inverse or identity."
    ),
]
ZeroInflation = Annotated[
    Text, flag("The terms of the chance of an extra zero: 1, or 'arm + (1 | id)'.", metavar="FORMULA")
]
Hurdle = Annotated[Text, flag("Likewise, of the chance of any zero.", metavar="FORMULA")]
Dispersion = Annotated[Text, flag("Likewise, of the family's dispersion; by default 1.", metavar="FORMULA")]
Thresholds = Annotated[Text, flag("Those of grades: flexible (default), equidistant or symmetric.")]
NullPart = Annotated[
    Text, flag("To test the terms of that part: the null's. In compare, none tests all of it.", metavar="FORMULA")
]
Covariance = Annotated[
    Text,
    flag(
        "The errors' correlation within subjects: ar1, car1, 'arma(1, 1)', compound, toeplitz, antedependence or "
        "unstructured; or over columns of coordinates 'exponential(x, y)', gaussian, linear, rational or spherical, "
        "as in 'spherical(x, y, nugget=True)'."
    ),
]
Visits = Annotated[Text, flag("The visits, over which errors are correlated or change in size.", metavar="COLUMN")]
VarianceOf = Annotated[
    Text,
    flag(
        "The error sd as a function of a column, or of . for the fitted value: 'power(x)', exp, const_power or "
        "const_prop. 'power(x | arm)' is for each arm."
    ),
]
Mean = Annotated[
    Text,
    flag("A curve, such as 'SSlogis(age, Asym, xmid, scal)'. The terms are then its parameters'.", metavar="CURVE"),
]
Start = Annotated[list[str] | None, flag("For a curve that does not start itself: a=200,b=0.5.", metavar="VALUES")]
OfParameters = Annotated[
    list[str] | None,
    flag("For a curve, some parameters' covariates: 'Asym + lrc ~ arm'. May be repeated.", metavar="FORMULA"),
]
InParameters = Annotated[Text, flag("For a curve, the parameters that vary: '(Asym + lrc | id)'.", metavar="FORMULA")]
VarianceBy = Annotated[Text, flag("Give each level of this column its own error variance.", metavar="COLUMN")]
VariancePower = Annotated[bool, flag("Make the error sd a power of the fitted value.", "--variance-power")]
CovarianceBy = Annotated[Text, flag("Give each level of this column its own error covariance.", metavar="COLUMN")]
NullCovariance = Annotated[Text, flag("To test that part of the errors: the simpler one of the null, or none.")]
NullColumn = Annotated[Text, flag("Likewise: the null's column, or none.", metavar="COLUMN")]
NullPower = Annotated[Text, flag("Likewise: true or false.")]
Formula = Annotated[
    str, typer.Argument(help="Such as 'y ~ time * arm + (time | id)', or a curve: 'y ~ a * exp(-k * time)'.")
]
Pointwise = Annotated[Path | None, flag("Write the comparisons at each time here: .csv or .tsv.")]
Windows = Annotated[Path | None, flag("Write the stretches of time with an effect here: .csv or .tsv.")]


def one_of(*choices: str) -> Any:
    """A flag that takes one of some words, of which the first is the default."""
    return flag(f"{choices[0]} (default), {', '.join(choices[1:-1])}{' or ' if choices[2:] else 'or '}{choices[-1]}.")


def table_file(what: str) -> Any:
    """A flag that names the file for a table."""
    return flag(f"Write {what} here: .csv or .tsv.")


def figure_file(what: str) -> Any:
    """Likewise for a figure."""
    return flag(f"Draw {what} here: .png, .svg or .pdf.")


Bandwidth = Annotated[Text, flag("rule (default), cv, or a number for each covariate: 1.5,20.")]
Degree = Annotated[int | None, flag("The degree of the smoother; by default 1.")]
Kernel = Annotated[
    Text, one_of("epanechnikov", "biweight", "triweight", "tricube", "triangular", "uniform", "gaussian")
]
Weighting = Annotated[Text, one_of("efficient", "marginal", "independent")]
Confidence = Annotated[float | None, flag("That of the intervals; by default 0.95.")]
Null = Annotated[float | None, flag("The value to test, where the model is linear; by default 0.")]
Alternative = Annotated[Text, one_of("two-sided", "less", "greater", "equivalence")]
Margin = Annotated[float | None, flag("For equivalence: how far from --null the value may lie.")]
Variance = Annotated[Text, flag("constant (default), or local for an error variance that changes smoothly.")]
