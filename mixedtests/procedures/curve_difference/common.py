"""The curve that the arms have in common.

Arms that are seen at different times differ in the bias of smoothing, which would pass for an effect. So it is their
residuals about a common curve that are smoothed. That curve is the mean of the arms' own, each of a higher degree. One
of all rows together would not do: where the arms' visits alternate, it can bend to meet both, and hide their gap.
"""

from dataclasses import dataclass, replace

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.smoothing.normal import NormalFit

_HIGHER, _WIDER = 2, 2.0  # a cubic in a window twice as wide follows the same detail as a line, with far less bias


@dataclass(frozen=True, eq=False)
class CommonCurve:
    """Its `values` at sorted `times`, between which it is straight."""

    times: Floats
    values: Floats
    period: float

    @classmethod
    def fit(cls, pooled: NormalFit, x: Floats, binned: Floats, arms: Ints) -> "CommonCurve":
        """Of the rows at `x`, each in one of the `arms`. An arm counts within its own range, and without its level."""
        recipe, windows = replace(pooled.recipe, degree=pooled.recipe.degree + _HIGHER), pooled.windows
        times, period = np.unique(np.r_[x.min(), binned[:, 0], x.max()]), windows.periods[0]
        curves, weights = [], []
        for arm in range(arms.max() + 1):
            rows = arms == arm
            smoother = recipe.build(binned, _WIDER * windows.bandwidth, pooled.covariance, windows.row_weights, rows)
            curves.append(smoother.predict(times[:, None], pooled.response[rows])[:, 0])
            is_within = (x[rows].min() <= times) & (times <= x[rows].max())
            weights.append(rows.sum() * (1e-9 + (is_within | bool(period))))
        levels = np.average(curves, axis=1, weights=np.prod(weights / np.max(weights, axis=1, keepdims=True), axis=0))
        return cls(times, np.average(curves - levels[:, None], axis=0, weights=weights), period)

    def __call__(self, times: Floats) -> Floats:
        return np.interp(times, self.times, self.values, period=self.period or None)
