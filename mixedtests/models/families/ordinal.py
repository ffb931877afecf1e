"""Ordered grades by a cumulative link (McCullagh 1980): P(Y ≤ k) = F(cₖ − η).

The cuts c add up to zero here, and η keeps its intercept, so that it is a mean like any other.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.limits import MAX_GRADES, check_limit
from mixedtests.models.families import special
from mixedtests.models.families.distributions import CUTS, MEAN, Trials
from mixedtests.models.families.family import Family, Predictors
from mixedtests.models.families.jets import Jet, Keys

LOWER, UPPER = "lower", "upper"  # the cuts on either side of a row's own grade

# From the places of the gaps between the cuts, to numbers that equal gaps share.
THRESHOLDS: dict[str, Callable[[Ints], Ints]] = {
    "flexible": lambda places: places,
    "equidistant": lambda places: 0 * places,
    "symmetric": lambda places: np.minimum(places, places[::-1]),
}
NO_INTERCEPT = "The thresholds of grades take the intercept's place, so the terms need one. Keep it in."
_SCALES = {"logit": ("log odds of a higher grade", "odds_ratio")}


@dataclass(frozen=True)
class Ordinal(Family):
    """The response is one of the rising `grades`. Its predictors have the cuts along the last axis.

    They may also have `LOWER` and `UPPER`, which are then added to each row's own cuts.
    """

    thresholds: str = "flexible"
    grades: tuple[float, ...] = ()

    kind = "ordinal"

    @property
    def parameters(self) -> tuple[str, ...]:
        return MEAN, CUTS

    @property
    def variables(self) -> tuple[str, ...]:
        return MEAN, LOWER, UPPER

    @property
    def has_trials(self) -> bool:
        return False

    @property
    def is_orthogonal(self) -> bool:
        return False

    @property
    def is_concave(self) -> bool:
        return True

    def scale_of(self, parameter: str) -> tuple[str, str | None]:
        return _SCALES.get(self.link.name, (f"latent {self.link.name} value", None))

    @property
    def ties(self) -> Floats:
        """The matrix that takes the distinct gaps to the cuts."""
        shared = THRESHOLDS[self.thresholds](np.arange(len(self.grades) - 2))
        sums = np.tri(len(shared) + 1, len(shared), -1) @ (shared[:, None] == np.unique(shared))
        return sums - sums.mean(axis=0)

    def limits_to(self, other: Family) -> int | None:
        """Its gaps may be tied further, which is no limit."""
        is_nested = isinstance(other, Ordinal) and other.ties.shape[1] <= self.ties.shape[1]
        return super().limits_to(other) if is_nested else None

    def span(self, trials: Trials) -> tuple[float, Trials]:
        return self.grades[0], self.grades[-1]

    def of_response(self, y: Floats, trials: Trials, name: str, rows: Ints) -> Self:
        grades = np.unique(y)
        remedy = 'Join neighbouring ones, or analyse it as a number, with family="gaussian" or "gamma".'
        check_limit(len(grades), MAX_GRADES, f"grades in {name}", remedy)
        return Family.of_response(replace(self, grades=tuple(grades.tolist())), y, trials, name, rows)

    def check(self, y: Floats, name: str, rows: Ints) -> None:
        if len(unknown := np.flatnonzero(~np.isin(y, self.grades))):
            raise ValueError(
                f"{name} = {y[unknown[0]]:g} at row {rows[unknown[0]]} (counting from 0) is a grade that the fit never "
                "saw. Join it with a neighbouring one."
            )

    def codes(self, y: Floats) -> Ints:
        """The place of each response among the grades."""
        return np.searchsorted(self.grades, y)

    def local(self, at: Predictors, y: Floats, trials: Trials, keys: Keys, is_whole: bool = True) -> Jet:
        """F(u) − F(l) = F(u) (1 − F(l)) (1 − odds(l) / odds(u)), whose logarithm keeps its digits in both tails."""
        codes, cuts = self.codes(y), at[CUTS]
        padded = np.concatenate([cuts[..., :1] - 1, cuts, cuts[..., -1:] + 1], axis=-1)  # the ends are masked below
        places = codes + padded.shape[-1] * np.arange(padded.size // padded.shape[-1]).reshape(cuts.shape[:-1])
        minus = -Jet.variable(MEAN, at[MEAN], keys)

        def log_odds(name: str, own: Floats) -> Jet:
            distance = Jet.variable(name, own + at[name] if name in at else own, keys) + minus
            return distance if self.link.is_natural else distance.through(self.link.natural)

        lower, upper = log_odds(LOWER, padded.take(places)), log_odds(UPPER, padded.take(places + 1))
        has_lower, has_upper = 1.0 * (codes > 0), 1.0 * (codes < len(self.grades) - 1)
        between = (lower - upper).through(special.log_complement) * (has_lower * has_upper)
        return between - ((-upper).through(special.softplus) * has_upper + lower.through(special.softplus) * has_lower)

    def constant(self, y: Floats, trials: Trials) -> Floats:
        return np.zeros(np.shape(y))

    def chances(self, at: Predictors) -> Floats:
        """Each grade's, along a last axis."""
        return np.diff(self._cumulative(at), prepend=0, append=1)

    def mean(self, at: Predictors, trials: Trials = 1.0) -> Floats:
        return self.grades[-1] - self._cumulative(at) @ np.diff(self.grades)

    def variance(self, at: Predictors, trials: Trials) -> Floats:
        return (self.chances(at) * (np.array(self.grades) - self.mean(at)[..., None]) ** 2).sum(axis=-1)

    def draw(self, rng: np.random.Generator, at: Predictors, trials: Trials) -> Floats:
        latent = at[MEAN] + self.link(rng.random(np.shape(at[MEAN])))
        return np.array(self.grades)[(latent[..., None] > at[CUTS]).sum(axis=-1)]

    def cdf(self, at: Predictors, y: Floats, trials: Trials) -> Floats:
        cuts = np.r_[-np.inf, np.ravel(at[CUTS]), np.inf]
        return self.link.mean(cuts[np.searchsorted(self.grades, y, side="right")] - at[MEAN])

    def floor(self, y: Floats) -> Floats:
        return np.minimum(y, np.array(self.grades)[np.maximum(np.searchsorted(self.grades, y, side="right") - 1, 0)])

    def information(self, name: str, at: Predictors, trials: Trials) -> Floats:
        slopes = np.diff(self.link.slope(at[CUTS] - at[MEAN][..., None]), prepend=0, append=0)
        return (slopes**2 / np.maximum(self.chances(at), 1e-15)).sum(axis=-1)

    def latent_variance(self, mean: float, at: Predictors) -> float:
        return self.link.latent_variance

    @property
    def plain(self) -> Family:
        return self

    def for_regression(self, y: Floats, trials: Trials) -> tuple[Floats, Floats | float, Predictors]:
        """The cuts are held where the grades' shares put them."""
        shares = np.stack([(y <= grade).sum(axis=1) + 0.1 * at for at, grade in enumerate(self.grades, 1)], axis=1)
        cuts = self.link(shares[:, None, :-1] / shares[:, None, -1:])
        return y, 1.0, {MEAN: np.zeros(y.shape) - cuts.mean(axis=2), CUTS: cuts - cuts.mean(axis=2, keepdims=True)}

    def starts(self, eta: Floats, y: Floats, trials: Trials) -> dict[str, Floats]:
        """The covariates and the effects spread them out."""
        spread = np.sqrt(1 + (eta.var(axis=1) + 0.5 / self.unit**2) / self.link.latent_variance)
        return {CUTS: self.for_regression(y, trials)[2][CUTS][:, 0] * np.minimum(spread, 2)[:, None]}

    def _cumulative(self, at: Predictors) -> Floats:
        return self.link.mean(at[CUTS] - at[MEAN][..., None])
