"""Columns of raw cells as numbers, times or labels. A cell that does not fit is reported, never dropped."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.cli.files import dates, numbers
from mixedtests.cli.files.sheet import Sheet, tidy
from mixedtests.cli.options import Options
from mixedtests.data.parameters import check_choice

MISSING = frozenset(["", ".", "NA", "N/A", "n/a", "na", "NaN", "nan", "NAN", "#N/A", "#NA", "<NA>", "NULL", "null"])
_NOT_A_NUMBER = "which is not a number. Correct it, or give --na if it means missing."


class Cells:
    """Reads the columns of a sheet. Those `in_use` tell together which decimal mark the file has."""

    def __init__(self, sheet: Sheet, options: Options, in_use: Sequence[str]) -> None:
        if options.decimal is not None:
            check_choice("--decimal", options.decimal, numbers.MARKS)
        if options.date_order is not None:
            check_choice("--date-order", options.date_order, dates.ORDERS)
        self.sheet, self.options, self.in_use = sheet, options, set(in_use)
        self.missing = MISSING | set(map(tidy, options.na or ()))
        self.codes = [numbers.parse(code, options.decimal or ".") for code in self.missing - MISSING]

    def labels(self, name: str, required: Bools | None = None) -> np.ndarray:
        """Text, with `None` where missing: 007 is not 7. A gap in the `required` rows is an error."""
        codes, cells = self._distinct(name)
        book = self.sheet.codebooks.get(self.sheet.position(name), {})
        if required is not None or len({book.get(cell, cell) for cell in cells}) < len(cells):
            book = {}  # two subjects, or two codes, with one label stay apart
        if required is not None and (required & (codes < 0)).any():
            row = self.sheet.rows[(required & (codes < 0)).argmax()]
            raise ValueError(
                f"Row {row} has a measurement but nothing in column {name!r}. Fill it in, or delete the row."
            )
        return np.array([*(tidy(book.get(cell, cell)) for cell in cells), None], dtype=object)[codes]

    def numbers(self, name: str) -> Floats:
        """Floats, with NaN where missing."""
        values = self._plain(name)
        if values is None:
            codes, cells = self._distinct(name)
            mark, grouped = self._mark(name, [cell for cell in cells if isinstance(cell, str)])
            parsed = np.array([_number(cell, mark, grouped) for cell in cells])
            self._refuse(name, codes, cells, ~np.isfinite(parsed), _NOT_A_NUMBER)
            values = np.r_[parsed, np.nan][codes]
        return np.where(np.isin(values, self.codes), np.nan, values) if self.codes else values

    def times(self, name: str) -> Any:
        """Numbers, dates or durations."""
        codes, cells = self._distinct(name)
        if not _mostly([dates.looks_like_time(str(cell)) or hasattr(cell, "days") for cell in cells[:200]]):
            return self.numbers(name)
        if all(hasattr(cell, "days") for cell in cells):
            times = pd.to_timedelta(cells)
        else:
            times = dates.parse_times(list(map(str, cells)), self.options.date_order, name)
        self._refuse(name, codes, cells, times.isna(), "which is not a date. Correct it, or check --date-order.")
        return times.take(codes, fill_value=pd.NaT)

    def covariate(self, name: str) -> Any:
        """Labels, unless most cells are numbers or dates, in which case all must be."""
        codes, cells = self._distinct(name)
        book = self.sheet.codebooks.get(self.sheet.position(name), {})
        quantities = np.array([_is_quantity(cell) for cell in cells[:2000]], dtype=bool)
        if all(cell in book for cell in cells) or not _mostly(quantities[codes[(codes >= 0) & (codes < 2000)]]):
            return self.labels(name)
        try:
            return self.times(name)
        except ValueError as error:
            raise ValueError(f"{error} If the column holds categories, write C({name}) in the formula.") from None

    def category(self, name: str) -> Any:
        """The levels of C(): numbers if that keeps them all apart, and otherwise labels."""
        labels = self.labels(name)
        with suppress(ValueError):
            if len(pd.unique(values := labels.astype(float))) == len(pd.unique(labels)):
                return values
        return labels

    def _distinct(self, name: str) -> tuple[Ints, list[Any]]:
        """The distinct cells that are not missing, and each row's place among them, or −1."""
        codes, found = pd.factorize(self.sheet.columns[self.sheet.position(name)])
        cells = [tidy(cell) if isinstance(cell, str) else cell for cell in found.tolist()]
        present = np.array([tidy(cell) not in self.missing for cell in cells], dtype=bool)
        places = np.r_[np.where(present, np.cumsum(present) - 1, -1), -1]
        return places[codes], [cell for cell, keep in zip(cells, present, strict=True) if keep]

    def _plain(self, name: str) -> Floats | None:
        """The column, if it is all ordinary numbers and gaps. Most are, and this way is many times faster."""
        column = self.sheet.columns[self.sheet.position(name)]
        with suppress(ValueError, TypeError):
            if column.dtype == object:
                if self.options.decimal == "," or "_" in "".join(column) or self._file_evidence[","]:
                    return None
                column = ["nan" if cell in self.missing else cell for cell in column]
            values = np.array(column, dtype=float)
            return None if np.isinf(values).any() else values
        return None

    @cached_property
    def _file_evidence(self) -> dict[str, list[str]]:
        """Cells that show the decimal mark, from the columns that have commas."""
        texts: list[str] = []
        for name, column in zip(self.sheet.names, self.sheet.columns, strict=True):
            with suppress(TypeError):
                if len(texts) < 20_000 and "," in "".join(column[:2000]) and name in self.in_use:
                    texts += map(tidy, column[:2000])
        return numbers.evidence(texts)

    def _mark(self, name: str, texts: list[str]) -> tuple[str, bool]:
        """A column's decimal mark, and whether the other mark is known to separate thousands."""
        if self.options.decimal:
            return self.options.decimal, True
        own = numbers.evidence(texts)
        known = own if any(own.values()) else self._file_evidence
        mark = max(numbers.MARKS, key=lambda each: len(known[each]))
        other = numbers.MARKS[mark == "."]
        grouped = any(other in text for text in known[mark])
        for text in texts:
            if other in text and not grouped and len(numbers.readings(text)) == 2:
                raise ValueError(
                    f"{text} in column {name!r} is ambiguous: {other!r} could be the decimal mark or separate "
                    "thousands. Give --decimal , or --decimal . to say which mark is the decimal one."
                )
        return mark, grouped

    def _refuse(self, name: str, codes: Ints, cells: list[Any], wrong: Bools, why: str) -> None:
        if wrong.any():
            rows = np.flatnonzero(np.r_[wrong, False][codes])
            more = f" (and {len(rows) - 1:,} more like it)" * (len(rows) > 1)
            cell = str(cells[codes[rows[0]]])[:60]
            raise ValueError(f"Row {self.sheet.rows[rows[0]]}, column {name!r} has {cell!r}{more}, {why}")


def _number(cell: Any, mark: str, grouped: bool) -> float:
    if isinstance(cell, str):
        return numbers.parse(cell, mark, grouped)
    return float(cell) if isinstance(cell, Number) else np.nan  # type: ignore[arg-type]


def _is_quantity(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(numbers.readings(cell)) or dates.looks_like_time(cell)


def _mostly(flags: Any) -> bool:
    return bool(2 * np.count_nonzero(flags) > len(flags))
