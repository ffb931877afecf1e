"""The rows of marginal means: other categories averaged over, and numeric covariates at their means."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Table
from mixedtests.data.formulas import Columns
from mixedtests.data.labels import combine
from mixedtests.inference.axes import Axis
from mixedtests.inference.nesting import Nesting
from mixedtests.limits import MAX_MATRIX_CELLS, check_limit

Evaluate = Callable[[Table, Mapping[str, Table]], Columns]


@dataclass(frozen=True, eq=False)
class Cells:
    """Some combinations of axes, as each one's place on each axis, with their weights."""

    places: Mapping[str, Ints]
    weights: Floats

    def keys(self, names: Collection[str]) -> Ints:
        """Their places on some axes, shaped (n_cells, 1 + n_names)."""
        return np.column_stack([np.zeros(len(self.weights), dtype=np.intp), *(self.places[name] for name in names)])


class Setting(NamedTuple):
    """Rows that have this `share` in the mean of an `entry`, with those of each band."""

    entry: int
    share: float
    table: Table
    bands: Mapping[str, Table]


@dataclass(frozen=True, eq=False)
class Grid:
    """All `axes`, of which those in `by` and `factors` tell the means apart. `table` has the fitted rows."""

    table: Table
    axes: Mapping[str, Axis]
    nesting: Nesting
    by: Sequence[str]
    factors: Sequence[str]
    is_proportional: bool = False  # the other categories count by their rows, and not equally

    @classmethod
    def build(
        cls, table: Table, axes: Mapping[str, Axis], nesting: Nesting, by: Sequence[str], factors: Sequence[str]
    ) -> "Grid":
        """An inner factor whose labels start again in each outer level is asked for with the outer one."""

        def completed(names: Sequence[str], given: Collection[str]) -> list[str]:
            found = []
            for name in names:
                outers = [each for each in nesting.with_outers([name])[:-1] if each not in given]
                found += [*(each for each in outers if not nesting.determines(name, each)), name]
            return list(dict.fromkeys(found))

        by = completed(by, [*by, *factors])
        return cls(table, _with_chosen_levels(axes, nesting), nesting, by, completed(factors, [*by, *factors]))

    @property
    def asked(self) -> list[str]:
        """The levels of the index."""
        return [*self.by, *self.factors]

    def entries(self) -> Cells:
        """The combinations that get a mean, the last axis running fastest. Nesting rules some out."""
        keys = np.unique(self._cells(self.asked).keys(self.asked), axis=0)
        if not len(keys):
            raise ValueError("at chooses levels of nested factors that never occur together. Choose others.")
        return Cells(dict(zip(self.asked, keys.T[1:], strict=True)), np.ones(len(keys)))

    def index(self, entries: Cells) -> pd.MultiIndex:
        """Their labels."""
        labels = [self.axes[name].labels[places] for name, places in entries.places.items()]
        return pd.MultiIndex.from_arrays(labels or [["all"]], names=self.asked or ["rows"])

    def average(self, evaluate: Evaluate, entries: Cells) -> Columns:
        """For each entry, the columns that `evaluate` gives, averaged over the other axes.

        A column's average involves only its own axes, so each set of those gets a small grid, and none covers all.
        """
        first = evaluate(*self._tables([Cells({}, np.ones(1))]))
        _check_size(len(entries.weights) * len(first.names))
        needs = {used: self._needed(used) for used in set(first.variables)}
        owned: dict[tuple[str, ...], list[int]] = {}
        for at, used in enumerate(first.variables):
            owned.setdefault(needs[used], []).append(at)
        rows = np.empty((len(entries.weights), len(first.names)))
        if not owned:
            return replace(first, matrix=rows)
        blocks = [self._cells(names) for names in owned]
        ends = np.cumsum([len(block.weights) for block in blocks])
        _check_size(ends[-1] * len(first.names))
        matrices = np.split(evaluate(*self._tables(blocks)).matrix, ends[:-1])
        for block, matrix, own in zip(blocks, matrices, owned.values(), strict=True):
            shared = [name for name in self.asked if name in block.places]
            keys = combine(list(np.vstack([block.keys(shared), entries.keys(shared)]).T))
            of_cells, of_entries = np.split(keys, [len(matrix)])
            weights = self._counts(block) if self.is_proportional else block.weights
            pool = sparse.csc_array((weights, of_cells, np.arange(len(matrix) + 1)))
            if not (totals := pool.sum(axis=1)[of_entries]).all():
                raise ValueError('No fitted row has the levels in at, so they have no shares. Use weights="equal".')
            rows[:, own] = (pool @ matrix[:, own])[of_entries] / totals[:, None]
        return replace(first, matrix=rows)

    def settings(self, entries: Cells, chosen: Collection[str]) -> Iterator[Setting]:
        """All the fitted rows, with the asked axes and the `chosen` ones set to each combination in turn."""
        cells = self._cells([*self.asked, *chosen])
        keys = combine(list(np.vstack([cells.keys(self.asked), entries.keys(self.asked)]).T))
        of_cells, of_entries = np.split(keys, [len(cells.weights)])
        for entry, key in enumerate(of_entries):
            (own,) = np.nonzero(of_cells == key)
            for cell in own:
                places = {name: np.full(self.table.n_rows, each[cell]) for name, each in cells.places.items()}
                yield Setting(entry, cells.weights[cell] / cells.weights[own].sum(), *self._set(self.table, places))

    def _counts(self, cells: Cells) -> Floats:
        """The fitted rows at each cell's levels of the categories that are averaged over."""
        rows = self._chosen_rows
        axes = {name: self.axes[name] for name in cells.places if name not in self.asked}
        codes = [np.r_[a.codes[rows], a.levels[cells.places[name]]] for name, a in axes.items() if a.codes is not None]
        keys = combine([np.zeros(len(rows) + len(cells.weights), dtype=np.intp), *codes])
        return 1.0 * np.bincount(keys[: len(rows)], minlength=keys.max() + 1)[keys[len(rows) :]]

    @cached_property
    def _chosen_rows(self) -> Ints:
        """Those at the levels that are on the grid."""
        is_on = [np.isin(axis.codes, axis.levels) for axis in self.axes.values() if axis.codes is not None]
        return np.flatnonzero(np.all([np.ones(self.table.n_rows, dtype=bool), *is_on], axis=0))

    def _needed(self, variables: frozenset[str]) -> tuple[str, ...]:
        """The axes that a column of these variables depends on. An asked inner factor settles its outer ones."""
        own = [name for name, axis in self.axes.items() if len(axis) > 1 and not variables.isdisjoint(axis.columns)]
        own = self.nesting.with_outers(own)
        settling = [name for name in self.asked if not set(own).isdisjoint(self.nesting.with_outers([name]))]
        return tuple(dict.fromkeys([*own, *settling]))

    def _cells(self, names: Sequence[str]) -> Cells:
        """The combinations of some axes and their outer ones, joined one axis at a time."""
        cells = Cells({}, np.ones(1))
        for name in self.nesting.with_outers(names):
            _check_size(len(cells.weights) * len(self.axes[name]) * (len(cells.places) + 1))
            occurs = self._occurs(name, cells)
            if name not in self.asked:  # outer levels that never meet must still count, to make the mean not estimable
                occurs[~occurs.any(axis=1)] = True
            old, new = np.nonzero(occurs)
            places = {key: each[old] for key, each in cells.places.items()}
            cells = Cells(places | {name: new}, cells.weights[old] / occurs.sum(axis=1)[old])
        return cells

    def _occurs(self, name: str, cells: Cells) -> np.ndarray:
        """Which labels of an axis go with each cell's outer levels, shaped (n_cells, n_labels)."""
        axis, codes = self.axes[name], self.nesting.codes
        if not (outers := self.nesting.outers.get(name)):
            return np.ones((len(cells.weights), len(axis)), dtype=bool)
        groups = combine([np.r_[codes[each], self.axes[each].levels[cells.places[each]]] for each in outers])
        of_rows, of_cells = np.split(groups, [self.table.n_rows])
        occurs = np.zeros((groups.max() + 1, codes[name].max() + 1), dtype=bool)
        occurs[of_rows, codes[name]] = True
        return occurs[of_cells][:, axis.levels]

    def _tables(self, blocks: Sequence[Cells]) -> tuple[Table, dict[str, Table]]:
        """The blocks' rows one under another, with other axes at their first values; and those of each band."""
        ends = np.cumsum([len(block.weights) for block in blocks])
        places = {name: np.zeros(ends[-1], dtype=np.intp) for name in self.axes}
        for block, end in zip(blocks, ends, strict=True):
            for name, own in block.places.items():
                places[name][end - len(own) : end] = own
        return self._set(self.table.take(np.zeros(ends[-1], dtype=np.intp)), places)

    def _set(self, table: Table, places: Mapping[str, Ints]) -> tuple[Table, dict[str, Table]]:
        values = {name: self.axes[name].take(own).columns for name, own in places.items()}
        plain = {name: own[name] for name, own in values.items() if name in own}
        table = replace(table, columns={**table.columns, **plain})
        bands = {name: own for name, own in values.items() if name not in plain}
        return table, {name: replace(table, columns={**table.columns, **own}) for name, own in bands.items()}


def _with_chosen_levels(axes: Mapping[str, Axis], nesting: Nesting) -> dict[str, Axis]:
    """Outer factors with only those levels that hold a chosen level of their inner ones."""
    axes = dict(axes)
    for name in reversed(nesting.with_outers(nesting.outers)):
        for outer in nesting.outers[name]:
            held = nesting.codes[outer][np.isin(nesting.codes[name], axes[name].levels)]
            axes[outer] = axes[outer].take(np.flatnonzero(np.isin(axes[outer].levels, held)))
            if not len(axes[outer]):
                raise ValueError(f"at chooses no {name} that lies in the chosen levels of {outer}. Choose others.")
    return axes


def _check_size(n_cells: int) -> None:
    check_limit(n_cells, MAX_MATRIX_CELLS // 4, "cells in the grid of means", "Ask for fewer factors.")
