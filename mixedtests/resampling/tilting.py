"""Far tails of sign flips, by importance sampling.

The signs are drawn with a bias towards some form f′s, just enough to make its mean that of the data, and each
replicate counts with the ratio of its fair probability to its biased one. The estimate has no bias whatever the forms
are; they only decide how precise it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from mixedtests.arrays import Floats, Ints

MOST_FORMS = 256
_MOST_DIMENSIONS = 5  # beyond which that many directions leave gaps on the sphere
NEARLY_ALL = 0.98  # of the most that a sum can reach, which would take an infinite bias
_SPARE = 0.1  # the share of draws with half the bias, for extreme replicates that the forms do not foresee
_CELLS = 2**17


def along_any_axis(coordinates: Floats) -> Floats:
    """The forms of a statistic that is the largest |s′a| over the columns a of `coordinates`."""
    step = -(-coordinates.shape[1] // MOST_FORMS)
    return coordinates[:, ::step] / max(np.abs(coordinates.sum(axis=0)).max(), 1e-300)


def in_any_direction(coordinates: Floats) -> Floats | None:
    """Those of one that grows with the length of s′A, if A has few enough columns."""
    if coordinates.shape[1] > _MOST_DIMENSIONS:
        return None
    observed = coordinates.sum(axis=0)
    length = max(float(np.linalg.norm(observed)), 1e-300)
    return coordinates @ np.column_stack([observed / length, _directions(len(observed))]) / length


@cache
def _directions(dimension: int) -> Floats:
    """Unit vectors that cover the sphere. Like a grid, they are the same for every seed."""
    vectors = np.random.default_rng(0).normal(size=(dimension, min(4**dimension - 4, MOST_FORMS)))
    return vectors / np.linalg.norm(vectors, axis=0)


@dataclass(frozen=True, eq=False)
class Tilted:
    """A mixture of biased signs. In component k, unit i has the log odds 2 `tilts[k, i]` of being +1."""

    tilts: Floats
    shares: Floats

    @classmethod
    def towards(cls, forms: Floats) -> "Tilted":
        """Each form gets draws in proportion to Chernoff's bound on its chance of reaching 1."""
        forms = forms.T[forms.any(axis=0)]
        goals = np.minimum(1, NEARLY_ALL * np.abs(forms).sum(axis=1))
        rates = np.zeros(len(forms))
        for _ in range(50):  # the mean is concave in the rate, so Newton's method climbs to it from below
            means = np.tanh(rates[:, None] * forms)
            short = goals - (forms * means).sum(axis=1)
            if short.max() < 1e-3:
                break
            rates += short / (forms**2 * (1 - means**2)).sum(axis=1)
        tilts = rates[:, None] * forms
        bounds = _log_cosh(tilts).sum(axis=1) - rates
        shares = np.exp(bounds - bounds.max()) + 0.01 / len(forms)
        return cls(np.vstack([tilts, tilts / 2]), np.outer([1 - _SPARE, _SPARE], shares / shares.sum()).ravel())

    def draw(self, rng: np.random.Generator, n_replicates: int) -> Iterator[Floats]:
        """Batches of signs, shaped (n_some, width)."""
        chances = (1 + np.tanh(self.tilts)) / 2
        width = self.tilts.shape[1]
        components = rng.choice(len(self.shares), n_replicates, p=self.shares)
        for some in in_batches(components, width, _CELLS):
            yield 2.0 * (rng.random((len(some), width)) < chances[some]) - 1

    def weights(self, signs: Floats) -> Floats:
        """A statistic is the same at s and −s, so a draw stands for both."""
        exponents = signs @ self.tilts.T
        offsets = _log_cosh(self.tilts).sum(axis=1)
        ratios = np.exp(np.minimum(np.abs(exponents) - offsets, 700)) * (1 + np.exp(-2 * np.abs(exponents))) / 2
        return 1 / (ratios @ self.shares)


def in_batches(components: Ints, width: int, cells: int) -> list[Ints]:
    """The mixture component of each replicate, in even batches that draw about so many `cells`."""
    return np.array_split(components, min(-(-len(components) * width // cells), len(components)))


def _log_cosh(values: Floats) -> Floats:
    return np.logaddexp(values, -values) - np.log(2)
