"""Responses that are counts, or successes out of trials."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import column_or_1d

from mixedtests.arrays import Floats
from mixedtests.data.columns import as_numbers, as_values, refuse_infinities, split_columns
from mixedtests.data.subjects import label_text, read_labels, used_levels

GAUSSIAN = "gaussian"
_PAIR = "Give successes and failures as two columns, as cbind(successes, failures) does."


@dataclass(frozen=True, eq=False)
class Outcome:
    """Counts or successes, NaN where missing. Without `trials`, a binomial row is one trial."""

    values: Floats
    trials: Floats | None = None
    notes: tuple[str, ...] = ()

    @property
    def shares(self) -> Floats:
        """The values, for each trial."""
        return self.values if self.trials is None else self.values / self.trials


def read_outcome(y: Any, name: str, family: str) -> Outcome:
    """Whole numbers from 0. A binomial response may also be booleans, two labels, or successes and failures."""
    if family == "binomial" and np.shape(y if hasattr(y, "shape") else as_values(y))[1:] == (2,):
        successes, failures = (as_numbers(as_values(column), name) for column in split_columns(y).values())
        return _pair(successes, failures, name)
    values = as_values(y)
    values = values if values.ndim == 1 else column_or_1d(values, warn=True)
    if family == "binomial" and _are_labels(values):
        return _labelled(values, name)
    numbers = _whole(as_numbers(values, name), name, _PAIR if family == "binomial" else "For a rate, use an offset.")
    if family == "binomial" and len(many := np.flatnonzero(numbers > 1)):
        raise ValueError(
            f"{name} has {numbers[many[0]]:g} successes in the one trial of row {many[0]} (counting from 0). Code it "
            f"as 0 and 1, or else: {_PAIR}"
        )
    return Outcome(numbers)


def _pair(successes: Floats, failures: Floats, name: str) -> Outcome:
    if len(wrong := np.flatnonzero(failures < 0)):
        raise ValueError(
            f"{name} has more successes than trials at row {wrong[0]} (counting from 0): its failures are "
            f"{failures[wrong[0]]:g}. Correct that row."
        )
    trials = _whole(successes, name, _PAIR) + _whole(failures, name, _PAIR)
    return Outcome(np.where(trials > 0, successes, np.nan), trials)


def _are_labels(values: Any) -> bool:
    if isinstance(values, np.ndarray) and values.dtype.kind in "biufc":
        return False
    cells = pd.Series(np.asarray(values, dtype=object)).dropna()
    return bool(pd.to_numeric(cells, errors="coerce").isna().any())


def _labelled(values: Any, name: str) -> Outcome:
    codes, labels = (
        used_levels(values) if isinstance(values, pd.Categorical) else read_labels(np.asarray(values, object))
    )
    texts = list(map(label_text, labels))
    if len(texts) != 2:
        raise ValueError(f"A binomial response has two labels, but {name} has {len(texts)}: {texts[:5]}. Recode it.")
    note = f"A success is {name} = {texts[1]!r}, and a failure {texts[0]!r}."
    return Outcome(np.where(codes < 0, np.nan, codes), notes=(note,))


def _whole(values: Floats, name: str, remedy: str) -> Floats:
    refuse_infinities(values, name)
    faults = {
        "is negative": (values < 0, "Correct it, or set it to NaN if it stands for missing."),
        "is not a whole number": (np.abs(values - values.round()) > 1e-9 * (1 + values), remedy),
    }
    for fault, (is_wrong, what_to_do) in faults.items():
        if is_wrong.any():
            row = is_wrong.argmax()
            raise ValueError(
                f"{name} counts events, but {values[row]:g} at row {row} (counting from 0) {fault}. {what_to_do}"
            )
    return values.round()


def family_notes(y: Floats, name: str) -> list[str]:
    """For a response that is analysed as normal, but is binary, or counts near zero."""
    if y.min() < 0 or y.min() == y.max() or (y != y.round()).any():
        return []
    if y.max() == 1:
        return ['For odds ratios, use family="binomial".']
    if y.mean() > 1.5 * y.std() or np.mean((y - y.mean()) ** 3) < 0.5 * y.std() ** 3:
        return []
    return [
        f'{name} looks like counts, and is analysed as normal. For rate ratios, use family="negative_binomial" or '
        '"poisson".'
    ]
