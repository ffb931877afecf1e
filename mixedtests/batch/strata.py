"""A screen's input, whole or split by some columns of `X`."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.batch.outcomes import Outcomes
from mixedtests.data import Column, Table
from mixedtests.data.columns import as_values
from mixedtests.data.intake import group_parts, read_groups
from mixedtests.data.labels import cross_labels, read_labels


@dataclass(frozen=True, eq=False)
class Stratum:
    """The arguments of one screen."""

    X: Any
    outcomes: Outcomes
    groups: Any


def split(whole: Stratum, by: Column | Sequence[Column]) -> tuple[pd.MultiIndex, list[Stratum]]:
    """The combinations of values that occur, and the rows of each. The other columns keep their positions."""
    table, n_rows = Table.from_any(whole.X), whole.outcomes.values.shape[1]
    columns: Any = by if pd.api.types.is_list_like(by) else [by]
    if not (names := list(dict.fromkeys(table.name(column, "by") for column in columns))):
        raise ValueError("by names no column. Give one or more of X, or leave it out.")
    if table.n_rows != n_rows:
        raise ValueError(f"X has {table.n_rows} rows but Y has {n_rows}. Give X, Y and groups the same length.")
    values = {name: as_values(column) for name, column in table.columns.items()}
    codes, labels = cross_labels([read_labels(values[name]) for name in names])
    if not len(labels):
        raise ValueError(f"No row has a value in {', '.join(names)}, and so in a stratum. Check the column.")
    if n_lost := int((codes < 0).sum()):
        warnings.warn(f"{n_lost:,} row(s) lack {' or '.join(names)}, and are in no stratum.", stacklevel=3)
    if whole.groups is not None:
        read_groups(whole.groups, n_rows)

    others, strata = replace(table, columns={name: values[name] for name in values if name not in names}), []
    parts = None if whole.groups is None else group_parts(whole.groups)
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes + 1))[:-1])[1:]
    for rows in members:
        groups = parts and pd.DataFrame({at: part[rows] for at, part in enumerate(parts)})
        strata.append(
            Stratum(others.take(rows), replace(whole.outcomes, values=whole.outcomes.values[:, rows]), groups)
        )
    firsts = [rows[0] for rows in members]
    return pd.MultiIndex.from_arrays([values[name][firsts] for name in names], names=names), strata
