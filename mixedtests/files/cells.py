"""Columns of raw cells as numbers, times or labels. A cell that does not fit is reported, never dropped."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cached_property
from numbers import Number
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data.columns import DAY
from mixedtests.data.visits import times_of
from mixedtests.files import codebooks, dates, numbers
from mixedtests.files.labels import respelt
from mixedtests.files.options import ReadOptions, as_list
from mixedtests.files.sheet import MISSING, Sheet, row_list, tidy

T = TypeVar("T")

ERRORS = frozenset(["#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"])
_NOT_A_NUMBER = "which is not a number. Correct it, or give na= if it means missing."
_MOST_DOSES = 6  # so few amounts, such as 10 mg and 20 mg, are the labels of arms
_MOST_VISITS = 20


class BadCell(ValueError):
    """A cell that is not what the others of its column are."""

    def __init__(self, where: str, why: str) -> None:
        super().__init__(f"{where}, {why}")
        self.where, self.why = where, why


class Cells:
    """Reads the columns of a sheet, and gathers `notes`. Those `in_use` tell together which decimal mark it has."""

    def __init__(self, sheet: Sheet, options: ReadOptions, in_use: Collection[str]) -> None:
        self.sheet = sheet
        self.options = options
        self.in_use = set(in_use)
        self.notes: dict[str, None] = {}
        self.declared = {"", *map(tidy, as_list(options.na))}
        self.missing = MISSING | self.declared
        codes = [numbers.parse(code, options.decimal or ".") for code in self.declared]
        codes = [code for code in codes if abs(code) < 1e38]
        self.codes = [*codes, *map(float, np.array(codes, dtype=np.float32))]  # Stata's floats have single precision

    def labels(self, name: str, is_subject: bool = False, by_code: bool = False) -> Any:
        """Text, so that 007 is not 7. Two subjects, or two codes, with one value label stay apart."""
        codes, cells = self._distinct(name, self.declared if self.options.exact_labels else self.missing)
        book = self._codebook(name)
        if is_subject or by_code or len({book.get(cell, cell) for cell in cells}) < len(cells):
            book = {}
        labels = [cell if isinstance(cell, str) and not book else tidy(book.get(cell, cell)) for cell in cells]
        if not self.options.exact_labels:
            counts = np.bincount(codes + 1, minlength=len(cells) + 1)[1:]
            labels = self._noted(*respelt(labels, counts, name, is_subject))
            self._note_na_among_codes(name, labels)
        return pd.Series([*labels, None]).array.take(codes)

    def numbers(self, name: str) -> Floats:
        """Floats, with NaN where missing. Elapsed times are in days."""
        values = self._plain(name)
        if values is None:
            codes, cells = self._distinct(name)
            values = np.r_[self._parsed(name, codes, cells), np.nan][codes]
        if self.codes:
            values = np.where(np.isin(values, self.codes), np.nan, values)
        book = self._codebook(name)
        return self._noted(*codebooks.without_missing_codes(values, book, name)) if book else values

    def times(self, name: str) -> Any:
        """Numbers, dates, durations, or labels that stand for visits."""
        _, cells = self._distinct(name)
        if _mostly([_is_time(cell) or dates.looks_like_month(str(cell)) for cell in cells[:200]]):
            return self._dates(name)
        if not all(map(_is_number, cells[:2000])):
            if getattr(self._column(name), "ordered", False):
                return self._levels(name)
            if len(cells) < 2000 and times_of(list(map(tidy, cells))):
                return self.labels(name)
        return self._noted(*codebooks.visit_times(self.numbers(name), self._codebook(name), name))

    def covariate(self, name: str) -> Any:
        """Labels, unless most cells are numbers or dates, in which case all must be."""
        if self._holds_lists(name):
            raise ValueError(f"Column {name!r} holds lists. Name the columns to use, so that it is left out.")
        codes, cells = self._distinct(name)
        if all(cell in self._codebook(name) for cell in cells):
            self._note_labelled_times(name, cells)
            return self.labels(name)
        if not _holds_quantities(codes, cells):
            return self._levels(name)
        try:
            return self._dates(name) if _mostly(list(map(_is_time, cells[:200]))) else self.numbers(name)
        except BadCell as error:
            remedy = f"If the column holds categories, write C({name}) in the formula."
            raise BadCell(error.where, f"{error.why} {remedy}") from None

    def category(self, name: str) -> Any:
        """The levels of C(): numbers if that keeps them all apart, and otherwise labels."""
        labels = self._levels(name)
        with suppress(ValueError):
            values = np.asarray(pd.to_numeric(labels), dtype=float)
            if not isinstance(labels, pd.Categorical) and len(pd.unique(values)) == len(pd.unique(labels)):
                return values
        return labels

    def auto(self, name: str) -> Any:
        """A column whose use is not known. One that cannot be converted stays as it is, with a note."""
        if self._holds_lists(name):
            return self._column(name)
        if isinstance(self._column(name), pd.Categorical):
            return self._levels(name)
        if _are_identifiers(self._distinct(name)[1]):
            return self.labels(name)
        try:
            values = self.covariate(name)
        except BadCell as error:
            self._note(f"{error.where}, so the column stays text; na= marks such cells as missing.")
            return self.labels(name)
        is_whole = values.dtype == float and (values % 1 == 0).all() and np.abs(values).max() < 2**53
        return values.astype(np.int64) if is_whole else values

    def _column(self, name: str) -> Any:
        return self.sheet.columns[self.sheet.position(name)]

    def _codebook(self, name: str) -> codebooks.Codebook:
        return self.sheet.codebooks.get(self.sheet.position(name), {})

    def _holds_lists(self, name: str) -> bool:
        return any(isinstance(cell, list | dict | np.ndarray) for cell in self._column(name)[:2000])

    def _note(self, note: str) -> None:
        self.notes[note] = None

    def _noted(self, value: T, notes: Sequence[str]) -> T:
        self.notes |= dict.fromkeys(notes)
        return value

    def _distinct(self, name: str, missing: Collection[str] | None = None) -> tuple[Ints, list[Any]]:
        """The distinct cells that are not missing, and each row's place among them, or −1."""
        codes, cells = self.sheet.distinct(self.sheet.position(name))
        texts = [cell if isinstance(cell, str) else tidy(cell) for cell in cells]
        missing = missing or self.missing
        if errors := [at for at, text in enumerate(texts) if text in ERRORS and text not in missing]:
            rows = row_list(self.sheet.rows[np.isin(codes, errors)])
            self._note(f"Column {name!r} has an error such as {texts[errors[0]]} in {rows}, taken as missing.")
        present = np.array([text not in missing and text not in ERRORS for text in texts], dtype=bool)
        places = np.r_[np.where(present, np.cumsum(present) - 1, -1), -1]
        return places[codes], [cell for cell, keep in zip(cells, present, strict=True) if keep]

    def _levels(self, name: str) -> Any:
        """Labels, in the file's order of levels if it has one."""
        labels, column = self.labels(name), self._column(name)
        if not isinstance(column, pd.Categorical):
            return labels
        spelt = dict(zip(column.codes, labels, strict=True))
        levels = [spelt.get(code, tidy(level)) for code, level in enumerate(column.categories)]
        return pd.Categorical(labels, pd.Series(levels).dropna().unique(), column.ordered)

    def _dates(self, name: str) -> Any:
        codes, cells = self._distinct(name)
        times = self._noted(*dates.parse_times(cells, self.options.date_order, name))
        self._refuse(name, codes, cells, times.isna(), "which is not a date. Correct it, or check date_order=.")
        return times.take(codes, fill_value=pd.NaT)

    def _plain(self, name: str) -> Floats | None:
        """The column, if it is all ordinary numbers and gaps. Most are, and this way is many times faster."""
        column = self._column(name)
        is_text = column.dtype.kind == "O"
        with suppress(ValueError, TypeError):
            if is_text:
                if self.options.decimal == "," or "_" in "".join(column) or self._file_evidence[","]:
                    return None
                column = ["nan" if cell in self.missing else cell for cell in column]
            values = np.array(column, dtype=float)
            return None if np.isinf(values).any() or (is_text and numbers.may_be_thousands(values)) else values
        return None

    def _parsed(self, name: str, codes: Ints, cells: list[Any]) -> Floats:
        """The number of each distinct cell."""
        if cells and _mostly([dates.duration(cell) is not None for cell in cells[:200]]):
            parsed = np.asarray(pd.to_timedelta([dates.duration(cell) for cell in cells]) / DAY)
            self._note(f"Column {name!r} holds elapsed times, which are counted in days.")
        else:
            bare, unit = numbers.without_unit(cells)
            if unit:
                self._note(f"Read column {name!r} as numbers of {unit}.")
            texts = [cell for cell in bare if isinstance(cell, str)]
            mark = self.options.decimal
            grouped = True
            if mark is None:
                mark, grouped = numbers.decimal_mark(texts, self._file_evidence, name)
            parsed = np.array([_number(cell, mark, grouped) for cell in bare], dtype=float)
        self._refuse(name, codes, cells, ~np.isfinite(parsed), _NOT_A_NUMBER)
        return parsed

    @cached_property
    def _file_evidence(self) -> dict[str, list[str]]:
        """Cells that show the decimal mark, from the columns that have commas."""
        texts: list[str] = []
        for name, column in zip(self.sheet.names, self.sheet.columns, strict=True):
            with suppress(TypeError):
                if len(texts) < 20_000 and name in self.in_use and "," in "".join(column[:2000]):
                    texts += map(tidy, column[:2000])
        return numbers.evidence(texts)

    def _note_na_among_codes(self, name: str, labels: list[str]) -> None:
        """NA is also North America, Namibia and noradrenaline."""
        are_codes = _mostly([label.isalpha() and label.isupper() and len(label) > 1 for label in labels[:200]])
        if are_codes and "NA" in self.sheet.distinct(self.sheet.position(name))[1] and "NA" not in self.declared:
            self._note(f"In column {name!r}, 'NA' counts as missing. exact_labels=True makes it a label.")

    def _note_labelled_times(self, name: str, cells: list[Any]) -> None:
        visits = times_of([tidy(self._codebook(name)[cell]) for cell in cells]) if len(cells) > 2 else None
        if visits and visits.unit:
            self._note(f"Column {name!r} has value labels, so it is a category; as.numeric({name}) gives its times.")

    def _refuse(self, name: str, codes: Ints, cells: list[Any], wrong: Bools, why: str) -> None:
        if wrong.any():
            rows = np.flatnonzero(np.r_[wrong, False][codes])
            more = f" (and {len(rows) - 1:,} more like it)" if len(rows) > 1 else ""
            cell = str(cells[codes[rows[0]]])[:60]
            raise BadCell(f"Row {self.sheet.rows[rows[0]]}, column {name!r} has {cell!r}{more}", why)


def _holds_quantities(codes: Ints, cells: list[Any]) -> bool:
    """Whether a covariate is numbers, dates or amounts, though limits such as <0.5 may fill most of its rows."""
    sample = cells[:2000]
    plain = np.array([_is_number(cell) or _is_time(cell) for cell in sample], dtype=bool)
    if _mostly(plain[codes[(codes >= 0) & (codes < 2000)]]):
        return True
    words = [str(cell) for cell, is_plain in zip(sample, plain, strict=True) if not is_plain]
    if (plain.sum() >= 2 and all(map(numbers.is_bound, words))) or plain.sum() > max(len(words), _MOST_DOSES):
        return True
    units = [numbers.split_unit(word)[1] for word in words]
    is_amount = [numbers.is_unit(unit, of_time=len(cells) > _MOST_VISITS) for unit in units]
    return len(cells) > _MOST_DOSES and 2 * sum(is_amount) > len(sample)


def _are_identifiers(cells: list[Any]) -> bool:
    """Whether whole numbers would run together as floats: 007 and 7, or very long ones."""
    if not all(isinstance(cell, int) or (isinstance(cell, str) and cell.isdecimal()) for cell in cells):
        return False
    return len({float(cell) for cell in cells}) < len(cells)


def _number(cell: Any, mark: str, grouped: bool) -> float:
    if isinstance(cell, str):
        return numbers.parse(cell, mark, grouped)
    return float(cell) if isinstance(cell, Number) else np.nan  # type: ignore[arg-type]


def _is_number(cell: Any) -> bool:
    return bool(numbers.readings(cell)) if isinstance(cell, str) else isinstance(cell, Number)


def _is_time(cell: Any) -> bool:
    return hasattr(cell, "days") or dates.looks_like_time(str(cell))


def _mostly(flags: Any) -> bool:
    return bool(2 * np.count_nonzero(flags) > len(flags))
