"""The left-hand side of a whole formula."""

from typing import Any

import numpy as np

from mixedtests.data.table import Table


def left_side_columns(text: str, table: Table) -> tuple[str, ...]:
    """The columns that the response reads."""
    names = (text.strip("`"),) if _is_column(text, table) else _expression(text, table).variables
    return tuple(table.name(name, "The formula") for name in names)


def read_left_side(text: str, table: Table) -> tuple[Any, str]:
    """The values and the name of the response, which is a column or an expression such as log(y)."""
    names = left_side_columns(text, table)
    if _is_column(text, table):
        return table.columns[names[0]], names[0]
    expression = _expression(text, table)
    used = table.clean(names)
    rows = np.flatnonzero(~used.missing())
    complete = used.take(rows).in_days()
    found = expression.learn(complete).evaluate(complete)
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


def _is_column(text: str, table: Table) -> bool:
    return text.strip("`") in table.names or text.isidentifier()


def _expression(text: str, table: Table) -> Any:
    from mixedtests.data.formulas.expressions import Expression

    try:
        return Expression.of_code(text, table.names)
    except SyntaxError:
        raise ValueError(f"Cannot read the response {text!r}. A name with spaces or signs needs `backticks`.") from None
