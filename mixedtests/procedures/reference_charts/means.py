"""The model of a chart's mean: x(t) of Chen's (2.1), a curve in time and perhaps further covariates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from numpy.polynomial import Legendre, Polynomial
from numpy.polynomial.legendre import legvander

from mixedtests.arrays import Floats
from mixedtests.data import Design, Panel, Table, Terms, orthonormalise
from mixedtests.data.formulas import variables_of
from mixedtests.limits import MAX_MATRIX_CELLS, check_limit

_MAX_TERMS = 50
_MOST_AVERAGED = 500  # rows


@dataclass(frozen=True, eq=False)
class _Part:
    """Some well-conditioned columns. `to_named` takes their coefficients to those of `names`, the intercept first."""

    columns: Floats
    encode: Callable[[Table], Floats]
    names: list[str]
    to_named: Floats
    notes: list[str]

    @classmethod
    def of_design(cls, design: Design, parameter: str) -> "_Part":
        return cls(design.basis, design.encode, list(design.names), design.to_coef, design.notes(parameter))


@dataclass(frozen=True, eq=False)
class MeanModel:
    """An orthonormal `basis`, whose first `n_levels` columns are constant within subjects.

    `to_named` takes coefficients of the basis to those of `names`.
    """

    basis: Floats
    n_levels: int
    names: list[str]
    to_named: Floats
    template: Table
    notes: list[str]
    encoders: list[Callable[[Table], Floats]]
    typical: Callable[[Table], Floats]  # the covariates' columns at some times, averaged over the rows
    turn: Floats

    @classmethod
    def build(cls, panel: Panel, time: str, degree: int | str, covariates: Terms) -> "MeanModel":
        """From a polynomial's degree or a formula in `time`, and the further terms if there are any."""
        curve = _formula(panel, time, degree) if isinstance(degree, str) else _polynomial(panel, time, degree)
        ones = np.ones((len(panel.y), 1))
        if orthonormalise(np.hstack([curve.columns, ones]))[1][-1]:
            raise ValueError(f"degree={degree!r} has no intercept, which a chart needs. Remove its 0 or -1.")
        parts, levels, names = [curve], ones, curve.names
        if covariates is not None:
            design = panel.design(covariates, "covariates")
            _check_covariates(design, curve)
            named = design.basis @ design.coordinates
            is_level = np.abs(panel.subjects.centre(named)).max(axis=0) <= 1e-12 * np.abs(named).max(axis=0)
            parts.append(_Part.of_design(design, "covariates"))
            levels = orthonormalise(named[:, is_level])[0]
            names = [*names, *design.names[1:]]
        columns = np.hstack([part.columns for part in parts])
        basis, _ = orthonormalise(np.hstack([levels, columns]))
        check_limit(basis.shape[1], _MAX_TERMS, "terms in the mean curve", "Lower degree.")
        size = len(panel.subjects) * (basis.shape[1] + 1) ** 2
        check_limit(size, MAX_MATRIX_CELLS // 4, "cross-products", "Lower degree.")

        turn = np.linalg.pinv(basis.T @ columns, 1e-13)
        to_named = curve.to_named @ turn[: len(curve.names)]
        for part in parts[1:]:  # both parts have an intercept
            more = part.to_named @ turn[len(curve.names) :]
            to_named = np.vstack([to_named[:1] + more[:1], to_named[1:], more[1:]])
        used = list(dict.fromkeys([time, *variables_of(panel.table, covariates=covariates or [])]))
        template = panel.table.take(panel.rows[:0]).only(used)
        notes = [note for part in parts for note in part.notes]
        encoders = [part.encode for part in parts]
        typical = partial(_everywhere, columns[:, len(curve.names) :].mean(axis=0))
        if time in variables_of(panel.table, covariates=covariates or []):
            rows = np.unique(np.linspace(0, len(panel.y) - 1, _MOST_AVERAGED).round().astype(int))
            typical = partial(_averaged, encoders[1], panel.table.take(rows), time)
        return cls(basis, levels.shape[1], names, to_named, template, notes, encoders, typical, turn)

    def encode(self, table: Table) -> Floats:
        """The basis at new rows."""
        return np.hstack([encode(table) for encode in self.encoders]) @ self.turn

    def encode_times(self, table: Table) -> Floats:
        """The same with the covariates at their averages, for which the rows need only their times."""
        return np.hstack([self.encoders[0](table), self.typical(table)]) @ self.turn


def _everywhere(means: Floats, times: Table) -> Floats:
    return np.tile(means, (times.n_rows, 1))


def _averaged(encode: Callable[[Table], Floats], sample: Table, time: str, times: Table) -> Floats:
    """For terms such as time:height, whose average changes with time. Each row of `sample` visits all the times."""

    def of_row(row: int) -> Floats:
        copies = sample.take(np.full(times.n_rows, row))
        return encode(replace(copies, columns={**copies.columns, time: times.columns[time]}))

    return reduce(np.add, map(of_row, range(sample.n_rows))) / sample.n_rows


def _formula(panel: Panel, time: str, formula: str) -> _Part:
    if others := set(variables_of(panel.table, degree=formula)) - {time}:
        raise ValueError(
            f"degree must be a formula in {time!r} alone, but it uses {min(others)!r}. Give that in covariates."
        )
    return _Part.of_design(panel.design(formula, "degree"), "degree")


def _polynomial(panel: Panel, time: str, degree: int) -> _Part:
    times = panel.numeric(time)
    if degree >= len(np.unique(times)):
        raise ValueError(f"degree={degree} needs more than {degree} distinct times. Lower it.")
    check_limit(degree + 1, _MAX_TERMS, "terms in the mean curve", "Lower degree.")
    start, length = times.min(), np.ptp(times) or 1.0
    to_powers = np.zeros((degree + 1, degree + 1))
    for order in range(degree + 1):
        coef = Legendre.basis(order, [start, start + length]).convert(kind=Polynomial).coef
        to_powers[: len(coef), order] = coef
    names = ["Intercept", time, *(f"{time}^{order}" for order in range(2, degree + 1))][: degree + 1]
    encode = partial(_legendre, time, start, length, degree)
    return _Part(encode(panel.table), encode, names, to_powers, [])


def _legendre(time: str, start: float, length: float, degree: int, table: Table) -> Floats:
    return legvander(2 * (table.numeric(time) - start) / length - 1, degree)


def _check_covariates(design: Design, curve: _Part) -> None:
    if design.names[:1] != ("Intercept",) or curve.names[0] != "Intercept":
        raise ValueError("degree and covariates share the chart's intercept. Remove the 0 or -1.")
    kept = orthonormalise(np.hstack([curve.columns, design.basis[:, 1:]]), 1e-7)[1][len(curve.names) :]
    if not kept.all():
        raise ValueError(
            f"The term {design.names[1 + kept.argmin()]} of covariates is collinear with the curve in time. Drop it."
        )
