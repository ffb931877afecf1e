"""The distributions of a response given its natural parameter θ. They know nothing of links."""

import numpy as np
from scipy.special import betainc, digamma, expit, gammaincc, gammaln

from mixedtests.arrays import Floats
from mixedtests.models.families.family import Family, Local, Trials
from mixedtests.models.families.links import Log, Logit

_LOGIT, _LOG = Logit(), Log()
_STIRLING_FROM = 1e3


class Binomial(Family):
    """θ is the log odds."""

    name, mean_name = "binomial", "probability"
    has_trials = True

    def density(self, theta: Floats, y: Floats, trials: Trials, shape: Floats) -> Local:
        odds = np.exp(-np.abs(theta))  # of the rarer outcome, so that nothing overflows
        commoner = 1 / (1 + odds)
        log_density = y * theta + trials * (np.log(commoner) - np.maximum(theta, 0))
        rarer = trials * odds * commoner
        return Local(log_density, np.where(theta > 0, y - trials + rarer, y - rarer), rarer * commoner)

    def weight_rate(self, theta: Floats, shape: Floats) -> Floats:
        return -np.tanh(theta / 2)

    def constant(self, y: Floats, trials: Trials, shape: Floats) -> Floats:
        return gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)

    def variance_at(self, theta: Floats, trials: Trials, shape: Floats) -> Floats:
        return trials * _LOGIT.slope(theta)

    def draw_at(self, rng: np.random.Generator, theta: Floats, trials: Trials, shape: Floats) -> Floats:
        return rng.binomial(np.asarray(trials, dtype=np.int64), expit(theta))

    def cdf_at(self, theta: Floats, y: Floats, trials: Trials, shape: Floats) -> Floats:
        return np.where(y < trials, betainc(np.maximum(trials - y, 1), y + 1, expit(-theta)), 1.0)

    def start(self, y: Floats, trials: Trials) -> Floats:
        return (y + 0.5) / (trials + 1)


class Poisson(Family):
    """θ is the logarithm of the mean."""

    name, mean_name = "Poisson", "rate"
    if_overdispersed = 'family="negative_binomial"'

    def density(self, theta: Floats, y: Floats, trials: Trials, shape: Floats) -> Local:
        mean = _LOG.mean(theta)
        return Local(y * (np.minimum(theta, 40) - np.log(np.maximum(y, 1))) - (mean - y), y - mean, mean)

    def weight_rate(self, theta: Floats, shape: Floats) -> Floats | float:
        return 1.0

    def constant(self, y: Floats, trials: Trials, shape: Floats) -> Floats:
        return y * np.log(np.maximum(y, 1)) - y - gammaln(y + 1)

    def draw_at(self, rng: np.random.Generator, theta: Floats, trials: Trials, shape: Floats) -> Floats:
        return rng.poisson(_LOG.mean(theta))

    def variance_at(self, theta: Floats, trials: Trials, shape: Floats) -> Floats:
        return trials * _LOG.mean(theta)

    def cdf_at(self, theta: Floats, y: Floats, trials: Trials, shape: Floats) -> Floats:
        return gammaincc(y + 1, _LOG.mean(theta))

    def start(self, y: Floats, trials: Trials) -> Floats:
        return y + 0.5

    def safe_rise(self, eta: Floats, y: Floats) -> Floats:
        return 3 + np.maximum(np.log1p(y.max(axis=1, keepdims=True)) - eta, 0)

    def without_shapes(self) -> Family:
        return Poisson(self.link)


class NegativeBinomial(Poisson):
    """The variance is μ + μ² / κ, and the shape is log κ.

    The density is taken relative to its value at μ = y, so that huge counts and a huge κ keep their digits.
    """

    name, parameters = "negative binomial", ("dispersion",)
    if_overdispersed = Family.if_overdispersed

    def density(self, theta: Floats, y: Floats, trials: Trials, shape: Floats) -> Local:
        size, mean = np.exp(shape), _LOG.mean(theta)
        share = size / (mean + size)
        log_density = y * (np.minimum(theta, 40) - np.log(np.maximum(y, 1))) - (y + size) * _log_ratio(mean, y, size)
        return Local(log_density, share * (y - mean), share * mean * (y + size) / (mean + size))

    def weight_rate(self, theta: Floats, shape: Floats) -> Floats:
        return -np.tanh((theta - shape) / 2)

    def constant(self, y: Floats, trials: Trials, shape: Floats) -> Floats:
        return super().constant(y, trials, shape) + _stirling(y + np.exp(shape)) - _stirling(np.exp(shape))

    def draw_at(self, rng: np.random.Generator, theta: Floats, trials: Trials, shape: Floats) -> Floats:
        return rng.poisson(_LOG.mean(theta - shape) * rng.standard_gamma(np.exp(shape), theta.shape))

    def variance_at(self, theta: Floats, trials: Trials, shape: Floats) -> Floats:
        return _LOG.mean(theta) * (1 + _LOG.mean(theta - shape))

    def cdf_at(self, theta: Floats, y: Floats, trials: Trials, shape: Floats) -> Floats:
        return betainc(np.exp(shape), y + 1, expit(shape - theta))

    def density_along_shape(self, theta: Floats, y: Floats, shape: Floats) -> Local:
        size, mean = np.exp(shape), _LOG.mean(theta)
        at = self.density(theta, y, 1.0, shape)
        of_constant = _stirling_slope(y + size) - _stirling_slope(size)
        of_density = size * (of_constant - _log_ratio(mean, y, size)) - at.score
        of_weight = at.weight * (size / (y + size) - self.weight_rate(theta, shape))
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
