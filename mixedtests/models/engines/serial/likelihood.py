"""The deviance with β and σ² profiled out, and steps by the average information (Gilmour et al. 1995).

With Q an orthonormal basis of the whitened X, and w the whitened residuals over σ, the gradient is tr H − w′Hw, from
which REML takes tr Q′HQ too. The average information is (Hw)′(Hw), less what Q and w explain of Hw.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.models import stacks
from mixedtests.models.blocks import Blocks
from mixedtests.models.engines.serial.covariance import Covariances, Shape
from mixedtests.models.likelihood import Likelihood
from mixedtests.models.optimise import Advance, Move, Optimum, minimise

_LONGEST_STEP = 2.0
# Random terms may keep V whole while a correlation of the errors tends to ±1. This halts that θ once it has nothing
# to gain, short of where R counts as singular: there every step would be refused, and the others' part of it too.
_LEAST_CURVATURE = 1e-6


@dataclass(frozen=True, eq=False)
class Profile:
    """The best β and σ² of each response."""

    covariances: Covariances
    reml: bool
    df: int  # the divisor of σ̂²
    deviance: Floats
    sigma2: Floats
    to_coef: Floats  # (n_responses, n_fixed, n_fixed), which takes the whitened X to Q
    shift: Floats  # (n_responses, n_fixed, 1), to be added to the least-squares coefficients
    basis: Floats  # Q
    white: Floats  # w, (n_responses, n_rows, 1)
    held: int | None = None  # the place of a θ that steps leave as it is

    @property
    def unscaled(self) -> Floats:
        """(X′V⁻¹X)⁻¹, with the batch last."""
        return np.moveaxis(self.to_coef @ self.to_coef.swapaxes(1, 2), 0, -1)

    @cached_property
    def gradient(self) -> Floats:
        """Shaped (n_responses, n_directions)."""
        return self.covariances.gradient(np.concatenate([self.basis, self.white], axis=2) if self.reml else self.white)

    @cached_property
    def information(self) -> Floats:
        """Shaped (n_responses, n_directions, n_directions)."""
        moved = self.covariances.changes(self.white, self.covariances.shape.axes)[:, :, 0]
        turned = moved.swapaxes(1, 2)
        explained = np.concatenate([turned @ self.basis, turned @ self.white / np.sqrt(self.df)], axis=2)
        return turned @ moved - explained @ explained.swapaxes(1, 2)

    @cached_property
    def response(self) -> Floats:
        """The best step of θ is −`response` @ (the change of Ψ, 1).

        A slope adds its own size to the curvature, so that a flat direction cannot ask for an endless step.
        """
        n_entries = self.covariances.shape.n_entries
        slopes = self.gradient[:, n_entries:, None]
        rows = self.information[:, n_entries:]
        damping = (np.abs(slopes) / _LONGEST_STEP + _LEAST_CURVATURE) * np.eye(slopes.shape[1])
        if self.held is not None:
            damping[:, self.held, self.held] = 1e30
        return np.linalg.solve(rows[..., n_entries:] + damping, np.concatenate([rows[..., :n_entries], slopes], axis=2))


@dataclass(frozen=True, eq=False)
class SerialLikelihood(Likelihood):
    """Each response enters through its least-squares residuals. `starts` gives each one's first trials."""

    shape: Shape
    fixed: Floats
    reml: bool
    ols: Floats  # (n_fixed, n_responses)
    residuals: Floats  # (n_rows, n_responses)
    starts: Callable[[Floats], list[Floats]]
    held: int | None = None  # as in a `Profile`

    most_steps = 1000  # with hardly more subjects than visits, the maximum lies at the end of a curved ridge
    enough = 0.3  # under a wrong model the information may be half the curvature, and full steps then swing to and fro

    @property
    def blocks(self) -> Blocks:
        return self.shape.blocks

    @property
    def df(self) -> int:
        """The divisor of σ̂²."""
        return len(self.fixed) - self.reml * self.fixed.shape[1]

    def take(self, responses: Ints) -> Self:
        return replace(self, ols=self.ols[:, responses], residuals=self.residuals[:, responses])

    def at(self, relative: Floats) -> Profile:
        return self.profile(*self.shape.split(relative))

    def profile(self, psi: Floats, theta: Floats) -> Profile:
        """The same, for Ψ and θ apart."""
        covariances = Covariances(self.shape, psi, theta)
        columns = np.empty((len(theta), len(self.fixed), len(self.ols) + 1))
        columns[..., :-1], columns[..., -1] = self.fixed, self.residuals.T
        columns = covariances.whiten(columns)
        triangle = np.asarray(np.linalg.qr(columns, mode="r"))
        to_coef = np.linalg.inv(triangle[:, :-1, :-1])
        diagonal = np.einsum("rpp->rp", triangle) ** 2
        shift = to_coef @ triangle[:, :-1, -1:]
        sigma2 = np.maximum(diagonal[:, -1] / self.df, 1e-300)
        deviance = covariances.logdet + self.df * (1 + np.log(2 * np.pi * sigma2))
        deviance += self.reml * np.log(diagonal[:, :-1]).sum(axis=1)
        white = (columns[..., -1:] - columns[..., :-1] @ shift) / np.sqrt(sigma2)[:, None, None]
        basis = columns[..., :-1] @ to_coef
        return Profile(covariances, self.reml, self.df, deviance, sigma2, to_coef, shift, basis, white, self.held)

    def coef(self, at: Profile) -> Floats:
        return self.ols + at.shift[..., 0].T

    def noise(self, at: Profile) -> float:
        return 1e-13 * self.df

    def derivatives(self, at: Profile) -> tuple[Floats, Floats]:
        """Those in Ψ, with θ following it."""
        directions = self.blocks.directions
        n_entries = self.shape.n_entries
        own, shared = np.split(at.information[:, :n_entries], [n_entries], axis=2)
        left = np.concatenate([own, at.gradient[:, :n_entries, None]], axis=2) - shared @ at.response
        hessian = np.tensordot(directions, np.tensordot(directions, left[..., :-1].T, (0, 0)), (0, 2))
        return np.tensordot(directions, left[..., -1].T, (0, 0)), hessian

    def slopes(self, at: Profile, sigma2: Floats) -> Floats:
        gradient = replace(at, white=at.white * np.sqrt(at.sigma2 / sigma2)[:, None, None]).gradient
        of_psi, of_theta = np.hsplit(gradient, [self.shape.n_entries])
        return self.shape.join(np.tensordot(self.blocks.directions, of_psi, (0, 1)), of_theta)

    def next_step(self, relative: Floats, at: Profile, least: Floats) -> tuple[Floats, Floats]:
        """The place of the factor holds θ itself."""
        psi, theta = self.shape.split(relative)
        n_entries = self.shape.n_entries
        gain = (at.gradient[:, n_entries:] * at.response[..., -1]).sum(axis=1) / 2
        step = -at.response[..., -1]
        move = np.zeros((3, *psi.shape))
        if n_entries:
            move, further = super().next_step(psi, at, least)
            change = 2 * stacks.multiply(move[1], stacks.transpose(move[0])) + move[2]
            step = step - np.einsum("rkm,mab,abr->rk", at.response[..., :-1], self.blocks.directions, change)
            gain = gain + further
        gain = np.abs(gain)  # near a singular V rounding can make it far below zero, which is no sign of a maximum
        return np.array([self.shape.join(*pair) for pair in zip(move, (theta, step, 0 * step), strict=True)]), gain

    def along(self, move: Move, length: Floats) -> Floats:
        of_psi, (theta, step, _) = zip(*map(self.shape.split, move.step), strict=True)
        step = np.clip(length[:, None] * step, -_LONGEST_STEP, _LONGEST_STEP)
        return self.shape.join(super().along(move._replace(step=np.array(of_psi)), length), theta + step)

    def maximise(self, tolerance: float = 1e-8, advance: Advance = None) -> Optimum:
        starts = self.starts(self.residuals)
        n_responses = self.residuals.shape[1]
        each = np.tile(np.arange(n_responses), len(starts))
        tries = minimise(self.take(each), np.concatenate(starts, axis=2), tolerance, advance)
        optimum = Optimum(tries.point[..., :n_responses].copy(), np.full(n_responses, np.nan))
        optimum.improve(each, tries)
        return optimum
