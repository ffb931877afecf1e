"""Least squares with the effects of several factors taken as fixed."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from mixedtests.arrays import Floats
from mixedtests.data import Subjects, orthonormalise
from mixedtests.limits import MAX_CROSSED_EFFECTS, check_limit
from mixedtests.models import stacks
from mixedtests.models.terms import RandomTerm


class Span:
    """The columns of some random terms, and `fixed`.

    The largest factor is made orthonormal level by level. What it leaves of the others is factorised densely.
    """

    def __init__(self, terms: Sequence[RandomTerm], fixed: Floats) -> None:
        nothing = sparse.csr_array((0, len(fixed)))
        self._first, self._others = nothing, nothing
        if terms:
            levels = max(terms, key=lambda term: len(term.levels) * len(term.columns)).levels
            self._first = projector(levels, [term for term in terms if term.levels.is_same(levels)])
            rest = [term.blocks for term in terms if not is_spanned(term, levels, self._first)]
            self._others = sparse.vstack([nothing, *rest], format="csr")
        check_limit(self._others.shape[0], MAX_CROSSED_EFFECTS, "further effects for F", 'Use statistic="rlrt".')
        self._triangle = self._factorise()
        self._fixed = orthonormalise(self._left(self._left(fixed)), 1e-6, scale=1.0)[0].T.copy()
        self.rank = int(np.count_nonzero(abs(self._first).sum(axis=1))) + len(self._triangle) + len(self._fixed)

    def explained(self, values: Floats) -> Floats:
        """The squared length of each column's projection."""
        return np.sum([stacks.dot(each, each) for each in (*self._coordinates(values), self._fixed @ values)], axis=0)

    def _factorise(self) -> Floats:
        """Drop the others' columns that add nothing, and give the Cholesky factor of what is left of the rest."""
        lengths = np.sqrt(self._others.multiply(self._others).sum(axis=1))
        others = (sparse.diags_array(1 / np.maximum(lengths, 1e-150)) @ self._others).tocsr()
        overlap = others @ self._first.T
        gram = (others @ others.T - overlap @ overlap.T).toarray()
        factor = np.empty((0, 0))
        order = []
        rank = 0
        if len(gram) and gram.max() > 1e-9:
            factor, order, rank, _ = lapack.dpstrf(gram, tol=1e-9, lower=True, overwrite_a=True)
        kept = np.asarray(order[:rank], dtype=np.intp) - 1
        self._others = others[kept]
        self._overlap = overlap.tocsr()[kept]
        return np.tril(factor[:rank, :rank])

    def _coordinates(self, values: Floats) -> tuple[Floats, Floats]:
        first = self._first @ values
        rest = self._others @ values - self._overlap @ first
        return first, solve_triangular(self._triangle, rest, lower=True, check_finite=False) if len(rest) else rest

    def _left(self, values: Floats) -> Floats:
        first, rest = self._coordinates(values)
        coef = solve_triangular(self._triangle, rest, lower=True, trans="T") if rest.size else rest
        return values - self._first.T @ (first - self._overlap.T @ coef) - self._others.T @ coef


def projector(levels: Subjects, terms: Sequence[RandomTerm]) -> sparse.csr_array:
    """Orthonormal rows that span each level's columns of `terms`."""
    return levels.blocks(levels.orthonormalise(np.vstack([term.columns for term in terms]))[0])


def is_spanned(term: RandomTerm, levels: Subjects, rows: sparse.csr_array) -> bool:
    """Whether the `projector` `rows` of some `levels` leaves nothing of a term."""
    columns = term.columns.T
    is_left = np.linalg.norm(columns - rows.T @ (rows @ columns)) > 1e-7 * np.linalg.norm(columns)
    return levels.is_within(term.levels) and not is_left
