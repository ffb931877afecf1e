"""The parameters' covariance by the observed information, from differences of the exact gradient."""

import numpy as np
from scipy.linalg import block_diag

from mixedtests.arrays import Floats
from mixedtests.limits import slices
from mixedtests.models.engines.laplace.deviance import Deviance
from mixedtests.models.engines.laplace.search import Found, longest

_STEP = 1e-3  # in standard errors
_MOST_ROUNDS = 4
_RESOLVED, _FLAT = 0.02, 1e-6  # of a curvature that was expected to be 1


def observed_covariance(deviance: Deviance, found: Found, rough: Floats, free: Floats, batch_size: int) -> Floats:
    """For one response with this `rough` Hessian. The columns of `free` span the coefficients that are finite.

    Very unequal counts give the likelihood a narrow ridge, whose slight curvature lengthwise is lost in the rounding of
    steps across it. The differences are then taken again along the axes that the last round found.
    """
    n_coef = len(free)
    axes = block_diag(free, np.eye(len(rough) - n_coef))
    axes = axes / np.sqrt(np.abs((axes * (rough @ axes)).sum(axis=0)) + 1e-12)
    curvatures, turn = np.linalg.eigh(axes.T @ rough @ axes)
    axes = axes @ turn / np.sqrt(np.maximum(np.abs(curvatures), 1e-3))
    covariance = np.full(rough.shape, np.nan)
    for _ in range(_MOST_ROUNDS):
        axes = axes * np.minimum(longest(deviance, found.parameters, axes.T) / (10 * _STEP), 1)
        hessian = _hessian(deviance, found, axes, batch_size)
        if not np.isfinite(hessian).all():
            break
        curvatures, turn = np.linalg.eigh(hessian)
        axes = axes @ turn / np.sqrt(np.maximum(np.abs(curvatures), _FLAT))
        covariance = 2 * axes @ axes.T
        if (2 * (axes[:n_coef, curvatures < _RESOLVED] ** 2).sum(axis=1) <= 1e-4 * np.diag(covariance)[:n_coef]).all():
            break
    return covariance


def _hessian(deviance: Deviance, found: Found, axes: Floats, batch_size: int) -> Floats:
    moves = found.parameters + _STEP * np.vstack([axes.T, -axes.T])
    gradients = [np.empty((0, len(axes)))]
    for rows in slices(len(moves), batch_size):
        some = moves[rows]
        batch = deviance.copies(len(some))
        gradients.append(batch.gradient(some, batch.at(some, found.mode.repeat(len(some), axis=0), is_next=True)))
    hessian = np.subtract(*np.split(np.vstack(gradients), 2)) @ axes / (2 * _STEP)
    return (hessian + hessian.T) / 2
