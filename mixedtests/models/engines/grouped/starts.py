"""Where the search for Ψ starts, and where it starts again to find the maxima that one climb would miss.

Large subjects speak of Ψ at a small scale and small subjects at a large one, so where they disagree the likelihood
has a maximum for each. With few subjects it can also have one for each shape of Ψ.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.models import stacks
from mixedtests.models.engines.grouped.design import MixedDesign, Summary
from mixedtests.models.engines.grouped.likelihood import degrees_of_freedom

_FEW_SUBJECTS = 20
_EVEN = 4  # subjects whose sizes are within this factor of each other cannot disagree about the scale
_UNBALANCED = 8  # the largest subject's size over the median, from which some directions of Ψ rest on a few
_CELLS = 2**21


def starting_point(design: MixedDesign, summary: Summary, weights: Floats | None = None) -> Floats:
    """A closed-form estimate of Ψ, by least squares on Rᵢ Ψ Rᵢ′ = uᵢuᵢ′/σ² − I, with `weights` by pattern."""
    n_random, _, n_responses = summary.means.shape
    sigma2 = summary.remainder / design.residual_df if design.residual_df else summary.total / design.n_rows / 2
    excess = summary.products() / sigma2 - np.eye(n_random)[..., None, None] * design.counts[:, None]
    pairs = design.root_pairs
    weighted = pairs if weights is None else pairs * np.tile(weights, n_random**2)[:, None]
    normal = weighted.T @ (pairs * np.tile(design.counts, n_random**2)[:, None])
    solution = np.linalg.pinv(normal, hermitian=True) @ (weighted.T @ excess.reshape(len(pairs), n_responses))
    return stacks.semidefinite(solution.reshape(n_random, n_random, n_responses))


def other_starts(
    design: MixedDesign, summary: Summary, reml: bool, relative: Floats, deviance: Floats
) -> Iterator[tuple[Ints, Floats]]:
    """Rounds of responses, which may repeat, with a Ψ for each.

    `relative` and `deviance` are the best fits so far, which the caller improves in place between rounds.
    """
    if np.allclose(design.roots, design.roots[..., :1]):
        return
    by_pattern = np.einsum("abg,abg->g", design.roots, design.roots) / design.n_random  # Zᵢ′Zᵢ's mean eigenvalue
    sizes = by_pattern[design.patterns]
    sizes = sizes[sizes > 1e-8 * sizes.max()]
    # Near Ψ = 0 a subject counts with the square of its size, so two large ones can outvote a hundred.
    few = (sizes**2).sum() ** 2 < _FEW_SUBJECTS * (sizes**4).sum()
    if few or sizes.max() > _EVEN * sizes.min():
        yield _local_maxima(design, summary, reml, deviance, sizes, few)
    if design.n_random == 1:
        return

    # No affordable grid is fine enough for several terms, so doubtful designs climb from further points regardless.
    every, typical = np.arange(len(deviance)), np.median(sizes)
    is_unbalanced = sizes.max() > _UNBALANCED * typical
    for scale in (30 / np.quantile(sizes, 0.25), 1 / typical) if few or is_unbalanced else ():
        yield every, scale * np.eye(design.n_random)[..., None] * np.ones(len(every))
    if not is_unbalanced:
        return
    yield every, starting_point(design, summary, np.maximum(by_pattern, typical) ** -2)  # no subject outvotes another
    for direction in range(design.n_random):
        values, vectors = stacks.eigen(relative)
        values[direction] = np.where(values[direction] * sizes.max() > 1, 0, 3 / typical)  # off if on, on if off
        yield every, stacks.outer(vectors * np.sqrt(np.maximum(values, 0)))


def _local_maxima(
    design: MixedDesign, summary: Summary, reml: bool, reached: Floats, sizes: Floats, few: bool
) -> tuple[Ints, Floats]:
    """The local maxima of the likelihood along some rays of Ψ that may lead to a deviance below `reached`.

    All responses share the probes, which makes this a few matrix products.
    """
    step = 2.0 if design.n_random == 1 else 3.0
    scales = np.exp(np.arange(np.log(0.1 / sizes.max()), np.log(100 / sizes.min()), np.log(step)))
    probes = _shapes(design.n_random)[..., None] * scales  # (n_random, n_random, n_shapes, n_scales)
    flat = probes.reshape(design.n_random, design.n_random, -1)
    size = max(1, _CELLS // (design.n_coordinates * (design.n_random + design.n_fixed) + design.n_fixed * len(reached)))
    pieces = [deviances(design, summary, flat[..., at : at + size], reml) for at in range(0, flat.shape[-1], size)]
    curves = np.vstack(pieces).reshape(*probes.shape[2:], -1)

    walled = np.pad(curves, ((0, 0), (1, 1), (0, 0)), constant_values=np.inf)
    is_minimum = (curves < walled[:, :-2]) & (curves <= walled[:, 2:])
    # A ray with a single minimum points at the maximum in hand, unless few subjects leave the shape of Ψ open.
    doubtful = (is_minimum.sum(axis=1, keepdims=True) > 1) | (few and design.n_random > 1)
    margin = np.where(doubtful, 8 + 0.1 * design.n_subjects, 0)  # how far above its local minimum a probe can lie
    shape, scale, responses = np.nonzero(is_minimum & (curves < reached + margin))
    return responses, probes[:, :, shape, scale]


def _shapes(order: int) -> Floats:
    """The identity; then, for several terms, each one alone and each pair in perfect correlation."""
    axes = np.eye(order)
    pairs = [(a + sign * b) / np.sqrt(2) for a, b in combinations(axes, 2) for sign in (1, -1)]
    directions = [*axes, *pairs] if order > 1 else []
    return np.stack([axes, *(np.outer(direction, direction) for direction in directions)], axis=-1)


def deviances(design: MixedDesign, summary: Summary, probes: Floats, reml: bool) -> Floats:
    """The deviance of every response at each Ψ of `probes`, shaped (n_probes, n_responses)."""
    n_random = design.n_random
    n_probes = probes.shape[-1]
    n_responses = len(summary.total)
    loaded = design.root_pairs @ probes.reshape(n_random**2, n_probes)
    precision, logdets = stacks.invert(stacks.add_identity(loaded.reshape(n_random, n_random, -1, n_probes)))
    information = design.gather(precision) + (design.within.T @ design.within)[..., None]
    unscaled, information_logdet = stacks.invert(information)

    squares = precision.reshape(-1, n_probes).T @ summary.products().reshape(-1, n_responses)  # y′V⁻¹y
    squares += summary.remainder + stacks.dot(summary.within, summary.within)
    weighted = np.einsum("abgk,bgp->pkag", precision, design.between, optimize=True)
    cross = weighted.reshape(-1, design.n_coordinates) @ summary.means.reshape(-1, n_responses)  # X′V⁻¹y
    cross = cross.reshape(design.n_fixed, n_probes, n_responses) + (design.within.T @ summary.within)[:, None]
    squares -= stacks.dot(cross, stacks.apply(unscaled[..., None], cross))

    df = degrees_of_freedom(design, reml)
    return (design.counts @ logdets + reml * information_logdet)[:, None] + df * (1 + np.log(2 * np.pi * squares / df))
