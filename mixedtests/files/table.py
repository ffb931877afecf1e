"""From a path to a frame, step by step."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mixedtests.data.parameters import check_choice
from mixedtests.data.table import check_columns
from mixedtests.files.cells import Cells
from mixedtests.files.conditions import ByColumn, Condition, read_conditions
from mixedtests.files.filters import kept_rows
from mixedtests.files.levels import check_orders, in_order
from mixedtests.files.options import ReadOptions, as_list, split_at_commas
from mixedtests.files.repairs import filled_down, without_summary_rows
from mixedtests.files.repeats import pooled_rows
from mixedtests.files.sheet import Header, Sheet
from mixedtests.files.sources import read_sheet
from mixedtests.files.wide import ROW, Visits, Wide, could_be_a_visit, refuse_repeats

Chosen: TypeAlias = Sequence[str] | Mapping[str, str]

KINDS: dict[str, Callable[[Cells, str], Any]] = {
    "auto": Cells.auto,
    "covariate": Cells.covariate,
    "number": Cells.numbers,
    "outcome": Cells.numbers,
    "time": Cells.times,
    "label": Cells.levels,
    "category": Cells.category,
    "stratum": lambda cells, name: cells.labels(name, by_code=True),
}


def read_table(
    path: str | os.PathLike[str],
    *,
    groups: str | Sequence[str] | None = None,
    columns: Chosen | Callable[[Header], Chosen] | None = None,
    expected: Sequence[str] = (),
    wide: bool = False,
    y: Visits | Callable[[Header], Visits] = None,
    time: str = "time",
    sheet: str | int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    skip_rows: int | None = None,
    na: Any = None,
    exact_labels: bool = False,
    where: ByColumn = None,
    levels: ByColumn = None,
) -> pd.DataFrame:
    """Read a file as people save it, with the reader that the command uses.

    Parameters
    ----------
    path : str or path
        Text, a workbook, Parquet, Feather, or a file of R, SAS, SPSS or Stata, packed or not; "-" is standard input.
        All but text and workbooks declare their types, which are kept: text stays text, even "01" and "NA", and value
        labels become a categorical in the order of their codes.
    groups : str or list of str, default=None
        The column or columns that name the subject. They are read as text, and show which rows are summaries.
    columns : list, dict or callable, default=None
        The columns to read besides `groups`; by default all. A dict gives each one's kind: `"auto"`, `"number"`,
        `"time"`, `"label"`, `"category"` (labels, or numbers if they all are), `"covariate"` (as auto, but a stray
        word is an error), `"stratum"` (labels that no measured row may lack) or `"outcome"` (numbers; the reason why
        one cannot be read goes to `attrs["unreadable"]`). A callable gets the file's `Header` and returns either.
    expected : list of str, default=()
        Further names that the header may have. They help to find it, and are never taken for visits.
    wide : bool, default=False
        The file has one row per subject, and the times are in its headers. The frame has one row per measurement.
    y : str, list of str, dict or callable, default=None
        With `wide`, the columns of the visits, by name or pattern, or the measure that starts their headers. A dict
        gives each measure a name, with its patterns or `None` to find it by that name; such a measure may be words.
        A callable gets the wide file's `Header` and returns any of these.
    time : str, default="time"
        With `wide`, what to call the times.
    sheet : str or int, default=None
        The sheet of a workbook, the table of an .RData or transport file, or the file in a zip, by name or from 1.
    sep : str, default=None
        The separator of a text file: one character, `"tab"` or `"space"`. By default it is found from the file, as
        the next four are.
    decimal : {".", ","}, default=None
        The decimal mark.
    date_order : {"dmy", "mdy", "ymd"}, default=None
        The order of day, month and year.
    encoding : str, default=None
        That of the file's text, such as `"cp1252"`.
    skip_rows : int, default=None
        The number of rows above the header.
    na : str, number or list of them, default=None
        Further spellings of missing.
    exact_labels : bool, default=False
        Take labels as written: join no spellings, drop no Total, fill down nothing, and keep "NA" as a label.
    where : str, list of str or dict, default=None
        Keep the rows for which all of these hold: `"sex=F"`, `"arm=A,B"`, `"site!=3"`, or for numbers and dates
        `"age>=18"` and the like. A dict gives a column's value or values. A row with a gap in the column is left out.
        The column need not be among `columns`. With `wide`, it may also be the times or a measure.
    levels : str, list of str or dict, default=None
        Make a column a categorical of text, with all its levels in this order: `"arm=Placebo,Low,High"` or
        `{"arm": ["Placebo", "Low", "High"]}`. It is ordered, unless its labels are times in their own order, which
        then keep their spacing.

    Returns
    -------
    frame : DataFrame
        The chosen columns and those of `groups`. `attrs["notes"]` lists all that was assumed, repaired or left out,
        and is empty for a clean file. `attrs["groups"]` names the columns of the subject, and `attrs["unreadable"]`
        gives the reason for each outcome that could not be read. `attrs["where"]` has any filters, which `fit_formula`
        puts in its methods.

    Examples
    --------
    >>> from importlib.resources import files
    >>> df = read_table(files("mixedtests.datasets") / "sleepstudy.csv", groups="Subject")
    >>> df.shape, df.attrs["notes"]
    ((180, 3), [])
    """
    options = ReadOptions(sheet, sep, decimal, date_order, encoding, skip_rows, na, exact_labels)
    subject, patterns = as_list(groups), [] if callable(y) else _patterns(y)
    if (patterns or callable(y)) and not wide:
        raise ValueError("y= picks the visits of a wide file. Give wide=True, or leave it out.")
    named = [*subject, *expected, *([] if callable(columns) else as_list(columns))]
    picked = [each.column for each in (*read_conditions("where", where), *read_conditions("levels", levels))]
    table = read_sheet(os.fspath(path), options, [*patterns, *named, *picked]).spelt_as([*patterns, *named])
    subject = list(dict.fromkeys(split_at_commas(subject, table.names)))
    check_columns(subject, table.names, "groups=")
    is_repaired = not exact_labels and (bool(subject) or not table.is_typed)
    if is_repaired:
        table = without_summary_rows(table, subject)
    if wide:
        others = [*named, *subject, *_no_visits(table.names, where, levels)]
        layout = Wide.find(table, options, y(table.header) if callable(y) else y, time, others)
        unfiltered = [table, layout.times]
        table = _long(layout, where, subject)
        subject = subject or [ROW]
    kinds = _kinds(columns(table.header) if callable(columns) else columns, table, subject)
    outcomes = [name for name, kind in kinds.items() if kind == "outcome"]
    if not wide:
        unfiltered = [filled_down(table, subject, set(outcomes)) if is_repaired else table]
        table = kept_rows(unfiltered[0], read_conditions("where", where, table.names), options, subject)
    orders = read_conditions("levels", levels, table.names)
    check_orders(orders, table.names, kinds)
    cells = Cells(table, options, kinds, unfiltered[0] if where else None)
    ordered = _ordered(cells, orders, subject, unfiltered if where else [])
    frame = _convert(cells, kinds, subject, ordered)
    if where:
        _drop_empty_levels(frame, kinds)
        frame.attrs["where"] = " and ".join(each.text for each in read_conditions("where", where, table.names))
    labelling = [*subject, *(name for name, kind in kinds.items() if kind == "stratum")]
    if wide:
        refuse_repeats(frame[labelling], table.rows)
    if subject and outcomes:
        _refuse_unlabelled(table, frame, labelling, outcomes)
        frame.attrs["notes"] += pooled_rows(table, frame, subject, outcomes)
    return frame


def _patterns(y: Visits) -> list[str]:
    if isinstance(y, Mapping):
        return [pattern for name, patterns in y.items() for pattern in as_list(patterns) or [name]]
    return as_list(y)


def _no_visits(names: list[str], where: ByColumn, levels: ByColumn) -> list[str]:
    """The columns that those name in a wide file. A baseline that picks the subjects is still a visit."""
    filtered = [each.column for each in read_conditions("where", where, names) if not could_be_a_visit(each.column)]
    return [*filtered, *(each.column for each in read_conditions("levels", levels, names))]


def _long(wide: Wide, where: ByColumn, subject: list[str]) -> Sheet:
    """Rows and times are left out before the measures are read, so that their cells do not matter."""
    names = [wide.time, *wide.measures, *wide.sheet.names]
    conditions = read_conditions("where", where, names)
    check_columns([each.column for each in conditions], names, "where=")
    of_times = [each for each in conditions if each.column == wide.time]
    of_measures = [each for each in conditions if each.column in wide.measures]
    of_rows = [each for each in conditions if each not in (*of_times, *of_measures)]
    rows = kept_rows(wide.sheet, of_rows, wide.options, subject)
    times = kept_rows(wide.times, of_times, wide.options, (), f"times of each of {len(rows.rows):,} rows")
    return kept_rows(wide.to_long(rows, times, subject), of_measures, wide.options, (), "measurements")


def _ordered(cells: Cells, orders: list[Condition], subject: list[str], unfiltered: list[Sheet]) -> dict[str, Any]:
    """The columns whose levels are given. Each is checked, even if it is not in use."""
    found = {}
    for order in orders:
        source = next((sheet for sheet in unfiltered if order.column in sheet.names), None)
        found[order.column] = in_order(cells, order, order.column in subject, source)
        if order.column not in cells.in_use:
            cells.note(f"Column {order.column!r} is not used, so levels= does nothing to it.")
    return found


def _drop_empty_levels(frame: pd.DataFrame, kinds: dict[str, str]) -> None:
    """Those of a time stay, as the places of the others are their times."""
    for name, kind in kinds.items():
        if kind not in ("time", "outcome") and isinstance(frame[name].dtype, pd.CategoricalDtype):
            frame[name] = frame[name].cat.remove_unused_categories()


def _kinds(chosen: Chosen | None, table: Sheet, subject: list[str]) -> dict[str, str]:
    """The kind of each column to read. A column with neither a header nor a value is none."""
    if chosen is None:
        chosen = [n for at, n in enumerate(table.names) if n not in table.unnamed or not table.blanks(at).all()]
    kinds = dict(chosen) if isinstance(chosen, Mapping) else dict.fromkeys(as_list(chosen), "auto")
    for kind in set(kinds.values()):
        check_choice("The kind of a column", kind, KINDS)
    return kinds | dict.fromkeys(subject, "label")


def _convert(cells: Cells, kinds: dict[str, str], subject: list[str], ordered: dict[str, Any]) -> pd.DataFrame:
    values, unreadable = {}, {}
    for name, kind in kinds.items():
        try:
            if name in ordered:
                values[name] = ordered[name]
            else:
                values[name] = cells.labels(name, is_subject=True) if name in subject else KINDS[kind](cells, name)
        except ValueError as error:
            if kind != "outcome":
                raise
            values[name], unreadable[name] = np.full(len(cells.sheet.rows), np.nan), str(error)
    frame = pd.DataFrame(values, pd.RangeIndex(len(cells.sheet.rows)), copy=False)
    notes = [*cells.sheet.notes, *(note for note in cells.notes if note not in cells.sheet.notes)]
    frame.attrs = {"notes": notes, "groups": subject, "unreadable": unreadable}
    return frame


def _refuse_unlabelled(table: Sheet, frame: pd.DataFrame, names: list[str], outcomes: list[str]) -> None:
    for name in names:
        if len(gaps := np.flatnonzero(frame[name].isna())):
            for row in gaps[frame.iloc[gaps][outcomes].notna().any(axis=1)][:1]:
                is_blank = table.blanks(table.position(name))[row]
                raise ValueError(
                    f"Row {table.rows[row]} has a measurement but nothing in column {name!r}. Fill it in, or delete "
                    f"the row.{'' if is_blank else ' If what stands there is a label, give exact_labels=True.'}"
                )
