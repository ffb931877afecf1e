"""P-values at many times, with the family-wise error controlled."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from mixedtests.arrays import Floats, Ints
from mixedtests.resampling import Redraw, Resampled, Resampler, Scheme, SignFlips
from mixedtests.resampling.pvalue import tail_share

AtEachTime = Callable[[np.ndarray], Floats]  # takes draws to (n_replicates, n_times)


def against_largest(
    observed: Floats, statistic: AtEachTime, scheme: Scheme, footprint: int, resampler: Resampler
) -> Floats:
    """The share of replicates whose largest statistic reaches each `observed` one (Westfall and Young's max-T)."""
    part = Resampled({"max": observed.max()}, scheme, partial(_largest, statistic), footprint)
    null = np.sort(resampler.null(part)[0])
    counts = len(null) - np.searchsorted(null, observed * (1 - 1e-7))
    return np.asarray(tail_share(counts, len(null), resampler.blocks(part).exact))


def against_zero(subjects: Ints, times: Ints, values: Floats, resampler: Resampler) -> Floats:
    """For a mean of zero at each time, the larger of max-T's p-values under two schemes. Both codes run from 0.

    Flips of whole subjects are exact for symmetric values, but reject too often for skewed ones. Redrawing the
    centred subjects keeps their skew.
    """
    means = np.bincount(times, values) / np.bincount(times)
    shape = len(means), int(subjects.max()) + 1
    raw, centred = (sparse.csr_array((each, (times, subjects)), shape) for each in (values, values - means[times]))
    observed = _normalised_sums(raw, np.ones((1, shape[1])))[0]
    flipped = against_largest(observed, partial(_normalised_sums, raw), SignFlips(shape[1]), shape[0], resampler)
    redrawn = against_largest(observed, partial(_normalised_sums, centred), Redraw(shape[1]), shape[0], resampler)
    return np.maximum(flipped, redrawn)


def _normalised_sums(table: sparse.csr_array, weights: Floats) -> Floats:
    """|Σ d| / √Σ d² at each time. It rises with |t|, and stays bounded where values are few."""
    return (np.abs(table @ weights.T) / np.sqrt(table**2 @ np.abs(weights.T) + 1e-300)).T


def _largest(statistic: AtEachTime, draws: np.ndarray) -> Floats:
    return statistic(draws).max(axis=1)
