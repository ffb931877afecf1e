"""The observed information of a covariance over visits, in closed form. The rows are read once, not once a parameter.

A parameter of the visits changes every series of an arm alike: Gᵢ = Sᵢ Γ Sᵢ, with Γ a matrix of visits × visits. Write
P = A − UU′, where A is block diagonal by series, and U has the effects that join series and then the fixed columns.
With f = Py / σ, and T the columns of U that the likelihood integrates out, the deviance has the second derivatives

    tr(GₐAG_b(2TT′ + 2ff′ − A)) − tr(T′GₐT T′G_bT) − 2 f′GₐU U′G_bf − f′Gₐf f′G_bf / df + tr(Gₐ_b(A − TT′ − ff′)).

S is taken into A, U and f, whose rows are spread over tables of series × visits, with zeros for missed visits.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects
from mixedtests.limits import MAX_MATRIX_CELLS, MAX_STRUCTURED_VISITS
from mixedtests.models.engines.serial.covariance import Covariances
from mixedtests.models.engines.serial.likelihood import Profile
from mixedtests.models.errors.model import Errors
from mixedtests.models.errors.structures import Structure

_FEWEST = 12  # parameters; with fewer, differences of gradients are as quick
_IMAGINARY, _STEP = 1e-8, 1e-6


@dataclass(frozen=True, eq=False)
class _Arm:
    """The series that share one R. Their parameters are those of log S, then `theta`."""

    structure: Structure
    places: np.ndarray
    theta: Floats
    logs: Floats  # (n_of_sds, n_visits), the columns of log S
    own: Ints  # the places of its parameters among those of all arms
    precisions: Floats  # A, (n_series, n_visits, n_visits)
    columns: Floats  # [U, f], (n_series, n_visits, n_columns)

    @cached_property
    def changes(self) -> Floats:
        """Γ, shaped (n_parameters, n_visits, n_visits)."""
        of_correlations = np.zeros((len(self.theta), *self.precisions.shape[1:]))
        of_correlations[:, self._pairs[0], self._pairs[1]] = self._slopes(self.theta, 0)
        of_sds = self._sums * self.structure.matrix(self.theta, self.places)
        return np.concatenate([of_sds, of_correlations + of_correlations.swapaxes(1, 2)])

    def forms(self) -> Floats:
        """[U, f]′ Gₐ [U, f], from the products of each visit's rows with those of the later ones."""
        n_series, n_visits, width = self.columns.shape
        halved = self.changes * (1 - np.eye(n_visits) / 2)
        found = np.zeros((len(halved), width, width))
        for visit in range(n_visits):
            products = self.columns[:, visit:].reshape(n_series, -1).T @ self.columns[:, visit]
            used = np.flatnonzero(halved[:, visit, visit:].any(axis=1))
            found[used] += np.tensordot(halved[used, visit, visit:], products.reshape(-1, width, width), 1)
        return found + found.swapaxes(1, 2)

    def traces(self, taken: Ints) -> Floats:
        """The first term and the last, where [T, f] are the `taken` columns."""
        outer = self.columns[..., taken] @ self.columns[..., taken].swapaxes(1, 2)
        n_visits, flat = len(self.places), self.changes.reshape(len(self.changes), -1)
        found = self._bend((self.precisions - outer).sum(axis=0))
        for visit, weights in enumerate((2 * outer - self.precisions).swapaxes(0, 1)):
            products = (self.precisions.reshape(len(weights), -1).T @ weights).reshape(n_visits, -1)
            found += self.changes[:, visit] @ (products @ flat.T)
        return found

    def squares(self, along: Floats, fixed: slice) -> Floats:
        """Σ F′G A G F over some directions, for the `fixed` columns F."""
        changes, n_visits = np.tensordot(along[self.own].T, self.changes, 1), len(self.places)
        middle = np.empty(self.precisions.shape)
        for visit in range(n_visits):
            products = changes[:, visit].T @ changes.reshape(-1, n_visits**2)
            middle[:, visit] = self.precisions.reshape(len(middle), -1) @ products.reshape(-1, n_visits)
        return np.tensordot(self.columns[..., fixed], middle @ self.columns[..., fixed], ((0, 1), (0, 1)))

    def _bend(self, gradient: Floats) -> Floats:
        """tr(Γₐ_b `gradient`). Where R has a parameter for each pair, the gradient in R is zero at the maximum."""
        n_of_sds, found = len(self.logs), np.zeros((len(self.changes), len(self.changes)))
        found[:n_of_sds] = np.tensordot(self._sums * gradient, self.changes, ((1, 2), (1, 2)))
        if len(self.theta) < len(self._pairs[0]):
            of_pairs = 2 * gradient[self._pairs]
            before = self._slopes(self.theta, 0) @ of_pairs
            for at, step in enumerate(_STEP * np.eye(len(self.theta))):
                after = self._slopes(self.theta + step, at) @ of_pairs
                found[n_of_sds + at, n_of_sds + at :] = (after - before[at:]) / _STEP
        return np.triu(found) + np.triu(found, 1).T

    @cached_property
    def _pairs(self) -> tuple[Ints, ...]:
        return np.triu_indices(len(self.places), 1)

    @property
    def _sums(self) -> Floats:
        return self.logs[:, :, None] + self.logs[:, None]

    def _slopes(self, theta: Floats, first: int) -> Floats:
        """The derivatives of R's pairs by the parameters from the `first` on, by a complex step."""
        moved = theta + 1j * _IMAGINARY * np.eye(len(theta))[first:]
        return self.structure.function(moved, *(self.places[each] for each in self._pairs)).imag / _IMAGINARY


@dataclass(frozen=True, eq=False)
class ByVisits:
    """`parameters` are the places, among all directions, of those that depend only on a row's arm and visit."""

    at: Profile
    parameters: Ints
    arms: Sequence[_Arm]
    n_joining: int

    @classmethod
    def build(cls, at: Profile, relative: Floats) -> "ByVisits | None":
        """At the maximum of one response, if there are many such parameters and the tables fit in memory."""
        shape = at.covariances.shape
        errors, rows = shape.errors, shape.errors.rows
        visits, places = _visits(errors)
        if errors.n_parameters < _FEWEST or len(visits) > MAX_STRUCTURED_VISITS or not rows.series.is_within(rows.arms):
            return None
        if errors.structure.has_nugget:  # two rows may share a visit
            return None
        logs = np.zeros((len(rows.arms), len(visits), errors.n_ratios))
        logs[rows.arms.codes, visits.codes] = errors.design
        of_sds = np.flatnonzero((logs[rows.arms.codes, visits.codes] == errors.design).all(axis=0))
        parameters = np.r_[of_sds, errors.n_of_sds : errors.n_parameters]
        inner = [layer for layer in shape.layers if layer.levels is rows.series][:1]
        n_joining = sum(len(layer.levels) * layer.columns.shape[1] for layer in shape.layers[len(inner) :])
        width = n_joining + at.basis.shape[2] + 1
        n_cells = max(len(rows.series) * len(visits) * (width + len(visits)), len(parameters) * width**2)
        if len(parameters) < _FEWEST or n_cells > MAX_MATRIX_CELLS // 4:
            return None

        psi, theta = shape.split(relative[..., None])
        within, whole = Covariances(replace(shape, layers=inner), psi, theta), at.covariances
        columns = [whole.solve(whole.colour(np.concatenate([at.basis, at.white], axis=2)))[0]]
        for effects in whole.effects[len(inner) :]:
            joining = within.solve(within.colour(effects.removed()))[0]
            columns.insert(0, effects.layer.levels.blocks(joining.T).T.toarray())
        sds = whole.within.sds[0]
        precisions = within.solve((sds * np.eye(len(visits))[visits.codes])[None])[0]
        tables = [np.zeros((len(rows.series), len(visits), each)) for each in (len(visits), width)]
        for table, values in zip(tables, (precisions, np.hstack(columns)), strict=True):
            table[rows.series.codes, visits.codes] = sds * values
        arms, owners = [], rows.series.owners(rows.arms)
        for arm, own in enumerate(errors.slices):
            among = np.searchsorted(parameters, np.concatenate([of_sds, np.r_[own]]))
            described = errors.structure, places, theta[0, own], logs[arm][:, of_sds].T, among
            arms.append(_Arm(*described, tables[0][owners == arm], tables[1][owners == arm]))
        return cls(at, shape.n_entries + parameters, arms, n_joining)

    def hessian(self) -> Floats:
        """That of the deviance."""
        forms, n_taken = self._forms, self._forms.shape[1] - 1 if self.at.reml else self.n_joining
        found = -np.tensordot(forms[:, :n_taken, :n_taken], forms[:, :n_taken, :n_taken], ((1, 2), (1, 2)))
        found -= 2 * forms[:, -1, :-1] @ forms[:, -1, :-1].T + np.outer(forms[:, -1, -1], forms[:, -1, -1]) / self.at.df
        for arm in self.arms:
            found[np.ix_(arm.own, arm.own)] += arm.traces(np.r_[:n_taken, -1])
        return found

    def forms(self, along: Floats) -> Floats:
        """[Q, w]′ H [Q, w] for each direction."""
        return np.tensordot(along.T, self._forms[:, self.n_joining :, self.n_joining :], 1)

    def inflation(self, along: Floats) -> Floats:
        """Σ Q′H (I − QQ′) HQ over the directions."""
        fixed = slice(self.n_joining, -1)
        kept = np.tensordot(along.T, self._forms[:, :-1, fixed], 1)
        return sum(arm.squares(along, fixed) for arm in self.arms) - np.tensordot(kept, kept, ((0, 1), (0, 1)))

    @cached_property
    def _forms(self) -> Floats:
        width = self.arms[0].columns.shape[2]
        found = np.zeros((len(self.parameters), width, width))
        for arm in self.arms:
            found[arm.own] += arm.forms()
        return found


def _visits(errors: Errors) -> tuple[Subjects, np.ndarray]:
    """With their places. Where R knows no times, the levels of the variances serve, if no series has one twice."""
    rows = errors.rows
    cells = rows.series.codes * len(rows.levels) + rows.levels.codes
    if errors.structure.places or len(np.unique(cells)) < len(cells):
        return rows.visits, rows.places
    return rows.levels, np.arange(len(rows.levels))
