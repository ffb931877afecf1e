"""The shape of Ψ: a block for each random term, within which effects are correlated, and zeros between."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.models import stacks


@dataclass(frozen=True)
class Blocks:
    """The blocks' `sizes`, in order along the diagonal."""

    sizes: tuple[int, ...]

    @cached_property
    def slices(self) -> list[slice]:
        """Each block's rows."""
        return [slice(end - size, end) for size, end in zip(self.sizes, np.cumsum(self.sizes), strict=True)]

    @cached_property
    def firsts(self) -> Ints:
        """For each row, the first of its block."""
        return np.array([rows.start for rows in self.slices for _ in range(rows.stop - rows.start)], dtype=np.intp)

    @cached_property
    def entries(self) -> tuple[Ints, Ints]:
        """The rows and columns of the blocks' lower triangles."""
        rows, columns = np.nonzero(np.tril(self.firsts[:, None] == self.firsts))
        return rows, columns

    @cached_property
    def directions(self) -> Floats:
        """An orthonormal basis of the symmetric changes of Ψ, shaped (n_entries, n_random, n_random)."""
        axes, (rows, columns) = np.eye(sum(self.sizes)), self.entries
        half = axes[rows, :, None] * axes[columns, None, :]
        basis = half + half.transpose(0, 2, 1)
        return basis / np.linalg.norm(basis, axis=(1, 2), keepdims=True)

    @cached_property
    def places(self) -> Ints:
        """For each entry of Ψ within a block, its number among the `entries`, or that of its mirror image."""
        places = np.zeros(2 * [sum(self.sizes)], dtype=np.intp)
        places[self.entries] = places.T[self.entries] = np.arange(len(self.entries[0]))
        return places

    def eigen(self, matrices: Floats) -> tuple[Floats, Floats]:
        """`stacks.eigen` of each block."""
        if len(self.sizes) == 1:
            return stacks.eigen(matrices)
        if len(self.sizes) == len(matrices):
            return matrices.diagonal().T.copy(), stacks.add_identity(np.zeros(matrices.shape))
        values = np.zeros(matrices.shape[1:])
        vectors = np.zeros(matrices.shape)
        for rows in self.slices:
            values[rows], vectors[rows, rows] = stacks.eigen(matrices[rows, rows])
        return values, vectors

    def root(self, matrices: Floats) -> Floats:
        """`stacks.root` of each block."""
        values, vectors = self.eigen(matrices)
        return vectors * np.sqrt(np.maximum(values, 0))


@cache
def blocks_of_sizes(sizes: tuple[int, ...]) -> Blocks:
    """One for all models of this shape, which so share what it works out."""
    return Blocks(sizes)


@dataclass(frozen=True, eq=False)
class FactorSteps:
    """Changes of a factor of Ψ, which keep Ψ semidefinite.

    The factor is taken in the eigenvectors of Ψ, so its zero columns come last and its free entries, a lower triangle
    in that basis, stay well conditioned on the boundary.
    """

    blocks: Blocks
    vectors: Floats
    scales: Floats  # (n_random, n_responses), the roots of the eigenvalues
    changes: Floats  # (n_random, n_random, n_entries, n_responses), the derivatives of Ψ

    @classmethod
    def at(cls, blocks: Blocks, relative: Floats) -> "FactorSteps":
        """From Ψ, shaped (n_random, n_random, n_responses)."""
        values, vectors = blocks.eigen(relative)
        rows, columns = blocks.entries
        scales = np.sqrt(np.maximum(values, 0))
        half = vectors[:, None, rows] * (vectors * scales)[:, columns]
        return cls(blocks, vectors, scales, half + stacks.transpose(half))

    def bend(self, gradient: Floats) -> Floats:
        """What the second derivatives of Ψ add to the Hessian of a function that has this gradient in Ψ."""
        rows, columns = self.blocks.entries
        turned = stacks.congruent(gradient, self.vectors)
        return 2 * turned[rows[:, None], rows] * (columns[:, None] == columns)[..., None]


def pack_factor(relative: Floats, ridge: float = 0.02) -> Floats:
    """Starting parameters for a search over Ψ: the Cholesky factor, off the boundary where it is stationary."""
    order = len(relative)
    factor = np.linalg.cholesky(np.moveaxis(relative, -1, 0) * (1 + 1e-9 * np.eye(order)) + ridge * np.eye(order))
    return np.moveaxis(factor, 0, -1)[np.tril_indices(order)]


def unpack_factor(parameters: Floats, order: int) -> Floats:
    """The (order, order, n_problems) factors that `parameters` fill."""
    factor = np.zeros((order, order, parameters.shape[1]))
    factor[np.tril_indices(order)] = parameters
    return factor
