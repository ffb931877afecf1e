"""Where the search for Ψ starts, and where it starts again to find the maxima that one climb would miss.

Large subjects speak of Ψ at a small scale and small subjects at a large one, so where they disagree the likelihood
has a maximum for each. With few subjects it can also have one for each shape of Ψ.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.limits import batches
from mixedtests.models import stacks
from mixedtests.models.engines.grouped.design import MixedDesign, Summary
from mixedtests.models.engines.grouped.likelihood import degrees_of_freedom
from mixedtests.models.engines.grouped.moments import VarianceLeastSquares

_FEW_SUBJECTS = 20
_EVEN = 4  # subjects whose sizes are within this factor of each other cannot disagree about the scale
_UNBALANCED = 8  # the largest subject's size over the median, from which some directions of Ψ rest on a few


def starting_point(design: MixedDesign, summary: Summary, weights: Floats | None = None) -> Floats:
    """A closed-form estimate of Ψ, by least squares on Rᵢ Ψ Rᵢ′ = uᵢuᵢ′/σ² − I, with `weights` by pattern."""
    n_random, _, n_responses = summary.means.shape
    sigma2 = summary.remainder / design.residual_df if design.residual_df else summary.total / design.n_rows / 2
    excess = summary.products() / sigma2 - np.eye(n_random)[..., None, None] * design.counts[:, None]
    pairs = design.root_pairs
    weighted = pairs if weights is None else pairs * np.tile(weights, n_random**2)[:, None]
    normal = weighted.T @ (pairs * np.tile(design.counts, n_random**2)[:, None])
    solution = stacks.pseudo_inverse(normal, 1e-15) @ (weighted.T @ excess.reshape(len(pairs), n_responses))
    return stacks.semidefinite(solution.reshape(n_random, n_random, n_responses))


def unbiased_start(design: MixedDesign, summary: Summary) -> Floats:
    """The same with allowance for the fixed terms, which on balanced data is the restricted maximum itself."""
    covariance, sigma2 = VarianceLeastSquares(design)(summary)
    return stacks.semidefinite(covariance / sigma2)


def other_starts(
    design: MixedDesign, summary: Summary, reml: bool, relative: Floats, deviance: Floats
) -> Iterator[tuple[Ints, Floats]]:
    """Rounds of responses, which may repeat, with a Ψ for each.

    `relative` and `deviance` are the best fits so far, which the caller improves in place between rounds.
    """
    if np.abs(design.roots - design.roots[..., :1]).max() < 1e-8:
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
    shapes = _shapes(design.n_random)
    pieces = [scales[some] for some in batches(len(scales), design.n_fixed * (design.n_coordinates + len(reached)))]
    curves = np.array([np.vstack([deviances(design, summary, root, own, reml) for own in pieces]) for root in shapes])

    walled = np.full((len(shapes), len(scales) + 2, len(reached)), np.inf)
    walled[:, 1:-1] = curves
    is_minimum = (curves < walled[:, :-2]) & (curves <= walled[:, 2:])
    # A ray with a single minimum points at the maximum in hand, unless few subjects leave the shape of Ψ open.
    doubtful = (is_minimum.sum(axis=1, keepdims=True) > 1) | (few and design.n_random > 1)
    margin = np.where(doubtful, 8 + 0.1 * design.n_subjects, 0)  # how far above its local minimum a probe can lie
    shape, scale, responses = np.nonzero(is_minimum & (curves < reached + margin))
    return responses, np.stack([root @ root.T for root in shapes], axis=-1)[..., shape] * scales[scale]


def _shapes(order: int) -> list[Floats]:
    """Factors of the identity; then, for several terms, of each one alone and of each pair in perfect correlation."""
    axes = np.eye(order)
    pairs = [(a + sign * b) / np.sqrt(2) for a, b in combinations(axes, 2) for sign in (1, -1)]
    return [axes, *(direction[:, None] for direction in [*axes, *pairs] if order > 1)]


def deviances(design: MixedDesign, summary: Summary, root: Floats, scales: Floats, reml: bool) -> Floats:
    """The deviance of every response at each Ψ = s `root` `root`′, shaped (n_scales, n_responses).

    With the columns v of R `root` turned to be orthogonal, a pattern's V⁻¹ is I − Σ vv′ / (1/s + v′v).
    """
    columns = np.einsum("acg,cj->ajg", design.roots, root)
    lengths, turn = stacks.eigen(stacks.multiply(stacks.transpose(columns), columns))
    columns = stacks.multiply(columns, turn)
    spreads = 1 + scales[:, None] * np.maximum(lengths.ravel(), 0)
    weights = scales[:, None] / spreads
    fixed = np.einsum("ajg,apg->pjg", columns, design.between_by_column).reshape(design.n_fixed, lengths.size)
    means = np.einsum("ajg,agr->jgr", columns, summary.means).reshape(lengths.size, -1)
    squares = means**2
    if summary.scatter is not None:
        squares += np.einsum("ajg,bjg,abgr->jgr", columns, columns, summary.scatter).reshape(squares.shape)

    # X′X = I, and X′y = 0 for least-squares residuals.
    weighted = (weights[:, None] * fixed).reshape(len(scales) * design.n_fixed, lengths.size)
    information = np.eye(design.n_fixed) - (weighted @ fixed.T).reshape(len(scales), *2 * [design.n_fixed])
    cross = (weighted @ means).reshape(len(scales), design.n_fixed, means.shape[1])
    squares = summary.total - weights @ squares - (cross * (np.linalg.inv(information) @ cross)).sum(axis=1)
    logdets = np.log(spreads) @ np.tile(design.counts, len(lengths)) + reml * np.linalg.slogdet(information)[1]
    df = degrees_of_freedom(design, reml)
    return logdets[:, None] + df * (1 + np.log(2 * np.pi * squares / df))
