"""The guard for skewed errors in a comparison within subjects: each subject's residuals in a new order.

That is exact if a subject's errors are exchangeable, whatever their distribution, and the flips cover the rest.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Subjects
from mixedtests.inference import Whitened, WhitenedBatch
from mixedtests.models.interface import Whitener
from mixedtests.models.scores.rearranged import Rearrangement
from mixedtests.models.scores.skew import skew_misleads
from mixedtests.resampling import Shuffle
from mixedtests.thresholds import SLIGHT_SHARE


def needs_shuffles(model: WhitenedBatch, n_kept: int, z: Floats) -> tuple[Bools, Bools]:
    """Within subjects, or else over all rows, for each outcome. Its score `z` is judged along its tested coefficients.

    Shuffles keep the total of each set of rows, so they could never reject a comparison that rests on those. And rows
    are no stand-in for subjects, so those over all rows need a comparison that is in part within subjects.
    """
    tested, subjects, whole = model.coef[n_kept:], model.subjects, Subjects.single(len(model.y))
    direction = tested / np.maximum(np.linalg.norm(tested, axis=0), 1e-300)
    weights = np.einsum("pir,pr->ir", model.basis[n_kept:], direction)

    def share_within(sets: Subjects) -> Floats:
        return (sets.centre(weights, model.seen) ** 2).sum(axis=0)

    def misleads(sets: Subjects, among: Bools) -> Bools:
        return among & (among.any() and skew_misleads(sets, weights, model.y, model.residuals, z, model.seen))

    share = share_within(subjects)
    is_mixed = (share > SLIGHT_SHARE) & (share <= 1 / 2)
    is_mixed &= is_mixed.any() and share_within(whole) > 1 - SLIGHT_SHARE
    return misleads(subjects, share > 1 / 2), misleads(whole, is_mixed)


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


class Permuting(Shuffling):
    """The same over all rows."""

    name = "permuted"

    @classmethod
    def build(cls, _arms: object, _covariance: Whitener, model: Whitened, _rotation: Floats) -> "Permuting":
        return cls(model, Shuffle(Subjects.single(len(model.y)).codes), np.arange(len(model.y)))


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
