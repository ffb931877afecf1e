"""Numbers written with either decimal mark."""

import re
from collections.abc import Iterable
from functools import cache

import numpy as np

MARKS = (".", ",")


@cache
def _pattern(mark: str, grouped: bool) -> re.Pattern[str]:
    other = re.escape(MARKS[mark == "."])
    groups = rf"|[1-9]\d{{0,2}}(?:[{other * grouped} '’]\d{{3}})+"
    point = re.escape(mark)
    return re.compile(rf"[+-]?(?:(?:\d+{groups})(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?", re.ASCII)


def parse(text: str, mark: str, grouped: bool = True) -> float:
    """`text` as a number, or NaN. If `grouped`, the other mark may separate thousands."""
    text = text.replace("−", "-")
    if not _pattern(mark, grouped).fullmatch(text):
        return np.nan
    return float(re.sub(r"[^\deE+-]", lambda found: "." * (found[0] == mark), text))


def readings(text: str) -> tuple[str, ...]:
    """The decimal marks under which `text` is a number."""
    return tuple(mark for mark in MARKS if not np.isnan(parse(text, mark)))


def evidence(texts: Iterable[str]) -> dict[str, list[str]]:
    """For each mark, the texts that are numbers under it alone."""
    found: dict[str, list[str]] = {mark: [] for mark in MARKS}
    for text in texts:
        if ("," in text or "." in text) and len(marks := readings(text)) == 1:
            found[marks[0]].append(text)
    return found
