"""Data checks: notes on data that can be analysed, but are often entered wrongly. Ordinary data get none."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data.labels import combine, label_text, spelt_numbers
from mixedtests.data.subjects import Subjects
from mixedtests.data.table import Table

_MOST_ARMS = 5  # of a column of numbers
# Codes for a missing value, in single precision, as some files hold them. Single digits from 0 are too often real.
_NINES = [99, 999, 9999, 99999, 999999, 9999999, 9.9, 9.99, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]
_OTHERS = [88, 888, 8888, 88888, 777, 7777, 77777, 997, 998, 9997, 9998, 88.8, 888.8]
_CODES = np.array([-1, -9, *_NINES, *_OTHERS, *np.negative(_NINES + _OTHERS)], dtype=np.float32)
_BESIDE_CODES = np.array([-8, -7, -77, -97, -98, 77, 97, 98], dtype=np.float32)  # also whole weeks, so no sign alone
_LEAST_GAP = 5  # keeps times and scores such as -1, 0, 1 out
_FAR = 1.5


def spelling(label: str) -> str:
    """What a label shares with its variants in letter case, spacing, width or a final full stop."""
    words = unicodedata.normalize("NFKC", label).casefold().split()
    spaced = [word + " " if word[-1].isdigit() and after[:1].isdigit() else word for word, after in _pairs(words)]
    return "".join(spaced).rstrip(".")


def variants(labels: Iterable[str]) -> list[list[str]]:
    """The sets of labels that have one `spelling`. Genotypes such as Aa and aa are no variants."""
    labels = list(labels)
    rough = "".join(unicodedata.normalize("NFKC", "\0".join(labels)).casefold().split()).replace(".", "").split("\0")
    if len(set(rough)) == len(rough):  # as is usual, and many times quicker to see
        return []
    found = defaultdict(list)
    for label in dict.fromkeys(labels):
        found[spelling(label)].append(label)
    return [alike for key, alike in found.items() if len(alike) > 1 and not _is_genotype(key)]


def is_binary(y: Floats) -> Bools:
    """Whether a response, or each column of several, is binary."""
    low, high = y.min(axis=0), y.max(axis=0)
    return ((y == low) | (y == high)).all(axis=0) & (low < high)


def binary_notes(y: Floats, name: str) -> list[str]:
    """A binary response."""
    if not is_binary(y):
        return []
    return [
        f"{name} takes only the values {y.min():g} and {y.max():g}. It is analysed as a number, so effects are "
        "differences in its mean and not log odds, and its errors are not normal."
    ]


def may_hold_codes(values: Floats) -> Bools:
    """Whether a column, or each of several, has a usual code for missing values at one of its ends."""
    ends = _single(np.array([values.min(axis=0), values.max(axis=0)]))
    return (ends[..., None] == _CODES).any(axis=(0, -1))


def missing_codes(values: Floats, name: str) -> list[str]:
    """Usual codes that lie beyond the other values by `_FAR` times the distance of the last of those from their median.

    From -9 down, it is enough that no other value is negative.
    """
    if not may_hold_codes(values):
        return []
    is_code = np.isin(_single(values), _CODES)
    is_set_aside = is_code | np.isin(_single(values), _BESIDE_CODES)
    if not len(rest := values[~is_set_aside]) or rest.min() == rest.max():
        return []
    low, middle, high = np.quantile(rest, [0, 0.5, 1])
    is_far = values > high + max(_FAR * (high - middle), _LEAST_GAP)
    is_far |= (values < low - max(_FAR * (middle - low), _LEAST_GAP)) | ((values <= -9) & (low >= 0))
    if not (is_far & is_code).any():
        return []
    codes, others = " or ".join(f"{code:.7g}" for code in np.unique(values[is_far])), values[~is_far]
    return [
        f"{name} is {codes} in {is_far.sum():,} row(s), and otherwise runs from {others.min():g} to {others.max():g}. "
        "If that is a code for missing, it distorts the results: set it to NaN, or give the command --na."
    ]


def n_changing(table: Table, subjects: Subjects) -> int:
    """The columns that vary within subjects."""
    return sum(_varies(pd.factorize(values)[0], subjects.codes) for values in table.columns.values())


def may_change_with_gaps(table: Table, subjects: Subjects) -> bool:
    """Whether some of the rows could get a note on the design that all of them together do not."""
    numbers = (values for name, values in table.columns.items() if not table.is_categorical(name))
    return n_changing(table, subjects) > 1 or any(np.isin(_single(values), _CODES).any() for values in numbers)


def column_notes(table: Table, subjects: Subjects | None, special: Sequence[str]) -> list[str]:
    """On the labels, and on codes for missing values in the numeric columns that have no `special` role."""
    notes = label_notes(table, subjects, special)
    for name, values in table.columns.items():
        if name not in special and not table.is_categorical(name) and name not in table.origins:
            notes += missing_codes(values, name)
    return notes


def label_notes(table: Table, subjects: Subjects | None, factors: Sequence[str]) -> list[str]:
    """Labels that are blank, that are spelt in two ways, or, outside `factors`, that are numbers but for a few."""
    identifiers = {"groups", *(f"Column {name!r}" for name in factors)}
    columns = {f"Column {name!r}": table.levels(name)[1] for name in table.columns if table.is_categorical(name)}
    notes = []
    for owner, labels in ({"groups": subjects.labels, **columns} if subjects else columns).items():
        texts = [label for label in labels if isinstance(label, str)] if labels.dtype.kind in "OUT" else []
        for first, second, *_ in variants(texts)[:1]:
            notes.append(f"{owner} has both {first!r} and {second!r}, which stay apart. If they are one, respell them.")
        if any(not text.strip() for text in texts):
            notes.append(f"{owner} has a blank label, which counts as a level. If it means missing, set it to NaN.")
        if owner not in identifiers and len(texts) > 2 * _MOST_ARMS:
            words = np.array(texts)[pd.isna(spelt_numbers(texts))]
            if 2 * len(words) < len(texts):
                culprit = f", such as {str(words[0])!r}" if len(words) else ""
                notes.append(f"{owner} holds text{culprit}, so its numbers are labels. Convert it for a quantity.")
    return notes


@dataclass(frozen=True, eq=False)
class Duplicates:
    """The rows that share their subject and all covariates with another, and the cell that each is in."""

    rows: Ints
    cells: Ints

    @classmethod
    def find(cls, table: Table, subjects: Subjects) -> "Duplicates":
        """Without reading the response."""
        cells = combine([subjects.codes])
        for values in table.columns.values():
            if cells.max(initial=-1) + 1 < len(cells):  # or else every row stands alone already
                cells = combine([cells, pd.factorize(values)[0]])
        return cls.among(cells)

    @classmethod
    def among(cls, cells: Ints) -> "Duplicates":
        """From the cell of every row."""
        rows = np.flatnonzero(np.bincount(cells)[cells] > 1)
        return cls(rows, cells[rows])

    def may_copy(self, Y: Floats) -> Bools:
        """The responses, among the columns of `Y`, that have a tie among these rows."""
        return (np.diff(np.sort(Y[self.rows], axis=0), axis=0) == 0).any(axis=0)

    def copies(self, y: Floats) -> Ints:
        """The rows that repeat an earlier one in the response too, unless so many could agree by chance."""
        if not len(self.rows):
            return self.rows
        values = pd.factorize(y)[0]
        copied = pd.Index(combine([self.cells, values[self.rows]])).duplicated()
        by_chance = ((np.bincount(values) / len(y)) ** 2).sum()
        is_beyond_chance = by_chance < 0.2 and 2 * copied.sum() > pd.Index(self.cells).duplicated().sum()
        return self.rows[copied & is_beyond_chance]

    def notes(self, y: Floats, subjects: Subjects) -> list[str]:
        """Duplicated rows."""
        if not len(copies := self.copies(y)):
            return []
        return [
            f"{len(copies):,} row(s) duplicate another in subject, covariates and response, first of subject "
            f"{label_text(subjects.labels[subjects.codes[copies[0]]])}. They count twice; drop them if they are copies."
        ]


@dataclass(frozen=True, eq=False)
class ReusedLabels:
    """A column under each of whose levels the same subjects have a series of their own.

    That is how a within-subject factor looks, and also how labels look that start again in each arm.
    """

    name: str
    cells: Ints  # of each row: its subject and its level
    owners: Ints  # of each cell: its subject
    levels: Ints  # of each cell
    labels: np.ndarray

    @classmethod
    def find(cls, table: Table, subjects: Subjects) -> "ReusedLabels | None":
        """Without reading the response. The column with the fewest levels is tried first."""
        codes = {name: pd.factorize(values)[0] for name, values in table.columns.items()}
        sizes = {name: values.max() + 1 for name, values in codes.items()}
        changing = [name for name, values in codes.items() if _varies(values, subjects.codes)]
        for name in sorted(changing, key=sizes.__getitem__):
            like_a_time = sizes[name] > _MOST_ARMS or sizes[name] == max(sizes.values()) > 2
            if like_a_time and not table.is_categorical(name):
                continue
            cells = combine([subjects.codes, codes[name]])
            if not 1.2 * len(subjects) < cells.max() + 1 <= len(cells) / 1.8:
                continue
            occasions = subjects.codes
            for other in changing:
                if 1.2 * (occasions.max() + 1) >= len(cells):  # nothing is left for this column to tell apart
                    break
                if other != name and _varies(codes[other], cells):
                    occasions = combine([occasions, codes[other]])
            if combine([occasions, codes[name]]).max() + 1 > 1.2 * (occasions.max() + 1):
                first = np.unique(cells, return_index=True)[1]
                levels, labels = table.levels(name)
                return cls(name, cells, subjects.codes[first], levels[first], labels)
        return None

    def notes(self, y: Floats, subjects: Subjects, factor: str = "") -> list[str]:
        """None if a subject's series resemble each other, as those of different subjects would not.

        `factor` is that of the bar term whose levels the `subjects` are, if any.
        """
        means = np.bincount(self.cells, y - y[0]) / np.bincount(self.cells)
        means -= (np.bincount(self.levels, means) / np.bincount(self.levels))[self.levels]
        left = (Subjects(self.owners, subjects.labels).centre(means) ** 2).sum()
        df_between = len(subjects) - 1
        df_within = len(means) - len(subjects) - len(self.labels) + 1
        with np.errstate(all="ignore"):
            if fdtrc(df_between, df_within, (means @ means / left - 1) * df_within / df_between) < 0.01:
                return []
        subject = np.bincount(self.owners).argmax()
        first, second, *_ = map(label_text, self.labels[np.sort(self.levels[self.owners == subject])])
        label, both = label_text(subjects.labels[subject]), f"both {first} and {second} of {self.name!r}"
        if factor:
            return [
                f"{factor} = {label} has rows under {both}. If that label stands for a different {factor} in each, use "
                f"{self.name}:{factor} as the factor."
            ]
        return [
            f"Subject {label} has a series under {both}. If the labels start again in each, these are different "
            "subjects: give both columns as groups."
        ]


@dataclass(frozen=True, eq=False)
class DesignChecks:
    """What the design shows of `subjects`, who are the levels of any `factor`."""

    subjects: Subjects
    factor: str
    duplicates: Duplicates
    reused_labels: ReusedLabels | None

    @classmethod
    def find(
        cls, table: Table, subjects: Subjects, factors: Mapping[tuple[str, ...], Subjects], groups: Subjects | None
    ) -> "DesignChecks":
        """Without reading the response. Beside the `factors` of bar terms, the `subjects` may be whole sites."""
        individuals = _individuals(factors, groups) if factors else (subjects, "")
        subjects, factor = individuals or (subjects, "")
        reused_labels = ReusedLabels.find(table, subjects) if individuals else None
        return cls(subjects, factor, Duplicates.find(table, subjects), reused_labels)

    def notes(self, y: Floats) -> list[str]:
        """Those that this response bears out."""
        reused = self.reused_labels.notes(y, self.subjects, self.factor) if self.reused_labels else []
        return [*self.duplicates.notes(y, self.subjects), *reused]


def _individuals(factors: Mapping[tuple[str, ...], Subjects], groups: Subjects | None) -> tuple[Subjects, str] | None:
    """Whichever of the factors and `groups` lies within all the others, with its name if it is a factor.

    Where there is no such one, `groups` stand in if they were given.
    """
    given = [(groups, "")] if groups else []
    candidates = [*((levels, ":".join(names)) for names, levels in factors.items()), *given]
    finest = max(candidates, key=lambda candidate: len(candidate[0]))
    if all(finest[0].is_within(levels) for levels, _ in candidates):
        return finest
    return given[0] if given and len(factors) < 2 else None


def _single(values: Floats) -> np.ndarray:
    return np.clip(values, -1e30, 1e30).astype(np.float32)


def _varies(values: Ints, cells: Ints) -> bool:
    one_of_each = np.empty(cells.max() + 1, values.dtype)
    one_of_each[cells] = values
    return bool((one_of_each[cells] != values).any())


def _pairs(words: Sequence[str]) -> Iterable[tuple[str, str]]:
    return zip(words, [*words[1:], ""], strict=False)


def _is_genotype(key: str) -> bool:
    letters = key.replace("/", "")
    return letters.isalpha() and letters[::2] == letters[1::2]
