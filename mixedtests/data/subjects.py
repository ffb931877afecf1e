"""Which subject each row belongs to, and sums over the rows of each."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data.labels import cross_labels, drop_unused, label_text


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

    @classmethod
    def single(cls, n_rows: int, label: Any = 0.0) -> "Subjects":
        """One subject that has all the rows."""
        return cls(np.zeros(n_rows, dtype=np.intp), np.array([label]))

    @classmethod
    def of_values(cls, values: np.ndarray) -> "Subjects":
        """One for each distinct value, in rising order."""
        labels, codes = np.unique(values, return_inverse=True)
        return cls(codes, labels)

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

    @property
    def starts(self) -> Ints:
        """Each subject's first row, once the rows are sorted by subject."""
        return np.cumsum(self.counts) - self.counts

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
        return Subjects(*drop_unused(self.codes[rows], self.labels))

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
        ranks = np.empty_like(order)
        ranks[order] = np.maximum.accumulate(position * first) - self.starts[codes]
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
