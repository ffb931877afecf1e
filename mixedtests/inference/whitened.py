"""A model as least squares on whitened rows, and its subjects' scores: what sandwich errors and flips start from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Subjects


@dataclass(frozen=True, eq=False)
class Adjusted:
    """The CR2 scores along some directions. Those of i and j have the covariance δᵢⱼ ownᵢ − sharedᵢ sharedⱼ′."""

    scores: Floats  # (n_subjects, n_directions)
    own: Floats  # (n_subjects, n_directions, n_directions)
    shared: Floats  # (n_subjects, n_directions, n_fixed)

    @cached_property
    def removed(self) -> Floats:
        """sharedᵢ sharedᵢ′, which the fit takes from a subject's variance."""
        return self.shared @ self.shared.swapaxes(1, 2)


@dataclass(frozen=True, eq=False)
class Stack:
    """Some subjects' rows of Q and their residuals, turned so that each subject's rows are orthogonal.

    That makes QᵢQᵢ′ diagonal, and leaves a subject no more rows than Q has columns.
    """

    rows: Floats  # (n_subjects, n_rows, n_fixed)
    leverages: Floats  # (n_subjects, n_rows), their squared lengths
    residuals: Floats  # (n_subjects, n_rows)

    @classmethod
    def of(cls, rows: Floats, residuals: Floats) -> "Stack":
        """By the eigenvectors of QᵢQᵢ′ or of Qᵢ′Qᵢ, whichever is smaller."""
        if rows.shape[1] <= rows.shape[2]:
            leverages, vectors = np.linalg.eigh(rows @ rows.swapaxes(1, 2))
            return cls(vectors.swapaxes(1, 2) @ rows, leverages.clip(0, 1), (residuals[:, None] @ vectors)[:, 0])
        leverages, vectors = np.linalg.eigh(rows.swapaxes(1, 2) @ rows)
        lengths = np.sqrt(np.maximum(leverages, 1e-30))
        scores = (residuals[:, None] @ rows @ vectors)[:, 0]
        return cls(lengths[..., None] * vectors.swapaxes(1, 2), leverages.clip(0, 1), scores / lengths)

    @cached_property
    def gains(self) -> Floats:
        """The diagonal of (I − QᵢQᵢ′)^−½, which passes over what one subject determines alone."""
        return np.where(self.leverages < 1 - 1e-6, 1 - self.leverages, np.inf) ** -0.5

    def loads(self, directions: Floats) -> Floats:
        """Each residual's weight in the CR2 scores along `directions`, shaped (n_subjects, n_rows, n_directions)."""
        return self.gains[..., None] * np.tensordot(self.rows, directions, 1)


@dataclass(frozen=True, eq=False)
class Whitened:
    """A model's whitened design, as `basis @ triangle`, and its whitened response."""

    subjects: Subjects
    basis: Floats  # (n_rows, n_fixed), orthonormal
    triangle: Floats
    y: Floats  # (n_rows,)

    @classmethod
    def build(cls, whiten: Callable[[Floats], Floats], subjects: Subjects, fixed: Floats, y: Floats) -> "Whitened":
        """The first columns of `basis` span the first of `fixed`."""
        whitened = whiten(np.column_stack([fixed, y]))
        basis, triangle = np.linalg.qr(whitened[:, :-1])
        return cls(subjects, basis, triangle, whitened[:, -1])

    def with_scores(self, scores: Floats, information: Floats, coef: Floats) -> "Whitened":
        """A model with these leverages, whose subjects have other `scores` at some `coef`, with this `information`.

        All three are for the design's own columns. Flips and sandwiches read no more than the subjects' scores and
        leverages, so each subject gets one more row, of next to no leverage, which carries its score.
        """
        to_basis, n_subjects = np.linalg.inv(self.triangle), len(self.subjects)
        values, axes = np.linalg.eigh(to_basis.T @ information @ to_basis)
        triangle = np.linalg.cholesky((axes * np.maximum(np.abs(values), 1e-6)) @ axes.T).T @ self.triangle
        wanted = scores @ np.linalg.inv(triangle)
        sizes, slight = np.linalg.norm(wanted, axis=1) + 1e-300, 1e-4 / np.sqrt(n_subjects)
        basis = np.vstack([self.basis, slight * wanted / sizes[:, None]])
        y = np.r_[np.zeros(len(self.y)), sizes / slight] + basis @ (triangle @ coef)
        subjects = Subjects(np.r_[self.subjects.codes, np.arange(n_subjects)], self.subjects.labels)
        return Whitened(subjects, basis, triangle, y)

    @cached_property
    def coef(self) -> Floats:
        """The coefficients of `basis`."""
        return self.basis.T @ self.y

    @cached_property
    def residuals(self) -> Floats:
        """Those of the full model."""
        return self.y - self.basis @ self.coef

    @cached_property
    def residual_scores(self) -> Floats:
        """The `scores` of those."""
        return self.scores(self.residuals)

    def scores(self, values: Floats) -> Floats:
        """Qᵢ′vᵢ, shaped (n_subjects, n_fixed)."""
        return self.subjects.sum(self.basis * values[:, None])

    def adjusted(self, directions: Floats) -> Adjusted:
        """CR2 multiplies a subject's residuals by (I − QᵢQᵢ′)^−½. The subjects come in the order of `stacks`."""
        parts = []
        for stack in self.stacks:
            loads = stack.loads(directions)
            turned = loads.swapaxes(1, 2)
            parts.append((np.einsum("ikq,ik->iq", loads, stack.residuals), turned @ loads, turned @ stack.rows))
        return Adjusted(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def stacks(self) -> list[Stack]:
        """The subjects in classes of like size, the shorter of each filled up with rows of zeros."""
        counts = self.subjects.counts
        classes = np.ceil(3 * np.log2(np.maximum(counts, 1)))
        order, starts = np.argsort(self.subjects.codes, kind="stable"), np.cumsum(counts) - counts
        found = []
        for members in (np.flatnonzero(classes == each) for each in np.unique(classes)):
            places = np.arange(counts[members].max())
            rows, is_real = order.take(starts[members, None] + places, mode="clip"), places < counts[members, None]
            found.append(Stack.of(self.basis[rows] * is_real[..., None], self.residuals[rows] * is_real))
        return found
