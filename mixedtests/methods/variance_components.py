"""The methods of `VarianceComponentTest`."""

from typing import Any

from mixedtests.methods import THE_MODEL, TOO_SMALL, Description, Method

_ALL = ("f", "trace", "lrt", "rlrt")
_WITH_SCORE = (*_ALL, "score")
_TRUSTING = "The likelihood ratio trusts the family: overdispersion alone can make its p-value small."
_UNEQUAL = f'{TOO_SMALL}; the default, method="auto", allows for it.'


def _one_variance(case: Any) -> dict[str, str]:
    return {"unequal": _UNEQUAL, "changing": _UNEQUAL}


def _misled_permutation(case: Any) -> dict[str, str]:
    faults = _one_variance(case) if case.time is None else {"unequal": _UNEQUAL}
    skewed = 'That can make this p-value somewhat too small; the default, method="auto", errs the other way.'
    return faults | ({"skewed": skewed} if case.null.model.terms else {})


def _of_the_model(case: Any) -> list[str]:
    return ["This method assumes normal errors." if case.model.is_linear else _TRUSTING]


def _of_the_paper(case: Any) -> list[str]:
    notes = []
    if case.time is None:
        notes.append("No time was given, so a row's visit is its place among its subject's rows in the input.")
    if case.null.model.terms:
        notes.append("With skewed errors, this method's p-value is too small.")
    return notes


METHODS = {
    "sign_flip": Method(
        _WITH_SCORE,
        "a random sign for each whitened residual",
        "errors that are uncorrelated, or correlated as the model says",
        draws=lambda case: case.flipped(),
        words="sign flips of the null fit's whitened residuals",
    ),
    "weighted_flip": Method(
        _ALL,
        "the same, with a variance for each visit",
        "uncorrelated errors",
        draws=lambda case: case.flipped_by_visit(),
        words="sign flips of the null fit's residuals, whitened with a variance for each visit",
    ),
    "permutation": Method(
        _WITH_SCORE,
        "shuffled whitened residuals",
        "errors of one variance, which are uncorrelated or correlated as the model says",
        draws=lambda case: case.shuffled(),
        faults=_misled_permutation,
        words="permutations of the null fit's whitened residuals",
    ),
    "bootstrap": Method(
        _WITH_SCORE,
        "draws from the null fit",
        THE_MODEL,
        draws=lambda case: case.simulated(),
        faults=_one_variance,
        notes=_of_the_model,
        words="a parametric bootstrap from the null fit (Efron and Tibshirani 1993)",
    ),
    "asymptotic": Method(
        ("f", "lrt", "rlrt"),
        "the F distribution, or a mixture of chi-squares",
        THE_MODEL,
        draws=lambda case: case.tabulated(),
        faults=_one_variance,
        notes=_of_the_model,
        words="its distribution for normal data, an F or a mixture of chi-squares",
    ),
    "exact": Method(
        ("lrt", "rlrt"),
        "the spectral simulation of a single variance",
        THE_MODEL,
        draws=lambda case: case.spectral(),
        faults=_one_variance,
        notes=_of_the_model,
        words="a simulation of its exact null distribution (Crainiceanu and Ruppert 2004)",
    ),
    "blup_permutation": Method(
        ("trace",),
        "the paper's shuffle about the predicted effects",
        "symmetric errors of one variance",
        draws=lambda case: case.shuffled_about_predictions(),
        faults=_one_variance,
        notes=_of_the_paper,
        words="permutations about the predicted effects (Drikvandi et al. 2013)",
    ),
}


FOR_ANY_RESPONSE = {"f": ("auto", "sign_flip", "bootstrap", "asymptotic"), "lrt": ("auto", "bootstrap", "asymptotic")}
EFFECT_DISTRIBUTIONS = ("normal", "t3", "lognormal")
FOR_ANY_EFFECT = {"lrt": ("auto", "sign_flip", "permutation", "bootstrap")}
DESCRIPTION = Description(
    {
        "f": "the F ratio that takes the tested effects as fixed",
        "trace": "the trace of the effects' least-squares covariance (Drikvandi et al. 2013)",
        "lrt": "the likelihood ratio of the two models",
        "rlrt": "the restricted likelihood ratio of the two models",
        "score": "the score of the tested parameters, at the null fit",
    },
    METHODS,
)
