"""The largest absolute t ratio among all pairs of k means, which is the studentised range over √2.

SciPy integrates twice for each value, which takes minutes for the pairs of 100 means. Here the inner integral is
tabulated once. With σ known, the tail at z is that of one pair times a gain g(z), which rises from 1 to the number of
pairs. With σ estimated by s, it is the tail of Student's t times the mean of g(t s) over the s that would exceed it.
Both integrands are smooth and vanish at their ends, so the trapezoid rule converges fast.
"""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import log_ndtr, ndtr, stdtr

from mixedtests.arrays import Floats

_LARGEST = 16.0  # beyond this z, the gain is the number of pairs to eight digits
_STEPS = np.arange(-36, 9, 0.1)  # of log s, from near its mode, in standard deviations


def tail(t: Floats, df: Floats, n_means: int) -> Floats:
    """The chance that some pair exceeds each |t|."""
    size, df = np.minimum(np.abs(t), 1e100)[:, None], df[:, None]
    logs = _STEPS / np.sqrt(2 * df) - np.log1p(size**2 / df) / 2
    z = size * np.exp(logs)
    weights = df * (logs - np.expm1(2 * logs) / 2) + log_ndtr(-z)
    weights = np.exp(weights - weights.max(axis=1, keepdims=True))
    gains = (weights * np.exp(_log_gain(n_means)(np.minimum(z, _LARGEST)))).sum(axis=1) / weights.sum(axis=1)
    return np.minimum(2 * stdtr(df, -size)[:, 0] * gains, 1)


@lru_cache(maxsize=32)
def _log_gain(n_means: int) -> CubicSpline:
    """The range exceeds w unless all the others lie within w of the largest, x."""
    z, step = np.linspace(0, _LARGEST, 801), 0.1
    x = np.arange(-8, _LARGEST + 8, step)
    largest = n_means * ndtr(x) ** (n_means - 1) * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
    with np.errstate(divide="ignore"):
        within = (n_means - 1) * np.log1p(-np.minimum(ndtr(x - np.sqrt(2) * z[:, None]) / ndtr(x), 1))
    return CubicSpline(z, np.log(step * -np.expm1(within) @ largest / 2) - log_ndtr(-z))
