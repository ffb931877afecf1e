"""A curve on some rows, with the columns that make its parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Design, Table
from mixedtests.data.subjects import Sample
from mixedtests.models.curves.means import Evaluator, Mean
from mixedtests.models.curves.terms import ParameterTerm, named


class Point(NamedTuple):
    """β, shaped (n_points, n_coefficients), and each term's effects, shaped (n_points, n_levels, n_columns)."""

    beta: Floats
    effects: Sequence[Floats]

    def towards(self, other: "Point", share: float) -> "Point":
        """The point at this share of the way to another."""
        effects = [own + share * (far - own) for own, far in zip(self.effects, other.effects, strict=True)]
        return Point(self.beta + share * (other.beta - self.beta), effects)


@dataclass(frozen=True, eq=False)
class Layout:
    """β has the coefficients of the basis of each parameter's design in turn.

    Values and slopes come multiplied by the `scales`, the roots of the weights, as the response does. The rows are
    `numbered` as in the input.
    """

    mean: Mean
    table: Table
    designs: tuple[Design, ...]
    terms: tuple[ParameterTerm, ...]
    scales: Floats
    numbered: Ints

    @cached_property
    def owners(self) -> Ints:
        """The parameter of each coefficient."""
        return np.repeat(np.arange(len(self.designs)), [len(design.names) for design in self.designs])

    @cached_property
    def columns(self) -> Floats:
        """All the bases, side by side."""
        return np.hstack([design.basis for design in self.designs])

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Those of the named coefficients."""
        pairs = zip(self.mean.parameters, self.designs, strict=True)
        return tuple(named(owner, name) for owner, design in pairs for name in design.names)

    @cached_property
    def coordinates(self) -> Floats:
        """The matrix that takes those to β."""
        matrix = np.zeros((len(self.owners), len(self.owners)))
        for own, design in zip(self.spans, self.designs, strict=True):
            matrix[own, own] = design.coordinates
        return matrix

    @cached_property
    def spans(self) -> list[slice]:
        """Each parameter's place in β."""
        return [slice(*np.searchsorted(self.owners, [at, at + 1])) for at in range(len(self.designs))]

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The columns of `X` that the mean at no effects reads."""
        return tuple(
            dict.fromkeys([*self.mean.columns, *(name for each in self.designs for name in each.columns_read)])
        )

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def at(self, table: Table) -> "Layout":
        """On new rows, which have no weights. Their terms only serve `curve`."""
        designs = tuple(replace(design, basis=design.encode(table)) for design in self.designs)
        return Layout(self.mean, table, designs, self.terms, np.ones(table.n_rows), np.arange(table.n_rows))

    def take(self, sample: Sample) -> "Layout":
        """On some of the rows, with β as it was."""
        rows = sample.rows
        designs = tuple(replace(design, basis=design.basis[rows]) for design in self.designs)
        terms = tuple(term.take(sample) for term in self.terms)
        return Layout(self.mean, self.table.take(rows), designs, terms, self.scales[rows], self.numbered[rows])

    def without_effects(self, beta: Floats) -> Point:
        """The point of typical subjects."""
        return Point(beta, [np.zeros((len(beta), len(term.levels), len(term.names))) for term in self.terms])

    def constant(self, values: Floats) -> Floats:
        """The β nearest to one value of each parameter in all rows. `values` is (n_points, n_parameters)."""
        parts = zip(values.T, self._offsets, self.designs, strict=True)
        return np.hstack([(own[:, None] - offset + 0 * self.scales) @ each.basis for own, offset, each in parts])

    def shares(self, point: Point) -> list[Floats]:
        """What each effect adds to its parameter in each row: for each term, (n_points, n_rows, n_columns)."""
        pairs = zip(self.terms, point.effects, strict=True)
        return [effects.take(term.levels.codes, axis=1) * term.columns.T for term, effects in pairs]

    def values(self, point: Point) -> Floats:
        """The curve, shaped (n_points, n_rows)."""
        return self.curve(point.beta, self.shares(point))

    def curve(self, beta: Floats, shares: Sequence[Floats] = ()) -> Floats:
        """The same, given the effects' `shares`, if any."""
        *parameters, added = self._parameters(beta, shares)
        return (self._evaluator(parameters) + added) * self.scales

    def with_slopes(self, beta: Floats, shares: Sequence[Floats] = ()) -> tuple[Floats, Floats]:
        """That, and its slopes in the parameters and then in what is added to it, along a further axis."""
        *parameters, added = self._parameters(beta, shares)
        values, own = self._evaluator.with_slopes(parameters)
        slopes = np.ones((*own.shape[:2], own.shape[2] + 1))
        slopes[..., :-1] = own
        slopes *= self.scales[:, None]
        return (values + added) * self.scales, slopes

    def typical(self, beta: Floats) -> dict[str, float]:
        """Each parameter's mean over the rows, at one β."""
        means = (float(each.mean()) for each in self._parameters(beta[None], ())[:-1])
        return dict(zip(self.mean.parameters, means, strict=True))

    def _parameters(self, beta: Floats, shares: Sequence[Floats]) -> list[Floats]:
        parts = zip(self.spans, self.designs, self._offsets, strict=True)
        found = [*(beta[:, own] @ design.basis.T + offset for own, design, offset in parts), np.zeros(1)]
        for term, own in zip(self.terms, shares, strict=False):
            for at, owner in enumerate(term.owners):
                found[owner] = found[owner] + own[..., at]
        return found

    @cached_property
    def _offsets(self) -> list[Floats | float]:
        return [design.offset_at(self.table) for design in self.designs]

    @cached_property
    def _evaluator(self) -> Evaluator:
        return self.mean.on(self.table)
