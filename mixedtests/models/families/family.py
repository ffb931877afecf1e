"""A family is a distribution with a link. Each of its parameters has a linear predictor."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.models.families.distributions import DISPERSION, MEAN, Distribution, Trials
from mixedtests.models.families.jets import Jet, Keys
from mixedtests.models.families.links import Link

Predictors = Mapping[str, Floats]  # by the parameter; they broadcast against the mean's η

_NONE = np.zeros(())
_SCALES = {"identity": "{}", "inverse": "inverse {}", "sqrt": "root {}", "cloglog": "complementary log-log"}
_INSIDE = 5.0  # a δ, from which a search can still leave the plateau of a distribution's limit


@dataclass(frozen=True)
class Family:
    """`unit` is what a step of 1 in η is in θ, by which limits that were measured there hold for any link."""

    distribution: Distribution
    link: Link
    unit: float = 1.0

    kind: ClassVar[str] = "{}"  # how its name is made of the distribution's

    @property
    def name(self) -> str:
        """As a paper would have it."""
        return self.kind.format(self.distribution.name)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The mean first."""
        return (MEAN, DISPERSION) if self.distribution.has_dispersion else (MEAN,)

    @property
    def variables(self) -> tuple[str, ...]:
        """What a row's density is differentiated in."""
        return self.parameters

    @property
    def has_trials(self) -> bool:
        """Whether the response is successes."""
        return self.distribution.has_trials

    @property
    def is_orthogonal(self) -> bool:
        """Whether estimating the other parameters changes nothing for the mean, to first order."""
        return self.distribution.is_orthogonal

    @property
    def is_concave(self) -> bool:
        """Whether its log density is sure to be, in η."""
        return self.is_orthogonal and (self.link.is_natural or self.has_trials)

    def scale_of(self, parameter: str) -> tuple[str, str | None]:
        """What its predictor is, and what the exponential of a coefficient is if that means something."""
        if parameter == DISPERSION:
            return "log dispersion", "dispersion_ratio"
        own, name = self.distribution, self.link.name
        return own.scales.get(name, (_SCALES.get(name, name).format(own.mean_name), None))

    def limits_to(self, other: "Family") -> int | None:
        """How many of its parameters must be at their limits for it to be the `other`; `None` if it never is."""
        own = self.distribution
        if type(other) is not type(self) or other.link != self.link:
            return None
        return 0 if other.distribution == own else 1 if other.distribution.name == own.limit else None

    def span(self, trials: Trials) -> tuple[float, Trials] | None:
        """The least and the largest response, if large effects can make them certain."""
        return (0.0, trials) if self.has_trials else None

    def of_response(self, y: Floats, trials: Trials, name: str, rows: Ints) -> Self:
        """The family for these responses, which are checked. `rows` are their places in the input."""
        self.check(y, name, rows)
        eta = self.link(self.distribution.start(y, trials).mean()) if self.link.is_bounded else _NONE
        return replace(self, unit=abs(float(self.link.natural(eta, 1)[1])))

    def check(self, y: Floats, name: str, rows: Ints) -> None:
        """Refuse responses that it cannot have."""
        is_wrong, fault = self.distribution.fault(y)
        if is_wrong.any():
            first = np.flatnonzero(is_wrong)[rows[is_wrong].argmin()]
            others = f", like {is_wrong.sum() - 1:,} other(s)," if is_wrong.sum() > 1 else ""
            raise ValueError(f"{name} = {y[first]:g} at row {rows[first]} (counting from 0){others} {fault}")

    def local(self, at: Predictors, y: Floats, trials: Trials, keys: Keys, is_whole: bool = True) -> Jet:
        """Each row's log density less its `constant`. Unless it `is_whole`, only the derivatives are right."""
        natural = None if self.link.is_natural else self.link.natural(at[MEAN], len(keys[-1]))
        theta = Jet.variable(MEAN, at[MEAN] if natural is None else natural[0], keys)
        delta = Jet.variable(DISPERSION, at.get(DISPERSION, _NONE), keys)
        found = self._in_theta(theta, delta, at, y, trials, DISPERSION in at and (is_whole or (DISPERSION,) in keys))
        return found if natural is None else found.chained(MEAN, natural)

    def _in_theta(self, theta: Jet, delta: Jet, at: Predictors, y: Floats, trials: Trials, is_whole: bool) -> Jet:
        kernel = self.distribution.kernel(theta, delta, y, trials)
        return kernel + self.distribution.normaliser(delta, y, trials) if is_whole else kernel

    def constant(self, y: Floats, trials: Trials) -> Floats:
        """The part of the log density that no parameter changes."""
        return self.distribution.constant(y, trials)

    def mean(self, at: Predictors, trials: Trials = 1.0) -> Floats:
        """That of the response, for each trial."""
        return self.link.mean(at[MEAN])

    def variance(self, at: Predictors, trials: Trials) -> Floats:
        """That of the response."""
        return self.distribution.variance(*self._natural(at), trials)

    def draw(self, rng: np.random.Generator, at: Predictors, trials: Trials) -> Floats:
        """Responses, in the shape of η."""
        return 1.0 * self.distribution.draw(rng, *self._natural(at), trials)

    def cdf(self, at: Predictors, y: Floats, trials: Trials) -> Floats:
        """The chance of a response of at most `y`, which is any number."""
        return np.where(y < 0, 0.0, self.distribution.cdf(*self._natural(at), self.floor(np.maximum(y, 0)), trials))

    def floor(self, y: Floats) -> Floats:
        """The largest possible response that is at most `y`. Below all of them it is no more than `y`."""
        return np.floor(y) if self.distribution.is_discrete else y

    def information(self, name: str, at: Predictors, trials: Trials) -> Floats:
        """A row's working weight for a parameter: Fisher's information, or what the first two moments give of it."""
        if name == DISPERSION:
            return np.full(np.shape(at[MEAN]), 0.5)  # that of a normal variance
        return (trials * self.link.slope(at[MEAN])) ** 2 / Family.variance(self, at, trials)

    def latent_variance(self, mean: float, at: Predictors) -> float:
        """That of one trial on the scale of the link. For a logarithm it is a log-normal one with this `mean`."""
        if self.has_trials and not self.link.is_bounded:
            return self.link.latent_variance
        there = {**at, MEAN: self.link(np.array([mean]))}
        variance = float(np.mean(1 / Family.information(self, MEAN, there, 1.0)))
        return float(np.log1p(variance)) if self.link.name == "log" else variance

    @property
    def plain(self) -> "Family":
        """That of the regression from which a search starts."""
        return Family(self.distribution.plain, self.link, self.unit)

    def for_regression(self, y: Floats, trials: Trials) -> tuple[Floats, Floats | float, Predictors]:
        """Its responses, the weights of its rows, and the predictors to start at."""
        return y, 1.0, {MEAN: self.link(self.distribution.start(y, trials))}

    def starts(self, eta: Floats, y: Floats, trials: Trials) -> dict[str, Floats]:
        """A value of each other parameter for each response, given the η of that regression."""
        if DISPERSION not in self.parameters:
            return {}
        theta = self._natural({MEAN: eta})[0]
        return {DISPERSION: np.zeros((len(y), 1)) + self.distribution.start_dispersion(theta, y)}

    def inside(self, name: str, values: Floats) -> Floats:
        """Those of a predictor, off any plateau of the likelihood, on which a search would stay."""
        way = self.distribution.narrowing
        return way * np.minimum(way * values, _INSIDE) if name == DISPERSION and self.distribution.limit else values

    def _natural(self, at: Predictors) -> tuple[Floats, Floats]:
        """θ and δ. Beyond the bound of a link, θ is as far out as can be computed with."""
        eta, natural = at[MEAN], self.distribution.links[0]
        if self.link.is_bounded:
            with np.errstate(divide="ignore"):
                eta = np.clip(natural(self.link.mean(eta)), -100, 100)
        elif not self.link.is_natural:
            eta = self.link.natural(eta, 0)[0]
        return eta, at.get(DISPERSION, _NONE)
