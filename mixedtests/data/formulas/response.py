"""The left-hand side of a whole formula."""

import re
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.data.columns import as_numbers, as_values
from mixedtests.data.formulas.lexemes import split_outermost
from mixedtests.data.table import Table


def left_side_columns(text: str, table: Table) -> tuple[str, ...]:
    """The columns that the response reads."""
    if pair := _pair(text):
        return tuple(dict.fromkeys(name for part in pair for name in left_side_columns(part, table)))
    names = (text.strip("`"),) if _is_column(text, table) else _expression(text, table).variables
    return tuple(table.name(name, "The formula") for name in names)


def read_left_side(text: str, table: Table) -> tuple[Any, str]:
    """The values and the name of the response: a column, an expression such as log(y), or a cbind of two."""
    if pair := _pair(text):
        return np.column_stack([as_numbers(as_values(read_left_side(part, table)[0]), part) for part in pair]), pair[0]
    names = left_side_columns(text, table)
    if _is_column(text, table):
        return table.columns[names[0]], names[0]
    expression = _expression(text, table)
    used = table.clean(names)
    rows = np.flatnonzero(~used.missing())
    complete = used.take(rows).in_days()
    found = expression.learn(complete).evaluate(complete)
    if hasattr(found, "levels"):  # factor(y), as R's users write a binary response
        codes = np.full(table.n_rows, -1)
        codes[rows] = found.codes
        return pd.Categorical.from_codes(codes, found.levels), text
    if np.shape(found) not in ((len(rows),), (len(rows), 1)) or not expression.variables:
        raise ValueError(f"The response {text} must give one number for each row. Compute it as a column.")
    values = np.full(table.n_rows, np.nan)
    values[rows] = np.ravel(found)
    if len(undefined := rows[~np.isfinite(values[rows])]):
        raise ValueError(
            f"The response {text} is infinite or undefined in {len(undefined):,} row(s), first at row {undefined[0]} "
            "(counting from 0). Change it, or drop those rows."
        )
    return values, text


def trials_of(text: str) -> str | None:
    """An expression for the trials of a cbind. That of `cbind(k, n - k)` needs no k, which new rows may lack."""
    if not (pair := _pair(text)):
        return None
    total = re.fullmatch(rf"(\w+|`[^`]+`)\s*-\s*{re.escape(pair[0])}", pair[1])
    return total[1] if total else f"({pair[0]}) + ({pair[1]})"


def _pair(text: str) -> list[str]:
    """The arguments of cbind."""
    if not (found := re.fullmatch(r"cbind\s*\((.*)\)", text.strip(), re.DOTALL)):
        return []
    if len(arguments := split_outermost(found[1], ",")) != 2:
        raise ValueError(f"{text} must have two arguments, as cbind(successes, failures) does.")
    return arguments


def _is_column(text: str, table: Table) -> bool:
    return text.strip("`") in table.names or text.isidentifier()


def _expression(text: str, table: Table) -> Any:
    from mixedtests.data.formulas.expressions import Expression

    try:
        return Expression.of_code(text, table.names)
    except (SyntaxError, RecursionError):
        raise ValueError(f"Cannot read the response {text!r}. A name with spaces or signs needs `backticks`.") from None
