"""Newton's method with numerical derivatives, for a batch of small smooth problems."""

from collections.abc import Callable

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.models import stacks

_DELTA = 1e-4
_MAX_STEPS = 100

Objective = Callable[[Floats, Ints], Floats]


def minimise(objective: Objective, start: Floats, tolerance: float = 1e-7) -> tuple[Floats, Floats]:
    """The minimisers, shaped (n_parameters, n_problems) like `start`, and the minima; NaN marks a failure.

    `objective(points, problems)` evaluates the numbered problems. Parameters should be of order one or more.
    """
    points = start.copy()
    active = np.arange(start.shape[1])
    minima = objective(points, active)
    if not len(start):
        return points, minima
    for _ in range(_MAX_STEPS):
        active = active[np.isfinite(minima[active])]
        if not len(active):
            return points, minima
        scale = 1 + np.abs(points[:, active]) / 4
        gradient, hessian = _differences(objective, points[:, active], active, minima[active], scale)
        step = stacks.descent_step(hessian, gradient)
        gain = -stacks.dot(step, gradient) / 2
        step *= scale * np.minimum(1, 2 / (np.abs(step).max(axis=0) + 1e-300))

        length, searching = 1.0, np.flatnonzero(gain > tolerance)
        moved = np.zeros(len(active), dtype=bool)
        while len(searching):
            trial = points[:, active[searching]] + length * step[:, searching]
            values = objective(trial, active[searching])
            better = values < minima[active[searching]]
            points[:, active[searching[better]]] = trial[:, better]
            minima[active[searching[better]]] = values[better]
            moved[searching[better]] = True
            length /= 3
            searching = searching[~better & (gain[searching] * length > tolerance) & (length > 1e-12)]
        minima[active[~moved & ~(gain < 1e-2)]] = np.nan
        active = active[moved]
    minima[active] = np.nan
    return points, minima


def curvature(objective: Objective, points: Floats) -> Floats:
    """The Hessians at `points`, shaped (n_parameters, n_parameters, n_problems)."""
    problems = np.arange(points.shape[1])
    scale = 10 * (1 + np.abs(points) / 4)
    values = objective(points, problems)
    # Steps to either side err in opposite ways in the mixed derivatives.
    sides = [_differences(objective, points, problems, values, sign * scale)[1] for sign in (1, -1)]
    return np.mean(sides, axis=0) / (scale * scale[:, None])


def _differences(
    objective: Objective, points: Floats, problems: Ints, values: Floats, scale: Floats
) -> tuple[Floats, Floats]:
    """The gradient and Hessian, in units of `scale`."""
    steps = np.eye(len(points))[..., None] * _DELTA * scale
    ahead = np.array([objective(points + step, problems) - values for step in steps])
    behind = np.array([objective(points - step, problems) - values for step in steps])
    hessian = np.empty((len(points), *points.shape))
    for i in range(len(points)):
        hessian[i, i] = ahead[i] + behind[i]
        for j in range(i):
            both = objective(points + steps[i] + steps[j], problems) - values
            hessian[i, j] = hessian[j, i] = both - ahead[i] - ahead[j]
    return (ahead - behind) / (2 * _DELTA), hessian / _DELTA**2


def pack_factor(relative: Floats, ridge: float = 0.02) -> Floats:
    """Starting parameters for a search over Ψ: the Cholesky factor, off the boundary where it is stationary."""
    order = len(relative)
    factor = np.linalg.cholesky(np.moveaxis(relative, -1, 0) * (1 + 1e-9 * np.eye(order)) + ridge * np.eye(order))
    return np.moveaxis(factor, 0, -1)[np.tril_indices(order)]


def unpack_factor(parameters: Floats, order: int) -> Floats:
    """The (order, order, n_problems) factors that `parameters` fill."""
    factor = np.zeros((order, order, parameters.shape[1]))
    factor[np.tril_indices(order)] = parameters
    return factor
