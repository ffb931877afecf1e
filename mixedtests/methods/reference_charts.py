"""The methods of `ReferenceChartTest`."""

from typing import Any

from mixedtests.methods import THE_MODEL, Description, Method

WRONG_LEVEL = (
    'method="nominal" counts correlated measurements as independent, so its level is wrong: with a random intercept '
    'its spread and chart tests can reject half of all true nulls. Use method="permutation".'
)
_OF_THE_THESIS = ("chart", "mean", "spread")


def _normal_data(case: Any) -> list[str]:
    model = "have independent rows" if case.observed.pooled else "differ by a constant only"
    is_repeated = case.observed.sets.sums.counts.max() > 1
    return [f"This method assumes normal data{f', and that subjects {model}' if is_repeated else ''}."]


# The statistics of this test are its hypotheses.
METHODS = {
    "permutation": Method(
        (*_OF_THE_THESIS, "components", "distribution"),
        "subjects reassigned to the populations",
        "independent subjects on like schedules",
        draws=lambda case: case.relabelled(),
        words="permutations of whole subjects between the populations",
    ),
    "asymptotic": Method(
        (*_OF_THE_THESIS, "components"),
        "Satterthwaite's degrees of freedom",
        THE_MODEL,
        draws=lambda case: case.tabulated(nominal=False),
        notes=_normal_data,
        words="its approximate distribution, on Satterthwaite's degrees of freedom (Satterthwaite 1946)",
    ),
    "nominal": Method(
        _OF_THE_THESIS,
        "the thesis's chi-square and F",
        "normal data with independent rows",
        draws=lambda case: case.tabulated(nominal=True),
        notes=lambda case: _normal_data(case) if case.observed.pooled else [WRONG_LEVEL],
        words="the chi-square and F distributions that hold for independent rows (Chen 2010)",
    ),
}
DESCRIPTION = Description(
    {
        "chart": "a joint comparison of the mean curves and the spreads (after Chen 2010)",
        "mean": "a comparison of the mean curves",
        "spread": "a comparison of the spreads about the mean curves",
        "components": "a joint comparison of the mean curves and of the variances within and between subjects",
        "distribution": "a joint comparison of the mean curves and of the distributions about them",
    },
    METHODS,
)
