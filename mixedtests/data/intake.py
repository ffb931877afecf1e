"""From what a user passes to `fit` to a `Panel`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import column_or_1d, validate_data

from mixedtests.arrays import Floats, Ints
from mixedtests.data.panel import Panel
from mixedtests.data.subjects import Subjects, factorize
from mixedtests.data.table import Column, Table, as_numbers, as_values, refuse_infinities

NO_GROUPS = (
    "{name} needs groups, the subject of each row: call fit(X, y, groups). A search or a Pipeline hands groups "
    "on only under sklearn.set_config(enable_metadata_routing=True); otherwise keep the subject in a column of "
    "X and name it with group_column (of the smoother, in a goodness-of-fit test), or pass step__groups."
)


def record_features(estimator: Any, X: Any, *, reset: bool = True) -> None:
    """Set or check `n_features_in_` and `feature_names_in_`."""
    if hasattr(X, "to_frame") and not hasattr(X, "columns"):
        X = X.to_frame()
    if X is not None:
        validate_data(estimator, X, reset=reset, skip_check_array=True)


def read_response(y: Any) -> tuple[Floats, str]:
    """The response as floats, NaN where missing, and its name."""
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None. Give the response as y.")
    name = getattr(y, "name", None)
    name = name if isinstance(name, str) and name else "y"
    values = as_values(y)
    numbers = as_numbers(values if values.ndim == 1 else column_or_1d(values, warn=True), name)
    refuse_infinities(numbers, name)
    return numbers, name


def read_groups(groups: Any, n_rows: int) -> tuple[Ints, np.ndarray]:
    """Each row's subject as a code, −1 where missing, and the subjects' labels."""
    values = as_values(groups)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1 or len(values) != n_rows:
        raise ValueError(
            f"groups must have one label for each of the {n_rows} rows, but its shape is {values.shape}. "
            "Give X, y and groups the same length."
        )
    if values.dtype == object and pd.api.types.infer_dtype(values) in ("mixed-integer", "mixed"):
        values = np.where(pd.isna(values), values, values.astype(str))  # 7 and "7" are one subject
    return factorize(values)


def split_groups(table: Table, groups: Any, group_column: Column | None) -> tuple[Table, Any]:
    """Take the subject's column out of `table`. Groups that were passed take precedence over it."""
    if group_column is None:
        return table, groups
    name = table.name(group_column, "group_column")
    return table.without(name), table.columns[name] if groups is None else groups


def read_panel(
    X: Any,
    y: Any,
    groups: Any,
    columns: Callable[[Table], Iterable[str]],
    *,
    group_column: Column | None = None,
    sort: bool = True,
) -> Panel:
    """Validate the input and keep its complete rows.

    `columns` names the covariates in use; a gap in any other drops nothing. Without groups, every row is a
    subject of its own. `sort` makes the order of the rows, and so what a seed draws, independent of the input's.
    """
    response, name = read_response(y)
    table, groups = split_groups(Table.from_any(X, len(response)), groups, group_column)
    if table.n_rows != len(response):
        raise ValueError(f"X has {table.n_rows} rows but y has {len(response)}. Give X, y and groups the same length.")
    positions = np.arange(table.n_rows)
    codes, labels = (positions, positions) if groups is None else read_groups(groups, table.n_rows)
    table = table.clean(dict.fromkeys(columns(table)))
    rows = np.flatnonzero(~(np.isnan(response) | table.missing()))
    if (codes[rows] < 0).any():
        raise ValueError(
            f"groups is missing at row {rows[codes[rows].argmin()]} (counting from 0), which has a measurement. "
            "Fill in its subject, or drop the row."
        )
    if sort:
        keys = [np.asarray(getattr(values, "codes", values)) for values in table.columns.values()]
        rows = rows[np.lexsort([key[rows] for key in (response, *reversed(keys), codes)])]
    panel = Panel(table, response, Subjects(codes, labels), positions, name, table.n_rows, len(labels))
    panel = panel.select(rows)
    return replace(panel, table=panel.table.in_days())


def read_new_rows(X: Any, like: Table) -> tuple[Table, Ints]:
    """The complete rows of `X`, converted as the training table `like` was, and their positions."""
    table = Table.from_any(X)
    table = replace(table, names=like.names, columns=dict(zip(like.names, table.columns.values(), strict=True)))
    table = table.clean(like.columns)
    rows = np.flatnonzero(~table.missing())
    return table.take(rows).in_days(like.origins), rows
