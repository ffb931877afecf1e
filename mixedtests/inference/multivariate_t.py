"""The largest of some correlated t ratios, which gives Dunnett's test and its like.

The ratios are r A u / s, where A A′ is their correlation, u is a direction drawn evenly, and r² / (k s²) has an F
distribution. So the chance that one exceeds t is the mean over u of a tail of F, at t over the largest entry of A u
(Genz and Bretz 2009). One set of directions then serves every t and all degrees of freedom, and A may be
singular. Dividing by the same mean for a single ratio, whose tail is known, keeps tiny p-values accurate.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import fdtrc, ndtri, stdtr
from scipy.stats import qmc

from mixedtests.arrays import Floats
from mixedtests.limits import check_limit

_MOST_RATIOS = 200
_N_BINS = 256
_N_SEQUENCES = 8  # scrambled apart, so that their spread shows the error
_ERROR = 4e-5  # the standard error of a p-value at which the integration stops
_MOST_CELLS = 2**23  # points times ratios in a sequence; from about ten ratios on, this stops it first
_FIRST, _LARGEST_BATCH = 2**10, 2**15
_PROBES = np.array([0.5, 1.0, 1.5, 2.0, 2.5, 3.0])


@dataclass(frozen=True, eq=False)
class LargestT:
    """Of a correlation of this `rank`. The `moments` are those of `_binned`, for the largest entries and for all."""

    rank: int
    n_ratios: int
    n_sides: int
    moments: Floats  # (2, 3, 2 × n_bins)

    @classmethod
    def of(cls, correlation: Floats, n_sides: int) -> "LargestT":
        """With two sides, of the ratios' sizes."""
        remedy = 'Compare fewer, or use adjust="holm".'
        check_limit(len(correlation), _MOST_RATIOS, "rows in a family under the multivariate t", remedy)
        return _integrated(np.round(correlation, 9).tobytes(), len(correlation), n_sides)

    def tail(self, t: Floats, df: Floats) -> Floats:
        """The chance that the largest exceeds each t."""
        largest, single = (self._mean_tail(each, t, df) for each in self.moments)
        gains = np.divide(largest, single, out=np.full(len(t), float(self.n_ratios)), where=single > 1e-290)
        return np.minimum(self.n_sides * stdtr(df, -t) * gains.clip(1, self.n_ratios), 1)

    def _mean_tail(self, moments: Floats, t: Floats, df: Floats) -> Floats:
        """Two points stand for each bin, and have its mean and variance."""
        counts, sums, squares = moments[:, moments[0] > 0]
        means = sums / counts
        sds = np.sqrt(np.maximum(squares / counts - means**2, 0))
        entries, t = np.r_[means - sds, means + sds], t[:, None]
        beyond = fdtrc(self.rank, df[:, None], t**2 / np.maximum(entries**2, 1e-30) / self.rank)
        chances = np.where(t > 0, (entries > 0) * beyond, 1 - (entries < 0) * beyond)
        return chances @ np.tile(counts, 2) / (2 * counts.sum())


@lru_cache(maxsize=16)
def _integrated(entries: bytes, n_ratios: int, n_sides: int) -> LargestT:
    """By Sobol's sequences, whose seeds are fixed. They are doubled until they agree."""
    variances, axes = np.linalg.eigh(np.frombuffer(entries).reshape(n_ratios, n_ratios))
    root = (axes * np.sqrt(np.abs(variances)))[:, variances > 1e-7][:, ::-1]
    rank = root.shape[1]
    sequences = [qmc.Sobol(rank, seed=seed) for seed in range(_N_SEQUENCES)]
    moments = np.zeros((_N_SEQUENCES, 2, 3, 2 * _N_BINS))
    n_points, error = 0, np.inf
    while error > _ERROR and n_points * n_ratios < _MOST_CELLS / 2:
        n_more = max(n_points, _FIRST)
        for sequence, own in zip(sequences, moments, strict=True):
            for _ in range(max(1, n_more // _LARGEST_BATCH)):
                normals = ndtri(sequence.random(min(n_more, _LARGEST_BATCH)) + 2.0**-31)
                values = root @ normals.T / np.linalg.norm(normals, axis=1)
                values = np.abs(values) if n_sides == 2 else values
                own += [_binned(values.max(axis=0)), _binned(values.ravel())]
        n_points += n_more
        tails = [LargestT(rank, n_ratios, n_sides, own).tail(_PROBES, np.full(len(_PROBES), 1e3)) for own in moments]
        error = np.std(tails, axis=0, ddof=1).max() / np.sqrt(_N_SEQUENCES)
    return LargestT(rank, n_ratios, n_sides, moments.sum(axis=0))


def _binned(values: Floats) -> list[Floats]:
    """The count, the sum and the sum of squares in each bin between −1 and 1."""
    bins = ((values + 1) * _N_BINS).astype(np.intp).clip(0, 2 * _N_BINS - 1)
    return [np.bincount(bins, weights, 2 * _N_BINS) * 1.0 for weights in (None, values, values * values)]
