"""The maximum of each response's likelihood: the plain regression first, then BFGS steps for the whole batch."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.models.engines.laplace.approximation import Laplace, Value
from mixedtests.models.engines.laplace.deviance import Deviance
from mixedtests.models.optimise import Advance, Move, Objective, bfgs_update, irls, minimise

_MOST_RESTARTED = 2_000  # rows
_START_SD = 0.7  # of a level's effect on η


@dataclass(frozen=True, eq=False)
class Found:
    """Each response's parameters, the mode of its effects, and its deviance: NaN if the search failed."""

    parameters: Floats
    mode: Floats
    deviance: Floats

    def take(self, responses: Ints) -> "Found":
        """That of some responses."""
        return Found(self.parameters[responses], self.mode[responses], self.deviance[responses])


def regression(deviance: Deviance, tolerance: float) -> tuple[Floats, Floats]:
    """β without random terms or a shape, and the last step of each row's η, which is not small under separation."""
    family, fixed, y = deviance.family.without_shapes(), deviance.fixed, deviance.y
    local = partial(family.local, y=y, trials=deviance.integral.trials, shape=np.empty((len(y), 0)))
    _, scores, weights = local(start := family.link(family.start(y, deviance.integral.trials)))
    return irls(
        fixed,
        _solve((fixed.T * weights[:, None]) @ fixed, (scores + weights * (start - deviance.offset)) @ fixed),
        working=lambda eta: local(deviance.offset + eta)[1:],
        overshoot=lambda eta, step: step / family.safe_rise(deviance.offset + eta, y),
        is_done=lambda step, weights: (weights * step**2).sum(axis=1).max() < tolerance,
        solve=_solve,
    )[:2]


def _solve(gram: Floats, gradient: Floats) -> Floats:
    ridge = 1e-14 * np.einsum("rpp->r", gram)[:, None, None] * np.eye(gram.shape[1])
    return np.linalg.solve(gram + ridge, gradient[..., None])[..., 0]


def first_trial(deviance: Deviance, coef: Floats) -> Floats:
    """Moderate effects about the regression's `coef`."""
    scales = np.zeros(sum(deviance.blocks.sizes))
    if isinstance(deviance.integral, Laplace):
        for factor in deviance.integral.products.factors:
            scales[factor.picks] = _START_SD * np.sqrt(len(deviance.fixed) / len(factor.levels) / len(scales))
    return deviance.pack(
        coef, np.tile(np.diag(scales), (len(coef), 1, 1)), np.ones((len(coef), deviance.family.n_shapes))
    )


def best_of_starts(deviance: Deviance, coef: Floats, advance: Advance) -> Found:
    """For one response. Effects and a shape can stand in for each other, so there may be a maximum near each."""
    starts = first_trial(deviance, coef)
    if deviance.family.n_shapes and deviance.integral.n_effects and len(deviance.fixed) <= _MOST_RESTARTED:
        usual = deviance.trial(starts)
        others = [deviance.pack(coef, share * usual.root, usual.shape + shift) for share, shift in ((0.15, -2), (2, 3))]
        starts = np.vstack([starts, *others])
    found = maximise(deviance.take(np.zeros(len(starts), dtype=np.intp)), starts, 1e-9, advance)
    best = np.nan_to_num(found.deviance, nan=np.inf).round(5).argmin()
    return at_limit(deviance, found.take(np.array([best])))


def near(deviance: Deviance, parameters: Floats) -> Floats:
    """A start for each response from those of one fit, a little inside, so that none stays stuck at a boundary."""
    trial = deviance.trial(parameters.repeat(len(deviance.y), axis=0))
    coef = parameters[:, : deviance.fixed.shape[1]].repeat(len(deviance.y), axis=0)
    usual = deviance.trial(first_trial(deviance, coef)).root
    root = np.linalg.cholesky(trial.root @ trial.root.swapaxes(1, 2) + 0.01 * usual**2)
    return deviance.pack(coef, root, np.minimum(trial.shape, 5))


def at_limit(deviance: Deviance, found: Found) -> Found:
    """A search for an infinite shape stops anywhere on a plateau, so it is put at the end of that."""
    if not deviance.family.n_shapes:
        return found
    limit = np.column_stack([found.parameters[:, :-1], deviance.most_shape])
    value = deviance.at(limit, found.mode)
    return Found(limit, value.mode, value.deviance) if value.deviance[0] < found.deviance[0] + 1e-5 else found


def maximise(deviance: Deviance, start: Floats, tolerance: float, advance: Advance = None) -> Found:
    """Go from `start` until a further step would lower the deviance by less than `tolerance`."""
    point = np.vstack([start.T, np.zeros((deviance.integral.n_effects, len(start)))])
    found = minimise(_QuasiNewton(deviance, start.shape[1]), point, tolerance, advance)
    parameters, mode = np.hsplit(found.point.T, [start.shape[1]])
    return Found(parameters, mode, found.deviance)


@dataclass(frozen=True, eq=False)
class _QuasiNewton(Objective):
    """A point has the parameters, then the effects' mode. A step keeps its gradient and inverse Hessian behind it."""

    deviance: Deviance
    n_parameters: int

    most_steps = 500

    def take(self, responses: Ints) -> Self:
        return replace(self, deviance=self.deviance.take(responses))

    def at(self, point: Floats) -> Value:
        return self.deviance.at(point[: self.n_parameters].T, np.nan_to_num(point[self.n_parameters :].T))

    def noise(self, at: Value) -> Floats:
        return 1e-13 * np.abs(at.deviance)

    def next_move(self, point: Floats, at: Value, least: Floats, last: Move | None) -> Move:
        parameters = point[: self.n_parameters].T
        gradient = self.deviance.gradient(parameters, at)
        if last is None:
            inverse = np.linalg.inv(information(self.deviance, parameters, at.mode))
        else:
            moved = parameters - last.start[: self.n_parameters].T
            inverse = bfgs_update(last.step[2:].T, moved, gradient - last.step[1].T)
        step = -(inverse @ gradient[..., None])[..., 0]
        gain = -(step * gradient).sum(axis=1) / 2
        share = longest(self.deviance, parameters, step)
        kept = np.dstack([share[:, None] * step, gradient, inverse]).T
        return Move(np.hstack([parameters, at.mode]).T, kept, gain, 1e-3 * share * gain)

    def along(self, move: Move, length: Floats) -> Floats:
        point = move.start.copy()
        point[: self.n_parameters] += length * move.step[0]
        return point

    def fall(self, move: Move, trial: Floats, at: Value, before: Floats) -> Floats:
        """Huge counts cost the deviance more digits than its gradient, so a tiny fall is found from the slopes."""
        own = slice(self.n_parameters)
        slopes = move.step[1] + self.deviance.gradient(trial[own].T, at).T
        seen = before - at.deviance
        is_tiny = np.maximum(np.abs(seen), move.gain) < self.stalled
        return np.where(is_tiny, ((move.start - trial)[own] * slopes).sum(axis=0) / 2, seen)


def information(deviance: Deviance, parameters: Floats, mode: Floats) -> Floats:
    """A rough Hessian: that of the working linear model for β, and a count of what the levels say for the rest."""
    trial = deviance.trial(parameters)
    integral = deviance.integral
    fixed = deviance.fixed
    weights = deviance.family.local(trial.eta + integral.expand(mode), trial.y, integral.trials, trial.shape).weight
    weighted = fixed * weights[..., None]
    own = np.ones(trial.root.shape)
    of_coef = fixed.T @ weighted
    if isinstance(integral, Laplace):
        elimination = integral.eliminate(trial, weights)
        projected = integral.project_columns(weighted)
        of_coef -= projected.swapaxes(1, 2) @ elimination.effects(projected)
        totals = np.einsum("raa->ra", elimination.gradient())
        variances = (trial.root**2).sum(axis=2)
        for factor in integral.products.factors:
            precision = totals[:, factor.picks] / len(factor.levels)
            share = np.clip(precision * variances[:, factor.picks], 0.1, 1)
            own[:, factor.picks] = (4 * totals[:, factor.picks] * share)[..., None] + 1e-6
    rest = deviance.pack(
        np.full((len(mode), fixed.shape[1]), 1e-12), own, np.full(trial.shape.shape, 1 + len(fixed) / 10)
    )
    hessian = rest[..., None] * np.eye(rest.shape[1])
    hessian[:, : fixed.shape[1], : fixed.shape[1]] += 2 * of_coef
    return np.where(np.isfinite(hessian).all(axis=(1, 2), keepdims=True), hessian, np.eye(rest.shape[1]))


def longest(deviance: Deviance, point: Floats, step: Floats) -> Floats:
    """The share of each step that moves η by about 3 at most, the root by its own size, and the shape by 2."""
    n_fixed = deviance.fixed.shape[1]
    n_shapes = deviance.family.n_shapes
    of_root = slice(n_fixed, step.shape[1] - n_shapes)
    of_shape = slice(step.shape[1] - n_shapes, None)
    size = 1 + np.abs(point[:, of_root]).max(axis=1, initial=0, keepdims=True)
    of_eta = step[:, :n_fixed] @ deviance.fixed.T / (3 + np.abs(point[:, :n_fixed] @ deviance.fixed.T) / 4)
    moves = np.hstack([of_eta, step[:, of_root] / size, step[:, of_shape] / 2])
    return 1 / np.maximum(np.abs(moves).max(axis=1), 1)
