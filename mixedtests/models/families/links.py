"""Links: how the mean follows the linear predictor η. They know nothing of distributions."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import erfcx, expit, log_ndtr, logit, ndtr, ndtri

from mixedtests.arrays import Floats
from mixedtests.models.families import special
from mixedtests.models.families.jets import Jet, up_to


@dataclass(frozen=True)
class Link(ABC):
    """A density is written in θ, which is the log odds of a share, and the logarithm of any other mean."""

    name: ClassVar[str]
    is_natural: ClassVar[bool] = False  # η is θ
    is_bounded: ClassVar[bool] = False  # some η have no mean
    has_pole: ClassVar[bool] = False  # the mean is infinite at η = 0
    latent_variance: ClassVar[float] = np.nan  # that of the distribution whose cdf is `mean`, if it is one

    @abstractmethod
    def __call__(self, mean: Floats) -> Floats:
        """η."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """The inverse of that. Beyond a bound it is the mean there."""

    @abstractmethod
    def slope(self, eta: Floats) -> Floats:
        """The derivative of `mean`."""

    def natural(self, eta: Floats, order: int) -> Sequence[Floats]:
        """θ, and its derivatives in η."""
        found = self._natural(Jet.variable("", eta, up_to(("",) * order)))
        return [found.derivative(*[""] * times) for times in range(order + 1)]

    def pace(self, eta: Floats, y: Floats) -> Floats:
        """For a bounded link: a step of less than 1 over this stays inside. It is negative outside."""
        return 1 / eta

    def _natural(self, eta: Jet) -> Jet:
        return eta


class Logit(Link):
    """The log odds."""

    name, is_natural, latent_variance = "logit", True, np.pi**2 / 3

    def __call__(self, mean: Floats) -> Floats:
        return logit(mean)

    def mean(self, eta: Floats) -> Floats:
        return expit(eta)

    def slope(self, eta: Floats) -> Floats:
        odds = np.exp(-np.abs(eta))
        return odds / (1 + odds) ** 2


class Probit(Link):
    """The normal quantile."""

    name, latent_variance = "probit", 1.0

    def __call__(self, mean: Floats) -> Floats:
        return ndtri(mean)

    def mean(self, eta: Floats) -> Floats:
        return ndtr(eta)

    def slope(self, eta: Floats) -> Floats:
        return np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)

    def natural(self, eta: Floats, order: int) -> Sequence[Floats]:
        """θ = log Φ(η) − log Φ(−η). The slope of log Φ is the inverse Mills ratio m, and m′(x) = −m (x + m)."""
        x = np.array([eta, -eta])
        logs, mills = log_ndtr(x), np.sqrt(2 / np.pi) / erfcx(-x / np.sqrt(2))
        second = -mills * (x + mills)
        third = -second * (x + 2 * mills) - mills
        return logs[0] - logs[1], mills[0] + mills[1], second[0] - second[1], third[0] + third[1]


class ComplementaryLogLog(Link):
    """The logarithm of a cumulative hazard."""

    name, latent_variance = "cloglog", np.pi**2 / 6

    def __call__(self, mean: Floats) -> Floats:
        return np.log(-np.log1p(-mean))

    def mean(self, eta: Floats) -> Floats:
        return -np.expm1(-np.exp(np.minimum(eta, 40)))

    def slope(self, eta: Floats) -> Floats:
        return np.exp(eta - np.exp(np.minimum(eta, 40)))

    def _natural(self, eta: Jet) -> Jet:
        hazard = eta.through(special.exp)
        return hazard + (-hazard).through(special.log_complement)


class Log(Link):
    """For positive means."""

    name, is_natural = "log", True

    def __call__(self, mean: Floats) -> Floats:
        return np.log(mean)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, 100))

    def slope(self, eta: Floats) -> Floats:
        return self.mean(eta)


class LogOfShare(Log):
    """The same, below 1."""

    is_natural, is_bounded = False, True

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, 0))

    def pace(self, eta: Floats, y: Floats) -> Floats:
        return -1 / np.expm1(eta)

    def _natural(self, eta: Jet) -> Jet:
        return eta - eta.through(special.log_complement)


class Identity(Link):
    """For positive means."""

    name, is_bounded = "identity", True

    def __call__(self, mean: Floats) -> Floats:
        return mean

    def mean(self, eta: Floats) -> Floats:
        return np.maximum(eta, 0)

    def slope(self, eta: Floats) -> Floats:
        return np.ones(np.shape(eta))

    def _natural(self, eta: Jet) -> Jet:
        return eta.through(special.log)


class IdentityOfShare(Identity):
    """The same, below 1."""

    def mean(self, eta: Floats) -> Floats:
        return np.clip(eta, 0, 1)

    def pace(self, eta: Floats, y: Floats) -> Floats:
        return 1 / (eta * (1 - eta))

    def _natural(self, eta: Jet) -> Jet:
        return eta.through(special.log) - (1.0 - eta).through(special.log)


class SquareRoot(Link):
    """The mean is η², also where a response of zero draws η below zero."""

    name, is_bounded = "sqrt", True

    def __call__(self, mean: Floats) -> Floats:
        return np.sqrt(mean)

    def mean(self, eta: Floats) -> Floats:
        return eta**2

    def slope(self, eta: Floats) -> Floats:
        return 2 * eta

    def pace(self, eta: Floats, y: Floats) -> Floats:
        return (y > 0) / eta

    def _natural(self, eta: Jet) -> Jet:
        return (eta * eta + 1e-30).through(special.log)


class Inverse(Link):
    """The mean falls as η rises."""

    name, is_bounded, has_pole = "inverse", True, True

    def __call__(self, mean: Floats) -> Floats:
        return 1 / mean

    def mean(self, eta: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return 1 / np.maximum(eta, 0)

    def slope(self, eta: Floats) -> Floats:
        return -1 / eta**2

    def _natural(self, eta: Jet) -> Jet:
        return -eta.through(special.log)


# The first of each is the default.
OF_GRADES: tuple[Link, ...] = (Logit(), Probit(), ComplementaryLogLog())
OF_SHARES = (*OF_GRADES, LogOfShare(), IdentityOfShare())
OF_AMOUNTS: tuple[Link, ...] = (Log(), SquareRoot(), Inverse(), Identity())
LINKS = {link.name: link for link in (*OF_SHARES, *OF_AMOUNTS)}
