"""What the algebra of any correlation matrix R = L L′ answers, and the two kinds that need no factorisation."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects
from mixedtests.data.subjects import indicator

Function = Callable[[Floats, Any, Any], Floats]

LEAST = 1e-10  # the share of a row's variance that the others must leave, or R counts as singular
_STEP = 1e-8


@dataclass(frozen=True, eq=False)
class Visits:
    """Rows in the order of their series, and within each of their visits, whose `places` a structure reads."""

    series: Subjects
    visits: Ints
    places: np.ndarray

    @cached_property
    def steps(self) -> tuple[np.ndarray, np.ndarray, Ints]:
        """The distinct pairs of places that follow each other, and each row's pair: −1 for a series' first."""
        follows = np.flatnonzero(np.diff(self.series.codes) == 0) + 1
        keys, found = np.unique(self.visits[follows - 1] * len(self.places) + self.visits[follows], return_inverse=True)
        pair = np.full(len(self.visits), -1)
        pair[follows] = found
        return self.places[keys // len(self.places)], self.places[keys % len(self.places)], pair

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """All pairs of visits, the earlier first."""
        before, after = np.triu_indices(len(self.places), 1)
        return before, after

    @cached_property
    def cells(self) -> Ints:
        """Each row's place in a flattened table of series × visits."""
        return self.series.codes * len(self.places) + self.visits

    @cached_property
    def table(self) -> Ints:
        """That table, with each cell's row, or −1."""
        table = np.full((len(self.series), len(self.places)), -1)
        table.flat[self.cells] = np.arange(len(self.cells))
        return table

    @cached_property
    def patterns(self) -> tuple[Floats, Ints, Ints]:
        """For each distinct set of visits, the pairs that it has; each series' set; and how many have each."""
        seen = self.table >= 0
        keys = np.packbits(seen, axis=1)
        _, firsts, own, counts = np.unique(keys.view(f"V{keys.shape[1]}")[:, 0], True, True, True)
        return 1.0 * (seen[firsts, :, None] & seen[firsts, None]), own, counts

    def spread(self, values: Floats) -> Floats:
        """(n_responses, n_rows, n_vectors) over the `table`, with zeros in its gaps."""
        return np.concatenate([values, np.zeros_like(values[:, :1])], axis=1).take(self.table, axis=1)

    def gather(self, table: Floats) -> Floats:
        """The inverse of `spread`."""
        flat = table.reshape(len(table), table.shape[1] * table.shape[2], *table.shape[3:])
        return flat.take(self.cells, axis=1)

    @cached_property
    def layout(self) -> "Layout":
        """The distances within each series."""
        counts = self.series.counts
        ranks = np.arange(len(self.visits)) - self.series.starts[self.series.codes]
        ranked = Visits(self.series, ranks, np.arange(counts.max()))
        sets, own, shared = np.unique(np.r_[self.visits, -1][ranked.table], False, True, True, axis=0)
        before, after = ranked.pairs
        seen = sets[:, after] >= 0
        apart = distances(self.places[sets[:, before][seen]], self.places[sets[:, after][seen]])
        distinct, found = np.unique(apart, return_inverse=True)
        of_pairs = np.full(seen.shape, len(distinct))
        of_pairs[seen] = found
        index = np.full((len(sets), *2 * [counts.max()]), len(distinct) + 1)
        index[:, before, after] = index[:, after, before] = of_pairs
        return Layout(ranked, (0 * distinct, distinct), index, own.ravel(), shared, indicator(own.ravel(), len(sets)))


class Layout(NamedTuple):
    """Series, `ranked` by their rows, each of which has one of some `patterns` of places.

    For each pattern, `apart` has the place of every pair of rows among the distinct distances, which are given as
    pairs of `ends`. A missing row has the place after the last, and the diagonal the one after that.
    """

    ranked: Visits
    ends: tuple[np.ndarray, np.ndarray]
    apart: Ints
    patterns: Ints
    counts: Ints
    pool: sparse.csr_array  # adds up the series of each pattern

    @property
    def nearest(self) -> Floats:
        """The distance of each row of each pattern from its nearest neighbour at another place."""
        distinct = self.ends[1]
        places = np.where(self.apart < (distinct[:1] == 0).sum(), len(distinct), self.apart).min(axis=2)
        return distinct[places[places < len(distinct)]]


def distances(before: Floats, after: Floats) -> Floats:
    """Between pairs of places."""
    return np.abs(after - before) if before.ndim == 1 else np.linalg.norm(after - before, axis=1)


class Correlation(ABC):
    """R at a batch of θ, shaped (n_responses, n_parameters). `logdet` is NaN where R is singular."""

    logdet: Floats

    def __init__(self, function: Function, rows: Visits, theta: Floats) -> None:
        self.function, self.rows, self.theta = function, rows, theta

    @abstractmethod
    def whiten(self, values: Floats, transposed: bool = False) -> Floats:
        """L⁻¹ `values`."""

    @abstractmethod
    def colour(self, values: Floats, transposed: bool = False) -> Floats:
        """L `values`."""

    @abstractmethod
    def gradient(self, white: Floats) -> Floats:
        """tr H less the sum of f′Hf over the columns of `white`, shaped (n_responses, n_parameters)."""

    @abstractmethod
    def changes(self, white: Floats, along: Floats) -> Floats:
        """H `white` for each column of `along`, shaped (n_responses, n_rows, n_vectors, n_directions)."""

    def innovations(self, values: Floats) -> Floats:
        """The same as `whiten`, where L is triangular: each row less what the earlier ones predict, over its sd."""
        return self.whiten(values)

    def slopes(self, before: np.ndarray, after: np.ndarray) -> Floats:
        """The derivatives of the function, shaped (n_responses, n_parameters, n_pairs)."""
        moved = self.theta[:, None] + 1j * _STEP * np.eye(self.theta.shape[1])
        return self.function(moved, before, after).imag / _STEP


class Independent(Correlation):
    """R = I."""

    def __init__(self, function: Function, rows: Visits, theta: Floats) -> None:
        super().__init__(function, rows, theta)
        self.logdet = np.zeros(len(theta))

    def whiten(self, values: Floats, transposed: bool = False) -> Floats:
        return values

    def colour(self, values: Floats, transposed: bool = False) -> Floats:
        return values

    def gradient(self, white: Floats) -> Floats:
        return np.zeros(self.theta.shape)

    def changes(self, white: Floats, along: Floats) -> Floats:
        return np.zeros((*white.shape, along.shape[1]))


class Exchangeable(Correlation):
    """One ρ for all pairs. For m rows, R has the eigenvalue 1 + (m − 1)ρ along their mean and 1 − ρ about it."""

    _PAIR = np.array([0]), np.array([1])

    def __init__(self, function: Function, rows: Visits, theta: Floats) -> None:
        super().__init__(function, rows, theta)
        rho = function(theta, *self._PAIR)[..., None]
        self._sizes = rows.series.counts[rows.series.codes, None]
        of_mean, of_rest = 1 + (self._sizes - 1) * rho, 1 - rho
        self._of_mean = np.maximum(of_mean, LEAST)
        self._of_rest = np.maximum(of_rest, LEAST)
        logdet = self._total(np.log(self._of_mean), np.log(self._of_rest))
        self.logdet = np.where(np.minimum(of_mean, of_rest).min(axis=(1, 2)) > LEAST, logdet, np.nan)

    def whiten(self, values: Floats, transposed: bool = False) -> Floats:
        return self._scaled(values, self._of_mean**-0.5, self._of_rest**-0.5)

    def colour(self, values: Floats, transposed: bool = False) -> Floats:
        return self._scaled(values, self._of_mean**0.5, self._of_rest**0.5)

    def gradient(self, white: Floats) -> Floats:
        forms = (white * self._scaled(white, *self._rates)).sum(axis=(1, 2))
        return (self._total(*self._rates) - forms)[:, None] * self.slopes(*self._PAIR)[..., 0]

    def changes(self, white: Floats, along: Floats) -> Floats:
        return self._scaled(white, *self._rates)[..., None] * (self.slopes(*self._PAIR)[..., 0] @ along)[:, None, None]

    def innovations(self, values: Floats) -> Floats:
        """After k rows, each of them has the weight ρ / (1 + (k − 1)ρ)."""
        rho, series = self.function(self.theta, *self._PAIR)[..., None], self.rows.series
        firsts = series.starts[series.codes]
        earlier, totals = (np.arange(len(firsts)) - firsts)[:, None], np.cumsum(values, axis=1) - values
        weights = rho / (1 + (earlier - 1) * rho)
        return (values - weights * (totals - totals[:, firsts])) / np.sqrt(1 - earlier * rho * weights)

    @property
    def _rates(self) -> tuple[Floats, Floats]:
        """The eigenvalues of H along ρ."""
        return (self._sizes - 1) / self._of_mean, -1 / self._of_rest

    def _total(self, of_mean: Floats, of_rest: Floats) -> Floats:
        """The trace of a matrix with these eigenvalues."""
        return ((of_mean + (self._sizes - 1) * of_rest) / self._sizes).sum(axis=(1, 2))

    def _scaled(self, values: Floats, of_mean: Floats, of_rest: Floats) -> Floats:
        series = self.rows.series
        means = np.add.reduceat(values, series.starts, axis=1)[:, series.codes] / self._sizes
        return of_rest * values + (of_mean - of_rest) * means
