"""The ways to a null distribution of the two general tests: what each draws, what it assumes, and what it notes.

The command's help reads these tables, so nothing numerical is imported here. Each function is given the test's case:
its fitted null model with its statistic.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Method:
    """`draws` gives the statistic with its replicates or its p-value.

    `faults` says, for each fault of the residuals that would mislead the method, what to tell a user who has it.
    """

    statistics: tuple[str, ...]
    does: str
    assumes: str
    draws: Callable[[Any], Any]
    faults: Callable[[Any], Mapping[str, str]] = lambda case: {}
    notes: Callable[[Any], list[str]] = lambda case: []


def pairs(methods: Mapping[str, Method]) -> dict[str, tuple[str, ...]]:
    """The methods of each statistic."""
    statistics = dict.fromkeys(name for method in methods.values() for name in method.statistics)
    return {each: ("auto", *(name for name in methods if each in methods[name].statistics)) for each in statistics}


def explained(methods: Mapping[str, Method]) -> str:
    """For the help of `--method`."""
    entries = (f"{name}: {method.does}; assumes {method.assumes}." for name, method in methods.items())
    return " ".join(["auto (default) chooses by the design.", *entries])


_THE_MODEL = "normal data whose covariance the random terms describe"
_TOO_SMALL = "That can make this p-value too small"


def _misled_model(case: Any) -> dict[str, str]:
    has_remedy = case.is_named and case.fits.null.model.units is not None
    remedy = (
        'This method does not allow for that; the default, method="auto", does.' if has_remedy else f"{_TOO_SMALL}."
    )
    return dict.fromkeys(("correlated", "changing", "unequal"), remedy)


def _misled_companion(case: Any) -> dict[str, str]:
    note = "The p-value allows for that, but that of the companion, lrt, does not."
    return {"correlated": note} if case.name == "score" else {}


def _few_for_chi_square(case: Any) -> list[str]:
    return ["With fewer than 50 subjects the χ² p-value is often too small."] if case.n_levels < 50 else []


FIXED_EFFECTS = {
    "sign_flip": Method(
        ("auto", "score", "lrt", "wald"),
        "a random sign for each subject, or level of the outermost factor",
        "only that those are independent",
        draws=lambda case: case.flipped_units(),
        faults=_misled_companion,
    ),
    "bootstrap": Method(
        ("auto", "lrt", "wald"),
        "draws from the null fit",
        _THE_MODEL,
        draws=lambda case: case.normal_draws(),
        faults=_misled_model,
    ),
    "permutation": Method(
        ("auto", "lrt", "wald"),
        "shuffled whitened residuals",
        "the covariance that the random terms describe",
        draws=lambda case: case.shuffled_rows(),
        faults=_misled_model,
    ),
    "asymptotic": Method(
        ("auto", "lrt", "wald"),
        "chi-square",
        "that covariance, and many subjects",
        draws=lambda case: case.chi_square(),
        faults=_misled_model,
        notes=_few_for_chi_square,
    ),
    "kenward_roger": Method(
        ("auto", "f"),
        "Kenward and Roger's F",
        _THE_MODEL,
        draws=lambda case: case.f_test("kenward_roger"),
        faults=_misled_model,
    ),
    "satterthwaite": Method(
        ("auto", "f"),
        "F on Satterthwaite's degrees of freedom",
        _THE_MODEL,
        draws=lambda case: case.f_test("satterthwaite"),
        faults=_misled_model,
    ),
}

_ALL = ("f", "trace", "lrt", "rlrt")
_UNEQUAL = f'{_TOO_SMALL}; the default, method="auto", allows for it.'


def _one_variance(case: Any) -> dict[str, str]:
    return {"unequal": _UNEQUAL, "changing": _UNEQUAL}


def _misled_permutation(case: Any) -> dict[str, str]:
    faults = _one_variance(case) if case.time is None else {"unequal": _UNEQUAL}
    skewed = 'That can make this p-value somewhat too small; the default, method="auto", errs the other way.'
    return faults | ({"skewed": skewed} if case.null.model.terms else {})


def _normal_errors(case: Any) -> list[str]:
    return ["This method assumes normal errors."]


def _of_the_paper(case: Any) -> list[str]:
    notes = []
    if case.time is None:
        notes.append("No time was given, so a row's visit is its place among its subject's rows in the input.")
    if case.null.model.terms:
        notes.append("With skewed errors, this method's p-value is too small.")
    return notes


VARIANCE_COMPONENTS = {
    "sign_flip": Method(
        _ALL,
        "a random sign for each whitened residual",
        "uncorrelated errors",
        draws=lambda case: case.flipped(),
    ),
    "weighted_flip": Method(
        _ALL,
        "the same, with a variance for each visit",
        "uncorrelated errors",
        draws=lambda case: case.flipped_by_visit(),
    ),
    "permutation": Method(
        _ALL,
        "shuffled whitened residuals",
        "errors of one variance too",
        draws=lambda case: case.shuffled(),
        faults=_misled_permutation,
    ),
    "bootstrap": Method(
        _ALL,
        "draws from the null fit",
        _THE_MODEL,
        draws=lambda case: case.normal_draws(),
        faults=_one_variance,
        notes=_normal_errors,
    ),
    "asymptotic": Method(
        ("f", "lrt", "rlrt"),
        "the F distribution, or a mixture of chi-squares",
        _THE_MODEL,
        draws=lambda case: case.tabulated(),
        faults=_one_variance,
        notes=_normal_errors,
    ),
    "exact": Method(
        ("lrt", "rlrt"),
        "the spectral simulation of a single variance",
        _THE_MODEL,
        draws=lambda case: case.spectral(),
        faults=_one_variance,
        notes=_normal_errors,
    ),
    "blup_permutation": Method(
        ("trace",),
        "the paper's shuffle about the predicted effects",
        "symmetric errors of one variance",
        draws=lambda case: case.shuffled_about_predictions(),
        faults=_one_variance,
        notes=_of_the_paper,
    ),
}
