"""The ends of profile-likelihood intervals, all sought in one batch.

An end is the extreme of a function g over the region where the deviance D has risen by at most χ². The minimum of
φ(D − χ²) − a g lies on the profile of g whatever the pull a, and there the profile has the slope a / φ′. With
φ′(0) = 1, that slope is the pull that leads to the end: this is the method of multipliers (Bertsekas 1982). An end on
the boundary needs no care: there the minimum stays inside the region, however hard the pull.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.limits import batches
from mixedtests.models import stacks
from mixedtests.models.optimise import Move, Objective, bfgs_update, minimise
from mixedtests.models.surface import Surface

_STEP = 1e-5  # of a difference, in the surface's scales
_STIFFNESSES = np.minimum(2 * 3.0 ** np.arange(10), 500)  # φ″(0) in each round
_CLOSE = 0.01  # in the deviance: the slope of the profile bridges the rest to four digits
_FAR = 50.0  # in the deviance: another start than the fit is not worth trying from there
_ENDLESS = 20.0  # a change of g that only a profile which levels off inside the region allows


@dataclass(frozen=True, eq=False)
class Region:
    """About the fit on a `surface`. `functions` takes points to g, shaped (n_functions, n_points)."""

    surface: Surface
    functions: Callable[[Floats], Floats]
    footprint: int  # the numbers that the surface holds for one point

    @cached_property
    def least(self) -> float:
        """The deviance at the fit."""
        return float(self.surface(self.surface.point[:, None])[0][0])

    @cached_property
    def hessian(self) -> Floats:
        """That of the deviance there, in the surface's scales, and turned up wherever rounding has it bend down."""
        point, scales = self.surface.point[:, None], self.surface.scales[:, None]
        moves = point + _STEP * scales * np.hstack([np.eye(len(point)), -np.eye(len(point))])
        gradients = np.hstack([self.surface(moves[:, some])[1] for some in batches(2 * len(point), self.footprint)])
        hessian = scales * np.subtract(*np.hsplit(gradients, 2)) / (2 * _STEP)
        curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian + hessian.T) / 2)
        return axes * np.maximum(np.abs(curvatures), 1e-8) @ axes.T

    def slopes(self, points: Floats, which: Ints) -> tuple[Floats, Floats]:
        """One function at each point, and its gradient in the surface's scales."""
        steps = _STEP * np.diag(self.surface.scales)
        moved = points[:, None] + np.column_stack([0 * steps[0], steps, -steps])[..., None]
        values = self.functions(moved.reshape(len(points), -1)).reshape(-1, *moved.shape[1:])
        own = values[which, :, np.arange(len(which))].T
        return own[0], np.subtract(*np.split(own[1:], 2)) / (2 * _STEP)

    def errors(self, which: Ints) -> Floats:
        """Wald's standard errors of some functions."""
        slopes = self.slopes(self.surface.point[:, None].repeat(len(which), axis=1), which)[1]
        return np.sqrt(2 * stacks.dot(slopes, np.linalg.solve(self.hessian, slopes)))

    def ends(self, which: Ints, sides: Floats, limits: Floats, rise: float) -> Floats:
        """Those of some functions, each on the side −1 or 1, where it cannot pass its limit. NaN if a search fails."""
        width = self.footprint + 2 * len(self.surface.point) ** 3
        near = [each for each in self.surface.elsewhere if self.surface(each[:, None])[0][0] < self.least + _FAR]
        ends = np.full(len(which), np.nan)
        for start, some in product([self.surface.point, *near], batches(len(which), width)):
            found = self._ends(start, which[some], sides[some], limits[some], rise)
            ends[some] = sides[some] * np.fmax(sides[some] * ends[some], sides[some] * found)
        return ends

    def _ends(self, start: Floats, which: Ints, sides: Floats, limits: Floats, rise: float) -> Floats:
        ends, going = np.full(len(which), np.nan), np.arange(len(which))
        points = self._off_zero(start[:, None].repeat(len(which), axis=1))
        first, slopes = self.slopes(points, which)
        errors = np.sqrt(2 * stacks.dot(slopes, np.linalg.solve(self.bounded, slopes)))
        pulls = 2 * sides * np.sqrt(rise) / np.maximum(errors, 1e-12)
        inner = points
        for stiffness in _STIFFNESSES:
            objective = _Pulled(self, rise, stiffness, which[going], pulls)
            points = minimise(objective, self._off_zero(points), 1e-6).point
            at = objective.at(points)
            values, is_inside = at.values, at.excess < 0
            is_end = np.abs(at.excess) < _CLOSE
            is_limit = is_inside & (
                (np.abs(values - limits[going]) < 1e-6) | (np.abs(values - first[going]) > _ENDLESS)
            )
            ends[going[is_end]] = (values - at.excess * at.weight / pulls)[is_end]
            ends[going[is_limit]] = limits[going[is_limit]]
            if not (is_left := ~is_end & ~is_limit & np.isfinite(at.excess)).any():
                break
            # A search that has twice overshot may be on a plateau, from which no slope leads back.
            inner = np.where(is_inside, points, inner)[:, is_left]
            points = points[:, is_left] if stiffness == _STIFFNESSES[0] else inner
            going, pulls = going[is_left], (pulls / np.maximum(at.weight, 0.05))[is_left]
        return sides * np.minimum(sides * ends, sides * limits)

    @cached_property
    def bounded(self) -> Floats:
        """The `hessian`, with enough added that no flat direction asks for an endless step."""
        return self.hessian + np.eye(len(self.hessian))

    def _off_zero(self, points: Floats) -> Floats:
        """A root of zero is a saddle that no gradient leads away from."""
        return np.where(np.abs(points) < self._nudges, self._nudges, points)

    @cached_property
    def _nudges(self) -> Floats:
        """For the roots, as much as the data hardly notice."""
        point, sizes = self.surface.point[:, None], 4.0 ** -np.arange(1, 7)
        whole = (self.surface.scales * self.surface.are_roots / np.sqrt(np.diag(self.bounded)))[:, None]
        for size in sizes:
            if self.surface(np.where(np.abs(point) < size * whole, size * whole, point))[0][0] < self.least + 0.5:
                break
        return size * whole


class _Value(NamedTuple):
    """What is minimised, as a `deviance`, with its `gradient`; D − χ² with its own, and φ′; and g."""

    deviance: Floats
    gradient: Floats
    excess: Floats
    of_excess: Floats
    weight: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class _Pulled(Objective):
    """φ is an exponential inside the region, and goes on as a parabola. Steps are BFGS's, in the surface's scales."""

    region: Region
    rise: float
    stiffness: float
    which: Ints
    pulls: Floats

    enough = 1e-3

    def take(self, responses: Ints) -> Self:
        return replace(self, which=self.which[responses], pulls=self.pulls[responses])

    def at(self, point: Floats) -> _Value:
        deviance, gradient = self.region.surface(point)
        values, slopes = self.region.slopes(point, self.which)
        excess, gradient = deviance - self.region.least - self.rise, gradient * self.region.surface.scales[:, None]
        scaled = self.stiffness * excess
        weight = np.where(excess < 0, np.exp(np.minimum(scaled, 0)), 1 + scaled)
        penalty = np.where(excess < 0, weight, 1 + scaled + scaled**2 / 2) / self.stiffness
        return _Value(
            penalty - self.pulls * values, weight * gradient - self.pulls * slopes, excess, gradient, weight, values
        )

    def next_move(self, point: Floats, at: _Value, least: Floats, last: Move | None) -> Move:
        """A step keeps its gradient and its inverse Hessian behind it."""
        scales, gradient = self.region.surface.scales[:, None], at.gradient.T
        if last is None:
            across = self.stiffness * np.nan_to_num(at.of_excess[:, None] * at.of_excess).T
            inverse = np.linalg.inv(self.region.bounded + across)
        else:
            inverse = bfgs_update(last.step[2:].T, ((point - last.start) / scales).T, gradient - last.step[1].T)
        step = -(inverse @ gradient[..., None])[..., 0]
        gain = -(step * gradient).sum(axis=1) / 2
        longest = 1 + np.abs(point - self.region.surface.point[:, None]) / scales
        share = 1 / np.maximum(np.abs(step / longest.T).max(axis=1), 1)
        kept = np.dstack([share[:, None] * step * scales.T, gradient, inverse]).T
        return Move(point, kept, gain, self.enough * share * gain)

    def along(self, move: Move, length: Floats) -> Floats:
        return move.start + length * move.step[0]
