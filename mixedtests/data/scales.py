"""Columns of labels where numbers are needed, and times that differ by rounding alone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats
from mixedtests.data.columns import DAY, as_numbers, as_times
from mixedtests.data.labels import label_text, match_labels, spelt_numbers
from mixedtests.data.visits import odd_one, times_of


@dataclass(frozen=True)
class Scale:
    """Takes labels, old or new, to numbers. `note` says how, unless the labels are themselves numbers."""

    convert: Callable[[np.ndarray], Floats]
    note: str = ""


def find_scale(values: pd.Categorical, name: str, is_time: bool) -> Scale:
    """Dates count days, ordered labels count places, and labels such as "Week 10" count their numbers."""
    labels = np.asarray(values.categories)
    times = as_times(labels)
    if times is not None:
        origin = times.min() if isinstance(times, pd.DatetimeIndex) else pd.Timedelta(0)
        return Scale(partial(_days, origin, name), f"{name} is measured in {days_since(origin)}.")
    if values.ordered and labels.dtype.kind not in "biuf":
        return _places(values, name)
    if spelt_numbers(labels).notna().all():
        return Scale(partial(as_numbers, name=f"Column {name!r}"))
    texts = [label_text(label) for label in labels]
    visits = times_of(texts)
    if visits is None or not (is_time or visits.speak_of_time):
        raise ValueError(
            f"Column {name!r} must hold numbers, but has {odd_one(texts)!r}. Correct that value or mark it as "
            "missing; for visits without a number, give their times or make the column an ordered category."
        )
    unit = f" in {visits.unit}" if visits.unit else ""
    return Scale(partial(_visits, texts, name), f"{name} is read as times{unit}: {listing(texts, visits.values)}.")


def days_since(origin: pd.Timestamp | pd.Timedelta | None) -> str:
    """The unit of dates that count from `origin`, or of durations."""
    return f"days since {str(origin).removesuffix(' 00:00:00')}" if isinstance(origin, pd.Timestamp) else "days"


def listing(labels: list[str], values: Floats) -> str:
    """The first few labels and the last, with their numbers."""
    pairs = [f"{labels[at]} = {values[at]:g}" for at in np.argsort(values, kind="stable")]
    return ", ".join(pairs if len(pairs) <= 6 else [*pairs[:4], "…", pairs[-1]])


def without_rounding_error(times: Floats) -> Floats:
    """`times`, with 3 × 0.1 and 3 / 10 made equal. Times that are close but not on a schedule stay apart."""
    distinct = np.unique(times)
    gaps = np.diff(distinct)
    tiny = gaps <= 2e-7 * np.abs(distinct).max(initial=0)  # what single precision can lose
    if tiny.all() or not tiny.any() or gaps[tiny].max() > 1e-4 * gaps[~tiny].min():
        return times
    kept = distinct[np.r_[True, ~tiny]]
    return kept[np.searchsorted(kept, times, side="right") - 1]


def _places(values: pd.Categorical, name: str) -> Scale:
    labels = np.asarray(values.categories)
    used = np.unique(values.codes)
    texts = [label_text(label) for label in labels[used]]
    first = used[0] if len(used) else 0
    visits = times_of(texts)
    doubtful = (np.diff(used) > 1).any() or (visits is not None and not visits.are_even)
    note = f"{name} counts the places of its ordered levels: {listing(texts, used - first)}. Give numbers for times."
    return Scale(partial(_place, labels, first, name), note if doubtful else "")


def _place(known: np.ndarray, first: int, name: str, labels: np.ndarray) -> Floats:
    return match_labels(labels, known, f"Column {name!r}").astype(float) - first


def _days(origin: pd.Timestamp | pd.Timedelta, name: str, labels: np.ndarray) -> Floats:
    times = as_times(labels)
    if times is None or isinstance(times, pd.DatetimeIndex) != isinstance(origin, pd.Timestamp):
        raise ValueError(f"Column {name!r} was fitted in {days_since(origin)}. Give it as it was given to fit.")
    return np.asarray((times - origin) / DAY, dtype=float)


def _visits(known: list[str], name: str, labels: np.ndarray) -> Floats:
    fitted = times_of(known)
    visits = times_of([*known, *map(label_text, labels)])
    if fitted is None or visits is None:
        raise ValueError(f"Column {name!r} has labels that do not read as times beside {known[0]!r}. Write them alike.")
    farthest = np.abs(fitted.values).argmax()  # a new label may have brought a shorter unit
    to_fitted_unit = fitted.values[farthest] / visits.values[farthest] if fitted.values.any() else 1
    return visits.values[len(known) :] * to_fitted_unit
