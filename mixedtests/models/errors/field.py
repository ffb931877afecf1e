"""Correlations that depend on the distance alone, at places that series need not share."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from mixedtests.arrays import Floats
from mixedtests.models.errors.correlation import LEAST, Correlation, Function, Visits

_LARGE = 24  # the order from which LAPACK's triangular routines repay a call for each matrix


class Field(Correlation):
    """The function is evaluated once for each distinct distance, and R is factorised once for each set of places.

    Rows are spread over a table whose columns are a series' first row, its second, and so on.
    """

    def __init__(self, function: Function, rows: Visits, theta: Floats) -> None:
        super().__init__(function, rows, theta)
        self._layout = layout = rows.layout
        self._factors = _factorised(self._matrices(function(theta, *layout.ends), 1 + 1e-3 * LEAST))
        left = np.einsum("rpvv->rpv", self._factors) ** 2
        self.logdet = np.where(left.min(axis=(1, 2)) > LEAST, np.log(left).sum(axis=2) @ layout.counts, np.nan)

    def whiten(self, values: Floats, transposed: bool = False) -> Floats:
        return self._times(self._inverses, values, transposed)

    def colour(self, values: Floats, transposed: bool = False) -> Floats:
        return self._times(self._factors, values, transposed)

    def gradient(self, white: Floats) -> Floats:
        solved, layout = self._solved(white), self._layout
        scatter = solved @ solved.swapaxes(2, 3)
        pooled = np.array([layout.pool @ each.reshape(len(each), -1) for each in scatter])
        left = _grams(self._inverses) * layout.counts[:, None, None] - pooled.reshape(self._factors.shape)
        by_distance = [np.bincount(layout.apart.ravel(), each.ravel(), len(layout.ends[1]) + 2) for each in left]
        return (self._slopes @ np.array(by_distance)[:, :-2, None])[..., 0]

    def changes(self, white: Floats, along: Floats) -> Floats:
        solved = self._solved(white)
        moved = [self._own(self._matrices(each, 0.0)) @ solved for each in np.moveaxis(along.T @ self._slopes, 1, 0)]
        whitened = self._own(self._inverses) @ np.stack(moved, axis=-1).reshape(*solved.shape[:3], -1)
        return self._layout.ranked.gather(whitened).reshape(*white.shape, -1)

    @cached_property
    def _inverses(self) -> Floats:
        if self._factors.shape[-1] < _LARGE:
            return np.linalg.inv(self._factors)
        found = [[lapack.dtrtri(each.T)[0].T for each in factors] for factors in self._factors]
        return np.array(found)

    @cached_property
    def _slopes(self) -> Floats:
        return self.slopes(*self._layout.ends)

    def _matrices(self, by_distance: Floats, diagonal: float) -> Floats:
        ends = np.broadcast_to([0.0, diagonal], (len(by_distance), 2))
        return np.hstack([by_distance, ends]).take(self._layout.apart, axis=1)

    def _own(self, matrices: Floats) -> Floats:
        """Each series', from each set of places'."""
        is_plain = matrices.shape[1] == 1
        return matrices if is_plain else matrices.take(self._layout.patterns, axis=1)

    def _solved(self, white: Floats) -> Floats:
        """L′⁻¹ `white`, as a table."""
        return self._own(self._inverses).swapaxes(2, 3) @ self._layout.ranked.spread(white)

    def _times(self, matrices: Floats, values: Floats, transposed: bool) -> Floats:
        own, ranked = self._own(matrices), self._layout.ranked
        return ranked.gather((own.swapaxes(2, 3) if transposed else own) @ ranked.spread(values))


def _factorised(matrices: Floats) -> Floats:
    """Cholesky's factors. One that does not exist is given as too small to pass for sound."""
    if matrices.shape[-1] < _LARGE:
        try:
            return np.linalg.cholesky(matrices)
        except np.linalg.LinAlgError:
            pass
    for each in matrices.reshape(-1, *matrices.shape[2:]):
        factor, failure = lapack.dpotrf(each.T, overwrite_a=True)
        each[:] = LEAST * np.eye(len(each)) if failure else factor.T
    return matrices


def _grams(triangles: Floats) -> Floats:
    """T′T for lower triangles."""
    if triangles.shape[-1] < _LARGE:
        return triangles.swapaxes(2, 3) @ triangles
    halves = np.array([[lapack.dlauum(each.T)[0].T for each in own] for own in triangles])
    return halves + np.tril(halves, -1).swapaxes(2, 3)
