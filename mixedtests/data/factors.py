"""The columns of `X` that are grouping factors, and the subjects that they imply."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Ints
from mixedtests.data.columns import as_times, as_values
from mixedtests.data.labels import as_category, read_labels
from mixedtests.data.subjects import Subjects
from mixedtests.data.table import Table

Factors = Sequence[tuple[str, ...]]  # each is one column, or several whose combinations are its levels


def as_labels(table: Table, names: Sequence[str]) -> Table:
    """These columns as categories, where reading them as covariates would join long numbers or keep blanks."""
    columns, in_order = dict(table.columns), {}
    for name in names:
        values = as_values(columns[name])
        if not isinstance(values, pd.Categorical) and not _are_quantities(values):
            columns[name] = as_category(*read_labels(values))
            in_order[name] = columns[name].dtype
    return replace(table, columns=columns, in_order=in_order)


def outermost(table: Table, factors: Factors, groups: Subjects | None, rows: Ints) -> Subjects:
    """Whichever of `groups` and the factors contains all the others on these rows, or else the first."""
    candidates = [table.factor(names) for names in factors]
    used = [each.select(rows) for each in candidates]
    for names, levels in zip(factors, used, strict=True):
        if len(levels) == 1:
            raise ValueError(f"The factor {':'.join(names)} has one level in the complete rows. Leave its term out.")
    if groups is not None:
        candidates, used = [groups, *candidates], [groups.select(rows), *used]
    containing = (at for at, outer in enumerate(used) if all(inner.is_within(outer) for inner in used))
    return candidates[next(containing, 0)]


def _are_quantities(values: Any) -> bool:
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind == "integer":
        return bool(np.abs(np.asarray(values[~pd.isna(values)], dtype=float)).max(initial=0) < 2**53)
    return kind in ("floating", "mixed-integer-float", "boolean", "empty") or as_times(values) is not None
