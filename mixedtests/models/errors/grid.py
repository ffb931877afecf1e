"""Any correlation matrix over a few rows. Subjects with the same visits share one factorisation."""

from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.models.errors.correlation import LEAST, Correlation, Function, Visits


class Grid(Correlation):
    """Rows are spread over a table of series × visits. A missed visit is a zero there, uncorrelated with the rest."""

    def __init__(self, function: Function, rows: Visits, theta: Floats) -> None:
        super().__init__(function, rows, theta)
        apart, self._patterns, counts = self._by_pattern()
        self._factors = np.linalg.cholesky(apart + (1 + 1e-3 * LEAST) * np.eye(apart.shape[-1]))
        self._inverses = np.linalg.inv(self._factors)
        left = np.einsum("rpvv->rpv", self._factors) ** 2
        self.logdet = np.where(left.min(axis=(1, 2)) > LEAST, np.log(left).sum(axis=2) @ counts, np.nan)

    def whiten(self, values: Floats, transposed: bool = False) -> Floats:
        return self._rows(_times(self._own_inverses, self._table(values), transposed))

    def colour(self, values: Floats, transposed: bool = False) -> Floats:
        return self._rows(_times(self._own_factors, self._table(values), transposed))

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
        return self._rows(moved.swapaxes(2, 3))

    def _by_pattern(self) -> tuple[Floats, Ints, Ints]:
        """Each pattern's R less its diagonal, each series' pattern, and how many have each."""
        seen, own, counts = self.rows.patterns
        return self._symmetric(self.function(self.theta, *self.rows.pairs))[:, None] * seen, own, counts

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
        return self._table(white).swapaxes(2, 3) @ self._own_inverses

    def _symmetric(self, of_pairs: Floats) -> Floats:
        matrices = np.zeros((*of_pairs.shape[:-1], *2 * [len(self.rows.places)]))
        matrices[(..., *self.rows.pairs)] = of_pairs
        return matrices + matrices.swapaxes(-1, -2)

    def _table(self, values: Floats) -> Floats:
        return np.concatenate([values, np.zeros_like(values[:, :1])], axis=1).take(self.rows.table, axis=1)

    def _rows(self, table: Floats) -> Floats:
        flat = table.reshape(len(table), table.shape[1] * table.shape[2], *table.shape[3:])
        return flat.take(self.rows.cells, axis=1)


class Field(Grid):
    """Any places, which series need not share. The table's columns are a series' first row, its second, and so on."""

    def __init__(self, function: Function, rows: Visits, theta: Floats) -> None:
        ranked, layouts, *self._sharing = rows.by_rank
        before, after = (layouts[:, each] for each in ranked.pairs)
        self._ends, self._seen = (rows.places[before.ravel()], rows.places[after.ravel()]), after >= 0
        super().__init__(function, ranked, theta)

    def gradient(self, white: Floats) -> Floats:
        solved = self._solved(white)
        left = self._own_inverses.swapaxes(2, 3) @ self._own_inverses - solved.swapaxes(2, 3) @ solved
        return np.einsum("rksab,rsab->rk", self._slopes, left)

    def changes(self, white: Floats, along: Floats) -> Floats:
        moved = self._own_inverses[:, None] @ (self._slopes @ self._solved(white).swapaxes(2, 3)[:, None])
        return self._rows(np.tensordot(moved, along, (1, 0)))

    def _by_pattern(self) -> tuple[Floats, Ints, Ints]:
        own, counts = self._sharing
        return self._matrices(self.function(self.theta, *self._ends)), own, counts

    @cached_property
    def _slopes(self) -> Floats:
        """Those of each series' R, shaped (n_responses, n_parameters, n_series, n_columns, n_columns)."""
        return self._matrices(self.slopes(*self._ends)).take(self._patterns, axis=2)

    def _matrices(self, of_pairs: Floats) -> Floats:
        return self._symmetric(of_pairs.reshape(*of_pairs.shape[:-1], *self._seen.shape) * self._seen)


def _times(matrices: Floats, table: Floats, transposed: bool) -> Floats:
    return (matrices.swapaxes(2, 3) if transposed else matrices) @ table
