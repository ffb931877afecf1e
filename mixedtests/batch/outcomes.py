"""The columns of `Y` as one matrix of floats, and its split into sets with the same gaps."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Panel
from mixedtests.data.columns import as_numbers, as_values, refuse_infinities, split_columns
from mixedtests.data.discrete import GAUSSIAN, ORDINAL, check_grades, read_outcome
from mixedtests.data.intake import response_unit


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Some outcomes. `errors` say why one cannot be read, `units` are those of durations, and `remarks` name a success.

    Outcomes to which they do not apply have "".
    """

    positions: Ints  # among the columns of `Y`
    names: np.ndarray
    values: Floats  # (n_outcomes, n_input_rows)
    errors: np.ndarray
    units: np.ndarray
    remarks: np.ndarray

    @classmethod
    def read(cls, Y: Any, family: str | None) -> tuple[pd.Index, "Outcomes"]:
        """The index of a screen's table, and all the outcomes."""
        is_named = hasattr(Y, "columns") or hasattr(Y, "to_frame")
        if not is_named and np.ndim(Y) != 2:
            raise ValueError(f"Y must have one column per outcome; got {np.ndim(Y)} dimension(s). Reshape it.")
        is_plain = family in (None, GAUSSIAN) and _is_plain(Y)
        columns = {} if is_plain else split_columns(Y)
        n_outcomes = Y.shape[1] if is_plain else len(columns)
        if not n_outcomes:
            raise ValueError("Y has no columns. Give at least one outcome.")
        labels = getattr(Y, "column_names", getattr(Y, "columns", columns)) if is_named else range(n_outcomes)
        index = pd.Index(list(labels) if is_named else labels, name="outcome")
        names = np.array([str(label) if is_named else f"y{label}" for label in index], dtype=object)
        values = (
            np.asarray(Y, float).T if is_plain else np.full((n_outcomes, len(next(iter(columns.values())))), np.nan)
        )
        outcomes = cls(np.arange(n_outcomes), names, values, *np.full((3, n_outcomes), "", dtype=object))
        for at, column in enumerate(columns.values()):
            outcomes._convert(at, column, family)
        for at in np.flatnonzero(np.isinf(values).any(axis=1)).tolist():
            outcomes._convert(at, values[at], family)
        return index, outcomes

    def _convert(self, at: int, column: Any, family: str | None) -> None:
        try:
            if family in (None, GAUSSIAN):
                numbers, self.units[at] = as_numbers(as_values(column), self.names[at]), response_unit(column)
                refuse_infinities(numbers, self.names[at])
            else:
                outcome = read_outcome(column, self.names[at], str(family))
                numbers, self.remarks[at] = outcome.values, " ".join(outcome.notes)
                if family == ORDINAL:
                    check_grades(numbers, outcome.labels, self.names[at])
        except ValueError as error:
            self.errors[at] = str(error)
        else:
            self.values[at] = numbers

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, some: Any) -> "Outcomes":
        return Outcomes(*(field[some] for field in vars(self).values()))

    def readable(self) -> "Outcomes":
        """Those without an error. The complete ones come first, and those with the same gaps side by side."""
        gaps = np.isnan(self.values)
        order = np.lexsort((_patterns(gaps), gaps.sum(axis=1)))
        order = order[self.errors[order] == ""]
        return self if np.array_equal(order, np.arange(len(self))) else self[order]

    def by_gaps(self) -> Iterator["Outcomes"]:
        """The runs of outcomes that have the same gaps."""
        gaps = np.isnan(self.values)
        ends = [*np.flatnonzero((gaps[1:] != gaps[:-1]).any(axis=1)) + 1, len(self)]
        return (self[start:end] for start, end in zip([0, *ends], ends, strict=False) if end)

    def by_subjects(self, panel: Panel) -> Iterator[tuple["Outcomes", Ints]]:
        """The sets of two or more outcomes that have some row of the same subjects, with all those subjects' rows."""
        has_subject = panel.subjects.sum(1.0 * ~np.isnan(self.values.T[panel.rows])).T > 0
        patterns = _patterns(has_subject)
        for members in (patterns == each for each in np.flatnonzero(np.bincount(patterns) > 1)):
            if len(rows := np.flatnonzero(has_subject[members.argmax()][panel.subjects.codes])):
                yield self[members], rows


def _is_plain(Y: Any) -> bool:
    """Whether `Y` is a matrix of numbers already, which saves a look at each column."""
    if isinstance(Y, pd.DataFrame):
        is_distinct = len(set(map(str, Y.columns))) == Y.shape[1]
        return is_distinct and all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in set(Y.dtypes))
    return type(Y) is np.ndarray and Y.dtype.kind in "biuf"


def _patterns(gaps: np.ndarray) -> Ints:
    return pd.factorize(np.array([row.tobytes() for row in np.packbits(gaps, axis=1)], dtype=object))[0]
