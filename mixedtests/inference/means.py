"""Marginal means as functions of the coefficients, with their offsets and what a reader should know of them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats
from mixedtests.data import Design, Panel
from mixedtests.data.formulas import Columns, Part
from mixedtests.inference.axes import Variables
from mixedtests.inference.grid import Cells, Grid
from mixedtests.inference.nesting import Nesting


@dataclass(frozen=True, eq=False)
class Means:
    """For each entry of `index`, whose first `n_by` levels are strata, all the design's columns and the offset."""

    index: pd.MultiIndex
    n_by: int
    rows: Floats
    offsets: Floats
    notes: Sequence[str]
    offset_notes: Sequence[str]


def define_means(
    panel: Panel,
    design: Design,
    terms: Sequence[Sequence[Part]],
    visits: Mapping[str, np.ndarray],
    factors: Sequence[str],
    by: Sequence[str],
    at: Mapping[str, Any],
    are_rates: bool,
) -> Means:
    """Those of `factors` within `by`. `visits` has the order of any column that a covariance runs along.

    Means that `are_rates` are for one unit of exposure.
    """
    parts = list({part.label: part for term in terms for part in term}.values())
    variables = Variables(panel.table, parts, design.offsets.variables if design.offsets else (), visits)
    asked = [variables.name(name) for name in (*by, *factors)]
    if len(set(asked)) < len(asked) or not factors:
        raise ValueError(f"factor and by must name different columns; got {list(factors)!r} and {list(by)!r}.")
    at = {variables.name(name): values for name, values in at.items() if values is not None}
    axes = variables.axes(asked, at)
    nesting = Nesting.find(
        {name: axis.codes for name, axis in axes.items() if axis.codes is not None},
        [{name for part in term for name in _axes_of(part, axes)} for term in terms],
    )
    grid = Grid.build(panel.table, axes, nesting, asked[: len(by)], asked[len(by) :])
    entries = grid.entries()
    rows, of_copies = _without_copies(grid.average(design.encoder.columns, entries), design, grid, {*asked, *at})
    in_terms = {name for part in parts for name in part.variables}
    chosen = {*at, *(set(asked) - in_terms)} if are_rates else None
    offsets, of_offsets = _offsets(design, grid, entries, variables, chosen)
    notes = [*nesting.notes(), *_of_bands(parts, grid, at), *of_copies]
    return Means(grid.index(entries), len(grid.by), rows, offsets, notes, of_offsets)


def _axes_of(part: Part, axes: Collection[str]) -> Sequence[str]:
    return [part.label] if part.label in axes else part.variables


def _of_bands(parts: Sequence[Part], grid: Grid, at: Collection[str]) -> list[str]:
    """Whether a category of numbers was averaged over, or follows those to their means."""
    notes = []
    for part in (part for part in parts if part.is_category and part.label not in (*grid.asked, *at)):
        if part.label in grid.axes and part.label not in part.variables:
            notes += [] if grid.nesting.outers[part.label] else [f"The levels of {part.label} count equally."]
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
