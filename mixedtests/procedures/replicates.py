"""Replicates of a model's errors, for the tests that resample a fitted null model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.models.interface import Fit, Model, RowCovariance
from mixedtests.resampling import Normals, Resampled, Scheme, Shuffle, SignFlips

OfResponses = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Errors:
    """A scheme, and how its draws become a batch of errors shaped (n_rows, n_replicates).

    If they are coloured, `white` may be what they were before.
    """

    scheme: Scheme
    realise: Callable[[np.ndarray], Floats]
    white: "Errors | None" = None
    max_block: int = Resampled.max_block

    def then(self, *steps: Callable[[Any], Any]) -> Callable[[np.ndarray], Floats]:
        """The function of the draws that applies `steps` in turn to the errors."""
        return partial(_chain, (self.realise, *steps))

    def coloured(self, covariance: RowCovariance) -> "Errors":
        """These, which are white, with a covariance."""
        return Errors(self.scheme, self.then(covariance.colour), self)

    def refitted(self, observed: dict[str, float], statistic: OfResponses, model: Model) -> Resampled:
        """The test of a statistic that fits this model to every replicate."""
        return Resampled(observed, self.scheme, self.then(statistic), model.footprint, self.max_block, iterates=True)


def _chain(steps: tuple[OfResponses, ...], values: Floats) -> Floats:
    for step in steps:
        values = step(values)
    return values


def _permute(values: Floats, rows: Ints) -> Floats:
    return values.take(rows.T)


def _flip(values: Floats, units: Ints, signs: Floats) -> Floats:
    return values[:, None] * signs.T.take(units, axis=0)


def _scale(sd: float, normals: Floats) -> Floats:
    return sd * normals.T


def permuted(values: Floats, strata: Ints | None = None) -> Errors:
    """`values` shuffled within `strata`, by default over all rows."""
    strata = np.zeros(len(values), dtype=np.intp) if strata is None else strata
    return Errors(Shuffle(strata), partial(_permute, values))


def flipped(values: Floats, units: Ints) -> Errors:
    """`values`, each unit's with a random sign."""
    return Errors(SignFlips(int(units.max()) + 1), partial(_flip, values, units))


def multiplied(values: Floats, units: Ints) -> Errors:
    """`values`, each unit's times a standard normal."""
    return Errors(Normals(int(units.max()) + 1), partial(_flip, values, units))


def normal(n_rows: int, sd: float) -> Errors:
    """Independent normal errors."""
    return Errors(Normals(n_rows), partial(_scale, sd))


class Simulated(Scheme):
    """Whole responses from a fit, which no other outcome can share."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.width = fit, fit.model.n_rows

    def draw(self, rng: np.random.Generator, n_replicates: int) -> Floats:
        return self.fit.simulate(rng, n_replicates)


def simulated(null: Fit) -> Errors:
    """The parametric bootstrap. Outcomes can share a linear model's draws, whose statistics ignore the mean."""
    if null.model.is_linear:
        return normal(null.model.n_rows, np.sqrt(null.sigma2)).coloured(null.covariance)
    return Errors(Simulated(null), np.transpose, max_block=500)
