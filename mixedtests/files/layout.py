"""Where the table lies among the rows of a text file or a worksheet: titles, header, units, data and footnotes."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from mixedtests.files import dates, numbers
from mixedtests.files.sheet import MISSING, Sheet, fold, name_the_unnamed, row_list, tidy

Row = tuple[int, Sequence[Any]]  # with its number in the file

SAMPLE_ROWS = 60
_FOOTNOTE = re.compile(r"[*†‡§]+ ?\w|# |(foot)?notes?\b|sources?\b|abbreviations?\b|legend\b", re.IGNORECASE)
_IN_BRACKETS = re.compile(r"\(.+\)|\[.+\]")


def from_rows(rows: Sequence[Row], wanted: Sequence[str], skip_rows: int | None, notes: list[str]) -> Sheet:
    """The table in `rows`. Empty rows are passed over, and anything else that is skipped is noted."""
    rows = [row for row in rows if row[0] > (skip_rows or 0) and filled(row[1])]
    notes = list(notes)
    at, n_found = find_header(rows, wanted) if rows and skip_rows is None else (0, 0)
    if len(rows) < at + 2:
        raise ValueError("The file has no rows of data under a header. Check that it is the right file.")
    if at:
        notes.append(f"Skipped {at} title row(s) above the header in row {rows[at][0]}; skip_rows= overrides.")
    header, body = rows[at], rows[at + 1 :]
    if skip_rows is None and not n_found and _is_data(header[1], body[:SAMPLE_ROWS]):
        raise ValueError(
            f"Row {header[0]} looks like data, so the table seems to have no header. Add a row that names the "
            f"columns, or give skip_rows={header[0] - 1} if that row is the header."
        )
    if n_footnotes := _count_footnotes(body):
        notes.append(f"Skipped the text under the table, in {row_list([row[0] for row in body[-n_footnotes:]])}.")
        del body[-n_footnotes:]
    if _is_second_header(body[0][1], body[1:SAMPLE_ROWS]):
        number, cells = body.pop(0)
        shown = ", ".join(filter(None, map(tidy, cells)))
        notes.append(f"Skipped row {number}, which describes the columns: {shown[:80]}.")
    return _as_sheet(_names(header[1], body), body, notes)


def filled(cells: Sequence[Any]) -> int:
    """The number of cells up to the last that holds something."""
    width = len(cells)
    while width and (cells[width - 1] is None or not str(cells[width - 1]).strip()):
        width -= 1
    return width


def find_header(rows: Sequence[Row], wanted: Sequence[str]) -> tuple[int, int]:
    """The position of the header among the first rows, and how many `wanted` names it has.

    It is the first row with most of those names, or else the first about as full as the rows usually are.
    """
    sample = [cells for _, cells in rows[:SAMPLE_ROWS]]
    names = set(map(fold, wanted))
    sizes = [sum(bool(str(cell).strip()) for cell in cells) for cells in sample]
    usual = Counter(sizes[len(sizes) // 2 :]).most_common(1)[0][0]
    full = [size >= max(usual - 1, min(usual, 2)) for size in sizes]
    found = [len(names & {fold(cell) for cell in cells}) * is_full for cells, is_full in zip(sample, full, strict=True)]
    best = max(range(len(sample)), key=lambda at: (found[at], full[at], -at))
    return best, found[best]


def _is_data(header: Sequence[Any], below: Sequence[Row]) -> bool:
    """Whether a supposed header is one more row: it has the labels of its columns, or numbers like theirs."""
    texts = [tidy(cell) for cell in header[:200]]
    values = np.array([_value(text) for text in texts])
    if np.isnan(values).all():
        return False
    words = {at: text for at, text in enumerate(texts) if np.isnan(values[at]) and text not in MISSING}
    if any(text in _column(below, at) for at, text in words.items()):
        return True
    if any(not re.search(r"\d", text) for text in words.values()):
        return False
    places = np.flatnonzero(~np.isnan(values)).tolist()
    data = np.array([_value(text) for at in places for text in _column(below, at)])
    own, data = values[places], data[~np.isnan(data)]
    if not len(data) or (own < data.min() - np.ptp(data)).any() or (own > data.max() + np.ptp(data)).any():
        return False
    steps = np.diff(own)
    is_schedule = own[0] == 0 or np.allclose(steps, steps[:1]) or ((own % 1 == 0).all() and (data % 1).any())
    return not ((steps > 0).all() and is_schedule)


def _count_footnotes(body: Sequence[Row]) -> int:
    """The last rows, from the first of them that starts with a footnote's mark or with prose."""
    if len(body) < 4:
        return 0
    tail = body[max(len(body) - SAMPLE_ROWS, len(body) // 2) :]
    above = [tidy(cells[0]) for _, cells in body[: len(body) // 2][:SAMPLE_ROWS]]
    most_words = max(len(text.split()) for text in above)
    are_marked = any(map(_FOOTNOTE.match, above))
    count = 0
    for distance, (_, cells) in enumerate(reversed(tail), 1):
        texts = [text for cell in cells if (text := tidy(cell))] or [""]
        is_marked = bool(_FOOTNOTE.match(texts[0])) and not are_marked and not _ends_as_data(texts)
        if is_marked or (len(texts[0].split()) > most_words + 2 and not _ends_as_data(texts)):
            count = distance
        elif any(map(_is_quantity, texts)):
            break
    return count


def _ends_as_data(texts: Sequence[str]) -> bool:
    """Whether a row has a number in its last cell, and no prose after its first."""
    return len(texts) > 1 and _is_quantity(texts[-1]) and all(len(text.split()) < 3 for text in texts[1:])


def _is_second_header(cells: Sequence[Any], below: Sequence[Row]) -> bool:
    """Whether the first row under the header gives units or descriptions above columns of numbers."""
    texts = [tidy(cell) for cell in cells[:200]]
    if len(below) < 2 or any(map(_is_quantity, texts)):
        return False
    if not "".join(texts).strip("-–—"):  # no column has a unit
        return True
    if any(text not in MISSING and text in _column(below, at) for at, text in enumerate(texts)):
        return False
    over_numbers = [text for at, text in enumerate(texts) if _all_numbers(_column(below, at))]
    words = [text for text in over_numbers if text not in MISSING]
    has_units = any(_IN_BRACKETS.fullmatch(text) or numbers.is_unit(text) for text in words)
    return has_units or len(over_numbers) == len(set(words)) > 1


def _names(header: Sequence[Any], body: Sequence[Row]) -> list[str]:
    """R's write.table gives its row names no header."""
    names = list(map(tidy, header))
    one_more = all(len(cells) == len(names) + 1 for _, cells in body)
    if one_more and any(filled(cells) > len(names) for _, cells in body) and len({c[0] for _, c in body}) == len(body):
        return ["", *names]
    return names


def _as_sheet(names: list[str], body: Sequence[Row], notes: list[str]) -> Sheet:
    width = len(names)
    rows = [cells for _, cells in body]
    n_short = 0
    for position in [position for position, cells in enumerate(rows) if len(cells) != width]:
        number, cells = body[position]
        if filled(cells) > width:
            raise ValueError(
                f"Row {number} has {filled(cells)} cells, but the header has {width}. Quote cells that contain "
                "the separator, or give sep= or skip_rows=."
            )
        n_short += len(cells) < filled(names)
        rows[position] = [*cells, *[""] * (width - len(cells))][:width]
    if n_short:
        notes.append(f"{n_short:,} row(s) end early; their last cells count as missing.")
    names, unnamed = name_the_unnamed(names)
    return Sheet(names, list(np.array(rows, dtype=object).T), np.array([number for number, _ in body]), notes, unnamed)


def _column(rows: Sequence[Row], at: int) -> list[str]:
    return [tidy(cells[at]) for _, cells in rows if at < len(cells)]


def _value(text: str) -> float:
    return next((numbers.parse(text, mark) for mark in numbers.readings(text)), np.nan)


def _is_quantity(text: str) -> bool:
    return bool(numbers.readings(text)) or dates.looks_like_time(text)


def _all_numbers(texts: Sequence[str]) -> bool:
    present = [text for text in texts if text not in MISSING]
    return bool(present) and all(map(_is_quantity, present))
