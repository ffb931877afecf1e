"""R's operators inside a term, where they differ from Python's: conditions are numbers, and numbers equal labels."""

import operator
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Bools, Floats
from mixedtests.data.labels import label_text, match_labels
from mixedtests.limits import MAX_FIXED_COLUMNS, check_limit

TRUTH = dict.fromkeys(("TRUE", "True", "true", "T"), 1.0) | dict.fromkeys(("FALSE", "False", "false", "F"), 0.0)
_ORDERS = {"Lt": operator.lt, "LtE": operator.le, "Gt": operator.gt, "GtE": operator.ge}


def truths(x: Any) -> Floats | None:
    """Labels as 0 and 1, if they are all TRUE or FALSE, as those of a logical are in a text file."""
    codes, labels = _distinct(x)
    are_truths = all(label in TRUTH for label in labels)
    return np.array([TRUTH[label] for label in labels])[codes] if are_truths else None


def number(x: Any) -> Any:
    """An operand of arithmetic. NumPy would take the sum of two conditions for their union."""
    if _kind(x) == "b":
        return 1.0 * x
    if _kind(x) not in "OUST" or not hasattr(x, "dtype"):
        return x
    if (found := truths(x)) is None and isinstance(x.dtype, pd.CategoricalDtype):
        raise ValueError(f"{label_text(x.iloc[0])!r} is a label, and no number. Compare it, or use as.numeric().")
    return x if found is None else found


def power(base: Any, exponent: Any) -> Any:
    """A float overflows where a power of Python's integers would never end."""
    return base ** (float(exponent) if isinstance(exponent, int) and exponent > 64 else exponent)


def condition(x: Any) -> Bools:
    """An operand of logic."""
    return defined(np.asarray(number(x), dtype=float)) != 0


def compare(name: str, left: Any, right: Any) -> Any:
    """One comparison, by the `name` that Python's syntax tree gives it."""
    are_labels = [_kind(side) in "OUST" for side in (left, right)]
    if not any(are_labels):
        return {**_ORDERS, "Eq": operator.eq, "NotEq": operator.ne}[name](defined(left), defined(right))
    if name in _ORDERS:
        return _ORDERS[name](*_places(left, right))
    is_equal = _keys(left, right) == _keys(right, left)
    return pd.Series(is_equal if name == "Eq" else ~is_equal)


def is_element(x: Any, table: Any) -> pd.Series:
    """`%in%`."""
    return pd.Series(_keys(x, table)).isin(np.ravel(_keys(table, x)))


def combined(*parts: Any) -> np.ndarray:
    """`c`: an array, so that arithmetic works on its elements."""
    values = [value for part in parts for value in np.ravel(np.array(part, dtype=object))]
    return np.array(values, dtype=object if any(isinstance(value, str) for value in values) else None)


def sequence(first: float = 1, to: float = 1, by: float | None = None, length_out: int | None = None) -> np.ndarray:
    """`seq`, and `first:to`."""
    if np.ndim(first) or np.ndim(to):
        raise ValueError("inside a call, : and seq() go from one number to another. To cross two, use interaction().")
    by = by or (1 if to >= first else -1)
    count = length_out or int(np.floor((to - first) / by + 1e-10)) + 1
    check_limit(count, 100 * MAX_FIXED_COLUMNS, "numbers in a sequence", "Shorten it.")
    return np.linspace(first, to, count) if length_out else first + by * np.arange(count)


def fold(function: np.ufunc, convert: Any, *operands: Any) -> Any:
    """`function` of any number of operands, each passed through `convert`."""
    return reduce(function, map(convert, operands))


def as_text(x: Any) -> pd.Series:
    """`as.character`."""
    codes, labels = _distinct(x)
    return pd.Series(np.array([label_text(label) for label in labels], dtype=object)[codes], dtype=object)


def _kind(x: Any) -> str:
    return (x.dtype if hasattr(x, "dtype") else np.asarray(x).dtype).kind


def _distinct(x: Any) -> tuple[Any, list[Any]]:
    """Codes of the shape of `x`, and its distinct values."""
    codes, labels = pd.factorize(x if isinstance(x, pd.Series) else np.ravel(np.array(x, dtype=object)))
    defined(np.where(codes < 0, np.nan, 0))
    return codes.reshape(np.shape(x)), list(labels)


def defined(x: Any) -> Any:
    """`x`, unless it has a gap."""
    if np.any(pd.isna(x)):
        raise ValueError("it is undefined for some rows. Change the term, or drop those rows.")
    return x


def _keys(x: Any, other: Any) -> np.ndarray:
    """The texts by which `x` is matched with `other`. TRUE is 1, and so is T beside numbers."""
    beside_numbers = _kind(other) in "biuf"

    def key(label: Any) -> str:
        value = TRUTH.get(label, label) if isinstance(label, str) and (beside_numbers or len(label) > 1) else label
        if isinstance(value, int | float | np.number | np.bool_):
            return f"{value + 0.0:.15g}"
        if beside_numbers and np.size(x) < np.size(other) and pd.isna(pd.to_numeric(value, errors="coerce")):
            raise ValueError(f"it compares numbers with the label {label!r}. Give a number; dates count days.")
        return str(value)

    codes, labels = _distinct(x)
    return np.asarray(np.array([key(label) for label in labels], dtype=object)[codes])


def _places(left: Any, right: Any) -> list[Any]:
    """Those of both sides among the levels of whichever is an ordered category."""
    ordered = [side for side in (left, right) if getattr(getattr(side, "dtype", None), "ordered", False)]
    if not ordered:
        raise ValueError("labels have no order. Name them with %in%, or make the column an ordered category.")
    levels = np.array(list(ordered[0].attrs.get("places") or ordered[0].cat.categories), dtype=object)
    sides = map(_distinct, (left, right))
    return [match_labels(np.array(labels, dtype=object), levels, "it")[codes] for codes, labels in sides]
