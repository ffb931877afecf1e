"""P-values and intervals that allow for the number of comparisons."""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtr, stdtrit
from scipy.stats import studentized_range

from mixedtests.arrays import Floats

ALPHA = 0.05
_MOST_QUANTILES = 6  # each is slow to find, so more are interpolated in 1 / df


def holm(pvalues: Floats) -> Floats:
    """Holm's step-down adjustment."""
    order = np.argsort(pvalues)
    adjusted = np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1)


def unadjusted(t: Floats, df: Floats, n_means: int = 2) -> tuple[Floats, Floats]:
    """The p-values of some t ratios, and the multiples of their standard errors that make 95% intervals."""
    return 2 * stdtr(df, -np.abs(t)), stdtrit(df, 1 - ALPHA / 2)


def _holm(t: Floats, df: Floats, n_means: int) -> tuple[Floats, Floats]:
    """A step-down has no intervals of its own, so they are Bonferroni's."""
    return holm(unadjusted(t, df)[0]), stdtrit(df, 1 - ALPHA / 2 / len(t))


def _tukey(t: Floats, df: Floats, n_means: int) -> tuple[Floats, Floats]:
    plain, multiples = unadjusted(t, df)
    if n_means <= 2:
        return plain, multiples
    pvalues = studentized_range.sf(np.sqrt(2) * np.abs(t), n_means, df)
    bound = np.minimum(plain * n_means * (n_means - 1) / 2, 1)  # exact in the far tail, where the integral is not
    nodes = np.unique((1 / df).round(7))
    nodes = nodes if len(nodes) <= _MOST_QUANTILES else np.linspace(nodes[0], nodes[-1], _MOST_QUANTILES)
    at_nodes = 1 / np.maximum(nodes, 1e-7)
    ratios = studentized_range.ppf(1 - ALPHA, n_means, at_nodes) / np.sqrt(2) / stdtrit(at_nodes, 1 - ALPHA / 2)
    return np.where(bound < 1e-9, bound, np.clip(pvalues, plain, bound)), multiples * np.interp(1 / df, nodes, ratios)


ADJUSTMENTS: dict[str, Callable[[Floats, Floats, int], tuple[Floats, Floats]]] = {
    "tukey": _tukey,
    "holm": _holm,
    "none": unadjusted,
}
