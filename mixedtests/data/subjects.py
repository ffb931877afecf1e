"""Labels in a canonical order, and sums over the rows of each subject."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mixedtests.arrays import Bools, Floats, Ints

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
    return _used(values.codes.astype(np.intp), np.asarray(values.categories))


def as_category(codes: Ints, labels: np.ndarray) -> pd.Categorical:
    """The inverse of that. Text stays Python's own, which is read again at no cost."""
    return pd.Categorical.from_codes(codes, pd.Index(labels, labels.dtype, tupleize_cols=False), validate=False)


def _used(codes: Ints, labels: np.ndarray) -> tuple[Ints, np.ndarray]:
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


def by_rows(values: Floats, places: Ints, n_columns: int) -> sparse.csr_array:
    """The matrix whose rows have these `values` in these `places`, both shaped (n_rows, n_entries)."""
    kind = np.int32 if max(places.size, n_columns) < 2**31 else np.intp  # products are as quick as indices are short
    starts = places.shape[1] * np.arange(len(places) + 1, dtype=kind)
    return sparse.csr_array((values.ravel(), places.ravel().astype(kind), starts), (len(places), n_columns))


def indicator(codes: Ints, n_levels: int) -> sparse.csr_array:
    """The (n_levels, n_rows) matrix that adds up the rows of each level."""
    n_rows = len(codes)
    return sparse.csc_array((np.ones(n_rows), codes, np.arange(n_rows + 1)), (n_levels, n_rows)).tocsr()


@dataclass(frozen=True, eq=False)
class Subjects:
    """Which subject each row belongs to: `labels[codes]`."""

    codes: Ints
    labels: np.ndarray

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def index(self) -> pd.Index:
        """The labels for a table, with pairs as text."""
        are_pairs = len(self) and isinstance(self.labels[0], tuple)
        return pd.Index(list(map(label_text, self.labels)) if are_pairs else self.labels)

    @cached_property
    def counts(self) -> Ints:
        """The number of rows of each subject."""
        return np.bincount(self.codes, minlength=len(self))

    @cached_property
    def indicator(self) -> sparse.csr_array:
        """The (n_subjects, n_rows) matrix that adds up each subject's rows."""
        return indicator(self.codes, len(self))

    def sum(self, values: Floats) -> Floats:
        """Each subject's total of `values`, shaped (n_rows,) or (n_rows, n_columns)."""
        if values.ndim == 1:
            return np.bincount(self.codes, values, len(self))
        return self.indicator @ values

    def centre(self, values: Floats, seen: Bools | None = None) -> Floats:
        """`values` less their subject's mean. Any that are not `seen` have no part in it, and become zero."""
        if seen is not None:
            return (values - (self.sum(values * seen) / np.maximum(self.sum(1.0 * seen), 1))[self.codes]) * seen
        return values - (self.sum(values).T / self.counts).T[self.codes]

    def blocks(self, columns: Floats) -> sparse.csc_array:
        """The transpose of the block-diagonal design that gives every subject its own `columns`.

        `columns` is (n_terms, n_rows). The rows of the result run over terms, then subjects.
        """
        places = (self.codes + len(self) * np.arange(len(columns))[:, None]).T
        return by_rows(columns.T, places, len(columns) * len(self)).T

    def orthonormalise(self, columns: Floats) -> tuple[Floats, Floats]:
        """Zᵢ = Qᵢ Rᵢ for all subjects at once. Q has a zero column where a subject's rows cannot separate two terms."""
        basis = np.zeros(columns.shape)
        roots = np.zeros((len(columns), len(columns), len(self), *columns.shape[2:]))
        for j, column in enumerate(columns):
            for _, i in product(range(2), range(j)):  # the second pass restores the digits that the first one loses
                overlap = self.sum(basis[i] * column)
                column = column - basis[i] * overlap[self.codes]
                roots[i, j] += overlap
            length = np.sqrt(self.sum(column**2))
            present = length > 1e-8
            roots[j, j] = length * present
            basis[j] = column * (present / np.maximum(length, 1e-8))[self.codes]
        return basis, roots

    def select(self, rows: Ints | Bools) -> "Subjects":
        """The subjects of some rows, without those that have none."""
        return Subjects(*_used(self.codes[rows], self.labels))

    def owners(self, outer: "Subjects") -> Ints:
        """For each subject, the level of `outer` that one of its rows is in."""
        owners = np.empty(len(self), dtype=np.intp)
        owners[self.codes] = outer.codes
        return owners

    def is_within(self, outer: "Subjects") -> bool:
        """Whether each subject's rows all lie in one level of `outer`."""
        return self is outer or bool((self.owners(outer)[self.codes] == outer.codes).all())

    def is_same(self, other: "Subjects") -> bool:
        """Whether both divide the rows alike."""
        return len(self) == len(other) and self.is_within(other)

    def ranks(self, values: Floats) -> Ints:
        """Each row's rank by `values` within its subject, from 0. Ties share the lowest rank."""
        order = np.lexsort((values, self.codes))
        position = np.arange(len(order))
        codes, values = self.codes[order], values[order]
        first = np.r_[True, (codes[1:] != codes[:-1]) | (values[1:] != values[:-1])]
        starts = np.cumsum(self.counts) - self.counts
        ranks = np.empty_like(order)
        ranks[order] = np.maximum.accumulate(position * first) - starts[codes]
        return ranks


@dataclass(frozen=True, eq=False)
class Sample:
    """Some `rows`. If a subject is drawn several times, `copies` says of each row which draw it is from."""

    rows: Ints
    copies: Ints | None = None

    @classmethod
    def of_subjects(cls, subjects: Subjects, drawn: Ints) -> "Sample":
        """All the rows of each subject that was drawn."""
        draws, rows = subjects.indicator[drawn].nonzero()
        return cls(rows, draws)

    def of(self, subjects: Subjects) -> Subjects:
        """The subjects of these rows, among whom each copy is a new one."""
        own = subjects.select(self.rows)
        if self.copies is None:
            return own
        return Subjects(*cross_labels([(own.codes, own.labels), (self.copies, np.arange(self.copies.max() + 1))]))
