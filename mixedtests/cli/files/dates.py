"""Dates and clock times."""

import re
from collections.abc import Sequence

import pandas as pd

ORDERS = ("dmy", "mdy", "ymd")

_NUMERIC = re.compile(r"(\d{1,4})([/.-])(\d{1,2})\2(\d{1,4})((?:[ T]\d{1,2}:\d\d.*)?)")
_NAMED = re.compile(r"(?=.*\d\d)[\d ,./-]*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\d ,.:/-]+", re.I)
_CLOCK = re.compile(r"\d+:[0-5]\d(:[0-5]\d(\.\d+)?)?")


def looks_like_time(text: str) -> bool:
    """Whether `text` is written as a date or a clock time."""
    return any(pattern.fullmatch(text) for pattern in (_NUMERIC, _NAMED, _CLOCK))


def parse_times(texts: Sequence[str], order: str | None, column: str) -> pd.Index:
    """Dates, or durations for clock times; NaT for a text that is neither."""
    if sum(bool(_CLOCK.fullmatch(text)) for text in texts) > len(texts) / 2:
        full = [text + ":00" * (text.count(":") == 1) if _CLOCK.fullmatch(text) else None for text in texts]
        return pd.to_timedelta(full)
    found = {each: _dates(texts, each) for each in ([order] if order else ORDERS[:2])}
    fewest = min(dates.isna().sum() for dates in found.values())
    best, *others = (dates for dates in found.values() if dates.isna().sum() == fewest)
    if others and len(differing := (best.notna() & (best != others[0])).nonzero()[0]):
        raise ValueError(
            f"The dates in column {column!r}, such as {texts[differing[0]]}, could have the day or the month first. "
            "Give --date-order dmy or --date-order mdy."
        )
    return best


def _dates(texts: Sequence[str], order: str) -> pd.DatetimeIndex:
    standard = [_standard(text, order) for text in texts]
    return pd.to_datetime(standard, format="mixed", errors="coerce", utc=True).tz_localize(None)


def _standard(text: str, order: str) -> str | None:
    if not (match := _NUMERIC.fullmatch(text)):
        return text if _NAMED.fullmatch(text) else None
    parts = dict(zip("ymd" if len(match[1]) == 4 else order, match.group(1, 3, 4), strict=True))
    year, month, day = (int(parts[key]) for key in "ymd")
    if len(parts["y"]) not in (2, 4) or month > 12:
        return None
    year += 0 if year > 99 else 2000 if year < 69 else 1900
    return f"{year:04}-{month:02}-{day:02} {match[5][1:]}".strip()
