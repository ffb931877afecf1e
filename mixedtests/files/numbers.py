"""Numbers written with either decimal mark, in full width, or with their unit."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from mixedtests.arrays import Floats

MARKS = (".", ",")

_NARROW: dict[int, int | str] = {0x2212: "-", **{wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}}
_AMOUNT = re.compile(r"([$€£¥]?) ?([+-]?(?:\d[\d.,'’ ]*?|[.,]\d+)(?:[eE][+-]?\d+)?) ?((?:[^\W\d]|[%‰°$€£¥/]).{0,11})?")
_BOUND = re.compile(r"[<>≤≥]=? ?[+-]?[\d.,]+ ?\S*")
_BASE_UNIT = (
    r"(?:[kdcmµμunp]?(?:g|m|l|mol|iu|u|eq|hz|pa|cal|j)|lbs?|oz|in|ft|mmhg|bpm|ms|°[cf]?|y|yrs?|years?|cells|points?)"
)
_UNIT = re.compile(rf"[%‰$€£¥]|{_BASE_UNIT}[23²³]?(?:/\S+)?", re.IGNORECASE)
_TIME_UNIT = re.compile(r"s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|wks?|weeks?|months?", re.IGNORECASE)


@cache
def _pattern(mark: str, grouped: bool) -> re.Pattern[str]:
    other = re.escape(MARKS[mark == "."])
    groups = rf"|[1-9]\d{{0,2}}(?:[{other * grouped} '’]\d{{3}})+"
    point = re.escape(mark)
    return re.compile(rf"[+-]?(?:(?:\d+{groups})(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?", re.ASCII)


def parse(text: str, mark: str, grouped: bool = True) -> float:
    """`text` as a number, or NaN. If `grouped`, the other mark may separate thousands."""
    text = narrow(text)
    if not _pattern(mark, grouped).fullmatch(text):
        return np.nan
    return float(re.sub(r"[^\deE+-]", lambda found: "." * (found[0] == mark), text))


def readings(text: str) -> tuple[str, ...]:
    """The decimal marks under which `text` is a number."""
    return tuple(mark for mark in MARKS if not np.isnan(parse(text, mark)))


def narrow(text: str) -> str:
    """`text` with ASCII for its full-width characters and its minus sign."""
    return text if text.isascii() else text.translate(_NARROW)


def split_unit(text: str) -> tuple[str, str]:
    """The number and the unit of "72 kg" or "$5"; any other text whole, with no unit."""
    found = _AMOUNT.fullmatch(narrow(text))
    return (found[2].strip(), found[1] + (found[3] or "")) if found and readings(found[2].strip()) else (text, "")


def without_unit(cells: list[Any]) -> tuple[list[Any], str]:
    """The cells without the unit that they share, and that unit. Another unit stays, as does 56% beside 0.5."""
    parts = [split_unit(cell) if isinstance(cell, str) else (cell, "") for cell in cells]
    units = Counter(unit.casefold() for _, unit in parts if unit)
    usual, count = units.most_common(1)[0] if units else ("", 0)
    if not count or (count < len(cells) and (usual in "%‰" or not is_unit(usual) or 2 * count <= len(cells))):
        return cells, ""
    bare = [number if unit.casefold() == usual else cell for cell, (number, unit) in zip(cells, parts, strict=True)]
    return bare, next(unit for _, unit in parts if unit.casefold() == usual)


def is_unit(text: str, of_time: bool = True) -> bool:
    """Whether `text` is a common unit of measurement."""
    return bool(_UNIT.fullmatch(text) or (of_time and _TIME_UNIT.fullmatch(text)))


def is_padded(text: str) -> bool:
    """Whether `text` is digits with a leading zero, as a code is."""
    return len(text) > 1 and text[0] == "0" and text.isdecimal()


def is_bound(text: str) -> bool:
    """Whether `text` is written as "<0.5" is."""
    return bool(_BOUND.fullmatch(narrow(text)))


def may_be_thousands(values: Floats) -> bool:
    """Whether the numbers with a fraction are far too small beside the whole ones, as 1.050 is beside 987."""
    floors = np.floor(values)
    is_whole, is_broken = (values == floors) & np.isfinite(values), values > floors
    if not (is_broken.any() and is_whole.any()) or (usual := np.median(np.abs(values[is_whole]))) < 100:
        return False
    return bool(usual >= 20 * np.median(np.abs(values[is_broken])))


def evidence(texts: Iterable[str]) -> dict[str, list[str]]:
    """For each mark, the texts that are numbers under it alone."""
    found: dict[str, list[str]] = {mark: [] for mark in MARKS}
    for text in texts:
        if ("," in (plain := narrow(text)) or "." in plain) and len(marks := readings(text)) == 1:
            found[marks[0]].append(text)
    return found


def decimal_mark(texts: Sequence[str], elsewhere: Mapping[str, list[str]], column: str) -> tuple[str, bool]:
    """A column's decimal mark, and whether the other separates thousands. `elsewhere` is the file's evidence."""
    own = evidence(texts)
    known = own if any(own.values()) else elsewhere
    mark = max(MARKS, key=lambda each: len(known[each]))
    other = MARKS[mark == "."]
    grouped = any(other in text for text in known[mark])
    doubtful = [] if grouped else [other]
    if not any(own.values()) and may_be_thousands(np.array([parse(text, mark) for text in texts])):
        doubtful.append(mark)
    for sign in doubtful:
        for text in texts:
            if sign in text and len(readings(text)) == 2:
                raise ValueError(
                    f"{text} in column {column!r} is ambiguous: {sign!r} could be the decimal mark or separate "
                    "thousands. Give decimal=',' or decimal='.' to say which mark is the decimal one."
                )
    return mark, grouped
