"""The methods of `GoodnessOfFitTest`."""

from typing import Any

from mixedtests.methods import THE_MODEL, TOO_SMALL, Method
from mixedtests.thresholds import FEWEST_TO_FLIP

SMOOTHING = ("glr", "cvm", "ks")  # the statistics that compare the null fit with a smoother
_REMEDY = f'{TOO_SMALL}; from {FEWEST_TO_FLIP} subjects on, method="sign_flip" allows for it.'
_TOO_FEW = (
    f"With fewer than {FEWEST_TO_FLIP} subjects, auto flips the signs of rows and not of whole subjects. That allows "
    "unequal error variances, but no correlation beyond that of the random terms."
)


def _any_fault(test: Any) -> dict[str, str]:
    return dict.fromkeys(("correlated", "changing", "unequal"), _REMEDY)


def _symmetric(test: Any) -> list[str]:
    return ["With skewed errors, this method's p-value is far too small."] if test.statistic in ("cvm", "ks") else []


# Here `draws` is given the null model's residuals and makes errors like them. The others are given the test.
METHODS = {
    "sign_flip": Method(
        (*SMOOTHING, "cusum"),
        "a random sign for each subject's residuals",
        "only that subjects are independent",
        draws=lambda null: null.flipped_subjects(),
        notes=_symmetric,
    ),
    "row_flip": Method(
        (*SMOOTHING, "cusum"),
        "a random sign for each whitened residual",
        "no correlation beyond that of the random terms",
        draws=lambda null: null.flipped_rows(),
        faults=lambda test: {"correlated": _REMEDY},
        notes=lambda test: [*([_TOO_FEW] if test.method == "auto" else []), *_symmetric(test)],
    ),
    "permutation": Method(
        (*SMOOTHING, "cusum"),
        "shuffled whitened residuals",
        "errors of one variance too",
        draws=lambda null: null.shuffled(),
        faults=_any_fault,
    ),
    "bootstrap": Method(
        (*SMOOTHING, "cusum"),
        "draws from the null fit",
        THE_MODEL,
        draws=lambda null: null.normal_draws(),
        faults=_any_fault,
        notes=_symmetric,
    ),
    "smoothed_bootstrap": Method(
        SMOOTHING,
        "draws from kernel estimates of the errors and the effects",
        "the covariance that the random terms describe",
        draws=lambda null: null.smoothed_draws(),
        faults=_any_fault,
        notes=_symmetric,
    ),
    "multiplier": Method(
        ("cusum",),
        "a normal multiple of each subject's residuals",
        "many independent subjects",
        draws=lambda null: null.multiplied(),
    ),
    "exact": Method(
        ("rlrt",),
        "the spectral simulation of a spline's variance",
        THE_MODEL,
        draws=None,
        faults=_any_fault,
    ),
}


FOR_ANY_RESPONSE = {"glr": ("auto", "sign_flip", "row_flip"), "cusum": ("auto", "sign_flip", "multiplier")}
