"""The guard for effects that rest on few subjects: the CR2 sandwich test of Bell and McCaffrey (2002).

Flips reject too often when a small arm has the larger variance. This test then errs the other way.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import fdtrc, stdtrit

from mixedtests.arrays import Floats
from mixedtests.limits import MAX_MATRIX_CELLS, check_limit
from mixedtests.procedures.fixed_effects.score import Whitened

FEW_DEGREES = 6
_PLAINLY_MANY = 5 * FEW_DEGREES  # subjects, counted by their shares of the tested design


@dataclass(frozen=True, eq=False)
class Guard:
    """The estimates along some directions, their CR2 covariance, and each one's degrees of freedom."""

    estimates: Floats
    covariance: Floats
    df: float

    @property
    def pvalue(self) -> float:
        """That of the t test; for several directions, of the F test with Huynh and Feldt's count of them."""
        squares, variance = self.estimates @ self.estimates, np.trace(self.covariance)
        if variance <= 1e-20 * squares or np.isinf(variance):
            return float(squares == 0 or np.isinf(variance))
        seen = 1 / ((self.covariance / variance) ** 2).sum()  # Greenhouse and Geisser's count, which errs low
        rank = np.clip(((self.df + 1) * seen - 2) / max(self.df - seen, 1e-9), 1, len(self.estimates))
        return float(fdtrc(rank, rank * self.df, squares / variance))

    def margin(self, alpha: float) -> float:
        """How far a single direction's estimate may be from a value that this test does not reject."""
        return float(stdtrit(self.df, 1 - alpha / 2) * np.sqrt(self.covariance[0, 0]))


@dataclass(frozen=True, eq=False)
class Sandwich:
    """CR2 multiplies a subject's residuals by (I − QᵢQᵢ′)^−½, which is to multiply its score by (I − Qᵢ′Qᵢ)^−½."""

    model: Whitened

    def guard(self, directions: Floats) -> Guard | None:
        """The test along orthonormal `directions`, shaped (n_fixed, n_tested), if it has few degrees of freedom."""
        shares = self.model.subjects.sum(((self.model.basis @ directions) ** 2).sum(axis=1)) / directions.shape[1]
        if shares.max() * _PLAINLY_MANY < 1:
            return None
        found = self.test(directions)
        return found if found.df < FEW_DEGREES - 1e-9 else None

    def test(self, directions: Floats) -> Guard:
        """Satterthwaite's degrees of freedom are those of the trace under the working covariance, per direction."""
        grams, inflations = self._by_subject
        loads = directions.T @ inflations  # (n_subjects, n_tested, n_fixed)
        adjusted = (loads @ self.model.scores(self.model.residuals)[..., None])[..., 0]

        # Adjusted scores i and j have the covariance δᵢⱼ ownᵢ − sharedᵢ sharedⱼ′.
        shared = loads @ grams
        own, removed = shared @ loads.swapaxes(1, 2), shared @ shared.swapaxes(1, 2)
        flat = shared.reshape(-1, shared.shape[2])
        mean = np.einsum("ikk->", own - removed)
        spread = ((own - removed) ** 2).sum() + ((flat.T @ flat) ** 2).sum() - (removed**2).sum()
        estimates = directions.T @ self.model.coef
        if mean < 1e-6:  # each estimate is one subject's own, so nothing shows how it varies
            return Guard(estimates, np.full((len(estimates), len(estimates)), np.inf), 1.0)
        return Guard(estimates, adjusted.T @ adjusted, max(float(mean**2 / spread) / len(estimates), 1.0))

    @cached_property
    def _by_subject(self) -> tuple[Floats, Floats]:
        """Qᵢ′Qᵢ and (I − Qᵢ′Qᵢ)^−½, which passes over what one subject determines alone."""
        basis = self.model.basis
        remedy = 'Drop terms, or use method="sign_flip".'
        check_limit(len(self.model.subjects) * basis.shape[1] ** 2, MAX_MATRIX_CELLS, "subjects × terms²", remedy)
        grams = np.stack([self.model.scores(column) for column in basis.T], axis=1)
        leverages, vectors = np.linalg.eigh(grams)
        gains = np.where(leverages < 1 - 1e-6, 1 - leverages, np.inf) ** -0.5
        return grams, vectors * gains[:, None] @ vectors.swapaxes(1, 2)
