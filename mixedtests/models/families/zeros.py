"""Families whose zeros have a predictor ζ of their own, the log odds of a chance π."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import expit, logit

from mixedtests.arrays import Floats, Ints
from mixedtests.models.families import special
from mixedtests.models.families.distributions import DISPERSION, MEAN, ZERO, Trials
from mixedtests.models.families.family import Family, Predictors
from mixedtests.models.families.jets import Jet, up_to
from mixedtests.models.families.population import quantiles

_INSIDE = 4.0  # a ζ, from which a search can still leave the plateau of a chance of 0 or 1


class _WithZeros(Family, ABC):
    """A response that is not zero has the distribution's own shape, times a `_multiple`."""

    words: str  # what π is the chance of

    @property
    def parameters(self) -> tuple[str, ...]:
        return (MEAN, ZERO, *super().parameters[1:])

    @property
    def is_orthogonal(self) -> bool:
        return False

    def scale_of(self, parameter: str) -> tuple[str, str | None]:
        return (f"log odds of {self.words}", "odds_ratio") if parameter == ZERO else super().scale_of(parameter)

    def span(self, trials: Trials) -> None:
        return None

    def check(self, y: Floats, name: str, rows: Ints) -> None:
        super().check(y[y != 0], name, rows[y != 0])

    @abstractmethod
    def _multiple(self, at: Predictors, trials: Trials) -> Floats:
        """The chance of a response above zero, over the distribution's own."""

    def mean(self, at: Predictors, trials: Trials = 1.0) -> Floats:
        return self._multiple(at, trials) * super().mean(at)

    def variance(self, at: Predictors, trials: Trials) -> Floats:
        multiple, mean = self._multiple(at, trials), trials * super().mean(at)
        return np.maximum(multiple * (super().variance(at, trials) + (1 - multiple) * mean**2), 0)

    def cdf(self, at: Predictors, y: Floats, trials: Trials) -> Floats:
        return np.where(y < 0, 0.0, 1 - self._multiple(at, trials) * (1 - super().cdf(at, y, trials)))

    def information(self, name: str, at: Predictors, trials: Trials) -> Floats:
        """That in whether the response is zero, and that in its size if it is not."""
        own = super().information(MEAN if name == ZERO else name, at, trials)
        if name == DISPERSION:
            return own
        zeros, keys = np.zeros(np.shape(at[MEAN])), up_to((name,))
        of_zero = self.local(at, zeros, trials, keys)
        found = of_zero.derivative(name) ** 2 / np.expm1(np.maximum(-of_zero.value, 1e-300))
        if name == ZERO:
            return found
        if self.distribution.is_discrete:  # the moments of the distribution above zero
            base = Family(self.distribution, self.link).local(at, zeros, trials, keys)
            above, mean = -np.expm1(base.value), trials * super().mean(at)
            slope = trials * self.link.slope(at[MEAN]) + mean * base.derivative(MEAN) / np.expm1(-base.value)
            own = slope**2 / np.maximum(above * (super().variance(at, trials) + mean**2) - mean**2, 1e-30)
        return found - np.expm1(of_zero.value) * own

    def inside(self, name: str, values: Floats) -> Floats:
        return np.clip(values, -_INSIDE, _INSIDE) if name == ZERO else super().inside(name, values)


class Inflated(_WithZeros):
    """With the chance π the response is zero, and otherwise it is drawn from the distribution, zeros and all."""

    kind, words = "zero-inflated {}", "an extra zero"

    def _in_theta(self, theta: Jet, delta: Jet, at: Predictors, y: Floats, trials: Trials, is_whole: bool) -> Jet:
        """log(π + (1 − π) f) for a zero, which is log(1 − π) + ζ + log(1 + f e^−ζ)."""
        own = super()._in_theta(theta, delta, at, y, trials, is_whole)
        zeta = Jet.variable(ZERO, at[ZERO], theta.keys)
        return ((own - zeta).through(special.softplus) + zeta).where(y == 0, own) - zeta.through(special.softplus)

    def _multiple(self, at: Predictors, trials: Trials) -> Floats:
        return expit(-at[ZERO])

    def limits_to(self, other: Family) -> int | None:
        if isinstance(other, Inflated):
            return super().limits_to(other)
        found = Family(self.distribution, self.link).limits_to(other)
        return None if found is None else found + 1

    def draw(self, rng: np.random.Generator, at: Predictors, trials: Trials) -> Floats:
        drawn = super().draw(rng, at, trials)
        return drawn * (rng.random(drawn.shape) >= expit(at[ZERO]))

    def starts(self, eta: Floats, y: Floats, trials: Trials) -> dict[str, Floats]:
        """Some of the zeros are the distribution's own."""
        return {**super().starts(eta, y, trials), ZERO: logit(_share_of_zeros(y) / 2)}


class Hurdle(_WithZeros):
    """With the chance π the response is zero, and otherwise it is drawn from the distribution above zero."""

    kind, words = "hurdle {}", "a zero"

    def _in_theta(self, theta: Jet, delta: Jet, at: Predictors, y: Floats, trials: Trials, is_whole: bool) -> Jet:
        own = super()._in_theta(theta, delta, at, self._above_zero(y), trials, is_whole)
        if self.distribution.is_discrete:
            own = own - self.distribution.kernel(theta, delta, np.zeros(()), trials).through(special.log_complement)
        zeta = Jet.variable(ZERO, at[ZERO], theta.keys)
        return zeta.where(y == 0, own) - zeta.through(special.softplus)

    def constant(self, y: Floats, trials: Trials) -> Floats:
        return (y > 0) * super().constant(self._above_zero(y), trials)

    def _multiple(self, at: Predictors, trials: Trials) -> Floats:
        if not self.distribution.is_discrete:
            return expit(-at[ZERO])
        return expit(-at[ZERO]) / -np.expm1(self.distribution.log_zero(*self._natural(at), trials) - 1e-300)

    def draw(self, rng: np.random.Generator, at: Predictors, trials: Trials) -> Floats:
        """A zero that the distribution gives is drawn again, from its quantiles above zero."""
        drawn = super().draw(rng, at, trials)
        is_above = rng.random(drawn.shape) >= expit(at[ZERO])
        if (again := is_above & (drawn == 0)).any():
            base, sizes = Family(self.distribution, self.link), np.broadcast_to(trials, drawn.shape)[again]
            there = {name: np.broadcast_to(values, drawn.shape)[again] for name, values in at.items()}
            tails = (1 - base.cdf(there, np.zeros(()), sizes)) * (1 - rng.random(again.sum()))
            most = 1 + sizes * base.mean(there) / np.maximum(tails, 1e-15)
            drawn[again] = np.maximum(quantiles(base, lambda y: base.cdf(there, y, sizes), 1 - tails, 0.0, most), 1)
        return drawn * is_above

    def for_regression(self, y: Floats, trials: Trials) -> tuple[Floats, Floats | float, Predictors]:
        """The zeros say nothing of the mean."""
        above, _, start = super().for_regression(self._above_zero(y), trials)
        return above, 1.0 * (y > 0), start

    def starts(self, eta: Floats, y: Floats, trials: Trials) -> dict[str, Floats]:
        filled = np.where(y > 0, y, trials * self.link.mean(eta))
        return {**super().starts(eta, filled, trials), ZERO: logit(_share_of_zeros(y))}

    def _above_zero(self, y: Floats) -> Floats:
        """With a harmless stand-in for each zero."""
        return np.where(y == 0, 1.0 if self.distribution.is_discrete else 0.5, y)


def _share_of_zeros(y: Floats) -> Floats:
    return np.clip((y == 0).mean(axis=1, keepdims=True), 0.02, 0.98)
