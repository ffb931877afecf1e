"""The covariance of the rows, applied to vectors without ever being built."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Design, Subjects
from mixedtests.models import stacks
from mixedtests.models.terms import check_n_columns

_HUGE_FACTOR = 100  # effects whose sd is so many times the errors'


@dataclass(frozen=True, eq=False)
class RandomDesign:
    """The random terms' columns Z, shaped (n_random, n_rows, 1), or with one Z per response on the last axis."""

    subjects: Subjects
    columns: Floats

    @classmethod
    def from_basis(cls, subjects: Subjects, basis: Floats) -> "RandomDesign":
        """From orthonormal columns, scaled so that Zᵢ′Zᵢ is the identity on average and Ψ has no unit."""
        check_n_columns(basis.shape[1])
        return cls(subjects, np.sqrt(len(subjects)) * basis.T[..., None])

    @property
    def is_shared(self) -> bool:
        """Whether all responses have the same Z."""
        return self.columns.shape[-1] == 1

    @cached_property
    def blocks(self) -> sparse.csc_array:
        """The block-diagonal Z′ of a shared design."""
        return self.subjects.blocks(self.columns[..., 0])

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self.blocks.T

    @cached_property
    def gram(self) -> Floats:
        """Zᵢ′Zᵢ, shaped (n_random, n_random, n_subjects, 1 or n_responses)."""
        gram = np.empty((len(self.columns), len(self.columns), len(self.subjects), self.columns.shape[-1]))
        for position, column in enumerate(self.columns):
            gram[position] = self.project(column)
        return gram

    def to_named(self, design: Design) -> Floats:
        """The matrix that takes effects of these columns to effects of the named columns of `design`."""
        return design.to_coef @ design.basis.T @ self.columns[..., 0].T

    def take(self, responses: Ints) -> "RandomDesign":
        """The design of some responses."""
        return self if self.is_shared else RandomDesign(self.subjects, self.columns[..., responses])

    def over(self, scales: Floats | float) -> "RandomDesign":
        """The design with each row divided by its entry of `scales`, shaped (n_rows, 1)."""
        return RandomDesign(self.subjects, self.columns / scales) if np.ndim(scales) else self

    def select(self, rows: Bools) -> "RandomDesign":
        """The design of some rows."""
        return RandomDesign(self.subjects.select(rows), self.columns[:, rows])

    def project(self, values: Floats) -> Floats:
        """Zᵢ′yᵢ, shaped (n_random, n_subjects, n_responses)."""
        if self.is_shared:
            return (self.blocks @ values).reshape(len(self.columns), len(self.subjects), values.shape[1])
        sums = [self.subjects.sum(column * values) for column in self.columns]
        return np.reshape(sums, (len(sums), len(self.subjects), self.columns.shape[-1]))

    def expand(self, effects: Floats) -> Floats:
        """Zᵢbᵢ, shaped (n_rows, n_responses)."""
        if self.is_shared:
            return self._transposed @ effects.reshape(self.blocks.shape[0], effects.shape[-1])
        return stacks.dot(self.columns, effects[:, self.subjects.codes])


@dataclass(frozen=True, eq=False)
class Covariance:
    """V = I + Z F F′ Z′, in units of σ². The factor F is (n_random, n_random, 1 or n_responses).

    Its methods take and return (n_rows, n_responses) arrays.
    """

    random: RandomDesign
    factor: Floats

    @property
    def scales(self) -> Floats | float:
        """The errors' standard deviations, in units of σ."""
        return 1.0

    @property
    def terms(self) -> RandomDesign:
        """Z."""
        return self.random

    def select(self, rows: Bools) -> "Covariance":
        """That of some rows."""
        return Covariance(self.random.select(rows), self.factor)

    @cached_property
    def _loaded(self) -> Floats:
        return stacks.congruent(self.random.gram, self.factor[:, :, None])

    @cached_property
    def _inverted(self) -> tuple[Floats, Floats]:
        inverse, logdet = stacks.invert(stacks.add_identity(self._loaded.copy()))
        return self._unload(inverse), logdet.sum(axis=0)

    @cached_property
    def _roots(self) -> dict[int, Floats]:
        """The matrices Gᵢ for which the symmetric V^(±½) = I + Z G Z′, by the sign."""
        values, vectors = stacks.eigen(self._loaded)
        length = np.sqrt(1 + np.maximum(values, 0))
        gains = {1: 1 / (1 + length), -1: -1 / (length * (1 + length))}
        turn = stacks.transpose(vectors)
        return {sign: self._unload(stacks.multiply(vectors * gain, turn)) for sign, gain in gains.items()}

    def _unload(self, matrices: Floats) -> Floats:
        return stacks.congruent(matrices, stacks.transpose(self.factor)[:, :, None])

    def _update(self, matrices: Floats, values: Floats) -> Floats:
        updated = self.random.expand(stacks.apply(matrices, self.random.project(values)))
        updated += values
        return updated

    @property
    def shrinkage(self) -> Floats:
        """The matrices Gᵢ for which V⁻¹ = I − Z G Z′."""
        return self._inverted[0]

    @property
    def logdet(self) -> Floats:
        """log det V."""
        return self._inverted[1]

    def effects(self, residuals: Floats) -> Floats:
        """The best linear predictors of the random effects, shaped (n_random, n_subjects, n_responses)."""
        return stacks.apply(self.shrinkage, self.random.project(residuals))

    def solve(self, values: Floats) -> Floats:
        """V⁻¹ `values`. Beside tiny errors the direct form cancels, and two roots lose half as many digits."""
        if np.abs(self.factor).max(initial=0) > _HUGE_FACTOR:
            return self._update(self._roots[-1], self._update(self._roots[-1], values))
        return self._update(-self.shrinkage, values)

    def whiten(self, values: Floats) -> Floats:
        """V^−½ `values`, with the symmetric root."""
        return self._update(self._roots[-1], values)

    def colour(self, values: Floats) -> Floats:
        """V^½ `values`, with the symmetric root."""
        return self._update(self._roots[1], values)

    def solve_white(self, white: Floats) -> Floats:
        """V⁻¹ times the values that `whiten` took to `white`."""
        solved = self._update(self._roots[-1], white)
        return solved / self.scales if np.ndim(self.scales) else solved

    def precision_diagonal(self) -> Floats:
        """The diagonal of V⁻¹ of a single fit, shaped (n_rows,)."""
        columns = self.random.columns[..., 0]
        return 1 - stacks.dot(columns, stacks.apply(self.shrinkage[:, :, self.random.subjects.codes, 0], columns))

    def sum_of_squares(self, residuals: Floats) -> Floats:
        """r′V⁻¹r for each response."""
        projected = self.random.project(residuals)
        explained = np.einsum("air,air->r", projected, stacks.apply(self.shrinkage, projected))
        return stacks.dot(residuals, residuals) - explained

    def deviance(self, residuals: Floats) -> Floats:
        """−2 log-likelihood of zero-mean residuals, at the best σ²."""
        n_rows = len(residuals)
        return self.logdet + n_rows * (1 + np.log(2 * np.pi * self.sum_of_squares(residuals) / n_rows))


@dataclass(frozen=True, eq=False)
class ScaledCovariance(Covariance):
    """V = S² + Z F F′ Z′ for a diagonal S, which is S times the plain covariance of `random` = S⁻¹Z times S."""

    sds: Floats  # (n_rows, 1)
    unscaled: RandomDesign

    @property
    def scales(self) -> Floats:
        return self.sds

    @property
    def terms(self) -> RandomDesign:
        return self.unscaled

    @property
    def logdet(self) -> Floats:
        return super().logdet + 2 * np.log(self.sds).sum()

    def select(self, rows: Bools) -> Covariance:
        return with_scales(self.unscaled.select(rows), self.factor, self.sds[rows])

    def effects(self, residuals: Floats) -> Floats:
        return super().effects(residuals / self.sds)

    def solve(self, values: Floats) -> Floats:
        return super().solve(values / self.sds) / self.sds

    def whiten(self, values: Floats) -> Floats:
        return super().whiten(values / self.sds)

    def colour(self, values: Floats) -> Floats:
        return self.sds * super().colour(values)

    def precision_diagonal(self) -> Floats:
        return super().precision_diagonal() / self.sds[:, 0] ** 2

    def sum_of_squares(self, residuals: Floats) -> Floats:
        return super().sum_of_squares(residuals / self.sds)


def with_scales(terms: RandomDesign, factor: Floats, scales: Floats | None) -> Covariance:
    """The covariance of these random terms, with errors whose standard deviations are `scales`, or else equal."""
    return Covariance(terms, factor) if scales is None else ScaledCovariance(terms.over(scales), factor, scales, terms)
