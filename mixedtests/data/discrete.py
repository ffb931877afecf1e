"""The responses of the families: counts, successes out of trials, grades, and plain numbers."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import column_or_1d

from mixedtests.arrays import Floats
from mixedtests.data.columns import as_numbers, as_values, refuse_infinities, split_columns
from mixedtests.data.labels import label_text, match_labels, read_labels, spelt_numbers, used_levels

GAUSSIAN, ORDINAL = "gaussian", "ordinal"
WITH_TRIALS, CONTINUOUS = ("binomial", "beta_binomial"), ("gamma", "beta")  # any other family is of counts
_PAIR = "Give successes and failures as two columns, as cbind(successes, failures) does."


@dataclass(frozen=True, eq=False)
class Outcome:
    """The response as numbers, NaN where missing. Without `trials`, a binomial row is one trial."""

    values: Floats
    trials: Floats | None = None
    notes: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()  # of a failure and of a success, if they are not 0 and 1; or of the grades 1, 2, …
    is_weighted_by_trials: bool = False  # the weights became the trials, and mean nothing further

    @property
    def shares(self) -> Floats:
        """The values, for each trial."""
        return self.values if self.trials is None else self.values / self.trials


def read_outcome(y: Any, name: str, family: str, labels: tuple[str, ...] = (), trials: Floats | None = None) -> Outcome:
    """Counts are whole numbers from 0. A binomial response may also be booleans, two labels, or successes and failures.

    `labels` are those of an earlier fit, which keep their meaning. With weights as `trials`, a single column of
    successes is their share, unless it is binary and they are fractions.
    """
    if family in WITH_TRIALS and np.shape(y if hasattr(y, "shape") else as_values(y))[1:] == (2,):
        successes, failures = (as_numbers(as_values(column), name) for column in split_columns(y).values())
        return _pair(successes, failures, name)
    values = as_values(y)
    values = values if values.ndim == 1 else column_or_1d(values, warn=True)
    if family == ORDINAL:
        return _grades(values, name, labels)
    if family in CONTINUOUS:
        refuse_infinities(numbers := as_numbers(values, name), name)
        return Outcome(numbers)
    if family not in WITH_TRIALS:
        return Outcome(_whole(as_numbers(values, name), name, "For a rate, use an offset."))
    outcome = _labelled(values, name, labels) or Outcome(as_numbers(values, name))
    if trials is None or (np.nansum(trials % 1) and not np.nansum(outcome.values % 1)):
        return _one_trial(outcome, name)
    return _out_of(outcome, trials, name)


def _grades(values: Any, name: str, known: tuple[str, ...]) -> Outcome:
    """Numbers are their own grades. The levels of an ordered category, if they are not rising numbers, count from 1."""
    is_category = isinstance(values, pd.Categorical)
    codes, levels = (values.codes, np.asarray(values.categories)) if is_category else read_labels(values)
    texts = tuple(map(label_text, levels))
    numbers = spelt_numbers(levels).to_numpy(float)
    is_ordered = is_category and values.ordered
    if known:
        used = np.unique(codes[codes >= 0])
        numbers = np.zeros(len(levels))
        numbers[used] = grade_values(known)[match_labels(levels[used], np.array(known, dtype=object), name)]
    elif is_ordered:
        numbers = grade_values(texts)
    elif np.isnan(numbers).any():
        raise ValueError(
            f"The grades of {name} have no known order: {', '.join(texts[:8])}. Give numbers, or their order from the "
            f"lowest, as pd.Categorical(y, levels, ordered=True) does, or in the command --levels {name}=low,mid,high."
        )
    refuse_infinities(found := np.r_[numbers, np.nan][codes], name)
    shown = texts if is_ordered else tuple(map(label_text, np.unique(found[codes >= 0]).tolist()))
    note = f"The grades of {name} are {' < '.join(shown if len(shown) <= 12 else [*shown[:3], '…', shown[-1]])}."
    seen = np.unique(found[codes >= 0])
    if len(seen) > 1 and not (seen % 1).any() and np.diff(seen).min() == 1 < np.diff(seen).max():
        note += f" No row has {seen[np.argmax(np.diff(seen) > 1)] + 1:g}, so it is no grade here, and has no threshold."
    return Outcome(found, notes=(note,), labels=known or (texts if is_ordered else ()))


def grade_values(labels: tuple[str, ...]) -> Floats:
    """The numbers that stand for ordered labels."""
    numbers = spelt_numbers(labels).to_numpy(float)
    return numbers if np.isfinite(numbers).all() and (np.diff(numbers) > 0).all() else 1.0 + np.arange(len(labels))


def check_grades(y: Floats, labels: tuple[str, ...], name: str) -> None:
    """Refuse a declared grade that no row has."""
    if empty := list(compress(labels, ~np.isin(grade_values(labels), y))):
        raise ValueError(
            f"The grade {empty[0]!r} of {name} is empty in the complete rows, so its thresholds cannot be "
            "estimated. Leave it out of the levels, as .cat.remove_unused_categories() does, or join it with the next."
        )


def _one_trial(outcome: Outcome, name: str) -> Outcome:
    numbers = _whole(outcome.values, name, f"{_PAIR} Or give a share with its trials as weights.")
    if len(many := np.flatnonzero(numbers > 1)):
        raise ValueError(
            f"{name} has {numbers[many[0]]:g} successes in the one trial of row {many[0]} (counting from 0). Code it "
            f"as 0 and 1, make it a category of two levels, or else: {_PAIR}"
        )
    return replace(outcome, values=numbers)


def _out_of(outcome: Outcome, trials: Floats, name: str) -> Outcome:
    """A share may have been rounded to two decimals."""
    if len(trials) != len(outcome.values):
        raise ValueError(f"{name} has {len(outcome.values)} rows but {len(trials)} weights. Give one for each.")
    trials = whole_trials(trials)
    shares = np.where(trials > 0, outcome.values, np.nan)
    successes = np.round(shares * trials)
    is_between = np.abs(shares - successes / np.maximum(trials, 1)) > 0.00501
    if len(wrong := np.flatnonzero(is_between | (shares < 0) | (shares > 1))):
        raise ValueError(
            f"With weights, {name} is the share of so many trials, but {shares[wrong[0]]:g} at row {wrong[0]} "
            f"(counting from 0) is no share of {trials[wrong[0]]:g}. Divide the successes by the trials."
        )
    return replace(outcome, values=successes, trials=trials, is_weighted_by_trials=True)


def whole_trials(trials: Floats) -> Floats:
    """Refuse a fraction of a trial."""
    return _whole(trials, "The number of trials", "Correct it.")


def _pair(successes: Floats, failures: Floats, name: str) -> Outcome:
    if len(wrong := np.flatnonzero(failures < 0)):
        raise ValueError(
            f"{name} has more successes than trials at row {wrong[0]} (counting from 0): its failures are "
            f"{failures[wrong[0]]:g}. Correct that row."
        )
    trials = _whole(successes, name, _PAIR) + _whole(failures, name, _PAIR)
    return Outcome(np.where(trials > 0, successes, np.nan), trials)


def _labelled(values: Any, name: str, known: tuple[str, ...]) -> Outcome | None:
    """`None` for plain numbers. A category's second level is the success, whatever its levels look like."""
    is_category = isinstance(values, pd.Categorical)
    if not known and not is_category and values.dtype.kind in "biufc":
        return None
    codes, levels = used_levels(values) if is_category else read_labels(values)
    texts = tuple(map(label_text, levels))
    if known and set(texts) <= set(known):
        return Outcome(np.r_[[known.index(text) for text in texts], np.nan][codes], labels=known)
    numbers = spelt_numbers(levels)
    is_other_pair = is_category and len(texts) == 2 and numbers.tolist() != [0, 1]
    if numbers.notna().all() and not is_other_pair:
        return None
    if known:
        raise ValueError(f"{name} was fitted with the labels {list(known)}, but here has {list(texts[:5])}. Recode it.")
    if len(texts) != 2:
        raise ValueError(
            f"A binomial response has two labels, but {name} has {len(texts)}: {list(texts[:5])}. Recode it."
        )
    note = f"A success is {name} = {texts[1]!r}, and a failure {texts[0]!r}."
    return Outcome(np.where(codes < 0, np.nan, codes), notes=(note,), labels=texts)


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
