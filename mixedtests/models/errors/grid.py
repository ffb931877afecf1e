"""Any correlation matrix over a few rows. Subjects with the same visits share one factorisation."""

from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models.errors.correlation import LEAST, Correlation, Function, Visits


class Grid(Correlation):
    """Rows are spread over a table of series × visits. A missed visit is a zero there, uncorrelated with the rest."""

    def __init__(self, function: Function, rows: Visits, theta: Floats) -> None:
        super().__init__(function, rows, theta)
        seen, self._patterns, counts = rows.patterns
        apart = self._symmetric(function(theta, *rows.pairs))[:, None] * seen
        self._factors = np.linalg.cholesky(apart + (1 + 1e-3 * LEAST) * np.eye(apart.shape[-1]))
        self._inverses = np.linalg.inv(self._factors)
        left = np.einsum("rpvv->rpv", self._factors) ** 2
        self.logdet = np.where(left.min(axis=(1, 2)) > LEAST, np.log(left).sum(axis=2) @ counts, np.nan)

    def whiten(self, values: Floats, transposed: bool = False) -> Floats:
        return self.rows.gather(_times(self._own_inverses, self.rows.spread(values), transposed))

    def colour(self, values: Floats, transposed: bool = False) -> Floats:
        return self.rows.gather(_times(self._own_factors, self.rows.spread(values), transposed))

    def gradient(self, white: Floats) -> Floats:
        solved = self._solved(white).reshape(len(white), -1, len(self.rows.places))
        precision = np.tensordot(self._inverses.swapaxes(2, 3) @ self._inverses, self.rows.patterns[2], (1, 0))
        by_pair = (precision - solved.swapaxes(1, 2) @ solved)[(..., *self.rows.pairs)]
        return 2 * (self._slopes @ by_pair[..., None])[..., 0]

    def changes(self, white: Floats, along: Floats) -> Floats:
        solved = self._solved(white)
        n_responses, n_series, n_vectors, n_visits = solved.shape
        changes = np.moveaxis(self._symmetric(along.T @ self._slopes), 1, -1).reshape(n_responses, n_visits, -1)
        moved = solved.reshape(n_responses, -1, n_visits) @ changes
        moved = self._own_inverses[:, :, None] @ moved.reshape(n_responses, n_series, n_vectors, n_visits, -1)
        return self.rows.gather(moved.swapaxes(2, 3))

    @cached_property
    def _own_factors(self) -> Floats:
        return self._factors.take(self._patterns, axis=1)

    @cached_property
    def _own_inverses(self) -> Floats:
        return self._inverses.take(self._patterns, axis=1)

    @cached_property
    def _slopes(self) -> Floats:
        return self.slopes(*self.rows.pairs)

    def _solved(self, white: Floats) -> Floats:
        """L′⁻¹ `white`, shaped (n_responses, n_series, n_vectors, n_visits)."""
        return self.rows.spread(white).swapaxes(2, 3) @ self._own_inverses

    def _symmetric(self, of_pairs: Floats) -> Floats:
        matrices = np.zeros((*of_pairs.shape[:-1], *2 * [len(self.rows.places)]))
        matrices[(..., *self.rows.pairs)] = of_pairs
        return matrices + matrices.swapaxes(-1, -2)


def _times(matrices: Floats, table: Floats, transposed: bool) -> Floats:
    return (matrices.swapaxes(2, 3) if transposed else matrices) @ table
