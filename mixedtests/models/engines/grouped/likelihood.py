"""The deviance with β and σ² profiled out, and its exact derivatives in Ψ."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.models import stacks
from mixedtests.models.blocks import blocks_of_sizes
from mixedtests.models.engines.grouped.design import MixedDesign, Summary


@dataclass(frozen=True, eq=False)
class Profile:
    """The best β and σ² of each response at its Ψ."""

    deviance: Floats  # (n_responses,)
    coef: Floats  # (n_fixed, n_responses), to be added to the least-squares coefficients
    unscaled: Floats  # (n_fixed, n_fixed, n_responses), (X′V⁻¹X)⁻¹
    sigma2: Floats  # (n_responses,)
    precision: Floats  # (n_random, n_random, n_patterns, n_responses), (I + R Ψ R′)⁻¹
    weighted: Floats  # (n_random, n_patterns, n_responses), `precision` times the residual coordinates


class Patterns(Protocol):
    """What the derivatives read of a `MixedDesign`. One for each response has a further axis, which comes last."""

    @property
    def roots(self) -> Floats: ...
    @property
    def counts(self) -> Floats: ...
    @property
    def n_rows(self) -> Any: ...
    @property
    def n_fixed(self) -> int: ...
    def collect(self, values: Floats) -> Floats: ...
    def expand(self, coef: Floats) -> Floats: ...
    def gather(self, middle: Floats) -> Floats: ...
    def spread(self, middle: Floats) -> Floats: ...


def degrees_of_freedom(design: Patterns, reml: bool) -> Any:
    """The divisor of σ̂²."""
    return design.n_rows - design.n_fixed * reml


def profile(design: MixedDesign, summary: Summary, relative: Floats, reml: bool) -> Profile:
    """Evaluate the deviance at `relative`, shaped (n_random, n_random, n_responses)."""
    n_random, n_patterns, n_responses = summary.means.shape
    loaded = design.root_pairs @ relative.reshape(n_random**2, n_responses)
    loaded = loaded.reshape(n_random, n_random, n_patterns, n_responses)
    precision, logdets = stacks.invert(stacks.add_identity(loaded))

    information = design.gather(precision) + (design.within.T @ design.within)[..., None]
    unscaled, information_logdet = stacks.invert(information)
    between = design.collect(stacks.apply(precision, summary.means))
    coef = stacks.apply(unscaled, between + design.within.T @ summary.within)

    residuals = summary.means - design.expand(coef)
    weighted = stacks.apply(precision, residuals)
    within = summary.within - design.within @ coef
    squares = summary.remainder + stacks.dot(within, within) + np.einsum("agr,agr->r", residuals, weighted)
    if summary.scatter is not None:
        squares += np.einsum("abgr,abgr->r", precision, summary.scatter)

    df = degrees_of_freedom(design, reml)
    deviance = design.counts @ logdets + df * (1 + np.log(2 * np.pi * squares / df)) + reml * information_logdet
    return Profile(deviance, coef, unscaled, squares / df, precision, weighted)


def profile_of_products(
    design: Patterns, means: Floats, within: Floats, precision: Floats, logdets: Floats, df: Ints, reml: bool
) -> Profile:
    """The same less a constant, where each response has its own cross-products of [X, y] `within` subjects."""
    unscaled, information_logdet = stacks.invert(design.gather(precision) + within[:-1, :-1])
    coef = stacks.apply(unscaled, design.collect(stacks.apply(precision, means)) + within[:-1, -1])
    residuals = means - design.expand(coef)
    weighted, both = stacks.apply(precision, residuals), np.vstack([-coef, np.ones(len(df))])
    squares = stacks.dot(both, stacks.apply(within, both)) + np.einsum("agr,agr->r", residuals, weighted)
    deviance = logdets.sum(axis=0) + df * np.log(squares / df) + reml * information_logdet
    return Profile(deviance, coef, unscaled, squares / df, precision, weighted)


def derivatives(design: Patterns, scatter: Floats | None, at: Profile, reml: bool) -> tuple[Floats, Floats]:
    """The gradient (a, b, r) and Hessian (a, b, c, d, r) of the deviance, for symmetric changes of Ψ.

    With A = Z′V⁻¹Z and T = Z′V⁻¹r r′V⁻¹Z / σ², the gradient is Σ (A − T), and the Hessian along E and F is
    Σ tr(A E (2T − A) F), less what re-estimating β and σ² gains. REML adds the leverage of X to T.
    """
    n_random, n_patterns, n_responses = at.weighted.shape
    blocks, roots, ones = blocks_of_sizes((n_random,)), design.roots, np.ones(n_patterns)
    filtered, scores = np.empty(at.precision.shape), np.empty(at.weighted.shape)
    expected, observed = np.empty((2, len(blocks.entries[0]), n_patterns, n_responses))  # their lower triangles
    for a in range(n_random):  # R is zero below its diagonal
        upto, row = slice(a + 1), slice(blocks.places[a, 0], blocks.places[a, a] + 1)
        np.einsum("bcg...,cg...->bg...", at.precision[:, upto], roots[upto, a], out=filtered[:, a])
        np.einsum("cbg...,cg...->bg...", filtered[upto, upto], roots[upto, a], out=expected[row])
        np.einsum("cg...,cg...->g...", at.weighted[upto], roots[upto, a], out=scores[a])
        scores[a] *= np.sqrt(2 / at.sigma2)
        np.multiply(scores[upto], scores[a], out=observed[row])  # 2T
    if scatter is not None:
        observed += stacks.congruent(scatter, filtered)[blocks.entries] * (2 / at.sigma2)
    shift = (ones @ observed)[blocks.places] / 2
    hessian = shift[:, :, None, None] * shift / -degrees_of_freedom(design, reml)

    moved = np.empty((n_random, n_random, design.n_fixed, n_responses))
    for a, score in enumerate(scores):  # one at a time, they stay in the processor's cache
        for b in range(n_random):
            moved[b, a] = design.collect(filtered[:, b] * score)
    hessian -= np.einsum("abpr,cdpr->abcdr", moved, np.einsum("pqr,cdqr->cdpr", at.unscaled, moved))

    if reml:
        observed += 2 * stacks.congruent(design.spread(at.unscaled), filtered)[blocks.entries]
        shift = (ones @ observed)[blocks.places] / 2
        columns = stacks.transpose(filtered)
        change = np.array([[design.gather(c[:, None] * d) for d in columns] for c in columns])
        change = np.einsum("por,aboqr->abpqr", at.unscaled, change)
        hessian -= np.einsum("abpqr,cdqpr->abcdr", change, change)

    observed -= expected if scatter is None else expected * design.counts[:, None]
    pairs = np.einsum("mgr,ngr->mnr", expected, observed)
    hessian += pairs[blocks.places[:, None, None], blocks.places[..., None]]
    return (design.counts @ expected)[blocks.places] - shift, hessian
