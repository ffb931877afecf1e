"""The times at which curves are compared."""

import numpy as np

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.thresholds import FEWEST_NEARBY

_USUAL, _MOST = 100, 1000


def compared_times(times: Floats, bandwidth: float) -> Floats:
    """All that were observed, or those nearest to even steps, which lie at most a bandwidth apart."""
    distinct = np.unique(times)
    n_steps = int(np.clip(np.ptp(distinct) / bandwidth + 1, _USUAL, _MOST))
    if len(distinct) <= n_steps:
        return distinct
    steps = np.linspace(distinct[0], distinct[-1], n_steps)
    return distinct[np.unique(np.searchsorted((distinct[1:] + distinct[:-1]) / 2, steps))]


def is_covered(grid: Floats, times: Floats, subjects: Ints, bandwidth: float, period: float) -> Bools:
    """Which points lie within the `times` of an arm's rows, with enough of its subjects seen within a bandwidth."""
    if period:
        times, subjects = np.r_[times - period, times, times + period], np.tile(subjects, 3)
    order = np.argsort(times)
    times, subjects = times[order], subjects[order]
    reach = bandwidth * (1 - 1e-9)
    windows = zip(np.searchsorted(times, grid - reach), np.searchsorted(times, grid + reach), strict=True)
    n_nearby = np.array([len(np.unique(subjects[start:stop])) for start, stop in windows])
    return (n_nearby >= min(FEWEST_NEARBY, len(np.unique(subjects)))) & (times[0] <= grid) & (grid <= times[-1])
