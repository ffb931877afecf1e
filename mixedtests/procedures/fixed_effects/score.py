"""The studentised score test by flips of whole subjects: a restricted wild bootstrap that trusts no covariance.

The design and the response are whitened by a covariance that only has to be roughly right. With Q orthonormal, Q₁
its tested directions and r the null residuals, subject i has the score aᵢ = Qᵢ′rᵢ. For signs s,

    b = Σ sᵢaᵢ,    uᵢ = sᵢa₁ᵢ − Q₁ᵢ′Qᵢ b,    T = ‖b₁‖² / Σ ‖uᵢ‖²,

where uᵢ is the subject's tested score once the full model is refitted. Dividing by the trace, and not by the matrix
Σ uᵢuᵢ′, keeps the power when several terms are tested.
"""

from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.inference import Whitened
from mixedtests.resampling import Resampled, SignFlips


@dataclass(frozen=True, eq=False)
class _Score:
    """T, with its denominator expanded so that a replicate costs two products that do not depend on the rows."""

    scores: Floats  # (n_subjects, n_fixed), the aᵢ
    cross: Floats  # (n_subjects, n_fixed), Qᵢ′Q₁ᵢ a₁ᵢ
    refit: Floats  # (n_fixed, n_fixed), Σ Qᵢ′Q₁ᵢ Q₁ᵢ′Qᵢ
    total: float  # Σ ‖a₁ᵢ‖²
    n_kept: int

    def __call__(self, signs: Floats) -> Floats:
        if not self.total:
            return np.zeros(len(signs))
        sums = signs @ self.scores
        explained = (sums[:, self.n_kept :] ** 2).sum(axis=1)
        left = self.total + ((sums @ self.refit - 2 * signs @ self.cross) * sums).sum(axis=1)
        # Rounding must not decide between equal replicates, at zero or where the refit leaves nothing.
        return explained * (explained > 1e-20 * self.total) / np.maximum(left, 1e-6 * self.total)


def score_test(model: Whitened, n_kept: int) -> Resampled:
    """The test of all but the first `n_kept` columns."""
    tested, subjects = model.basis[:, n_kept:], model.subjects
    residuals = model.residuals + tested @ model.coef[n_kept:]
    scores = model.scores(residuals)
    total = float((scores[:, n_kept:] ** 2).sum())
    statistic = _Score(
        scores=scores,
        cross=model.scores((tested * scores[subjects.codes, n_kept:]).sum(axis=1)),
        refit=sum(overlap.T @ overlap for overlap in map(model.scores, tested.T)),  # type: ignore[arg-type]
        total=total if total > 1e-22 * (residuals @ residuals) else 0.0,
        n_kept=n_kept,
    )
    observed = statistic(np.ones((1, len(subjects))))[0]
    return Resampled({"score": observed}, SignFlips(len(subjects)), statistic, footprint=3 * scores.shape[1])


def n_informative(model: Whitened, n_kept: int) -> int:
    """The number of subjects whose sign can change the tested score."""
    return int(np.count_nonzero(model.subjects.sum((model.basis[:, n_kept:] ** 2).sum(axis=1)) > 1e-12))
