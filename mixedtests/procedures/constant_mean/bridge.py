"""The distribution of the largest excursion of a Brownian bridge."""

import numpy as np
from scipy.special import kolmogorov, ndtr, roots_legendre

from mixedtests.arrays import Floats

_NODES = 160
_OVERSHOOT = 0.5826  # Siegmund's constant, −ζ(½) / √(2π)


def bridge_tail(level: float, times: Floats) -> float:
    """P(max |B₀(t)| ≥ `level`) over increasing `times` inside (0, 1).

    The density of paths that have stayed inside is carried from time to time by quadrature. Where the times are
    too close for that, Kolmogorov's distribution with Siegmund's correction for discreteness is accurate instead.
    """
    if level <= 0:
        return 1.0
    steps = np.diff(times, prepend=0)
    shrinks = (1 - times) / (1 - times + steps)
    sds = np.sqrt(steps * shrinks)
    if len(times) > 200 or sds.min() < 4 * level / _NODES:
        typical = np.average(np.sqrt(steps), weights=steps * times * (1 - times))
        return float(kolmogorov(level + _OVERSHOOT * typical))
    nodes, weights = (level * values for values in roots_legendre(_NODES))
    positions, mass, escaped = np.zeros(1), np.ones(1), 0.0
    for shrink, sd in zip(shrinks, sds, strict=True):
        means = shrink * positions
        escaped += mass @ (ndtr((means - level) / sd) + ndtr((-means - level) / sd))
        density = np.exp(-(((nodes[:, None] - means) / sd) ** 2) / 2) @ mass / (sd * np.sqrt(2 * np.pi))
        positions, mass = nodes, weights * density
    return min(float(escaped), 1.0)
