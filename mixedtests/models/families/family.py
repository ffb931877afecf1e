"""A family is a distribution with a link. A subclass writes the first in its natural parameter θ, and this class
carries that over to the linear predictor η."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm

from mixedtests.arrays import Floats
from mixedtests.models.families.links import Link, Slope

Trials = Floats | float
_N_NODES = 80
_STEPS = np.linspace(-4.5, 4.5, 121)
_EVEN_NODES = np.linspace(-7, 7, 281)  # close together, as the cdf of a large count is all but a step in η
_FARTHEST, _N_HALVINGS = 200.0, 40  # of the search for a mode, in standard deviations


class Local(NamedTuple):
    """Each row's log density less its constant, its derivative, and minus its second derivative."""

    log_density: Floats
    score: Floats
    weight: Floats

    def chained(self, first: Slope, second: Slope) -> "Local":
        """From θ to η, given the derivatives of the one in the other."""
        if isinstance(first, float):
            return self
        return Local(self.log_density, self.score * first, self.weight * first**2 - self.score * second)


@dataclass(frozen=True)
class Family(ABC):
    """`shape` has the logarithms of the `parameters` beside the mean, and is shaped (n_responses, n_shapes)."""

    link: Link

    parameters: ClassVar[tuple[str, ...]] = ()
    name: ClassVar[str]
    mean_name: ClassVar[str]
    has_trials: ClassVar[bool] = False
    if_overdispersed: ClassVar[str] = "a random intercept for each row"

    @abstractmethod
    def density(self, theta: Floats, y: Floats, trials: Trials, shape: Floats) -> Local:
        """The log density about θ."""

    @abstractmethod
    def weight_rate(self, theta: Floats, shape: Floats) -> Floats | float:
        """The derivative of the logarithm of its weight."""

    @abstractmethod
    def constant(self, y: Floats, trials: Trials, shape: Floats) -> Floats:
        """The rest of the log density."""

    @abstractmethod
    def variance_at(self, theta: Floats, trials: Trials, shape: Floats) -> Floats:
        """That of the response."""

    @abstractmethod
    def draw_at(self, rng: np.random.Generator, theta: Floats, trials: Trials, shape: Floats) -> Floats:
        """Responses."""

    @abstractmethod
    def cdf_at(self, theta: Floats, y: Floats, trials: Trials, shape: Floats) -> Floats:
        """The chance of a response of at most `y`, which is a possible one."""

    @abstractmethod
    def start(self, y: Floats, trials: Trials) -> Floats:
        """A mean near each row's own."""

    def density_along_shape(self, theta: Floats, y: Floats, shape: Floats) -> Local:
        """The derivatives of the whole log density, the score and the weight in the shape."""
        return Local(*3 * [np.zeros(theta.shape)])

    def most_shape(self, y: Floats) -> Floats | float:
        """For each response, the shape that stands for infinity."""
        return np.inf

    def safe_rise(self, eta: Floats, y: Floats) -> Floats | float:
        """How far a step of the plain regression may raise each η before an exponential overshoots."""
        return np.inf

    def without_shapes(self) -> "Family":
        """The limit that has no further parameters."""
        return self

    @property
    def n_shapes(self) -> int:
        """The number of `parameters`."""
        return len(self.parameters)

    @property
    def unit(self) -> float:
        """What a step of 1 from η = 0 is in θ, by which limits that were measured there hold for any link."""
        return float(self.link.natural(np.zeros(()))[1])

    def local(self, eta: Floats, y: Floats, trials: Trials, shape: Floats) -> Local:
        """The log density about η. Its weight is the observed one."""
        theta, first, second, _ = self.link.natural(eta)
        return self.density(theta, y, trials, shape).chained(first, second)

    def weight_slope(self, at: Local, eta: Floats, y: Floats, trials: Trials, shape: Floats) -> Floats:
        """The derivative of the weight of `at`, which is `local` of the rest."""
        theta, first, second, third = self.link.natural(eta)
        at = at if theta is eta else self.density(theta, y, trials, shape)
        return at.weight * (self.weight_rate(theta, shape) * first**3 + 3 * first * second) - at.score * third

    def along_shape(self, eta: Floats, y: Floats, shape: Floats) -> Local:
        """`density_along_shape` about η."""
        theta, first, second, _ = self.link.natural(eta)
        return self.density_along_shape(theta, y, shape).chained(first, second)

    def variance(self, eta: Floats, trials: Trials, shape: Floats) -> Floats:
        """That of the response."""
        return self.variance_at(self.link.natural(eta)[0], trials, shape)

    def draw(self, rng: np.random.Generator, eta: Floats, trials: Trials, shape: Floats) -> Floats:
        """Responses."""
        return 1.0 * self.draw_at(rng, self.link.natural(eta)[0], trials, shape)

    def cdf(self, eta: Floats, y: Floats, trials: Trials, shape: Floats) -> Floats:
        """The chance of a response of at most `y`, which is any whole number."""
        return np.where(y < 0, 0.0, self.cdf_at(self.link.natural(eta)[0], np.maximum(y, 0), trials, shape))

    def latent_variance(self, mean: float, shape: Floats) -> float:
        """That of one trial on the scale of the link. For a logarithm it is a log-normal one with this `mean`."""
        if self.has_trials:
            return self.link.latent_variance
        return float(np.log1p(self.variance(self.link(np.array([mean])), 1.0, shape)[0] / mean**2))

    def predictive(self, eta: Floats, variances: Floats, trials: Floats, shape: Floats, shares: Floats) -> Floats:
        """The mean, the sd and the quantiles at some `shares`, as rows, of responses whose η is normal."""
        weights = np.exp(-(_EVEN_NODES**2) / 2) / np.exp(-(_EVEN_NODES**2) / 2).sum()
        nodes = eta + np.sqrt(variances) * _EVEN_NODES[:, None]
        means = trials * self.link.mean(nodes)
        mean = weights @ means
        sd = np.sqrt(weights @ (self.variance(nodes, trials, shape) + (means - mean) ** 2))
        # By Markov's inequality a quantile lies within these.
        low, high = np.full((len(shares), len(eta)), -1.0), np.ceil(mean / (1 - shares[:, None]))
        while (high - low > 1 + 1e-12 * high).any():
            middle = np.ceil((low + high) / 2)
            is_above = weights @ self.cdf(nodes, middle[:, None], trials, shape) >= shares[:, None]
            low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
        return np.vstack([mean, sd, np.abs(high)])

    def marginal_mean(self, eta: Floats, variances: Floats) -> Floats:
        """That of one trial over all subjects, whose normal effects of these variances are added to η."""
        nodes, weights = roots_hermitenorm(_N_NODES)
        mean = np.zeros(eta.shape)
        sds = np.sqrt(np.maximum(variances, 0))
        for node, weight in zip(nodes, weights / weights.sum(), strict=True):
            mean += weight * self.link.mean(eta + node * sds)
        return mean

    def marginal_log_density(self, eta: Floats, variances: Floats, y: Floats, trials: Trials, shape: Floats) -> Floats:
        """That of each row alone over all subjects, by the trapezoid rule on nodes that crowd about the mode."""
        sds, y = np.sqrt(np.maximum(variances, 0)), y[None]

        def at(effects: Floats) -> Local:
            return self.local((eta + sds * effects)[None], y, trials, shape)

        mode = np.zeros(len(eta))
        with np.errstate(all="ignore"):
            for halving in range(1, _N_HALVINGS):
                mode += _FARTHEST / 2**halving * np.sign(sds * at(mode).score[0] - mode)
            width, total = (1 + sds**2 * at(mode).weight[0]) ** -0.5, np.full(len(eta), -np.inf)
            for step in _STEPS:
                effects = mode + width * np.sinh(step)
                total = np.logaddexp(total, at(effects).log_density[0] - effects**2 / 2 + np.log(np.cosh(step)))
            scale = np.log(width * (_STEPS[1] - _STEPS[0]) / np.sqrt(2 * np.pi))
            return total + scale + np.ravel(self.constant(y, trials, shape))
