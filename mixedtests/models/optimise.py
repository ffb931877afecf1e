"""The search for the minima of a batch of deviances, which is the last axis. One driver takes every kind of step."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.models import stacks

Advance = Callable[[int], Any] | None
Function = Callable[[Floats, Ints], Floats]  # of the points and the numbers of their problems

ZERO = 1e-6  # a likelihood ratio this small is the optimiser's rounding of zero
_DELTA = 1e-4
_MOST_REGRESSIONS = 59


class Optimum(NamedTuple):
    """The best parameters, and the deviance there: NaN if the search failed."""

    point: Floats
    deviance: Floats

    def improve(self, responses: Ints, other: "Optimum") -> None:
        """Take over the fits of `other`, further tries at some responses, where they are better."""
        ranked = np.argsort(other.deviance)
        tries = ranked[np.unique(responses[ranked], return_index=True)[1]]  # each response's best
        current = self.deviance[responses[tries]]
        tries = tries[(other.deviance[tries] < current) | np.isnan(current)]
        self.point[..., responses[tries]] = other.point[..., tries]
        self.deviance[responses[tries]] = other.deviance[tries]


class Move(NamedTuple):
    """A `step` from `start` that promises to lower the deviance by `gain`, and has to do so by `enough`."""

    start: Floats
    step: Floats
    gain: Floats
    enough: Floats


class Objective(ABC):
    """Deviances, with a way to choose the next step."""

    most_steps = 200
    stalled = 1e-3  # the most that a step may promise where rounding is taken to have stopped it
    quadratic_below = 0.0  # the gain from which the Hessian is so good that gains fall ever faster

    @abstractmethod
    def take(self, responses: Ints) -> Self:
        """That of some responses."""

    @abstractmethod
    def at(self, point: Floats) -> Any:
        """The `deviance` there, with whatever else the next move needs."""

    @abstractmethod
    def next_move(self, point: Floats, at: Any, least: Floats, last: Move | None) -> Move:
        """From a point that the `last` move led to. A gain below `least` ends the search."""

    def along(self, move: Move, length: Floats) -> Floats:
        """The point at this share of the step."""
        return move.start + length * move.step

    def fall(self, move: Move, trial: Floats, at: Any, before: Floats) -> Floats:
        """How far the deviance fell on the way to `trial`."""
        return before - at.deviance

    def noise(self, at: Any) -> Floats | float:
        """The rounding error of the deviance."""
        return 0.0


def minimise(objective: Objective, start: Floats, tolerance: float = 1e-8, advance: Advance = None) -> Optimum:
    """Go from `start` until a further step would lower the deviance by less than `tolerance`."""
    at = objective.at(start)
    if not start.size:
        return Optimum(start, at.deviance)
    # The state of the responses still in play.
    active: Ints = np.arange(start.shape[-1])
    best = at.deviance
    least = np.full(len(active), tolerance + objective.noise(at))
    move = objective.next_move(start, at, least, None)
    length: Floats = np.ones(len(active))
    earlier = np.zeros(len(active))  # the gain of the step that led here, if that was a whole one
    result = Optimum(move.start.copy(), np.full(len(active), np.nan))
    for _ in range(objective.most_steps):
        if advance:
            advance(1)
        # A step that has been cut until it promises next to nothing has met rounding, not a slope.
        finished = (move.gain * length < least) & (move.gain < objective.stalled) & np.isfinite(best)
        # Two of Newton's steps tell what the second will leave to gain, so the last one needs no trial.
        is_last = move.gain**2 < least * np.minimum(earlier, objective.quadratic_below)
        trial = objective.along(move, length)
        (going,) = (~(finished | is_last) & np.isfinite(best + move.gain) & (length > 1e-14)).nonzero()
        if len(going) < len(active):
            result.point[..., active] = np.where(is_last, trial, move.start)
            result.deviance[active] = np.where(is_last, best - move.gain, np.where(finished, best, np.nan))
            if not len(going):
                return result
            objective, trial = objective.take(going), trial.take(going, axis=-1)
            move = Move(*(part.take(going, axis=-1) for part in move))
            active, best, least, length = active[going], best[going], least[going], length[going]
        at = objective.at(trial)
        noise = objective.noise(at)
        accepted = objective.fall(move, trial, at, best) > length * move.enough - noise
        earlier = move.gain * (accepted & (length == 1))
        if accepted.any():
            least = np.where(accepted, tolerance + noise, least)
            proposed = objective.next_move(trial, at, least, move)
            mixed = (np.where(accepted, new, old) for new, old in zip(proposed, move, strict=True))
            move = proposed if accepted.all() else Move(*mixed)
        best = np.where(accepted, at.deviance, best)
        length = np.where(accepted, 1.0, length / 3)
    result.point[..., active] = move.start
    return result


@dataclass(frozen=True, eq=False)
class Numerical(Objective):
    """Newton's steps by differences of a `function`, for small smooth problems whose parameters are of order one."""

    function: Function
    problems: Ints

    most_steps = 400
    stalled = 1e-2

    def take(self, responses: Ints) -> Self:
        return replace(self, problems=self.problems[responses])

    def at(self, point: Floats) -> Optimum:
        return Optimum(point, self.function(point, self.problems))

    def next_move(self, point: Floats, at: Optimum, least: Floats, last: Move | None) -> Move:
        scale = 1 + np.abs(point) / 4
        gradient, hessian = self._differences(at, scale)
        step = stacks.descent_step(hessian, gradient)
        gain = -stacks.dot(step, gradient) / 2
        return Move(point, step * scale * np.minimum(1, 2 / (np.abs(step).max(axis=0) + 1e-300)), gain, 0 * gain)

    def curvature(self, point: Floats) -> Floats:
        """The Hessians, shaped (n_parameters, n_parameters, n_problems)."""
        at, scale = self.at(point), 10 * (1 + np.abs(point) / 4)
        # Steps to either side err in opposite ways in the mixed derivatives.
        return np.mean([self._differences(at, sign * scale)[1] for sign in (1, -1)], axis=0) / (scale * scale[:, None])

    def _differences(self, at: Optimum, scale: Floats) -> tuple[Floats, Floats]:
        """The gradient and Hessian, in units of `scale`."""

        def rise(step: Floats) -> Floats:
            return self.function(at.point + step, self.problems) - at.deviance

        steps = np.eye(len(scale))[..., None] * _DELTA * scale
        ahead, behind = (np.array([rise(sign * step) for step in steps]) for sign in (1, -1))
        hessian = np.empty((len(scale), *scale.shape))
        for i in range(len(scale)):
            hessian[i, i] = ahead[i] + behind[i]
            for j in range(i):
                hessian[i, j] = hessian[j, i] = rise(steps[i] + steps[j]) - ahead[i] - ahead[j]
        return (ahead - behind) / (2 * _DELTA), hessian / _DELTA**2


def minimise_function(function: Function, start: Floats, tolerance: float = 1e-7) -> Optimum:
    """By `Numerical` steps from `start`, shaped (n_parameters, n_problems)."""
    return minimise(Numerical(function, np.arange(start.shape[1])), start, tolerance)


def bfgs_update(inverse: Floats, step: Floats, change: Floats) -> Floats:
    """Inverse Hessians, with the batch first, after a `step` that made this `change` in the gradient.

    The formula is Broyden, Fletcher, Goldfarb and Shanno's. Where the deviance bends down, longer steps are tried.
    """
    bend = (step * change).sum(axis=1)[:, None, None]
    share = step[..., None] / np.where(bend > 0, bend, 1)
    turn = np.eye(inverse.shape[1]) - share * change[:, None]
    return np.where(bend > 0, turn @ inverse @ turn.swapaxes(1, 2) + share * step[:, None], 2 * inverse)


def irls(
    design: Floats,
    coef: Floats,
    working: Callable[[Floats], tuple[Floats, Floats]],
    overshoot: Callable[[Floats, Floats], Floats],
    is_done: Callable[[Floats, Floats], Any],
    solve: Callable[[Floats, Floats], Floats],
) -> tuple[Floats, Floats, Floats]:
    """Iteratively reweighted least squares, with the batch first: the coefficients, the last step of η, and X′WX.

    `working` takes η to the rows' scores and weights. A step is divided by any `overshoot(η, step)` above 1, and
    `is_done(step, weights)` ends the search.
    """
    turned = design.swapaxes(-1, -2)
    for _ in range(_MOST_REGRESSIONS):
        eta = (coef[:, None] @ turned)[:, 0]
        scores, weights = working(eta)
        gram = (turned * weights[:, None]) @ design
        change = solve(gram, (scores[:, None] @ design)[:, 0])
        step = (change[:, None] @ turned)[:, 0]
        coef = coef + change / np.maximum(overshoot(eta, step), 1).max(axis=1, keepdims=True)
        if is_done(step, weights):
            break
    return coef, step, gram
