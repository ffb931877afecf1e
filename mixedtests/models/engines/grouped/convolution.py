"""The density of z = λu + ε, for a standardised effect u that is not normal and a standard normal ε, as a table.

u is a `shift` plus or minus a positive x. With x = log(1 + eᵗ) and even steps in t, the nodes lie evenly in log x near
zero, where the effect's density is sharp, and evenly in x further out, where the error's is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import NdBSpline, RectBivariateSpline
from scipy.special import expit, roots_hermitenorm

from mixedtests.arrays import Floats

LEAST, MOST = 1e-3, 1e6  # of λ
_LOWEST, _NEAR, _HIGHEST = -30.0, 20.0, 1e9  # of z less the shift. Beyond the second, only the error's density is sharp
_LOGNORMAL_SD = np.sqrt(np.e**2 - np.e)


@dataclass(frozen=True)
class EffectDistribution:
    """`density` is that of x, on either side if it `is_symmetric`."""

    density: Callable[[Floats], Floats]
    shift: float
    is_symmetric: bool


def _t3(x: Floats) -> Floats:
    return 2 / np.pi / (1 + x**2) ** 2


def _lognormal(x: Floats) -> Floats:
    return np.exp(-(np.log(_LOGNORMAL_SD * x) ** 2) / 2) / (x * np.sqrt(2 * np.pi))


DISTRIBUTIONS = {
    "t3": EffectDistribution(_t3, 0.0, True),
    "lognormal": EffectDistribution(_lognormal, -np.sqrt(np.e) / _LOGNORMAL_SD, False),
}


def log_density(name: str, z: Floats, sd: Floats) -> Floats:
    """That of z for λ = `sd`, less log √2π."""
    sd, distribution = np.clip(sd, LEAST, MOST), DISTRIBUTIONS[name]
    z = np.abs(z) if distribution.is_symmetric else z - sd * distribution.shift
    inside = np.clip(z, _LOWEST, _HIGHEST)
    beyond = (np.minimum(z, _LOWEST) ** 2 - _LOWEST**2) / 2  # as the error's own tail falls
    return _table(name)(np.stack(np.broadcast_arrays(np.arcsinh(inside), np.log(sd)), axis=-1)) - beyond


@cache
def _table(name: str) -> NdBSpline:
    """A bicubic spline in asinh z and log λ. It is finest where the effect's tail takes over from the error's."""
    distribution = DISTRIBUTIONS[name]
    low, high = np.arcsinh([_LOWEST, _HIGHEST])
    places = np.r_[np.arange(low, 1.5, 0.05), np.arange(1.55, 3.5, 0.01), np.arange(3.55, high + 0.1, 0.05)]
    logs = np.linspace(np.log(LEAST), np.log(MOST), 250)
    z, sds = np.sinh(places), np.exp(logs)

    steps = np.arange(-25, _NEAR + 10, 0.25)
    x, widths = np.logaddexp(0, steps), 0.25 * expit(steps)
    near = z[z < _NEAR, None]
    errors = np.exp(-((near - x) ** 2) / 2) + distribution.is_symmetric * np.exp(-((near + x) ** 2) / 2)
    close = errors * widths @ distribution.density(x[:, None] / sds)
    nodes, weights = roots_hermitenorm(8)
    far = distribution.density((z[z >= _NEAR, None, None] + nodes) / sds[:, None]) @ weights
    values = np.vstack([close, far]) / sds
    spline = RectBivariateSpline(places, logs, np.log(values))
    return NdBSpline(spline.get_knots(), spline.get_coeffs().reshape(len(places), len(logs)), 3)
