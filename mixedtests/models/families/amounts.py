"""The distribution of positive amounts. θ is the logarithm of the mean μ."""

import numpy as np
from scipy.special import gammainc

from mixedtests.arrays import Floats
from mixedtests.models.families import special
from mixedtests.models.families.distributions import Distribution, Trials
from mixedtests.models.families.jets import Jet
from mixedtests.models.families.links import OF_AMOUNTS


class Gamma(Distribution):
    """The variance is μ² over the shape, and δ is the logarithm of that."""

    name, mean_name, links, is_discrete = "gamma", "mean", OF_AMOUNTS, False
    scales = {"log": ("log mean", "mean_ratio")}  # noqa: RUF012
    has_dispersion = True

    def kernel(self, theta: Jet, delta: Jet, y: Floats, trials: Trials) -> Jet:
        """The shape times log(y / μ) − (y / μ − 1)."""

        def in_theta(value: Floats, order: int) -> list[Floats]:
            logs = np.log(y) - value
            excess = np.expm1(logs)
            return [logs - excess, excess, -1 - excess, 1 + excess]

        return delta.through(special.exp) * theta.through(in_theta)

    def normaliser(self, delta: Jet, y: Floats, trials: Trials) -> Jet | float:
        return -delta.through(special.stirling)

    def constant(self, y: Floats, trials: Trials) -> Floats:
        return -np.log(y)

    def variance(self, theta: Floats, delta: Floats, trials: Trials) -> Floats:
        return np.exp(2 * theta - delta)

    def draw(self, rng: np.random.Generator, theta: Floats, delta: Floats, trials: Trials) -> Floats:
        return np.exp(theta - delta) * np.maximum(rng.standard_gamma(np.exp(delta), theta.shape), 1e-100)

    def cdf(self, theta: Floats, delta: Floats, y: Floats, trials: Trials) -> Floats:
        return gammainc(np.exp(delta), y * np.exp(delta - theta))

    def start(self, y: Floats, trials: Trials) -> Floats:
        return y

    def start_dispersion(self, theta: Floats, y: Floats) -> Floats | float:
        """Half of what the regression leaves is taken to be the subjects'."""
        logs = np.log(y) - theta
        return -np.log((np.expm1(logs) - logs).mean(axis=1, keepdims=True))

    def overshoot(self, theta: Floats, step: Floats, y: Floats) -> Floats:
        return np.abs(step) / 2

    def fault(self, y: Floats) -> tuple[np.ndarray, str]:
        if (y < 0).any():
            return y < 0, "is negative, which a gamma cannot be. Correct it, or set it to NaN if it stands for missing."
        return y == 0, 'is zero, which a gamma cannot be. Give hurdle="1", which models the chance of a zero.'
