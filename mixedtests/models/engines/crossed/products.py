"""Z′Z, formed once and arranged for elimination.

The largest factor, and each that contains the one before, make a chain whose blocks stay diagonal as they are
eliminated. The other factors are the tail, which becomes one dense matrix.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects
from mixedtests.data.subjects import by_rows, indicator
from mixedtests.limits import MAX_CROSSED_EFFECTS, check_limit
from mixedtests.models.blocks import Blocks
from mixedtests.models.terms import RandomTerm

_CHECKERED = np.array([[1.0, -1.0], [-1.0, 1.0]])
_RIDGE = 0.01  # beside a Z′Z that is the identity on average
_SMALL, _MOST_DENSE = 50_000, 30_000_000  # cells


@dataclass(frozen=True, eq=False)
class Factor:
    """All the terms of one factor. Its effects lie at `span` among all effects, level by level."""

    levels: Subjects
    columns: Floats  # (width, n_rows)
    picks: Ints  # its rows of Ψ
    start: int = 0

    @cached_property
    def width(self) -> int:
        """The effects of one level."""
        return len(self.picks)

    @cached_property
    def size(self) -> int:
        """The effects of all levels."""
        return self.width * len(self.levels)

    @property
    def span(self) -> slice:
        """Where they lie."""
        return slice(self.start, self.start + self.size)

    @cached_property
    def identity(self) -> Floats:
        """That of one level."""
        return np.eye(self.width)

    @cached_property
    def ridged_inverse(self) -> Floats:
        """Nearly (Z′Z)⁻¹ for each level, where that exists."""
        grams = _sums(self.levels, self.columns, self.columns)
        return (1 + _RIDGE) * invert_small(grams + _RIDGE * self.identity)[0]

    def block(self, matrices: Floats) -> Floats:
        """Its part of (n_responses, n_random, n_random), shaped (n_responses, 1, width, width)."""
        return matrices[:, None, self.picks[:, None], self.picks]

    def split(self, values: Floats, offset: int = 0) -> Floats:
        """Its rows, less `offset`, of (n_responses, n_effects, n_vectors), with an axis for the levels."""
        rows = values[:, self.start - offset : self.start - offset + self.size]
        return rows.reshape(len(values), len(self.levels), self.width, values.shape[-1])


@dataclass(frozen=True, eq=False)
class Containment:
    """How a factor of the chain lies in a later one, whose products with it stand in `columns` of its `near`."""

    parents: Ints
    pool: sparse.csr_array
    columns: slice


@dataclass(frozen=True, eq=False)
class Stage:
    """A factor of the chain, with its rows of Z′Z."""

    factor: Factor
    links: list[Containment]
    own: Floats  # (1, n_levels, width, width)
    near: Floats  # (1, n_levels, width, the later widths), with the levels that contain each
    far: Any  # with the tail: (1, n_levels, width, n_tail), or sparse with n_levels × width rows


class Tables(NamedTuple):
    """Z′Z, or Z′WZ for a batch of weights: the rows of the `chain`, and the part within the `tail`."""

    chain: list[Stage]
    tail: Floats


class Products:
    """The cross-products of some random terms."""

    def __init__(self, terms: Sequence[RandomTerm], blocks: Blocks) -> None:
        chain, self.tail = _arrange(_factors(terms, blocks))
        self.factors = [*chain, *self.tail]
        self.n_random = sum(blocks.sizes)
        self.n_chain, self.n_tail = sum(each.size for each in chain), sum(each.size for each in self.tail)
        remedy = "Drop a crossed factor or its slopes, or join its rare levels."
        check_limit(self.n_tail, MAX_CROSSED_EFFECTS, "random effects of factors that cross the largest", remedy)

        self.n_effects = self.n_chain + self.n_tail
        self.columns = _columns(self.factors, self.n_effects)  # Z
        self.transposed = self.columns.T

    @cached_property
    def gram(self) -> Any:
        """Z′Z, which is dense if it is small."""
        if self.n_effects**2 > _SMALL:
            return self.transposed.tocsr() @ self.columns
        if self.columns.shape[0] * self.n_effects > _SMALL:
            return (self.transposed @ self.columns).toarray()
        columns = self.columns.toarray()
        return columns.T @ columns

    @cached_property
    def tables(self) -> Tables:
        """The same, arranged for elimination."""
        chain = self.factors[: len(self.factors) - len(self.tail)]
        stages = [self._stage(chain[at:], self._with_tail(factor.span)) for at, factor in enumerate(chain)]
        return Tables(stages, _dense(self._with_tail(slice(self.n_chain, None)))[None])

    def _with_tail(self, rows: slice) -> Any:
        return self.gram[rows, self.n_chain :] if self.n_tail else np.empty((len(range(self.n_effects)[rows]), 0))

    def times(self, effects: Floats) -> Floats:
        """Z′Z b, for (n_responses, n_effects, n_vectors)."""
        return along(self.gram, effects)

    def _stage(self, chain: list[Factor], far: Any) -> Stage:
        factor, levels = chain[0], chain[0].levels
        sums = _sums(levels, factor.columns, [column for each in chain for column in each.columns])[None]
        links, start = [], 0
        for later in chain[1:]:
            parents = levels.owners(later.levels)
            links.append(Containment(parents, indicator(parents, len(later.levels)), slice(start, start + later.width)))
            start += later.width
        cells = factor.size * self.n_tail
        is_alone = factor.size == self.n_chain
        if not is_alone or cells <= _SMALL or cells <= min(10 * far.nnz, _MOST_DENSE):
            far = _dense(far).reshape(1, len(levels), factor.width, self.n_tail)
        return Stage(factor, links, sums[..., : factor.width], sums[..., factor.width :], far)


def along(matrix: Any, values: Floats) -> Floats:
    """A matrix, sparse or not, times the second axis of `values`."""
    moved = values.swapaxes(0, 1)
    product = matrix @ moved.reshape(len(moved), values.size // max(len(moved), 1))
    return product.reshape(len(product), *moved.shape[1:]).swapaxes(0, 1)


def multiply(left: Floats, right: Floats) -> Floats:
    """`left @ right`, which is far quicker elementwise where that is the same."""
    return left * right if left.shape[-1] == 1 else left @ right


def invert_small(matrices: Floats) -> tuple[Floats, Floats]:
    """With their log-determinants, which are NaN where weights below zero or rounding leave none."""
    if matrices.shape[-1] == 1:
        return 1 / matrices, np.log(matrices[..., 0, 0])
    if matrices.shape[-1] == 2:
        determinants = matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]
        adjugates = turned(matrices)[..., ::-1, ::-1] * _CHECKERED
        return adjugates / determinants[..., None, None], np.log(np.where(determinants > 0, determinants, np.nan))
    signs, logs = np.linalg.slogdet(matrices)
    if not signs.all():
        matrices = np.where(signs[..., None, None] == 0, np.nan, matrices)
    return np.linalg.inv(matrices), np.where(signs > 0, logs, np.nan)


def turned(matrices: Floats) -> Floats:
    """The transposes."""
    return matrices.swapaxes(-1, -2)


def joined(values: Floats) -> Floats:
    """(n_responses, n_levels, width, n_vectors) as (n_responses, n_effects, n_vectors)."""
    return values.reshape(len(values), values.shape[1] * values.shape[2], values.shape[3])


def _factors(terms: Sequence[RandomTerm], blocks: Blocks) -> list[Factor]:
    by_factor: dict[tuple[str, ...], list[int]] = {}
    for at, term in enumerate(terms):
        by_factor.setdefault(term.factor, []).append(at)
    return [
        Factor(
            terms[places[0]].levels,
            np.vstack([terms[at].columns for at in places]),
            np.concatenate([np.arange(blocks.slices[at].start, blocks.slices[at].stop) for at in places]),
        )
        for places in by_factor.values()
    ]


def _arrange(factors: list[Factor]) -> tuple[list[Factor], list[Factor]]:
    """The chain and the tail, with their places among the effects."""
    chains = [[factor] for factor in factors]
    for chain in chains:
        for factor in sorted(factors, key=lambda factor: -len(factor.levels)):
            if factor not in chain and chain[-1].levels.is_within(factor.levels):
                chain.append(factor)
    total = sum(factor.size for factor in factors)
    for chain in chains:
        if chain[0].size * (total - sum(factor.size for factor in chain)) > _MOST_DENSE:
            del chain[1:]  # only a single factor can keep its products with the tail sparse
    chain = max(chains, key=lambda chain: sum(factor.size for factor in chain))
    ordered = [*chain, *(factor for factor in factors if factor not in chain)]
    starts = np.cumsum([0, *(factor.size for factor in ordered)]).tolist()
    placed = [
        Factor(each.levels, each.columns, each.picks, start) for each, start in zip(ordered, starts, strict=False)
    ]
    return placed[: len(chain)], placed[len(chain) :]


def effects_of_rows(factor: Factor) -> Ints:
    """The places of each row's effects, shaped (n_rows, width)."""
    return factor.start + factor.levels.codes[:, None] * factor.width + np.arange(factor.width)


def _columns(factors: list[Factor], n_effects: int) -> sparse.csr_array:
    values = np.vstack([factor.columns for factor in factors]).T
    places = np.hstack([effects_of_rows(factor) for factor in factors])
    return by_rows(values, places, n_effects)


def _sums(levels: Subjects, left: Iterable[Floats], right: Iterable[Floats]) -> Floats:
    """Each level's products of two sets of columns, shaped (n_levels, n_left, n_right)."""
    return np.array([[levels.sum(one * other) for one in left] for other in right]).T.copy()


def _dense(matrix: Any) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
