"""From what a user passes to `fit` to a `Panel`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import column_or_1d, validate_data

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data.columns import (
    EPOCH,
    as_numbers,
    as_times,
    as_values,
    refuse_infinities,
    refuse_other_orders,
    split_columns,
)
from mixedtests.data.panel import Panel
from mixedtests.data.scales import days_since
from mixedtests.data.subjects import Subjects, factorize, label_text
from mixedtests.data.table import Column, Table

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


def response_unit(y: Any) -> str:
    """The unit in which a response of durations or dates is counted; empty for numbers."""
    values = np.ravel(as_values(y))
    times = None if values.dtype.kind in "biuf" else as_times(values)
    return "" if times is None else days_since(EPOCH if isinstance(times, pd.DatetimeIndex) else None)


def read_groups(groups: Any, n_rows: int) -> tuple[Ints, np.ndarray]:
    """Each row's subject as a code, −1 where missing, and the subjects' labels: tuples, for several columns."""
    parts = _parts(groups)
    if not parts or any(part.shape != (n_rows,) for part in parts):
        raise ValueError(
            f"groups must have one label for each of the {n_rows} rows, but its shape is {np.shape(groups)}. "
            "Give X, y and groups the same length."
        )
    read = [_read_labels(part) for part in parts]
    if len(read) == 1:
        return read[0]
    keys = np.column_stack([codes for codes, _ in read])
    named = (keys >= 0).all(axis=1)
    distinct, places = np.unique(keys[named], axis=0, return_inverse=True)
    codes = np.full(n_rows, -1)
    codes[named] = places.ravel()
    tuples = zip(*(labels[column].tolist() for (_, labels), column in zip(read, distinct.T, strict=True)), strict=True)
    return codes, np.fromiter(tuples, dtype=object, count=len(distinct))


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
    refuse_other_orders(X=X, y=y, groups=groups)
    response, name = read_response(y)
    table, groups = split_groups(Table.from_any(X, len(response)), groups, group_column)
    if table.n_rows != len(response):
        raise ValueError(f"X has {table.n_rows} rows but y has {len(response)}. Give X, y and groups the same length.")
    positions = np.arange(table.n_rows)
    codes, labels = (positions, positions) if groups is None else read_groups(groups, table.n_rows)
    table = table.clean(dict.fromkeys(columns(table)))
    gaps = _columns_with_gaps(table, ~np.isnan(response))
    rows = np.flatnonzero(~(np.isnan(response) | table.missing()))
    if (codes[rows] < 0).any():
        raise ValueError(
            f"groups is missing at row {rows[codes[rows].argmin()]} (counting from 0), which has a measurement. "
            "Fill in its subject, or drop the row."
        )
    if sort:
        keys = [np.asarray(getattr(values, "codes", values)) for values in table.columns.values()]
        rows = rows[np.lexsort([key[rows] for key in (response, *reversed(keys), codes)])]
    panel = Panel(table, response, Subjects(codes, labels), positions, name, table.n_rows, len(labels)).select(rows)
    return replace(panel, table=panel.table.without_unused_labels().in_days(), gaps=gaps, unit=response_unit(y))


def read_new_rows(X: Any, like: Table) -> tuple[Table, Ints]:
    """The complete rows of `X`, converted as the training table `like` was, and their positions."""
    table = Table.from_any(X)
    table = replace(table, names=like.names, columns=dict(zip(like.names, table.columns.values(), strict=True)))
    table = table.clean(like.columns)
    rows = np.flatnonzero(~table.missing())
    return table.take(rows).like(like), rows


def _columns_with_gaps(table: Table, measured: Bools) -> tuple[str, ...]:
    """The covariates that cost some measured rows. One that would cost them all is refused."""
    gaps = {name: np.asarray(pd.isna(values))[measured] for name, values in table.columns.items()}
    for name, missing in gaps.items():
        if len(missing) and missing.all():
            raise ValueError(f"Column {name!r} has no value in any measured row. Fill it in, or leave it out.")
    return tuple(name for name, missing in gaps.items() if missing.any())


def _read_labels(values: Any) -> tuple[Ints, np.ndarray]:
    """One column of labels, among which a blank is missing."""
    if values.dtype == object and pd.api.types.infer_dtype(values) in ("mixed-integer", "mixed"):
        values = np.where(pd.isna(values), values, np.frompyfunc(label_text, 1, 1)(values))  # 7 and "7" are one
    codes, labels = factorize(values)
    if labels.dtype.kind not in "OUT":
        return codes, labels
    present = np.array([not isinstance(label, str) or bool(label.strip()) for label in labels], dtype=bool)
    return np.r_[np.where(present, np.cumsum(present) - 1, -1), -1][codes], labels[present]


def _parts(groups: Any) -> list[Any]:
    """The columns that together name the subject."""
    if hasattr(groups, "columns"):
        return [as_values(column) for column in split_columns(groups).values()]
    values = as_values(groups)
    if values.ndim == 1 and values.dtype == object and len(values):
        cells, distinct = pd.factorize(values)
        if len(distinct) and all(isinstance(label, tuple) for label in distinct):
            return [as_values(part.reindex(cells)) for _, part in pd.DataFrame(list(distinct), dtype=object).items()]
    return list(values.T) if values.ndim == 2 else [values]
