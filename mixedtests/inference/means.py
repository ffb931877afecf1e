"""Marginal means and slopes as functions of the coefficients, with what a reader should know of them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats
from mixedtests.data import Design, Table
from mixedtests.data.formulas import Columns, Part
from mixedtests.data.labels import label_text
from mixedtests.inference.axes import Variables
from mixedtests.inference.estimands import Estimands
from mixedtests.inference.grid import Cells, Grid, Setting
from mixedtests.inference.nesting import Nesting
from mixedtests.report.literature import listed

_STEP = 1e-5  # of a slope's differences, as a share of the variable
_OWN_OFFSET = "Each row keeps its own {} in the offset. For a mean at one exposure, set that with at."
_PROPORTIONAL = "The levels of the other categories count by their shares of the fitted rows."


@dataclass(frozen=True, eq=False)
class Means:
    """For each entry of `index`, whose first `n_by` levels are strata, all the design's columns and the offset."""

    design: Design
    index: pd.MultiIndex
    n_by: int
    rows: Floats
    offsets: Floats
    notes: Sequence[str]
    offset_notes: Sequence[str] = ()

    def each(self) -> Estimands:
        """The means themselves."""
        return Estimands.of_columns(flat(self.index), self.rows, self.offsets, self.design)

    def combined(self, index: pd.Index, weights: Floats, own: Sequence[int]) -> Estimands:
        """Sums of the means at the places `own`."""
        rows = weights @ self.rows[own]
        rows[np.abs(rows) <= 1e-12 * np.abs(weights) @ np.abs(self.rows[own])] = 0
        return Estimands.of_columns(index, rows, weights @ self.offsets[own], self.design)


def flat(index: pd.MultiIndex) -> pd.Index:
    """A plain index, if it has one level."""
    return index if index.nlevels > 1 else index.get_level_values(0)


@dataclass(frozen=True, eq=False)
class Averages:
    """The ways to average a `design` for each level of `factors` within `by`, with some columns `at` given values."""

    design: Design
    terms: Sequence[Sequence[Part]]
    variables: Variables
    factors: Sequence[str]
    by: Sequence[str]
    at: Mapping[str, Any]
    is_proportional: bool

    @cached_property
    def grid(self) -> Grid:
        """All the axes."""
        asked = [self.variables.name(name) for name in (*self.by, *self.factors)]
        if len(set(asked)) < len(asked):
            raise ValueError(f"factor and by must name different columns; got {self.factors!r} and {self.by!r}.")
        axes = self.variables.axes(asked, self._given)
        nesting = Nesting.find(
            {name: axis.codes for name, axis in axes.items() if axis.codes is not None},
            [{name for part in term for name in _axes_of(part, axes)} for term in self.terms],
        )
        grid = Grid.build(self.variables.table, axes, nesting, asked[: len(self.by)], asked[len(self.by) :])
        return replace(grid, is_proportional=self.is_proportional)

    def means(self, are_rates: bool) -> Means:
        """Least-squares means. Those that `are_rates` are for one unit of exposure."""
        found = self._averaged(self.grid.average(self.design.encoder.columns, self._entries))
        in_terms = {name for part in self.variables.parts for name in part.variables}
        chosen = {*self._given, *(set(self.grid.asked) - in_terms)} if are_rates else None
        offsets, notes = _offsets(self.design, self.grid, self._entries, self.variables, chosen)
        return replace(found, offsets=offsets, offset_notes=notes)

    def slopes(self, variable: Any) -> Means:
        """Those of the means in a numeric variable, by central differences. Categories that it sets are held."""
        name, parts = self.variables.name(variable), self.variables.parts
        table = self.variables.table
        is_number = name in table.columns and not table.is_categorical(name)
        if not is_number or not any(name in part.variables for part in parts if not part.is_category):
            raise ValueError(
                f"{variable} is no number in the fixed terms, so the model has no slope in it. Compare its levels with "
                "contrasts, or fit it as a number."
            )
        values = table.columns[name]
        sizes = min(values.min() if values.min() > 0 else np.inf, 1e-4 * np.ptp(values)) or 1, np.ptp(values) or 1
        held = [part.label for part in parts if part.is_category and name in part.variables]
        found = self._averaged(self.grid.average(partial(_slopes, self.design, name, sizes, held), self._entries))
        found = (
            found if self.grid.asked else replace(found, index=pd.MultiIndex.from_arrays([[name]], names=["variable"]))
        )
        if self.design.offsets and name in self.design.offsets.variables:
            return replace(found, notes=[*found.notes, f"The slopes leave out the offset, which follows {name} too."])
        return found

    def held(self, only_given: bool) -> str:
        """In words, what was done with the axes that are not asked for, or only with those in `at`."""
        grid, at, over = self.grid, [], []
        for name, axis in grid.axes.items():
            if name in grid.asked or (only_given and name not in self._given):
                continue
            if axis.is_mean:
                at.append(f"the mean {name} ({axis.labels[0]:.6g})")
            elif len(axis) == 1:
                at.append(f"{name} = {label_text(axis.labels[0])}")
            else:
                over.append(f"{name} = {', '.join(map(label_text, axis.labels))}" if name in self._given else name)
        shares = "by their shares of the rows" if self.is_proportional else "with equal weights"
        words = [f"at {listed(at)}" if at else "", f"averaged over {listed(over)} {shares}" if over else ""]
        return ", and ".join(filter(None, words))

    def settings(self) -> Iterator[Setting]:
        """The fitted rows as they would be at each entry."""
        return self.grid.settings(self._entries, self._given)

    def over_rows(self, multiples: Floats | None = None) -> Means:
        """The means over those rows, each of which keeps its other covariates, its offset and any multiple."""
        n_entries, encoder = len(self._entries.weights), self.design.encoder
        rows, offsets = np.zeros((n_entries, len(encoder.projection))), np.zeros(n_entries)
        for entry, share, table, bands in self.settings():
            rows[entry] += share * np.average(encoder.columns(table, bands).matrix, 0, multiples)
            offsets[entry] += share * np.average(self.design.offset_at(table) + np.zeros(table.n_rows), 0, multiples)
        if not np.isfinite(offsets + rows.sum(axis=1)).all():
            raise ValueError("A term or an offset is infinite or undefined at these values. Choose others with at.")
        kept = [
            name for name in (self.design.offsets.variables if self.design.offsets else ()) if name not in self._given
        ]
        notes = [_OWN_OFFSET.format(" and ".join(kept))] if kept else []
        return Means(self.design, self.grid.index(self._entries), len(self.grid.by), rows, offsets, notes)

    @cached_property
    def _given(self) -> dict[str, Any]:
        return {self.variables.name(name): values for name, values in self.at.items() if values is not None}

    @cached_property
    def _entries(self) -> Cells:
        return self.grid.entries()

    def _averaged(self, columns: Columns) -> Means:
        grid = self.grid
        rows, of_copies = _without_copies(columns, self.design, grid, {*grid.asked, *self._given})
        of_weights = [_PROPORTIONAL] if self.is_proportional else grid.nesting.notes()
        notes = [*of_weights, *_of_bands(self.variables.parts, grid, self._given), *of_copies]
        return Means(self.design, grid.index(self._entries), len(grid.by), rows, np.zeros(len(rows)), notes)


def _slopes(
    design: Design, name: str, sizes: tuple[float, float], held: Sequence[str], table: Table, bands: Mapping[str, Table]
) -> Columns:
    """A step goes with the value's own size, within some `sizes`, as a logarithm bends most near zero."""
    step = _STEP * np.abs(table.columns[name]).clip(*sizes)
    sides = [table.columns[name] + side * step for side in (1, -1)]
    tables = [replace(table, columns={**table.columns, name: values}) for values in sides]
    above, below = (design.encoder.columns(each, {**dict.fromkeys(held, table), **bands}) for each in tables)
    slopes = (above.matrix - below.matrix) / (sides[0] - sides[1])[:, None]
    if not np.isfinite(slopes).all():
        raise ValueError(f"The terms have no slope at this value of {name}. Choose another with at.")
    return replace(above, matrix=slopes)


def _axes_of(part: Part, axes: Collection[str]) -> Sequence[str]:
    return [part.label] if part.label in axes else part.variables


def _of_bands(parts: Sequence[Part], grid: Grid, at: Collection[str]) -> list[str]:
    """Whether a category of numbers was averaged over, or follows those to their means."""
    notes = []
    for part in (part for part in parts if part.is_category and part.label not in (*grid.asked, *at)):
        if part.label in grid.axes and part.label not in part.variables:
            is_told = grid.is_proportional or grid.nesting.outers[part.label]
            notes += [] if is_told else [f"The levels of {part.label} count equally."]
            continue
        axes = {name: grid.axes[name] for name in part.variables if name not in (*grid.asked, *at)}
        if means := [f"{name} = {axis.labels[0]:.5g}" for name, axis in axes.items() if axis.is_mean]:
            notes.append(f"{part.label} is taken at the mean, {', '.join(means)}. Give other values with at.")
    return notes


def _without_copies(columns: Columns, design: Design, grid: Grid, chosen: Collection[str]) -> tuple[Floats, list[str]]:
    """The rows, in which a variable that is aliased in all its columns has the values that the others imply."""
    encoder, rows = design.encoder, columns.matrix
    nested = grid.nesting.with_outers(name for name, outers in grid.nesting.outers.items() if outers)
    busy = frozenset[str]().union(*design.variables, *(grid.axes[name].columns for name in nested))
    idle = frozenset[str]().union(*columns.variables) - busy
    if not idle:
        return rows, []
    wanted = idle & {column for name in chosen for column in grid.axes[name].columns}
    ignored = idle - wanted
    # A relation that some fitted rows break is no aliasing, and must go on marking what is not estimable.
    holds = ~encoder.outside(encoder.columns(grid.table).matrix).any(axis=0)
    for at, used in enumerate(columns.variables):
        if not ignored.isdisjoint(used):
            for relation in encoder.relations.T[holds & (encoder.relations[at] == 1)]:
                rows[:, at] = 0
                rows[:, at] = -rows @ relation
    notes = [f"{name} is aliased with other terms, so these means leave it out." for name in sorted(ignored)]
    remedy = "To vary it, drop the terms that determine it."
    return rows, [*notes, *(f"{name} is aliased with other terms. {remedy}" for name in sorted(wanted))]


def _offsets(
    design: Design, grid: Grid, entries: Cells, variables: Variables, chosen: Collection[str] | None
) -> tuple[Floats, list[str]]:
    """An offset follows its columns if they are on the grid, and is otherwise at its mean.

    A rate's follows only the `chosen` columns, and is otherwise zero, so that a count is one for each unit.
    """
    total, notes = np.zeros(len(entries.weights)), []
    for term in design.offsets.terms if design.offsets else ():
        assert design.offsets
        label = str(getattr(term[0], "label", ""))
        offset = replace(design.offsets, terms=(term,), learnt={label: design.offsets.learnt[label]})
        if not set(offset.variables).isdisjoint(grid.axes if chosen is None else chosen):
            axes = {name: variables.column(name) for name in offset.variables if name not in grid.axes}
            values = replace(grid, axes={**grid.axes, **axes}).average(offset.evaluate, entries).matrix.sum(axis=1)
            if not np.isfinite(values).all():
                raise ValueError(f"{label} is infinite or undefined at these values. Choose others with at.")
            notes.append(f"The means include {label}" + ("." if np.ptp(values) else f", which is {values[0]:.5g}."))
            total += values
        elif chosen is None:
            mean = offset.evaluate(grid.table).matrix.sum(axis=1).mean()
            notes.append(f"The means include {label} at its mean, {mean:.5g}.")
            total += mean
        else:
            other = f" Give {' or '.join(offset.variables)} another value with at." if offset.variables else ""
            notes.append(f"The means take {label} as zero, so a rate is for one unit of exposure.{other}")
    return total, notes
