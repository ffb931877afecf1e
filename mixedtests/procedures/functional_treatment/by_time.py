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
from mixedtests.procedures.pointwise import against_largest, against_zero
from mixedtests.resampling import Redraw, Relabel, Resampler, Scheme
from mixedtests.thresholds import CHECK_LEVEL

_ROUNDING = 1e-14  # of scores, which are at most 1


@dataclass(frozen=True, eq=False)
class ByTime:
    """`effect` shows in the `curves`, by the contrasts of `layout`. `finding` says what a rejection means."""

    effect: str
    times: Floats
    curves: Floats
    layout: Layout
    finding: str

    @classmethod
    def of(cls, case: ArmCurves, times: Floats, contrasts: dict[str, Floats]) -> "ByTime":
        """The interaction and the time effect are of curves about their own averages, as in the overall tests."""
        layout, curves = case.layout, case.flat_ended if case.effect == "time" else case.scores
        finding = f"effect of {layout.term_name}" if layout.term else "arms differ"
        if case.effect == "main" and contrasts and not layout.term:
            layout, finding = replace(layout, term=contrasts), "contrast is not zero"
        if case.effect in ("interaction", "time"):
            curves = curves - curves.mean(axis=1, keepdims=True)
            gap = finding if layout.term else "gap between arms"
            finding = f"{'mean of the arms' if case.effect == 'time' else gap} departs from its average"
        return cls(case.effect, times, curves, layout, finding)

    def table(self, resampler: Resampler) -> pd.DataFrame:
        """The statistic at each time, and its p-value against the largest over all times."""
        statistics, pvalues = (self._over_arms if self.effect == "time" else self._between_arms)(resampler)
        return pd.DataFrame({"statistic": statistics, "adjusted_pvalue": pvalues}, pd.Index(self.times, name="time"))

    def _between_arms(self, resampler: Resampler) -> tuple[Floats, Floats]:
        """Permutations are exact for arms that are alike. If their spreads differ, a bootstrap must reject too."""
        layout, labels = self.layout, self.layout.codes[None]
        curves = _without_rounding(layout.residuals(self.curves))
        permuted = partial(pointwise, layout.form, curves, layout.sizes)
        observed, footprint = permuted(labels)[0], len(layout.labels) * len(self.times)
        pvalues = against_largest(observed, permuted, Relabel(layout.codes), footprint, resampler)
        about_arms = _without_rounding(curves - arm_moments(curves, layout.sizes, labels)[0][layout.codes, 0])
        if _spreads_differ(about_arms, layout):
            redrawn = partial(pointwise, layout.form, about_arms, layout.sizes, labels)
            guard = against_largest(observed, redrawn, _RedrawWithinArms(layout.codes), footprint, resampler)
            pvalues = np.maximum(pvalues, guard)
        return observed, pvalues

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
