"""The deviance with β and σ² profiled out, and its exact derivatives in Ψ."""

from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Floats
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


def degrees_of_freedom(design: MixedDesign, reml: bool) -> int:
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
    between = stacks.apply(precision, summary.means).reshape(design.n_coordinates, n_responses)
    coef = stacks.apply(unscaled, design.flat_between.T @ between + design.within.T @ summary.within)

    residuals = summary.means - (design.flat_between @ coef).reshape(summary.means.shape)
    weighted = stacks.apply(precision, residuals)
    within = summary.within - design.within @ coef
    squares = summary.remainder + stacks.dot(within, within) + np.einsum("agr,agr->r", residuals, weighted)
    if summary.scatter is not None:
        squares += np.einsum("abgr,abgr->r", precision, summary.scatter)

    df = degrees_of_freedom(design, reml)
    deviance = design.counts @ logdets + df * (1 + np.log(2 * np.pi * squares / df)) + reml * information_logdet
    return Profile(deviance, coef, unscaled, squares / df, precision, weighted)


def derivatives(design: MixedDesign, summary: Summary, at: Profile, reml: bool) -> tuple[Floats, Floats]:
    """The gradient (a, b, r) and Hessian (a, b, c, d, r) of the deviance, for symmetric changes of Ψ.

    With A = Z′V⁻¹Z and T = Z′V⁻¹r r′V⁻¹Z / σ², the gradient is Σ (A − T), and the Hessian along E and F is
    Σ tr(A E (2T − A) F), less what re-estimating β and σ² gains. REML adds the leverage of X to T.
    """
    n_random, n_patterns, n_responses = summary.means.shape
    blocks, roots, ones = blocks_of_sizes((n_random,)), design.roots, np.ones(n_patterns)
    filtered, scores = np.empty(at.precision.shape), np.empty(at.weighted.shape)
    expected, observed = np.empty((2, len(blocks.entries[0]), n_patterns, n_responses))  # their lower triangles
    for a in range(n_random):  # R is zero below its diagonal
        upto, row = slice(a + 1), slice(blocks.places[a, 0], blocks.places[a, a] + 1)
        np.einsum("bcgr,cg->bgr", at.precision[:, upto], roots[upto, a], out=filtered[:, a])
        np.einsum("cbgr,cg->bgr", filtered[upto, upto], roots[upto, a], out=expected[row])
        np.einsum("cgr,cg->gr", at.weighted[upto], roots[upto, a], out=scores[a])
        scores[a] *= np.sqrt(2 / at.sigma2)
        np.multiply(scores[upto], scores[a], out=observed[row])  # 2T
    if summary.scatter is not None:
        observed += stacks.congruent(summary.scatter, filtered)[blocks.entries] * (2 / at.sigma2)
    shift = (ones @ observed)[blocks.places] / 2
    hessian = shift[:, :, None, None] * shift / -degrees_of_freedom(design, reml)

    moved = np.empty((n_random, n_random, design.n_fixed, n_responses))
    for a, score in enumerate(scores):  # one at a time, they stay in the processor's cache
        for b in range(n_random):
            moved[b, a] = design.flat_between.T @ (filtered[:, b] * score).reshape(design.n_coordinates, n_responses)
    hessian -= np.einsum("abpr,cdpr->abcdr", moved, np.einsum("pqr,cdqr->cdpr", at.unscaled, moved))

    if reml:
        observed += 2 * stacks.congruent(design.spread(at.unscaled), filtered)[blocks.entries]
        shift = (ones @ observed)[blocks.places] / 2
        columns = stacks.transpose(filtered)
        change = np.array([[design.gather(c[:, None] * d) for d in columns] for c in columns])
        change = np.einsum("por,aboqr->abpqr", at.unscaled, change)
        hessian -= np.einsum("abpqr,cdqpr->abcdr", change, change)

    observed -= expected if n_patterns == design.n_subjects else expected * design.counts[:, None]
    pairs = np.einsum("mgr,ngr->mnr", expected, observed)
    hessian += pairs[blocks.places[:, None, None], blocks.places[..., None]]
    return (design.counts @ expected)[blocks.places] - shift, hessian
