"""Z′WZ for a batch of row weights, and each row's leverage: what an inner step of a generalised model needs."""

import math
from collections.abc import Iterator
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mixedtests.arrays import Floats, Ints
from mixedtests.data.subjects import by_rows
from mixedtests.limits import MAX_MATRIX_CELLS, check_limit
from mixedtests.models.engines.crossed.products import Factor, Products, Stage, Tables, effects_of_rows


class WeightedProducts:
    """Every array of `products` is a sum over the rows, so one sparse matrix takes weights to its cells.

    `owners` numbers the predictor of each row of Ψ. Weights and leverages have all rows for one pair of predictors,
    then for the next. Both orders of a pair share its weight, so its leverage is their sum.
    """

    def __init__(self, products: Products, owners: Ints) -> None:
        self.products, n_tail = products, products.n_tail
        cells = products.n_chain * n_tail
        check_limit(
            cells, MAX_MATRIX_CELLS // 5, "pairs of crossed effects in a generalised model", "Join rare levels."
        )
        tail = [(each, effects_of_rows(each) - products.n_chain) for each in products.tail]
        tables = [_Layout(tail, tail, (n_tail, n_tail), 1.0)]
        for at, stage in enumerate(products.tables.chain):
            factor, later = stage.factor, products.factors[at + 1 : len(products.factors) - len(tail)]
            rows, shape = [(factor, effects_of_rows(factor) - factor.start)], (len(factor.levels), factor.width)
            near = [
                (each, np.arange(link.columns.start, link.columns.stop))
                for each, link in zip(later, stage.links, strict=True)
            ]
            tables += [
                _Layout(rows, [(factor, np.arange(factor.width))], (*shape, factor.width), 1.0),
                _Layout(rows, near, (*shape, stage.near.shape[-1]), 2.0),
                _Layout(rows, tail, (*shape, n_tail), 2.0),
            ]
        ends = np.cumsum([math.prod(table.shape) for table in tables]).tolist()
        self._cut = list(zip(map(slice, [0, *ends], ends), (table.shape for table in tables), strict=True))
        self._times = [table.times for table in tables]
        self._of_cells = _map(owners, tables, [0, *ends])
        self._to_cells = self._of_cells.T

    def weighted(self, weights: Floats) -> Tables:
        """Those for `weights`, with the batch first."""
        cells = (self._to_cells @ weights.T).T
        tail, *parts = [cells[:, span].reshape(len(cells), *shape) for span, shape in self._cut]
        stages = enumerate(self.products.tables.chain)
        return Tables([Stage(each.factor, each.links, *parts[3 * at : 3 * at + 3]) for at, each in stages], tail)

    def leverages(self, of_chain: list[tuple[Floats, Floats, Floats]], of_tail: Floats) -> Floats:
        """z′Σz for every row, from the parts of Σ that `Elimination.posterior` gives."""
        parts = zip([of_tail, *(part for parts in of_chain for part in parts)], self._times, strict=True)
        cells = [times * part.reshape(len(part), -1).T for part, times in parts if part.size]
        return (self._of_cells @ np.concatenate(cells)).T


class _Layout(NamedTuple):
    """The products of some factors' columns with some others', each factor with the places of its columns."""

    left: list[tuple[Factor, Ints]]
    right: list[tuple[Factor, Ints]]
    shape: tuple[int, ...]
    times: float  # twice, for a table that stands for its mirror image too


def _map(owners: Ints, tables: list[_Layout], starts: list[int]) -> sparse.csr_array:
    """From the cells of all tables to the rows."""
    entries: dict[tuple[int, ...], list[tuple[Floats, Ints]]] = {
        pair: [] for pair in combinations_with_replacement(range(owners.max() + 1), 2)
    }
    for table, start in zip(tables, starts, strict=False):
        for (one, row, first), (other, column, second) in product(*map(_each_column, table[:2])):
            pair = tuple(sorted(owners[[first, second]]))
            entries[pair].append((one * other, start + row * table.shape[-1] + column))
    pairs = (zip(*own, strict=True) for own in entries.values())
    parts = [by_rows(np.transpose(values), np.transpose(cells), starts[-1]) for values, cells in pairs]
    return sparse.vstack(parts, format="csr") if parts[1:] else parts[0]


def _each_column(side: list[tuple[Factor, Ints]]) -> Iterator[tuple[Floats, Ints, int]]:
    """With its places, and its row of Ψ."""
    for factor, places in side:
        yield from zip(factor.columns, places.T, factor.picks, strict=True)
