"""The deviance of one response over a vector of parameters that have no bounds.

Ψ enters by the entries of a triangular root, so that a variance of zero, or a correlation of ±1, is an inner point.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Bools, Floats
from mixedtests.models import stacks
from mixedtests.models.blocks import Blocks
from mixedtests.models.likelihood import Likelihood


@dataclass(frozen=True, eq=False)
class Variances:
    """The parameters beside the coefficients, with the batch last."""

    relative: Floats  # as in a fit
    sigma2: Floats
    shape: Floats  # (n_shapes, n_points), that of a family


class Surface(ABC):
    """A point has the root's entries first, then the `others`. `point` is the fit's own.

    `scales` are large changes of each entry. The entries that `are_roots` have a zero at which every slope vanishes.
    A search that starts `elsewhere` may find what no slope leads to from the fit.
    """

    def __init__(self, blocks: Blocks, relative: Floats, others: Floats) -> None:
        self.blocks, (rows, columns) = blocks, blocks.entries
        self.n_random, self.n_entries = sum(blocks.sizes), len(rows)
        self.point = np.r_[self._entries(relative), others]
        self.elsewhere: list[Floats] = []
        self.scales = np.r_[np.sqrt(1 + np.diag(relative)[rows]), np.ones(len(others))]
        self.are_roots: Bools = np.r_[rows == columns, np.zeros(len(others), dtype=bool)]

    @abstractmethod
    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The deviances at `points`, shaped (n_parameters, n_points), and their gradients."""

    @abstractmethod
    def variances(self, points: Floats) -> Variances:
        """What the points stand for."""

    def root(self, points: Floats) -> Floats:
        """That of Ψ, shaped (n_random, n_random, n_points)."""
        root = np.zeros((self.n_random, self.n_random, points.shape[1]))
        root[self.blocks.entries] = points[: self.n_entries]
        return root

    def _entries(self, relative: Floats) -> Floats:
        psi = relative[: self.n_random, : self.n_random]
        return np.linalg.cholesky(psi + np.diag(1e-12 * np.diag(psi) + 1e-20))[self.blocks.entries]


class LinearSurface(Surface):
    """After the root come any parameters θ of the errors, then log(σ² / σ̂²). β is always at its best."""

    def __init__(self, likelihood: Likelihood, relative: Floats, sigma2: float, df: int) -> None:
        """`df` is the divisor of σ̂²."""
        blocks = likelihood.blocks
        super().__init__(blocks, relative, np.r_[np.diag(relative)[sum(blocks.sizes) :], 0.0])
        self.likelihood, self.sigma2, self.df = likelihood, sigma2, df
        self._of_theta = np.arange(self.n_random, len(relative))

    def point_at(self, relative: Floats) -> Floats:
        """That of other parameters, with the best σ² for them."""
        ratio = self.likelihood.at(relative[..., None]).sigma2 / self.sigma2
        return np.r_[self._entries(relative), np.diag(relative)[self.n_random :], np.log(ratio)]

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        variances, own = self.variances(points), slice(self.n_random)
        likelihood = self.likelihood.take(np.zeros(points.shape[1], dtype=np.intp))
        at = likelihood.at(variances.relative)
        ratio, slopes = at.sigma2 / variances.sigma2, likelihood.slopes(at, variances.sigma2)
        of_root = 2 * stacks.multiply(slopes[own, own], self.root(points))[self.blocks.entries]
        gradient = np.vstack([of_root, slopes[self._of_theta, self._of_theta], self.df * (1 - ratio)])
        return at.deviance + self.df * (ratio - 1 - np.log(ratio)), gradient

    def variances(self, points: Floats) -> Variances:
        order, own = self.n_random + len(self._of_theta), slice(self.n_random)
        relative = np.zeros((order, order, points.shape[1]))
        relative[own, own] = stacks.outer(self.root(points))
        relative[self._of_theta, self._of_theta] = points[self.n_entries : -1]
        return Variances(relative, self.sigma2 * np.exp(points[-1]), points[:0])
