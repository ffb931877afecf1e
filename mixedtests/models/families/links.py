"""Links: how the mean follows the linear predictor η. They know nothing of distributions."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import erfcx, expit, log_ndtr, logit, ndtr, ndtri

from mixedtests.arrays import Floats

Slope = Floats | float


class Link(ABC):
    """A density is written in its natural parameter θ, which is the link called `natural_link` of the mean."""

    natural_link: str
    scale: str  # what η is
    ratio: str | None = None  # what exp β is, if it means something
    latent_variance = np.nan  # that of the distribution whose cdf is `mean`, if it is one

    @abstractmethod
    def __call__(self, mean: Floats) -> Floats:
        """η."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """The inverse of that."""

    @abstractmethod
    def slope(self, eta: Floats) -> Floats:
        """The derivative of `mean`."""

    def natural(self, eta: Floats) -> tuple[Floats, Slope, Slope, Slope]:
        """θ, and its first three derivatives in η."""
        return eta, 1.0, 0.0, 0.0


class Logit(Link):
    """For probabilities."""

    natural_link, scale, ratio = "logit", "log odds", "odds_ratio"
    latent_variance = np.pi**2 / 3

    def __call__(self, mean: Floats) -> Floats:
        return logit(mean)

    def mean(self, eta: Floats) -> Floats:
        return expit(eta)

    def slope(self, eta: Floats) -> Floats:
        odds = np.exp(-np.abs(eta))
        return odds / (1 + odds) ** 2


class Log(Link):
    """For positive means."""

    natural_link, scale, ratio = "log", "log rate", "rate_ratio"

    def __call__(self, mean: Floats) -> Floats:
        return np.log(mean)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, 40))

    def slope(self, eta: Floats) -> Floats:
        return self.mean(eta)


class Probit(Link):
    """For probabilities: the normal quantile."""

    natural_link, scale = "logit", "probit"
    latent_variance = 1.0

    def __call__(self, mean: Floats) -> Floats:
        return ndtri(mean)

    def mean(self, eta: Floats) -> Floats:
        return ndtr(eta)

    def slope(self, eta: Floats) -> Floats:
        return np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)

    def natural(self, eta: Floats) -> tuple[Floats, Slope, Slope, Slope]:
        """θ = log Φ(η) − log Φ(−η). The slope of log Φ is the inverse Mills ratio m, and m′(x) = −m (x + m)."""
        x = np.array([eta, -eta])
        logs, mills = log_ndtr(x), np.sqrt(2 / np.pi) / erfcx(-x / np.sqrt(2))
        second = -mills * (x + mills)
        third = -second * (x + 2 * mills) - mills
        return logs[0] - logs[1], mills[0] + mills[1], second[0] - second[1], third[0] + third[1]


LINKS: dict[str, Link] = {"logit": Logit(), "log": Log(), "probit": Probit()}
