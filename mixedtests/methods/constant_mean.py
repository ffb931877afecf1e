"""The methods of `ConstantMeanTest`."""

from typing import Any

from mixedtests.methods import Description, Method
from mixedtests.thresholds import FEWEST_FOR_SIGNS

_ALL = ("dip", "f_linear", "f_anova", "lrt")
_WHITE = (
    "This method assumes uncorrelated errors of equal variance: serial correlation or random slopes make its p-value "
    "too small."
)
_SKEWED = 'With skewed errors, this p-value can be too small; statistic="dip" is safer.'


def _of_permutations(case: Any) -> list[str]:
    return [_WHITE if case.is_named else f"With fewer than {FEWEST_FOR_SIGNS} subjects, auto permutes. {_WHITE}"]


def _of_tables(case: Any) -> list[str]:
    notes = [_SKEWED if case.name == "lrt" else _WHITE]
    if case.name == "dip" and not case.visits.is_complete:
        notes.append("With unequal visits the Brownian bridge is approximate, and its p-value errs high.")
    return notes


METHODS = {
    "sign_flip": Method(
        _ALL,
        "a random sign for each subject's profile",
        "only that subjects are independent",
        draws=lambda case: case.flipped(),
        notes=lambda case: [_SKEWED] if case.name == "lrt" else [],
        words="sign flips of whole subjects' centred profiles",
    ),
    "permutation": Method(
        _ALL,
        "shuffles within subjects",
        "uncorrelated errors of one variance",
        draws=lambda case: case.shuffled(),
        notes=_of_permutations,
        words="permutations within subjects",
    ),
    "asymptotic": Method(
        _ALL,
        "the statistic's large-sample distribution",
        "uncorrelated errors of one variance, and many rows",
        draws=lambda case: case.tabulated(),
        notes=_of_tables,
        words="its tabulated or large-sample distribution",
    ),
}
DESCRIPTION = Description(
    {
        "dip": "the largest partial sum of the centred responses over time (Lim et al. 2008)",
        "f_linear": "the within-subject F ratio for a linear trend",
        "f_anova": "the within-subject F ratio for any differences between the visits",
        "lrt": "the likelihood ratio of normal profiles with a free covariance",
    },
    METHODS,
)
