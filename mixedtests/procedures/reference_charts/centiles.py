"""The mean curve's model, and the populations' centile curves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander
from scipy.special import ndtri

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Panel, Table, orthonormalise
from mixedtests.data.formulas import variables_of
from mixedtests.data.intake import read_new_rows
from mixedtests.limits import MAX_MATRIX_CELLS, check_limit
from mixedtests.report import Curve, Picture
from mixedtests.resampling import Resampler

_MAX_TERMS = 50


@dataclass(frozen=True, eq=False)
class MeanModel:
    """An orthonormal `basis` of the curves, constant first. `encode` gives it at a table like `template`."""

    basis: Floats
    encode: Callable[[Table], Floats]
    template: Table
    at_origin: Floats
    notes: list[str]

    @classmethod
    def build(cls, panel: Panel, time: str, degree: int | str) -> "MeanModel":
        """From a polynomial's degree or a formula in `time`."""
        template = replace(panel.table.take(panel.rows[:0]), names=(time,))
        template = replace(template, columns={time: template.columns[time]})
        notes: list[str] = []
        raw: Callable[[Table], Floats]
        if isinstance(degree, str):
            if others := set(variables_of(panel.table, degree=degree)) - {time}:
                raise ValueError(f"degree must be a formula in {time!r} alone, but it uses {min(others)!r}.")
            design = panel.design(degree, "degree")
            raw, columns, notes = design.encode, design.basis, design.notes("degree")
        else:
            times = panel.numeric(time)
            if degree >= len(np.unique(times)):
                raise ValueError(f"degree={degree} needs more than {degree} distinct times. Lower it.")
            check_limit(degree + 1, _MAX_TERMS, "terms in the mean curve", "Lower degree.")
            raw = partial(_legendre, time, times.min(), np.ptp(times) or 1.0, degree)
            columns = raw(panel.table)
        basis, _ = orthonormalise(np.column_stack([np.ones(len(columns)), columns]))
        if basis.shape[1] > columns.shape[1]:
            raise ValueError(f"degree={degree!r} has no intercept, which a chart needs. Remove its 0 or -1.")
        check_limit(basis.shape[1], _MAX_TERMS, "terms in the mean curve", "Lower degree.")
        size = len(panel.subjects) * (basis.shape[1] + 1) ** 2
        check_limit(size, MAX_MATRIX_CELLS // 4, "cross-products", "Lower degree.")
        turn = np.linalg.pinv(basis.T @ columns)
        origin = design.to_coef[0] if isinstance(degree, str) else raw(_at(template, np.zeros(1)))[0]
        return cls(basis, partial(_turned, raw, turn), template, origin @ turn, notes)


def _legendre(time: str, start: float, length: float, degree: int, table: Table) -> Floats:
    return legvander(2 * (table.numeric(time) - start) / length - 1, degree)


def _turned(raw: Callable[[Table], Floats], turn: Floats, table: Table) -> Floats:
    return raw(table) @ turn


def _at(template: Table, times: Floats) -> Table:
    return replace(template, columns={template.names[0]: times}, n_rows=len(times))


@dataclass(frozen=True, eq=False)
class Centiles:
    """Population g has the mean curve `level + basis @ coef[:, g]` and the standard deviation `sds[g]`."""

    model: MeanModel
    level: float
    coef: Floats
    sds: Floats
    labels: list[str]
    population: str

    def table(self, times: Any, quantiles: Sequence[float]) -> pd.DataFrame:
        """The centiles at `times`, which are given as they were to `fit`."""
        probabilities = np.atleast_1d(np.asarray(quantiles, dtype=float))
        if not ((probabilities > 0) & (probabilities < 1)).all():
            raise ValueError(f"quantiles must lie between 0 and 1, such as 0.97; got {quantiles!r}.")
        times = pd.Index(np.ravel(times))
        table, rows = read_new_rows(times.to_frame(), self.model.template)
        if len(rows) < len(times):
            raise ValueError("times has a missing value. Leave it out.")
        values = self._means(table).T[..., None] + self.sds[:, None, None] * ndtri(probabilities)
        index = pd.MultiIndex.from_product([self.labels, times], names=[self.population, table.names[0]])
        return pd.DataFrame(values.reshape(len(index), -1), index, probabilities)

    def picture(self, panel: Panel, arms: Ints, _: Resampler) -> Picture:
        """The 3rd, 50th and 97th centiles over each population's own range of times."""
        (time,) = self.model.template.names
        x, colours, curves = panel.numeric(time), arms[panel.subjects.codes], []
        for arm, (label, sd) in enumerate(zip(self.labels, self.sds, strict=True)):
            rows = np.flatnonzero(colours == arm)
            grid, first = np.unique(x[rows], return_index=True)
            mean = self._means(panel.table.take(rows[first]))[:, arm]
            curves.append(Curve(f"{label}: median, 3rd and 97th centiles", grid, mean, arm))
            curves += [Curve("", grid, mean + z * sd, arm, "dashed") for z in ndtri([0.03, 0.97])]
        return Picture(panel.axis_label(time), panel.response, x, panel.y, panel.subjects.codes, curves, colours)

    def _means(self, table: Table) -> Floats:
        return self.level + self.model.encode(table) @ self.coef
