"""The covariates: any array or frame, seen as named columns of numbers or categories."""

import difflib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data.subjects import factorize

Column: TypeAlias = str | int

_DAY = pd.Timedelta(days=1)
_NUMBERS = {"floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"}


def unknown_column(name: str, names: Sequence[str], parameter: str) -> ValueError:
    """The error for a column that does not exist, with the nearest name."""
    folded = {known.casefold(): known for known in names}
    close = difflib.get_close_matches(name.casefold(), folded, n=1)
    hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
    listed = ", ".join(map(repr, names[:12])) + (", ..." if len(names) > 12 else "")
    return ValueError(f"{parameter} names the unknown column {name!r}.{hint} Choose from: {listed or 'none'}.")


def split_columns(X: Any) -> dict[str, Any]:
    """The columns of an array, a series, or a pandas or Polars frame, by name."""
    if hasattr(X, "to_frame") and not hasattr(X, "columns"):
        X = X.to_frame()
    if not hasattr(X, "columns"):
        rows = np.array(X, dtype=object) if isinstance(X, list | tuple) else X
        array = check_array(rows, dtype=None, ensure_all_finite=False, input_name="X")
        return {f"x{position}": column for position, column in enumerate(array.T)}
    unnamed = list(X.columns) == list(range(len(X.columns)))
    names = [f"x{name}" if unnamed else str(name) for name in X.columns]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(f"Two columns are called {repeated[0]!r}. Rename or drop one.")
    return {name: X[key] for name, key in zip(names, X.columns, strict=True)}


def as_values(column: Any) -> Any:
    """One column from any library as a NumPy or pandas array."""
    if isinstance(column, pd.Series | pd.Index):
        return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    if isinstance(column, pd.api.extensions.ExtensionArray):
        return column
    if isinstance(column, list | tuple):  # NumPy would turn a NaN among text into "nan"
        return as_values(pd.Series(column)) if np.ndim(column) == 1 else np.asarray(column)
    return np.asarray(column.to_numpy() if hasattr(column, "to_numpy") else column)


def as_numbers(values: Any, name: str) -> Floats:
    """`values` as floats with NaN where missing, or an error that shows the first that is no number."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        return values.astype(float)
    cells = pd.Series(np.asarray(values, dtype=object))
    numbers = pd.to_numeric(cells, errors="coerce")
    wrong = np.flatnonzero(numbers.isna() & cells.notna())
    if len(wrong):
        raise ValueError(
            f"{name} must hold numbers, but has {cells[wrong[0]]!r}. Correct that value or mark it as missing."
        )
    if numbers.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must hold real numbers.")
    return numbers.to_numpy(dtype=float, na_value=np.nan)


def refuse_infinities(values: Floats, name: str) -> None:
    """Refuse a column that holds an infinity."""
    infinite = np.isinf(values)
    if infinite.any():
        raise ValueError(
            f"{name} is infinite at row {infinite.argmax()} (counting from 0). "
            "Correct the value, or set it to NaN if it is missing."
        )


def _clean(column: Any, name: str) -> Any:
    """Floats, a categorical, dates or durations."""
    values = as_values(column)
    if isinstance(values, pd.Categorical):
        return values
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind in _NUMBERS or kind == "complex":
        numbers = as_numbers(values, f"Column {name!r}")
        refuse_infinities(numbers, f"Column {name!r}")
        return numbers
    if kind == "period":
        return pd.PeriodIndex(values).to_timestamp()
    if kind.startswith("date"):
        return pd.DatetimeIndex(pd.to_datetime(values, utc=True)).tz_localize(None)
    if kind.startswith("timedelta"):
        return pd.to_timedelta(values)
    if kind.startswith("mixed") and not any(isinstance(value, str) for value in values):
        return np.asarray(values, dtype=float)
    return pd.Categorical.from_codes(*factorize(values))


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of `X`.

    `names` lists every column, so that positions keep their meaning; `columns` holds those in use.
    """

    names: tuple[str, ...]
    columns: Mapping[str, Any]
    n_rows: int
    origins: Mapping[str, pd.Timestamp | None] = field(default_factory=dict)

    @classmethod
    def from_any(cls, X: Any, n_rows: int = 0) -> "Table":
        """Wrap `X` as it is. `None` stands for `n_rows` rows without covariates."""
        columns = {} if X is None else split_columns(X)
        if columns:
            return cls(tuple(columns), columns, len(next(iter(columns.values()))))
        return cls((), {}, len(X) if isinstance(X, pd.DataFrame) and len(X) else n_rows)

    def name(self, column: Column, parameter: str) -> str:
        """The name of the column that `parameter` gives by name or position."""
        if isinstance(column, str):
            if column not in self.names:
                raise unknown_column(column, self.names, parameter)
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

    def clean(self, names: Iterable[str]) -> "Table":
        """Only the named columns, converted and checked."""
        for name in (names := list(names)):
            if name not in self.columns:
                raise ValueError(f"Column {name!r} holds the subject, so it cannot also be a covariate.")
        return replace(self, columns={name: _clean(self.columns[name], name) for name in names})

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
                columns[name] = np.asarray(values / _DAY, dtype=float)
        return replace(self, columns=columns, origins=origins)

    def unit(self, name: str) -> str:
        """The unit of a column of dates or durations; empty for any other."""
        if name not in self.origins:
            return ""
        origin = self.origins[name]
        return "days" if origin is None else f"days since {str(origin).removesuffix(' 00:00:00')}"

    def is_categorical(self, name: str) -> bool:
        """Whether a cleaned column holds labels."""
        return isinstance(self.columns[name], pd.Categorical)

    def numeric(self, name: str) -> Floats:
        """A cleaned column as numbers. Ordered categories of text count 0, 1, 2, …"""
        values = self.columns[name]
        if not self.is_categorical(name):
            return values
        values = values.remove_unused_categories()
        if values.ordered and not pd.api.types.is_numeric_dtype(values.categories):
            return values.codes.astype(float)
        return as_numbers(values.categories, f"Column {name!r}")[values.codes]

    def matrix(self, names: Sequence[str]) -> Floats:
        """Some columns as a (n_rows, n_columns) array of numbers."""
        return np.array([self.numeric(name) for name in names]).reshape(len(names), self.n_rows).T

    def levels(self, name: str) -> tuple[Ints, np.ndarray]:
        """A cleaned column as codes and the labels that occur."""
        if not self.is_categorical(name):
            return factorize(self.columns[name])
        values = self.columns[name].remove_unused_categories()
        return values.codes.astype(np.intp), np.asarray(values.categories)
