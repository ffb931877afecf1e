"""The methods of `FixedEffectTest`."""

from typing import Any

from mixedtests.methods import THE_MODEL, TOO_SMALL, Description, Method
from mixedtests.thresholds import FEWEST_FOR_CHI_SQUARE

MISLED_COMPANION = "The p-value allows for that, but that of the companion, lrt, does not."


def _misled_model(case: Any) -> dict[str, str]:
    has_remedy = not case.is_auto and case.null.model.units is not None
    remedy = 'This method does not allow for that; the default, method="auto", does.' if has_remedy else f"{TOO_SMALL}."
    serial = "" if case.null.model.errors else " A model of it needs covariance and time."
    return {"correlated": remedy + serial, "changing": remedy, "unequal": remedy}


def _misled_companion(case: Any) -> dict[str, str]:
    return {"correlated": MISLED_COMPANION} if case.name == "score" else {}


def _few_for_chi_square(case: Any) -> list[str]:
    note = f"With fewer than {FEWEST_FOR_CHI_SQUARE} subjects the chi-square p-value is often too small."
    return [note] if case.n_levels < FEWEST_FOR_CHI_SQUARE else []


METHODS = {
    "sign_flip": Method(
        ("auto", "score", "lrt", "wald"),
        "a random sign for each subject, or level of the outermost factor",
        "only that the subjects are independent",
        draws=lambda case: case.flipped_units(),
        faults=_misled_companion,
        words="sign flips of whole subjects (Hemerik et al. 2020)",
    ),
    "bootstrap": Method(
        ("auto", "lrt", "wald"),
        "draws from the null fit",
        THE_MODEL,
        draws=lambda case: case.simulated(),
        faults=_misled_model,
        words="a parametric bootstrap from the null fit (Efron and Tibshirani 1993)",
    ),
    "permutation": Method(
        ("auto", "lrt", "wald"),
        "shuffled whitened residuals",
        "the covariance that the model describes",
        draws=lambda case: case.shuffled_rows(),
        faults=_misled_model,
        words="permutations of the null fit's whitened residuals",
    ),
    "asymptotic": Method(
        ("auto", "lrt", "wald"),
        "chi-square",
        "the covariance that the model describes, and many subjects",
        draws=lambda case: case.chi_square(),
        faults=_misled_model,
        notes=_few_for_chi_square,
        words="its large-sample distribution",
    ),
    "kenward_roger": Method(
        ("auto", "f"),
        "Kenward and Roger's F",
        THE_MODEL,
        draws=lambda case: case.f_test(),
        faults=_misled_model,
        words="the F distribution, with Kenward and Roger's correction (Kenward and Roger 1997)",
    ),
    "satterthwaite": Method(
        ("auto", "f"),
        "F on Satterthwaite's degrees of freedom",
        THE_MODEL,
        draws=lambda case: case.f_test(),
        faults=_misled_model,
        words="the F distribution, on Satterthwaite's degrees of freedom (Satterthwaite 1946)",
    ),
}


# Only a normal response has residuals that can be rearranged and refitted, or an F test.
FOR_ANY_RESPONSE = {
    "auto": ("auto", "sign_flip", "bootstrap", "asymptotic"),
    "score": ("auto", "sign_flip"),
    "lrt": ("auto", "bootstrap", "asymptotic"),
    "wald": ("asymptotic",),
}
DESCRIPTION = Description(
    {
        "score": "the studentised score of the tested terms, at the null fit",
        "lrt": "the likelihood ratio of the two models",
        "wald": "Wald's statistic",
        "f": "the F ratio of the fit by restricted maximum likelihood",
    },
    METHODS,
)
