"""The local likelihood (5) of González-Manteiga et al. (2016), for a batch of responses and variances."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mixedtests.arrays import Floats, Ints
from mixedtests.limits import MAX_MATRIX_CELLS, check_limit
from mixedtests.models import Covariance, RandomDesign, stacks
from mixedtests.models.blocks import pack_factor, unpack_factor
from mixedtests.models.optimise import minimise_function
from mixedtests.smoothing.smoother import Smoother
from mixedtests.smoothing.windows import Windows


def _root_weighted(windows: Windows, nodes: Floats, term: int = 0) -> list[sparse.csr_array]:
    """Φ = W^½P: for each term of the local polynomial, a (n_nodes, n_rows) matrix."""
    targets, sites, entries, size = [], [], [], 0
    mass = windows.pool @ np.ones(windows.n_rows)
    for block in windows.blocks(nodes, mass, term):
        target, site = np.nonzero(block.weights)
        targets.append(block.targets[target])
        sites.append(block.sites.start + site)
        entries.append(np.sqrt(block.weights[target, site]) * block.powers[:, target, site])
        size += 4 * len(windows.terms) * int(mass[sites[-1]].sum())
        check_limit(size, MAX_MATRIX_CELLS, "kernel weights", 'Use weighting="efficient", which needs far fewer.')
    places = np.concatenate(targets), np.concatenate(sites)
    return [sparse.csr_array((row, places), (len(nodes), len(mass))) @ windows.pool for row in np.hstack(entries)]


def _quickest(blocks: list[list[Any]]) -> Any:
    """One matrix of these blocks, dense if BLAS would be the faster."""
    matrix = sparse.block_array(blocks, format="csr")
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] < min(12 * matrix.nnz, 2e7) else matrix


class LocalLikelihood:
    """The normal equations Φ V⁻¹ Φ′β = Φ V⁻¹ W^½ y of every node, with V⁻¹ = I − Z G Z′.

    Both sides are linear in the subjects' matrices G, so the variances of a whole batch enter by two products.
    Where the errors have `scales`, `random` has been divided by them, and Φ is too.
    """

    def __init__(self, windows: Windows, random: RandomDesign, scales: Floats | float = 1.0) -> None:
        self.windows, self.random, self.scales = windows, random, scales
        nodes, self.interpolate = windows.own_nodes
        phi = _root_weighted(windows, nodes)
        if np.ndim(scales):
            phi = [matrix @ sparse.diags_array(1 / np.ravel(scales)) for matrix in phi]
        self.shape = len(phi), len(nodes)
        self.moments = np.array([[(a * b).sum(axis=1) for b in phi] for a in phi])[..., None]
        self.plain = _quickest([[a * phi[0]] for a in phi])
        self.footprint = 4 * len(phi) ** 2 * len(nodes) + 4 * windows.n_rows * (1 + len(random.columns))
        if len(random.columns):
            by_subject = random.subjects.indicator
            sums = [[a @ random.subjects.blocks(z.T).T for z in random.columns] for a in phi]
            self.pairs = _quickest([[c * d for c in a for d in b] for a in sums for b in sums])
            self.cross = _quickest([[(c @ by_subject) * phi[0] for c in a] for a in sums])

    def fitted(self, covariance: Covariance, responses: Floats, plain: Floats | None = None) -> Floats:
        """Step 1: each response's curve at the rows. `plain` is `self.plain @ responses`, if that is at hand."""
        moments = self.moments
        right = self.plain @ responses if plain is None else plain
        if len(self.random.columns):
            shrinkage = covariance.shrinkage
            n_responses = responses.shape[1]
            pairs = self.pairs @ shrinkage.reshape(-1, shrinkage.shape[-1])
            moments = moments - pairs.reshape(self.shape[0], *self.shape, -1)
            shrunk = stacks.apply(shrinkage[:, :, self.random.subjects.codes], self.random.columns)
            right = right - self.cross @ (shrunk * responses).reshape(-1, n_responses)
        first = stacks.invert_independent(moments, 1e-12)[0][0]
        return self.interpolate @ stacks.dot(first, right.reshape(*self.shape, -1))

    def maximise(self, responses: Floats, start: Floats, tolerance: float = 1e-6) -> Covariance:
        """Step 2: the variances that maximise the global likelihood (4) of that curve; NaN where none do."""
        order, plain = len(self.random.columns), self.plain @ responses

        def deviance(points: Floats, problems: Ints) -> Floats:
            covariance = Covariance(self.random, unpack_factor(points, order))
            chosen = responses.take(problems, 1)
            residuals = chosen - self.fitted(covariance, chosen, plain.take(problems, 1))
            return covariance.deviance(residuals / self.scales if np.ndim(self.scales) else residuals)

        points, minima = minimise_function(deviance, pack_factor(start), tolerance)
        return Covariance(self.random, unpack_factor(np.where(np.isnan(minima), np.nan, points), order))


class MarginalSmoother(Smoother):
    """The maximiser of the local likelihood at given variances."""

    def __init__(self, windows: Windows, covariance: Covariance) -> None:
        self.windows, self.covariance = windows, covariance

    @cached_property
    def _likelihood(self) -> LocalLikelihood:
        return LocalLikelihood(self.windows, self.covariance.random, self.covariance.scales)

    def fitted(self, responses: Floats) -> Floats:
        return self._likelihood.fitted(self.covariance, responses)

    def influence(self, nodes: Floats, term: int) -> Floats:
        phi = np.array([matrix.T.toarray() for matrix in _root_weighted(self.windows, nodes, term)])
        solved = np.array([self.covariance.solve(columns) for columns in phi])
        inverse, _ = stacks.invert_independent(np.einsum("ait,bit->abt", phi, solved), 1e-12)
        return phi[0] * np.einsum("bt,bit->it", inverse[term], solved)
