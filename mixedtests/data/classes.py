"""A response whose values are the labels of classes."""

from typing import Any

import numpy as np
from sklearn.utils.validation import column_or_1d

from mixedtests.arrays import Floats, Ints
from mixedtests.data.columns import as_values, refuse_infinities
from mixedtests.data.intake import NO_RESPONSE, response_name
from mixedtests.data.labels import find_labels, label_text, match_labels, read_labels


def _read(y: Any) -> tuple[Ints, np.ndarray]:
    if y is None:
        raise ValueError(NO_RESPONSE)
    values = as_values(y)
    values = values if values.ndim == 1 else column_or_1d(values, warn=True)
    if values.dtype.kind == "f":
        refuse_infinities(values, response_name(y))
    return read_labels(values)


def sorted_classes(y: Any) -> np.ndarray:
    """The labels of `y`, in the order in which scikit-learn's metrics expect their probabilities."""
    labels = _read(y)[1]
    is_mixed = labels.dtype == object and len(labels) and not isinstance(labels[0], str)
    return np.array(sorted(labels)) if is_mixed else np.sort(labels)


def two_classes(y: Any) -> np.ndarray:
    """The same, which must be two."""
    if len(labels := sorted_classes(y)) == 2:
        return labels
    found = f"{response_name(y)} has {len(labels)} class(es): {', '.join(map(label_text, labels[:5]))}"
    if len(labels) < 2:
        raise ValueError(f"{found}. Give rows of two, as one class leaves nothing to tell apart.")
    if labels.dtype.kind == "f" and (labels != labels.round()).any():
        raise ValueError(f"Unknown label type: {response_name(y)} is continuous. Cut it in two, or use a regressor.")
    raise ValueError(
        f'Only binary classification is supported. {found}. Merge them into two, give family="ordinal" if they '
        "have an order, or wrap the classifier in OneVsRestClassifier."
    )


def class_codes(y: Any, classes: np.ndarray) -> Floats:
    """Each row's place among the `classes`; NaN where it has no label."""
    codes, labels = _read(y)
    return np.r_[match_labels(labels, classes, response_name(y)), np.nan][codes]


def class_chances(probabilities: Floats, classes: np.ndarray, y: Any) -> Floats:
    """The probability of each row's own class, given a column for each of the `classes`.

    Among more than two, a rare one may be missing from a fold, and so have no chance.
    """
    codes, labels = _read(y)
    places = find_labels(labels, classes)
    if len(classes) <= 2 or (places < 0).all():
        places = match_labels(labels, classes, response_name(y))  # which refuses any that is unknown
    codes = np.r_[places, np.nan][codes]
    if len(codes) != len(probabilities):
        raise ValueError(f"X has {len(probabilities)} rows but y has {len(codes)}. Give them the same length.")
    own = probabilities[np.arange(len(codes)), np.nan_to_num(codes).astype(int)]
    return np.where(np.isnan(codes), np.nan, own * (codes >= 0))
