"""The distributions of counts. θ is the logarithm of the mean μ."""

from functools import partial

import numpy as np
from scipy.special import betainc, expit, gammaincc, gammaln

from mixedtests.arrays import Floats
from mixedtests.models.families import special
from mixedtests.models.families.distributions import DISPERSION, MEAN, Distribution, Trials
from mixedtests.models.families.jets import Jet
from mixedtests.models.families.links import OF_AMOUNTS

_LARGEST = 40.0  # a θ whose mean can still be drawn


class Poisson(Distribution):
    """The density is taken relative to its value at μ = y, so that huge counts keep their digits."""

    name, mean_name, links = "Poisson", "rate", OF_AMOUNTS
    scales = {"log": ("log rate", "rate_ratio")}  # noqa: RUF012
    if_overdispersed = 'family="negative_binomial"'

    def kernel(self, theta: Jet, delta: Jet, y: Floats, trials: Trials) -> Jet:
        def in_theta(value: Floats, order: int) -> list[Floats]:
            mean = _mean(value)
            return [_relative(value, y) - (mean - y), y - mean, *[-mean] * 2]

        return theta.through(in_theta)

    def constant(self, y: Floats, trials: Trials) -> Floats:
        return y * np.log(np.maximum(y, 1)) - y - gammaln(y + 1)

    def variance(self, theta: Floats, delta: Floats, trials: Trials) -> Floats:
        return trials * _mean(theta)

    def draw(self, rng: np.random.Generator, theta: Floats, delta: Floats, trials: Trials) -> Floats:
        return rng.poisson(_mean(theta))

    def cdf(self, theta: Floats, delta: Floats, y: Floats, trials: Trials) -> Floats:
        return gammaincc(y + 1, _mean(theta))

    def start(self, y: Floats, trials: Trials) -> Floats:
        return y + 0.5

    def overshoot(self, theta: Floats, step: Floats, y: Floats) -> Floats:
        """Only a rise can, as the mean is an exponential."""
        return step / (3 + np.maximum(np.log1p(y.max(axis=1, keepdims=True)) - theta, 0))

    @property
    def plain(self) -> Distribution:
        return Poisson()


class NegativeBinomial(Poisson):
    """The variance is μ + μ² / κ, and δ is log κ."""

    name, has_dispersion, limit = "negative binomial", True, "Poisson"
    if_overdispersed = Distribution.if_overdispersed

    def kernel(self, theta: Jet, delta: Jet, y: Floats, trials: Trials) -> Jet:
        """y log(μ / y) − (y + κ) log((μ + κ) / (y + κ)). Its derivatives are written out, to keep their digits."""
        size, mean = np.exp(delta.value), _mean(theta.value)
        logs = np.copysign(np.log1p(np.abs(mean - y) / (np.minimum(mean, y) + size)), mean - y)
        p, q = mean / (mean + size), size / (mean + size)
        score, bend = q * (y - mean), -p * q * (y + size)

        def own() -> Floats:
            return size / (y + size)

        formulas = {
            (): lambda: _relative(theta.value, y) - (y + size) * logs,
            (MEAN,): lambda: score,
            (MEAN, MEAN): lambda: bend,
            (MEAN, MEAN, MEAN): lambda: bend * (q - p),
            (DISPERSION,): lambda: -size * logs - score,
            (DISPERSION, MEAN): lambda: score * p,
            (DISPERSION, MEAN, MEAN): lambda: bend * (own() + p - q),
            (DISPERSION, DISPERSION): lambda: -size * logs - score * (own() + p),
            (DISPERSION, DISPERSION, MEAN): lambda: score * p * (p - q),
            (DISPERSION,) * 3: lambda: -size * logs - score * (own() * (2 + p - own()) + p * (p - q)),
        }
        return Jet({key: formulas[key]() for key in theta.keys if key in formulas}, theta.keys)

    def normaliser(self, delta: Jet, y: Floats, trials: Trials) -> Jet | float:
        return delta.through(partial(special.stirling_gain, y))

    def variance(self, theta: Floats, delta: Floats, trials: Trials) -> Floats:
        return _mean(theta) * (1 + _mean(theta - delta))

    def draw(self, rng: np.random.Generator, theta: Floats, delta: Floats, trials: Trials) -> Floats:
        means = _mean(theta - delta) * rng.standard_gamma(np.exp(delta), theta.shape)
        return rng.poisson(np.minimum(means, np.exp(_LARGEST)))

    def cdf(self, theta: Floats, delta: Floats, y: Floats, trials: Trials) -> Floats:
        return betainc(np.exp(delta), y + 1, expit(delta - theta))


class LinearNegativeBinomial(NegativeBinomial):
    """The variance is μ (1 + φ), and δ is log φ. So κ is μ / φ."""

    name = "linear negative binomial"
    narrowing, is_orthogonal = -1, False

    def kernel(self, theta: Jet, delta: Jet, y: Floats, trials: Trials) -> Jet:
        size = theta - delta
        rising = size.through(partial(special.log_rising, y))
        relative = (theta + (1 - np.log(np.maximum(y, 1)))) * y
        return rising + relative - (size.through(special.exp) + y) * delta.through(special.softplus)

    def normaliser(self, delta: Jet, y: Floats, trials: Trials) -> Jet | float:
        return 0.0

    def variance(self, theta: Floats, delta: Floats, trials: Trials) -> Floats:
        return super().variance(theta, theta - delta, trials)

    def draw(self, rng: np.random.Generator, theta: Floats, delta: Floats, trials: Trials) -> Floats:
        theta = np.clip(theta, -_LARGEST, _LARGEST)  # it is infinite beyond the bound of a link
        return super().draw(rng, theta, theta - delta, trials)

    def cdf(self, theta: Floats, delta: Floats, y: Floats, trials: Trials) -> Floats:
        return super().cdf(theta, theta - delta, y, trials)

    def start_dispersion(self, theta: Floats, y: Floats) -> Floats | float:
        """Half of what the regression leaves is taken to be the subjects'."""
        mean = _mean(theta)
        return np.log(np.maximum(((y - mean) ** 2).sum(axis=1) / mean.sum(axis=1) - 1, 0.5) / 2)[:, None]


def _mean(theta: Floats) -> Floats:
    return np.exp(np.minimum(theta, _LARGEST))


def _relative(theta: Floats, y: Floats) -> Floats:
    """y log(μ / y)."""
    return y * (np.minimum(theta, _LARGEST) - np.log(np.maximum(y, 1)))
