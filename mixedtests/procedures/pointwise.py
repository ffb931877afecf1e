"""P-values at many times, with the family-wise error controlled."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.resampling import Resampled, Resampler, Scheme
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


def _largest(statistic: AtEachTime, draws: np.ndarray) -> Floats:
    return statistic(draws).max(axis=1)
