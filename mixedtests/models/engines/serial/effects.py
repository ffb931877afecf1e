"""Random terms on whitened errors, in two layers: those within a series, then those that join series.

With T the whitened columns times a root of Ψ, a layer turns I into I + T T′ within each of its levels. If E are
those columns turned to be orthogonal, and s² = 1 + their squared lengths, any power of that is I + E d E′.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects
from mixedtests.limits import MAX_JOINING_EFFECTS, MAX_MATRIX_CELLS, check_limit
from mixedtests.models import stacks
from mixedtests.models.terms import RandomTerm

_REMEDY = "Drop that factor's slopes, or fit it without covariance, variance and variance_by."


class Layer:
    """Some terms, with their rows in Ψ. A term with several levels in one of `levels` has columns for each."""

    def __init__(self, levels: Subjects, terms: Sequence[tuple[RandomTerm, slice]]) -> None:
        slots = [
            Subjects(term.levels.owners(levels), levels.labels).ranks(np.arange(len(term.levels)) * 1.0)
            for term, _ in terms
        ]
        width = sum((own.max() + 1) * len(term.columns) for own, (term, _) in zip(slots, terms, strict=True))
        check_limit(width, MAX_JOINING_EFFECTS, "random effects that meet beside a model of the errors", _REMEDY)
        check_limit(width * len(levels.codes), MAX_MATRIX_CELLS // 10, "rows × such effects", _REMEDY)
        columns, blocks = [], []
        picks: list[int] = []
        for own, (term, rows) in zip(slots, terms, strict=True):
            for slot in range(own.max() + 1):
                columns.append(term.columns * (own[term.levels.codes] == slot))
                picks += range(rows.start, rows.stop)
                blocks += [len(columns)] * len(term.columns)
        self.levels, self.columns = levels, np.vstack(columns).T
        self._picks = np.array(picks)
        self._is_free = np.equal.outer(blocks, blocks)
        self._tables, self._cells = _tables(levels)

    def expand(self, matrices: Floats) -> Floats:
        """From the shape of Ψ to that of a level's columns."""
        return matrices[..., self._picks[:, None], self._picks] * self._is_free

    def contract(self, gradient: Floats, n_random: int) -> Floats:
        """The transpose of `expand`."""
        onto = np.eye(n_random)[self._picks]
        return onto.T @ (gradient * self._is_free) @ onto

    def spread(self, values: Floats) -> list[Floats]:
        """Tables shaped (n_responses, n_levels, n_rows of the longest, n_vectors), filled up with zeros."""
        if any(table.min() < 0 for table in self._tables):
            values = np.concatenate([values, np.zeros_like(values[:, :1])], axis=1)
        return [values.take(table, axis=1) for table in self._tables]

    def gather(self, tables: Sequence[Floats]) -> Floats:
        """The inverse of `spread`."""
        flat = [each.reshape(len(each), each.shape[1] * each.shape[2], each.shape[3]) for each in tables]
        return (np.concatenate(flat, axis=1) if len(flat) > 1 else flat[0]).take(self._cells, axis=1)


class Effects:
    """A `layer` whose columns have been whitened to `white`, at the `root` of each response's Ψ."""

    def __init__(self, layer: Layer, white: Floats, root: Floats) -> None:
        self.layer, self._columns = layer, layer.spread(white)
        self._bases, self._roots = [], []
        for table in layer.spread(white @ layer.expand(root)):
            values, vectors = stacks.eigen(np.moveaxis(_turned(table) @ table, (2, 3), (0, 1)))
            self._bases.append(table @ np.ascontiguousarray(np.moveaxis(vectors, (0, 1), (2, 3))))
            self._roots.append(np.sqrt(1 + np.maximum(np.moveaxis(values, 0, -1), 0))[..., None])
        self.logdet = 2 * np.sum([np.log(roots).sum(axis=(1, 2, 3)) for roots in self._roots], axis=0)

    def whiten(self, values: Floats) -> Floats:
        """(I + T T′)^−½ `values`, which is its own transpose."""
        return self.layer.gather(self._plus(self.layer.spread(values), self._shrinkage))

    def colour(self, values: Floats) -> Floats:
        """The inverse of that."""
        return self.layer.gather(self._plus(self.layer.spread(values), [1 / (roots + 1) for roots in self._roots]))

    def removed(self) -> Floats:
        """The columns B for which (I + T T′)⁻¹ = I − B B′ within each level."""
        return self.layer.gather(
            [basis / _turned(roots) for basis, roots in zip(self._bases, self._roots, strict=True)]
        )

    def gradient(self, solved: Floats, n_random: int) -> Floats:
        """Σ Z′((I + T T′)⁻¹ − F F′)Z over the levels, for the columns F of `solved`, in the shape of Ψ."""
        own = self._plus(self._columns, self._shrinkage)
        shared = [_turned(table) @ z for table, z in zip(self.layer.spread(solved), self._columns, strict=True)]
        return self.layer.contract(_gram(own) - _gram(shared), n_random)

    def changes(self, solved: Floats, directions: Floats) -> Floats:
        """Z D Z′ `solved` for each change D of Ψ, shaped (n_responses, n_rows, n_vectors, n_directions)."""
        wide = np.moveaxis(self.layer.expand(directions), 0, -1)
        found = []
        for z, table in zip(self._columns, self.layer.spread(solved), strict=True):
            moved = np.tensordot(_turned(z) @ table, wide, (2, 0)).swapaxes(2, 3)
            found.append(z @ moved.reshape(*moved.shape[:3], -1))
        return self.layer.gather(found).reshape(*solved.shape, len(directions))

    @cached_property
    def _shrinkage(self) -> list[Floats]:
        return [-1 / (roots * (roots + 1)) for roots in self._roots]

    def _plus(self, tables: Sequence[Floats], factors: Sequence[Floats]) -> list[Floats]:
        parts = zip(tables, self._bases, factors, strict=True)
        return [table + basis @ (factor * (_turned(basis) @ table)) for table, basis, factor in parts]


def layers(terms: Sequence[tuple[RandomTerm, slice]], series: Subjects, units: Subjects | None) -> list[Layer]:
    """Without independent `units`, the second has one level."""
    inner = [pair for pair in terms if pair[0].levels.is_within(series)]
    outer = [pair for pair in terms if not pair[0].levels.is_within(series)]
    whole = units or Subjects(np.zeros_like(series.codes), np.zeros(1))
    return [Layer(levels, own) for levels, own in ((series, inner), (whole, outer)) if own]


def _tables(levels: Subjects) -> tuple[list[Ints], Ints]:
    """The rows of levels of like size, with −1 as a filler, and where each row then stands."""
    classes = (np.log(max(levels.counts.max(), 4) / np.maximum(levels.counts, 4)) / np.log(3)).astype(int)
    order = np.argsort(levels.codes, kind="stable")
    starts = np.cumsum(levels.counts) - levels.counts
    tables = []
    for members in (np.flatnonzero(classes == each) for each in np.unique(classes)):
        places = np.arange(levels.counts[members].max())
        rows = order.take(starts[members, None] + places, mode="clip")
        tables.append(np.where(places < levels.counts[members, None], rows, -1))
    flat = np.concatenate([table.ravel() for table in tables])
    return tables, np.argsort(flat)[-len(order) :]


def _turned(tables: Floats) -> Floats:
    return tables.swapaxes(-1, -2)


def _gram(tables: Sequence[Floats]) -> Floats:
    flat = [table.reshape(len(table), -1, table.shape[3]) for table in tables]
    return np.sum([_turned(each) @ each for each in flat], axis=0)
