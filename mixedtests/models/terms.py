"""A random term: some columns, with their own coefficients in every level of a factor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import sparse

from mixedtests.arrays import Floats
from mixedtests.data import Design, Subjects, Table
from mixedtests.data.design import Encoder
from mixedtests.data.subjects import Sample
from mixedtests.limits import MAX_RANDOM_COLUMNS, check_limit
from mixedtests.models.blocks import Blocks, blocks_of_sizes


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """`columns` are orthogonal, and scaled so that a level's Z′Z is the identity on average and Ψ has no unit."""

    factor: tuple[str, ...]  # the columns of X that name the levels; none where `groups` does
    levels: Subjects
    columns: Floats  # (n_columns, n_rows)
    names: tuple[str, ...]
    to_named: Floats  # takes effects of `columns` to effects of the named columns
    encode: Callable[[Table], Floats]  # `columns` at new rows, transposed
    variables: tuple[str, ...]  # the columns of X that `encode` reads
    part: str = ""  # the parameter of a family whose predictor has it, unless that is the mean

    @classmethod
    def of_design(
        cls, factor: tuple[str, ...], levels: Subjects, design: Design, turn: Floats, chosen: slice = slice(None)
    ) -> "RandomTerm":
        """With the columns `design.basis` @ `turn`, which span the `chosen` named ones."""
        encode = partial(_turned, design.encode, turn)
        to_named = design.to_coef[chosen] @ turn
        columns = (design.basis @ turn).T
        return cls(factor, levels, columns, design.names[chosen], to_named, encode, _columns_read(design))

    @classmethod
    def scaled(cls, factor: tuple[str, ...], levels: Subjects, design: Design, only: int | None = None) -> "RandomTerm":
        """With all the columns of `design`, or `only` one of the named ones."""
        chosen = slice(None) if only is None else slice(only, only + 1)
        named = design.coordinates[:, chosen]
        turn = np.sqrt(len(levels)) * (np.eye(len(named)) if only is None else named / np.linalg.norm(named))
        return cls.of_design(factor, levels, design, turn, chosen)

    @property
    def factor_name(self) -> str:
        """As a formula writes it, with any `part`."""
        return (":".join(self.factor) or "groups") + (f" ({self.part})" if self.part else "")

    @cached_property
    def blocks(self) -> sparse.csc_array:
        """Z′, whose rows run over the columns, then the levels."""
        return self.levels.blocks(self.columns)

    def project(self, values: Floats) -> Floats:
        """Z′v for (n_rows, n_vectors), shaped (n_columns, n_levels, n_vectors)."""
        return (self.blocks @ values).reshape(len(self.columns), len(self.levels), values.shape[1])

    def expand(self, effects: Floats) -> Floats:
        """Zb, shaped (n_rows, n_vectors)."""
        return self.blocks.T @ effects.reshape(self.blocks.shape[0], effects.shape[-1])

    def named_covariance(self, block: Floats) -> Floats:
        """Its `block` of Ψ, for effects of the named columns."""
        return self.to_named @ block @ self.to_named.T

    def over(self, sds: Floats) -> "RandomTerm":
        """With each row divided by its entry of `sds`."""
        return replace(self, columns=self.columns / sds)

    def take(self, sample: Sample) -> Self:
        """On some rows, with Ψ in the same units."""
        return replace(self, levels=sample.of(self.levels), columns=self.columns[:, sample.rows])

    def inside(self, other: "RandomTerm") -> Floats | None:
        """The matrix T for which these columns are T′ times the other's, if there is one."""
        turn = np.linalg.lstsq(other.columns.T, self.columns.T, rcond=None)[0]
        left = self.columns - turn.T @ other.columns
        return turn if np.linalg.norm(left) < 1e-5 * np.linalg.norm(self.columns) else None


def _turned(encode: Callable[[Table], Floats], turn: Floats, table: Table) -> Floats:
    return encode(table) @ turn


def nesting(null: Sequence[RandomTerm], full: Sequence[RandomTerm]) -> Floats:
    """The matrix T for which a Ψ of the `null` terms is T Ψ T′ in the `full` ones, if the first are nested in those."""
    inner, outer = blocks_of(null), blocks_of(full)
    matrix = np.zeros((sum(outer.sizes), sum(inner.sizes)))
    for term, columns in zip(null, inner.slices, strict=True):
        for other, rows in zip(full, outer.slices, strict=True):
            if (
                term.part == other.part
                and term.levels.is_same(other.levels)
                and (turn := term.inside(other)) is not None
            ):
                matrix[rows, columns] = turn
                break
        else:
            raise ValueError(
                f"null_random is not nested in random: no term there has {' + '.join(term.names)} together for "
                f"{term.factor_name}. Add it to random."
            )
    return matrix


def check_n_columns(n_columns: int) -> None:
    """Refuse too many random terms for one factor."""
    check_limit(n_columns, MAX_RANDOM_COLUMNS, "random terms", "Keep the random part to an intercept and a few slopes.")


def check_not_aliased(aliased: Sequence[str], parameter: str = "random") -> None:
    """Refuse random terms that are collinear."""
    if aliased:
        raise ValueError(
            f"The data cannot identify the random term {aliased[0]}: it is collinear with the other random terms. "
            f"Drop it from {parameter}."
        )


def check_factor(factor: tuple[str, ...], levels: Subjects, has_terms: bool, parameter: str) -> None:
    """Refuse a bar whose factor has one level, or that has nothing before it."""
    if factor and (len(levels) < 2 or not has_terms):
        fault = "has one level" if has_terms else "has no term before its bar"
        raise ValueError(f"The factor {':'.join(factor)} of {parameter} {fault}. Leave it out.")


def blocks_of(terms: Sequence[RandomTerm]) -> Blocks:
    """The shape of their Ψ."""
    return blocks_of_sizes(tuple(len(term.columns) for term in terms))


def _columns_read(design: Design) -> tuple[str, ...]:
    """A user's function reads them all."""
    return design.columns_read if isinstance(design.encode, Encoder) else tuple(design.variables[0])
