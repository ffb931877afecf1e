"""Where and by how much the arms differ."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Panel
from mixedtests.procedures.functional_treatment.statistics import arm_moments, pointwise
from mixedtests.report import Curve, Picture
from mixedtests.resampling import Relabel, Resampled, Resampler
from mixedtests.resampling.pvalue import tail_share

_PICTURE_CELLS = 50_000_000  # times × permutations; a picture of very long series uses the first ones only


@dataclass(frozen=True, eq=False)
class Arms:
    """The curves of the response, and `scores`: those that are tested, which may be ranks."""

    times: Floats
    curves: Floats
    scores: Floats
    codes: Ints
    labels: list[str]

    def moments(self, curves: Floats) -> tuple[Floats, Floats]:
        """The arms' mean curves, and the variances of those."""
        centre = curves.mean(axis=0)
        means, variances = arm_moments(curves - centre, np.bincount(self.codes), self.codes[None])
        return means[:, 0] + centre, variances[:, 0]

    def effect_sizes(self) -> dict[str, float]:
        """`rms_difference` is between two arms' mean curves, over all times and pairs, less what noise adds."""
        means, variances = self.moments(self.curves)
        gaps = np.ptp(means, axis=0)
        return {
            **{f"mean({label})": value for label, value in zip(self.labels, means.mean(axis=1), strict=True)},
            "rms_difference": np.sqrt(max(2 * (means.var(axis=0, ddof=1).mean() - variances.mean()), 0)),
            "largest_difference": gaps.max(),
            "time_of_largest_difference": self.times[gaps.argmax()],
        }

    def pointwise(self, resampler: Resampler) -> pd.DataFrame:
        """The statistic at each time, and its p-value against the largest over all times."""
        statistic = partial(pointwise, self.scores - self.scores.mean(axis=0), np.bincount(self.codes))
        observed = statistic(self.codes[None])[0]
        footprint = len(self.labels) * len(self.times)
        part = Resampled({"max": observed.max()}, Relabel(self.codes), partial(_largest, statistic), footprint)
        null = np.sort(resampler.null(part)[0])
        counts = len(null) - np.searchsorted(null, observed * (1 - 1e-7))
        pvalues = tail_share(counts, len(null), resampler.blocks(part).exact)
        return pd.DataFrame({"statistic": observed, "adjusted_pvalue": pvalues}, pd.Index(self.times, name="time"))

    def picture(self, panel: Panel, time: str, resampler: Resampler) -> Picture:
        """Each arm's profiles and mean curve, with the times at which the arms differ."""
        most = min(resampler.n_resamples, max(499, _PICTURE_CELLS // len(self.times)))
        pvalues = self.pointwise(replace(resampler, n_resamples=most))["adjusted_pvalue"].to_numpy()
        means = self.moments(self.curves)[0]
        return Picture(
            panel.axis_label(time),
            panel.response,
            panel.numeric(time),
            panel.y,
            panel.subjects.codes,
            curves=[Curve(label, self.times, means[arm], arm) for arm, label in enumerate(self.labels)],
            colours=self.codes[panel.subjects.codes],
            marks=self.times,
            marked=pvalues <= 0.05,
            marks_label="arms differ (5% family-wise)",
        )


def _largest(statistic: partial, labels: Ints) -> Floats:
    return statistic(labels).max(axis=1)
