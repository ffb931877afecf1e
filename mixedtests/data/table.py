"""The covariates: any array or frame, seen as named columns of numbers or categories."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data.columns import DAY, as_covariate, as_numbers, as_values, is_logical, split_columns
from mixedtests.data.labels import as_category, cross_labels, factorize, used_levels
from mixedtests.data.scales import Scale, days_since, find_scale
from mixedtests.data.subjects import Subjects

Column: TypeAlias = str | int


def unknown_column(name: str, names: Sequence[str], parameter: str) -> ValueError:
    """The error for a column that does not exist, with the nearest name."""
    folded = {known.casefold(): known for known in names}
    close = difflib.get_close_matches(name.casefold(), folded, n=1)
    hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
    listed = ", ".join(map(repr, names[:12])) + (", ..." if len(names) > 12 else "")
    return ValueError(f"{parameter} names the unknown column {name!r}.{hint} Choose from: {listed or 'none'}.")


def check_columns(wanted: Iterable[str], names: Sequence[str], parameter: str) -> None:
    """Refuse the first of the `wanted` columns that is not among the `names`."""
    for name in wanted:
        if name not in names:
            raise unknown_column(name, names, parameter)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of `X`.

    `names` lists every column, so that positions keep their meaning; `columns` holds those in use.
    `logicals` are columns of 0 and 1 that came as booleans, and `declared` has the type of those that came as
    categories. `scales` gains an entry when a column of labels is first needed as numbers, and parts of a table
    share it. `in_order` has the types that were made with their categories in the order of `factorize`.
    """

    names: tuple[str, ...]
    columns: Mapping[str, Any]
    n_rows: int
    origins: Mapping[str, pd.Timestamp | None] = field(default_factory=dict)
    scales: dict[str, Scale] = field(default_factory=dict)
    logicals: frozenset[str] = frozenset()
    declared: Mapping[str, pd.CategoricalDtype] = field(default_factory=dict)
    in_order: Mapping[str, pd.CategoricalDtype] = field(default_factory=dict)

    @classmethod
    def from_any(cls, X: Any, n_rows: int = 0) -> "Table":
        """Wrap `X` as it is. `None` stands for `n_rows` rows without covariates."""
        if isinstance(X, Table):
            return X
        columns = {} if X is None else split_columns(X)
        if columns:
            return cls(tuple(columns), columns, len(next(iter(columns.values()))))
        return cls((), {}, len(X) if isinstance(X, pd.DataFrame) and len(X) else n_rows)

    def name(self, column: Column, parameter: str) -> str:
        """The name of the column that `parameter` gives by name or position."""
        if isinstance(column, str):
            check_columns([column], self.names, parameter)
            return column
        if isinstance(column, bool) or not isinstance(column, Integral):
            raise ValueError(f"{parameter} must be a column's name or position; got {column!r}.")
        if not -len(self.names) <= column < len(self.names):
            raise ValueError(
                f"{parameter}={column} asks for a column that X lacks: it has {len(self.names)} feature(s). "
                f"Add the column to X, or set {parameter} to one of {list(self.names)}."
            )
        return self.names[column]

    def without(self, name: str) -> "Table":
        """The table with one column out of use."""
        return replace(self, columns={key: value for key, value in self.columns.items() if key != name})

    def only(self, names: Sequence[str]) -> "Table":
        """The table as if it had no other columns."""
        return replace(self, names=tuple(names), columns={name: self.columns[name] for name in names})

    def clean(self, names: Iterable[str]) -> "Table":
        """Only the named columns, converted and checked."""
        for name in (names := list(names)):
            if name not in self.columns:
                raise ValueError(
                    f"Column {name!r} holds the subject or a screen's strata, so it cannot also be a covariate."
                )
        given = {name: as_values(self.columns[name]) for name in names}
        return replace(
            self,
            columns={name: as_covariate(values, name) for name, values in given.items()},
            logicals=frozenset(name for name, values in given.items() if is_logical(values)),
            declared={name: values.dtype for name, values in given.items() if isinstance(values, pd.Categorical)},
        )

    def missing(self) -> Bools:
        """Which rows lack a value in some column."""
        missing = np.zeros(self.n_rows, dtype=bool)
        for values in self.columns.values():
            missing |= pd.isna(values)
        return missing

    def take(self, rows: Ints) -> "Table":
        """Some rows, in the order given."""
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, columns=columns, n_rows=len(rows))

    def in_days(self, origins: Mapping[str, pd.Timestamp | None] | None = None) -> "Table":
        """Dates as days since their origin, by default the earliest, and durations as days."""
        columns, origins = dict(self.columns), dict(origins or {})
        for name, values in self.columns.items():
            if isinstance(values, pd.DatetimeIndex):
                values = values - origins.setdefault(name, values.min())
            if isinstance(values, pd.TimedeltaIndex):
                origins.setdefault(name, None)
                columns[name] = np.asarray(values / DAY, dtype=float)
        return replace(self, columns=columns, origins=origins)

    def without_unused_labels(self) -> "Table":
        """Categories without the levels that no row has. Ordered levels keep their places."""
        unordered = [name for name in self.columns if self.is_categorical(name) and not self.columns[name].ordered]
        pruned = {name: self.used_categories(name) for name in unordered}
        return replace(self, columns={**self.columns, **pruned})

    def used_categories(self, name: str) -> pd.Categorical:
        """A column of labels as an unordered category, with only those that occur."""
        values, (codes, labels) = self.columns[name], self.levels(name)
        is_whole = len(labels) == len(values.categories) and not values.ordered
        return values if is_whole else as_category(codes, labels)

    def like(self, fitted: "Table") -> "Table":
        """New rows, with each column in the form and the unit that it had in the `fitted` table."""
        columns = {name: fitted._conform(name, values) for name, values in self.columns.items()}
        return replace(fitted, names=self.names, columns=columns, n_rows=self.n_rows).in_days(fitted.origins)

    def _conform(self, name: str, values: Any) -> Any:
        is_times = isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex)
        if self.is_categorical(name):
            return pd.Categorical(values) if is_times else values
        if isinstance(values, pd.Categorical):
            labels = as_covariate(np.asarray(values), name)
            is_text = isinstance(labels, pd.Categorical)
            return as_numbers(labels, f"Column {name!r}") if is_text else self._conform(name, labels)
        is_dates = isinstance(values, pd.DatetimeIndex)
        if is_times and (name not in self.origins or is_dates != (self.origins[name] is not None)):
            raise ValueError(
                f"Column {name!r} holds {'dates' if is_dates else 'durations'}, but was fitted as "
                f"{self.unit(name) or 'plain numbers'}. Give it as it was given to fit."
            )
        return values

    def unit(self, name: str) -> str:
        """The unit of a column of dates or durations; empty for any other."""
        return days_since(self.origins[name]) if name in self.origins else ""

    def is_categorical(self, name: str) -> bool:
        """Whether a cleaned column holds labels."""
        return isinstance(self.columns[name], pd.Categorical)

    def numeric(self, name: str, is_time: bool = True) -> Floats:
        """A cleaned column as numbers. Labels such as "score_3" pass only if it `is_time`."""
        if not self.is_categorical(name):
            return self.columns[name]
        if name not in self.scales:
            self.scales[name] = find_scale(self.columns[name], name, is_time)
        codes, labels = self.levels(name)
        return self.scales[name].convert(labels)[codes] if self.n_rows else np.empty(0)

    def matrix(self, names: Sequence[str]) -> Floats:
        """Some columns as a (n_rows, n_columns) array of numbers."""
        return np.array([self.numeric(name, is_time=False) for name in names]).reshape(len(names), self.n_rows).T

    def factor(self, names: Sequence[str]) -> Subjects:
        """The combinations of some cleaned columns' values, in one order however those are stored."""
        return Subjects(*cross_labels([_whole(*self.factorize(name)) for name in names]))

    def factorize(self, name: str) -> tuple[Ints, np.ndarray]:
        """A cleaned column as codes and labels, likewise. Labels are not sorted a second time."""
        values = self.columns[name]
        if values.dtype is self.in_order.get(name) and len((found := used_levels(values))[1]) == len(values.categories):
            return found
        return factorize(values)

    def levels(self, name: str) -> tuple[Ints, np.ndarray]:
        """A cleaned column as codes and the labels that occur."""
        if not self.is_categorical(name):
            return factorize(self.columns[name])
        return used_levels(self.columns[name])


def _whole(codes: Ints, labels: np.ndarray) -> tuple[Ints, np.ndarray]:
    """Whole numbers as the integers that they were."""
    is_whole = labels.dtype.kind == "f" and (np.abs(labels) < 2**53).all() and (labels == labels.round()).all()
    return codes, labels.astype(np.int64) if is_whole else labels
