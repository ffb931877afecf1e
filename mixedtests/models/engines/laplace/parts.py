"""The parts of a model: how some coefficients, shaped (n_responses, size), make a parameter of the family."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Design, orthonormalise
from mixedtests.data.subjects import Sample
from mixedtests.models.families import CUTS, MEAN, Family, Ordinal, Predictors
from mixedtests.models.families.ordinal import LOWER, UPPER
from mixedtests.models.terms import RandomTerm


@dataclass(frozen=True, eq=False)
class Linear:
    """The predictor of the parameter `name`, whose `basis` is orthonormal."""

    name: str
    basis: Floats
    offset: Floats | float = 0.0
    terms: tuple[RandomTerm, ...] = ()
    design: Design | None = None  # the same basis, with what its columns are made of

    @property
    def size(self) -> int:
        """The number of its coefficients."""
        return self.basis.shape[1]

    @cached_property
    def is_constant(self) -> bool:
        """Whether all rows have one value, which is then not worked out for each. The mean's always is."""
        is_single = self.name != MEAN and self.size == 1 and not self.terms and not np.any(self.offset)
        return is_single and bool(np.ptp(self.basis) < 1e-12)

    def at(self, coef: Floats) -> Floats:
        """Its values, without the effects."""
        return coef * self.basis[0] if self.is_constant else self.offset + coef @ self.basis.T

    def nearest(self, values: Floats) -> Floats:
        """The coefficients that come nearest to such values."""
        return np.broadcast_to(values - self.offset, (len(values), len(self.basis))) @ self.basis

    def inside(self, coef: Floats, family: Family) -> Floats:
        """Coefficients near these, from which a search can leave any boundary."""
        return coef if self.name == MEAN else self.nearest(family.inside(self.name, self.at(coef)))

    def jacobians(self, coef: Floats, y: Floats) -> Predictors:
        """The derivatives of the rows' variables in the coefficients, shaped (…, n_rows, size)."""
        return {self.name: self.basis}

    def pull(self, coef: Floats, y: Floats, of_rows: Predictors) -> Floats:
        """A gradient in those variables, as one in the coefficients."""
        return of_rows[self.name] @ self.basis

    def moves(self, coef: Floats, step: Floats, family: Family) -> Floats:
        """How far a step goes in each row, as a share of what is safe: about 3 in the mean's θ, or else 2."""
        basis, unit = self.basis[:1] if self.is_constant else self.basis, unit_of(self.name, family)
        return step @ basis.T / ((3 if self.name == MEAN else 2) / unit + np.abs(coef @ basis.T) / 4)

    def without(self, names: Collection[str]) -> Self:
        """With an intercept in the place of the columns that have any of these variables."""
        if not self.design or all(is_kept := [used.isdisjoint(names) for used in self.design.variables]):
            return self
        columns = np.column_stack([np.ones(len(self.basis)), self.basis @ self.design.coordinates[:, is_kept]])
        return replace(self, basis=orthonormalise(columns)[0], design=None)

    def take(self, sample: Sample) -> Self:
        """On some rows, in the basis that a design would have there."""
        basis = orthonormalise(self.basis[sample.rows], 1e-7, scale=1.0)[0]
        offset = np.asarray(self.offset)[sample.rows] if np.ndim(self.offset) else self.offset
        terms, design = tuple(term.take(sample) for term in self.terms), self.design and self.design.take(sample.rows)
        return replace(self, basis=basis, offset=offset, terms=terms, design=design)


@dataclass(frozen=True, eq=False)
class Cuts:
    """The coefficients are the roots of the gaps between the cuts, so that those stay in order and a gap can close."""

    family: Ordinal

    name, terms, is_constant = CUTS, (), False

    @cached_property
    def ties(self) -> Floats:
        """Those of the family."""
        return self.family.ties

    @property
    def size(self) -> int:
        """The number of distinct gaps."""
        return self.ties.shape[1]

    def at(self, coef: Floats) -> Floats:
        """The cuts, shaped (n_responses, 1, n_cuts)."""
        return (coef**2 @ self.ties.T)[:, None]

    def nearest(self, values: Floats) -> Floats:
        """As in `Linear`. Gaps that are tied take their mean."""
        members = np.diff(self.ties, axis=0)
        return np.sqrt(np.diff(values.reshape(len(values), -1)) @ members / members.sum(axis=0))

    def inside(self, coef: Floats, family: Family) -> Floats:
        """As in `Linear`."""
        return np.maximum(np.abs(coef), 0.1)

    def jacobians(self, coef: Floats, y: Floats) -> Predictors:
        """As in `Linear`."""
        return {name: 2 * coef[:, None] * self.ties[places] for name, places in self._places(y).items()}

    def pull(self, coef: Floats, y: Floats, of_rows: Predictors) -> Floats:
        """As in `Linear`."""
        n_cuts = len(self.ties)
        starts = n_cuts * np.arange(len(y))[:, None]
        sums = [
            np.bincount((starts + places).ravel(), of_rows[name].ravel(), starts.size * n_cuts)
            for name, places in self._places(y).items()
        ]
        return 2 * coef * (np.add(*sums).reshape(len(y), n_cuts) @ self.ties)

    def moves(self, coef: Floats, step: Floats, family: Family) -> Floats:
        """As in `Linear`."""
        return step / (0.2 + np.abs(coef) / 2)

    def _places(self, y: Floats) -> dict[str, Ints]:
        """Each row's cuts. The one that an end grade lacks has no score, and may be any."""
        codes = self.family.codes(y)
        return {LOWER: np.maximum(codes - 1, 0), UPPER: np.minimum(codes, len(self.ties) - 1)}


Part = Linear | Cuts


def unit_of(name: str, family: Family) -> float:
    """What a step of 1 in a parameter's predictor is on its natural scale."""
    return family.unit if name == MEAN else 1.0
