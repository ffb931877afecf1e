"""The studentised score test by flips of whole subjects: a restricted wild bootstrap that trusts no covariance.

The design and the response are whitened by a covariance that only has to be roughly right. With Q orthonormal, Q₁
its tested directions and r the null residuals, subject i has the score aᵢ = Qᵢ′rᵢ. For signs s,

    b = Σ sᵢaᵢ,    uᵢ = sᵢa₁ᵢ − Q₁ᵢ′Qᵢ b,    T = ‖b₁‖² / Σ ‖uᵢ‖²,

where uᵢ is the subject's tested score once the full model is refitted. Dividing by the trace, and not by the matrix
Σ uᵢuᵢ′, keeps the power when several terms are tested. A one-sided test takes the root of T, with the sign of b₁.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.inference import WhitenedBatch
from mixedtests.resampling import Resampled, SignFlips
from mixedtests.resampling.tilting import in_any_direction


@dataclass(frozen=True, eq=False)
class Scores:
    """T for some outcomes. Its denominator is `totals` + b′Σ sᵢcᵢ, so no replicate depends on the rows."""

    loads: Floats  # (n_outcomes, 2, n_fixed, n_subjects), the aᵢ and the cᵢ
    totals: Floats  # (n_outcomes,), Σ ‖a₁ᵢ‖²
    n_kept: int
    along: int = 0  # the sign of b₁ under a one-sided alternative
    metric: Floats | None = None  # a matrix that multiplies b₁ and each uᵢ

    @classmethod
    def build(cls, model: WhitenedBatch, n_kept: int, along: int = 0, metric: Floats | None = None) -> "Scores":
        """For the test of all but the first `n_kept` columns."""
        residuals = model.residuals_about(n_kept)
        scores = model.scores(residuals)
        crossed = np.zeros(scores.shape)  # cᵢ = (Σⱼ Qⱼ′Q₁ⱼ Q₁ⱼ′Qⱼ) aᵢ − 2 Qᵢ′Q₁ᵢ a₁ᵢ
        columns, tested = (
            each[n_kept:] if metric is None else np.tensordot(metric, each[n_kept:], 1)
            for each in (model.basis, scores)
        )
        for column, own in zip(columns, tested, strict=True):
            overlaps = model.scores(column)
            refit = np.einsum("pir,qir->pqr", overlaps, overlaps)
            crossed += np.einsum("pqr,qir->pir", refit, scores) - 2 * overlaps * own
        totals = (tested**2).sum(axis=(0, 1))
        is_rounding = totals <= 1e-22 * np.einsum("ir,ir->r", residuals, residuals)
        loads = np.moveaxis(np.array([scores, crossed]), -1, 0).copy()
        return cls(loads, np.where(is_rounding, np.inf, totals), n_kept, along, metric)

    def __call__(self, some: slice, signs: Floats) -> Floats:
        """Shaped (n_some, n_replicates)."""
        loads, totals = self.loads[some], self.totals[some, None]
        sums = (loads.reshape(-1, signs.shape[1]) @ signs.T).reshape(*loads.shape[:3], len(signs))
        tested = sums[:, 0, self.n_kept :] if self.metric is None else self.metric @ sums[:, 0, self.n_kept :]
        explained = np.einsum("rpb,rpb->rb", tested, tested)
        left = np.einsum("rpb,rpb->rb", sums[:, 0], sums[:, 1])
        left += totals
        # Rounding must not decide between equal replicates, at zero or where the refit leaves nothing.
        explained[explained <= 1e-20 * totals] = 0
        explained /= np.maximum(left, 1e-6 * totals, out=left)
        return signed_root(explained, self.along * tested[:, 0]) if self.along else explained

    @cached_property
    def observed(self) -> Floats:
        """T of the data."""
        return self(slice(None), np.ones((1, self.loads.shape[-1])))[:, 0]

    def part(self, at: int, name: str = "score") -> Resampled:
        """The test of one outcome."""
        _, _, n_fixed, n_subjects = self.loads.shape
        statistic = partial(self, slice(at, at + 1))
        tested = self.loads[at, 0, self.n_kept :].T
        forms = (
            None if self.along else partial(in_any_direction, tested if self.metric is None else tested @ self.metric.T)
        )
        return Resampled({name: self.observed[at]}, SignFlips(n_subjects), statistic, 3 * n_fixed, forms=forms)


def signed_root(squares: Floats, estimates: Floats) -> Floats:
    """The statistic of a one-sided test."""
    return np.sign(estimates) * np.sqrt(squares)


def n_informative(model: WhitenedBatch, n_kept: int) -> Floats:
    """For each outcome, the number of subjects whose sign can change the tested score."""
    return (model.subjects.sum((model.basis[n_kept:] ** 2).sum(axis=0)) > 1e-12).sum(axis=0)
