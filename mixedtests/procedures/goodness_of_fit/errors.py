"""Replicates of the null model's errors."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from mixedtests.arrays import Floats
from mixedtests.models import Covariance, stacks
from mixedtests.procedures.replicates import Errors, flipped, multiplied, normal, permuted
from mixedtests.resampling import Normals


@dataclass(frozen=True, eq=False)
class NullErrors:
    """Each way to make errors that have the `covariance` of some `residuals`, shaped (n_rows, 1)."""

    covariance: Covariance
    residuals: Floats

    def flipped_subjects(self) -> Errors:
        """A sign for each subject."""
        return flipped(self._white, self.covariance.random.subjects.codes).coloured(self.covariance)

    def flipped_rows(self) -> Errors:
        """A sign for each whitened residual."""
        return flipped(self._white, np.arange(len(self.residuals))).coloured(self.covariance)

    def shuffled(self) -> Errors:
        """Permutations of the whitened residuals."""
        return permuted(self._white).coloured(self.covariance)

    def normal_draws(self) -> Errors:
        """The parametric bootstrap."""
        return normal(len(self.residuals), np.sqrt(self._sigma2)).coloured(self.covariance)

    def smoothed_draws(self) -> Errors:
        """From kernel estimates of the distributions of the errors and the effects."""
        scales = self.covariance.scales
        plain = Covariance(self.covariance.random, self.covariance.factor)
        alike = _smoothed_empirical(plain, self.residuals / scales, self._sigma2)
        return Errors(alike.scheme, alike.then(partial(np.multiply, scales)))

    def multiplied(self) -> Errors:
        """A standard normal multiple for each subject."""
        return multiplied(self.residuals[:, 0], self.covariance.random.subjects.codes)

    @property
    def _white(self) -> Floats:
        return self.covariance.whiten(self.residuals)[:, 0]

    @property
    def _sigma2(self) -> float:
        return self.covariance.sum_of_squares(self.residuals)[0] / len(self.residuals)


def _smoothed_empirical(covariance: Covariance, residuals: Floats, sigma2: float) -> Errors:
    """Errors and random effects from kernel estimates of their distributions, with the fitted variances."""
    effects = covariance.effects(residuals)
    errors = (residuals - covariance.random.expand(effects)).T
    pools = sphered(errors), sphered(np.linalg.pinv(covariance.factor[..., 0], 1e-6) @ effects[..., 0])
    width = sum(pool.size + pool.shape[1] for pool in pools)
    return Errors(Normals(width), partial(_from_pools, covariance, np.sqrt(sigma2), *pools))


def sphered(values: Floats) -> Floats:
    """The columns of `values`, with mean zero and, where they vary, unit covariance."""
    if not len(values):
        return values
    left, lengths, right = np.linalg.svd(values - values.mean(axis=1, keepdims=True), full_matrices=False)
    return np.sqrt(values.shape[1]) * (left * (lengths > 1e-8 * lengths[0])) @ right


def _from_pools(covariance: Covariance, sd: float, errors: Floats, effects: Floats, normals: Floats) -> Floats:
    def draw(pool: Floats, normals: Floats) -> Floats:
        size = pool.shape[1]
        normals, bandwidth = normals.reshape(len(pool) + 1, size, -1), 1.06 * size**-0.2  # Silverman's rule
        chosen = np.minimum((ndtr(normals[0]) * size).astype(np.intp), size - 1)
        return (pool[:, chosen] + bandwidth * normals[1:]) / np.sqrt(1 + bandwidth**2)

    for_errors, for_effects = np.split(normals.T, [2 * errors.size])
    subjects = stacks.apply(covariance.factor[:, :, None], draw(effects, for_effects))
    return sd * (draw(errors, for_errors)[0] + covariance.random.expand(subjects))
