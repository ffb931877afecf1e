"""What a column holds, judged by its distinct cells, where the file does not declare it."""

from numbers import Number
from typing import Any

import numpy as np

from mixedtests.arrays import Ints
from mixedtests.files import dates, numbers

_MOST_DOSES = 6  # so few amounts, such as 10 mg and 20 mg, are the labels of arms
_MOST_VISITS = 20


def holds_quantities(codes: Ints, cells: list[Any]) -> bool:
    """Whether a covariate is numbers, dates or amounts, though limits such as <0.5 may fill most of its rows."""
    sample = cells[:2000]
    plain = np.array([is_number(cell) or is_time(cell) for cell in sample], dtype=bool)
    if (len(plain) and plain.all()) or (plain.any() and mostly(plain[codes[(codes >= 0) & (codes < 2000)]])):
        return True
    words = [str(cell) for cell, is_plain in zip(sample, plain, strict=True) if not is_plain]
    if (plain.sum() >= 2 and all(map(numbers.is_bound, words))) or plain.sum() > max(len(words), _MOST_DOSES):
        return True
    units = [numbers.split_unit(word)[1] for word in words]
    is_amount = [numbers.is_unit(unit, of_time=len(cells) > _MOST_VISITS) for unit in units]
    return len(cells) > _MOST_DOSES and 2 * sum(is_amount) > len(sample)


def are_identifiers(cells: list[Any]) -> bool:
    """Whether whole numbers would run together as floats: 007 and 7, or very long ones."""
    if not all(isinstance(cell, int) or (isinstance(cell, str) and cell.isdecimal()) for cell in cells):
        return False
    return len({float(cell) for cell in cells}) < len(cells)


def is_number(cell: Any) -> bool:
    """Whether a cell is a number, under either decimal mark."""
    return bool(numbers.readings(cell)) if isinstance(cell, str) else isinstance(cell, Number)


def is_time(cell: Any) -> bool:
    """Whether a cell is a date, a clock time or a duration."""
    return hasattr(cell, "days") or dates.looks_like_time(str(cell))


def mostly(flags: Any) -> bool:
    """Whether more than half are true."""
    return bool(2 * np.count_nonzero(flags) > len(flags))
