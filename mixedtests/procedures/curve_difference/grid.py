"""The times at which curves are compared."""

import numpy as np
import pandas as pd

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.smoothing.bandwidth import far_values
from mixedtests.thresholds import FEWEST_NEARBY

_MOST_OBSERVED = 100
_FEWEST_STEPS, _MOST_STEPS = 50, 1000
_BINS_IN_BANDWIDTH = 10


def compared_times(times: Floats, bandwidth: float) -> Floats:
    """All that were observed, or those nearest to even steps, which lie at most a bandwidth apart."""
    if (is_far := far_values(times)).any():  # which would stretch the steps
        return np.union1d(*(compared_times(times[rows], bandwidth) for rows in (is_far, ~is_far)))
    distinct = np.unique(times)
    n_steps = int(np.clip(np.ceil(np.ptp(distinct) / bandwidth), _FEWEST_STEPS, _MOST_STEPS))
    if len(distinct) <= max(n_steps, _MOST_OBSERVED):
        return distinct
    steps = np.linspace(distinct[0], distinct[-1], n_steps + 1)
    return distinct[np.unique(np.searchsorted((distinct[1:] + distinct[:-1]) / 2, steps))]


def binned_times(times: Floats, bandwidth: float) -> Floats:
    """Where they are many, each moved to the mean of its bin. Residuals have no trend for that to distort."""
    span = np.ptp(times[~far_values(times)])
    width = max(bandwidth / _BINS_IN_BANDWIDTH, span / _MOST_STEPS)
    if len(np.unique(times)) <= max(span / width, _MOST_OBSERVED):
        return times
    bins = pd.factorize(np.floor((times - times.min()) / width))[0]
    return (np.bincount(bins, times) / np.bincount(bins))[bins]


def is_covered(grid: Floats, times: Floats, subjects: Ints, bandwidth: float, period: float) -> Bools:
    """Which points lie within the `times` of an arm's rows, with enough of its subjects seen within a bandwidth."""
    if period:
        times, subjects = np.r_[times - period, times, times + period], np.tile(subjects, 3)
    order = np.argsort(times)
    times, subjects = times[order], subjects[order]
    reach = bandwidth * (1 - 1e-9)
    windows = zip(np.searchsorted(times, grid - reach), np.searchsorted(times, grid + reach), strict=True)
    n_nearby = np.array([np.count_nonzero(np.bincount(subjects[start:stop])) for start, stop in windows])
    n_needed = min(FEWEST_NEARBY, int(np.count_nonzero(np.bincount(subjects))))
    return (n_nearby >= n_needed) & (times[0] <= grid) & (grid <= times[-1])
