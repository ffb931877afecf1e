"""A mixed model's design, reduced to the few numbers per subject on which its likelihood depends.

With Zᵢ = Qᵢ Rᵢ, a response splits into its coordinates Qᵢ′yᵢ, which have covariance σ²(I + Rᵢ Ψ Rᵢ′), and a part
within subjects that is white whatever Ψ is. Subjects with the same Rᵢ and Qᵢ′Xᵢ form one pattern.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from mixedtests.arrays import Floats, Ints
from mixedtests.data import orthonormalise
from mixedtests.data.subjects import indicator
from mixedtests.models.engines.grouped.covariance import RandomDesign

_MAX_PAIRS = 4_000_000
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # of Fibonacci hashing
_FEW_PATTERNS = 8  # for which a dense matrix is the quicker


@dataclass(frozen=True, eq=False)
class Summary:
    """Sufficient statistics of a batch of least-squares residuals."""

    ols: Floats  # (n_fixed, n_responses), the coefficients that were subtracted
    means: Floats  # (n_random, n_patterns, n_responses), mean coordinates times √count
    scatter: Floats | None  # (n_random, n_random, n_patterns, n_responses), about those means
    within: Floats  # (rank of X within subjects, n_responses)
    remainder: Floats  # (n_responses,), the residual sum of squares with subject effects taken as fixed
    total: Floats  # (n_responses,), the residual sum of squares without them

    def take(self, responses: Ints) -> "Summary":
        """Some of the responses."""
        parts = (None if part is None else part.take(responses, axis=-1) for part in vars(self).values())
        return Summary(*parts)  # type: ignore[arg-type]

    def products(self) -> Floats:
        """Each pattern's sum of the outer products of its subjects' coordinates."""
        products = self.means[:, None] * self.means
        return products if self.scatter is None else products + self.scatter


class MixedDesign:
    """Everything about a linear mixed model that does not depend on the response.

    `fixed` is (n_rows, n_fixed) with orthonormal columns; the fit's coefficients refer to them.
    """

    def __init__(self, fixed: Floats, random: RandomDesign, is_pooled: bool = True) -> None:
        self.fixed = fixed
        self.random = random
        subjects = random.subjects
        self.n_rows, self.n_fixed = fixed.shape
        self.n_random = len(random.columns)
        self.n_subjects = len(subjects)

        self.subject_basis, roots = subjects.orthonormalise(random.columns[..., 0])
        self.projector = subjects.blocks(self.subject_basis)
        between = self.projector @ fixed
        within = fixed - self.projector.T @ between
        self.within_basis, _ = orthonormalise(within, 1e-8, scale=1.0)
        self.within = self.within_basis.T @ within
        self.residual_df = self.n_rows - np.count_nonzero(np.einsum("aai->ai", roots)) - len(self.within)

        between = between.reshape(self.n_random, self.n_subjects, self.n_fixed)
        each: Ints = np.arange(self.n_subjects)
        self.patterns, first = _find_patterns(roots, between) if is_pooled else (each, each)
        self.counts = np.bincount(self.patterns).astype(float)
        self.n_patterns = len(self.counts)
        self.roots = roots.take(first, axis=-1)  # (n_random, n_random, n_patterns)
        self.between = between.take(first, axis=1) * np.sqrt(self.counts)[:, None]  # (n_random, n_patterns, n_fixed)
        self.n_coordinates = self.n_random * self.n_patterns

    @property
    def footprint(self) -> int:
        """Roughly the numbers that a Newton step holds for one response."""
        return self.n_random**2 * (4 * self.n_patterns + self.n_fixed**2 + 8 * self.n_random**2) + self.n_fixed**2 + 1

    @cached_property
    def is_even(self) -> bool:
        """Whether all subjects have the same Zᵢ′Zᵢ."""
        return bool(np.abs(self.roots - self.roots[..., :1]).max() < 1e-8)

    @cached_property
    def root_pairs(self) -> Floats:
        """The linear map from Ψ to every pattern's R Ψ R′, on flattened matrices."""
        pairs = self.roots.swapaxes(0, 1)[:, None, :, None] * self.roots.swapaxes(0, 1)[:, None]
        return pairs.reshape(self.n_random**2, self.n_random * self.n_coordinates).T

    @cached_property
    def flat_between(self) -> Floats:
        """`between` as one (n_random * n_patterns, n_fixed) matrix."""
        return self.between.reshape(self.n_coordinates, self.n_fixed)

    @cached_property
    def between_by_column(self) -> Floats:
        """The same with the patterns last, along which NumPy then works."""
        return np.ascontiguousarray(self.between.swapaxes(1, 2))

    @cached_property
    def expectations(self) -> tuple[Floats, Floats]:
        """Those of Σ Zᵢ′êᵢêᵢ′Zᵢ and ê′ê, from the least-squares residuals, as a matrix on the entries of D and σ².

        With it comes the size that each of its rows would have without the fixed terms.
        """
        size, flat = self.n_random**2, (self.n_random**2, self.n_patterns)
        gram = np.einsum("cag,cbg->abg", self.roots, self.roots).reshape(flat)
        cross = np.einsum("cag,cpg->apg", self.roots, self.between_by_column)  # √count Z′X
        leverage = np.einsum("apg,bpg->abg", cross, cross).reshape(flat)  # as X′X = I
        whole, lost = (gram * self.counts) @ gram.T, leverage @ gram.T
        spanned = cross.reshape(-1, self.n_patterns) @ cross.reshape(-1, self.n_patterns).T
        spanned = spanned.reshape(2 * [self.n_random, self.n_fixed])
        pairs = (whole - lost - lost.T).reshape(4 * [self.n_random]).swapaxes(1, 2)
        found = np.empty((size + 1, size + 1))
        found[:size, :size] = (pairs + np.einsum("apbq,cpdq->abcd", spanned, spanned)).reshape(size, size)
        found[size] = found[:, size] = [*(gram @ self.counts - leverage.sum(axis=1)), self.n_rows - self.n_fixed]
        own = slice(None, None, self.n_random + 1)
        return found, np.sqrt([*whole[own, own].ravel(), self.n_rows])

    @cached_property
    def _pooler(self) -> Floats | sparse.csr_array:
        """What adds up the subjects of each pattern."""
        if self.n_patterns > _FEW_PATTERNS:
            return indicator(self.patterns, self.n_patterns)
        return 1.0 * (self.patterns == np.arange(self.n_patterns)[:, None])

    @cached_property
    def _between_pairs(self) -> Floats | None:
        n_entries = self.n_random * self.n_coordinates
        if n_entries * self.n_fixed**2 > _MAX_PAIRS:
            return None
        between = np.ascontiguousarray(self.between_by_column.swapaxes(0, 1))
        return (between[:, None, :, None] * between[:, None]).reshape(self.n_fixed**2, n_entries)

    def collect(self, values: Floats) -> Floats:
        """Σ C′v over patterns, where C is `between` and v is (n_random, n_patterns, n_responses)."""
        return self.flat_between.T @ values.reshape(self.n_coordinates, values.shape[-1])

    def expand(self, coef: Floats) -> Floats:
        """Cβ, shaped as v is."""
        return (self.flat_between @ coef).reshape(self.n_random, self.n_patterns, coef.shape[-1])

    def gather(self, middle: Floats) -> Floats:
        """Σ C′ M C, where M is (n_random, n_random, n_patterns, n_responses)."""
        n_responses = middle.shape[-1]
        if self._between_pairs is not None:
            flat = middle.reshape(self.n_random * self.n_coordinates, n_responses)
            return (self._between_pairs @ flat).reshape(self.n_fixed, self.n_fixed, n_responses)
        right = np.einsum("abgr,bgp->ragp", middle, self.between).reshape(n_responses, -1, self.n_fixed)
        return np.moveaxis(self.flat_between.T @ right, 0, -1)

    def spread(self, middle: Floats) -> Floats:
        """C M C′ for every pattern, where M is (n_fixed, n_fixed, n_responses)."""
        n_responses = middle.shape[-1]
        if self._between_pairs is not None:
            flat = self._between_pairs.T @ middle.reshape(self.n_fixed**2, n_responses)
            return flat.reshape(self.n_random, self.n_random, self.n_patterns, n_responses)
        return np.einsum("agqr,bgq->abgr", np.tensordot(self.between, middle, 1), self.between)

    def within_residuals(self, values: Floats) -> Floats:
        """What least squares leaves of `values` with subject effects taken as fixed."""
        residuals = values - self.fixed @ (self.fixed.T @ values)
        residuals -= self.projector.T @ (self.projector @ residuals)
        return residuals - self.within_basis @ (self.within_basis.T @ residuals)

    def summarise(self, responses: Floats) -> Summary:
        """Reduce (n_rows, n_responses) responses to what their likelihoods depend on."""
        ols = self.fixed.T @ responses
        residuals = self.fixed @ -ols
        residuals += responses  # cross-products of raw responses would lose their digits
        coordinates = self.projector @ residuals
        within = self.within_basis.T @ residuals
        total = _squares(residuals)
        remainder = total - _squares(coordinates) - _squares(within)
        if (remainder < 1e-5 * total).any():
            remainder = _squares(residuals - self.projector.T @ coordinates - self.within_basis @ within)
        coordinates = coordinates.reshape(self.n_random, self.n_subjects, responses.shape[1])
        if self.n_patterns == self.n_subjects:
            return Summary(ols, coordinates, None, within, remainder, total)

        means = np.empty((self.n_random, self.n_patterns, len(total)))
        scatter = np.empty((self.n_random, *means.shape))
        for a in range(self.n_random):
            means[a] = self._pooler @ coordinates[a] / np.sqrt(self.counts)[:, None]
            for b in range(a + 1):
                scatter[a, b] = self._pooler @ (coordinates[a] * coordinates[b]) - means[a] * means[b]
                scatter[b, a] = scatter[a, b]
        return Summary(ols, means, scatter, within, remainder, total)


def _squares(values: Floats) -> Floats:
    return np.einsum("ir,ir->r", values, values)


def _find_patterns(roots: Floats, between: Floats) -> tuple[Ints, Ints]:
    """Each subject's pattern and each pattern's first subject. Pooling is skipped where it would not pay."""
    n_subjects = roots.shape[-1]
    features = np.vstack([roots.reshape(-1, n_subjects), between.transpose(0, 2, 1).reshape(-1, n_subjects)])
    features *= 2.0**36 / np.maximum(np.abs(features).max(axis=1, keepdims=True), 1e-3 / np.sqrt(n_subjects))
    places = np.arange(len(features), dtype=np.uint64)[:, None]
    mixed = np.rint(features).astype(np.int64).view(np.uint64) + (places << np.uint64(40))
    for _ in range(2):
        mixed = (mixed ^ (mixed >> np.uint64(29))) * _MIXER
    patterns, distinct = pd.factorize(mixed.sum(axis=0))
    if 2 * len(distinct) > n_subjects:
        return np.arange(n_subjects), np.arange(n_subjects)
    first = np.empty(len(distinct), dtype=np.intp)
    first[patterns[::-1]] = np.arange(n_subjects)[::-1]
    return patterns, first
