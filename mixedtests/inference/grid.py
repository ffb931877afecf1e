"""The rows of marginal means: other categories weighted equally, and numeric covariates at their means."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats
from mixedtests.data import Design, Table
from mixedtests.data.formulas import Part
from mixedtests.data.subjects import combine, match_labels
from mixedtests.limits import MAX_MATRIX_CELLS, check_limit

_MOST_VALUES = 30  # of a numeric column whose values are taken as levels


@dataclass(frozen=True, eq=False)
class Grid:
    """For each entry of `index`, the design's columns averaged over the other categories."""

    index: pd.MultiIndex
    rows: Floats

    @classmethod
    def build(
        cls, design: Design, terms: Sequence[Sequence[Part]], table: Table, names: Sequence[str], at: Mapping[str, Any]
    ) -> "Grid":
        """Over the combinations of `names`, the last running fastest. `at` gives some columns other values."""
        parts = [part for term in terms for part in term]
        categories = {name for part in parts if _labels_its_columns(part, table) for name in part.variables}
        values = {
            name: _values(table, name, at.get(name), name in names, name in categories)
            for name in dict.fromkeys(name for part in parts for name in part.variables)
        }
        index = pd.MultiIndex.from_product([np.asarray(values[name]) for name in names], names=names)
        first = design.encoder.columns(_crossed(table, values, []))
        rows = np.empty((len(index), len(first.names)))
        # A column's average involves only its own variables, so no grid over all of them is needed.
        for used in set(first.variables):
            varied = [*names, *sorted(used.difference(names))]
            size = math.prod(len(values[name]) for name in varied) * len(first.names)
            check_limit(size, MAX_MATRIX_CELLS // 4, "cells in the grid of means", "Ask for fewer factors.")
            own = [each == used for each in first.variables]
            matrix = design.encoder.columns(_crossed(table, values, varied)).matrix[:, own]
            rows[:, own] = matrix.reshape(len(index), -1, sum(own)).mean(axis=1)
        return cls(index, rows)


def _labels_its_columns(part: Part, table: Table) -> bool:
    """factor(dose) does, and cut(age) does not."""
    return part.is_category and combine([table.levels(name)[0] for name in part.variables]).max() == part.values.max()


def _values(table: Table, name: str, given: Any, is_asked: bool, is_category: bool) -> Any:
    labels = table.levels(name)[1]
    if table.is_categorical(name):
        wanted = labels if given is None else np.array(np.atleast_1d(given).tolist(), dtype=object)
        return pd.Categorical(labels[match_labels(wanted, labels, f"at[{name!r}]")], dtype=table.columns[name].dtype)
    if given is not None:
        numbers = pd.to_numeric(pd.Series(np.atleast_1d(given)), errors="coerce").to_numpy(dtype=float)
        if not len(numbers) or not np.isfinite(numbers).all():
            raise ValueError(f"at[{name!r}] must be one or more numbers; got {given!r}.")
        return numbers
    if is_asked and not is_category and len(labels) > _MOST_VALUES:
        raise ValueError(
            f"{name} is a number with {len(labels):,} values. Choose some, as at={{{name!r}: [1, 2]}} does."
        )
    return labels if is_asked or is_category else np.array([table.columns[name].mean()])


def _crossed(table: Table, values: Mapping[str, Any], varied: Sequence[str]) -> Table:
    """All combinations of the `varied` columns, with the others at their first values."""
    sizes = [len(values[name]) for name in varied]
    n_rows = math.prod(sizes)
    places = dict(zip(varied, np.indices(sizes).reshape(len(sizes), n_rows), strict=True))
    columns = {name: each[places.get(name, np.zeros(n_rows, dtype=np.intp))] for name, each in values.items()}
    return replace(table, columns=columns, n_rows=n_rows)
