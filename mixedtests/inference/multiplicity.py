"""P-values and intervals that allow for the number of comparisons."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.special import stdtr, stdtrit

from mixedtests.arrays import Floats
from mixedtests.inference import tukey

_MOST_QUANTILES = 16  # each takes a search, so more are interpolated in 1 / df


def holm(pvalues: Floats) -> Floats:
    """Holm's step-down adjustment."""
    order = np.argsort(pvalues)
    adjusted = np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1)


def unadjusted(t: Floats, df: Floats, n_means: int, alpha: float) -> tuple[Floats, Floats]:
    """The p-values of some t ratios, and the multiples of their standard errors that make intervals."""
    return 2 * stdtr(df, -np.abs(t)), stdtrit(df, 1 - alpha / 2)


def _holm(t: Floats, df: Floats, n_means: int, alpha: float) -> tuple[Floats, Floats]:
    """A step-down has no intervals of its own, so they are Bonferroni's."""
    return holm(unadjusted(t, df, n_means, alpha)[0]), stdtrit(df, 1 - alpha / 2 / len(t))


def _tukey(t: Floats, df: Floats, n_means: int, alpha: float) -> tuple[Floats, Floats]:
    plain, multiples = unadjusted(t, df, n_means, alpha)
    if n_means <= 2:
        return plain, multiples
    distinct, places = np.unique(df, return_inverse=True)
    if len(distinct) <= _MOST_QUANTILES:
        return tukey.tail(t, df, n_means), tukey.quantile(alpha, distinct, n_means)[places]
    logs = Chebyshev.interpolate(
        lambda x: np.log(tukey.quantile(alpha, 1 / x, n_means)), _MOST_QUANTILES, [0, 1 / distinct[0]]
    )
    return tukey.tail(t, df, n_means), np.exp(logs(1 / df))


ADJUSTMENTS: dict[str, Callable[[Floats, Floats, int, float], tuple[Floats, Floats]]] = {
    "tukey": _tukey,
    "holm": _holm,
    "none": unadjusted,
}
