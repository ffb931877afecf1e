"""The value labels of SPSS, Stata and SAS: as the levels of a category, and where a column is needed as numbers."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data.labels import factorize
from mixedtests.data.scales import listing
from mixedtests.data.visits import times_of
from mixedtests.files.sheet import some, tidy

Codebook = Mapping[Any, str]

_NO_VALUE = re.compile(
    r"missing|refus|unknown|\bn/?a\b|do(n.?t| not) know|no (answer|data|response|sample)|skipped"
    r"|not (done|applicable|available|measured|assessed|recorded|asked|answered|known|collected|evaluable)",
    re.IGNORECASE,
)
_SENTINEL = re.compile(r"-\d+|([6-9])\1*[6-9]?")


def is_within(code: Any, ranges: Sequence[tuple[Any, Any]]) -> bool:
    """Whether a code is in one of the ranges that are declared as missing."""
    return any(low <= code <= high for low, high in ranges)


def is_category(book: Codebook, codes: Sequence[Any], column: str) -> tuple[bool, list[str]]:
    """Whether all the codes that occur have labels, and a note where the other reading is likely to be wanted."""
    bare = [code for code in codes if code not in book] if book else codes
    if bare and 2 * len(bare) >= len(codes):
        return False, []
    if bare:
        return False, [
            f"Column {column!r} has value labels, but none for {some(list(map(tidy, bare)))}, so it is read as "
            f"numbers; factor({column}) makes it a category."
        ]
    visits = times_of([tidy(book[code]) for code in codes]) if len(codes) > 2 else None
    note = f"Column {column!r} has value labels, so it is a category; as.numeric({column}) gives its times."
    return True, [note] if visits and visits.unit else []


def if_distinct(book: Codebook, codes: Sequence[Any]) -> Codebook:
    """The labels, unless they would join two of the `codes`. A blank one is none."""
    book = {code: label for code, label in book.items() if tidy(label)}
    return book if book and len({tidy(book.get(code, code)) for code in codes}) == len(codes) else {}


def levels(book: Codebook, codes: Sequence[Any], missing: Collection[str]) -> list[str]:
    """The labels in the order of their codes, with those that no row has, so that the places of the others hold."""
    book = if_distinct(book, codes)
    taken = {tidy(book.get(code, code)) for code in codes}
    unused = [code for code in book if tidy(book[code]) not in taken and tidy(code) not in missing]
    in_order = factorize(np.array([*codes, *unused], dtype=object))[1]
    return [tidy(book.get(code, code)) for code in in_order]


def without_missing_codes(values: Floats, book: Codebook, column: str) -> tuple[Floats, list[str]]:
    """NaN for each code whose label says that there is no value, or that is a 999 far from all the values."""
    labelled = {code: tidy(label) for code, label in book.items() if not isinstance(code, str) and code in values}
    others = values[~np.isin(values, list(labelled)) & ~np.isnan(values)]
    low, high = (others.min(), others.max()) if len(others) else (-np.inf, np.inf)
    far = [code for code in labelled if not 2 * low - high <= code <= 2 * high - low and high > low]
    sentinels = [code for code in far if _SENTINEL.fullmatch(tidy(code))]
    codes = [code for code, label in labelled.items() if _NO_VALUE.search(label) or code in sentinels]
    notes = [f"In column {column!r}, {code:g} is labelled {labelled[code]!r}, and counts as missing." for code in codes]
    notes += [
        f"In column {column!r}, {code:g} is labelled {labelled[code]!r}, but counts as a number; na= overrides."
        for code in far
        if code not in codes
    ]
    return np.where(np.isin(values, codes), np.nan, values), notes


def visit_times(values: Floats, book: Codebook, column: str) -> tuple[Floats, list[str]]:
    """Codes 1, 2, 3 for weeks 0, 2, 10 become the weeks. Codes that are spaced as their labels are stay."""
    codes, places = np.unique(values[~np.isnan(values)], return_inverse=True)
    if len(codes) < 3 or not all(code in book for code in codes):
        return values, []
    labels = [tidy(book[code]) for code in codes]
    visits = times_of(labels)
    if visits is None:
        return values, [f"The times in column {column!r} are its codes, not its labels: {listing(labels, codes)}."]
    steps = np.diff(visits.values) / np.diff(codes)
    if steps[0] > 0 and np.allclose(steps, steps[0]):
        return values, []
    times = values.copy()
    times[~np.isnan(values)] = visits.values[places]
    return times, [f"The times in column {column!r} come from its value labels: {listing(labels, visits.values)}."]
