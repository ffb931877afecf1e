"""Arms that combine several factors, and the contrasts among them that are tested."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from typing import Any

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Column, Panel, Table, orthonormalise

Columns = Column | Sequence[Column]


def column_names(table: Table, columns: Columns, parameter: str) -> list[str]:
    """The names of one column or of several."""
    several: Any = columns if np.iterable(columns) and not isinstance(columns, str) else [columns]
    names = [table.name(column, parameter) for column in several]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"{parameter} must name one or more different columns; got {columns!r}.")
    return names


@dataclass(frozen=True, eq=False)
class Layout:
    """Subject k is in the arm `labels[codes[k]]`. `term` has the named contrasts of a factor or an interaction."""

    codes: Ints
    labels: list[str]
    term: dict[str, Floats]
    term_name: str = ""

    @classmethod
    def read(cls, panel: Panel, factors: list[str], term: Columns | None) -> "Layout":
        """The arms are the combinations of levels that occur, with the last factor changing fastest."""
        codes, levels = zip(*(panel.arms(factor, "treatment") for factor in factors), strict=True)
        cells, arms, sizes = np.unique(np.column_stack(codes), axis=0, return_inverse=True, return_counts=True)
        labels = ["/".join(each[code] for each, code in zip(levels, cell, strict=True)) for cell in cells]
        if sizes.min() < 2:
            raise ValueError(
                f"The arm {labels[sizes.argmin()]} of {'/'.join(factors)} has one subject, and each needs at least 2. "
                "Merge levels, or drop a factor."
            )
        if term is None:
            return cls(arms.ravel(), labels, {})
        tested = _read_term(panel.table, term, factors)
        if empty := next((label for label in map("/".join, product(*levels)) if label not in labels), None):
            raise ValueError(
                f"term needs every combination of {', '.join(factors)}, but no subject is in {empty}. Leave term "
                'out, and give a contrast of the arms with effect="main".'
            )
        parts = [_steps(name, each, name in tested) for name, each in zip(factors, levels, strict=True)]
        named = {
            ":".join(name for name, _ in choice if name): reduce(np.kron, (row for _, row in choice))
            for choice in product(*parts)
        }
        return cls(arms.ravel(), labels, named, ":".join(tested))

    @cached_property
    def sizes(self) -> Ints:
        """The number of subjects in each arm."""
        return np.bincount(self.codes)

    @cached_property
    def contrast(self) -> Floats:
        """Orthonormal rows that span the term, or else all differences between arms."""
        rows = np.array(list(self.term.values())) if self.term else np.diff(np.eye(len(self.labels)), axis=0)
        return orthonormalise(rows.T)[0].T

    @property
    def form(self) -> Floats:
        """W, for which m′Wm is the mean square of the tested contrasts of the arms' means m."""
        return self.contrast.T @ self.contrast / len(self.contrast)

    @cached_property
    def others(self) -> Floats:
        """An orthonormal basis, over subjects, of the differences between arms that the null hypothesis allows."""
        allowed = np.eye(len(self.labels)) - self.contrast.T @ self.contrast
        return orthonormalise(np.column_stack([np.ones(len(allowed)), allowed])[self.codes], 1e-8, 1.0)[0][:, 1:]

    @property
    def is_partial(self) -> bool:
        """Whether the arms may differ under the null hypothesis."""
        return len(self.contrast) < len(self.labels) - 1

    def residuals(self, values: Floats) -> Floats:
        """Subjects' `values` without their common mean and the effects that are not tested."""
        centred = values - values.mean(axis=0)
        return centred - self.others @ (self.others.T @ centred)

    def exchangeable(self, residuals: Floats) -> Floats:
        """Residual curves, with further coordinates that make them uncorrelated between subjects.

        Fitting other effects leaves the curves of an arm negatively correlated. Over many times that adds up, and
        permutations would see it. The new coordinates are constant within arms and have no tested contrast, so
        the observed statistic does not change.
        """
        variance = (residuals**2).sum() / (len(residuals) - 1 - self.others.shape[1])
        return np.hstack([residuals, np.sqrt(variance) * self.others])

    def read_contrast(self, contrast: Any) -> dict[str, Floats]:
        """The rows of a user's `contrast`, checked and named; without one, those of the term."""
        if contrast is None:
            return self.term
        rows, labels = np.atleast_2d(contrast), self.labels
        valid = rows.dtype.kind in "iuf" and rows.shape[1:] == (len(labels),) and np.isfinite(rows).all()
        if not valid or not rows.any() or (np.abs(rows.sum(axis=1)) > 1e-8 * np.abs(rows).sum(axis=1)).any():
            raise ValueError(
                f"Each row of contrast must have {len(labels)} numbers that sum to zero, one for each of the arms "
                f"{', '.join(labels)}; got {contrast!r}."
            )
        return {f"contrast{number}": row for number, row in enumerate(rows.astype(float), 1)}


def _read_term(table: Table, term: Columns, factors: list[str]) -> list[str]:
    if isinstance(term, str) and term not in table.names:
        term = [part.strip() for part in term.split(":")]
    tested = column_names(table, term, "term")
    if strangers := [name for name in tested if name not in factors]:
        raise ValueError(f"term names {strangers[0]!r}, which is not in treatment. Add it: {[*factors, *strangers]}.")
    return [name for name in factors if name in tested]


def _steps(factor: str, levels: list[str], is_tested: bool) -> list[tuple[str, Floats]]:
    """Each later level less the first, or for a factor outside the term the plain average over its levels."""
    unit = np.eye(len(levels))
    if not is_tested:
        return [("", unit.mean(axis=0))]
    return [(f"{factor}[{levels[at]} - {levels[0]}]", unit[at] - unit[0]) for at in range(1, len(levels))]
