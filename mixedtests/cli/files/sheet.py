"""A file's cells under their headers, and how the header is found among title rows."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mixedtests.arrays import Ints
from mixedtests.data.subjects import label_text

Rows = Sequence[tuple[int, Sequence[Any]]]  # each with its number in the file

SAMPLE_ROWS = 60


def tidy(cell: Any) -> str:
    """A cell as text, without stray spaces."""
    return " ".join(unicodedata.normalize("NFC", label_text(cell)).replace("\ufeff", "").split())


def fold(name: str) -> str:
    """A header, whatever its letter case and spacing."""
    return tidy(name).casefold()


@dataclass(frozen=True, eq=False)
class Sheet:
    """Columns of raw cells. `rows` numbers them as the file does, and `codebooks` hold value labels by position."""

    names: list[str]
    columns: list[Any]
    rows: Ints
    notes: list[str] = field(default_factory=list)
    unnamed: frozenset[str] = frozenset()
    codebooks: Mapping[int, Mapping[Any, str]] = field(default_factory=dict)

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions = defaultdict(list)
        for position, name in enumerate(self.names):
            positions[name].append(position)
        return positions

    def position(self, name: str) -> int:
        """Where the one column of this name is."""
        first, *others = self._positions[name]
        if others:
            raise ValueError(f"Columns {first + 1} and {others[0] + 1} are both called {name!r}. Rename one.")
        return first

    def spelt_as(self, words: Sequence[str]) -> "Sheet":
        """With each header that differs from one of `words` in case or spacing alone renamed to it."""
        spellings = {fold(word): word for word in words if word not in self._positions}
        return replace(self, names=[n if n in words else spellings.get(fold(n), n) for n in self.names])


def filled(cells: Sequence[Any]) -> int:
    """The number of cells up to the last that holds something."""
    width = len(cells)
    while width and (cells[width - 1] is None or not str(cells[width - 1]).strip()):
        width -= 1
    return width


def find_header(rows: Rows, wanted: Sequence[str]) -> tuple[int, int]:
    """The position of the header among the first rows, and how many `wanted` names it has.

    It is the first row with most of those names, or else the first about as full as the rows usually are.
    """
    sample, names = [cells for _, cells in rows[:SAMPLE_ROWS]], set(map(fold, wanted))
    sizes = [sum(bool(str(cell).strip()) for cell in cells) for cells in sample]
    usual = Counter(sizes[len(sizes) // 2 :]).most_common(1)[0][0]
    full = [size >= max(usual - 1, min(usual, 2)) for size in sizes]
    found = [len(names & {fold(cell) for cell in cells}) * is_full for cells, is_full in zip(sample, full, strict=True)]
    best = max(range(len(sample)), key=lambda at: (found[at], full[at], -at))
    return best, found[best]


def from_rows(rows: Rows, wanted: Sequence[str], skip_rows: int | None, notes: list[str]) -> Sheet:
    """The table in `rows`. Empty rows are passed over, and anything else that is skipped is noted."""
    rows = [row for row in rows if row[0] > (skip_rows or 0) and filled(row[1])]
    at = find_header(rows, wanted)[0] if rows and skip_rows is None else 0
    if len(rows) < at + 2:
        raise ValueError("The file has no rows of data under a header. Check that it is the right file.")
    if at:
        notes = [*notes, f"Skipped {at} title row(s) above the header in row {rows[at][0]}; --skip-rows overrides."]
    (_, header), *body = rows[at:]
    names, lengths = list(map(tidy, header)), Counter(len(cells) for _, cells in body)
    one_more = set(lengths) == {len(names) + 1} and any(filled(cells) > len(names) for _, cells in body)
    if one_more and len({cells[0] for _, cells in body}) == len(body):
        names = ["", *names]  # R's write.table gives its row names no header

    width = len(names)
    table = np.full((len(body), width), "", dtype=object)
    n_short = 0
    for position, (number, cells) in enumerate(body):
        if len(cells) > width and filled(cells) > width:
            raise ValueError(
                f"Row {number} has {filled(cells)} cells, but the header has {width}. Quote cells that contain "
                "the separator, or give --sep or --skip-rows."
            )
        n_short += len(cells) < filled(names)
        table[position, : len(cells)] = cells[:width]
    if n_short:
        notes = [*notes, f"{n_short:,} row(s) end early; their last cells count as missing."]
    unnamed = {position: f"column {position + 1}" for position, name in enumerate(names) if not name}
    names = [unnamed.get(position, name) for position, name in enumerate(names)]
    numbers = np.array([number for number, _ in body])
    return Sheet(names, list(table.T), numbers, notes, frozenset(unnamed.values()))
