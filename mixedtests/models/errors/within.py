"""The errors' covariance S R S at a batch of parameters."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models.errors.correlation import LEAST, Correlation
from mixedtests.models.errors.model import Errors, Rows, by_arm


class Within:
    """It answers what a `Correlation` does. `theta` is (n_responses, n_parameters); `rows` may be new ones."""

    def __init__(self, errors: Errors, theta: Floats, rows: Rows | None = None) -> None:
        self._errors, self._theta, self._of_sds = errors, theta, slice(errors.n_of_sds)
        structure = errors.structure
        logs = errors.logs(theta, rows)
        self.sds = np.exp(logs)[..., None]
        arms = errors.parts if rows is None else by_arm(rows)
        self._parts = [
            (own, parameters, structure.kind(structure.function, visits, theta[:, parameters]))
            for (own, visits), parameters in zip(arms, errors.slices, strict=True)
            if len(visits.visits)
        ]
        logdet = np.sum([part.logdet for *_, part in self._parts], axis=0)  # S adds nothing, as log S is centred
        self.logdet = np.where(np.ptp(logs, axis=1) < -np.log(LEAST), logdet, np.nan)

    def whiten(self, values: Floats, transposed: bool = False) -> Floats:
        """L⁻¹S⁻¹ `values`."""
        return self._whiten(values, True) / self.sds if transposed else self._whiten(values / self.sds)

    def innovations(self, values: Floats) -> Floats:
        """The same for the triangular L."""
        return self._by_arm(lambda part, own: part.innovations(own), values / self.sds)

    def colour(self, values: Floats) -> Floats:
        """S L `values`."""
        return self.sds * self._colour(values)

    def gradient(self, white: Floats) -> Floats:
        """Along a column D of log S, H = L⁻¹ D L plus its transpose."""
        found = [part.gradient(white[:, own]) for own, _, part in self._parts]
        if self._errors.n_of_sds:
            forms = np.einsum("rnc,rnc->rn", self._colour(white), self._whiten(white, True))
            found.insert(0, -2 * (forms[:, None] @ self._slopes)[:, 0])
        return np.hstack(found)

    def changes(self, white: Floats, along: Floats) -> Floats:
        """Each part works only on the directions that move it."""
        found = np.zeros((*white.shape, along.shape[1]))
        for own, parameters, part in self._parts:
            if (used := moving(along[parameters])) is not None:
                found[:, own, :, used] = part.changes(white[:, own], along[parameters, used])
        if (used := moving(along[self._of_sds])) is not None:
            columns = (self._slopes @ along[self._of_sds, used])[:, :, None]
            left = (self._colour(white)[..., None] * columns).reshape(*white.shape[:2], -1)
            right = (self._whiten(white, True)[..., None] * columns).reshape(*white.shape[:2], -1)
            found[..., used] += (self._whiten(left) + self._colour(right, True)).reshape(*white.shape, -1)
        return found

    @cached_property
    def _slopes(self) -> Floats:
        return self._errors.slopes(self._theta)

    def _whiten(self, values: Floats, transposed: bool = False) -> Floats:
        return self._by_arm(lambda part, own: part.whiten(own, transposed), values)

    def _colour(self, values: Floats, transposed: bool = False) -> Floats:
        return self._by_arm(lambda part, own: part.colour(own, transposed), values)

    def _by_arm(self, function: Callable[[Correlation, Floats], Floats], values: Floats) -> Floats:
        if isinstance(self._parts[0][0], slice):
            return function(self._parts[0][2], values)
        found = np.empty(values.shape)
        for own, _, part in self._parts:
            found[:, own] = function(part, values[:, own])
        return found


def moving(along: Floats) -> slice | None:
    """The run of columns that holds all that are not zero."""
    used = np.flatnonzero(along.any(axis=0))
    return slice(used[0], used[-1] + 1) if len(used) else None
