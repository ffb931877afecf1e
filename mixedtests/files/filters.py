"""The rows that `where=` keeps."""

import operator
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mixedtests.arrays import Bools
from mixedtests.data.table import check_columns
from mixedtests.files import dates
from mixedtests.files.cells import BadCell, Cells
from mixedtests.files.conditions import Condition
from mixedtests.files.guesses import is_number, is_time, mostly
from mixedtests.files.options import ReadOptions
from mixedtests.files.sheet import Sheet, tidy
from mixedtests.files.values import Values, alike, listed

COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class _Verdict:
    """For each row that is still there, whether a condition holds and whether its column has a gap."""

    holds: Bools
    gaps: Bools
    notes: list[str]


def kept_rows(
    sheet: Sheet, conditions: Sequence[Condition], options: ReadOptions, subject: Collection[str], unit: str = "rows"
) -> Sheet:
    """The rows for which all the conditions hold, with a note for each that counts the others, as `unit`."""
    if not conditions:
        return sheet
    check_columns([each.column for each in conditions], sheet.names, "where=")
    kept = np.ones(len(sheet.rows), dtype=bool)
    pending, put_off, notes = list(conditions), [], []
    while pending:
        condition = pending.pop(0)
        is_subject = condition.column in subject
        try:
            judge = _compared if condition.sign in COMPARISONS else _matched
            verdict = judge(sheet, kept, condition, options, is_subject)
        except BadCell:  # another condition may yet leave that row out
            if condition in put_off:
                raise
            put_off.append(condition)
            pending.append(condition)
            continue
        if not verdict.holds.any():
            values = Values.of(
                Cells(sheet.take(kept), options, [condition.column], sheet), condition.column, is_subject
            )
            raise _nothing_left(condition, values, unit, is_first=bool(kept.all()))
        gaps = f", {verdict.gaps.sum():,} of them for a gap in that column" if verdict.gaps.any() else ""
        notes += [*verdict.notes, f"Left out {(~verdict.holds).sum():,} of {kept.sum():,} {unit} by {condition}{gaps}."]
        kept[kept] = verdict.holds
    return replace(sheet.take(kept), notes=list(dict.fromkeys([*sheet.notes, *notes])))


def _matched(sheet: Sheet, kept: Bools, condition: Condition, options: ReadOptions, is_subject: bool) -> _Verdict:
    """A value is looked for in the whole file, so that the order of the conditions does not matter."""
    cells = Cells(sheet, options, [condition.column])
    values = Values.of(cells, condition.column, is_subject)
    places: set[int] = set()
    for word in values.words(condition):
        if not (found := values.find(word)):
            raise values.absent(word, condition)
        places |= found
    codes = values.codes[kept]
    is_listed = np.isin(codes, list(places))
    return _Verdict(is_listed if condition.sign == "=" else ~is_listed & (codes >= 0), codes < 0, list(cells.notes))


def _compared(sheet: Sheet, kept: Bools, condition: Condition, options: ReadOptions, is_subject: bool) -> _Verdict:
    name, word = condition.column, tidy(",".join(condition.values)).strip("\"'")
    cells = Cells(sheet.take(kept), options, [name], sheet)
    first = Values.of(Cells(cells.sheet.take(np.arange(min(kept.sum(), 2000))), options, [name]), name, is_subject)
    are_times = mostly(list(map(is_time, first.labels))) or first.amounts.dtype.kind in "Mm"
    try:
        amounts = pd.Index(cells.times(name) if are_times or _are_months(first.labels) else cells.numbers(name))
    except BadCell:
        if are_times or any(map(is_number, first.labels)):
            raise
        amounts = pd.Index(first.labels)
    if amounts.dtype.kind not in "fMm":
        raise ValueError(
            f"{condition} compares numbers or dates, but column {name!r} has the labels {listed(first.labels)}. "
            "List those to keep after an = sign, with commas between."
        )
    amounts, bound = alike(amounts, word, name, options)
    if pd.isna(bound):
        wanted = {"f": "number, such as 2.5", "M": "date, such as 2020-12-31", "m": "time, such as 1:30"}
        raise ValueError(
            f"{condition} needs one {wanted[amounts.dtype.kind]}, as column {name!r} has {listed(first.labels[:3])}; "
            f"got {word!r}. Write it so, with a filter for each bound."
        )
    notes = [f"{condition} compares the codes of the column, not its value labels."] if first.coded else []
    return _Verdict(np.asarray(COMPARISONS[condition.sign](amounts, bound)), pd.isna(amounts), [*cells.notes, *notes])


def _are_months(labels: list[str]) -> bool:
    return mostly(list(map(dates.looks_like_month, labels)))


def _nothing_left(condition: Condition, values: Values, unit: str, is_first: bool) -> ValueError:
    is_range = len(values.labels) > 2 and condition.sign in COMPARISONS and values.amounts.is_monotonic_increasing
    has = f"{values.labels[0]} to {values.labels[-1]}" if is_range else listed(values.labels)
    among = "" if is_first else " that the other filters keep"
    return ValueError(
        f"{condition} matches none of the {unit}{among}, in which column {values.name!r} has {has}. "
        "Widen it, or leave it out."
    )
