"""Far tails of sign flips, for a statistic that grows with a sum of squares over small blocks of signs.

The blocks are independent, and each has few patterns of signs. So the sum's exponential tilt can be drawn exactly
(Siegmund 1976), with its mean at the data's sum.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from mixedtests.arrays import Floats, Ints
from mixedtests.resampling.schemes import SignFlips
from mixedtests.resampling.tilting import NEARLY_ALL, in_batches

_MOST_CELLS = 2**18  # patterns of all blocks
_STRENGTHS, _SHARES = np.array([1.0, 0.5]), np.array([0.9, 0.1])  # the second, for what the sum does not foresee
_CELLS = 2**17


@dataclass(frozen=True, eq=False)
class TiltedBlocks:
    """Each sign has its place among the blocks, which are filled up to one size."""

    places: Ints
    patterns: Floats  # (n_patterns, size)
    exponents: Floats  # (n_blocks, n_patterns), whose sum is the tilt

    @classmethod
    def towards(cls, places: Ints, loads: Floats) -> "TiltedBlocks | None":
        """The sum is that of the squares of s′l, for `loads` shaped (n_blocks, n_forms, size)."""
        n_blocks, _, size = loads.shape
        if n_blocks * 2**size > _MOST_CELLS:
            return None
        patterns = SignFlips(size).enumerate(np.arange(2**size))
        values = ((loads @ patterns.T) ** 2).sum(axis=1)
        values -= values.mean(axis=1, keepdims=True)
        if not (goal := min(values[:, 0].sum(), NEARLY_ALL * values.max(axis=1).sum())) > 0:
            return None
        values /= goal

        def short(log_rate: float) -> float:
            return float((softmax(np.exp(log_rate) * values, axis=1) * values).sum() - 1)

        if not short(-20) < 0 < short(20):
            return None
        return cls(places, patterns, np.exp(brentq(short, -20, 20, xtol=0.01)) * values)

    def draw(self, rng: np.random.Generator, n_replicates: int) -> Iterator[Floats]:
        """Batches of signs, shaped (n_some, width)."""
        n_blocks, n_patterns = self.exponents.shape
        chances = softmax(_STRENGTHS[:, None, None] * self.exponents, axis=2)
        ends = chances.cumsum()  # each block of each component takes up one unit
        components = rng.choice(len(_SHARES), n_replicates, p=_SHARES)
        for some in in_batches(components, len(self.places), _CELLS):
            points = rng.random((n_blocks, len(some))) + np.arange(n_blocks)[:, None] + n_blocks * some
            signs = self.patterns.T[:, np.searchsorted(ends, points) % n_patterns]
            yield signs.swapaxes(0, 1).reshape(-1, len(some))[self.places].T

    def weights(self, signs: Floats) -> Floats:
        """The signs that only fill a block up change nothing, so they are taken as +1."""
        n_blocks, n_patterns = self.exponents.shape
        blocks, positions = np.divmod(self.places, self.patterns.shape[1])
        digits = sparse.csr_array((2.0**positions, (blocks, np.arange(len(blocks)))), (n_blocks, len(blocks)))
        tilts = np.take_along_axis(self.exponents, (digits @ (signs.T < 0)).astype(np.intp), 1).sum(axis=0)
        offsets = (logsumexp(_STRENGTHS[:, None, None] * self.exponents, axis=2) - np.log(n_patterns)).sum(axis=1)
        return 1 / (np.exp(np.minimum(tilts[:, None] * _STRENGTHS - offsets, 700)) @ _SHARES)
