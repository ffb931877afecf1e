"""The likelihood of a batch of linear mixed models, with Newton's steps on a factor of a block-diagonal Ψ."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models import stacks
from mixedtests.models.blocks import Blocks, FactorSteps
from mixedtests.models.optimise import Advance, Move, Objective, Optimum

_NEAR_BOUNDARY = 0.1  # a column of the factor that is longer, beside the longest, is moved well by Newton's own step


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


class Likelihood(Objective):
    """The deviances of a batch of responses as functions of Ψ, with β and σ² profiled out."""

    enough = 1e-3  # the share of its promise that a step must keep

    @property
    @abstractmethod
    def blocks(self) -> Blocks:
        """Which entries of Ψ are free."""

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
    def maximise(self, tolerance: float = 1e-8, advance: Advance = None) -> Optimum:
        """Fit every response at the highest maximum of its likelihood."""

    def slopes(self, at: Any, sigma2: Floats) -> Floats:
        """The gradient, shaped as the parameters are, of the deviance at a σ² that need not be the best."""
        if not sum(self.blocks.sizes):
            return np.empty((0, 0, len(sigma2)))
        return self.derivatives(replace(at, sigma2=sigma2))[0]

    def next_move(self, relative: Floats, at: Any, least: Floats, last: Move | None) -> Move:
        step, gain = self.next_step(relative, at, least)
        return Move(relative, step, gain, self.enough * gain)

    def next_step(self, relative: Floats, at: Any, least: Floats) -> tuple[Floats, Floats]:
        """The factor, step and lift of the next trial, and the fall in deviance that they promise."""
        return _newton_step(self.blocks, relative, *self.derivatives(at), least)

    def along(self, move: Move, length: Floats) -> Floats:
        """The trial (factor + t step)(factor + t step)′ + t lift, where t is the `length`."""
        factor, step, lift = move.step
        return stacks.outer(factor + length * step) + length * lift


def _newton_step(
    blocks: Blocks, relative: Floats, gradient: Floats, hessian: Floats, least: Floats
) -> tuple[Floats, Floats]:
    steps = FactorSteps.at(blocks, relative)
    slope = np.einsum("abr,abmr->mr", gradient, steps.changes)
    curvature = np.einsum("abmr,abnr->mnr", steps.changes, np.einsum("abcdr,cdnr->abnr", hessian, steps.changes))
    entries = stacks.descent_step(curvature + steps.bend(gradient), slope)
    largest = steps.scales[blocks.firsts]  # of each row's block
    entries /= np.maximum(1, (np.abs(entries) / (0.5 + 0.9 * largest[blocks.entries[0]])).max(axis=0))
    gain = -stacks.dot(entries, slope) / 2
    triangle = np.zeros(relative.shape)
    triangle[blocks.entries] = entries
    move = np.zeros((3, *relative.shape))
    move[0], move[1] = steps.vectors * steps.scales, stacks.multiply(steps.vectors, triangle)

    # A zero column of the factor is always stationary. Before stopping, try to leave the boundary along
    # the direction in which the deviance falls fastest.
    is_near = steps.scales.min(axis=0) < _NEAR_BOUNDARY * (1 + largest.max(axis=0))
    (slow,) = (is_near & (gain < np.maximum(least, 1e-2))).nonzero()
    if not len(slow):
        return move, gain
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
