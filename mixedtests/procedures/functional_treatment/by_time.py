"""The effect that is tested, at each time alone."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import kruskal

from mixedtests.arrays import Floats, Ints
from mixedtests.procedures.functional_treatment.curves import ArmCurves
from mixedtests.procedures.functional_treatment.factors import Layout
from mixedtests.procedures.functional_treatment.statistics import arm_moments, pointwise
from mixedtests.procedures.pointwise import Largest, against_zero, largest
from mixedtests.procedures.welch import welch_contrasts
from mixedtests.resampling import Redraw, Relabel, Resampler, Scheme
from mixedtests.thresholds import CHECK_LEVEL

_ROUNDING = 1e-14  # of scores, which are at most 1


@dataclass(frozen=True, eq=False)
class ByTime:
    """`effect` shows in the `curves`, by the contrasts of `layout`. `finding` says what a rejection means.

    `unit` takes the curves to the scale of the response, or of its ranks.
    """

    effect: str
    times: Floats
    curves: Floats
    layout: Layout
    finding: str
    unit: float

    @classmethod
    def of(cls, case: ArmCurves, times: Floats, contrasts: dict[str, Floats], unit: float) -> "ByTime":
        """The interaction and the time effect are of curves about their own averages, as in the overall tests."""
        layout, curves = case.layout, case.flat_ended if case.effect == "time" else case.scores
        finding = f"effect of {layout.term_name}" if layout.term else "arms differ"
        if case.effect == "main" and contrasts and not layout.term:
            layout, finding = replace(layout, term=contrasts), "contrast is not zero"
        if case.effect in ("interaction", "time"):
            curves = curves - curves.mean(axis=1, keepdims=True)
            gap = finding if layout.term else "gap between arms"
            finding = f"{'mean of the arms' if case.effect == 'time' else gap} departs from its average"
        return cls(case.effect, times, curves, layout, finding, unit)

    def table(self, resampler: Resampler, confidence: float = 0.95) -> pd.DataFrame:
        """The statistic at each time, its p-value against the largest over all times, and any one contrast's limits."""
        figures = np.full((3, len(self.times)), np.nan)
        if self.effect == "time":
            statistics, pvalues = self._over_arms(resampler)
            figures[0] = (
                self.unit * arm_moments(self.curves, self.layout.sizes, self.layout.codes[None])[0].mean(axis=0)[0]
            )
        else:
            statistics, nulls = self._between_arms(resampler)
            pvalues = np.max([null.pvalues(statistics) for null in nulls], axis=0)
            if len(self.layout.contrast) == 1:
                figures = self._contrast(max(null.critical(confidence) for null in nulls))
        columns = {"statistic": statistics, "adjusted_pvalue": pvalues}
        columns |= dict(zip(("estimate", "lower", "upper"), figures, strict=True))
        return pd.DataFrame(columns, pd.Index(self.times, name="time"))

    def _contrast(self, critical: float) -> Floats:
        """Its estimates, and the limits at which its t² would be `critical`."""
        layout = self.layout
        row = next((row for row in layout.term.values() if row.any()), np.array([-1.0, 1.0]))
        means, variances = arm_moments(self.curves - self.curves.mean(axis=0), layout.sizes, layout.codes[None])
        estimates, errors, _ = welch_contrasts(row[None], means[:, 0], variances[:, 0], layout.sizes)[:, 0]
        margins = np.sqrt(critical) * errors
        return self.unit * np.array([estimates, estimates - margins, estimates + margins])

    def _between_arms(self, resampler: Resampler) -> tuple[Floats, list[Largest]]:
        """Permutations are exact for arms that are alike. If their spreads differ, a bootstrap must reject too."""
        layout, labels = self.layout, self.layout.codes[None]
        curves = _without_rounding(layout.residuals(self.curves))
        permuted = partial(pointwise, layout.form, curves, layout.sizes)
        observed, footprint = permuted(labels)[0], len(layout.labels) * len(self.times)
        nulls = [largest(observed, permuted, Relabel(layout.codes), footprint, resampler)]
        about_arms = _without_rounding(curves - arm_moments(curves, layout.sizes, labels)[0][layout.codes, 0])
        if _spreads_differ(about_arms, layout):
            redrawn = partial(pointwise, layout.form, about_arms, layout.sizes, labels)
            nulls.append(largest(observed, redrawn, _RedrawWithinArms(layout.codes), footprint, resampler))
        return observed, nulls

    def _over_arms(self, resampler: Resampler) -> tuple[Floats, Floats]:
        """The one-sample t², of values that are weighted so that each arm counts alike."""
        values = _without_rounding(self.curves) / self.layout.sizes[self.layout.codes, None]
        statistics = pointwise(np.ones((1, 1)), values, np.array([len(values)]), np.zeros((1, len(values)), int))[0]
        subjects, times = np.indices(values.shape).reshape(2, -1)
        return statistics, against_zero(subjects, times, values.ravel(), resampler)


class _RedrawWithinArms(Scheme):
    """How often each subject comes up when every arm is drawn afresh, with replacement."""

    def __init__(self, arms: Ints) -> None:
        self.arms, self.width = arms, len(arms)

    def draw(self, rng: np.random.Generator, n_replicates: int) -> Floats:
        counts = np.empty((n_replicates, self.width))
        for arm, size in enumerate(np.bincount(self.arms)):
            counts[:, self.arms == arm] = Redraw(size).draw(rng, n_replicates)
        return counts


def _spreads_differ(about_arms: Floats, layout: Layout) -> bool:
    """By Kruskal and Wallis's test of the subjects' typical step between visits, which a few outliers do not set."""
    shrunk = np.sqrt(1 - 1 / layout.sizes)[layout.codes]
    steps = np.median(np.abs(np.diff(about_arms)), axis=1) / shrunk
    by_arm = (steps[layout.codes == arm] for arm in range(len(layout.sizes)))
    return bool(np.ptp(steps) > _ROUNDING and kruskal(*by_arm).pvalue < CHECK_LEVEL)


def _without_rounding(curves: Floats) -> Floats:
    return curves * (np.abs(curves).max(axis=0) > _ROUNDING)
