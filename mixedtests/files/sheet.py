"""A file's cells under their headers."""

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data.labels import label_text
from mixedtests.data.table import unknown_column
from mixedtests.files.lazy import LazyColumn
from mixedtests.files.options import split_at_commas

MISSING = frozenset(["", ".", "NA", "N/A", "n/a", "na", "NaN", "nan", "NAN", "#N/A", "#NA", "<NA>", "NULL", "null"])


def tidy(cell: Any) -> str:
    """A cell as text, without stray spaces."""
    return " ".join(unicodedata.normalize("NFC", label_text(cell)).replace("\ufeff", "").split())


def tidy_texts(cells: list[Any]) -> list[Any]:
    """The cells, with those that are text tidied. Mostly all are so already, which one look at them together shows."""
    with suppress(TypeError):
        if (text := "".join(cells)).isascii() and text.isprintable() and " " not in text:
            return cells
    return [tidy(cell) if isinstance(cell, str) else cell for cell in cells]


def fold(name: str) -> str:
    """A header, whatever its letter case, width and spacing."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold()


def places_of(texts: Set[str], cells: list[Any]) -> list[int]:
    """Those of the distinct cells that are among some texts."""
    return [] if texts.isdisjoint(cells) else [at for at, cell in enumerate(cells) if cell in texts]


def row_list(numbers: Sequence[int] | Ints) -> str:
    """Some rows' numbers, for a note."""
    return f"row{'s' if len(numbers) > 1 else ''} {some(numbers, 4)}"


def some(names: Sequence[Any] | Ints, most: int = 8) -> str:
    """The first of some names, for a note."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


@dataclass(frozen=True)
class Header:
    """The columns of a file, for a function that chooses among them.

    Attributes
    ----------
    names : list of str
        The headers, from left to right.
    unnamed : frozenset of str
        Those that had no header, such as R's row names. They are called "column 1" and so on.
    measures : tuple of str
        Those that `wide=True` made from several.
    """

    names: list[str]
    unnamed: frozenset[str] = frozenset()
    measures: tuple[str, ...] = ()

    def matching(self, patterns: Sequence[str], others: Collection[str] = ()) -> list[str]:
        """The columns that some names or patterns give.

        Parameters
        ----------
        patterns : sequence of str
            Names, or patterns such as `"gene_*"`, which ignore letter case. One text may hold several, between commas.
            Each must match a column.
        others : collection of str, default=()
            Columns that a pattern passes over, as it does the `unnamed`.

        Returns
        -------
        names : list of str
            Each once, in the order of the patterns.
        """
        found, names = [], set(self.names)
        for pattern in split_at_commas(patterns, names):
            candidates = (name for name in self.names if name not in others and name not in self.unnamed)
            matched = [pattern] if pattern in names else [n for n in candidates if fnmatchcase(fold(n), fold(pattern))]
            if not matched:
                raise unknown_column(pattern, self.names, "y=")
            found += matched
        return list(dict.fromkeys(found))


@dataclass(frozen=True, eq=False)
class Sheet:
    """Columns of raw cells. `rows` numbers them as the file does, and `codebooks` hold value labels by position.

    A sheet `is_typed` if its file declares what each column holds, as text files and workbooks do not.
    `aliases` are other names for a column's values: the headers that a wide file's times came from.
    """

    names: list[str]
    columns: list[Any]
    rows: Ints
    notes: list[str] = field(default_factory=list)
    unnamed: frozenset[str] = frozenset()
    codebooks: Mapping[int, Mapping[Any, str]] = field(default_factory=dict)
    measures: tuple[str, ...] = ()
    is_typed: bool = False
    aliases: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    _distinct: dict[int, tuple[Ints, list[Any]]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def from_columns(cls, columns: Sequence[tuple[str, Any]]) -> "Sheet":
        """From named arrays of any type. A category keeps the order of its levels."""
        if not columns or not len(columns[0][1]):
            raise ValueError("The file has no rows of data. Check that it is the right file.")
        names, unnamed = name_the_unnamed([tidy(name) for name, _ in columns])
        cells = [_cells(values) for _, values in columns]
        return cls(names, cells, np.arange(1, len(cells[0]) + 1), unnamed=unnamed, is_typed=True)

    @property
    def header(self) -> Header:
        """The names alone."""
        return Header(self.names, self.unnamed, self.measures)

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions = defaultdict(list)
        for position, name in enumerate(self.names):
            positions[name].append(position)
        return positions

    def position(self, name: str) -> int:
        """Where the one column of this name is."""
        if name not in self._positions:
            raise unknown_column(name, self.names, "columns=")
        first, *others = self._positions[name]
        if others:
            raise ValueError(f"Columns {first + 1} and {others[0] + 1} are both called {name!r}. Rename one.")
        return first

    def distinct(self, position: int) -> tuple[Ints, list[Any]]:
        """Each row's place among a column's distinct cells, or −1, and those cells, with text tidied."""
        if position not in self._distinct:
            column = self.columns[position]
            try:
                codes, found = column.coded if isinstance(column, LazyColumn) else pd.factorize(column)
            except TypeError:  # lists and the like
                codes, found = pd.factorize(np.array([str(cell) for cell in column], dtype=object))
            self._distinct[position] = codes, tidy_texts(found.tolist())
        return self._distinct[position]

    def blanks(self, position: int) -> Bools:
        """The rows in which a column has nothing."""
        if (numbers := self.numbers(position)) is not None and not (gaps := np.isnan(numbers)).any():
            return gaps
        codes, cells = self.distinct(position)
        return np.isin(codes, [-1, *places_of({""}, cells)], kind="sort")

    def numbers(self, position: int) -> Floats | None:
        """A column of text as the plain numbers and gaps that it is already known to be, if it is."""
        column = self.columns[position]
        return column.numbers if isinstance(column, LazyColumn) else None

    def top(self, position: int, n_rows: int) -> Any:
        """A column's first cells."""
        column = self.columns[position][:n_rows]
        return np.asarray(column) if isinstance(column, LazyColumn) else column

    def noting(self, *notes: str) -> "Sheet":
        """With some more notes."""
        return replace(self, notes=[*self.notes, *notes])

    def take(self, rows: Bools | Ints) -> "Sheet":
        """Some of the rows."""
        return replace(self, columns=[column[rows] for column in self.columns], rows=self.rows[rows])

    def spelt_as(self, words: Sequence[str]) -> "Sheet":
        """With each header that differs from one of `words` in case or spacing alone renamed to it."""
        spellings = {fold(word): word for word in words if word not in self._positions}
        return replace(self, names=[n if n in words else spellings.get(fold(n), n) for n in self.names])


def name_the_unnamed(names: Sequence[str]) -> tuple[list[str], frozenset[str]]:
    """The names with "column 1" and so on for the empty ones, and those stand-ins."""
    unnamed = {position: f"column {position + 1}" for position, name in enumerate(names) if not name}
    return [unnamed.get(position, name) for position, name in enumerate(names)], frozenset(unnamed.values())


def _cells(values: Any) -> Any:
    if isinstance(values, pd.Categorical) or (isinstance(values, np.ndarray) and values.dtype.kind in "iuf"):
        return values
    return pd.Series(values, dtype=object if values.dtype == object else None).to_numpy(dtype=object, na_value=None)
