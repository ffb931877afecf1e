"""The populations' centile curves."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Panel
from mixedtests.data.intake import read_new_rows
from mixedtests.data.parameters import read_quantiles
from mixedtests.data.table import unknown_column
from mixedtests.procedures.reference_charts.means import MeanModel
from mixedtests.report import Curve, Picture
from mixedtests.resampling import Resampler


@dataclass(frozen=True, eq=False)
class Centiles:
    """Population g has the mean `level + basis @ coef[:, g]` and the standard deviation `sds[g]`.

    With each population's `residuals` about its mean, the centiles are empirical, and otherwise normal.
    """

    model: MeanModel
    level: float
    coef: Floats
    sds: Floats
    labels: list[str]
    population: str
    residuals: list[Floats] | None

    def table(self, times: Any, quantiles: Sequence[float]) -> pd.DataFrame:
        """The centiles at `times`, which are given as they were to `fit`, or at a frame with the covariates too."""
        probabilities = read_quantiles(quantiles)
        self._warn_of_thin_tails(probabilities)
        points, template = self._points(times), self.model.template
        is_whole = points.shape[1] == len(template.names)
        table, rows = read_new_rows(points, template if is_whole else template.only(template.names[:1]))
        if len(rows) < len(points):
            raise ValueError("times has a missing value. Leave it out.")
        means = self.level + (self.model.encode if is_whole else self.model.encode_times)(table) @ self.coef
        values = means.T[..., None] + self._offsets(probabilities)[:, None]
        blocks = [pd.DataFrame(block, points.set_index(list(points)).index, probabilities) for block in values]
        return pd.concat(blocks, keys=self.labels, names=[self.population])

    def picture(self, panel: Panel, arms: Ints, _: Resampler) -> Picture:
        """The 3rd, 50th and 97th centiles over each population's own range of times."""
        time, *covariates = self.model.template.names
        x = panel.numeric(time)
        colours = arms[panel.subjects.codes]
        curves = []
        where = f", at the average {', '.join(covariates)}" if covariates else ""
        offsets = self._offsets(np.array([0.5, 0.03, 0.97]))
        for arm, (label, (median, *outer)) in enumerate(zip(self.labels, offsets, strict=True)):
            rows = np.flatnonzero(colours == arm)
            grid, first = np.unique(x[rows], return_index=True)
            mean = self.level + self.model.encode_times(panel.table.take(rows[first])) @ self.coef[:, arm]
            curves.append(Curve(f"{label}: median, 3rd and 97th centiles{where}", grid, mean + median, arm))
            curves += [Curve("", grid, mean + offset, arm, "dashed") for offset in outer]
        return Picture(panel.axis_label(time), panel.response, x, panel.y, panel.subjects.codes, curves, colours)

    def _offsets(self, probabilities: Floats) -> Floats:
        """The errors' quantiles, shaped (n_populations, n_quantiles)."""
        if self.residuals is None:
            return self.sds[:, None] * ndtri(probabilities)
        return np.array([np.quantile(values, probabilities) for values in self.residuals])

    def _warn_of_thin_tails(self, probabilities: Floats) -> None:
        tail = np.minimum(probabilities, 1 - probabilities).min(initial=0.5)
        for label, values in zip(self.labels, self.residuals or [], strict=False):
            if tail * (len(values) + 1) < 1:
                warnings.warn(
                    f"{label} has {len(values)} rows, too few for an empirical tail of {tail:.3g}, so that centile "
                    'lies too far in. Ask for less extreme ones, or use centiles="normal".',
                    stacklevel=4,
                )

    def _points(self, times: Any) -> pd.DataFrame:
        names = self.model.template.names
        if len(getattr(times, "columns", ())) < 2:
            return pd.Index(np.ravel(times), name=names[0]).to_frame(index=False)
        for name in names:
            if name not in times.columns:
                raise unknown_column(name, list(map(str, times.columns)), "The chart")
        return pd.DataFrame({name: times[name].to_numpy() for name in names})
