"""Any table for a paper."""

from typing import Any

from mixedtests.report import markup
from mixedtests.report.grids import Grid
from mixedtests.report.models import grids, tables_record


def to_latex(table: Any, caption: str = "", *, notes: bool = True) -> str:
    """A table as LaTeX, which needs the packages booktabs and graphicx.

    Parameters
    ----------
    table : DataFrame or Series
        Any that a model or a test gives, with the columns and the names that you want.
    caption : str, default=""
    notes : bool, default=True
        Put what the table says of its scale and its tests below it, and its notes.

    Returns
    -------
    text : str
        Numbers are rounded to three digits of the smallest standard error, and labels stay text.
    """
    return markup.latex(_grid(table, caption, notes))


def to_markdown(table: Any, caption: str = "", *, notes: bool = True) -> str:
    """A table as Markdown, from which Pandoc makes one for Word.

    Parameters
    ----------
    table, caption, notes
        As in `to_latex`.

    Returns
    -------
    text : str

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"estimate": [2.5, -10.25], "se": [0.5, 1.25]}, pd.Index(["a", "b"], name="arm"))
    >>> print(to_markdown(table))
    | arm | estimate |    se |
    | :-- | -------: | ----: |
    | a   |    2.500 | 0.500 |
    | b   |  -10.250 | 1.250 |
    <BLANKLINE>
    """
    return markup.markdown(_grid(table, caption, notes))


def _grid(table: Any, caption: str, notes: bool) -> Grid:
    if not hasattr(table, "attrs") or not len(table):
        raise ValueError(f"table must be a pandas frame or series with some rows; got {type(table).__name__}.")
    (grid,) = grids(tables_record({"table": table})).values()
    return Grid(caption, grid.cells, grid.are_numbers, *((grid.caption, grid.notes) if notes else ()))
