"""The methods of `GoodnessOfFitTest`."""

from typing import Any

from mixedtests.methods import THE_MODEL, TOO_SMALL, Description, Method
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
        words="sign flips of whole subjects' residuals from the null fit",
    ),
    "row_flip": Method(
        (*SMOOTHING, "cusum"),
        "a random sign for each whitened residual",
        "no correlation beyond that of the random terms",
        draws=lambda null: null.flipped_rows(),
        faults=lambda test: {"correlated": _REMEDY},
        notes=lambda test: [*([_TOO_FEW] if test.method == "auto" else []), *_symmetric(test)],
        words="sign flips of the null fit's whitened residuals",
    ),
    "permutation": Method(
        (*SMOOTHING, "cusum"),
        "shuffled whitened residuals",
        "errors of one variance, with no correlation beyond that of the random terms",
        draws=lambda null: null.shuffled(),
        faults=_any_fault,
        words="permutations of the null fit's whitened residuals",
    ),
    "bootstrap": Method(
        (*SMOOTHING, "cusum"),
        "draws from the null fit",
        THE_MODEL,
        draws=lambda null: null.normal_draws(),
        faults=_any_fault,
        notes=_symmetric,
        words="a parametric bootstrap from the null fit (Efron and Tibshirani 1993)",
    ),
    "smoothed_bootstrap": Method(
        SMOOTHING,
        "draws from kernel estimates of the errors and the effects",
        "the covariance that the random terms describe",
        draws=lambda null: null.smoothed_draws(),
        faults=_any_fault,
        notes=_symmetric,
        words="a smoothed bootstrap of the errors and the effects (González-Manteiga et al. 2016)",
    ),
    "multiplier": Method(
        ("cusum",),
        "a normal multiple of each subject's residuals",
        "many independent subjects",
        draws=lambda null: null.multiplied(),
        words="normal multiples of whole subjects' residuals (Lin et al. 2002)",
    ),
    "exact": Method(
        ("rlrt",),
        "the spectral simulation of a spline's variance",
        THE_MODEL,
        draws=None,
        faults=_any_fault,
        words="a simulation of its exact null distribution (Crainiceanu and Ruppert 2004)",
    ),
}


FOR_ANY_RESPONSE = {"glr": ("auto", "sign_flip", "row_flip"), "cusum": ("auto", "sign_flip", "multiplier")}
DESCRIPTION = Description(
    {
        "glr": "the ratio of the whitened residual sums of squares of that curve and of a local-polynomial one",
        "cvm": "the Cramér–von Mises distance between two fits' residuals (González-Manteiga et al. 2016)",
        "ks": "the Kolmogorov–Smirnov distance between two fits' residuals (González-Manteiga et al. 2016)",
        "cusum": "the cumulative sums of the residuals (Lin et al. 2002)",
        "rlrt": "the restricted likelihood ratio of a penalised spline",
    },
    METHODS,
)
