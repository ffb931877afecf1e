"""Where a fit begins: least squares without any effects, from the user's start and from the best of many trials."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.data.subjects import Sample
from mixedtests.models.curves.means import Evaluator
from mixedtests.models.engines.alternation.faults import not_finite
from mixedtests.models.engines.alternation.layout import Layout

Tangents = Callable[[Floats], tuple[Floats, Floats]]  # from a batch of points to their values and Jacobians

_N_TRIALS, _N_CLIMBED, _MOST_ROWS, _MOST_STEPS = 128, 3, 1000, 100
_WIDTH = 3.0  # the factor by which a trial may differ from the user's start
_BETTER = 1.0  # the gain, in variances of a residual, for which a later start is preferred to an earlier


def starts(layout: Layout, y: Floats) -> list[Floats]:
    """Values of β, the most promising first. The later ones are not fitted, as a pooled curve may have no best."""
    mean = layout.mean
    every = mean.on(layout.table)
    if np.isfinite(mean.start).all() and not np.isfinite(first := every(list(mean.start[:, None, None])) + 0 * y).all():
        raise not_finite(layout, dict(zip(mean.parameters, mean.start, strict=True)), first[0])
    rows = np.argsort(y, kind="stable")[:: 1 + len(y) // _MOST_ROWS]
    some = layout if len(rows) == len(y) else layout.take(Sample(rows))
    own = y if some is layout else y[rows]
    tangents = partial(_tangents, every if some is layout else mean.on(some.table), some.scales)
    trials = _trials(some, own, tangents)
    values, squares = least_squares(tangents, own, trials)
    best = int(np.argmax(squares <= squares.min() * (1 + _BETTER / len(own))))
    found = np.array([mean.ordered(each) for each in (values[best], trials[best], trials[0])])
    if not np.isfinite(first := every(list(found[0, :, None, None])) + 0 * y).all():
        raise not_finite(layout, {}, first[0])
    betas = layout.constant(found)
    if len(layout.owners) > len(mean.parameters) or some is not layout:
        betas[:1] = least_squares(partial(_with_covariates, layout), y, betas[:1])[0]
    return list(betas[: 3 if best else 2])


def least_squares(tangents: Tangents, y: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Levenberg and Marquardt's steps from each of some `points`, until the best would gain next to nothing."""
    values, slopes = tangents(points)
    squares, damping, identity = _squares(y - values), np.full(len(points), 1e-3), np.eye(points.shape[1])
    sizes = np.zeros(points.shape)
    for _ in range(_MOST_STEPS):
        turned = slopes.swapaxes(1, 2)
        gram, scores = np.nan_to_num(turned @ slopes), np.nan_to_num(turned @ (y - values)[..., None])
        sizes = np.maximum(sizes / 4, np.einsum("raa->ra", gram)) + 1e-300
        roots = sizes[..., None] ** -0.5
        scaled = np.linalg.solve(
            gram * roots * roots.swapaxes(1, 2) + damping[:, None, None] * identity, roots * scores
        )
        steps = (roots * scaled)[..., 0]
        gains = (steps * scores[..., 0]).sum(axis=1)
        # One that is behind is followed only while it may catch up.
        if not (gains * (1 + damping) > 1e-3 * squares / len(y) + (squares - squares.min()) / 50).any():
            break
        new_values, new_slopes = tangents(points + steps)
        new = _squares(y - new_values)
        is_better = new < squares
        damping = np.where(new < squares - gains / 4, damping / 5, damping * 6).clip(1e-12, 1e6)
        points, squares = np.where(is_better[:, None], points + steps, points), np.minimum(new, squares)
        values = np.where(is_better[:, None], new_values, values)
        slopes = np.where(is_better[:, None, None], new_slopes, slopes)
    return points, squares


def _trials(layout: Layout, y: Floats, tangents: Tangents) -> Floats:
    """Any start that the user gave, then the best trials, with the parameters that enter linearly solved for."""
    mean, points = layout.mean, even_points(max(len(layout.designs), 3), _N_TRIALS)
    own = mean.trials(points, layout.table, y / layout.scales)
    if own is None:
        shifts = 2 * points[: len(mean.start)].T - 1
        trials = np.where(mean.start == 0, shifts, mean.start * _WIDTH**shifts)
    else:
        trials = own.T
    is_given = np.isfinite(mean.start)
    trials = np.vstack([np.where(is_given, mean.start, trials[0]), trials])
    values, slopes = tangents(trials)
    squares = _squares(y - values)
    linear = _linear(tangents, trials[squares.argmin()])
    columns, residuals = np.nan_to_num(slopes[..., linear], posinf=0, neginf=0), np.nan_to_num(y - values)[..., None]
    gram = np.nan_to_num(columns.swapaxes(1, 2) @ columns)
    ridge = (1e-10 * gram + 1e-300) * np.eye(len(linear))
    steps = np.linalg.solve(gram + ridge, columns.swapaxes(1, 2) @ residuals)
    trials[:, linear] += steps[..., 0]
    squares = np.where(np.isfinite(squares), _squares((residuals - columns @ steps)[..., 0]), np.inf)
    order = 1 + np.argsort(squares[1:])[:_N_CLIMBED]
    return trials[np.r_[0, order] if is_given.any() else order]


def _linear(tangents: Tangents, point: Floats) -> Ints:
    """Parameters none of whose slopes changes with any of them."""
    slopes = np.nan_to_num(tangents(point + np.vstack([0 * point, np.diag(0.3 * np.abs(point) + 0.1)]))[1])
    moves = np.abs(slopes[1:] - slopes[0]).max(axis=1) > 1e-7 * np.abs(slopes[0]).max(axis=0) - 1e-300
    found: list[int] = []
    for at in range(len(point)):
        found += [] if moves[at, [at, *found]].any() or moves[found, at].any() else [at]
    return np.array(found, dtype=np.intp)


def even_points(n_axes: int, n_points: int) -> Floats:
    """A Kronecker sequence in the unit cube, from the generalised golden ratio."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (n_axes + 1))
    return (0.5 + np.outer(ratio ** -np.arange(1.0, n_axes + 1), np.arange(1, n_points + 1))) % 1


def _tangents(curve: Evaluator, scales: Floats, points: Floats) -> tuple[Floats, Floats]:
    values, slopes = curve.with_slopes(list(points.T[..., None]))
    return values * scales, slopes * scales[:, None]


def _with_covariates(layout: Layout, betas: Floats) -> tuple[Floats, Floats]:
    values, slopes = layout.with_slopes(betas)
    return values, layout.columns * slopes[..., layout.owners]


def _squares(residuals: Floats) -> Floats:
    return np.fmin(np.einsum("rn,rn->r", residuals, residuals), np.inf)
