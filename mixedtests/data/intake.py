"""From what a user passes to `fit` to a `Panel`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import column_or_1d, validate_data

from mixedtests.allocation import keep_freed_memory
from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data.columns import (
    EPOCH,
    as_numbers,
    as_times,
    as_values,
    check_aligned,
    framed,
    refuse_infinities,
    split_columns,
)
from mixedtests.data.discrete import CONTINUOUS, GAUSSIAN, WITH_TRIALS, Outcome, read_outcome
from mixedtests.data.factors import Factors, as_labels, outermost
from mixedtests.data.labels import cross_labels, read_labels
from mixedtests.data.panel import Panel
from mixedtests.data.scales import days_since
from mixedtests.data.subjects import Subjects
from mixedtests.data.table import Column, Table

REMARKS = "mixedtests remarks"  # the key, among the attrs of a computed response, of notes on its sources
NO_RESPONSE = "fit requires y to be passed, but the target y is None. Give the response as y."
NO_GROUPS = (
    "{name} needs groups, the subject of each row: call fit(X, y, groups). A search or a Pipeline hands groups "
    "on only under sklearn.set_config(enable_metadata_routing=True); otherwise keep the subject in a column of "
    "X and name it with group_column, or pass step__groups."
)


def record_features(estimator: Any, X: Any, *, reset: bool = True) -> None:
    """Set or check `n_features_in_` and `feature_names_in_`."""
    X = framed(X)
    names = list(X.names) if isinstance(X, Table) else X.columns.tolist() if isinstance(X, pd.DataFrame) else []
    if reset and names and all(type(name) is str for name in names):  # a twentieth of a small fit is saved
        estimator.n_features_in_, estimator.feature_names_in_ = len(names), np.array(names, dtype=object)
    elif X is not None:
        X = pd.DataFrame(index=range(X.n_rows), columns=names) if isinstance(X, Table) else X
        validate_data(estimator, X, reset=reset, skip_check_array=True)


def read_response(y: Any) -> tuple[Floats, str]:
    """The response as floats, NaN where missing, and its name."""
    if y is None:
        raise ValueError(NO_RESPONSE)
    name, values = response_name(y), as_values(y)
    if values.shape[1:] == (2,):
        raise ValueError(
            f'y should be a 1d array, not of shape {values.shape}. Successes and failures need family="binomial".'
        )
    numbers = as_numbers(values if values.ndim == 1 else column_or_1d(values, warn=True), name)
    refuse_infinities(numbers, name)
    return numbers, name


def read_family(
    y: Any, family: str | None, labels: tuple[str, ...] = (), trials: Floats | None = None
) -> tuple[Outcome, str]:
    """The same, for a response of any family. The rest is as for `read_outcome`."""
    if family in (None, GAUSSIAN) or y is None:
        numbers, name = read_response(y)
        return Outcome(numbers), name
    name = str(y.columns[0]) if isinstance(y, pd.DataFrame) and isinstance(y.columns[0], str) else response_name(y)
    return read_outcome(y, name, str(family), labels, trials), name


def response_name(y: Any) -> str:
    """Its own, or "y"."""
    name = getattr(y, "name", None)
    return name if isinstance(name, str) and name else "y"


def response_unit(y: Any) -> str:
    """The unit in which a response of durations or dates is counted; empty for numbers."""
    values = np.ravel(as_values(y))
    times = None if values.dtype.kind in "biuf" else as_times(values)
    return "" if times is None else days_since(EPOCH if isinstance(times, pd.DatetimeIndex) else None)


def read_groups(groups: Any, n_rows: int) -> tuple[Ints, np.ndarray]:
    """Each row's subject as a code, −1 where missing, and the subjects' labels: tuples, for several columns."""
    parts = group_parts(groups)
    if not parts or any(part.shape != (n_rows,) for part in parts):
        raise ValueError(
            f"groups must have one label for each of the {n_rows} rows, but its shape is {np.shape(groups)}. "
            "Give X, y and groups the same length."
        )
    return cross_labels([read_labels(part) for part in parts])


def read_weights(weights: Any, n_rows: int) -> Floats:
    """Row weights as floats, NaN where missing."""
    values = as_values(weights)
    if values.shape != (n_rows,):
        raise ValueError(
            f"The weights must be one number for each of the {n_rows} rows; their shape is {values.shape}."
        )
    numbers = as_numbers(values, "A weight")
    refuse_infinities(numbers, "The weight")
    if len(negative := np.flatnonzero(numbers < 0)):
        raise ValueError(f"The weight is negative at row {negative[0]} (counting from 0). Correct it.")
    if not (numbers > 0).any():
        raise ValueError("All weights are zero or missing. Give some rows a positive weight.")
    return numbers


@dataclass(frozen=True)
class Roles:
    """The columns of `X` that are not covariates: grouping factors, and perhaps the weights."""

    factors: Factors = ()
    weights: str | None = None

    @property
    def factor_columns(self) -> tuple[str, ...]:
        """Each once."""
        return tuple(dict.fromkeys(name for factor in self.factors for name in factor))

    @property
    def columns(self) -> tuple[str, ...]:
        """With that of the weights."""
        return self.factor_columns + (() if self.weights is None else (self.weights,))


def read_panel(
    X: Any,
    y: Any,
    groups: Any,
    columns: Callable[[Table], Iterable[str]],
    *,
    group_column: Column | None = None,
    sort: bool = True,
    roles: Callable[[Table], Roles] | None = None,
    weights: Any = None,
    family: str | None = None,
) -> Panel:
    """Validate the input and keep its complete rows.

    `columns` names the covariates in use; a gap in any other drops nothing. Without groups, every row is a
    subject of its own. `sort` makes the order of the rows, and so what a seed draws, independent of the input's.
    With `roles`, the subjects are the levels of whichever factor contains the others, if one does.
    """
    keep_freed_memory()
    of_indexes = check_aligned(X=X, y=y, groups=groups, weights=weights)
    trials = _trials(X, weights, roles) if family in WITH_TRIALS else None
    outcome, name = read_family(y, family, trials=trials)
    response = outcome.values
    table = Table.from_any(X, len(response))
    if table.n_rows != len(response):
        raise ValueError(f"X has {table.n_rows} rows but y has {len(response)}. Give X, y and groups the same length.")
    special = roles(table) if roles else Roles()
    if group_column is not None:  # groups that were passed take precedence over it
        subject = table.name(group_column, "group_column")
        groups = table.columns[subject] if groups is None else groups
        table = table if subject in special.columns else table.without(subject)
    if special.weights is not None:
        weights = table.columns[special.weights]
    weights = (
        None
        if weights is None or (trials is not None and outcome.is_weighted_by_trials)
        else read_weights(weights, table.n_rows)
    )
    positions = np.arange(table.n_rows)
    subjects = Subjects(*((positions, positions) if groups is None else read_groups(groups, table.n_rows)))
    table = as_labels(table, special.factor_columns).clean(dict.fromkeys(columns(table)))
    measured, missing = ~np.isnan(response), table.missing()
    gaps = _columns_with_gaps(table, measured) if missing.any() else ()
    usable = measured & ~missing
    rows = np.flatnonzero(usable if weights is None else usable & (weights > 0))
    if (subjects.codes[rows] < 0).any():
        raise ValueError(
            f"groups is missing at row {rows[subjects.codes[rows].argmin()]} (counting from 0), which has a "
            "measurement. Fill in its subject, or drop the row."
        )
    given = subjects if special.factors and groups is not None else None
    if special.factors:
        subjects = outermost(table, special.factors, given, rows)
    if sort:
        last = response, given and given.codes, outcome.trials
        rows = _sorted(table, rows, subjects.codes, last, special.factor_columns)
    has_family = family not in (None, GAUSSIAN)
    weights = None if weights is None else weights[rows]
    return Panel(
        table.take(rows).without_unused_labels().in_days(),
        response[rows],
        subjects.select(rows),
        rows,
        name,
        table.n_rows,
        len(subjects),
        gaps=gaps,
        unit="" if has_family and family not in CONTINUOUS else response_unit(y),
        weights=None if has_family else weights,
        factors=tuple(special.factors),
        special=special.columns,
        groups=given and given.select(rows),
        family=family,
        trials=None if outcome.trials is None else outcome.trials[rows],
        labels=outcome.labels,
        remarks=(*of_indexes, *outcome.notes, *getattr(y, "attrs", {}).get(REMARKS, ())),
        multiples=weights if has_family else None,
        is_grouped=groups is not None or bool(special.factors),
    )


def read_new_rows(X: Any, like: Table) -> tuple[Table, Ints]:
    """The complete rows of `X`, converted as the training table `like` was, and their positions."""
    return complete_rows(renamed(Table.from_any(X), like), like)


def renamed(table: Table, like: Table) -> Table:
    """With the names that the columns in the same places have in `like`."""
    return replace(table, names=like.names, columns=dict(zip(like.names, table.columns.values(), strict=True)))


def complete_rows(table: Table, like: Table) -> tuple[Table, Ints]:
    """`read_new_rows`, for a table that has the columns of `like` under the same names."""
    table = table.clean(like.columns)
    rows = np.flatnonzero(~table.missing())
    return table.take(rows).like(like), rows


def _trials(X: Any, weights: Any, roles: Callable[[Table], Roles] | None) -> Floats | None:
    """The weights of a binomial response, which may be its numbers of trials."""
    if roles and X is not None and (name := roles(table := Table.from_any(X)).weights) is not None:
        weights = table.columns[name]
    return None if weights is None else read_weights(weights, np.size(weights))


def sorted_rows(panel: Panel, columns: Sequence[str]) -> Ints:
    """The order that `read_panel` would have sorted a panel's rows into, by these `columns`."""
    table = replace(panel.table, columns={name: panel.table.columns[name] for name in columns})
    last = panel.y, panel.groups and panel.groups.codes, panel.trials, panel.weights, panel.multiples
    labels = [name for factor in panel.factors for name in factor]
    return _sorted(table, np.arange(table.n_rows), panel.subjects.codes, last, labels)


def _sorted(table: Table, rows: Ints, first: Ints, last: Sequence[Any], labels: Sequence[str]) -> Ints:
    """`rows` by `first`, the columns, and those of `last` that exist. `labels` have one order, however stored."""
    keys = [
        table.factorize(name)[0] if name in labels else np.asarray(getattr(values, "codes", values))
        for name, values in table.columns.items()
    ]
    return rows[np.lexsort([key[rows] for key in reversed([first, *keys, *last]) if key is not None])]


def _columns_with_gaps(table: Table, measured: Bools) -> tuple[str, ...]:
    """The covariates that cost some measured rows. One that would cost them all is refused."""
    gaps = {name: np.asarray(pd.isna(values))[measured] for name, values in table.columns.items()}
    for name, missing in gaps.items():
        if len(missing) and missing.all():
            raise ValueError(f"Column {name!r} has no value in any measured row. Fill it in, or leave it out.")
    return tuple(name for name, missing in gaps.items() if missing.any())


def group_parts(groups: Any) -> list[Any]:
    """The columns that together name the subject."""
    if hasattr(groups, "columns"):
        return [as_values(column) for column in split_columns(groups).values()]
    values = as_values(groups)
    if values.ndim == 1 and values.dtype == object and len(values):
        cells, distinct = pd.factorize(values)
        if len(distinct) and all(isinstance(label, tuple) for label in distinct):
            return [as_values(part.reindex(cells)) for _, part in pd.DataFrame(list(distinct), dtype=object).items()]
    return list(values.T) if values.ndim == 2 else [values]
