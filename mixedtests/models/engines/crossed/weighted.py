"""Z′WZ for a batch of row weights, and each row's leverage: what an inner step of a generalised model needs."""

import copy
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse

from mixedtests.arrays import Floats, Ints
from mixedtests.limits import MAX_MATRIX_CELLS, check_limit
from mixedtests.models.engines.crossed.products import Factor, Products


class Weighting:
    """Every array of `products` is a sum over the rows, so one sparse matrix takes weights to its cells.

    `owners` numbers the predictor of each row of Ψ. Weights and leverages have all rows for one pair of predictors,
    then for the next. Both orders of a pair share its weight, so its leverage is their sum.
    """

    def __init__(self, products: Products, owners: Ints) -> None:
        self.products, to_cells = products, partial(_map, owners)
        factors = products.factors
        n_tail = products.n_tail
        cells = products.n_chain * n_tail
        check_limit(
            cells, MAX_MATRIX_CELLS // 5, "pairs of crossed effects in a generalised model", "Join rare levels."
        )
        tail = [(each, _effects(each) - products.n_chain) for each in products.tail]
        self._maps = []
        for at, stage in enumerate(products.chain):
            own = _effects(stage.factor) - stage.factor.start
            later = factors[at + 1 : len(products.chain)]
            near = [
                (each, np.arange(link.columns.start, link.columns.stop))
                for each, link in zip(later, stage.links, strict=True)
            ]
            parts = (
                ([(stage.factor, np.arange(stage.factor.width))], stage.factor.width),
                (near, stage.near.shape[-1]),
                (tail, n_tail),
            )
            self._maps.append(
                [to_cells([(stage.factor, own)], right, stage.factor.size, width) for right, width in parts]
            )
        self._of_tail = to_cells(tail, tail, n_tail, n_tail) if tail else None

    def weighted(self, weights: Floats) -> Products:
        """The products for `weights`, with the batch first. Only their elimination may be used."""
        found = copy.copy(self.products)
        columns = np.ascontiguousarray(weights.T)
        found.chain = []
        for stage, maps in zip(self.products.chain, self._maps, strict=True):
            shape = len(weights), len(stage.factor.levels), stage.factor.width
            own, near, far = (
                (each @ columns).T.reshape(*shape, -1) if each.shape[0] else np.empty((*shape, 0)) for each in maps
            )
            found.chain.append(replace(stage, own=own, near=near, far=far))
        if self._of_tail is not None:
            found.tail_gram = (self._of_tail @ columns).T.reshape(len(weights), found.n_tail, found.n_tail)
        return found

    def leverages(self, of_chain: list[tuple[Floats, Floats, Floats]], of_tail: Floats) -> Floats:
        """z′Σz for every row, from the parts of Σ that `Elimination.posterior` gives."""
        pairs: list[Any] = [] if self._of_tail is None else [(self._of_tail, of_tail)]
        for (own, near, far), parts in zip(self._maps, of_chain, strict=True):
            pairs += [(own, parts[0]), (near, 2 * parts[1]), (far, 2 * parts[2])]
        return np.sum([each.T @ part.reshape(len(part), -1).T for each, part in pairs if part.size], axis=0).T


def _effects(factor: Factor) -> Ints:
    """Each row's, shaped (n_rows, width)."""
    return factor.start + factor.levels.codes[:, None] * factor.width + np.arange(factor.width)


def _map(
    owners: Ints, left: list[tuple[Factor, Ints]], right: list[tuple[Factor, Ints]], height: int, width: int
) -> Any:
    """From the rows to the cells of a table, in which each factor's columns have the given places."""
    n_rows = left[0][0].columns.shape[1]
    pairs = list(combinations_with_replacement(range(owners.max() + 1), 2))
    if not right:
        return sparse.csc_array((0, len(pairs) * n_rows))
    values, places, sides = [], [], []
    for side in (left, right):
        values.append(np.vstack([factor.columns for factor, _ in side]).T)
        places.append(np.hstack([np.broadcast_to(own, (n_rows, factor.width)) for factor, own in side]))
        sides.append(np.concatenate([owners[factor.picks] for factor, _ in side]))
    products = values[0][:, :, None] * values[1][:, None]
    cells = places[0][:, :, None] * width + places[1][:, None]
    low, high, parts = np.minimum.outer(*sides), np.maximum.outer(*sides), []
    for is_own in ((low == first) & (high == second) for first, second in pairs):
        layout = products[:, is_own].ravel(), cells[:, is_own].ravel(), is_own.sum() * np.arange(n_rows + 1)
        parts.append(sparse.csc_array(layout, (height * width, n_rows)))
    return sparse.hstack(parts, format="csc") if parts[1:] else parts[0]
