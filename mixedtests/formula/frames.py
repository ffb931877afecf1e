"""From a formula, its keywords and a frame to X, y and an estimator."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixedtests.data import Table
from mixedtests.data.checks import missing_codes
from mixedtests.data.columns import as_values, split_columns
from mixedtests.data.formulas import possible_columns
from mixedtests.data.formulas.bars import split_sides
from mixedtests.data.formulas.response import left_side_columns, read_left_side
from mixedtests.data.intake import REMARKS
from mixedtests.data.table import check_columns
from mixedtests.models.curves.means import is_self_starting
from mixedtests.models.curves.terms import columns_named
from mixedtests.models.errors.terms import columns_of_variances
from mixedtests.models.families import PARTS, given_part


class Frame(NamedTuple):
    """The user's data, whose columns are taken out once."""

    table: Table
    rows: pd.Index

    def part(self, table: Table) -> pd.DataFrame:
        """Some of them as a frame again."""
        return pd.DataFrame(dict(table.columns), self.rows)


def is_curve(formula: str, params: Mapping[str, Any]) -> bool:
    """Whether a formula with these keywords is one for `fit_nonlinear`."""
    return is_self_starting(formula) or params.get("start") is not None or params.get("p0") is not None


def curve_sides(
    formula: str, frame: Frame, params: dict[str, Any], roles: list[Any]
) -> tuple[dict[str, Any], Table, Any]:
    """The parameters that say what the curve is, with X and y."""
    response, mean = split_sides(formula)
    if foreign := params.keys() & {"family", "link", "thresholds", "n_quadrature", *PARTS}:
        raise ValueError(f"A curve is for a normal response. Leave {min(foreign)} out, or transform the response.")
    if "start" in params and "p0" in params:
        raise ValueError("start and p0 are the same thing. Leave one out.")
    terms = {"mean": mean, "p0": params.get("start", params.get("p0")), "fixed": params.get("fixed")}
    terms["random"] = "0" if params.get("random") is None else params["random"]
    named = [f"`{name}`" for name in columns_named(mean, params)]
    return terms, *sides(frame, response, [*named, *other_terms(params)], roles)


def built(kind: Any, terms: dict[str, Any], params: dict[str, Any]) -> Any:
    """The estimator with the formula's `terms` and the other keywords."""
    if both := terms.keys() & params.keys():
        raise ValueError(f"The formula already gives {min(both)}. Leave that keyword out.")
    return kind(**terms).set_params(**params)


def other_terms(params: dict[str, Any]) -> list[str]:
    """Those of a family's parts, and the errors' columns, so that they stay in X even where they name the subjects too.

    A position has no meaning here.
    """
    keys = [prefix + key for prefix in ("", "null_") for key in ("time", "variance_by", "covariance_by")]
    for key in keys:
        if not isinstance(params.get(key), str | None):
            raise ValueError(f"With a formula, {key} must be a column's name; got {params[key]!r}.")
    of_parts = (given_part(params, prefix + key) for prefix in ("", "null_") for key in PARTS)
    named = [
        *(params[key] for key in keys if params.get(key)),
        *columns_of_variances(params),
        *column_names(params.get("weights")),
    ]
    return [*(f"`{name}`" for name in named), *filter(None, of_parts)]


def as_frame(data: Any) -> Frame:
    """From any library's, or from a dict."""
    if isinstance(data, dict):
        data = pd.DataFrame(data)
    elif not hasattr(data, "columns"):
        raise ValueError(f"data must be a frame or a dict of columns; got {type(data).__name__}. Try read_table.")
    elif not isinstance(data, pd.DataFrame):
        data = pd.DataFrame({name: as_values(column) for name, column in split_columns(data).items()})
    return Frame(Table.from_any(data), data.index)


def sides(frame: Frame, response: str, right: list[str], roles: list[Any]) -> tuple[Table, Any]:
    """X and y. A dot in the formula stands for the columns of X, so those with other `roles` are left out of it."""
    table = frame.table
    mentioned = {name for text in right for name in possible_columns(text)}
    values, name = read_left_side(response, table)
    if name in mentioned:
        raise ValueError(f"{name} is on both sides of the formula. Take it out of the terms.")
    sources = left_side_columns(response, table)
    taken = {*sources, *(each for role in roles for each in column_names(role))} - mentioned
    X = table.only([each for each in table.names if each not in taken])
    if np.ndim(values) == 2:
        y = pd.DataFrame(values, frame.rows, [name, f"not {name}"])
    else:
        y = pd.Series(getattr(values, "array", values), frame.rows, name=name, copy=False)
    # A code such as 999 does not show in its logarithm.
    numeric = [each for each in sources if each != name and pd.api.types.is_numeric_dtype(table.columns[each])]
    known = {each: table.columns[each].dropna().to_numpy(float) for each in numeric}
    y.attrs[REMARKS] = [note for each, raw in known.items() if len(raw) for note in missing_codes(raw, each)]
    return X, y


def column_names(given: Any) -> list[str]:
    """The names of columns that `groups` or `weights` are given by, if they are not given as values."""
    if isinstance(given, str):
        return [given]
    is_names = isinstance(given, list | tuple) and 0 < len(given) <= 4 and all(isinstance(name, str) for name in given)
    return list(given) if is_names else []


def column_of(frame: Frame, given: Any, parameter: str) -> Any:
    """The values of `groups` or `weights`, which may be `given` by name."""
    check_columns(names := column_names(given), frame.table.names, parameter)
    if isinstance(given, str):
        return frame.table.columns[given]
    return pd.DataFrame({name: frame.table.columns[name] for name in names}) if names else given
