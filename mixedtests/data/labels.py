"""Labels as codes, in one order whether they are numbers or text."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Bools, Ints

_DIGITS = re.compile(r"(\d+)")


def factorize(values: Any) -> tuple[Ints, np.ndarray]:
    """Codes (−1 where missing) and distinct labels, in one order whether they are numbers or text."""
    codes, labels = pd.factorize(values)
    labels = np.asarray(labels)
    order = _natural_order(labels)
    ranks = np.full(len(labels) + 1, -1)
    ranks[order] = np.arange(len(labels))
    return ranks[codes], labels[order]


def renumber(codes: Ints, is_kept: Bools) -> Ints:
    """The codes among the labels that are kept. Any other is missing, and so −1."""
    return np.append(np.where(is_kept, np.cumsum(is_kept) - 1, -1), -1)[codes]


def used_levels(values: pd.Categorical) -> tuple[Ints, np.ndarray]:
    """Codes (−1 where missing) and the categories that occur, in their own order."""
    return drop_unused(values.codes.astype(np.intp), np.asarray(values.categories))


def as_category(codes: Ints, labels: np.ndarray) -> pd.Categorical:
    """The inverse of that. Text stays Python's own, which is read again at no cost."""
    return pd.Categorical.from_codes(codes, pd.Index(labels, labels.dtype, tupleize_cols=False), validate=False)


def drop_unused(codes: Ints, labels: np.ndarray) -> tuple[Ints, np.ndarray]:
    """The same codes and labels, without the labels that no row has."""
    is_used = np.zeros(len(labels) + 1, dtype=bool)  # the last is for −1
    is_used[codes] = True
    return _kept(codes, labels, is_used[:-1])


def _kept(codes: Ints, labels: np.ndarray, is_kept: Bools) -> tuple[Ints, np.ndarray]:
    return (codes, labels.copy()) if is_kept.all() else (renumber(codes, is_kept), labels[is_kept])


def read_labels(values: Any) -> tuple[Ints, np.ndarray]:
    """One column of labels, among which a blank is missing."""
    if values.dtype == object and pd.api.types.infer_dtype(values) in ("mixed-integer", "mixed"):
        values = np.where(pd.isna(values), values, np.frompyfunc(label_text, 1, 1)(values))  # 7 and "7" are one
    codes, labels = factorize(values)
    if labels.dtype.kind not in "OUT":
        return codes, labels
    present = [not isinstance(label, str) or bool(label.strip()) for label in labels.tolist()]
    return _kept(codes, labels, np.array(present, dtype=bool))


def cross_labels(parts: Sequence[tuple[Ints, np.ndarray]]) -> tuple[Ints, np.ndarray]:
    """The same for the combinations of several columns' codes and labels, which are labelled by tuples."""
    if len(parts) == 1:
        return parts[0]
    named = np.flatnonzero(np.min([codes for codes, _ in parts], axis=0) >= 0)
    places = np.zeros(len(named), dtype=np.intp)
    for codes, labels in parts:
        _, first, places = np.unique(places * len(labels) + codes[named], return_index=True, return_inverse=True)
    joint = np.full(len(parts[0][0]), -1)
    joint[named] = places
    tuples = zip(*(labels[codes[named[first]]].tolist() for codes, labels in parts), strict=True)
    return joint, np.fromiter(tuples, dtype=object, count=len(first))


def _natural_order(labels: np.ndarray) -> Ints:
    if labels.dtype.kind in "biufmM":
        return np.argsort(labels)
    text = list(map(str, labels.tolist()))
    order = sorted(range(len(text)), key=text.__getitem__)  # which settles any ties
    keys = _as_numbers(text[:1]) and _as_numbers(text)  # the first alone mostly tells
    if not keys:  # runs of digits are padded to one width, in all labels at once
        parts = _DIGITS.split("\0".join([label.replace("\0", "\1") for label in text]))
        parts[1::2] = [digits.zfill(20) for digits in parts[1::2]]
        keys = "".join(parts).split("\0")
    return np.array(sorted(order, key=keys.__getitem__), dtype=np.intp)


def _as_numbers(text: list[str]) -> list[Any]:
    """Empty, unless all are."""
    numbers = pd.to_numeric(np.array(text, dtype=object), errors="coerce")
    return [] if pd.isna(numbers).any() else numbers.tolist()


def spelt_numbers(labels: Any) -> pd.Series:
    """The number that each label spells, or NaN."""
    return pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce")


def label_text(label: Any) -> str:
    """A label as a person would write it: 3, not 3.0, and north/3 for a pair."""
    if isinstance(label, tuple):
        return "/".join(map(label_text, label))
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def find_labels(labels: np.ndarray, known: np.ndarray) -> Ints:
    """Each label's place among the `known`, or −1. The same label may come as a number once and as text later."""
    if labels.dtype == known.dtype and np.array_equal(labels, known):
        return np.arange(len(known))
    places = pd.Index(known, tupleize_cols=False).get_indexer(pd.Index(labels, tupleize_cols=False))
    if len(lost := np.flatnonzero(places < 0)):
        by_text = {_loose_text(label): place for place, label in enumerate(known)}
        places[lost] = [by_text.get(_loose_text(label), -1) for label in labels[lost]]
    return places


def match_labels(labels: np.ndarray, levels: np.ndarray, owner: str) -> Ints:
    """Each label's place among the `levels`, which must have them all."""
    places = find_labels(labels, levels)
    if (places < 0).any():
        raise ValueError(
            f"{owner} has the level {label_text(labels[places.argmin()])!r}, which the model does not know. "
            f"Use one of {', '.join(map(label_text, levels[:20]))}."
        )
    return places


def _loose_text(label: Any) -> str:
    if isinstance(label, bool | np.bool_):
        return str(int(label))
    return f"{label:.12g}" if isinstance(label, float) and not label.is_integer() else label_text(label)


def combine(codes: Sequence[Ints]) -> Ints:
    """One code for each combination of several, none of which is below −1, in order of first appearance."""
    joint = pd.factorize(codes[0])[0]
    for more in codes[1:]:
        joint = pd.factorize(joint * (int(more.max(initial=0)) + 2) + more)[0]
    return joint
