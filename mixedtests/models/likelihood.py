"""Maximum likelihood for a whole batch of responses, by Newton's method on a factor of a block-diagonal Ψ."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.models import stacks
from mixedtests.models.blocks import Blocks, FactorSteps

Advance = Callable[[int], Any] | None

ZERO = 1e-6  # a likelihood ratio this small is the optimiser's rounding of zero


class Point(Protocol):
    """The best β and σ² of each response at its Ψ."""

    @property
    def deviance(self) -> Floats:
        """Shaped (n_responses,)."""

    @property
    def sigma2(self) -> Floats:
        """Shaped (n_responses,)."""

    @property
    def unscaled(self) -> Floats:
        """(X′V⁻¹X)⁻¹ in units of σ², shaped (n_fixed, n_fixed, n_responses)."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """Ψ, shaped (n_random, n_random, n_responses), and the deviance there: NaN if the search failed."""

    relative: Floats
    deviance: Floats

    def improve(self, responses: Ints, other: "Optimum") -> None:
        """Take over the fits of `other`, further tries at some responses, where they are better."""
        ranked = np.argsort(other.deviance)
        tries = ranked[np.unique(responses[ranked], return_index=True)[1]]  # each response's best
        current = self.deviance[responses[tries]]
        tries = tries[(other.deviance[tries] < current) | np.isnan(current)]
        self.relative[..., responses[tries]] = other.relative[..., tries]
        self.deviance[responses[tries]] = other.deviance[tries]


class Likelihood(ABC):
    """The deviances of a batch of responses as functions of Ψ, with β and σ² profiled out."""

    most_steps = 200
    enough = 1e-3  # the share of its promise that a step must keep

    @property
    @abstractmethod
    def blocks(self) -> Blocks:
        """Which entries of Ψ are free."""

    @abstractmethod
    def take(self, responses: Ints) -> Self:
        """That of some responses."""

    @abstractmethod
    def at(self, relative: Floats) -> Point:
        """Evaluate at `relative`, shaped (n_random, n_random, n_responses)."""

    @abstractmethod
    def coef(self, at: Any) -> Floats:
        """β, shaped (n_fixed, n_responses)."""

    @abstractmethod
    def derivatives(self, at: Any) -> tuple[Floats, Floats]:
        """The gradient (a, b, r) and the Hessian (a, b, c, d, r) or a stand-in for it, for symmetric changes of Ψ."""

    @abstractmethod
    def noise(self, at: Any) -> Floats | float:
        """The rounding error of the deviance."""

    @abstractmethod
    def maximise(self, tolerance: float = 1e-8, advance: Advance = None) -> Optimum:
        """Fit every response at the highest maximum of its likelihood."""

    def next_move(self, relative: Floats, at: Any, least: Floats) -> tuple[Floats, Floats]:
        """The factor, step and lift of the next trial, and the fall in deviance that they promise."""
        return _next_move(self.blocks, relative, *self.derivatives(at), least)

    def along(self, move: Floats, length: Floats) -> Floats:
        """The trial (factor + t step)(factor + t step)′ + t lift, where t is the `length`."""
        factor, step, lift = move
        return stacks.outer(factor + length * step) + length * lift


def climb(likelihood: Likelihood, trial: Floats, tolerance: float = 1e-8, advance: Advance = None) -> Optimum:
    """Go from `trial` until a further step would lower the deviance by less than `tolerance`."""
    n_random, _, n_responses = trial.shape
    if not n_random:
        return Optimum(trial, likelihood.at(trial).deviance)
    result = Optimum(trial.copy(), np.full(n_responses, np.nan))

    # The state of the responses still in play.
    active = np.arange(n_responses)
    best = np.full(n_responses, np.inf)
    move, gain = np.zeros((3, *trial.shape)), np.zeros(n_responses)
    length = np.ones(n_responses)
    for _ in range(likelihood.most_steps):
        at = likelihood.at(trial)
        noise = likelihood.noise(at)
        accepted = at.deviance < best - likelihood.enough * length * gain + noise
        least = np.full(len(active), tolerance + noise)
        new_move, new_gain = likelihood.next_move(trial, at, least)
        move = np.where(accepted, new_move, move)
        gain = np.where(accepted, new_gain, gain)
        best = np.where(accepted, at.deviance, best)
        length = np.where(accepted, 1.0, length / 3)
        result.relative[..., active[accepted]] = trial[..., accepted]
        if advance:
            advance(1)

        # A step that has been cut until it promises next to nothing has met rounding, not a slope.
        finished = (gain * length < least) & (gain < 1e-3) & np.isfinite(best)
        result.deviance[active[finished]] = best[finished]
        going = np.flatnonzero(~finished & np.isfinite(best) & (length > 1e-14))
        if not len(going):
            break
        if len(going) < len(active):
            likelihood = likelihood.take(going)
            move = move.take(going, axis=-1)
            active = active[going]
            best = best[going]
            gain = gain[going]
            length = length[going]
        trial = likelihood.along(move, length)
    return result


def _next_move(
    blocks: Blocks, relative: Floats, gradient: Floats, hessian: Floats, least: Floats
) -> tuple[Floats, Floats]:
    steps = FactorSteps.at(blocks, relative)
    slope = np.einsum("abr,abmr->mr", gradient, steps.changes)
    curvature = np.einsum("abmr,abnr->mnr", steps.changes, np.einsum("abcdr,cdnr->abnr", hessian, steps.changes))
    entries = stacks.descent_step(curvature + steps.bend(gradient), slope)
    largest = steps.scales[blocks.firsts]  # of each row's block
    entries /= np.maximum(1, (np.abs(entries) / (0.5 + 0.9 * largest[blocks.entries[0]])).max(axis=0))
    gain = -stacks.dot(entries, slope) / 2
    triangle = np.zeros_like(relative)
    triangle[blocks.entries] = entries
    move = np.array([steps.vectors * steps.scales, stacks.multiply(steps.vectors, triangle), np.zeros_like(relative)])

    # A zero column of the factor is always stationary. Before stopping, try to leave the boundary along
    # the direction in which the deviance falls fastest.
    slow = np.flatnonzero(gain < np.maximum(least, 1e-2))
    values, vectors = blocks.eigen(gradient[..., slow])
    steepest = len(values) - 1 - values[::-1].argmin(axis=0)
    each = np.arange(len(slow))
    direction = vectors[:, None, steepest, each] * vectors[:, steepest, each]
    fall = np.maximum(-values.min(axis=0), 0)
    bend = np.einsum("abr,abcdr,cdr->r", direction, hessian[..., slow], direction)
    distance = fall / np.maximum(np.abs(bend), fall / (1 + largest[steepest, slow] ** 2) + 1e-300)
    leaves = fall * distance / 2 > np.maximum(2 * gain[slow], least[slow])
    move[1][..., slow[leaves]] = 0
    move[2][..., slow[leaves]] = (distance * direction)[..., leaves]
    gain[slow[leaves]] = (fall * distance / 2)[leaves]
    return move, gain
