"""Where the search for Ψ starts, and where it starts again to find the maxima that one climb would miss.

Large subjects speak of Ψ at a small scale and small subjects at a large one, so where they disagree the likelihood
has a maximum for each. With few subjects it can also have one for each shape of Ψ.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.limits import batches
from mixedtests.models import stacks
from mixedtests.models.engines.grouped.design import MixedDesign, Summary
from mixedtests.models.engines.grouped.likelihood import degrees_of_freedom
from mixedtests.models.engines.grouped.moments import VarianceLeastSquares

_FEW_SUBJECTS = 20
_EVEN = 4  # subjects whose sizes are within this factor of each other cannot disagree about the scale
_UNBALANCED = 8  # the largest subject's size over the median, from which some directions of Ψ rest on a few


def starting_point(design: MixedDesign, summary: Summary, reml: bool) -> Floats:
    """A closed-form estimate of Ψ, which on balanced data is the maximum itself."""
    if not design.residual_df or (design.is_even and not reml):
        return _least_squares(design, _excess(design, summary))
    if not design.is_even:
        return _weighted_least_squares(design, summary)
    covariance, sigma2 = VarianceLeastSquares(design)(summary)
    return stacks.semidefinite(covariance / sigma2)


def _excess(design: MixedDesign, summary: Summary) -> Floats:
    """Each pattern's Σ (uᵢuᵢ′/σ² − I), whose mean is Σ Rᵢ Ψ Rᵢ′."""
    sigma2 = summary.remainder / design.residual_df if design.residual_df else summary.total / design.n_rows / 2
    excess = summary.products() / sigma2 - np.eye(design.n_random)[..., None, None] * design.counts[:, None]
    return excess.reshape(len(design.root_pairs), len(sigma2))


def _least_squares(design: MixedDesign, excess: Floats, weights: Floats | None = None) -> Floats:
    """With any `weights` by pattern."""
    pairs, size = design.root_pairs, design.n_random**2
    weighted = pairs if weights is None else pairs * np.tile(weights, size)[:, None]
    normal = weighted.T @ (pairs * np.tile(design.counts, size)[:, None])
    solution = stacks.pseudo_inverse(normal, 1e-15) @ (weighted.T @ excess)
    return stacks.semidefinite(solution.reshape(design.n_random, design.n_random, -1))


def _weighted_least_squares(design: MixedDesign, summary: Summary) -> Floats:
    """A step of Fisher's scoring for Ψσ² and σ², from the mean Ψ of the batch, so that all share its weights."""
    n_random, within = design.n_random, summary.remainder / design.residual_df
    products = summary.products().reshape(len(design.root_pairs), len(within))
    identity, counts = np.eye(n_random).repeat(design.n_patterns), np.tile(design.counts, n_random**2)
    typical = _least_squares(design, np.nan_to_num(products @ (1 / within) / len(within) - identity * counts)[:, None])
    precision = stacks.invert(stacks.add_identity((design.root_pairs @ typical.ravel()).reshape(design.roots.shape)))[0]
    filtered = stacks.multiply(precision, design.roots).swapaxes(0, 1)
    weights = (filtered[:, None, :, None] * filtered[:, None]).reshape(n_random**2, -1)
    weights = np.vstack([weights, stacks.multiply(precision, precision).ravel()])
    normal, moments = (weights * counts) @ np.column_stack([design.root_pairs, identity]), weights @ products
    normal[-1, -1] += design.residual_df
    moments[-1] += summary.remainder
    solution = stacks.invert_independent(normal)[0] @ moments
    return stacks.semidefinite((solution[:-1] / np.fmax(solution[-1], within / 2)).reshape(n_random, n_random, -1))


def other_starts(
    design: MixedDesign, summary: Summary, reml: bool, relative: Floats, deviance: Floats
) -> Iterator[tuple[Ints, Floats]]:
    """Rounds of responses, which may repeat, with a Ψ for each.

    `relative` and `deviance` are the best fits so far, which the caller improves in place between rounds.
    """
    if design.is_even:
        return
    by_pattern = np.einsum("abg,abg->g", design.roots, design.roots) / design.n_random
    sizes = Sizes.of(by_pattern[design.patterns])
    if sizes.need_probes:
        yield _local_maxima(design, summary, reml, deviance, sizes)
    if design.n_random == 1:
        return

    # No affordable grid is fine enough for several terms, so doubtful designs climb from further points regardless.
    every, is_doubtful = np.arange(len(deviance)), sizes.are_few or sizes.are_unbalanced
    for scale in (30 / np.nanquantile(sizes.values, 0.25), 1 / sizes.typical) if is_doubtful else ():
        yield every, scale * np.eye(design.n_random)[..., None] * np.ones(len(every))
    if not sizes.are_unbalanced:
        return
    weights = np.maximum(by_pattern, sizes.typical) ** -2  # no subject outvotes another
    yield every, _least_squares(design, _excess(design, summary), weights)
    for direction in range(design.n_random):
        values, vectors = stacks.eigen(relative)
        is_on = values[direction] * sizes.largest > 1
        values[direction] = np.where(is_on, 0, 3 / sizes.typical)
        yield every, stacks.outer(vectors * np.sqrt(np.maximum(values, 0)))


@dataclass(frozen=True, eq=False)
class Sizes:
    """The mean eigenvalue of each subject's Zᵢ′Zᵢ, or NaN if it has none. There may be a column for each response."""

    values: Floats
    largest: Any

    @classmethod
    def of(cls, sizes: Floats) -> "Sizes":
        """With zeros."""
        return cls(np.where(sizes > 1e-8 * sizes.max(axis=0), sizes, np.nan), sizes.max(axis=0))

    @cached_property
    def typical(self) -> Any:
        """Their median."""
        return np.nanmedian(self.values, axis=0)

    @cached_property
    def are_few(self) -> Any:
        """Near Ψ = 0 a subject counts with the square of its size, so two large ones can outvote a hundred."""
        squares = np.fmax(self.values, 0) ** 2
        return squares.sum(axis=0) ** 2 < _FEW_SUBJECTS * (squares**2).sum(axis=0)

    @property
    def are_unbalanced(self) -> Any:
        """Whether some directions of Ψ rest on a few."""
        return self.largest > _UNBALANCED * self.typical

    @property
    def need_probes(self) -> Any:
        """Whether they could disagree."""
        return self.are_few | (self.largest > _EVEN * np.fmin.reduce(self.values))

    def scales(self, n_random: int) -> Floats:
        """Those of Ψ at which to probe."""
        low, high = np.log([0.1 / np.max(self.largest), 100 / np.fmin.reduce(self.values, axis=None)])
        return np.exp(np.arange(low, high, np.log(2.0 if n_random == 1 else 3.0)))


def minima_along(curves: Floats) -> Bools:
    """The local minima along the second of three axes."""
    walled = np.full((len(curves), curves.shape[1] + 2, curves.shape[2]), np.inf)
    walled[:, 1:-1] = curves
    return (curves < walled[:, :-2]) & (curves <= walled[:, 2:])


def _local_maxima(
    design: MixedDesign, summary: Summary, reml: bool, reached: Floats, sizes: Sizes
) -> tuple[Ints, Floats]:
    """The local maxima of the likelihood along some rays of Ψ that may lead to a deviance below `reached`.

    All responses share the probes, which makes this a few matrix products.
    """
    scales, shapes = sizes.scales(design.n_random), shapes_of(design.n_random)
    pieces = [scales[some] for some in batches(len(scales), design.n_fixed * (design.n_coordinates + len(reached)))]
    curves = np.array([np.vstack([deviances(design, summary, root, own, reml) for own in pieces]) for root in shapes])

    is_minimum = minima_along(curves)
    # A ray with a single minimum points at the maximum in hand, unless few subjects leave the shape of Ψ open.
    doubtful = (is_minimum.sum(axis=1, keepdims=True) > 1) | (sizes.are_few and design.n_random > 1)
    margin = np.where(doubtful, 8 + 0.1 * design.n_subjects, 0)  # how far above its local minimum a probe can lie
    shape, scale, responses = np.nonzero(is_minimum & (curves < reached + margin))
    return responses, np.stack([root @ root.T for root in shapes], axis=-1)[..., shape] * scales[scale]


def shapes_of(order: int) -> list[Floats]:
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
