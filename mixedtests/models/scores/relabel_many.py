"""The relabelled score of many outcomes on the same draws. Small matrix axes come first, then outcomes and draws."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.inference import WhitenedBatch
from mixedtests.models import stacks
from mixedtests.models.scores.rearranged import studentised
from mixedtests.models.scores.relabel import Arms, Relabelling, towards_extreme_arms
from mixedtests.resampling import Relabel, Resampled

MOST_COLUMNS = 11  # of the design. With more, LAPACK on each replicate's matrix is the quicker


@dataclass(frozen=True, eq=False)
class Relabellings:
    """A subject's `sums` are the lower triangle of its X′X, and then its X′r.

    They are given for all subjects in the first arm, and then as the changes by a move to each other arm.
    """

    labels: Ints
    sums: Floats  # (n_outcomes, n_sums, n_arms × n_subjects)
    sizes: Floats  # (n_outcomes,), r′r
    n_fixed: int
    n_kept: int

    @classmethod
    def build(
        cls, arms: Arms, whiten: Callable[[Floats], Floats], model: WhitenedBatch, rotation: Floats, n_kept: int
    ) -> "Relabellings":
        """As `Relabelling.build`, where `whiten` is as for the `model`."""
        residuals, sums = model.residuals_about(n_kept), []
        for design in arms.designs:
            columns: list[Floats] = []
            for at, column in enumerate((design @ rotation).T):
                earlier = sum(own * model.triangle[other, at] for other, own in enumerate(columns))
                columns.append((whiten(column[:, None]) - earlier) / model.triangle[at, at])
            pairs = (columns[row] * columns[column] for row, column in zip(*np.tril_indices(len(columns)), strict=True))
            sums.append([model.subjects.sum(each) for each in (*pairs, *(own * residuals for own in columns))])
        first, others = np.array(sums[0]), np.subtract(sums[1:], sums[0])
        sizes = np.einsum("ir,ir->r", residuals, residuals)
        return cls(
            arms.labels,
            np.concatenate([first, *others], axis=1).transpose(2, 0, 1).copy(),
            sizes,
            len(rotation),
            n_kept,
        )

    def __call__(self, some: slice, labels: Ints) -> Floats:
        """T, shaped (n_some, n_replicates)."""
        sums, sizes, (n_replicates, n_subjects) = self.sums[some], self.sizes[some, None], labels.shape
        members = np.equal(labels.T, np.arange(1, sums.shape[2] // n_subjects)[:, None, None]).astype(float, order="C")
        first, changes = sums[..., :n_subjects].sum(axis=2, keepdims=True), sums[..., n_subjects:]
        totals = changes.reshape(-1, changes.shape[2]) @ members.reshape(-1, n_replicates)
        totals = (totals.reshape(*sums.shape[:2], -1) + first).swapaxes(0, 1)
        coef, loads = self._solved(totals)
        explained, left = np.zeros((2, *coef.shape[1:]))
        weights = np.empty(totals.shape)
        for load in loads:
            explained += stacks.dot(load, totals[-self.n_fixed :]) ** 2
            # uᵢ = l′(Xᵢ′rᵢ − Xᵢ′Xᵢ β), which is linear in the subject's sums.
            for row, entries in enumerate(self._rows):
                np.multiply(load[: row + 1], coef[row], out=weights[entries])
                weights[entries][:-1] += load[row] * coef[:row]
            np.negative(load, out=weights[-self.n_fixed :])
            for at, own in enumerate(sums):
                scores, *others = (own.T @ weights[:, at]).reshape(-1, n_subjects, n_replicates)
                for change, is_member in zip(others, members, strict=True):
                    scores += np.multiply(change, is_member, out=change)
                left[at] += stacks.dot(scores, scores)
        return studentised(explained, left, sizes)

    @cached_property
    def observed(self) -> Floats:
        """That of the data."""
        return self(slice(None), self.labels[None])[:, 0]

    def part(self, at: int) -> Resampled:
        """The test of one outcome."""
        products = self.sums[at, -self.n_fixed :].T.reshape(-1, len(self.labels), self.n_fixed)
        statistic = partial(self, slice(at, at + 1))
        forms = partial(towards_extreme_arms, self.labels, products[1:, :, self.n_kept :])
        footprint = 4 * max(self.sums.shape[1:])
        return Resampled({Relabelling.name: self.observed[at]}, Relabel(self.labels), statistic, footprint, forms=forms)

    @cached_property
    def _rows(self) -> list[slice]:
        """Where each row of the triangle lies."""
        return [slice(row * (row + 1) // 2, (row + 1) * (row + 2) // 2) for row in range(self.n_fixed)]

    def _solved(self, totals: Floats) -> tuple[Floats, Floats]:
        """β, and for each tested column the row l of L⁻¹, where LL′ = X′X. Its estimate is l′X′r."""
        inverse = np.zeros((self.n_fixed, self.n_fixed, *totals.shape[1:]))
        for row, entries in enumerate(self._rows):
            earlier = inverse[:row, :row]
            factor = stacks.apply(earlier, totals[entries][:-1])
            left = totals[entries][-1] - stacks.dot(factor, factor)
            inverse[row, row] = 1 / np.sqrt(np.maximum(left, 0) + 1e-12)  # a new arm may lack some visit
            inverse[row, :row] = stacks.apply(stacks.transpose(earlier), factor) * -inverse[row, row]
        coef = stacks.apply(stacks.transpose(inverse), stacks.apply(inverse, totals[-self.n_fixed :]))
        return coef, inverse[self.n_kept :]
