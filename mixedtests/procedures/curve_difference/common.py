"""The curve that the arms have in common, and how far it can be trusted.

Arms that are seen at different times differ in the bias of smoothing, which would pass for an effect. So it is their
residuals about a common curve that are smoothed. That curve is the mean of the arms' own, each fitted closely. One of
all rows together would not do: where the arms' visits alternate, it can bend to meet both, and hide their gap.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import stdtrit

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Subjects
from mixedtests.smoothing.normal import NormalFit
from mixedtests.thresholds import BEND_IN_DOUBT, MISFIT_LEVEL

_HIGHER, _WIDER = 2, 2.0  # a cubic in a window twice as wide follows the same detail as a line, with far less bias


@dataclass(frozen=True, eq=False)
class CommonCurve:
    """Its `values` at sorted `times`, between which it is straight, and the `doubts` about them."""

    times: Floats
    values: Floats
    doubts: Floats
    period: float | None

    @classmethod
    def fit(cls, pooled: NormalFit, x: Floats, binned: Floats, arms: Ints) -> "CommonCurve":
        """Of the rows at `x`, each in one of the `arms`. An arm counts by its rows, and only within its own range.

        Nothing shows an arm's curve between its visits, so the doubt there is how far the arms' curves disagree on the
        bend across that gap, plus a part of the bend itself. It is zero where all arms were seen.
        """
        times, period = np.unique(np.r_[x.min(), binned[:, 0], x.max()]), pooled.windows.periods[0] or None
        members = [arms == arm for arm in range(arms.max() + 1)]
        curves = np.array([_own_curve(pooled, binned, rows, times) for rows in members])
        is_within = np.array([(x[rows].min() <= times) & (times <= x[rows].max()) for rows in members]) | bool(period)
        is_within |= ~is_within.any(axis=0)
        weights = np.bincount(arms)[:, None] * is_within

        doubts = []
        for rows in members:
            visits = np.isin(times, binned[rows])
            straight = [np.interp(times, times[visits], curve[visits], period=period) for curve in curves]
            bends = np.ma.array(curves - straight, mask=~is_within)
            doubts.append(np.asarray(bends.ptp(axis=0) + BEND_IN_DOUBT * np.abs(bends).max(axis=0)))
        average = partial(np.average, axis=0, weights=weights)
        # Without the arms' levels, or else the mean would step where one of them ends.
        shared = is_within.sum(axis=0) == is_within.sum(axis=0).max()
        return cls(times, average(curves - curves[:, shared].mean(axis=1, keepdims=True)), average(doubts), period)

    def __call__(self, times: Floats) -> Floats:
        return np.interp(times, self.times, self.values, period=self.period)

    def doubt(self, times: Floats) -> Floats:
        """That at any times."""
        return np.interp(times, self.times, self.doubts, period=self.period)


def _own_curve(pooled: NormalFit, binned: Floats, rows: Bools, times: Floats) -> Floats:
    """The smooth of some rows, moved to meet the mean of each visit that it clearly misses, as at a sharp peak."""
    recipe, windows = replace(pooled.recipe, degree=pooled.recipe.degree + _HIGHER), pooled.windows
    smoother = recipe.build(binned, _WIDER * windows.bandwidth, pooled.covariance, windows.row_weights, rows)
    smooth, covariance = smoother.fitted(pooled.response[rows]), pooled.covariance.select(rows)
    errors = (covariance.scales**2 * covariance.solve(pooled.response[rows] - smooth))[:, 0]

    seen, first, codes = np.unique(binned[rows, 0], return_index=True, return_inverse=True)
    visits = Subjects(codes, seen)
    means, df = visits.sum(errors) / visits.counts, np.maximum(visits.counts - 1, 1)
    margins = stdtrit(df, 1 - MISFIT_LEVEL / 2) * np.sqrt(visits.sum(visits.centre(errors) ** 2) / df / visits.counts)
    values = smooth[first, 0] + np.where((visits.counts > 1) & (np.abs(means) > margins), means, 0)
    if period := windows.periods[0]:
        seen, values = np.r_[seen - period, seen, seen + period], np.tile(values, 3)
    # Between sparse visits a local polynomial can swing widely, which this spline never does.
    return PchipInterpolator(seen, values)(times) if len(seen) > 1 else np.full(len(times), values[0])
