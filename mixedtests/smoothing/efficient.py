"""The seemingly-unrelated kernel estimator (Wang 2003), which is the ordinary one if rows are independent."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects
from mixedtests.limits import MAX_DENSE_ORDER, MAX_MATRIX_CELLS, check_limit
from mixedtests.models import Covariance, stacks
from mixedtests.smoothing.nodes import EXACT_UP_TO
from mixedtests.smoothing.smoother import Smoother
from mixedtests.smoothing.windows import Windows

_FEW_CELLS = 2**24
_COLUMNS_AT_ONCE = 16
_REMEDY = "Round the covariates so that values repeat, or smooth over fewer of them."


class EfficientSmoother(Smoother):
    """Solves m = S[m + D⁻¹V⁻¹(y − m)], where D = diag V⁻¹ and S is the local polynomial with weights K·D.

    With L the local fits to totals by site, the curve at the nodes solves c = L[V⁻¹y + (D − V⁻¹)m(c)].
    `covariance=None` stands for independent rows, with any weights that the windows have.
    """

    def __init__(self, windows: Windows, covariance: Covariance | None) -> None:
        self.windows = windows
        self.covariance = covariance if covariance and covariance.factor.any() else None
        independent = np.ones(windows.n_rows) if windows.row_weights is None else windows.row_weights
        self.diagonal = self.covariance.precision_diagonal() if self.covariance else independent
        self.mass = windows.pool @ self.diagonal

    def fitted(self, responses: Floats) -> Floats:
        return self.windows.own_nodes[1] @ self.at_own_nodes(self._precision(responses))

    def at_own_nodes(self, weighted: Floats) -> Floats:
        """The curve at the nodes of the data, from V⁻¹ times the responses."""
        return self._solve(self._local(weighted))

    def at_nodes(self, nodes: Floats, responses: Floats, term: int) -> Floats:
        return self.about(self.fitted(responses) if self.covariance else None, nodes, responses, term)

    def about(self, curves: Floats | None, nodes: Floats, responses: Floats, term: int) -> Floats:
        """`at_nodes`, given the `fitted` curves, which independent rows do not need."""
        working = self._precision(responses)
        if curves is not None:
            working += self._coupling(curves)
        return _apply(self._band(nodes, term), self.windows.pool @ working, len(nodes))

    def influence(self, nodes: Floats, term: int) -> Floats:
        by_row = self.windows.pool.T @ self._of_sites(nodes, term)
        if self.covariance:
            by_row += self._back(self._coupling(by_row))
        return self._precision(by_row)

    def by_subject(self, nodes: Floats, responses: Floats, subjects: Subjects) -> Floats:
        """Where sites are few, the weights are V⁻¹ times a function of the site, and no row needs one for each node."""
        if len(self.mass) > EXACT_UP_TO or len(self.windows.cells.lows):
            return super().by_subject(nodes, responses, subjects)
        by_site = self._of_sites(nodes, 0)
        if self.covariance:
            by_site += self._spread_to_sites(self._inverse.T @ (self._coupled_sites.T @ by_site))
        totals = subjects.blocks(self._precision(responses).T) @ self.windows.pool.T
        return (_quickest(totals) @ by_site).reshape(-1, len(subjects), len(nodes))

    def squared_weights(self, nodes: Floats, subjects: Subjects) -> Floats:
        """Each subject's sum of those of its rows in the local fits, shaped (n_subjects, n_nodes)."""
        return (subjects.indicator * self.diagonal**2 @ self.windows.pool.T) @ self._of_sites(nodes, 0) ** 2

    def _of_sites(self, nodes: Floats, term: int) -> Floats:
        """The local fits, shaped (n_sites, n_nodes)."""
        by_site = np.zeros((len(self.mass), len(nodes)))
        for targets, sites, matrix in self._band(nodes, term):
            by_site[sites, targets] = matrix.T
        return by_site

    def transposed(self, values: Floats) -> Floats:
        """The transpose of the map `fitted`, for correlated rows."""
        return self._precision(self._back(values))

    def _back(self, values: Floats) -> Floats:
        right = self.windows.own_nodes[1].T @ values
        solution = _iterate(self._feedback_transposed, right) if len(right) > MAX_DENSE_ORDER else None
        return self._spread(self._inverse.T @ right if solution is None else solution)

    def _spread(self, at_nodes: Floats) -> Floats:
        """The transpose of `_local`."""
        return self._own_band[0].T @ self._spread_to_sites(at_nodes)

    def _spread_to_sites(self, at_nodes: Floats) -> Floats:
        pool, band = self._own_band
        by_site = np.zeros((pool.shape[0], at_nodes.shape[1]))
        for targets, sites, matrix in band:
            by_site[sites] += matrix.T @ at_nodes[targets]
        return by_site

    def _band(self, nodes: Floats, term: int) -> Iterator[tuple[Ints, slice, Floats]]:
        for block in self.windows.blocks(nodes, self.mass, term):
            yield block.targets, block.sites, block.equivalent(term)

    @cached_property
    def _own_band(self) -> tuple[sparse.sparray, list[tuple[Ints, slice, Floats]]]:
        """The matrix that pools rows into sites, and the local fits to those at the nodes of the data."""
        if self.windows.is_crowded:
            windows, blocks = self.windows.condensed(self.diagonal)
            return windows.pool, [(block.targets, block.sites, block.equivalent(0)) for block in blocks]
        band, size = [], 0
        for piece in self._band(self.windows.own_nodes[0], 0):
            band.append(piece)
            size += piece[2].size
            check_limit(size, MAX_MATRIX_CELLS, "kernel weights", _REMEDY)
        return self.windows.pool, band

    def _local(self, working: Floats) -> Floats:
        pool, band = self._own_band
        return _apply(band, pool @ working, len(self.windows.own_nodes[0]))

    def _precision(self, values: Floats) -> Floats:
        if self.covariance:
            return self.covariance.solve(values)
        return values if self.windows.row_weights is None else self.diagonal[:, None] * values

    def _coupling(self, values: Floats) -> Floats:
        return self.diagonal[:, None] * values - self._precision(values)

    def _solve(self, right: Floats) -> Floats:
        if not self.covariance:
            return right
        # For one response, a few products cost far less than the matrix of the system.
        iterates = right.shape[1] == 1 and "_inverse" not in vars(self) and len(right) > 250
        solution = _iterate(self.feedback, right) if iterates else None
        return self._inverse @ right if solution is None else solution

    def feedback(self, at_nodes: Floats) -> Floats:
        """Tc = L(D − V⁻¹)m(c), for curves at the nodes of the data."""
        return self._local(self._coupling(self.windows.own_nodes[1] @ at_nodes))

    def _feedback_transposed(self, at_nodes: Floats) -> Floats:
        return self.windows.own_nodes[1].T @ self._coupling(self._spread(at_nodes))

    def _coupling_factors(self) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
        """From D − V⁻¹ = Z G Z′ + D − I, or its like for errors of several scales: the pooled Z G, Z′ and D − I."""
        assert self.covariance
        scales, pool = self.covariance.scales, self._own_band[0]
        random = self.covariance.random.over(scales)
        shrunk = stacks.apply(self.covariance.shrinkage[:, :, random.subjects.codes, 0], random.columns[..., 0])
        left = pool @ random.subjects.blocks(shrunk).T
        own = pool @ sparse.diags_array(self.diagonal - np.ravel(scales) ** -2)
        return left.tocsr(), random.blocks @ self.windows.own_nodes[1], own.tocsr()

    @cached_property
    def _coupled_sites(self) -> Floats:
        """`_coupling`, from the nodes of the data to the totals of sites."""
        left, right, own = self._coupling_factors()
        coupled = _quickest(left) @ _quickest(right) + own @ self.windows.own_nodes[1]
        return coupled.toarray() if sparse.issparse(coupled) else np.asarray(coupled)

    @cached_property
    def _inverse(self) -> Floats:
        """That of the system."""
        (nodes, interpolate), (pool, band) = self.windows.own_nodes, self._own_band
        check_limit(len(nodes), MAX_DENSE_ORDER, "distinct values of the covariates", _REMEDY)
        system = np.eye(len(nodes))
        if pool.shape[0] * len(nodes) <= _FEW_CELLS:  # windows overlap, so the whole product saves work
            for targets, sites, matrix in band:
                system[targets] -= matrix @ self._coupled_sites[sites]
        else:
            left, right, own = self._coupling_factors()
            for targets, sites, matrix in band:
                system[targets] -= matrix @ (left[sites] @ right) + matrix @ (own[sites] @ interpolate)
        try:
            return np.linalg.inv(system)
        except np.linalg.LinAlgError:
            raise ValueError(
                'The efficient smoother has no solution here. Widen the bandwidth, or use weighting="independent".'
            ) from None


def _quickest(matrix: sparse.sparray) -> Any:
    """Dense if it is fairly full, as where subjects share their times."""
    return matrix.toarray() if 4 * matrix.nnz > np.prod(matrix.shape) else matrix


def _apply(band: Iterable[tuple[Ints, slice, Floats]], totals: Floats, n_nodes: int) -> Floats:
    """The local fits to `totals` by site, shaped (n_nodes, n_responses)."""
    values = np.empty((n_nodes, totals.shape[1]))
    for targets, sites, matrix in band:
        values[targets] = matrix @ totals[sites]
    return values


def _iterate(feedback: Callable[[Floats], Floats], right: Floats) -> Floats | None:
    """The solution of c = `right` + `feedback`(c) by GMRES, or `None` if that does not converge."""

    def system(flat: Floats) -> Floats:
        return flat - feedback(flat.reshape(len(right), -1)).ravel()

    solved = []
    for some in np.split(right, range(_COLUMNS_AT_ONCE, right.shape[1], _COLUMNS_AT_ONCE), axis=1):
        operator = LinearOperator((some.size, some.size), system, dtype=float)
        solution, failed = gmres(operator, some.ravel(), rtol=1e-12, restart=100, maxiter=3)
        if failed:
            return None
        solved.append(solution.reshape(some.shape))
    return np.hstack(solved)
