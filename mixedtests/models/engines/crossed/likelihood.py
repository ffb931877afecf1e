"""The deviance with β and σ² profiled out, its gradient, and the average information (Gilmour et al. 1995)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.models.blocks import Blocks
from mixedtests.models.engines.crossed.elimination import Elimination
from mixedtests.models.engines.crossed.products import Products, joined, multiply, turned
from mixedtests.models.likelihood import Likelihood
from mixedtests.models.optimise import Advance, Optimum, minimise

_FEW_LEVELS, _MOST_RESTARTED = 20, 1000  # levels of some factor, and effects of all
EXACT = 1e-11  # of the sum of squares: less than this is lost in the rounding of the cross-products


@dataclass(frozen=True, eq=False)
class Profile:
    """The best β and σ² of each response at its Ψ."""

    deviance: Floats
    sigma2: Floats
    inverse: Floats  # (n_responses, n_fixed, n_fixed), (X′V⁻¹X)⁻¹
    shift: Floats  # (n_responses, n_fixed, 1), to be added to the least-squares coefficients
    scores: Floats  # (n_responses, n_effects, n_fixed + 1), Z′V⁻¹[X, r]
    elimination: Elimination

    @property
    def unscaled(self) -> Floats:
        """`inverse`, with the batch last."""
        return self.inverse.transpose(1, 2, 0)


@dataclass(frozen=True, eq=False)
class CrossedLikelihood(Likelihood):
    """Each response enters through its least-squares residuals r."""

    products: Products
    shape: Blocks
    reml: bool
    df: int  # the divisor of σ̂²
    with_fixed: Floats  # (n_effects, n_fixed), Z′X
    ols: Floats  # (n_fixed, n_responses)
    with_residuals: Floats  # (n_responses, n_effects, 1), Z′r
    total: Floats  # (n_responses,), r′r

    quadratic_below = 1e-6

    @property
    def blocks(self) -> Blocks:
        return self.shape

    def take(self, responses: Ints) -> Self:
        parts = self.ols[:, responses], self.with_residuals[responses], self.total[responses]
        return replace(self, ols=parts[0], with_residuals=parts[1], total=parts[2])

    def at(self, relative: Floats) -> Profile:
        n_responses, n_fixed = len(self.total), len(self.ols)
        elimination = eliminate(self.products, self.blocks, relative)
        projected = np.empty((n_responses, len(self.with_fixed), n_fixed + 1))
        projected[..., :-1], projected[..., -1:] = self.with_fixed, self.with_residuals
        effects = elimination.effects(projected)
        explained = turned(projected) @ effects  # [X, r]′(I − V⁻¹)[X, r], where X′X = I and X′r = 0
        information = np.eye(n_fixed) - explained[:, :-1, :-1]
        inverse = np.linalg.inv(information)
        shift = -inverse @ explained[:, :-1, -1:]
        squares = self.total - explained[:, -1, -1] + (explained[:, -1:, :-1] @ shift)[:, 0, 0]
        squares = np.where(squares > EXACT * self.total, squares, np.nan)
        deviance = elimination.logdet + self.df * (1 + np.log(2 * np.pi * squares / self.df))
        deviance += self.reml * np.linalg.slogdet(information)[1]
        scores = projected - self.products.times(effects)
        return Profile(deviance, squares / self.df, inverse, shift, scores, elimination)

    def coef(self, at: Profile) -> Floats:
        return self.ols + at.shift[..., 0].T

    def noise(self, at: Profile) -> Floats:
        return 1e-13 * self.df + 1e-15 * np.fmax(self.total / at.sigma2, 0)

    def derivatives(self, at: Profile) -> tuple[Floats, Floats]:
        """With s = Z′Py / σ, the gradient is Σ (Z′V⁻¹Z − ss′) over levels; REML takes off the leverage of X too.

        Along E and F the average information is (Es)′Z′PZ(Fs), less what re-estimating σ² gains.
        """
        directions = self.blocks.directions
        of_fixed = at.scores[..., :-1]
        scores = (at.scores[..., -1:] - of_fixed @ at.shift) / np.sqrt(at.sigma2)[:, None, None]
        gradient = at.elimination.gradient()
        leveraged = of_fixed @ at.inverse
        parts = []
        for factor in self.products.factors:
            own = factor.split(scores)
            block = (slice(None), factor.picks[:, None], factor.picks)
            gradient[block] -= turned(own[..., 0]) @ own[..., 0]
            if self.reml:
                gradient[block] -= np.einsum("rlap,rlbp->rab", factor.split(leveraged), factor.split(of_fixed))
            parts.append(np.einsum("rla,mba->rlbm", own[..., 0], directions[block]))
        moved = np.concatenate(list(map(joined, parts)), axis=1)  # (n_responses, n_effects, n_directions)
        projected = self.products.times(moved)
        with_fixed = turned(moved) @ of_fixed
        with_scale = turned(moved) @ scores
        average = turned(projected) @ (moved - at.elimination.effects(projected))
        average -= with_fixed @ at.inverse @ turned(with_fixed) + with_scale * turned(with_scale) / self.df
        flat = directions.reshape(len(directions), -1)
        hessian = (flat.T @ average @ flat).transpose(1, 2, 0).reshape(*2 * directions.shape[1:], -1)
        return gradient.transpose(1, 2, 0), hessian

    def maximise(self, tolerance: float = 1e-8, advance: Advance = None) -> Optimum:
        start = self._start()
        optimum = minimise(self, start, tolerance, advance)
        # With few levels the likelihood can have several maxima, as large and small levels disagree.
        factors = self.products.factors
        every = np.arange(len(self.total))
        is_small = sum(factor.size for factor in factors) <= _MOST_RESTARTED
        is_doubtful = is_small and any(
            len(each.levels) < _FEW_LEVELS and np.ptp(each.levels.counts) for each in factors
        )
        if len(again := every if is_doubtful else np.flatnonzero(np.isnan(optimum.deviance))):
            small = 0.01 * np.eye(len(start))[..., None] * np.ones(len(again))
            twice = np.tile(again, 2)
            others = np.concatenate([small, 30 * start[..., again]], axis=2)
            optimum.improve(twice, minimise(self.take(twice), others, tolerance, advance))
        return optimum

    def _start(self) -> Floats:
        """Fit each factor's levels in turn by least squares, the coarsest first, and take their effects' scatter."""
        products, n_responses = self.products, len(self.total)
        effects = np.zeros(self.with_residuals.shape)
        scatter = np.zeros((n_responses, *2 * [products.n_random]))
        left, squares, n_fitted = self.with_residuals, self.total, 0
        for factor in sorted(products.factors, key=lambda factor: len(factor.levels)):
            sums = factor.split(left)
            own = multiply(factor.ridged_inverse, sums)
            of_fixed = factor.split(self.with_fixed[None])
            shared = self.reml * (of_fixed * multiply(factor.ridged_inverse, of_fixed)).sum()  # the df that X takes
            n_levels = max(len(factor.levels) - shared / factor.width, 1)
            scatter[:, factor.picks[:, None], factor.picks] = turned(own[..., 0]) @ own[..., 0] / n_levels
            effects[:, factor.span] = joined(own)
            left = self.with_residuals - products.times(effects)
            squares = squares - (own * sums).sum(axis=(1, 2, 3))
            n_fitted += factor.size - shared
        sigma2 = np.maximum(squares, 1e-8 * self.total) / max(self.df - n_fitted, self.df / 4)
        values, vectors = self.blocks.eigen(scatter.transpose(1, 2, 0) / sigma2)
        return np.einsum("acr,cr,bcr->abr", vectors, np.maximum(values - 1, np.maximum(values / 4, 0.05)), vectors)


def eliminate(products: Products, blocks: Blocks, relative: Floats) -> Elimination:
    """At Ψ, shaped (n_random, n_random, n_responses)."""
    return Elimination(products, products.tables, relative.transpose(2, 0, 1), blocks.root(relative).transpose(2, 0, 1))
