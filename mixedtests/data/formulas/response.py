"""The left-hand side of a whole formula."""

from typing import Any

import numpy as np

from mixedtests.data.table import Table


def read_left_side(text: str, table: Table) -> tuple[Any, tuple[str, ...]]:
    """The response, a column or an expression such as log(y), and the columns that it reads."""
    if (name := text.strip("`")) in table.names or text.isidentifier():
        return table.columns[table.name(name, "The formula")], (name,)
    from mixedtests.data.formulas.expressions import Expression

    try:
        expression = Expression.of_code(text, table.names)
    except SyntaxError:
        raise ValueError(f"Cannot read the response {text!r}. A name with spaces or signs needs `backticks`.") from None
    used = table.clean(table.name(name, "The formula") for name in expression.variables)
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
    return values, expression.variables
