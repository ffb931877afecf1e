"""The flips of the subjects' shares, and their guard. Each rule is given the `Comparison`."""

import math
from functools import partial
from itertools import combinations

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.procedures.curve_difference.differences import Comparison, largest_flipped, welch
from mixedtests.resampling import Relabel, Resampled, SignFlips
from mixedtests.resampling.combining import Rule
from mixedtests.smoothing.bands import Shares, as_normal
from mixedtests.thresholds import LARGE_ARM

NAME = "max_z"


class _RandomSigns(SignFlips):
    """The shares are about each arm's own curve, so the data are none of the flips, and no count of them is exact."""

    @property
    def n_distinct(self) -> float:
        return math.inf


def flipped(case: Comparison) -> Resampled:
    """The main test."""
    statistic = partial(largest_flipped, case.differences)
    scheme = _RandomSigns(len(case.codes))
    return Resampled({NAME: float(case.observed.max())}, scheme, statistic, 4 * len(case.grid), min_block=64)


def _relabelled(case: Comparison) -> Resampled:
    """The same comparison of the subjects' shares in one smooth of all the residuals, whose weights ignore the arms.

    Flips take the shares as symmetric and their variance as known well, which skewed or sparse small arms belie.
    """
    pooled, subjects = case.pooled, case.pooled.covariance.terms.subjects
    residuals = subjects.centre(case.residuals) if case.is_centred else case.residuals
    smoother = pooled.recipe.build(case.binned, pooled.windows.bandwidth, pooled.covariance)
    columns = np.hstack([residuals, np.ones(residuals.shape)])
    a, weights = smoother.by_subject(smoother.windows.in_bandwidths(case.grid[:, None]), columns, subjects)
    h = Shares(a, weights**2).leverages
    statistic = partial(_largest_relabelled, np.array([a, h, a * a, a * h, h * h]), len(case.arms), case.floor)
    observed = {"relabelled": float(statistic(case.codes[None])[0])}
    return Resampled(observed, Relabel(case.codes), statistic, 5 * len(case.arms) * len(case.grid))


def _largest_relabelled(products: Floats, n_arms: int, floor: float, labels: Ints) -> Floats:
    """An arm's mean is Σa / Σh, for the shares a and the leverages h of its subjects. Products come ready."""
    arms = []
    for arm in range(n_arms):
        a, h, aa, ah, hh = 1.0 * (labels == arm) @ products
        h = np.maximum(h, 1e-100)
        mean, df = a / h, np.maximum(h * h / np.maximum(hh, 1e-200) - 1, 1)
        arms.append((mean, (aa - 2 * mean * ah + mean**2 * hh) / h**2 * (1 + 1 / df), df))
    pairs = (zip(first, later, strict=True) for first, later in combinations(arms, 2))
    return np.max([as_normal(m[1] - m[0], *welch(v, df, floor)).max(axis=1) for m, v, df in pairs], axis=0)


GUARDS = (
    Rule(
        "relabelled",
        lambda case: np.bincount(case.codes).min() < LARGE_ARM,
        test=_relabelled,
        words="permutations of whole subjects between the arms",
    ),
)
