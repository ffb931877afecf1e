"""A sum of means that are about normal on their link's scale, such as a difference of two rates.

Such a sum is skewed, as its error grows with its size, and Wald's test of it errs on one side. So a value's distance
from the estimate is taken as the shortest way to it, in standard errors on the link's scale. For one mean that is the
usual test on that scale, and for two equal ones the test of their ratio.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from mixedtests.arrays import Floats
from mixedtests.inference.scales import Transform

FARTHEST = 40.0  # standard errors, beyond which no tail is left in floating point
_N_STEPS = 40


@dataclass(frozen=True, eq=False)
class Curved:
    """Σ `weights` × `mean`(η), where η has these `centres` and the covariance `root` `root`′."""

    weights: Floats
    centres: Floats
    root: Floats
    mean: Transform

    @property
    def estimate(self) -> float:
        """At the centres."""
        return float(self.weights @ self.mean.function(self.centres))

    @property
    def error(self) -> float:
        """By the delta method."""
        return float(np.linalg.norm(self._gradient(self.centres)))

    def to_test_scale(self, value: float) -> float:
        """Where a value would lie if the sum were linear. One that is out of reach lies at infinity."""
        side = 1 if value > self.estimate else -1
        if side * (self._at(side * FARTHEST) - value) <= 0:
            return side * np.inf
        return self.estimate + self.error * brentq(lambda z: self._at(z) - value, 0, side * FARTHEST, xtol=1e-9)

    def from_test_scale(self, straight: float) -> float:
        """The inverse of that."""
        return self._at((straight - self.estimate) / self.error) if np.isfinite(straight) else straight

    def _at(self, distance: float) -> float:
        """The furthest value so many standard errors away, where the way there runs along the gradient.

        A difference nears zero as both means shrink, but passes it only as they cross, so both ways are tried.
        """
        distance = float(np.clip(distance, -FARTHEST, FARTHEST))
        ways, values = _unit(np.array([self._gradient(self.centres), self.weights @ self.root])), []
        for _ in range(_N_STEPS if len(self.root) > 1 else 1):
            there = self.centres + distance * ways @ self.root.T
            values.append(self.mean.function(there) @ self.weights)
            ways = _unit(ways + _unit(self._gradient(there)) / (1 + abs(distance) * self._bend))
        return float(np.nanmax(values) if distance > 0 else np.nanmin(values))

    @property
    def _bend(self) -> float:
        """About how fast the gradient turns, in each standard error. A longer step than that allows would swing."""
        return float(np.linalg.norm(self.root))

    def _gradient(self, eta: Floats) -> Floats:
        return (self.weights * self.mean.slope(eta)) @ self.root


def _unit(rows: Floats) -> Floats:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
