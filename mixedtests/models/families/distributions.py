"""The distributions of a response given its linear predictor η."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import digamma, expit, gammaln, logit

from mixedtests.arrays import Floats
from mixedtests.data.discrete import GAUSSIAN
from mixedtests.data.parameters import check_choice

Trials = Floats | float
_ONLY_NORMAL = ("covariance", "variance_by", "variance_power", "covariance_by")
_STIRLING_FROM = 1e3


@dataclass(frozen=True, eq=False)
class Local:
    """Each row's log density less its constant, its derivative in η, and minus its second derivative."""

    log_density: Floats
    score: Floats
    weight: Floats


class Family(ABC):
    """`shape` is the logarithm of a further parameter, shaped (n_responses, n_shapes)."""

    n_shapes = 0
    ratio: str  # what exp β is
    mean_name: str
    scale: str  # what η is

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """That of one trial."""

    @abstractmethod
    def link(self, mean: Floats) -> Floats:
        """The inverse of `mean`."""

    @abstractmethod
    def slope(self, eta: Floats) -> Floats:
        """The derivative of `mean`."""

    @abstractmethod
    def local(self, eta: Floats, y: Floats, trials: Trials, shape: Floats) -> Local:
        """The density about η."""

    @abstractmethod
    def weight_rate(self, eta: Floats, shape: Floats) -> Floats | float:
        """The derivative of the logarithm of the weight."""

    @abstractmethod
    def constant(self, y: Floats, trials: Trials, shape: Floats) -> Floats:
        """The rest of the log density."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, eta: Floats, trials: Trials, shape: Floats) -> Floats:
        """Responses."""

    def variance(self, eta: Floats, trials: Trials, shape: Floats) -> Floats:
        """That of the response."""
        return trials * self.slope(eta)

    def along_shape(self, eta: Floats, y: Floats, shape: Floats) -> Local:
        """The derivatives of the whole log density, the score and the weight in the shape."""
        return Local(*3 * [np.zeros(eta.shape)])

    def most_shape(self, y: Floats) -> Floats | float:
        """For each response, the shape that stands for infinity."""
        return np.inf

    def start(self, y: Floats, trials: Trials) -> Floats:
        """An η near each row's own."""
        return self.link(y + 0.5)

    def safe_rise(self, eta: Floats, y: Floats) -> Floats | float:
        """How far a step of the plain regression may raise each η before an exponential overshoots."""
        return 3 + np.maximum(np.log1p(y.max(axis=1, keepdims=True)) - eta, 0)


class Binomial(Family):
    """With the logit link."""

    ratio, mean_name, scale = "odds_ratio", "probability", "log odds"

    def mean(self, eta: Floats) -> Floats:
        return expit(eta)

    def link(self, mean: Floats) -> Floats:
        return logit(mean)

    def slope(self, eta: Floats) -> Floats:
        odds = np.exp(-np.abs(eta))
        return odds / (1 + odds) ** 2

    def local(self, eta: Floats, y: Floats, trials: Trials, shape: Floats) -> Local:
        odds = np.exp(-np.abs(eta))  # of the rarer outcome, so that nothing overflows
        commoner = 1 / (1 + odds)
        log_density = y * eta + trials * (np.log(commoner) - np.maximum(eta, 0))
        rarer = trials * odds * commoner
        return Local(log_density, np.where(eta > 0, y - trials + rarer, y - rarer), rarer * commoner)

    def weight_rate(self, eta: Floats, shape: Floats) -> Floats:
        return -np.tanh(eta / 2)

    def constant(self, y: Floats, trials: Trials, shape: Floats) -> Floats:
        return gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)

    def draw(self, rng: np.random.Generator, eta: Floats, trials: Trials, shape: Floats) -> Floats:
        return 1.0 * rng.binomial(np.asarray(trials, dtype=np.int64), expit(eta))

    def start(self, y: Floats, trials: Trials) -> Floats:
        return logit((y + 0.5) / (trials + 1))

    def safe_rise(self, eta: Floats, y: Floats) -> Floats | float:
        return np.inf


class Poisson(Family):
    """With the log link."""

    ratio, mean_name, scale = "rate_ratio", "rate", "log rate"

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, 40))

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def slope(self, eta: Floats) -> Floats:
        return self.mean(eta)

    def local(self, eta: Floats, y: Floats, trials: Trials, shape: Floats) -> Local:
        mean = self.mean(eta)
        return Local(y * (np.minimum(eta, 40) - np.log(np.maximum(y, 1))) - (mean - y), y - mean, mean)

    def weight_rate(self, eta: Floats, shape: Floats) -> Floats | float:
        return 1.0

    def constant(self, y: Floats, trials: Trials, shape: Floats) -> Floats:
        return y * np.log(np.maximum(y, 1)) - y - gammaln(y + 1)

    def draw(self, rng: np.random.Generator, eta: Floats, trials: Trials, shape: Floats) -> Floats:
        return 1.0 * rng.poisson(self.mean(eta))


class NegativeBinomial(Poisson):
    """The variance is μ + μ² / κ, and the shape is log κ.

    The density is taken relative to its value at μ = y, so that huge counts and a huge κ keep their digits.
    """

    n_shapes = 1

    def local(self, eta: Floats, y: Floats, trials: Trials, shape: Floats) -> Local:
        size, mean = np.exp(shape), self.mean(eta)
        share = size / (mean + size)
        log_density = y * (np.minimum(eta, 40) - np.log(np.maximum(y, 1))) - (y + size) * _log_ratio(mean, y, size)
        return Local(log_density, share * (y - mean), share * mean * (y + size) / (mean + size))

    def weight_rate(self, eta: Floats, shape: Floats) -> Floats:
        return -np.tanh((eta - shape) / 2)

    def constant(self, y: Floats, trials: Trials, shape: Floats) -> Floats:
        return super().constant(y, trials, shape) + _stirling(y + np.exp(shape)) - _stirling(np.exp(shape))

    def draw(self, rng: np.random.Generator, eta: Floats, trials: Trials, shape: Floats) -> Floats:
        return 1.0 * rng.poisson(self.mean(eta - shape) * rng.standard_gamma(np.exp(shape), eta.shape))

    def variance(self, eta: Floats, trials: Trials, shape: Floats) -> Floats:
        return self.mean(eta) * (1 + self.mean(eta - shape))

    def along_shape(self, eta: Floats, y: Floats, shape: Floats) -> Local:
        size, mean = np.exp(shape), self.mean(eta)
        at = self.local(eta, y, 1.0, shape)
        of_constant = _stirling_slope(y + size) - _stirling_slope(size)
        of_density = size * (of_constant - _log_ratio(mean, y, size)) - at.score
        of_weight = at.weight * (size / (y + size) - self.weight_rate(eta, shape))
        return Local(of_density, at.score * mean / (mean + size), of_weight)

    def most_shape(self, y: Floats) -> Floats:
        """There the variance is Poisson's to five digits."""
        return np.log(1e5 * (1 + y.max(axis=1, keepdims=True)))


def _log_ratio(mean: Floats, y: Floats, size: Floats) -> Floats:
    """log((μ + κ) / (y + κ))."""
    return np.copysign(np.log1p(np.abs(mean - y) / (np.minimum(mean, y) + size)), mean - y)


def _stirling(x: Floats) -> Floats:
    """log Γ(x) − x log x + x, by Stirling's series where the difference would lose its digits."""
    logs = np.log(x)
    return np.where(x < _STIRLING_FROM, gammaln(x) - x * (logs - 1), (np.log(2 * np.pi) - logs) / 2 + 1 / (12 * x))


def _stirling_slope(x: Floats) -> Floats:
    return np.where(x < _STIRLING_FROM, digamma(x) - np.log(x), -(1 + 1 / (6 * x)) / (2 * x))


FAMILIES: dict[str, Family] = {"binomial": Binomial(), "poisson": Poisson(), "negative_binomial": NegativeBinomial()}


def check_family(family: Any, others: Mapping[str, Any]) -> None:
    """Refuse an unknown family, and those of the `others` parameters that are set but are for a normal response."""
    check_choice("family", family, [GAUSSIAN, *FAMILIES])
    for name, value in others.items():
        is_unset = value is None or value is False or (isinstance(value, str) and value == "same")
        if family == GAUSSIAN or is_unset:
            continue
        if name == "weights" and family != "binomial":
            raise ValueError(f"weights are not offered for family={family!r}. Give an exposure as an offset.")
        if name.removeprefix("null_") in _ONLY_NORMAL:
            raise ValueError(f"{name} is for a normal response, not for family={family!r}. Leave it out.")
