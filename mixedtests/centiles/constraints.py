"""Soft constraints: penalties beside the deviance that keep a chart finite where the data would let it run away."""

from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.centiles.distributions import MEDIAN, SKEW, SPREAD

_MOST_SKEW, _STIFFNESS = 0.35, 30.0


@dataclass(frozen=True, eq=False)
class Constraints:
    """Each row adds (blur / S)² − 2 h log S + 30 max(|LS| − 0.35, 0)².

    The first keeps S from zero where all values of one age are equal. The second allows for the median's leverage h,
    as REML does, so that a curve through a lone row does not shrink S there. The third holds L where values pile up
    at a floor: as |LS| nears a half, an outer centile goes to zero or to infinity.
    """

    blur: float
    leverages: Floats | float = 0.0

    def total(self, curves: Floats) -> float:
        """The sum over the rows."""
        rows = self.blur**2 * np.exp(-2 * curves[SPREAD]) - 2 * self.leverages * curves[SPREAD]
        return float(rows.sum() + _STIFFNESS * (_excess(curves) ** 2).sum())

    def working(self, curve: int, curves: Floats) -> tuple[Floats | float, Floats | float]:
        """What they add to the scores and weights of `Distribution.working`."""
        if curve == MEDIAN:
            return 0.0, 0.0
        excess = _excess(curves)
        along = np.exp(curves[SPREAD]) * np.sign(curves[SKEW]) if curve == SKEW else excess + _MOST_SKEW
        scores = -_STIFFNESS * excess * along
        weights = _STIFFNESS * (excess > 0) * along**2
        if curve == SKEW:
            return scores, weights
        blurred = self.blur**2 * np.exp(-2 * curves[SPREAD])
        return scores + blurred + self.leverages, weights + blurred


def _excess(curves: Floats) -> Floats:
    if len(curves) <= SKEW:
        return np.zeros(1)
    return np.maximum(np.abs(curves[SKEW]) * np.exp(curves[SPREAD]) - _MOST_SKEW, 0)
