"""Errors that depend on the past through the last row alone. Every step costs time linear in the rows.

With ρ the correlation of a row and the one before, and s² = 1 − ρ², whitening is (eₜ − ρ eₜ₋₁) / s.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtbtrs

from mixedtests.arrays import Floats
from mixedtests.models.errors.correlation import LEAST, Correlation, Function, Visits


class Chain(Correlation):
    """A series' first row has ρ = 0, so all series, and all responses, can be run as one."""

    def __init__(self, function: Function, rows: Visits, theta: Floats) -> None:
        super().__init__(function, rows, theta)
        self._links = self._by_row(function(theta, *rows.steps[:2]))[..., None]
        left = 1 - self._links**2
        self._sds = np.sqrt(np.maximum(left, LEAST))
        self.logdet = np.where(left.min(axis=(1, 2)) > LEAST, 2 * np.log(self._sds).sum(axis=(1, 2)), np.nan)

    def whiten(self, values: Floats, transposed: bool = False) -> Floats:
        if not transposed:
            return (values - self._links * _before(values)) / self._sds
        scaled = values / self._sds
        return scaled - _after(self._links * scaled)

    def colour(self, values: Floats, transposed: bool = False) -> Floats:
        if not values.size:
            return values
        given = values if transposed else values * self._sds
        solved = dtbtrs(self._band, given.reshape(-1, given.shape[2]), "L", "T" if transposed else "N", "U")[0]
        return solved.reshape(given.shape) * (self._sds if transposed else 1)

    def gradient(self, white: Floats) -> Floats:
        forms = np.einsum("rnc,rnc->rn", white, self._moved(white))[..., None]
        return 2 * (self._slopes @ (forms - self._links / self._sds**2))[..., 0]

    def changes(self, white: Floats, along: Floats) -> Floats:
        """H = −(Ẇ L + L′Ẇ′), where Ẇ is the change of L⁻¹."""
        slopes = (self._slopes.swapaxes(1, 2) @ along)[:, :, None]
        scaled = ((white / self._sds**3)[..., None] * slopes).reshape(*white.shape[:2], -1)
        mirrored = self.colour(_after(scaled) - self._links * scaled, transposed=True)
        return mirrored.reshape(*white.shape, -1) - self._moved(white)[..., None] * slopes

    def _moved(self, white: Floats) -> Floats:
        """How each whitened row changes with its own ρ."""
        return (self._links * white / self._sds - _before(self.colour(white))) / self._sds

    def _by_row(self, of_pairs: Floats) -> Floats:
        return np.concatenate([of_pairs, np.zeros((*of_pairs.shape[:-1], 1))], axis=-1)[..., self.rows.steps[2]]

    @cached_property
    def _slopes(self) -> Floats:
        return self._by_row(self.slopes(*self.rows.steps[:2]))

    @cached_property
    def _band(self) -> Floats:
        return np.column_stack([np.ones(self._links.size), -_after(self._links).ravel()]).T


def _before(values: Floats) -> Floats:
    return np.concatenate([values[:, -1:], values[:, :-1]], axis=1)


def _after(values: Floats) -> Floats:
    return np.concatenate([values[:, 1:], values[:, :1]], axis=1)
