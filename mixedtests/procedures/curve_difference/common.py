"""The curve that the arms have in common, and how far it can be trusted.

Arms that are seen at different times differ in the bias of smoothing, which would pass for an effect. So it is their
residuals about a common curve that are smoothed. That curve is the mean of the arms' own, each fitted closely. One of
all rows together would not do: where the arms' visits alternate, it can bend to meet both, and hide their gap.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import stdtrit

from mixedtests.arrays import Bools, Floats
from mixedtests.data import Subjects
from mixedtests.models import Covariance
from mixedtests.smoothing.normal import NormalFit
from mixedtests.thresholds import CURVATURE_IN_DOUBT, MISFIT_LEVEL

_HIGHER, _WIDER = 2, 2.0  # a cubic in a window twice as wide follows the same detail as a line, with far less bias


@dataclass(frozen=True, eq=False)
class ArmRows:
    """The `rows` of one arm, with their `times`, the same in bins, and their covariance."""

    rows: Bools
    times: Floats
    binned: Floats  # (n_rows, 1)
    covariance: Covariance

    @cached_property
    def visits(self) -> Subjects:
        """The rows by their bin, whose time is its label."""
        return Subjects.of_values(self.binned[:, 0])


@dataclass(frozen=True, eq=False)
class CommonCurve:
    """Its `values` at sorted `times`, between which it is straight, and the `doubts` about them."""

    times: Floats
    values: Floats
    doubts: Floats
    period: float | None

    @classmethod
    def fit(cls, pooled: NormalFit, arms: Sequence[ArmRows]) -> "CommonCurve":
        """An arm counts by its rows, and only within its own range.

        Nothing shows an arm's curve between its visits, so the doubt there is how far the arms' curves disagree on the
        bend across that gap, plus a part of the bend itself. It is zero where all arms were seen.
        """
        ranges = [(arm.times.min(), arm.times.max()) for arm in arms]
        times = np.unique(np.concatenate([[np.min(ranges), np.max(ranges)], *(arm.visits.labels for arm in arms)]))
        period = pooled.windows.periods[0] or None
        curves = np.array([_own_curve(pooled, arm, times) for arm in arms])
        is_within = np.array([(low <= times) & (times <= high) for low, high in ranges]) | bool(period)
        is_within |= ~is_within.any(axis=0)
        weights = is_within * [[len(arm.times)] for arm in arms]

        doubts = []
        for arm in arms:
            seen = np.searchsorted(times, arm.visits.labels)
            straight = [np.interp(times, times[seen], curve[seen], period=period) for curve in curves]
            bends = np.ma.array(curves - straight, mask=~is_within)
            doubts.append(np.asarray(bends.ptp(axis=0) + CURVATURE_IN_DOUBT * np.abs(bends).max(axis=0)))
        average = partial(np.average, axis=0, weights=weights)
        # Without the arms' levels, or else the mean would step where one of them ends.
        shared = is_within.sum(axis=0) == is_within.sum(axis=0).max()
        return cls(times, average(curves - curves[:, shared].mean(axis=1, keepdims=True)), average(doubts), period)

    def __call__(self, times: Floats) -> Floats:
        return np.interp(times, self.times, self.values, period=self.period)

    def doubt(self, times: Floats) -> Floats:
        """That at any times."""
        return np.interp(times, self.times, self.doubts, period=self.period)


def _own_curve(pooled: NormalFit, arm: ArmRows, times: Floats) -> Floats:
    """Its smooth, moved to meet the mean of each visit that it clearly misses, as at a sharp peak."""
    recipe, windows = replace(pooled.recipe, degree=pooled.recipe.degree + _HIGHER), pooled.windows
    response, visits = pooled.response[arm.rows], arm.visits
    smooth = recipe.build(arm.binned, _WIDER * windows.bandwidth, arm.covariance).fitted(response)
    errors = (arm.covariance.scales**2 * arm.covariance.solve(response - smooth))[:, 0]

    means, df = visits.sum(errors) / visits.counts, np.maximum(visits.counts - 1, 1)
    margins = stdtrit(df, 1 - MISFIT_LEVEL / 2) * np.sqrt(visits.sum(visits.centre(errors) ** 2) / df / visits.counts)
    misses = np.where((visits.counts > 1) & (np.abs(means) > margins), means, 0)
    seen, values = visits.labels, visits.sum(smooth[:, 0]) / visits.counts + misses
    if period := windows.periods[0]:
        seen, values = np.r_[seen - period, seen, seen + period], np.tile(values, 3)
    # Between sparse visits a local polynomial can swing widely, which this spline never does.
    return PchipInterpolator(seen, values)(times) if len(seen) > 1 else np.full(len(times), values[0])
