"""Replicates of a model's errors, for the tests that resample a fitted null model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects
from mixedtests.models import Covariance, stacks
from mixedtests.resampling import Normals, Scheme, Shuffle, SignFlips

OfResponses = Callable[[Floats], Floats]

FEWEST_TO_FLIP = 6  # subjects. Flipping all of them changes nothing, so five cannot give a p-value below 2/32.


@dataclass(frozen=True, eq=False)
class Errors:
    """A scheme, and how its draws become a batch of errors shaped (n_rows, n_replicates)."""

    scheme: Scheme
    realise: Callable[[np.ndarray], Floats]

    def then(self, *steps: Callable[[Any], Any]) -> Callable[[np.ndarray], Floats]:
        """The function of the draws that applies `steps` in turn to the errors."""
        return partial(_chain, (self.realise, *steps))


def _chain(steps: tuple[OfResponses, ...], values: Floats) -> Floats:
    for step in steps:
        values = step(values)
    return values


def _permute(values: Floats, rows: Ints) -> Floats:
    return values.take(rows.T)


def _flip(values: Floats, units: Ints, signs: Floats) -> Floats:
    return values[:, None] * signs.T[units]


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


def smoothed_empirical(covariance: Covariance, residuals: Floats, sigma2: float) -> Errors:
    """Errors and random effects from kernel estimates of their distributions, with the fitted variances."""
    effects = covariance.effects(residuals)
    errors = (residuals - covariance.random.expand(effects)).T
    pools = _sphered(errors), _sphered(np.linalg.pinv(covariance.factor[..., 0], 1e-6) @ effects[..., 0])
    width = sum(pool.size + pool.shape[1] for pool in pools)
    return Errors(Normals(width), partial(_from_pools, covariance, np.sqrt(sigma2), *pools))


def _sphered(values: Floats) -> Floats:
    """The columns of `values`, with mean zero and, where they vary, unit covariance."""
    if not len(values):
        return values
    left, lengths, right = np.linalg.svd(values - values.mean(axis=1, keepdims=True), full_matrices=False)
    return np.sqrt(values.shape[1]) * (left * (lengths > 1e-8 * lengths[0])) @ right


def _from_pools(covariance: Covariance, sd: float, errors: Floats, effects: Floats, normals: Floats) -> Floats:
    def draw(pool: Floats, normals: Floats) -> Floats:
        size = pool.shape[1]
        normals, blur = normals.reshape(len(pool) + 1, size, -1), 1.06 * size**-0.2  # Silverman's rule
        chosen = np.minimum((ndtr(normals[0]) * size).astype(np.intp), size - 1)
        return (pool[:, chosen] + blur * normals[1:]) / np.sqrt(1 + blur**2)

    for_errors, for_effects = np.split(normals.T, [2 * errors.size])
    subjects = stacks.apply(covariance.factor[:, :, None], draw(effects, for_effects))
    return sd * (draw(errors, for_errors)[0] + covariance.random.expand(subjects))


def normal(n_rows: int, sd: float) -> Errors:
    """Independent normal errors."""
    return Errors(Normals(n_rows), partial(_scale, sd))


def white_errors(method: str, whitened: Floats, sigma2: float, subjects: Subjects) -> Errors:
    """Uncorrelated errors like `whitened`, by `"permutation"`, `"bootstrap"`, `"row_flip"` or `"sign_flip"`."""
    if method == "bootstrap":
        return normal(len(whitened), np.sqrt(sigma2))
    if method == "permutation":
        return permuted(whitened)
    return flipped(whitened, np.arange(len(whitened)) if method == "row_flip" else subjects.codes)
