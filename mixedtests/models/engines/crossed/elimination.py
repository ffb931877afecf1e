"""V = I + ZΨZ′ for a batch of Ψ, by eliminating one factor after another from A = Z′Z.

A level with the diagonal block A has the damping H = (I + AΨ)⁻¹ and the shrinkage G = ΨH. Eliminating it takes B′GB
from the products of the later factors, where B is its row of products with them, and adds log det(I + AΨ) to log det V.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from mixedtests.arrays import Floats
from mixedtests.models.engines.crossed.products import (
    Products,
    Stage,
    Tables,
    along,
    invert_small,
    joined,
    multiply,
    turned,
)

_LARGE = 60  # from this order, one matrix at a time is inverted through its Cholesky factor


@dataclass(frozen=True, eq=False)
class _Eliminated:
    """A stage's products when its turn came, with its H and G."""

    stage: Stage
    own: Floats
    near: Floats
    far: Any
    damping: Floats
    shrinkage: Floats


class Elimination:
    """For `relative` and its `root`, both shaped (n_responses, n_random, n_random). `tables` may be weighted."""

    def __init__(self, products: Products, tables: Tables, relative: Floats, root: Floats) -> None:
        self.products = products
        self.root = root
        self.logdet = np.zeros(len(relative))
        rows = [[stage.own, stage.near, stage.far] for stage in tables.chain]
        self.tail, self.done = tables.tail, []
        for at, stage in enumerate(tables.chain):
            (own, near, far), block = rows[at], stage.factor.block(relative)
            damping, logdets = invert_small(stage.factor.identity + multiply(own, block))
            shrinkage = multiply(block, damping)
            for later, link in zip(rows[at + 1 :], stage.links, strict=True):
                left, width = multiply(turned(near[..., link.columns]), shrinkage), later[0].shape[-1]
                taken = along(link.pool, multiply(left, near[..., link.columns.start :]))
                later[0], later[1] = later[0] - taken[..., :width], later[1] - taken[..., width:]
                later[2] = later[2] - along(link.pool, multiply(left, far)) if products.n_tail else later[2]
            self.tail = self.tail - _gram(far, shrinkage) if products.n_tail else self.tail
            self.logdet += logdets.sum(axis=1)
            self.done.append(_Eliminated(stage, own, near, far, damping, shrinkage))

        self.loaded = self._inverse = np.empty((len(relative), 0, 0))
        if products.n_tail:
            self.loaded = self.load(turned(self.load(self.tail, transposed=True)), transposed=True)  # Λ′SΛ
            self._inverse, logdet = _invert_large(self.loaded + np.eye(products.n_tail))
            self.logdet += logdet

    @property
    def widening(self) -> Floats:
        """About the most by which the data multiply the variance of some effect. Only weights below zero raise it."""
        levels = (np.trace(each.damping, axis1=-2, axis2=-1) for each in self.done)
        return np.max([each.max(axis=1, initial=0) for each in (*levels, np.diagonal(self._inverse, 0, 1, 2))], axis=0)

    def load(self, values: Floats, transposed: bool = False) -> Floats:
        """Λ or Λ′ times (n_responses, n_tail, n_vectors), where ΛΛ′ is the covariance of the tail's effects."""
        root = turned(self.root) if transposed else self.root
        offset = self.products.n_chain
        parts = [joined(multiply(factor.block(root), factor.split(values, offset))) for factor in self.products.tail]
        return parts[0] if len(parts) == 1 else np.concatenate(parts or [values], axis=1)

    def effects(self, projected: Floats) -> Floats:
        """ΨZ′V⁻¹v from Z′v, both shaped (n_responses, n_effects, n_vectors)."""
        sums = [each.stage.factor.split(projected) for each in self.done]
        if len(self.products.factors) == 1:
            return joined(multiply(self.done[0].shrinkage, sums[0]))
        tail, has_tail = projected[:, self.products.n_chain :], bool(self.products.n_tail)
        for at, each in enumerate(self.done):
            shrunk = multiply(each.shrinkage, sums[at])
            for later, link in enumerate(each.stage.links, at + 1):
                sums[later] = sums[later] - along(link.pool, multiply(turned(each.near[..., link.columns]), shrunk))
            tail = tail - _gather(each.far, shrunk) if has_tail else tail

        tail = self.load(self._inverse @ self.load(tail, transposed=True)) if has_tail else tail
        for at, each in reversed(list(enumerate(self.done))):
            left = sums[at] - _spread(each.far, tail).reshape(len(tail), *sums[at].shape[1:]) if has_tail else sums[at]
            for later, link in enumerate(each.stage.links, at + 1):
                left = left - multiply(each.near[..., link.columns], sums[later][:, link.parents])
            sums[at] = multiply(each.shrinkage, left)
        return np.concatenate([*map(joined, sums), tail] if has_tail else list(map(joined, sums)), axis=1)

    def gradient(self) -> Floats:
        """That of log det V in Ψ: each factor's sum of its levels' blocks of Z′V⁻¹Z.

        A level's block is HA − H BΣB′ H′, where Σ is the covariance of the later effects given the data. Only the
        entries of Σ that B reaches are needed, and they follow from the later factors' (Takahashi's recursion).
        """
        return self.posterior(is_whole=False)[0]

    def posterior(self, is_whole: bool = True) -> tuple[Floats, list[tuple[Floats, Floats, Floats]], Floats]:
        """The gradient with those entries of Σ: each stage's own, near and far parts, and the tail's."""
        products = self.products
        gradient = np.zeros((len(self.logdet), products.n_random, products.n_random))
        of_tail = self._of_tail(gradient)
        covariances: list[tuple[Floats, Floats, Floats]] = []
        for each in reversed(self.done):
            factor = each.stage.factor
            near = each.near
            far = each.far
            damping = each.damping
            if not (near.size or products.n_tail):  # nothing comes later
                explained = np.zeros(())
                covariances.insert(0, (each.shrinkage, near, far))
            elif sparse.issparse(far):
                explained = _sparse_sandwich(far, damping, of_tail)
            else:
                with_near = np.zeros((len(gradient), *near.shape[1:]))  # BΣ
                with_far = _spread(far, of_tail).reshape(len(gradient), *far.shape[1:])
                for link, parts in zip(each.stage.links, covariances, strict=True):
                    own, onward, beyond = (part[:, link.parents] for part in parts)
                    here, after = link.columns, slice(link.columns.stop, None)
                    with_near[..., here] += multiply(near[..., here], own) + multiply(near[..., after], turned(onward))
                    with_near[..., here] += multiply(far, turned(beyond))
                    with_near[..., after] += multiply(near[..., here], onward)
                    with_far += multiply(near[..., here], beyond)
                sandwich = multiply(with_near, turned(near)) + multiply(with_far, turned(far))
                shrink = each.shrinkage
                explained = multiply(multiply(damping, sandwich), turned(damping)).sum(axis=1)
                if is_whole or each is not self.done[0]:
                    own = shrink + multiply(multiply(shrink, sandwich), shrink)
                    covariances.insert(0, (own, -multiply(shrink, with_near), -multiply(shrink, with_far)))
            gradient[:, factor.picks[:, None], factor.picks] = multiply(damping, each.own).sum(axis=1) - explained
        return gradient, covariances, of_tail

    def _of_tail(self, gradient: Floats) -> Floats:
        """Fill in the tail's part of `gradient`, and return its Σ."""
        offset = self.products.n_chain
        if not self.products.n_tail:
            return self._inverse
        half = self.load(self._inverse)
        covariance = self.load(turned(half))
        for factor in self.products.tail:
            root = factor.block(self.root)[:, 0]
            own = slice(factor.start - offset, factor.span.stop - offset)
            if _least_singular_value(root) > 0.05:  # Λ′Z′V⁻¹ZΛ = I − (I + Λ′SΛ)⁻¹
                loaded = len(factor.levels) * np.eye(factor.width) - _diagonal_sum(
                    self._inverse[:, own, own], factor.width
                )
                unload = np.linalg.inv(root)
                block = turned(unload) @ loaded @ unload
            else:
                rows = self.tail[:, own]
                block = _diagonal_sum(rows[..., own] - rows @ covariance @ turned(rows), factor.width)
            gradient[:, factor.picks[:, None], factor.picks] = block
        return covariance


def _least_singular_value(matrices: Floats) -> float:
    return np.linalg.svd(np.where(np.isfinite(matrices), matrices, 0), compute_uv=False).min()


def _diagonal_sum(matrices: Floats, width: int) -> Floats:
    n_levels = matrices.shape[-1] // width
    return np.einsum("rlalb->rab", matrices.reshape(len(matrices), n_levels, width, n_levels, width))


def _invert_large(matrices: Floats) -> tuple[Floats, Floats]:
    """Of positive definite matrices, which it overwrites. One that is not gets a log-determinant of NaN."""
    if matrices.shape[-1] < _LARGE:
        return invert_small(matrices)
    logdets = np.empty(len(matrices))
    for at, matrix in enumerate(matrices):
        factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        logdets[at] = np.nan if failed else 2 * np.log(np.diag(factor)).sum()
        triangle = lapack.dpotri(factor, overwrite_c=True)[0]
        matrices[at] = triangle + np.triu(triangle, 1).T
    return matrices, logdets


def _gram(far: Any, middle: Floats) -> Floats:
    """Σ B′MB over the levels."""
    if not sparse.issparse(far):
        return turned(joined(far)) @ joined(multiply(middle, far))
    places = np.arange(middle.shape[1] + 1)
    diagonals = (sparse.bsr_array((blocks, places[:-1], places)).tocsr() for blocks in middle)
    return np.array([(far.T @ (diagonal @ far)).toarray() for diagonal in diagonals])


def _gather(far: Any, values: Floats) -> Floats:
    """Σ B′v over the levels."""
    return along(far.T, joined(values)) if sparse.issparse(far) else turned(joined(far)) @ joined(values)


def _spread(far: Any, tail: Floats) -> Floats:
    """B v for every level, shaped (n_responses, n_levels × width, n_vectors)."""
    return along(far, tail) if sparse.issparse(far) else joined(far) @ tail


def _sparse_sandwich(far: sparse.csr_array, damping: Floats, covariance: Floats) -> Floats:
    """Σ H BΣB′ H′ over the levels."""
    width = damping.shape[-1]
    sums = np.empty((len(damping), width, width))
    for a, b in zip(*np.tril_indices(width), strict=True):
        pairs = damping[..., a, :, None] * damping[..., b, None, :]
        sums[:, a, b] = sums[:, b, a] = np.einsum("rst,rst->r", _gram(far, pairs), covariance)
    return sums
