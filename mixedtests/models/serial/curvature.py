"""What degrees of freedom need, by the observed information throughout, as SAS's PROC MIXED and R's mmrm have it.

The information is the difference of gradients, in θ and in a factor of Ψ, so that a zero variance stays zero.
"""

import numpy as np
from scipy.linalg import block_diag

from mixedtests.arrays import Floats
from mixedtests.inference import Curvature
from mixedtests.models import stacks
from mixedtests.models.blocks import FactorSteps
from mixedtests.models.curvature import inverse_root
from mixedtests.models.serial.likelihood import Profile, SerialLikelihood

_STEP = 1e-3  # in standard errors
_BATCH_CELLS = 2**21


def observed_curvature(likelihood: SerialLikelihood, relative: Floats, coef: Floats) -> Curvature:
    """At the maximum `relative` of one response. The parameters are turned to be uncorrelated, with variance 1."""
    at = likelihood.at(relative[..., None])
    along = _standard_directions(likelihood, relative, at)
    basis = at.basis[0]
    white = at.white[0]
    to_coef = np.sqrt(at.sigma2[0]) * at.to_coef[0]
    identity = np.eye(basis.shape[1])
    columns = np.concatenate([at.basis, at.white], axis=2)
    # σ̂² has an error of its own, and also follows the other parameters, at the rate −w′Hw / df.
    slopes = [np.sqrt(2 / at.df) * identity]
    inflation = 0 * identity
    for some in _batches(along.shape[1], columns.size):
        for moved in np.moveaxis(at.covariances.changes(columns, along[:, some])[0], -1, 0):
            kept = basis.T @ moved[:, :-1]
            slopes.append(kept - white[:, 0] @ moved[:, -1] / at.df * identity)
            inflation += 2 * (moved[:, :-1].T @ moved[:, :-1] - kept.T @ kept)
    return Curvature(
        coef=coef,
        covariance=to_coef @ to_coef.T,
        slopes=to_coef @ np.array(slopes) @ to_coef.T,
        inflation=to_coef @ inflation @ to_coef.T if at.reml else None,
        restricted=np.eye(len(slopes)) if at.reml else None,
        observed=np.eye(len(slopes)),
        residual_df=at.df,
    )


def _standard_directions(likelihood: SerialLikelihood, relative: Floats, at: Profile) -> Floats:
    """Columns whose outer products add up to the covariance of the estimates."""
    shape, blocks = likelihood.shape, likelihood.blocks
    psi, theta = shape.split(relative[..., None])
    steps = FactorSteps.at(blocks, psi)
    rows, columns = blocks.entries
    jacobian = block_diag(np.einsum("mab,abn->mn", blocks.directions, steps.changes[..., 0]), np.eye(theta.shape[1]))
    natural = np.r_[1 + steps.scales[rows, 0] ** 2, np.ones(theta.shape[1])]
    sizes = _STEP / np.sqrt(np.einsum("an,ab,bn->n", jacobian, at.information[0], jacobian).clip(0) + 100 / natural)

    def gradient(moves: Floats) -> Floats:
        triangle = np.zeros((*psi.shape[:2], len(moves)))
        triangle[rows, columns] = moves[:, : len(rows)].T
        factor = steps.vectors * steps.scales + stacks.multiply(steps.vectors, triangle)
        found = likelihood.profile(stacks.outer(factor), theta + moves[:, len(rows) :]).gradient
        of_psi = np.tensordot(blocks.directions, found[:, : len(rows)], (0, 1))
        of_factor = 2 * stacks.multiply(stacks.transpose(steps.vectors), stacks.multiply(of_psi, factor))
        return np.hstack([of_factor[rows, columns].T, found[:, len(rows) :]])

    moves = np.vstack([np.diag(sizes), -np.diag(sizes)])
    width = at.basis.size + sum(layer.columns.size for layer in shape.layers) + at.white.size
    above, below = np.split(np.vstack([gradient(moves[some]) for some in _batches(len(moves), 4 * width)]), 2)
    if not np.isfinite(hessian := (above - below) / (2 * sizes[:, None])).all():
        raise ValueError(
            "The fitted covariance is all but singular, so it gives no standard errors. Choose a simpler one."
        )
    return np.sqrt(2) * jacobian @ inverse_root(hessian, 1e-6)


def _batches(n_items: int, cells: int) -> list[slice]:
    size = max(1, _BATCH_CELLS // cells)
    return [slice(start, start + size) for start in range(0, n_items, size)]
