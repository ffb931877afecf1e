"""The maximum of each response's likelihood, by BFGS steps for the whole batch."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.models.engines.laplace.approximation import Laplace, Value
from mixedtests.models.engines.laplace.deviance import Deviance
from mixedtests.models.engines.laplace.information import average_information, positive, rough_hessian
from mixedtests.models.optimise import Advance, Move, Objective, bfgs_update, minimise

_FAR = 3.0  # a step that gains more leaves the curvature of its start behind


@dataclass(frozen=True, eq=False)
class Found:
    """Each response's parameters, the mode of its effects a last step before, and its deviance or NaN."""

    parameters: Floats
    mode: Floats
    deviance: Floats

    def take(self, responses: Ints) -> "Found":
        """That of some responses."""
        return Found(self.parameters[responses], self.mode[responses], self.deviance[responses])


def maximise(deviance: Deviance, start: Floats, tolerance: float, advance: Advance = None) -> Found:
    """Go from `start` until a further step would lower the deviance by less than `tolerance`.

    The closer Hessian gives longer steps, which may lead to a lesser maximum. A dispersion or zeros have such maxima
    anywhere, and correlated effects where their covariance is singular. Those cases get the shorter steps.
    """
    is_plain = len(deviance.parts) == 1 and isinstance(deviance.integral, Laplace)
    found = _search(deviance, start, tolerance, advance, by_average_information=is_plain)
    if is_plain and len(some := np.flatnonzero(_are_singular(deviance, found.parameters))):
        again = _search(deviance.take(some), start[some], tolerance, None, by_average_information=False)
        is_higher = again.deviance < np.nan_to_num(found.deviance[some], nan=np.inf) - 1e-5
        for own, other in zip(vars(found).values(), vars(again).values(), strict=True):
            own[some[is_higher]] = other[is_higher]
    return found


def _are_singular(deviance: Deviance, parameters: Floats) -> Bools:
    """Nearly so, in some term that has several effects."""
    found, root = np.zeros(len(parameters), dtype=bool), np.nan_to_num(deviance.root(parameters))
    for own in (own for own in deviance.blocks.slices if own.stop - own.start > 1):
        sizes = np.linalg.svd(root[:, own, own], compute_uv=False)
        found |= sizes[:, -1] <= 0.02 * sizes[:, 0]
    return found


def _search(
    deviance: Deviance, start: Floats, tolerance: float, advance: Advance, by_average_information: bool
) -> Found:
    point = np.vstack([start.T, np.zeros((deviance.integral.n_effects, len(start)))])
    found = minimise(_QuasiNewton(deviance, start.shape[1], by_average_information), point, tolerance, advance)
    parameters, mode = np.hsplit(found.point.T, [start.shape[1]])
    return Found(parameters, mode, found.deviance)


@dataclass(frozen=True, eq=False)
class _QuasiNewton(Objective):
    """A point has the parameters, then the effects' mode. A step keeps its gradient and inverse Hessian behind it."""

    deviance: Deviance
    n_parameters: int
    by_average_information: bool

    most_steps = 500
    quadratic_below = 1e-8

    def take(self, responses: Ints) -> Self:
        return replace(self, deviance=self.deviance.take(responses))

    def at(self, point: Floats) -> Value:
        mode = point[self.n_parameters :].T
        return self.deviance.at(point[: self.n_parameters].T, np.where(np.isfinite(mode), mode, 0), is_next=True)

    def noise(self, at: Value) -> Floats:
        return 1e-13 * np.abs(at.deviance)

    def next_move(self, point: Floats, at: Value, least: Floats, last: Move | None) -> Move:
        parameters = point[: self.n_parameters].T
        gradient = self.deviance.gradient(parameters, at)
        if last is None:
            inverse = self._rough_inverse(parameters, at.mode)
        else:
            moved = parameters - last.start[: self.n_parameters].T
            inverse = bfgs_update(last.step[2:].T, moved, gradient - last.step[1].T)
            if self.by_average_information and len(far := (last.gain > _FAR).nonzero()[0]):
                inverse[far] = self.take(far)._rough_inverse(parameters[far], at.mode[far])
        step = -(inverse @ gradient[..., None])[..., 0]
        gain = -(step * gradient).sum(axis=1) / 2
        share = longest(self.deviance, parameters, step)
        kept = np.dstack([share[:, None] * step, gradient, inverse]).T
        return Move(np.hstack([parameters, at.mode]).T, kept, gain + at.slack, 1e-3 * share * gain)

    def _rough_inverse(self, parameters: Floats, mode: Floats) -> Floats:
        hessian = average_information if self.by_average_information else rough_hessian
        return np.linalg.inv(positive(hessian(self.deviance, parameters, mode)))

    def along(self, move: Move, length: Floats) -> Floats:
        point = move.start.copy()
        point[: self.n_parameters] += length * move.step[0]
        return point

    def fall(self, move: Move, trial: Floats, at: Value, before: Floats) -> Floats:
        """Huge counts cost the deviance more digits than its gradient, so a tiny fall is found from the slopes."""
        own, seen = slice(self.n_parameters), before - at.deviance
        if not (is_tiny := np.maximum(np.abs(seen), move.gain) < self.stalled).any():
            return seen
        slopes = move.step[1] + self.deviance.gradient(trial[own].T, at).T
        return np.where(is_tiny, ((move.start - trial)[own] * slopes).sum(axis=0) / 2, seen)


def longest(deviance: Deviance, point: Floats, step: Floats) -> Floats:
    """The share of each step that is safe for every part, and moves the root by its own size at most."""
    size = 1 / deviance.family.unit + np.abs(point[:, deviance.n_coef :]).max(axis=1, initial=0, keepdims=True)
    pairs = zip(deviance.split(point), deviance.split(step), strict=True)
    moves = [
        *(part.moves(coef, own, deviance.family) for (part, coef), (_, own) in pairs),
        step[:, deviance.n_coef :] / size,
    ]
    return 1 / np.maximum.reduce([np.abs(each).max(axis=1, initial=1) for each in moves])
