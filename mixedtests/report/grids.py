"""A table as it is set in type: labels to the left, and numbers to the right with one number of decimals a column."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mixedtests.report.text import facts, printable, title

_ON_ONE_SCALE = (("estimate", "se", "lower", "upper"), ("odds_ratio", "rate_ratio", "ratio_lower", "ratio_upper"))
_DECIMALS = {"df": 1, "df_den": 1, "statistic": 2, "loglik": 2, "aic": 2, "bic": 2}
_MOST_DECIMALS, _LARGEST = 6, 1e9
_INFINITE = {"inf": "∞", "-inf": "-∞"}


@dataclass(frozen=True)
class Grid:
    """`cells` has the header first. `caption` and `notes` go below them."""

    heading: str
    cells: list[list[str]]
    are_numbers: list[bool]
    caption: str = ""
    notes: Sequence[str] = ()

    @classmethod
    def of(
        cls,
        heading: str,
        rows: Sequence[Mapping[str, Any]],
        n_labels: int,
        caption: str = "",
        notes: Sequence[str] = (),
    ) -> "Grid":
        """From the rows of a record, whose first `n_labels` columns are labels even if they are numbers."""
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        numbers = {name: values for name, values in list(columns.items())[n_labels:] if all(map(_is_number, values))}
        texts = [figures(name, numbers) if name in numbers else list(map(_label, own)) for name, own in columns.items()]
        cells = [[printable(str(name)) for name in columns], *map(list, zip(*texts, strict=True))]
        return cls(heading, cells, [name in numbers for name in columns], caption, notes)

    @classmethod
    def of_pairs(cls, heading: str, pairs: Sequence[tuple[str, str]], notes: Sequence[str] = ()) -> "Grid":
        """Labelled lines, under an empty header."""
        return cls(heading, [["", ""], *(list(map(printable, pair)) for pair in pairs)], [False, False], "", notes)

    @property
    def width(self) -> int:
        """In characters, if labels break between words, and within very long ones."""
        longest = []
        for (name, *column), is_number in zip(zip(*self.cells, strict=True), self.are_numbers, strict=True):
            words = column if is_number else [word[:20] for cell in column for word in cell.split()]
            longest.append(max(map(len, ["", *words, *(word[:20] for word in name.split())])))
        return sum(longest) + 2 * len(longest)


def result_grids(record: Mapping[str, Any]) -> list[Grid]:
    """A test's facts with its notes, then any estimates and companions."""
    values = record["estimates"]
    ends = {f"{name} {end}" for name in values for end in ("lower", "upper")} & {*values}
    estimates = [
        {"name": name, "estimate": value} | {end: values.get(f"{name} {end}") for end in ("lower", "upper") if ends}
        for name, value in values.items()
        if name not in ends
    ]
    companions = [{"test": name, **row} for name, row in record["table"].items()]
    found = [Grid.of_pairs(title(record), facts(record), record["notes"])]
    found += [Grid.of("Estimates", estimates, 1)] if estimates else []
    return found + ([Grid.of("Companion tests", companions, 1)] if companions[1:] else [])


def _is_number(value: Any) -> bool:
    return value is None or value in _INFINITE or (isinstance(value, int | float) and not isinstance(value, bool))


def _label(value: Any) -> str:
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else printable(str(value))


def figures(name: str, columns: Mapping[str, list[Any]]) -> list[str]:
    """One of the `columns` as text. The smallest standard error keeps three digits, or else the smallest value."""
    values = columns[name]
    if str(name).endswith("pvalue"):
        return ["" if p is None else "< 0.0001" if float(p) < 1e-4 else f"{p:.4f}" for p in values]
    names = next((group for group in _ON_ONE_SCALE if name in group), (name,))
    deciding = [each for each in ("se", *names) if each in names and each in columns][:1]
    sizes = [abs(value) for value in columns[deciding[0]] if isinstance(value, int | float) and value]
    sizes = [size for size in sizes if size > 1e-7 * max(sizes)] or [1.0]
    are_whole = len(names) == 1 and all(abs(size - round(size)) < 1e-9 * size for size in sizes)
    decimals = 0 if are_whole else _DECIMALS.get(name, max(0, 2 - math.floor(math.log10(min(sizes)))))
    if math.log10(max(sizes)) > -3:  # then only the smallest go over to powers of ten
        decimals = min(decimals, _MOST_DECIMALS)
    return [_figure(value, decimals) for value in values]


def _figure(value: Any, decimals: int) -> str:
    if value is None or value in _INFINITE:
        return _INFINITE.get(value, "")
    if decimals > _MOST_DECIMALS or abs(value) >= _LARGEST or (decimals == _MOST_DECIMALS and 0 < abs(value) < 1e-5):
        return f"{value:.2e}"
    return f"{float(f'{value:.10g}'):z.{decimals}f}"
