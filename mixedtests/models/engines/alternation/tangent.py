"""A curve near one point: the columns and the response of the linear mixed model that stands for it there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import lapack

from mixedtests.arrays import Floats
from mixedtests.data import Design, Table
from mixedtests.models.curves.terms import ParameterTerm
from mixedtests.models.engines.alternation.faults import NoFit, undetermined
from mixedtests.models.engines.alternation.layout import Layout, Point
from mixedtests.models.terms import RandomTerm

_COLLINEAR = 1e-7  # what the others may leave of a column of length 1


@dataclass(frozen=True, eq=False)
class Tangent:
    """The curve's `values` and `slopes` at a single `point`, from which β may move along the columns of `free`."""

    layout: Layout
    point: Point
    free: Floats
    values: Floats
    slopes: Floats
    moved: Floats  # Zb

    @classmethod
    def at(cls, layout: Layout, point: Point, free: Floats) -> "Tangent":
        """On the rows of the `layout`."""
        shares = layout.shares(point)
        values, slopes = (each[0] for each in layout.with_slopes(point.beta, shares))
        parts = (
            np.einsum("nq,nq->n", own[0], slopes[:, term.owners])
            for term, own in zip(layout.terms, shares, strict=True)
        )
        return cls(layout, point, free, values, slopes, sum(parts, 0 * values))

    @property
    def columns(self) -> Floats:
        """The curve's derivatives in β."""
        return self.layout.columns * self.slopes[:, self.layout.owners]

    @cached_property
    def fixed(self) -> tuple[Floats, Floats]:
        """An orthonormal basis of the ways in which β may move the curve, and the change of β for each."""
        if not (found := _orthonormal(self.columns @ self.free)):
            raise undetermined(self.layout, self.point.beta[0], self.columns, self.free)
        return found[0], self.free @ found[1]

    @cached_property
    def terms(self) -> list[RandomTerm]:
        """The random ones."""
        return [self.term(each) for each in self.layout.terms]

    def term(self, term: ParameterTerm) -> RandomTerm:
        """Any random term of the parameters, as it moves the curve here."""
        if not (found := _orthonormal(term.columns.T * self.slopes[:, term.owners])):
            raise NoFit(
                f"The data cannot identify the random term {' + '.join(term.names)}: its effects do not each move the "
                "curve in a way of their own. Drop one from random, or try another start."
            )
        columns, turn = (np.sqrt(len(term.levels)) * each for each in found)
        encode = partial(_typical_columns, self.layout, self.point.beta, term, turn)
        return RandomTerm(
            term.factor, term.levels, columns.T, term.names, turn, encode, (*self.layout.variables, *term.variables)
        )

    def residuals(self, y: Floats) -> Floats:
        """The working response, less its fixed part."""
        return y - self.values + self.moved

    def design(self, designs: Sequence[Design] | None = None) -> "CurveDesign":
        """The basis, with the names of the coefficients. Simpler `designs` of the parameters give a part of it."""
        if designs is None:
            layout, (basis, to_beta) = self.layout, self.fixed
            to_own = to_beta
        else:
            layout = replace(self.layout, designs=tuple(designs))
            inside = np.where(self.layout.owners[:, None] == layout.owners, self.layout.columns.T @ layout.columns, 0)
            basis, to_beta = replace(self, free=inside).fixed
            to_own = inside.T @ to_beta
        return CurveDesign(
            basis,
            np.linalg.solve(to_own, layout.coordinates),
            layout.names,
            tuple(used for design in layout.designs for used in design.variables),
            tuple(
                f"{owner}:{name}"
                for owner, each in zip(layout.mean.parameters, layout.designs, strict=True)
                for name in each.aliased
            ),
            partial(_typical_slopes, self.layout, self.point.beta, to_beta),
            tuple(note for design in layout.designs for note in design.unvarying),
            tangent=self,
            to_beta=to_beta,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveDesign(Design):
    """The `basis` is the derivatives at the `tangent`, times `to_beta`. `encode` gives those of a typical subject."""

    tangent: Tangent
    to_beta: Floats

    @property
    def columns_read(self) -> tuple[str, ...]:
        return self.tangent.layout.variables

    def with_columns(self, table: Table) -> Floats:
        layout = self.tangent.layout
        columns = np.hstack([design.with_columns(table) for design in layout.designs])
        return columns * self.tangent.slopes[:, layout.owners] @ self.to_beta / layout.scales[:, None]

    def at(self, tangent: Tangent) -> "CurveDesign":
        """With the derivatives at another point, in the same coordinates. The basis is no longer orthonormal."""
        return replace(self, basis=tangent.columns @ self.to_beta, tangent=tangent)


def _orthonormal(columns: Floats) -> tuple[Floats, Floats] | None:
    """A basis, and the matrix that takes the `columns` to it; none if they are collinear."""
    lengths = np.sqrt(np.einsum("nc,nc->c", columns, columns))
    if not ((lengths > 1e-100) & (lengths < np.inf)).all():
        return None
    if len(lengths) < 2:
        return columns / lengths, np.diag(1 / lengths)
    basis, triangle = np.linalg.qr(columns)
    diagonal = triangle.diagonal()
    if len(diagonal) < len(lengths) or not (np.abs(diagonal) > _COLLINEAR * lengths).all():
        return None
    return basis * np.sign(diagonal), lapack.dtrtri(triangle)[0] * np.sign(diagonal)


def _typical_slopes(layout: Layout, beta: Floats, to_beta: Floats, table: Table) -> Floats:
    new = layout.at(table)
    with np.errstate(all="ignore"):
        return new.columns * new.with_slopes(beta)[1][0][:, new.owners] @ to_beta


def _typical_columns(layout: Layout, beta: Floats, term: ParameterTerm, turn: Floats, table: Table) -> Floats:
    with np.errstate(all="ignore"):
        return term.encode(table) * layout.at(table).with_slopes(beta)[1][0][:, term.owners] @ turn
