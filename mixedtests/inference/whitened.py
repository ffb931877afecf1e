"""A model as least squares on whitened rows, and its subjects' scores: what sandwich errors and flips start from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Subjects
from mixedtests.limits import MAX_MATRIX_CELLS, check_limit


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

    @cached_property
    def coef(self) -> Floats:
        """The coefficients of `basis`."""
        return self.basis.T @ self.y

    @cached_property
    def residuals(self) -> Floats:
        """Those of the full model."""
        return self.y - self.basis @ self.coef

    def scores(self, values: Floats) -> Floats:
        """Qᵢ′vᵢ, shaped (n_subjects, n_fixed)."""
        return self.subjects.sum(self.basis * values[:, None])

    def adjusted(self, directions: Floats) -> Adjusted:
        """CR2 multiplies a subject's residuals by (I − QᵢQᵢ′)^−½, which is to multiply its score by (I − Qᵢ′Qᵢ)^−½."""
        grams, inflations, scores = self._by_subject
        loads = directions.T @ inflations
        shared = loads @ grams
        return Adjusted((loads @ scores[..., None])[..., 0], shared @ loads.swapaxes(1, 2), shared)

    @cached_property
    def _by_subject(self) -> tuple[Floats, Floats, Floats]:
        """Qᵢ′Qᵢ; (I − Qᵢ′Qᵢ)^−½, which passes over what one subject determines alone; and the residuals' scores."""
        n_cells = len(self.subjects) * self.basis.shape[1] ** 2
        check_limit(n_cells, MAX_MATRIX_CELLS, "subjects × terms² for sandwich errors", "Drop terms.")
        grams = np.stack([self.scores(column) for column in self.basis.T], axis=1)
        leverages, vectors = np.linalg.eigh(grams)
        gains = np.where(leverages < 1 - 1e-6, 1 - leverages, np.inf) ** -0.5
        return grams, vectors * gains[:, None] @ vectors.swapaxes(1, 2), self.scores(self.residuals)
