"""The large-sample null distribution of a likelihood ratio on the boundary (Stram and Lee 1994)."""

import numpy as np
from scipy.special import chdtrc

from mixedtests.arrays import Floats
from mixedtests.models import stacks
from mixedtests.models.blocks import Blocks
from mixedtests.models.interface import Model

_DIRECTIONS = 20_000
_MAX_STEPS = 500


def mixture_tail(statistic: float, full: Model, null_relative: Floats) -> float:
    """P(χ̄² ≥ `statistic`) for adding terms to a null model whose Ψ̂ is `null_relative`.

    Covariances with the kept terms are free, and the tested block must be semidefinite. For one tested term
    that gives the even mixture of χ² with k and k + 1 degrees of freedom.
    """
    if statistic <= 0:
        return 1.0
    n_kept, n_random = len(null_relative), sum(full.blocks.sizes)
    n_tested = n_random - n_kept
    n_free = n_kept * n_tested
    if n_tested == 1:
        return float(chdtrc(n_free + 1, statistic) + (chdtrc(n_free, statistic) if n_free else 0)) / 2

    relative = np.zeros((n_random, n_random))
    relative[:n_kept, :n_kept] = null_relative
    block = np.tril_indices(n_random)[1] >= n_kept
    single, pairs = full.traces(relative)
    information = (pairs - np.outer(single, single) / full.n_rows) / 2  # Fisher's, with σ² unknown
    covariance = np.linalg.inv(information)[np.ix_(block, block)]
    # The mixture is χ² in all directions times the share of a random direction that lies in the cone. The
    # directions only serve as a quadrature rule, so they have a seed of their own.
    rng = np.random.default_rng(0)
    normals = rng.standard_normal((len(covariance), _DIRECTIONS))
    free = 2 * rng.standard_gamma(n_free / 2, _DIRECTIONS)
    shares = (free + _in_cone(normals, covariance, n_tested)) / (free + stacks.dot(normals, normals))
    return float(chdtrc(n_free + len(covariance), statistic / np.maximum(shares, 1e-200)).mean())


def _in_cone(normals: Floats, covariance: Floats, order: int) -> Floats:
    """The squared length of each estimate's projection on the semidefinite cone, in its own metric."""
    basis = Blocks((order,)).directions
    # A change of the random terms' basis keeps the cone and can make the metric nearly round.
    values, vectors = np.linalg.eigh(np.einsum("mab,mn,nbc->ac", basis, covariance, basis))
    turn = vectors / np.sqrt(values)
    rounding = np.einsum("mab,ca,ncd,db->mn", basis, turn, basis, turn)
    covariance = rounding @ covariance @ rounding.T
    metric = np.linalg.inv(covariance)
    estimates = np.linalg.cholesky(covariance) @ normals
    rate = 1 / np.linalg.eigvalsh(metric)[[0, -1]].mean()
    nearest = estimates
    for _ in range(_MAX_STEPS):  # projected gradient descent
        moved = np.tensordot(basis, nearest - rate * metric @ (nearest - estimates), (0, 0))
        nearest, last = np.tensordot(basis, stacks.semidefinite(moved), 2), nearest
        if np.abs(nearest - last).max() < 1e-4 * estimates.std():
            break
    return stacks.dot(nearest, metric @ nearest)
