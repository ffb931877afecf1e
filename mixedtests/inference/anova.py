"""The hypotheses of terms, which depend on the model's terms and not on how their categories are coded.

Types I and II test what a term adds to the earlier ones, and to those that do not contain it. As in SAS and lmerTest,
they come from X′X, without weights.

For type III, give every cell of every term a parameter of its own. A term's hypothesis is made of the estimable
functions that involve only it and the terms that contain it, and are orthogonal to those of the latter (Goodnight
1980). So a main effect is an equally weighted average over the categories that it interacts with, and is taken where
numeric ones are zero. A nested factor contains its outer ones, and its cells count by their shares of those.

Satterthwaite's denominator alone depends on which functions stand for a hypothesis. These compare each level with the
one whose label sorts first, whatever the coding. lmerTest's type III tests do likewise in a model of several terms.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lstsq, qr

from mixedtests.arrays import Floats, Ints
from mixedtests.data import orthonormalise
from mixedtests.data.formulas import Part
from mixedtests.data.labels import factorize
from mixedtests.inference.nesting import Nesting
from mixedtests.subspaces import orth

_NOTHING = 1e-11  # what may be left of a column of length 1 that adds nothing to others


@dataclass(frozen=True, eq=False)
class TermContrasts:
    """The `contrasts` of a term that the data can estimate, and whether no empty cell or aliasing has shaped them."""

    term: str
    contrasts: Floats
    is_whole: bool


@dataclass(frozen=True, eq=False)
class _Term:
    """A term with an indicator for every combination of its categories that has data, times each numeric column."""

    labels: tuple[str, ...]
    categories: frozenset[str]
    factors: frozenset[str]  # with those that they are nested in
    cells: Floats  # (n_fixed, n_columns), in the design's basis
    rows: Ints  # (n_cells,), one in each cell
    n_firsts: Ints  # (n_cells,), how many of its levels are the first

    @classmethod
    def build(cls, parts: Sequence[Part], basis: Floats, scales: Floats, nesting: Nesting) -> "_Term":
        n_rows = len(basis)
        numbers = scales[:, None]
        codes, n_firsts = np.zeros((2, n_rows), dtype=np.intp)
        for part in parts:
            if part.is_category:
                own = factorize(part.levels)[0][part.values]
                codes, n_firsts = codes * (own.max() + 1) + own, n_firsts + (own == 0)
            else:
                numbers = (numbers[:, :, None] * part.values[:, None]).reshape(n_rows, -1)
        _, rows, codes = np.unique(codes, return_index=True, return_inverse=True)
        columns = [sparse.csc_array((column, codes, np.arange(n_rows + 1))) for column in numbers.T]
        cells = _coordinates(sparse.vstack(columns), basis)
        categories = frozenset(part.label for part in parts if part.is_category)
        factors = categories.union(*(nesting.outers[label] for label in categories))
        return cls(tuple(part.label for part in parts), categories, factors, cells, rows, n_firsts[rows])

    @cached_property
    def numbers(self) -> frozenset[str]:
        return frozenset(self.labels) - self.categories

    def contains(self, inner: "_Term") -> bool:
        """Whether this is `inner` crossed with further categories, or divided by nested ones."""
        is_finer = self.factors > inner.factors or self.categories > inner.categories
        return is_finer and self.numbers == inner.numbers

    def with_bases(self, parts: Sequence[Part]) -> "_Term":
        """With a basis of several columns, such as a spline's, counted as a category. It has no zero of its own."""
        bases = {part.label for part in parts if not part.is_category and part.values.shape[1] > 1}
        return replace(self, categories=self.categories | bases, factors=self.factors | bases)

    def by_column(self, of_cells: np.ndarray) -> np.ndarray:
        return np.resize(of_cells, self.cells.shape[1])


class _Shares:
    """The weights of cells in a hypothesis."""

    def __init__(self, nesting: Nesting) -> None:
        self.outers, self.n_levels = nesting.outers, cache(nesting.n_levels)

    def __call__(self, tested: _Term, above: Sequence[_Term]) -> list[Floats]:
        """For each of the terms, they add up to 1 unless a cell is empty.

        An outer factor that the tested term neither has nor interacts with gives no weights, as in lmerTest.
        """
        terms = [tested, *above]
        counted = frozenset[str]().union(*(term.categories for term in terms))
        if any(tested.categories.intersection(self.outers[name]) for name in counted):
            counted = counted.union(*(term.factors for term in terms))
        return [self._of(term, counted) for term in terms]

    def _of(self, term: _Term, counted: frozenset[str]) -> Floats:
        within = {name: tuple(each for each in self.outers[name] if each in counted) for name in term.factors & counted}
        sizes = (self.n_levels(*pair)[term.rows] for pair in within.items())
        return 1 / math.prod(sizes, start=np.ones(len(term.rows)))


def nesting_of(terms: Sequence[Sequence[Part]]) -> Nesting:
    """That of the terms' categories."""
    codes = {part.label: part.values for term in terms for part in term if part.is_category}
    return Nesting.find(codes, [{part.label for part in term} for term in terms])


class Hierarchy:
    """The terms of a design whose rows, each times its entry of `scales`, have this orthonormal `basis`.

    What contains what depends on the `kind` of test, as in lmerTest.
    """

    def __init__(
        self, parts: Sequence[Sequence[Part]], nesting: Nesting, basis: Floats, scales: Floats, kind: int
    ) -> None:
        self.nesting, self.n_fixed = nesting, basis.shape[1]
        basis = np.ascontiguousarray(basis)
        terms = [_Term.build(each, basis, scales, nesting) for each in parts]
        self.terms = terms = list(map(_Term.with_bases, terms, parts)) if kind == 2 else terms
        contains = np.array([[outer.contains(inner) for inner in terms] for outer in terms], dtype=bool)
        self.above = [np.flatnonzero(column).tolist() for column in contains.T]
        below = [np.flatnonzero(row).tolist() for row in contains]
        self.added: dict[int, Floats] = {}
        for at in sorted(range(len(terms)), key=lambda at: len(below[at])):
            self.added[at] = _added(_joined([self.added[other] for other in below[at]], self.n_fixed), terms[at].cells)
        self.copies = _copies(self.added, self.above, below, self.n_fixed)

    def type_one(self) -> list[TermContrasts]:
        """Each term after the earlier ones."""
        found, spanned = [], np.empty((0, self.n_fixed))
        for at, term in enumerate(self.terms):
            left = term.cells / np.maximum(np.linalg.norm(term.cells, axis=0), 1e-300)
            for _ in range(2):  # the second pass restores the digits that the first one loses
                left = left - spanned.T @ (spanned @ left)
            own = _split(left, "economic")[0]
            spanned = np.vstack([spanned, own])
            found += [self._of(at, own)] if term.labels else []
        return found

    def type_two(self) -> list[TermContrasts]:
        """Each term after all that do not contain it."""
        found = {
            at: self._of(at, _split(space @ self.added[at], "economic")[0] @ space) for at, space in self._spaces()
        }
        return self._in_order(found)

    def type_three(self) -> list[TermContrasts]:
        """Each term after all the others."""
        found, shares = {}, _Shares(self.nesting)
        for at, space in self._spaces():
            term, outer = self.terms[at], [self.terms[other] for other in self.above[at]]
            found[at] = _hypothesis(term, outer, shares(term, outer), self.added[at], space)
        return self._in_order(found)

    def _spaces(self) -> Iterator[tuple[int, Floats]]:
        held = {at: columns for at, columns in self.added.items() if at not in self.copies}
        tested = [at for at, term in enumerate(self.terms) if term.labels and at in held]
        return _beyond_the_others(tested, self.above, held, np.eye(self.n_fixed))

    def _of(self, at: int, rows: Floats) -> TermContrasts:
        term = self.terms[at]
        is_whole = len(rows) > 0 and len(rows) >= self.added[at].shape[1]
        return TermContrasts(":".join(term.labels), _against_first_levels(term, rows), is_whole)

    def _in_order(self, found: Mapping[int, TermContrasts]) -> list[TermContrasts]:
        nothing = np.empty((0, self.n_fixed))
        return [found.get(at) or self._of(at, nothing) for at, term in enumerate(self.terms) if term.labels]


def term_hypotheses(
    kind: int, parts: Sequence[Sequence[Part]], nesting: Nesting, basis: Floats, scales: Floats
) -> list[TermContrasts]:
    """Those of type 1, 2 or 3."""
    if kind == 3:
        return Hierarchy(parts, nesting, basis, scales, kind).type_three()
    plain, triangle = np.linalg.qr(basis / scales[:, None])
    terms = Hierarchy(parts, nesting, plain, np.ones(len(plain)), kind)
    found = terms.type_one() if kind == 1 else terms.type_two()
    return [replace(each, contrasts=each.contrasts @ triangle) for each in found]


def _hypothesis(
    term: _Term, above: Sequence[_Term], shares: list[Floats], added: Floats, space: Floats
) -> TermContrasts:
    """The functions in `space` that involve the term, made orthogonal to those that involve only the terms `above`."""
    own, higher = (each @ space for each in _split(space @ added))
    if len(own) and len(higher):
        weighted = zip(above, shares[1:], strict=True)
        cells = np.hstack([each.cells / each.by_column(np.sqrt(share / share.mean())) for each, share in weighted])
        own = own - lstsq((higher @ cells).T, (own @ cells).T, lapack_driver="gelsy")[0].T @ higher
    has_all_cells = all(share.sum() > 1 - 1e-9 for share in shares)
    has_all_slopes = all(each.cells.any(axis=0).all() for each in (term, *above))
    is_whole = has_all_cells and has_all_slopes and 0 < len(own) == added.shape[1]
    return TermContrasts(":".join(term.labels), _against_first_levels(term, own), is_whole)


def _coordinates(columns: sparse.csc_array, basis: Floats) -> Floats:
    """Those of some columns, given as rows. Of a category with too few contrasts, they keep what the design has."""
    cells = (columns @ basis).T
    lengths = np.sqrt((columns**2).sum(axis=1))
    if (np.linalg.norm(cells, axis=0) >= (1 - 1e-8) * lengths).all():
        return cells
    lengths[lengths == 0] = 1
    outside, axes = np.linalg.eigh(((columns @ columns.T).toarray() - cells.T @ cells) / lengths / lengths[:, None])
    inside = orth(axes[:, outside < 1e-8] / lengths[:, None])
    return cells @ inside @ inside.T


def _added(lower: Floats, cells: Floats) -> Floats:
    """As few of the `cells` as span all of them beside the `lower` columns, each with length 1."""
    cells = cells / np.maximum(np.linalg.norm(cells, axis=0), 1e-300)
    spanned = _split(lower, "economic")[0]
    triangle, order = qr(cells - spanned.T @ (spanned @ cells), mode="r", pivoting=True)
    return cells[:, order[: _rank(triangle)]]


def _copies(added: Mapping[int, Floats], above: Sequence[list[int]], below: Sequence[list[int]], rank: int) -> set[int]:
    """The terms that add nothing to earlier ones, and are no margin of one that does. Other tests ignore them."""
    order = list(dict.fromkeys(each for at, lower in enumerate(below) for each in (*lower, at)))
    owners = np.array([at for at in order for _ in added[at].T], dtype=np.intp)
    if len(owners) > rank:
        owners = owners[orthonormalise(np.hstack([added[at] for at in order]), _NOTHING)[1]]
    adding = set(owners.tolist())
    return {at for at in order if adding.isdisjoint([at, *above[at]])}


def _beyond_the_others(
    tested: Sequence[int], above: Sequence[Collection[int]], held: Mapping[int, Floats], space: Floats
) -> Iterator[tuple[int, Floats]]:
    """For each tested term, orthonormal rows that span what it and those `above` it add to all the others.

    The terms are halved again and again, so that what is apart from a whole half is taken out once for all of it.
    `held` has the terms that are still in, in the coordinates of the rows of `space`.
    """
    needed = set(tested).union(*(above[at] for at in tested))
    if leaving := [columns for at, columns in held.items() if at not in needed]:
        rest = _split(np.hstack(leaving))[1]
        held, space = {at: rest @ columns for at, columns in held.items() if at in needed}, rest @ space
    if len(tested) == 1:
        yield tested[0], space
    elif tested:
        for half in (tested[: len(tested) // 2], tested[len(tested) // 2 :]):
            yield from _beyond_the_others(half, above, held, space)


def _against_first_levels(term: _Term, contrasts: Floats) -> Floats:
    """The same hypothesis, each of whose rows has one cell to itself: where possible, one with no first level."""
    weights = (contrasts @ term.cells)[:, np.argsort(term.by_column(term.n_firsts), kind="stable")]
    lengths = np.linalg.norm(weights, axis=0)
    weights = weights[:, lengths > 1e-14 * lengths.max(initial=0)]
    return np.linalg.solve(weights[:, orthonormalise(weights, 1e-9)[1]], contrasts)


def _split(columns: Floats, mode: str = "full") -> tuple[Floats, Floats]:
    """Orthonormal rows that span the `columns`, and those that span the rest."""
    if not columns.size:
        return np.empty((0, len(columns))), np.eye(len(columns) if mode == "full" else 0, len(columns))
    basis, triangle, _ = qr(columns, mode=mode, pivoting=True)
    return basis.T[: _rank(triangle)], basis.T[_rank(triangle) :]


def _rank(triangle: Floats) -> int:
    return int((np.abs(np.diag(triangle)) > _NOTHING).sum())


def _joined(columns: Sequence[Floats], n_rows: int) -> Floats:
    return np.hstack([np.empty((n_rows, 0)), *columns])
