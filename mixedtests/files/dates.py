"""Dates, clock times and elapsed times."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*"
_NUMERIC = re.compile(r"(\d{1,4})([/.-])(\d{1,2})\2(\d{1,4})((?:[ T]\d{1,2}:\d\d.*)?)")
_NAMED = re.compile(rf"(?=.*\d\d)[\d ,./-]*{_MONTH}[\d ,.:/-]*", re.I)
_MONTH_AND_NUMBER = re.compile(rf"(?P<before>\d\d?)?[ ./-]*{_MONTH}[ .'/-]*(?(before)|(?P<after>\d\d?))", re.I)
_YEAR_AND_MONTH = re.compile(r"(?P<y>[12]\d{3})[-/](?P<m>[01]?\d)|(?P<month>[01]?\d)[-/](?P<year>[12]\d{3})")
_ELAPSED = re.compile(r"(?:(-?\d+) days?,? \+?)?(-?)(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d.*)?")
_EXCEL_ZERO = pd.Timestamp("1899-12-31")


def looks_like_time(text: str) -> bool:
    """Whether `text` is written as a date, a clock time or an elapsed time."""
    return any(pattern.fullmatch(text) for pattern in (_NUMERIC, _NAMED, _MONTH_AND_NUMBER, _ELAPSED))


def is_iso(text: str) -> bool:
    """Whether `text` is written as 2019-11-30, perhaps with a time."""
    return bool(_ISO.fullmatch(text))


def looks_like_month(text: str) -> bool:
    """Whether `text` is written as 2019-11 or 11/2019, which is a time only where one is expected."""
    return bool(_YEAR_AND_MONTH.fullmatch(text))


def duration(cell: Any) -> pd.Timedelta | None:
    """A cell as an elapsed time, if it is one. Excel shows a day and more under h:mm as a date early in 1900."""
    if isinstance(cell, datetime.timedelta):
        return pd.Timedelta(cell)
    if isinstance(cell, datetime.date):
        return pd.Timestamp(cell) - _EXCEL_ZERO if cell.year == 1900 and cell.month < 3 else None
    if not isinstance(cell, str | datetime.time) or not (found := _ELAPSED.fullmatch(str(cell))):
        return None
    days, sign, hours, minutes, seconds = found.groups("")
    clock = pd.Timedelta(hours=int(hours), minutes=int(minutes), seconds=float(seconds or 0))
    return pd.Timedelta(days=int(days or 0)) + (-clock if sign else clock)


def parse_times(cells: Sequence[Any], order: str | None, column: str) -> tuple[pd.Index, list[str]]:
    """Dates or durations, with NaT for a cell that is not of the usual kind, and notes on what was assumed."""
    if sum(duration(cell) is not None for cell in cells[:200]) > len(cells[:200]) / 2:
        return pd.to_timedelta([duration(cell) for cell in cells]), []
    texts = list(map(str, cells))
    if sum(bool(_MONTH_AND_NUMBER.fullmatch(text)) for text in texts) > len(texts) / 2:
        return _months(texts, order, column)
    found = {each: _dates(texts, each) for each in ([order] if order else ORDERS[:2])}
    fewest = min(dates.isna().sum() for dates in found.values())
    best, *others = (dates for dates in found.values() if dates.isna().sum() == fewest)
    if others and len(differing := (best.notna() & (best != others[0])).nonzero()[0]):
        raise ValueError(
            f"The dates in column {column!r}, such as {texts[differing[0]]}, could have the day or the month first. "
            "Give date_order='dmy' or date_order='mdy'."
        )
    return best, []


def _months(texts: Sequence[str], order: str | None, column: str) -> tuple[pd.Index, list[str]]:
    """Nov-19 and 19-Nov, whose number is a year or a day. Years that differ little are years."""
    found = [_MONTH_AND_NUMBER.fullmatch(text) for text in texts]
    parts = [(_MONTHS.index(m["month"].lower()) + 1, int(m["before"] or m["after"])) if m else None for m in found]
    as_years = pd.to_datetime([part and f"{_century(part[1])}-{part[0]}-1" for part in parts], errors="coerce")
    in_2001 = [part and f"2001-{part[0]}-{part[1]}" for part in parts]
    as_days = pd.to_datetime(in_2001, format="%Y-%m-%d", errors="coerce")
    example = next(match for match in found if match)
    are_days = bool(example["before"]) and as_days.max() - as_days.min() < pd.Timedelta(days=183)  # no new year between
    if order:
        are_years = order != ("dmy" if example["before"] else "mdy")
    else:
        are_years = as_days.isna().sum() > as_years.isna().sum() or as_years.year.max() - as_years.year.min() <= 6
        are_years &= not are_days
    if are_years:
        return as_years, [f"Read {example[0]} in column {column!r} as a month and a year; date_order= overrides."]
    if order is None and not are_days:
        day, year = ("dmy", "ymd") if example["before"] else ("mdy", "dmy")
        raise ValueError(
            f"In column {column!r}, the number of {example[0]} could be a day or a year. Give date_order='{day}' "
            f"for days of one year or date_order='{year}' for years, or write the dates in full."
        )
    return as_days, [f"The dates in column {column!r} have no year, and were all put in 2001."]


def _century(year: int) -> int:
    return year if year > 99 else year + (2000 if year < 69 else 1900)


def _dates(texts: Sequence[str], order: str) -> pd.DatetimeIndex:
    standard = [_standard(text, order) for text in texts]
    return pd.to_datetime(standard, format="mixed", errors="coerce", utc=True).tz_localize(None)


def _standard(text: str, order: str) -> str | None:
    if month := _YEAR_AND_MONTH.fullmatch(text):
        return f"{month['y'] or month['year']}-{int(month['m'] or month['month']):02}-01"
    if not (match := _NUMERIC.fullmatch(text)):
        return text if _NAMED.fullmatch(text) else None
    parts = dict(zip("ymd" if len(match[1]) == 4 else order, match.group(1, 3, 4), strict=True))
    year, number, day = (int(parts[key]) for key in "ymd")
    if len(parts["y"]) not in (2, 4) or number > 12:
        return None
    return f"{_century(year):04}-{number:02}-{day:02} {match[5][1:]}".strip()
