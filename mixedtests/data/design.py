"""Design matrices of full rank, with the orthonormal basis in which all fitting is done."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data.formulas import ColumnList, Columns, Formula
from mixedtests.data.labels import label_text
from mixedtests.data.table import Table

_FAR = 100  # a column is far from zero when its mean exceeds this many ranges


def orthonormalise(matrix: Floats, tolerance: float = 1e-9, scale: float | None = None) -> tuple[Floats, Bools]:
    """An orthonormal basis of the columns, taken in order, and which columns added to it.

    A column adds nothing if what is left of it is below `tolerance` times `scale`, by default its length.
    """
    basis = np.empty(matrix.shape[::-1])
    kept = np.zeros(matrix.shape[1], dtype=bool)
    rank = 0
    for position, column in enumerate(matrix.T):
        remainder = length = np.linalg.norm(column)
        for _ in range(2 if rank else 0):
            column = column - (basis[:rank] @ column) @ basis[:rank]
            if (remainder := np.linalg.norm(column)) > length / 2:  # or else a second pass restores the lost digits
                break
        if remainder > tolerance * (length if scale is None else scale):
            np.divide(column, remainder, out=basis[rank])
            kept[position], rank = True, rank + 1
    return basis[:rank].T, kept


@dataclass(frozen=True, eq=False)
class Encoder:
    """Turns rows, old or new, into coordinates of a design's basis."""

    terms: ColumnList | Formula
    centres: Mapping[str, float]
    projection: Floats
    relations: Floats  # (n_columns, n_aliased), the combinations of columns that vanish in every fitted row
    slack: Floats  # (n_aliased,), how far they are from zero there

    def __call__(self, table: Table) -> Floats:
        """A row outside the span of the fitted ones gets a warning, and NaN if it is in a cell without data."""
        encoded, doubt = self.encoded(table)
        if doubt:
            warnings.warn(doubt, stacklevel=2)
        return encoded

    def encoded(self, table: Table) -> tuple[Floats, str]:
        """The same, with the text of any warning."""
        if not table.n_rows:
            return np.empty((0, self.projection.shape[1])), ""
        columns = self.columns(table)
        encoded = columns.matrix @ self.projection
        if not (outside := self.outside(columns.matrix)).any():
            return encoded, ""
        aliased = np.flatnonzero(~self.projection.any(axis=1))
        for position, rows in zip(aliased, outside.T, strict=True):
            is_cell = "[" in columns.names[position] and len(columns.variables[position]) > 1
            if is_cell:
                encoded[rows] = np.nan
        name = columns.names[aliased[outside.any(axis=0).argmax()]]
        return encoded, (
            f"The fitted data do not determine {outside.any(axis=1).sum():,} of these rows, which need the aliased "
            f"term {name}. A cell without data gets NaN, and any other row takes that term as zero."
        )

    def columns(self, table: Table, apart: Mapping[str, Table] | None = None) -> Columns:
        """All columns, aliased or not, which `projection` takes to the basis. `apart` is as in `Formula.evaluate`."""
        if apart and isinstance(self.terms, Formula):
            shifted = {label: _shift(own, self.centres) for label, own in apart.items()}
            return self.terms.evaluate(_shift(table, self.centres), shifted)
        return self.terms.evaluate(_shift(table, self.centres))

    def outside(self, matrix: Floats) -> Bools:
        """Which of the `relations` each row of such columns breaks, so that the data do not determine its mean."""
        return np.abs(matrix @ self.relations) > 1e-6 * np.abs(matrix) @ np.abs(self.relations) + 10 * self.slack


@dataclass(frozen=True, eq=False)
class Design:
    """A model matrix without its aliased columns: `matrix = basis @ coordinates`."""

    basis: Floats
    coordinates: Floats
    names: tuple[str, ...]
    variables: tuple[frozenset[str], ...]
    aliased: tuple[str, ...]
    encode: Callable[[Table], Floats]
    unvarying: tuple[str, ...] = ()  # a sentence for each category that has one level, and so no column
    offsets: Formula | None = None

    @property
    def columns_read(self) -> tuple[str, ...]:
        """Those of `X` that new rows need."""
        return (*self.encoder.terms.variables, *(self.offsets.variables if self.offsets else ()))

    @property
    def is_row_by_row(self) -> bool:
        """Whether some of the rows would give the same columns, as they do not for a spline's knots or a mean."""
        formulas = [each for each in (self.encoder.terms, self.offsets) if isinstance(each, Formula)]
        return all(learnt.is_row_by_row for formula in formulas for learnt in formula.learnt.values())

    def offset_at(self, table: Table) -> Floats | float:
        """The sum of the terms whose coefficient is 1."""
        return self.offsets.evaluate(table).matrix.sum(axis=1) if self.offsets else 0.0

    def with_columns(self, table: Table) -> Floats:
        """The basis, unweighted, for the fitted rows with other values in some columns."""
        return self.encoder.encoded(table)[0]

    @property
    def encoder(self) -> Encoder:
        """`encode`, of a design that was built from terms."""
        assert isinstance(self.encode, Encoder)
        return self.encode

    @property
    def to_coef(self) -> Floats:
        """The matrix that takes coefficients of the basis to coefficients of the named columns."""
        lengths = np.linalg.norm(self.coordinates, axis=0)
        return np.linalg.inv(self.coordinates / lengths) / lengths[:, None]

    def variables_in(self, columns: Bools) -> list[str]:
        """The columns of `X` behind some of the named columns."""
        return sorted({name for used, flag in zip(self.variables, columns, strict=True) if flag for name in used})

    def scaled(self, scales: Floats) -> "Design":
        """With each row multiplied by its entry of `scales`. `encode` still gives rows as they are."""
        basis, triangle = np.linalg.qr(scales[:, None] * self.basis)
        encode = replace(self.encoder, projection=self.encoder.projection @ np.linalg.inv(triangle))
        return replace(self, basis=basis, coordinates=triangle @ self.coordinates, encode=encode)

    def take(self, rows: Ints) -> "Design":
        """The same columns, with their knots and their centres, on some rows. Any that those alias are dropped."""
        basis = orthonormalise(self.basis[rows], 1e-7, scale=1.0)[0]
        turn, kept = basis.T @ self.basis[rows], np.ones(len(self.names), dtype=bool)
        if len(turn) < len(kept):
            kept = orthonormalise(turn @ self.coordinates / np.linalg.norm(self.coordinates, axis=0), 1e-7, 1.0)[1]
        return replace(
            self,
            basis=basis,
            coordinates=turn @ self.coordinates[:, kept],
            names=tuple(compress(self.names, kept)),
            variables=tuple(compress(self.variables, kept)),
            encode=replace(self.encoder, projection=self.encoder.projection @ np.linalg.pinv(turn)),
        )

    def notes(self, parameter: str) -> list[str]:
        """What the reader of a result should know about this design."""
        aliased = f"Dropped from {parameter} as aliased (collinear with other terms): {', '.join(self.aliased)}."
        return [*self.unvarying, aliased] if self.aliased else list(self.unvarying)

    def extend(self, null: "Design", parameter: str, null_parameter: str) -> tuple[Floats, Bools]:
        """Check that `null` is nested in this design, and find what this one adds.

        Returns a rotation of the basis whose first columns are the basis of `null`, and the columns to test.
        """
        inside = self.basis.T @ null.basis
        if np.linalg.norm(null.basis - self.basis @ inside) > 1e-5:
            raise ValueError(
                f"{null_parameter} ({', '.join(null.names)}) is not nested in {parameter} "
                f"({', '.join(self.names) or 'none'}). Add its terms to {parameter}."
            )
        if len(null.names) == len(self.names):
            raise ValueError(
                f"{parameter} and {null_parameter} are the same model, so there is nothing to test. "
                + (" ".join(self.notes(parameter)) or f"Leave the terms in question out of {null_parameter}.")
            )
        rotation, added = orthonormalise(np.column_stack([inside, np.eye(len(self.names))]), 1e-4)
        if set(null.names) <= set(self.names):
            return rotation, np.array([name not in null.names for name in self.names])
        return rotation, added[len(null.names) :]


def build_design(terms: ColumnList | Formula, table: Table, parameter: str) -> Design:
    """Evaluate `terms` on `table`."""
    if isinstance(terms, Formula) and terms.offsets:
        plain = build_design(replace(terms, offsets=None), table, parameter)
        design = replace(plain, offsets=terms.offsets.learn(table, parameter))
        if not np.isfinite(design.offset_at(table)).all():
            raise ValueError(
                f"The offset of {parameter} is infinite or undefined for some rows. Drop rows without exposure."
            )
        return design
    learnt = terms.learn(table, parameter)
    columns = learnt.evaluate(table)
    finite = np.isfinite(columns.matrix).all(axis=0)
    if not finite.all():
        raise ValueError(
            f"The term {columns.names[finite.argmin()]} of {parameter} is infinite or undefined for some rows. "
            "Change the term, or drop those rows."
        )
    design = _recentred(terms, table, columns, parameter) or _assemble(learnt, {}, columns, columns.matrix, 1e-10)
    idle = [name for name in terms.variables if not any(name in used for used in columns.variables)]
    unvarying = [
        f"{name} is {label_text(table.levels(name)[1][0])} in every complete row, so it has no effect in {parameter}."
        for name in idle
        if len(table.levels(name)[1]) == 1
    ]
    return replace(design, unvarying=tuple(unvarying))


def _recentred(terms: ColumnList | Formula, table: Table, raw: Columns, parameter: str) -> Design | None:
    """The design from centred covariates, if some are far from zero and centring keeps the model.

    Powers of a calendar year or a time stamp lose their digits before any fit can see them.
    """
    centres, distance = {}, 0.0
    for name in terms.variables:
        if table.is_categorical(name):
            continue
        low, high = table.columns[name].min(), table.columns[name].max()
        if 0 < _FAR * (high - low) < abs(low):
            centres[name], distance = low, max(distance, abs(low) / (high - low))
    if not centres:
        return None
    shifted = _shift(table, centres)
    try:
        learnt = terms.learn(shifted, parameter)
        centred = learnt.evaluate(shifted).matrix
    except ValueError:
        return None
    if centred.shape != raw.matrix.shape or not np.isfinite(centred).all():
        return None
    design = _assemble(learnt, centres, raw, centred, max(1e-10, 1e-14 * distance))
    outside = raw.matrix - design.basis @ (design.basis.T @ raw.matrix)
    same_span = np.linalg.norm(outside, axis=0) <= 1e-12 * np.linalg.norm(raw.matrix, axis=0)
    return design if same_span.all() and np.diag(design.coordinates).all() else None


def _assemble(
    terms: ColumnList | Formula, centres: Mapping[str, float], raw: Columns, stable: Floats, tolerance: float
) -> Design:
    basis, kept = orthonormalise(stable, tolerance)
    projection = np.zeros((len(kept), kept.sum()))
    coordinates = basis.T @ stable
    triangle = np.triu(coordinates[:, kept])
    projection[kept] = np.linalg.inv(triangle)
    relations = np.eye(len(kept))[:, ~kept] - projection @ coordinates[:, ~kept]
    slack = np.abs(stable @ relations).max(axis=0, initial=0)
    if centres:
        # Shifting moves a column only along lower-order ones, so its own coordinate keeps its digits.
        shifts = basis.T @ (raw.matrix - stable)[:, kept]
        shifts[np.abs(shifts) < 1e-13 * np.linalg.norm(raw.matrix[:, kept], axis=0)] = 0
        triangle = triangle + shifts
    return Design(
        basis=basis,
        coordinates=triangle,
        names=tuple(compress(raw.names, kept)),
        variables=tuple(compress(raw.variables, kept)),
        aliased=tuple(compress(raw.names, ~kept)),
        encode=Encoder(terms, centres, projection, relations, slack),
    )


def _shift(table: Table, centres: Mapping[str, float]) -> Table:
    moved = {name: table.columns[name] - centre for name, centre in centres.items()}
    return replace(table, columns={**table.columns, **moved})
