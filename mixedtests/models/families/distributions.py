"""What is asked of the distribution of a response. It is written in θ, and knows nothing of links."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models.families.jets import Jet, up_to
from mixedtests.models.families.links import Link

Trials = Floats | float

MEAN, ZERO, DISPERSION, CUTS = "mean", "zero", "dispersion", "cuts"  # the parameters that a family may have


@dataclass(frozen=True)
class Distribution(ABC):
    """θ is the first of `links` of the mean, and δ is the logarithm of any dispersion, as glmmTMB defines that.

    The log density is `kernel` + `normaliser` + `constant`. At a count of zero the last two vanish.
    """

    name: ClassVar[str]
    mean_name: ClassVar[str]
    links: ClassVar[tuple[Link, ...]]
    scales: ClassVar[Mapping[str, tuple[str, str | None]]]  # by the link: what η is, and any name of exp β
    has_trials: ClassVar[bool] = False
    is_discrete: ClassVar[bool] = True
    has_dispersion: ClassVar[bool] = False
    narrowing: ClassVar[int] = 1  # the way in which δ goes as the variance falls
    limit: ClassVar[str] = ""  # the distribution that it comes to there, if any
    is_orthogonal: ClassVar[bool] = True  # the scores of θ and δ are uncorrelated
    if_overdispersed: ClassVar[str] = "a random intercept for each row"

    @abstractmethod
    def kernel(self, theta: Jet, delta: Jet, y: Floats, trials: Trials) -> Jet:
        """All that depends on θ."""

    def normaliser(self, delta: Jet, y: Floats, trials: Trials) -> Jet | float:
        """What else depends on δ."""
        return 0.0

    @abstractmethod
    def constant(self, y: Floats, trials: Trials) -> Floats:
        """The rest."""

    def log_zero(self, theta: Floats, delta: Floats, trials: Trials) -> Floats:
        """The logarithm of the chance of a count of zero."""
        return self.kernel(Jet({(): theta}, up_to()), Jet({(): delta}, up_to()), np.zeros(()), trials).value

    @abstractmethod
    def variance(self, theta: Floats, delta: Floats, trials: Trials) -> Floats:
        """That of the response."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, theta: Floats, delta: Floats, trials: Trials) -> Floats:
        """Responses, in the shape of `theta`."""

    @abstractmethod
    def cdf(self, theta: Floats, delta: Floats, y: Floats, trials: Trials) -> Floats:
        """The chance of a response of at most `y`, which is not negative, and is whole if it has to be."""

    @abstractmethod
    def start(self, y: Floats, trials: Trials) -> Floats:
        """A mean near each row's own."""

    def start_dispersion(self, theta: Floats, y: Floats) -> Floats | float:
        """A δ for each response, given the θ of its regression."""
        return 1.0

    def overshoot(self, theta: Floats, step: Floats, y: Floats) -> Floats:
        """By how many times a step of that regression is longer than is safe."""
        return np.abs(step) / (3 + np.abs(theta))

    @property
    def plain(self) -> "Distribution":
        """The one for that regression, whose coefficients need no dispersion."""
        return self

    def fault(self, y: Floats) -> tuple[np.ndarray, str]:
        """Which responses it cannot have, beyond what reading them has refused, and what to do about them."""
        return np.zeros(y.shape, dtype=bool), ""
