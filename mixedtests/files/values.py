"""The distinct values of a column, and those that a user means by some words."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Ints
from mixedtests.data.checks import spelling
from mixedtests.data.labels import factorize, used_levels
from mixedtests.files import dates, numbers
from mixedtests.files.cells import Cells
from mixedtests.files.conditions import Condition
from mixedtests.files.options import ReadOptions
from mixedtests.files.sheet import some, tidy

_MOST_LISTED = 12
_MOST_COMMAS = 8  # in one label
_SINGLE_PRECISION = 1e-7


@dataclass(frozen=True, eq=False)
class Values:
    """`codes` are the rows' places among the `labels`, or −1 for a gap.

    `amounts` are the labels as numbers or dates, where they are such. `written` has the places of each text that
    the file shows, and `coded` those of each code behind a value label.
    """

    name: str
    codes: Ints
    labels: list[str]
    amounts: pd.Index
    written: dict[str, set[int]]
    coded: dict[str, set[int]]
    is_literal: bool  # 01 and 1 are two labels
    options: ReadOptions

    @classmethod
    def of(cls, cells: Cells, name: str, is_subject: bool) -> "Values":
        """No cell is an error: a column that is not all numbers or all dates is labels."""
        shown = cells.labels(name, is_subject=True) if is_subject else cells.levels(name)
        quantities = None if is_subject else _quantities(cells, name)
        if quantities is None:
            codes, found = used_levels(shown) if isinstance(shown, pd.Categorical) else factorize(shown)
            labels = list(map(str, found))
            amounts = pd.Index([np.nan if is_subject else _number(label, cells.options) for label in labels])
        else:
            codes, amounts = pd.factorize(quantities, sort=True)
            labels = list(map(_label, amounts))
        written = _places(shown, codes)
        for place, label in enumerate(labels):
            written.setdefault(label, {place})
        for alias, cell in cells.sheet.aliases.get(name, {}).items():
            written.setdefault(alias, written.get(_label(cell), set()))
        coded = _places(cells.labels(name, by_code=True), codes) if cells.codebook(name) else {}
        is_literal = cells.sheet.is_typed or any(map(numbers.is_padded, labels))
        return cls(name, codes, labels, amounts, written, coded, is_literal, cells.options)

    def find(self, word: str) -> set[int]:
        """The places that a word stands for: as it is written, as a number or a date, as a code, or in another case."""
        found = self.written.get(word, set())
        if not found or not self.is_literal:
            amounts, amount = alike(self.amounts, word, self.name, self.options, is_needed=not found)
            found = found | set(np.flatnonzero(amounts == amount).tolist())
        return found or self.coded.get(word) or self._respelt(word)

    def words(self, condition: Condition) -> list[str]:
        """The values that a condition lists, without their quotes. A label keeps its commas."""
        if not condition.typed:
            return list(condition.values)
        words, pieces = [], list(condition.values)
        while pieces:
            runs = [tidy(",".join(pieces[:count])) for count in range(1, min(len(pieces), _MOST_COMMAS + 1) + 1)]
            quoted = [run for run in runs if _is_quoted(run) and run not in self.written]
            known = [run for run in runs[1:] if self.written.get(run) or self._respelt(run, keep_commas=True)]
            word = quoted[0] if quoted else known[-1] if known else runs[0]
            count = runs.index(word) + 1
            if not quoted and count > 1 and all(self.find(tidy(piece)) for piece in pieces[:count]):
                raise ValueError(
                    f"In {condition}, {word!r} could be one value of the column or {count}. "
                    "Put each value in double quotes."
                )
            words.append(tidy(word[1:-1]) if quoted else word)
            del pieces[:count]
        return words

    def absent(self, word: str, condition: Condition) -> ValueError:
        """The error for a word that stands for nothing."""
        return ValueError(
            f"{condition} names {word!r}, which column {self.name!r} does not have. Choose from: {listed(self.labels)}."
        )

    def _respelt(self, word: str, keep_commas: bool = False) -> set[int]:
        """The one label that differs from a word as male does from Male."""
        if self.options.exact_labels or numbers.readings(word) or (keep_commas and self.amounts.notna().all()):
            return set()
        key = spelling(word), word.count(",")
        found = {
            at for text, places in self.written.items() if (spelling(text), text.count(",")) == key for at in places
        }
        return found if len(found) == 1 else set()


def alike(amounts: pd.Index, word: str, name: str, options: ReadOptions, is_needed: bool = True) -> tuple[Any, Any]:
    """Some numbers or dates, and a word as one of their kind or else as missing, in a form to compare.

    A date without a time of day stands for the whole day. Unless it `is_needed`, an ambiguous one is no error.
    """
    if amounts.dtype.kind in "Mm":
        try:
            (time,), _ = dates.parse_times([word], options.date_order, name)
        except ValueError:
            if is_needed:
                raise ValueError(f"The date {word!r} could be read in two ways. Write it as 2020-12-31 is.") from None
            time = pd.NaT
        if not isinstance(time, pd.Timestamp if amounts.dtype.kind == "M" else pd.Timedelta):
            return amounts, pd.NaT
        return amounts.normalize() if amounts.dtype.kind == "M" and ":" not in word else amounts, time
    values, number = amounts.to_numpy(float), _number(word, options)
    # Stata stores 0.1 as 0.10000000149.
    near = values[(np.abs(values - number) <= _SINGLE_PRECISION * abs(number)) & (values % 1 > 0)]
    return values, near[0] if len(near) and number not in values else number


def listed(labels: Sequence[str]) -> str:
    """The first of some labels, for a message."""
    return some([repr(label[:60]) for label in labels], _MOST_LISTED) or "none"


def _quantities(cells: Cells, name: str) -> pd.Index | None:
    own = Cells(cells.sheet, cells.options, cells.in_use, cells.whole)  # a reading that is not taken leaves no notes
    with suppress(ValueError):
        if (found := own.auto(name)).dtype.kind in "iufMm":
            cells.notes |= own.notes
            return pd.Index(found)
    return None


def _places(texts: Any, codes: Ints) -> dict[str, set[int]]:
    pairs = pd.DataFrame({"text": np.asarray(texts, dtype=object), "code": codes})[codes >= 0].dropna()
    places: dict[str, set[int]] = {}
    for text, code in pairs.drop_duplicates().itertuples(index=False):
        places.setdefault(text, set()).add(code)
    return places


def _number(word: str, options: ReadOptions) -> float:
    number = numbers.parse(word, ".", grouped=False)
    return numbers.parse(word, ",", grouped=False) if np.isnan(number) and options.decimal == "," else number


def _label(amount: Any) -> str:
    return tidy(amount).removesuffix(" 00:00:00") if isinstance(amount, pd.Timestamp) else tidy(amount)


def _is_quoted(text: str) -> bool:
    return len(text) > 1 and text[0] == text[-1] and text[0] in "\"'"
