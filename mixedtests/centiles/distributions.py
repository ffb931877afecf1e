"""The distribution of the response at one age. `curves` are its parameters at each row, shaped (n_curves, n_rows)."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy.special import exprel

from mixedtests.arrays import Floats

MEDIAN, SPREAD, SKEW = range(3)

# M (1 + LSz)^(1/L) ends where 1 + LSz reaches zero. Below this value of 1 + LSz, log y goes on in a straight line, so
# that every centile exists and is positive.
_TAIL = 0.1


class Distribution(ABC):
    """A map from the response to a standard normal variable."""

    names: ClassVar[tuple[str, ...]]
    has_unit: ClassVar[bool]  # whether the linked response is in the response's unit

    @abstractmethod
    def link(self, y: Floats) -> Floats:
        """The response on the scale of the median's curve."""

    @abstractmethod
    def z_scores(self, linked: Floats, curves: Floats) -> Floats:
        """The standard normal values of linked responses."""

    @abstractmethod
    def centiles(self, z: Floats, curves: Floats) -> Floats:
        """The responses that have these z-scores."""

    @abstractmethod
    def deviances(self, linked: Floats, curves: Floats) -> Floats:
        """Each row's −2 log density."""

    @abstractmethod
    def working(self, curve: int, linked: Floats, curves: Floats) -> tuple[Floats, Floats]:
        """Each row's derivative of the log density along one curve, and a positive stand-in for its curvature."""

    @abstractmethod
    def columns(self, curves: Floats) -> dict[str, Floats]:
        """The curves as they are published."""


class Normal(Distribution):
    """y = M + SD z. The curves are M and log SD."""

    names, has_unit = ("M", "SD"), True

    def link(self, y: Floats) -> Floats:
        return y

    def z_scores(self, linked: Floats, curves: Floats) -> Floats:
        return (linked - curves[MEDIAN]) * np.exp(-curves[SPREAD])

    def centiles(self, z: Floats, curves: Floats) -> Floats:
        return curves[MEDIAN] + np.exp(curves[SPREAD]) * z

    def deviances(self, linked: Floats, curves: Floats) -> Floats:
        return self.z_scores(linked, curves) ** 2 + 2 * curves[SPREAD] + np.log(2 * np.pi)

    def working(self, curve: int, linked: Floats, curves: Floats) -> tuple[Floats, Floats]:
        z = self.z_scores(linked, curves)
        precision = np.exp(-curves[SPREAD])
        return (z * precision, precision**2) if curve == MEDIAN else _of_spread(z)

    def columns(self, curves: Floats) -> dict[str, Floats]:
        return {"M": curves[MEDIAN], "SD": np.exp(curves[SPREAD])}


class BoxCox(Distribution):
    """z = ((y / M)^L − 1) / (LS), equation (1) of Cole and Green (1992). The curves are log M, log S and L."""

    names, has_unit = ("M", "S", "L"), False

    def link(self, y: Floats) -> Floats:
        return np.log(y)

    def z_scores(self, linked: Floats, curves: Floats) -> Floats:
        return _box_cox(linked - curves[MEDIAN], curves[SKEW])[0] * np.exp(-curves[SPREAD])

    def centiles(self, z: Floats, curves: Floats) -> Floats:
        spread = np.exp(curves[SPREAD]) * z
        step = curves[SKEW] * spread  # LSz
        inner = np.maximum(step, _TAIL - 1)
        power = np.log1p(inner) + (step - inner) / _TAIL  # L log(y / M)
        return np.exp(curves[MEDIAN] + spread * np.divide(power, step, out=np.ones_like(step), where=step != 0))

    def deviances(self, linked: Floats, curves: Floats) -> Floats:
        transformed, log_slope = _box_cox(linked - curves[MEDIAN], curves[SKEW])
        z = transformed * np.exp(-curves[SPREAD])
        return z**2 + 2 * (curves[SPREAD] + linked - log_slope) + np.log(2 * np.pi)

    def working(self, curve: int, linked: Floats, curves: Floats) -> tuple[Floats, Floats]:
        log_ratio = linked - curves[MEDIAN]
        power = curves[SKEW]
        precision = np.exp(-curves[SPREAD])
        transformed, log_slope = _box_cox(log_ratio, power)
        z = transformed * precision
        slope = np.exp(log_slope)
        is_inner = log_slope > np.log(_TAIL)
        if curve == SPREAD:
            return _of_spread(z)
        if curve == MEDIAN:
            return z * slope * precision - power * is_inner, (precision**2 + 2 * power**2) * (1 + slope**2) / 2
        is_small = np.abs(log_slope) < 1e-5
        exact = (log_ratio * slope - transformed) / np.where(is_small, 1, power)
        along_power = np.where(is_small, log_ratio**2 / 2, exact) * precision  # ∂z/∂L
        # Halfway between the expected curvature, 7S²/4, and the observed one, which is close to 7/3 (∂z/∂L)².
        return log_ratio * is_inner - z * along_power, 7 / 8 / precision**2 + 7 / 6 * along_power**2

    def columns(self, curves: Floats) -> dict[str, Floats]:
        return {"L": curves[SKEW], "M": np.exp(curves[MEDIAN]), "S": np.exp(curves[SPREAD])}


DISTRIBUTIONS: dict[str, Distribution] = {"lms": BoxCox(), "normal": Normal()}


def _box_cox(log_ratio: Floats, power: Floats) -> tuple[Floats, Floats]:
    """((y / M)^L − 1) / L with its straight tail, and the log of its derivative in log y."""
    exponent = power * log_ratio
    inner = np.maximum(exponent, np.log(_TAIL))
    share = np.divide(inner, exponent, out=np.ones_like(inner), where=inner != exponent)
    return log_ratio * (share * exprel(inner) + (1 - share) * _TAIL), inner


def _of_spread(z: Floats) -> tuple[Floats, Floats]:
    """The mean of the expected curvature, 2, and the observed 2z² keeps an outlier's step short."""
    return z**2 - 1, z**2 + 1
