"""The guard for skewed errors in a comparison within subjects: each subject's residuals in a new order.

That is exact if a subject's errors are exchangeable, whatever their distribution, and the flips cover the rest.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.inference import Whitened, WhitenedBatch
from mixedtests.models.interface import Whitener
from mixedtests.models.scores.rearranged import Rearrangement
from mixedtests.models.scores.skew import skew_misleads
from mixedtests.resampling import Shuffle


def needs_shuffles(model: WhitenedBatch, n_kept: int, z: Floats) -> Bools:
    """For each outcome, whose score is `z`, judged along the direction in which its tested coefficients lie.

    Shuffles keep each subject's total, so they could never reject a comparison that mostly rests on those.
    """
    tested = model.coef[n_kept:]
    direction = tested / np.maximum(np.linalg.norm(tested, axis=0), 1e-300)
    weights = np.einsum("pir,pr->ir", model.basis[n_kept:], direction)
    is_within = (model.subjects.centre(weights, model.seen) ** 2).sum(axis=0) > 1 / 2
    return is_within & skew_misleads(model.subjects, weights, model.y, model.residuals, z, model.seen)


class Shuffling(Rearrangement):
    """Of the whitened residuals."""

    name = "shuffled"

    @classmethod
    def build(cls, _arms: object, _covariance: Whitener, model: Whitened, _rotation: Floats) -> "Shuffling":
        """The design stays as it is."""
        return cls(model, Shuffle(model.subjects.codes), np.arange(len(model.y)))

    def fits(self, directions: Floats, responses: list[Floats]) -> "_Fits":
        blocks = self.model.subjects.blocks((self.model.basis @ directions).T)
        return _Fits(self.model.basis, directions, blocks, blocks @ self.model.basis, responses)


@dataclass(frozen=True, eq=False)
class _Fits:
    basis: Floats
    directions: Floats
    blocks: sparse.csr_array  # takes a response to every subject's tested scores
    overlaps: Floats  # those of the basis
    responses: list[Floats]

    @property
    def footprint(self) -> int:
        return 2 * len(self.basis) + len(self.responses) * len(self.overlaps)

    def __call__(self, rows: Ints) -> list[tuple[Floats, Floats]]:
        found = []
        for response in self.responses:
            shuffled = response.take(rows.T)
            coef = self.basis.T @ shuffled
            scores = self.blocks @ shuffled - self.overlaps @ coef
            found.append((coef.T @ self.directions, scores.reshape(self.directions.shape[1], -1, len(rows)).T))
        return found
