"""The points at which local fits are made. Where values crowd, the curve between a few nodes is interpolated."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyvander
from scipy import sparse

from mixedtests.arrays import Floats, Ints
from mixedtests.data.subjects import indicator

EXACT_UP_TO = 1500  # distinct values


def distinct_rows(points: Floats) -> tuple[Floats, Ints]:
    """The distinct rows of `points`, sorted by their first column, and each row's place among them."""
    if points.shape[1] == 1:
        values, codes = np.unique(points[:, 0], return_inverse=True)
        return values[:, None], codes
    values, codes = np.unique(points, axis=0, return_inverse=True)
    return values, codes.ravel()


@dataclass(frozen=True, eq=False)
class Cells:
    """Crowded stretches `[lows, highs]` of a single covariate, with `order` Chebyshev–Lobatto nodes each."""

    lows: Floats
    highs: Floats
    order: int

    @classmethod
    def find(cls, sites: Floats, width: float, order: int) -> "Cells":
        """The cells of the given width that hold more of the sorted `sites` than they would need nodes."""
        if sites.shape[1] > 1 or len(sites) <= EXACT_UP_TO:
            return cls(np.empty(0), np.empty(0), order)
        return cls.of(sites[:, 0], sites[:, 0] // width, order)

    @classmethod
    def of(cls, values: Floats, stretches: Floats | Ints, order: int) -> "Cells":
        """The same for sorted `values`, with the number of the stretch that each lies in."""
        starts = np.flatnonzero(np.diff(stretches, prepend=-np.inf))
        counts = np.diff(starts, append=len(values))
        crowded = counts > order
        return cls(values[starts[crowded]], values[(starts + counts - 1)[crowded]], order)

    def nodes(self, points: Floats) -> tuple[Floats, sparse.csr_array]:
        """Sorted nodes, and the (n_points, n_nodes) matrix that takes values there to values at `points`."""
        if not len(self.lows):
            nodes, codes = distinct_rows(points)
            return nodes, indicator(codes, len(nodes)).T.tocsr()
        values = points[:, 0]
        cells = np.searchsorted(self.lows, values, side="right") - 1
        inside = (cells >= 0) & (values <= self.highs[cells])
        used = np.bincount(cells[inside], minlength=len(self.lows)) > 0
        unit = (1 - np.cos(np.linspace(0, np.pi, self.order))) / 2
        lengths = self.highs - self.lows
        grids = self.lows[used, None] + lengths[used, None] * unit
        nodes, codes = np.unique(np.r_[grids.ravel(), values[~inside]], return_inverse=True)

        cells = cells[inside]
        position = (values[inside] - self.lows[cells]) / lengths[cells]
        at_nodes = polyvander(2 * unit - 1, self.order - 1)
        lagrange = polyvander(2 * position - 1, self.order - 1) @ np.linalg.inv(at_nodes)
        own = codes[: grids.size].reshape(grids.shape)[np.cumsum(used)[cells] - 1]
        counts = np.where(inside, self.order, 1)
        kind = np.int32 if len(values) * self.order < 2**31 else np.intp
        entries = np.ones(counts.sum())
        columns = np.empty(counts.sum(), dtype=kind)
        shared = np.repeat(inside, counts)
        entries[shared], columns[shared], columns[~shared] = lagrange.ravel(), own.ravel(), codes[grids.size :]
        layout = entries, columns, np.r_[0, np.cumsum(counts)].astype(kind)
        return nodes[:, None], sparse.csr_array(layout, (len(values), len(nodes)))
