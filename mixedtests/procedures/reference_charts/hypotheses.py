"""The hypotheses, each of which joins the comparison of the means with others, and their tests."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects
from mixedtests.procedures.reference_charts.comparisons import PopulationFits, Statistic
from mixedtests.procedures.reference_charts.ranks import rank_totals
from mixedtests.procedures.reference_charts.totals import Totals
from mixedtests.resampling import Relabel, Resampled, Tabulated

Fitter = Callable[[Ints], PopulationFits]


@dataclass(frozen=True)
class JointHypothesis:
    """Equal mean curves, and equal `variances` of some kinds."""

    name: str
    variances: tuple[str, ...]


_CHART = JointHypothesis("chart", ("spread",))
_COMPONENTS = JointHypothesis("components", ("error_variance", "intercept_variance"))
HYPOTHESES = {
    "mean": ("mean curve", _CHART),
    "spread": ("total variance", _CHART),
    "chart": ("mean curve and total variance", _CHART),
    "components": ("mean curve, error variance and intercept variance", _COMPONENTS),
    "distribution": ("mean curve, and distribution about it,", JointHypothesis("distribution", ())),
}
_VARIANCES: dict[str, Callable[[PopulationFits, bool], Statistic]] = {
    "spread": PopulationFits.spread,
    "error_variance": lambda charts, _: charts.error_variance(),
    "intercept_variance": lambda charts, _: charts.intercept_variance(),
}


@dataclass(frozen=True, eq=False)
class ChartComparison:
    """The `observed` charts. `fitter` refits residuals: those about the `common` curve, or each population's own."""

    hypothesis: JointHypothesis
    observed: PopulationFits
    fitter: Callable[[Floats], Fitter]
    common: Floats
    own: Floats
    subjects: Subjects
    arms: Ints

    def relabelled(self) -> list[Resampled]:
        """Mixing populations whose means differ would distort a comparison of variances, which then use `own`."""
        centred = self.fitter(self.own) if self.observed.mean(False).pvalue[0] < 0.01 else None
        ranks = rank_totals(self.subjects, self.common) if self.hypothesis.name == "distribution" else None
        statistic = partial(_scores, self.hypothesis.variances, self.fitter(self.common), centred, ranks)
        names = ["mean", *self.hypothesis.variances, *(["residuals"] if ranks else []), self.hypothesis.name]
        observed = dict(zip(names, statistic(self.arms[None])[:, 0], strict=True))
        footprint = int(self.arms.max() + 1) * (len(self.arms) + 4 * len(self.observed.products) ** 2)
        return [Resampled(observed, Relabel(self.arms), statistic, footprint)]

    def tabulated(self, nominal: bool) -> list[Tabulated]:
        """The large-sample tests, joined by Šidák's rule. The joint statistic is the χ²₁ score of the smallest p."""
        found = {"mean": self.observed.mean(nominal)}
        found |= {name: _VARIANCES[name](self.observed, nominal) for name in self.hypothesis.variances}
        tests = [Tabulated(name, statistic.value[0], statistic.pvalue[0]) for name, statistic in found.items()]
        smallest = min(test.pvalue for test in tests)
        joint = -np.expm1(len(tests) * np.log1p(-smallest))
        return [*tests, Tabulated(self.hypothesis.name, ndtri(max(smallest, 1e-300) / 2) ** 2, joint)]


def _scores(
    variances: tuple[str, ...], charts: Fitter, centred: Fitter | None, ranks: Totals | None, labels: Ints
) -> Floats:
    def of_variances(fits: PopulationFits) -> list[Floats]:
        return [_VARIANCES[name](fits, False).score for name in variances]

    fits = charts(labels)
    mean, plain = fits.mean(False).score, of_variances(fits)
    of_ranks = [ranks.scores(labels).sum(axis=1)] if ranks else []
    apart = of_variances(centred(labels)) if centred and variances else plain
    scores = np.array([mean, *apart, *of_ranks, mean + sum(plain + of_ranks)])
    return np.where(scores < 1e-8, 0, scores)  # on sparse data all can be zero, and rounding must not rank them
