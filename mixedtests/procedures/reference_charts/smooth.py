"""Populations compared by their z-scores on one centile chart, which is fitted blind to the populations.

Reassigning subjects leaves that chart as it is, so the test is exact for identical populations and needs no refit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc
from sklearn.base import clone

from mixedtests.arrays import Floats, Ints
from mixedtests.centiles import CentileChart
from mixedtests.centiles.distributions import DISTRIBUTIONS, MEDIAN, SPREAD
from mixedtests.data import Panel
from mixedtests.models.checks.dropout import Dropout
from mixedtests.procedures.reference_charts.totals import Totals
from mixedtests.procedures.reference_charts.trends import age_polynomials, trend_totals
from mixedtests.procedures.welch import arm_effect
from mixedtests.report import Curve, Picture
from mixedtests.resampling import Analysis, Relabel, Resampled, Resampler
from mixedtests.thresholds import CHECK_LEVEL, LEAST_OVERLAP, MEDIANS_DIFFER

WORDS = {"mean": "median curve", "spread": "curve of the spread", "chart": "centiles"}
# The weights of the χ² scores of a difference's level, its slope in age, its bend, and so on.
_MEDIAN = np.array([1, 1, 1 / 2, 1 / 4, 1 / 4])
_SPREAD = np.array([1, 1 / 2, 1 / 4])
_SKEW = np.array([1 / 2])
_FURTHEST = 4.0  # a z-score beyond it counts no more


@dataclass(frozen=True, eq=False)
class TrendTest:
    """The differences between populations in one function of the z-scores."""

    totals: Totals
    weights: Floats

    def __call__(self, labels: Ints) -> Floats:
        return self.totals.scores(labels) @ self.weights


@dataclass(frozen=True, eq=False)
class SmoothCharts:
    """The `common` chart of all subjects, each of whom is in the population `labels[arms]`."""

    common: CentileChart
    panel: Panel
    time: str
    population: str
    arms: Ints
    labels: list[str]

    def analyse(self, hypothesis: str) -> Analysis:
        """Medians are compared by z, spreads by |z|, and whole charts by those and by z³ − 3z."""
        panel, ages = self.panel, self.panel.numeric(self.time)
        scores = self.common.standardise(ages, panel.y)
        z = np.clip(scores, -_FURTHEST, _FURTHEST)
        median = self._compare(z, _MEDIAN)
        spread = self._compare(np.abs(z), _SPREAD)
        skew = self._compare(z**3 - 3 * z, _SKEW)
        data = self.arms[None]
        # A population's distance from the common median would pass for spread.
        of_medians = chdtrc(len(self.labels) - 1, median.totals.scores(data).max())
        apart = self._compare(self._sizes_about_own_medians(), _SPREAD) if of_medians < CHECK_LEVEL else spread
        statistic = partial(_scores, median, spread, apart if of_medians < MEDIANS_DIFFER else spread, skew)
        observed = dict(zip(WORDS, statistic(data)[:, 0], strict=True))
        observed["spread"] = min(observed["spread"], apart(data)[0])  # while in doubt, the test stays exact
        own = {label: scores[rows] for label, rows in zip(self.labels, self._rows(), strict=True)}
        return Analysis(
            name=hypothesis,
            parts=[Resampled(observed, Relabel(self.arms), statistic, len(self.labels) * (len(self.arms) + 40))],
            method="permutation",
            null_hypothesis=f"The populations of {self.population} have the same {WORDS[hypothesis]} of "
            f"{panel.response}.",
            alternative="At least one population differs.",
            estimates={f"z_mean({label})": values.mean() for label, values in own.items()}
            | {f"z_sd({label})": values.std(ddof=1) for label, values in own.items()},
            notes=[*self.common.notes_, *self._overlap_notes(), *Dropout(panel, ages, self.arms).notes(z)],
            picture=self.picture,
            effect=partial(arm_effect, "z-score", panel.subjects, z, self.arms, self.labels),
        )

    def table(self, times: Any, quantiles: Sequence[float]) -> pd.DataFrame:
        """The centiles of each population's own chart."""
        blocks = [self._own(arm).predict_quantiles(times, quantiles) for arm in range(len(self.labels))]
        return pd.concat(blocks, keys=self.labels, names=[self.population])

    def picture(self, _: Resampler) -> Picture:
        """Each population's own chart, or the common one if some population cannot have its own."""
        try:
            charts = {label: self._own(arm) for arm, label in enumerate(self.labels)}
        except ValueError:
            charts = {"all": self.common}
        curves = []
        for arm, (label, chart) in enumerate(charts.items()):
            fan = chart.fan((0.03, 0.5, 0.97))
            colour = arm if len(charts) > 1 else len(self.labels)
            curves.append(Curve(f"{label}: median, 3rd and 97th centiles", fan.grid, fan.centiles[1], colour))
            curves += [Curve("", fan.grid, outer, colour, "dashed") for outer in fan.centiles[::2]]
        panel, codes = self.panel, self.panel.subjects.codes
        x = panel.numeric(self.time)
        return Picture(panel.axis_label(self.time), panel.response, x, panel.y, codes, curves, self.arms[codes])

    def _rows(self) -> list[Ints]:
        row_arms = self.arms[self.panel.subjects.codes]
        return [np.flatnonzero(row_arms == arm) for arm in range(len(self.labels))]

    def _own(self, arm: int) -> CentileChart:
        chart = clone(self.common).set_params(distribution=self.common.distribution_)
        try:
            return chart.fit_panel(self.panel.select(self._rows()[arm]).check(), self.time)
        except ValueError as error:
            raise ValueError(
                f"{self.population} = {self.labels[arm]} cannot have a chart of its own; the common one is in chart_. "
                f"{error}"
            ) from None

    def _compare(self, values: Floats, weights: Floats) -> TrendTest:
        polynomials = age_polynomials(self.panel, self.time)[:, : len(weights)]
        return TrendTest(trend_totals(self.panel.subjects, polynomials, values), weights[: polynomials.shape[1]])

    def _sizes_about_own_medians(self) -> Floats:
        """Distances from each population's own median curve, in units of S: Brown and Forsythe's (1974) scores."""
        distribution = DISTRIBUTIONS[self.common.distribution_]
        ages = self.panel.numeric(self.time)
        curves = self.common.curves_(ages)
        polynomials = age_polynomials(self.panel, self.time)
        spread = np.exp(curves[SPREAD])
        residuals = (distribution.link(self.panel.y) - curves[MEDIAN]) / spread
        sizes = np.empty(len(ages))
        for rows, n_subjects in zip(self._rows(), np.bincount(self.arms), strict=True):
            own = polynomials[rows, : max(len(rows) // 5, 1)]
            left = residuals[rows] - own @ np.linalg.lstsq(own, residuals[rows], rcond=None)[0]
            sizes[rows] = np.abs(left - np.median(left)) * np.sqrt(n_subjects / (n_subjects - 1))
        return np.minimum(sizes, _FURTHEST)

    def _overlap_notes(self) -> list[str]:
        ages = self.panel.numeric(self.time)
        first = max(ages[rows].min() for rows in self._rows())
        last = min(ages[rows].max() for rows in self._rows())
        if np.mean((ages >= first) & (ages <= last)) >= LEAST_OVERLAP:
            return []
        return [
            f"Most rows are at values of {self.time} that some population did not reach. The common chart follows "
            "whoever is there, so differences go unseen. Compare the populations over the ages that they share."
        ]


def _scores(median: TrendTest, spread: TrendTest, apart: TrendTest, skew: TrendTest, labels: Ints) -> Floats:
    of_median, of_spread = median(labels), spread(labels)
    of_apart = of_spread if apart is spread else apart(labels)
    scores = np.array([of_median, of_apart, of_median + of_spread + skew(labels)])
    return np.where(scores < 1e-8, 0, scores)  # on sparse data all can be zero, and rounding must not rank them
