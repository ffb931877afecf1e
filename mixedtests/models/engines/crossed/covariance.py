"""V of one fit, applied to rows without ever being built."""

from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models.engines.crossed.elimination import Elimination
from mixedtests.models.engines.grouped.covariance import Covariance, RandomDesign


class CrossedCovariance:
    """Whitening takes one factor after another, each on columns that the earlier ones have whitened."""

    def __init__(self, elimination: Elimination) -> None:
        self.elimination = elimination
        self.products = elimination.products

    def solve(self, values: Floats) -> Floats:
        """V⁻¹ `values`."""
        return values - self.products.columns @ self.elimination.effects((self.products.transposed @ values)[None])[0]

    def whiten(self, values: Floats) -> Floats:
        """W `values`, where W V W′ = I."""
        return self._by_tail(_whitened(self._chain, values), -1)

    def colour(self, values: Floats) -> Floats:
        """W⁻¹ `values`."""
        values = self._by_tail(values, 1)
        for covariance in reversed(self._chain):
            values = covariance.colour(values)
        return values

    @cached_property
    def _chain(self) -> list[Covariance]:
        chain: list[Covariance] = []
        for factor in (stage.factor for stage in self.products.tables.chain):
            random = RandomDesign(factor.levels, _whitened(chain, factor.columns.T).T[..., None])
            chain.append(Covariance(random, factor.block(self.elimination.root)[0, 0, ..., None]))
        return chain

    @cached_property
    def _tail(self) -> tuple[Floats, Floats]:
        values, vectors = np.linalg.eigh(self.elimination.loaded[0])
        return np.sqrt(1 + np.maximum(values, 0))[:, None], self.elimination.load(vectors[None])[0]

    def _by_tail(self, values: Floats, sign: int) -> Floats:
        """(I + UU′)^(±½) `values`, for the tail's columns U as the chain has whitened them."""
        if not self.products.n_tail:
            return values
        lengths, vectors = self._tail
        transposed = self.products.transposed[self.products.n_chain :]
        gains = 1 / (1 + lengths) if sign > 0 else -1 / (lengths * (1 + lengths))
        effects = vectors @ (gains * (vectors.T @ (transposed @ _whitened(self._chain[::-1], values))))
        return values + _whitened(self._chain, transposed.T @ effects)


def _whitened(chain: list[Covariance], values: Floats) -> Floats:
    for covariance in chain:
        values = covariance.whiten(values)
    return values
