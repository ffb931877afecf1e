"""Habits of tables that were made to be looked at: rows of totals, and labels written once for many rows."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mixedtests.arrays import Bools, Ints
from mixedtests.files.sheet import Sheet, row_list, tidy

_SUMMARY = (
    r"(grand |sub-?|overall )?(totals?|means?|averages?)|sum|avg\.?|median|overall"
    r"|st(an)?d(ard)?\.? ?(dev(iation)?|err(or)?)\.?|gesamt|summe|mittelwert|moyenne|promedio|合計|合计|平均"
)
_SURELY = re.compile(rf"({_SUMMARY})\W*( .*)?|.+ (total|mean|average)", re.IGNORECASE)
_PERHAPS = re.compile(r"(s\.?d|s\.?e\.?m?|n|min(imum)?|max(imum)?|count|cv|%cv|var(iance)?|all)\W*", re.IGNORECASE)


def without_summary_rows(sheet: Sheet, groups: Sequence[str]) -> Sheet:
    """Drop rows such as Total, Mean and SD. They are known by their subject, or else by their first cell."""
    subject = sheet.position(groups[-1]) if groups else _first_named(sheet)[0]
    summaries, labels = _summaries(sheet, subject)
    if groups and (blanks := sheet.blanks(subject)).any():
        for position in set(_first_named(sheet)) - {subject}:
            more, words = _summaries(sheet, position)
            if (more & blanks).any():
                summaries, labels = summaries | (more & blanks), labels + words
    # Without a known subject, many such rows are sooner a level, such as a total score among its subscales.
    if not summaries.any() or summaries.mean() > (0.5 if groups else 0.3) or not (groups or _end_it(summaries)):
        return sheet
    return sheet.take(~summaries).noting(
        f"Left out {row_list(sheet.rows[summaries])} as summaries: {', '.join(labels[:5])}. "
        "exact_labels=True keeps them."
    )


def filled_down(sheet: Sheet, groups: Sequence[str], outcomes: Collection[str]) -> Sheet:
    """Where each subject is named on its first row only, repeat what else stands on first rows only."""
    found = _subjects_first_rows(sheet, groups)
    if found is None:
        return sheet
    subject, starts = found
    columns, names = list(sheet.columns), []
    for position, name in enumerate(sheet.names):
        if name in outcomes or name in sheet.unnamed:
            continue
        present = ~sheet.blanks(position)
        if present.any() and not (present & ~starts).any():
            # An arm that heads several subjects stands before them or next to them.
            heads_many = position <= subject + 1 and _is_text(sheet, position) and _each_once(sheet, position)
            columns[position] = columns[position][_last_before(present if heads_many else starts)]
            names.append(name)
    return replace(sheet, columns=columns).noting(
        f"Filled down {', '.join(names)}, written once for each subject's rows. exact_labels=True leaves the gaps."
    )


def _subjects_first_rows(sheet: Sheet, groups: Sequence[str]) -> tuple[int, Bools] | None:
    """The subjects' column, if it names each once, and the rows that it fills.

    Unless it is known, it must lead the table or follow a column written likewise: other gaps are missing values.
    """
    candidates = [sheet.position(groups[-1])] if groups else _first_named(sheet)
    if not groups and sheet.blanks(candidates[0]).mean() < 0.5:
        return None
    found = [(at, starts) for at in candidates if (starts := _written_once(sheet, at)) is not None]
    return max(found, key=lambda each: each[1].sum(), default=None)


def _summaries(sheet: Sheet, position: int) -> tuple[Bools, list[str]]:
    """A short word such as SD could be someone's initials, so it counts only among numbered subjects or beside Mean."""
    if sheet.columns[position].dtype.kind != "O" or sheet.numbers(position) is not None:
        return np.zeros(len(sheet.rows), dtype=bool), []
    codes, cells = sheet.distinct(position)
    words = {at: cell for at, cell in enumerate(cells) if isinstance(cell, str) and cell and not cell[-1].isdigit()}
    surely, perhaps = ([at for at, word in words.items() if each.fullmatch(word)] for each in (_SURELY, _PERHAPS))
    if not surely and not perhaps:
        return np.zeros(len(sheet.rows), dtype=bool), []
    rows, doubtful = np.isin(codes, surely), np.isin(codes, perhaps)
    if len(words) == len(surely) + len(perhaps) < len(cells) / 2:
        rows |= doubtful
    for _ in range(len(perhaps)):
        rows[1:] |= doubtful[1:] & rows[:-1]
    return rows, [cells[at] for at in np.unique(codes[rows])]


def _end_it(rows: Bools) -> bool:
    """Whether the rows end the table, and do not recur all through it."""
    return bool(rows[-1] and np.count_nonzero(np.diff(rows)) <= 7)


def _written_once(sheet: Sheet, position: int) -> Bools | None:
    """The rows that have a label, if the first has one, many have none, and no label is on two rows running."""
    if (present := ~sheet.blanks(position))[:2000].all():
        return None
    codes, cells = sheet.distinct(position)
    if not (present[0] and 1 < present.sum() <= 0.7 * len(present)) or any(map(_has_decimals, cells)):
        return None
    recur_rarely = np.bincount(codes[present]).max() <= 4  # labels may start again in each of a few arms
    return present if recur_rarely and np.diff(codes[present]).all() else None


def _has_decimals(cell: Any) -> bool:
    return bool((isinstance(cell, float) and cell % 1) or re.fullmatch(r"\d*[.,]\d+", tidy(cell)))


def _each_once(sheet: Sheet, position: int) -> bool:
    present = ~sheet.blanks(position)
    return bool(present[0]) and len(np.unique(sheet.distinct(position)[0][present])) == present.sum()


def _is_text(sheet: Sheet, position: int) -> bool:
    cells = sheet.distinct(position)[1]
    return all(isinstance(cell, str) and not cell[:1].isdigit() for cell in cells)


def _first_named(sheet: Sheet) -> list[int]:
    return [position for position, name in enumerate(sheet.names[:3]) if name not in sheet.unnamed][:2] or [0]


def _last_before(marked: Bools) -> Ints:
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))
