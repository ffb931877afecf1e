"""What all stored records share."""

import math
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

SCHEMA_VERSION = 1
_OF_NO_EFFECT = ("n_jobs", "verbose")
_INNER = {"smoother": "LocalPolynomialRegressor", "chart": "CentileChart", "null": "NonlinearMixedModel"}


def json_number(value: float) -> float | str | None:
    """A number as strict JSON can hold it: NaN is null, and an infinity is the text "inf" or "-inf"."""
    if math.isnan(value):
        return None
    return float(value) if math.isfinite(value) else str(float(value))


def strict(row: Mapping[str, Any]) -> dict[str, Any]:
    """A row with all its numbers so."""
    return {key: json_number(value) if isinstance(value, float) else value for key, value in row.items()}


def deciding_parameters(estimator: Any) -> dict[str, Any]:
    """Those that bear on an estimator's answer. An inner one's are named as `set_params` names them."""
    try:
        params = estimator.get_params()
    except (AttributeError, RuntimeError):  # a user's constructor that does not keep its arguments as they came
        return {}
    return {
        key: value for key, value in params.items() if key not in _OF_NO_EFFECT and not hasattr(value, "get_params")
    }


def recorded_parameters(estimator: Any) -> dict[str, Any]:
    """The same as strict JSON data."""
    return _plain(deciding_parameters(estimator))


def _plain(value: Any) -> Any:
    """A function, or anything else that JSON lacks, is only named."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else json_number(float(value))
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(_plain, value))
    return f"<{getattr(value, '__name__', type(value).__name__)}>"


def as_call(name: str, *arguments: str, **keywords: Any) -> str:
    """In Python. Keywords such as `smoother__degree` make a call of the inner estimator."""
    given = [f"{key}={value!r}" for key, value in _plain(keywords).items() if "__" not in key]
    for key, kind in _INNER.items():
        if own := {each.partition("__")[2]: value for each, value in keywords.items() if each.startswith(f"{key}__")}:
            given.append(f"{key}={as_call(kind, **own)}")
    return f"mixedtests.{name}({', '.join([*arguments, *given])})"


def apart(factor: str, taken: Collection[str]) -> str:
    """The name of a factor's column in a table whose own columns have `taken` some names."""
    while factor in taken:
        factor = f"level of {factor}"
    return factor
