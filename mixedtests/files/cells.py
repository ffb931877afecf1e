"""Columns of raw cells as numbers, times or labels. A cell that does not fit is reported, never dropped."""

from collections.abc import Callable, Collection, Sequence, Set
from contextlib import suppress
from functools import cached_property
from itertools import compress
from numbers import Number
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data.columns import DAY, as_values, is_logical
from mixedtests.data.labels import renumber
from mixedtests.data.visits import order_of, times_of
from mixedtests.files import codebooks, dates, numbers
from mixedtests.files.guesses import are_identifiers, holds_quantities, is_number, is_time, mostly
from mixedtests.files.labels import respelt
from mixedtests.files.lazy import LazyColumn
from mixedtests.files.options import ReadOptions, as_list
from mixedtests.files.sheet import MISSING, Sheet, places_of, row_list, tidy

T = TypeVar("T")

ERRORS = frozenset(["#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"])
_NOT_A_NUMBER = "which is not a number. Correct it, or give na= if it means missing."


class BadCell(ValueError):
    """A cell that is not what the others of its column are."""

    def __init__(self, where: str, why: str) -> None:
        super().__init__(f"{where}, {why}")
        self.where, self.why = where, why


class Cells:
    """Reads the columns of a sheet, and gathers `notes`. Those `in_use` tell together which decimal mark it has.

    In a typed sheet, text stays text unless a number or a time is asked for. Levels that a file lists keep their order.
    If rows were left out, the `whole` sheet still shows the decimal mark and the order of day and month.
    """

    def __init__(self, sheet: Sheet, options: ReadOptions, in_use: Collection[str], whole: Sheet | None = None) -> None:
        self.sheet = sheet
        self.whole = whole
        self.options = options
        self.in_use = set(in_use)
        self.notes: dict[str, None] = {}
        self.declared = {"", *map(tidy, as_list(options.na))}
        self.missing = MISSING | self.declared
        self.no_label = self.declared if sheet.is_typed or options.exact_labels else self.missing
        codes = [numbers.parse(code, options.decimal or ".") for code in self.declared]
        codes = [code for code in codes if abs(code) < 1e38]
        self.codes = [*codes, *map(float, np.array(codes, dtype=np.float32))]  # Stata's floats have single precision

    def labels(self, name: str, is_subject: bool = False, by_code: bool = False) -> Any:
        """Text, so that 007 is not 7. Two subjects, or two codes, with one value label stay apart."""
        codes, cells = self._distinct(name, self.no_label)
        book = {} if is_subject or by_code else codebooks.if_distinct(self.codebook(name), cells)
        labels = [tidy(book.get(cell, cell)) for cell in cells] if book else self._texts(name, cells)
        if not self.options.exact_labels and (is_subject or not self._has_levels(name)):
            labels = self._noted(*respelt(labels, codes, name, is_subject))
            self._note_na_among_codes(name, labels)
        return as_values(pd.Series(np.array([*labels, None], dtype=object))).take(codes)

    def levels(self, name: str) -> Any:
        """Labels, as a categorical if the file gives them an order: that of a factor's levels, or of their codes."""
        labels, column = self.labels(name), self._column(name)
        if isinstance(column, pd.Categorical):
            levels, is_ordered = list(map(tidy, column.categories)), column.ordered
        elif book := self.codebook(name):
            levels, is_ordered = codebooks.levels(book, self._distinct(name, self.no_label)[1], self.declared), False
        else:
            return labels
        present = set(pd.unique(labels))
        kept = [level for level in dict.fromkeys(levels) if level in present or level not in self.no_label | ERRORS]
        return pd.Categorical(labels, kept, is_ordered)

    def numbers(self, name: str) -> Floats:
        """Floats, with NaN where missing. Elapsed times are in days."""
        values = self._plain(name)
        if values is None:
            codes, cells = self._distinct(name)
            values = np.r_[self._parsed(name, codes, cells), np.nan][codes]
        if self.codes:
            values = np.where(np.isin(values, self.codes), np.nan, values)
        book = self.codebook(name)
        return self._noted(*codebooks.without_missing_codes(values, book, name)) if book else values

    def times(self, name: str) -> Any:
        """Numbers, dates, durations, or labels that stand for visits."""
        if self._is_plain(name):
            return self.numbers(name)
        _, cells = self._distinct(name)
        if mostly([is_time(cell) or dates.looks_like_month(str(cell)) for cell in cells[:200]]):
            return self._dates(name)
        if not all(map(is_number, cells[:2000])):
            if getattr(self._column(name), "ordered", False):
                return self.levels(name)
            if len(cells) < 2000 and (times_of(texts := list(map(tidy, cells))) or order_of(texts) is not None):
                return self.labels(name)
        return self._noted(*codebooks.visit_times(self.numbers(name), self.codebook(name), name))

    def covariate(self, name: str) -> Any:
        """What the file declares. Otherwise labels, unless most cells are numbers or dates: then all must be."""
        if self._is_plain(name):
            return self._quantities(name, self.numbers)
        if self._holds_lists(name):
            raise ValueError(f"Column {name!r} holds lists. Name the columns to use, so that it is left out.")
        codes, cells = self._distinct(name)
        if self._is_text(name):
            self._note_numbers_as_text(name, cells)
            return self.levels(name)
        if cells and is_logical(cells):
            truths = pd.array([*cells, None], dtype="boolean").take(codes)
            return truths if truths.isna().any() else truths.to_numpy(dtype=bool)
        if self._noted(*codebooks.is_category(self.codebook(name), cells, name)) or not holds_quantities(codes, cells):
            return self.levels(name)
        return self._quantities(name, self._dates if mostly(list(map(is_time, cells[:200]))) else self.numbers)

    def category(self, name: str) -> Any:
        """The levels of C(): numbers if they stay apart and lose no declared spelling, and otherwise labels."""
        labels = self.levels(name)
        if isinstance(labels, pd.Categorical):
            return labels
        with suppress(ValueError):
            values = np.asarray(pd.to_numeric(labels), dtype=float)
            spelt, found = (pd.Series(each).dropna().unique().tolist() for each in (labels, values))
            is_spelt_so = not self._is_text(name) or list(map(tidy, found)) == spelt
            if is_spelt_so and len(found) == len(spelt):
                return values
        return labels

    def auto(self, name: str) -> Any:
        """A column whose use is not known. One that cannot be converted stays as it is, with a note."""
        column = self._column(name)
        if self._holds_lists(name):
            return column
        if column.dtype.kind == "f" and (np.isinf(column).any() or np.isnan(column).all()):
            return np.where(np.isin(column, self.codes), np.nan, column)
        if self._is_text(name) or (self._may_run_together(name) and are_identifiers(self._distinct(name)[1])):
            return self.levels(name)
        try:
            values = self.covariate(name)
        except BadCell as error:
            self.note(f"{error.where}, so the column stays text; na= marks such cells as missing.")
            return self.labels(name)
        is_whole = values.dtype == float and (values == np.floor(values)).all() and np.abs(values).max() < 2**53
        return values.astype(np.int64) if is_whole else values

    def codebook(self, name: str) -> codebooks.Codebook:
        """A column's value labels, if it has any."""
        return self.sheet.codebooks.get(self.sheet.position(name), {})

    def note(self, note: str) -> None:
        """Add one, unless it is there."""
        self.notes[note] = None

    def _quantities(self, name: str, read: Callable[[str], Any]) -> Any:
        try:
            return read(name)
        except BadCell as error:
            remedy = f"If the column holds categories, write C({name}) in the formula."
            raise BadCell(error.where, f"{error.why} {remedy}") from None

    def _column(self, name: str) -> Any:
        return self.sheet.columns[self.sheet.position(name)]

    def _has_levels(self, name: str) -> bool:
        return isinstance(self._column(name), pd.Categorical) or bool(self.codebook(name))

    def _is_text(self, name: str) -> bool:
        """Whether the file declares labels. Dates that are written as ISO has them are dates, as in a trial's files."""
        if isinstance(column := self._column(name), pd.Categorical):
            return True
        if not self.sheet.is_typed or pd.api.types.infer_dtype(column) != "string":
            return False
        is_date = dates.looks_like_time if self.options.date_order else dates.is_iso
        return not mostly([is_date(cell) for cell in self._distinct(name)[1][:200]])

    def _holds_lists(self, name: str) -> bool:
        column = self._column(name)
        return not isinstance(column, LazyColumn) and any(
            isinstance(c, list | dict | np.ndarray) for c in column[:2000]
        )

    def _is_plain(self, name: str) -> bool:
        """Whether the reader has found nothing but ordinary numbers and gaps."""
        return self.sheet.numbers(self.sheet.position(name)) is not None

    def _may_run_together(self, name: str) -> bool:
        """Only digits can, and only if some of their numbers are equal."""
        if (values := self.sheet.numbers(self.sheet.position(name))) is None:
            return True
        return not (values > np.floor(values)).any() and not (values < 0).any() and not pd.Index(values).is_unique

    def _texts(self, name: str, cells: list[Any]) -> list[str]:
        is_text = isinstance(self._column(name), LazyColumn)
        return cells if is_text else [cell if isinstance(cell, str) else tidy(cell) for cell in cells]

    def _noted(self, value: T, notes: Sequence[str]) -> T:
        self.notes |= dict.fromkeys(notes)
        return value

    def _distinct(self, name: str, missing: Set[str] | None = None) -> tuple[Ints, list[Any]]:
        """The distinct cells that are not missing, and each row's place among them, or −1."""
        codes, cells = self.sheet.distinct(self.sheet.position(name))
        texts, missing = self._texts(name, cells), missing or self.missing
        if not (absent := places_of(ERRORS | missing, texts)):
            return codes, cells
        if errors := [at for at in absent if texts[at] not in missing]:
            rows = row_list(self.sheet.rows[np.isin(codes, errors)])
            self.note(f"Column {name!r} has an error such as {texts[errors[0]]} in {rows}, taken as missing.")
        present = ~np.isin(np.arange(len(cells)), absent)
        return renumber(codes, present), list(compress(cells, present))

    def _dates(self, name: str) -> Any:
        codes, cells = self._distinct(name)
        try:
            times = self._noted(*dates.parse_times(cells, self.options.date_order, name))
        except ValueError:
            if self.whole is None or name not in self.whole.names:
                raise
            others = self.whole.distinct(self.whole.position(name))[1]
            times = self._noted(*dates.parse_times([*cells, *others], self.options.date_order, name))[: len(cells)]
        self._refuse(name, codes, cells, times.isna(), "which is not a date. Correct it, or check date_order=.")
        return times.take(codes, fill_value=pd.NaT)

    def _plain(self, name: str) -> Floats | None:
        """The column, if it is all ordinary numbers and gaps. Most are, and this way is many times faster."""
        column = self._column(name)
        is_text = column.dtype.kind == "O"
        if is_text and (self.options.decimal == "," or self._file_evidence[","]):
            return None
        with suppress(ValueError, TypeError):
            if not isinstance(column, LazyColumn):
                values = self._floats(column) if is_text else np.array(column, dtype=float)
            else:
                values = self._floats(column.coded[1])[column.coded[0]] if column.numbers is None else column.numbers
            return None if np.isinf(values).any() or (is_text and numbers.may_be_thousands(values)) else values
        return None

    def _floats(self, texts: np.ndarray) -> Floats:
        if "_" in "".join(texts):  # which Python takes for a separator of thousands
            raise ValueError
        return np.array(["nan" if cell in self.missing else cell for cell in texts], dtype=float)

    def _parsed(self, name: str, codes: Ints, cells: list[Any]) -> Floats:
        """The number of each distinct cell."""
        if cells and mostly([dates.duration(cell) is not None for cell in cells[:200]]):
            parsed = np.asarray(pd.to_timedelta([dates.duration(cell) for cell in cells]) / DAY)
            self.note(f"Column {name!r} holds elapsed times, which are counted in days.")
        else:
            bare, unit = numbers.without_unit(cells)
            if unit:
                self.note(f"Read column {name!r} as numbers of {unit}.")
            texts = [cell for cell in bare if isinstance(cell, str)]
            given = self.options.decimal
            mark, grouped = (given, True) if given else numbers.decimal_mark(texts, self._file_evidence, name)
            parsed = np.array([_number(cell, mark, grouped) for cell in bare], dtype=float)
        self._refuse(name, codes, cells, ~np.isfinite(parsed), _NOT_A_NUMBER)
        return parsed

    @cached_property
    def _file_evidence(self) -> dict[str, list[str]]:
        """Cells that show the decimal mark, from the columns that have commas."""
        texts: list[str] = []
        sheet = self.whole or self.sheet
        for at, name in enumerate(sheet.names):
            if len(texts) < 20_000 and name in self.in_use and sheet.numbers(at) is None:
                with suppress(TypeError):
                    if "," in "".join(top := sheet.top(at, 2000)):
                        texts += map(tidy, top)
        return numbers.evidence(texts)

    def _note_na_among_codes(self, name: str, labels: list[str]) -> None:
        """NA is also North America, Namibia and noradrenaline."""
        are_codes = mostly([label.isalpha() and label.isupper() and len(label) > 1 for label in labels[:200]])
        is_guessed = "NA" in self.no_label - self.declared
        if are_codes and is_guessed and "NA" in self.sheet.distinct(self.sheet.position(name))[1]:
            self.note(f"In column {name!r}, 'NA' counts as missing. exact_labels=True makes it a label.")

    def _note_numbers_as_text(self, name: str, cells: list[Any]) -> None:
        """Codes with leading zeros are plainly no quantities."""
        are_numbers = all(isinstance(cell, str) and is_number(cell) and not numbers.is_padded(cell) for cell in cells)
        if are_numbers and len(cells) > 2 and not self._has_levels(name):
            self.note(f"Column {name!r} is text in the file, so it is a category; as.numeric({name}) gives numbers.")

    def _refuse(self, name: str, codes: Ints, cells: list[Any], wrong: Bools, why: str) -> None:
        if wrong.any():
            rows = np.flatnonzero(np.r_[wrong, False][codes])
            more = f" (and {len(rows) - 1:,} more like it)" if len(rows) > 1 else ""
            cell = str(cells[codes[rows[0]]])[:60]
            raise BadCell(f"Row {self.sheet.rows[rows[0]]}, column {name!r} has {cell!r}{more}", why)


def _number(cell: Any, mark: str, grouped: bool) -> float:
    if isinstance(cell, str):
        return numbers.parse(cell, mark, grouped)
    return float(cell) if isinstance(cell, Number) else np.nan  # type: ignore[arg-type]
