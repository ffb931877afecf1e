"""The data that each local fit sees. Rows with the same covariates share a site."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, reduce
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import orthonormalise
from mixedtests.data.subjects import indicator
from mixedtests.limits import MAX_FIXED_COLUMNS, check_limit
from mixedtests.models import stacks
from mixedtests.smoothing.kernels import Kernel
from mixedtests.smoothing.nodes import Cells, distinct_rows
from mixedtests.smoothing.periods import repeated

_SMALL_BLOCK, _LARGE_BLOCK = 2**14, 2**18
_WIDEN = 1.5
_CROWDED = 40  # sites for each node
_HIGHEST_DEGREE = 12
_CENTRED = 2.0  # a variance inflation below which the curve is little more than its window's average
_MAX_INFLATION = 6.0  # times that of an evenly filled window at the edge of the data

Term = tuple[int, ...]  # a monomial, as the covariates that it multiplies


def monomials(n_covariates: int, degree: int) -> list[Term]:
    """All products of up to `degree` covariates, from the constant upwards."""
    remedy = "Lower the degree, or name fewer covariates."
    check_limit(math.comb(n_covariates + degree, degree), MAX_FIXED_COLUMNS, "polynomial terms", remedy)
    return [term for size in range(degree + 1) for term in combinations_with_replacement(range(n_covariates), size)]


def exponents_of(terms: list[Term], n_covariates: int) -> Ints:
    """The power of each covariate in each term, shaped (n_terms, n_covariates)."""
    return np.array([[term.count(axis) for axis in range(n_covariates)] for term in terms])


def powers(values: Floats, terms: list[Term]) -> Floats:
    """Each of `terms` at `values`, which has the covariates on its first axis."""
    result = np.empty((len(terms), *values.shape[1:]))
    result[0] = 1
    for position, term in enumerate(terms[1:], 1):
        np.multiply(result[terms.index(term[:-1])], values[term[-1]], out=result[position])
    return result


def standardise(x: Floats) -> Floats:
    """The columns of `x` on the range −1 to 1, as rows."""
    return (2 * (x - x.min(axis=0)) / np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), 1) - 1).T


@dataclass(frozen=True, eq=False)
class Block:
    """The windows of some neighbouring targets."""

    targets: Ints
    sites: slice
    weights: Floats  # (n_targets, n_sites)
    powers: Floats  # (n_terms, n_targets, n_sites), of site less target
    inverse: Floats  # (n_terms, n_terms, n_targets), of the weighted moments
    width: float  # in bandwidths

    def equivalent(self, term: int) -> Floats:
        """The (n_targets, n_sites) matrix that takes weighted totals by site to the coefficient of `term`."""
        return self.weights * np.einsum("bt,bts->ts", self.inverse[term], self.powers)


@cache
def _inflations_at_edge(kernel: Kernel, n_covariates: int, degree: int) -> Floats:
    """Each coefficient's variance over that of a plain average, at the corner of evenly spread data."""
    terms = monomials(n_covariates, degree)
    exponents = exponents_of(terms, n_covariates)
    grid = (np.arange(1000) + 0.5) / 1000 * kernel.reach
    moments = np.average(grid[:, None] ** np.arange(2 * degree + 1), axis=0, weights=kernel.weigh(grid))
    matrix = reduce(np.multiply, (moments[along[:, None] + along] for along in exponents.T))
    return np.abs(np.diag(np.linalg.inv(matrix)))


class Windows:
    """Covariates `x`, shaped (n_rows, n_covariates), measured in bandwidths.

    `pool` takes values at the rows to totals at the `sites`. `own_nodes` are the nodes of the data, with the matrix
    that takes values there to values at the rows. A covariate that has one of the `periods` comes folded into it, and
    its sites are repeated on either side. `row_weights` are the rows' precisions.
    """

    def __init__(
        self,
        x: Floats,
        bandwidth: Floats,
        kernel: Kernel,
        degree: int,
        periods: Floats | float = 0.0,
        row_weights: Floats | None = None,
    ) -> None:
        self.origin = x.min(axis=0)
        self.bandwidth = bandwidth
        self.kernel = kernel
        self.n_rows = len(x)
        self.periods = periods * np.ones(x.shape[1])
        self.row_weights = row_weights
        self.sites, codes = distinct_rows((x - self.origin) / bandwidth)
        self.terms = monomials(x.shape[1], degree)
        self._at_edge = _inflations_at_edge(kernel, x.shape[1], degree)
        varied = self._repeated(self.sites)[0] if self.periods.any() else self.sites
        self.estimable = orthonormalise(powers(standardise(varied), self.terms).T)[1]
        self.cells = Cells.find(self.sites, kernel.cell, kernel.order + 2 * max(degree - 2, 0))
        nodes, interpolate = self.cells.nodes(self.sites)
        self.own_nodes = (nodes, interpolate[codes])
        self.least_weight = 0.0
        if kernel.is_smooth and len(self.cells.lows):
            # Nodes stand for the data well, except in a window that only the kernel's far tail reaches.
            self.sites, self.pool, self.least_weight = nodes, self.own_nodes[1].T.tocsr(), 1e-7
        else:
            self.pool = indicator(codes, len(self.sites))
        if self.periods.any():
            self.sites, sources = self._repeated(self.sites)
            self.pool = self.pool[sources]

    @property
    def scales(self) -> Floats | None:
        """The errors' standard deviations that the `row_weights` stand for, shaped (n_rows, 1)."""
        return None if self.row_weights is None else self.row_weights[:, None] ** -0.5

    def _repeated(self, sites: Floats) -> tuple[Floats, Ints]:
        return repeated(sites, self.periods / self.bandwidth, self.kernel.reach)

    def derivative(self, order: int, axis: int) -> tuple[int, float]:
        """The term whose coefficient gives a derivative along one covariate, and what it is multiplied by."""
        return self.terms.index((axis,) * order), math.factorial(order) / self.bandwidth[axis] ** order

    def nodes(self, x: Floats) -> tuple[Floats, sparse.csr_array]:
        """The nodes of new covariates, and their matrix. What one row gets does not depend on the others."""
        return self.cells.nodes(self.in_bandwidths(x))

    def in_bandwidths(self, x: Floats) -> Floats:
        """New covariates as the sites are measured, which makes each a node itself."""
        return (x - self.origin) / self.bandwidth

    def condensed(self, weights: Floats) -> tuple["Windows", list[Block]]:
        """Windows with fewer sites and the same fits at `own_nodes`, and their blocks for rows of these `weights`.

        Between two edges of windows the kernel is a polynomial, so a few nodes can stand for all the sites there.
        """
        targets, windows = self.own_nodes[0], copy.copy(self)
        order = self.kernel.degree + 2 * len(self.terms[-1]) + 1
        edges = [self._edges(targets, 1.0)]
        while True:
            stretches = np.searchsorted(np.unique(np.concatenate(edges)), self.sites[:, 0])
            # A row has a site in each period, so the entries of `pool` are condensed one by one.
            entries = self.pool.tocsc()
            windows.sites, to_entries = Cells.of(self.sites[:, 0], stretches, order).nodes(self.sites[entries.indices])
            layout = to_entries.data, to_entries.indices, to_entries.indptr[entries.indptr]
            windows.pool = sparse.csc_array(layout, (len(windows.sites), self.n_rows))
            blocks = list(windows.blocks(targets, windows.pool @ weights))
            widened = [self._edges(targets[block.targets], block.width) for block in blocks if block.width > 1]
            if all(np.isin(each, np.concatenate(edges)).all() for each in widened):
                return windows, blocks
            edges += widened

    @property
    def is_crowded(self) -> bool:
        """Whether `condensed` pays."""
        is_accurate = not self.kernel.is_smooth and self.kernel.degree + 2 * len(self.terms[-1]) <= _HIGHEST_DEGREE
        return is_accurate and len(self.cells.lows) > 0 and len(self.sites) > _CROWDED * len(self.own_nodes[0])

    def _edges(self, targets: Floats, width: float) -> Floats:
        reach = width * self.kernel.reach
        return (targets + ([-reach, 0, reach] if self.kernel.degree % 2 else [-reach, reach])).ravel()

    def blocks(self, targets: Floats, mass: Floats, term: int = 0) -> Iterator[Block]:
        """The windows for the coefficient `term` at sorted `targets`, over sites whose rows weigh `mass` in all.

        A window widens until it determines the polynomial. If all the data are too few, the highest terms drop out.
        """
        pending, width = np.arange(len(targets)), 1.0
        while len(pending):
            sparse_windows = []
            for run, sites in self._runs(targets[pending, 0], width * self.kernel.reach):
                chosen = pending[run]
                offsets = self.sites[sites].T[:, None] - targets[chosen].T[..., None]
                weights = reduce(np.multiply, map(self.kernel.weigh, offsets if width == 1 else offsets / width))
                basis = powers(offsets, self.terms)
                moments = (basis * (weights * mass[sites])).transpose(1, 0, 2) @ basis.transpose(1, 2, 0)
                inverse, rank = stacks.invert_independent(np.moveaxis(moments, 0, -1))
                full = (rank >= self._rank_needed(moments, term)) & self._is_stable(moments, inverse, width, term)
                full &= weights.max(axis=1, initial=0) >= self.least_weight
                if not full.all() and sites.stop - sites.start == len(self.sites):
                    full |= np.abs(offsets).max(axis=(0, 2)) < width / 2
                if full.all():
                    yield Block(chosen, sites, weights, basis, inverse, width)
                elif full.any():
                    yield Block(chosen[full], sites, weights[full], basis[:, full], inverse[..., full], width)
                sparse_windows.append(chosen[~full])
            pending, width = np.concatenate(sparse_windows), width * _WIDEN

    def _is_stable(self, moments: Floats, inverse: Floats, width: float, term: int) -> Bools:
        """Whether no coefficient's variance is inflated far beyond what the edge of the data makes unavoidable.

        A tight cluster of visits has full rank however many rows it holds, but its slope is noise.
        """
        inflations = np.einsum("aat->ta", inverse) * moments[:, :1, 0]
        inflations *= [width ** (2 * len(monomial)) for monomial in self.terms]
        stable = (inflations <= _MAX_INFLATION * self._at_edge).all(axis=1)
        return stable | (inflations[:, 0] <= _CENTRED) if term == 0 else stable

    def _rank_needed(self, moments: Floats, term: int) -> Ints:
        """A covariate such as the arm may stay at the target's value all through a window, and needs no terms there."""
        varying = (np.einsum("taa->ta", moments) > 0) & self.estimable
        counts = varying.sum(axis=1)
        return np.where((counts > 1) & varying[:, term], counts, self.estimable.sum())

    def _runs(self, targets: Floats, reach: float) -> Iterator[tuple[slice, slice]]:
        """Runs of targets with the sites in their reach, long enough to be quick and short enough to be dense."""
        lows = np.searchsorted(self.sites[:, 0], targets - reach)
        highs = np.searchsorted(self.sites[:, 0], targets + reach, side="right")
        start = 0
        while start < len(targets):
            size = max(highs[start] - lows[start], 32)
            near = int(np.searchsorted(highs, highs[start] + size // 4, side="right")) - start
            most = max(1, 2 * _LARGE_BLOCK // (size * len(self.terms)))
            stop = min(start + min(max(near, min(_SMALL_BLOCK // size, 128)), most), len(targets))
            yield slice(start, stop), slice(lows[start], highs[stop - 1])
            start = stop
