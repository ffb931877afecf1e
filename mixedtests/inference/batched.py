"""`Whitened` for many responses on one design, each with its own covariance. They run along the last axis."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixedtests.arrays import Bools, Floats
from mixedtests.data import Subjects
from mixedtests.inference.whitened import Whitened


@dataclass(frozen=True, eq=False)
class WhitenedBatch:
    """Each response's whitened design is `basis.T @ triangle`."""

    subjects: Subjects
    basis: Floats  # (n_fixed, n_rows, n_responses)
    triangle: Floats  # (n_fixed, n_fixed, n_responses)
    y: Floats  # (n_rows, n_responses)
    seen: Bools | None = None  # if they have gaps, which are rows of zeros

    @classmethod
    def build(cls, whiten: Callable[[Floats], Floats], subjects: Subjects, fixed: Floats, Y: Floats) -> "WhitenedBatch":
        """By Gram and Schmidt's method. `whiten` takes a column for each response, or one for all."""
        n_fixed = fixed.shape[1]
        basis = np.empty((n_fixed, *Y.shape))
        triangle = np.zeros((n_fixed, n_fixed, Y.shape[1]))
        for j, column in enumerate(basis):
            column[:] = whiten(fixed[:, [j]])
            for i in range(j):
                triangle[i, j] = np.einsum("ir,ir->r", basis[i], column)
                column -= triangle[i, j] * basis[i]
            triangle[j, j] = np.sqrt(np.einsum("ir,ir->r", column, column))
            column /= triangle[j, j]
        return cls(subjects, basis, triangle, whiten(Y))

    @classmethod
    def of(cls, model: Whitened) -> "WhitenedBatch":
        """A batch of one."""
        return cls(model.subjects, model.basis.T[..., None], model.triangle[..., None], model.y[:, None])

    def __getitem__(self, at: int) -> Whitened:
        rows = np.arange(len(self.y)) if self.seen is None else np.flatnonzero(self.seen[:, at])
        subjects = self.subjects if self.seen is None else self.subjects.select(rows)
        return Whitened(subjects, self.basis[..., at].T[rows], self.triangle[..., at], self.y[rows, at])

    @cached_property
    def coef(self) -> Floats:
        """The coefficients of `basis`, shaped (n_fixed, n_responses)."""
        return np.einsum("pir,ir->pr", self.basis, self.y)

    @cached_property
    def residuals(self) -> Floats:
        """Those of the full model."""
        return self.residuals_about(len(self.basis))

    def residuals_about(self, n_kept: int) -> Floats:
        """Those about the first `n_kept` columns."""
        return self.y - np.einsum("pir,pr->ir", self.basis[:n_kept], self.coef[:n_kept])

    def scores(self, values: Floats) -> Floats:
        """Qᵢ′vᵢ, shaped (n_fixed, n_subjects, n_responses)."""
        return np.array([self.subjects.sum(column * values) for column in self.basis])

    def sandwich(self, contrasts: Floats) -> Floats:
        """The estimates, standard errors and degrees of freedom of some contrasts, each (n_contrasts, n_responses).

        Each subject's score is scaled to the variance that it would have about the true mean, as CR2's is, and the
        degrees of freedom are Satterthwaite's. One factor for a subject stands in for CR2's matrix, which costs more.
        """
        return np.stack([self._sandwich(contrast) for contrast in contrasts], axis=1)

    def _sandwich(self, contrast: Floats) -> Floats:
        direction = np.zeros(self.coef.shape)
        for j, column in enumerate(self.triangle.swapaxes(0, 1)):
            direction[j] = (contrast[j] - np.einsum("pr,pr->r", column, direction)) / column[j]
        weights = np.einsum("pir,pr->ir", self.basis, direction)
        # The scores of i and j have the covariance δᵢⱼ ownᵢ − sharedᵢ′sharedⱼ.
        own = self.subjects.sum(weights**2)
        shared = self.scores(weights)
        removed = np.einsum("pir,pir->ir", shared, shared)
        gains = own / np.where(own - removed > 1e-6 * own, own - removed, np.inf)
        variance = np.einsum("ir,ir->r", gains, self.subjects.sum(weights * self.residuals) ** 2)
        pairs = np.einsum("pir,qir->pqr", gains * shared, shared)
        mean = np.einsum("ir,ir->r", gains, own - removed)
        spread = np.einsum("ir,ir->r", gains**2, own * (own - 2 * removed)) + np.einsum("pqr,pqr->r", pairs, pairs)
        is_seen = mean > 1e-6 * own.sum(axis=0)  # or else the estimate is one subject's own
        df = np.maximum(mean**2 / np.where(is_seen, spread, np.inf), 1)
        return np.array([np.einsum("pr,pr->r", direction, self.coef), np.where(is_seen, np.sqrt(variance), np.inf), df])
