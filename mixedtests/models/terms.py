"""A random term: some columns, with their own coefficients in every level of a factor."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from mixedtests.arrays import Floats
from mixedtests.data import Design, Subjects, Table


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

    @classmethod
    def of_design(
        cls, factor: tuple[str, ...], levels: Subjects, design: Design, only: int | None = None
    ) -> "RandomTerm":
        """With all the columns of `design`, or `only` one of the named ones."""
        chosen = slice(None) if only is None else slice(only, only + 1)
        named = design.coordinates[:, chosen]
        turn = np.sqrt(len(levels)) * (np.eye(len(named)) if only is None else named / np.linalg.norm(named))
        to_named = design.to_coef[chosen] @ turn
        variables = design.encoder.terms.variables
        encode = partial(_turned, design.encode, turn)
        return cls(factor, levels, (design.basis @ turn).T, design.names[chosen], to_named, encode, variables)

    @property
    def factor_name(self) -> str:
        """As a formula writes it."""
        return ":".join(self.factor) or "groups"

    @cached_property
    def blocks(self) -> sparse.csr_array:
        """Z′, whose rows run over the columns, then the levels."""
        return self.levels.blocks(self.columns)

    def project(self, values: Floats) -> Floats:
        """Z′v for (n_rows, n_vectors), shaped (n_columns, n_levels, n_vectors)."""
        return (self.blocks @ values).reshape(len(self.columns), len(self.levels), values.shape[1])

    def expand(self, effects: Floats) -> Floats:
        """Zb, shaped (n_rows, n_vectors)."""
        return self.blocks.T @ effects.reshape(self.blocks.shape[0], effects.shape[-1])

    def over(self, sds: Floats) -> "RandomTerm":
        """With each row divided by its entry of `sds`."""
        return replace(self, columns=self.columns / sds)

    def inside(self, other: "RandomTerm") -> Floats | None:
        """The matrix T for which these columns are T′ times the other's, if there is one."""
        turn = np.linalg.lstsq(other.columns.T, self.columns.T, rcond=None)[0]
        return (
            turn
            if np.linalg.norm(self.columns - turn.T @ other.columns) < 1e-5 * np.linalg.norm(self.columns)
            else None
        )


def _turned(encode: Callable[[Table], Floats], turn: Floats, table: Table) -> Floats:
    return encode(table) @ turn
