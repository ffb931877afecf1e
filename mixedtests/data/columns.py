"""Single columns, from whatever library, as floats, categories, dates or durations."""

from collections import Counter
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from mixedtests.arrays import Floats
from mixedtests.data.labels import as_category, factorize

DAY = pd.Timedelta(days=1)
EPOCH = pd.Timestamp(0)
_NESTED = list | dict | np.ndarray
_NUMBERS = {"floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty", "complex"}


def framed(X: Any) -> Any:
    """A series or a dict of columns as a frame, and anything else as it is."""
    if isinstance(X, dict) and not hasattr(X, "shape"):  # one kind of sparse matrix is a dict
        return pd.DataFrame(X, index=None if any(map(pd.api.types.is_list_like, X.values())) else [0])
    return X.to_frame() if hasattr(X, "to_frame") and not hasattr(X, "columns") else X


def split_columns(X: Any) -> dict[str, Any]:
    """The columns of an array, a series, a dict, or a pandas, Polars or Arrow table, by name."""
    X = framed(X)
    if not hasattr(X, "columns"):
        rows = np.array(X, dtype=object) if isinstance(X, list | tuple) else _unmasked(X)
        array = check_array(rows, dtype=None, ensure_all_finite=False, input_name="X")
        return {f"x{position}": column for position, column in enumerate(array.T)}
    keys = X.columns.tolist() if isinstance(X, pd.DataFrame) else list(getattr(X, "column_names", X.columns))
    names = [f"x{key}" for key in keys] if keys == list(range(len(keys))) else list(map(str, keys))
    if len(set(names)) < len(names):
        repeated = next(name for name, count in Counter(names).items() if count > 1)
        raise ValueError(f"Two columns are called {repeated!r}. Rename or drop one.")
    return {name: X[key] for name, key in zip(names, keys, strict=True)}


def has_names(X: Any) -> bool:
    """Whether `X` is a frame or a dict whose columns are named, and not just numbered."""
    X = framed(X) if isinstance(X, dict) else X
    return hasattr(X, "columns") and all(isinstance(name, str) for name in getattr(X, "column_names", X.columns))


def as_values(column: Any) -> Any:
    """One column from any library as a NumPy or pandas array."""
    if type(column) is np.ndarray:
        return column
    if isinstance(column, pd.Series | pd.Index):
        return column.values if isinstance(column.dtype, np.dtype) else as_values(column.array)
    if isinstance(column, pd.arrays.ArrowExtensionArray) and isinstance(column.dtype, pd.ArrowDtype):
        return _from_arrow(column.__arrow_array__())
    if isinstance(column, pd.api.extensions.ExtensionArray):
        return column
    if isinstance(column, list | tuple):  # NumPy would turn a NaN among text into "nan"
        is_flat = not len(column) or not isinstance(column[0], list | np.ndarray)
        return as_values(pd.Series(column)) if is_flat else np.array(column, dtype=object)
    library = type(column).__module__.partition(".")[0]
    if library == "pyarrow" and not hasattr(column, "columns"):
        return _from_arrow(column)
    if library == "polars" and not hasattr(column, "columns"):
        return _from_polars(column)
    return np.asarray(column.to_numpy() if hasattr(column, "to_numpy") else _unmasked(column))


def is_logical(values: Any) -> bool:
    """Whether the values are booleans, perhaps with gaps."""
    return pd.api.types.infer_dtype(values, skipna=True) == "boolean"


def as_times(values: Any) -> pd.DatetimeIndex | pd.TimedeltaIndex | None:
    """Dates in UTC, or durations; `None` if `values` are neither. A time of day is a duration."""
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind == "period":
        return pd.PeriodIndex(values).to_timestamp()
    if kind.startswith("date"):
        return pd.DatetimeIndex(pd.to_datetime(values, utc=True)).tz_localize(None)
    if kind == "time":
        return pd.to_timedelta([None if pd.isna(value) else str(value.replace(tzinfo=None)) for value in values])
    return pd.to_timedelta(values) if kind.startswith("timedelta") else None


def as_numbers(values: Any, name: str) -> Floats:
    """`values` as floats with NaN where missing, or an error that shows the first that is no number.

    Durations are in days, and so are dates, since 1970.
    """
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        return values.astype(float)
    if (times := as_times(np.asarray(values))) is not None:
        return np.asarray((times - EPOCH if isinstance(times, pd.DatetimeIndex) else times) / DAY, dtype=float)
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


def check_aligned(**inputs: Any) -> list[str]:
    """Refuse pandas inputs whose indexes share labels but differ, as after a sort or a `dropna` of each.

    Pairing by position and pairing by label would then differ, and either could be the one that is meant. An index
    that was reset, or two slices that make a lag, are paired by position, and the note that says so is returned.
    """
    for name, data in inputs.items():
        if isinstance(data, dict) and any(isinstance(column, pd.Series) for column in data.values()):
            inputs[name] = framed(data)
    indexes = {name: data.index for name, data in inputs.items() if isinstance(data, pd.Series | pd.DataFrame)}
    notes = []
    for (first, model), (name, index) in combinations(indexes.items(), 2):
        if len(index) != len(model) or index.nlevels != model.nlevels or index.equals(model):
            continue
        is_shared = np.r_[index.isin(model), model.isin(index)]
        if is_shared.all():
            raise ValueError(
                f"{name} has the index of {first} in another order, so it is unclear which rows belong together. "
                f"Pair them by label with {name}.loc[{first}.index], or by position with {name}.to_numpy()."
            )
        if not is_shared.any():
            continue
        starts = [_start_of_run(each) for each in (index, model)]
        if 0 not in starts and None in starts:
            raise ValueError(
                f"The indexes of {first} and {name} overlap only in part, as if each had lost rows of its own. Give "
                f"both whole, as incomplete rows are dropped here, or pair them by position with {name}.to_numpy()."
            )
        notes.append(f"The indexes of {first} and {name} differ. Their rows are paired by position, not by label.")
    return notes[:1]


def as_covariate(column: Any, name: str) -> Any:
    """Floats, a categorical, dates or durations."""
    values = as_values(column)
    if isinstance(values, pd.Categorical):
        return values
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind in _NUMBERS:
        numbers = as_numbers(values, f"Column {name!r}")
        refuse_infinities(numbers, f"Column {name!r}")
        return numbers
    if kind != "time" and (times := as_times(values)) is not None:
        return times
    is_nested = kind == "mixed" and all(isinstance(value, _NESTED) for value in values[~pd.isna(values)])
    if np.ndim(values) > 1 or is_nested:
        raise ValueError(f"Column {name!r} holds lists. Leave it out of the model, or give it one value in each row.")
    if kind.startswith("mixed") and not any(isinstance(value, str) for value in values):
        return np.asarray(values, dtype=float)
    return as_category(*factorize(values))


def _start_of_run(index: pd.Index) -> int | None:
    """The first label, if the labels count up from it."""
    return int(index[0]) if index.dtype.kind in "iu" and (np.diff(index) == 1).all() else None


def _unmasked(array: Any) -> Any:
    if not isinstance(array, np.ma.MaskedArray) or not array.mask.any():
        return array
    return np.where(array.mask, np.nan, array.data if array.dtype.kind == "f" else array.data.astype(object))


def _from_arrow(column: Any) -> Any:
    return as_values(column.to_pandas(integer_object_nulls=True))  # floats would round long integers


def _from_polars(column: Any) -> Any:
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    if column.dtype.is_nested():  # NumPy would spread a struct or an array over columns
        return np.fromiter(column.to_list(), dtype=object, count=len(column))
    if column.dtype.is_integer() and column.null_count():
        return np.array(column.to_list(), dtype=object)
    return column.to_numpy()
