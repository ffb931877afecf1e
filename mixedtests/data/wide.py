"""From one row per subject to one row per measurement."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats
from mixedtests.data.columns import as_numbers, as_values, split_columns
from mixedtests.data.visits import times_of


def to_long(Y: Any, times: Any = None) -> tuple[pd.DataFrame, Floats, np.ndarray]:
    """Turn a subjects × times table into `(X, y, groups)`.

    Parameters
    ----------
    Y : array or frame of shape (n_subjects, n_times)
        NaN marks a missed visit. The index of a pandas frame labels the subjects.
    times : array of shape (n_times,), default=None
        By default the column labels if they are numbers, dates or durations, and otherwise 0, 1, 2, …

    Returns
    -------
    X : DataFrame of shape (n_subjects * n_times, 1)
        Its one column is `time`. The rows run over the times within each subject.
    y : ndarray of shape (n_subjects * n_times,)
        The measurements, with NaN for a missed visit.
    groups : ndarray of shape (n_subjects * n_times,)
        The subject of each row: its label in the index of `Y`, or else its position.

    Examples
    --------
    >>> X, y, groups = to_long([[5.0, 6.0], [7.0, 9.0]], times=[0, 14])
    >>> X["time"].tolist(), y.tolist(), groups.tolist()
    ([0, 14, 0, 14], [5.0, 6.0, 7.0, 9.0], [0, 0, 1, 1])
    """
    if not hasattr(Y, "columns") and np.ndim(Y) != 2:
        raise ValueError(f"Y must be a table of subjects by times; got {np.ndim(Y)} dimension(s).")
    columns = split_columns(Y)
    values = np.column_stack([as_numbers(as_values(v), f"Column {name!r} of Y") for name, v in columns.items()])
    n_subjects, n_times = values.shape
    times = _times_from_labels(getattr(Y, "columns", range(n_times))) if times is None else pd.Index(times)
    if len(times) != n_times:
        raise ValueError(f"Y has {n_times} columns but times has {len(times)}. Give one time for each column.")
    subjects = Y.index.to_flat_index() if isinstance(Y, pd.DataFrame) else pd.RangeIndex(n_subjects)
    if subjects.has_duplicates:
        raise ValueError(
            f"Subject {subjects[subjects.duplicated()][0]} has two rows in Y. Give each row its own label."
        )
    X = pd.DataFrame({"time": times[np.tile(np.arange(n_times), n_subjects)]})
    return X, values.ravel(), np.repeat(subjects.to_numpy(), n_times)


def _times_from_labels(labels: Any) -> pd.Index:
    labels = pd.Index(list(labels))
    if labels.inferred_type.startswith(("date", "timedelta", "period")):
        return labels
    numbers = pd.to_numeric(labels, errors="coerce")
    if not numbers.isna().any():
        return numbers
    if (visits := times_of(list(map(str, labels)))) and not visits.are_even:
        warnings.warn(
            f"The columns {labels[0]!r} to {labels[-1]!r} are taken as evenly spaced times 0, 1, 2, … "
            f"If their labels give the times, pass times={visits.values.tolist()}.",
            stacklevel=3,
        )
    return pd.RangeIndex(len(labels))
