"""Where and by how much the arms differ."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from mixedtests.arrays import Floats
from mixedtests.data import Panel
from mixedtests.procedures.functional_treatment.by_time import ByTime
from mixedtests.procedures.functional_treatment.factors import Layout
from mixedtests.procedures.functional_treatment.statistics import arm_moments
from mixedtests.procedures.pictures import adjusted_means
from mixedtests.procedures.welch import against_first, welch_contrasts
from mixedtests.report import Curve, Picture
from mixedtests.resampling import Effect, Resampler
from mixedtests.resampling.effects import strongest

_PICTURE_CELLS = 50_000_000  # times × permutations; a picture of very long series uses the first ones only


@dataclass(frozen=True, eq=False)
class ArmSummaries:
    """The curves of the response itself, even where ranks are tested."""

    times: Floats
    curves: Floats
    layout: Layout

    def moments(self, curves: Floats) -> tuple[Floats, Floats]:
        """The arms' mean curves, and the variances of those."""
        centre = curves.mean(axis=0)
        means, variances = arm_moments(curves - centre, self.layout.sizes, self.layout.codes[None])
        return means[:, 0] + centre, variances[:, 0]

    def effect_sizes(self) -> dict[str, float]:
        """`rms_difference` is between two arms' mean curves, over all times and pairs, less what noise adds."""
        means, variances = self.moments(self.curves)
        gaps = np.ptp(means, axis=0)
        return {
            **{f"mean({label})": value for label, value in zip(self.layout.labels, means.mean(axis=1), strict=True)},
            "rms_difference": np.sqrt(max(2 * (means.var(axis=0, ddof=1).mean() - variances.mean()), 0)),
            "largest_difference": gaps.max(),
            "time_of_largest_difference": self.times[gaps.argmax()],
        }

    def intervals(self, contrasts: Mapping[str, Floats]) -> dict[str, float]:
        """Each contrast of the arms' averages over time, with Welch's 95% limits."""
        estimates: dict[str, float] = {}
        averages = self.moments(self.curves.mean(axis=1, keepdims=True))
        for name, row in contrasts.items():
            value, error, df = welch_contrasts(row[None], *averages, self.layout.sizes)[:, 0, 0]
            margin = stdtrit(df, 0.975) * error
            estimates |= {name: value, f"{name} lower": value - margin, f"{name} upper": value + margin}
        return estimates

    def effect(self, effect: str, contrasts: Mapping[str, Floats]) -> Effect:
        """The clearest contrast of the curves: of their averages for `"main"`, and otherwise at one time."""
        contrasts = contrasts or against_first(self.layout.labels)
        averages = self.curves.mean(axis=1, keepdims=True)
        if effect == "time":
            contrasts = {"all arms": np.full(len(self.layout.labels), 1 / len(self.layout.labels))}
        curves = {"main": averages, "simple": self.curves}.get(effect, self.curves - averages)
        figures = welch_contrasts(np.array([*contrasts.values()]), *self.moments(curves), self.layout.sizes)
        row, time = np.unravel_index(np.abs(figures[0] / np.maximum(figures[1], 1e-150)).argmax(), figures[0].shape)
        where = {"main": "", "simple": " at {:g}"}.get(effect, " at {:g}, less its average").format(self.times[time])
        return strongest([[*contrasts][row] + where], figures[:, row, time, None, None], figures[0].size)[0]

    def autocorrelation(self, max_lag: int | None) -> pd.DataFrame:
        """By arm and lag: that of the arm's mean curve, and that of its subjects' departures from the curve."""
        n_times, means = len(self.times), self.moments(self.curves)[0]
        n_lags = min(int(10 * np.log10(n_times)) if max_lag is None else max_lag, n_times - 1) + 1
        tables = {}
        for arm, (label, mean) in enumerate(zip(self.layout.labels, means, strict=True)):
            floor = 1e-13 * np.abs(mean).max()
            departures = self.curves[self.layout.codes == arm] - mean
            of_mean = _lagged(mean[None] - mean.mean(), n_lags, floor)
            # Over all times, as is usual, even constant departures would seem to die out as the pairs get fewer.
            squares = (departures**2).sum(axis=0)
            overlaps = np.sqrt(squares.cumsum() * squares[::-1].cumsum())[::-1][:n_lags]
            of_subjects = _lagged(departures, n_lags, floor) / np.maximum(overlaps, 1e-300)
            tables[label] = pd.DataFrame({"mean_curve": of_mean / of_mean[0], "subjects": np.clip(of_subjects, -1, 1)})
        return pd.concat(tables, names=["arm", "lag"])

    def picture(self, panel: Panel, time: str, by_time: ByTime, resampler: Resampler) -> Picture:
        """Each arm's profiles and mean curve, with the times at which the tested effect shows."""
        most = min(resampler.n_resamples, max(499, _PICTURE_CELLS // len(self.times)))
        pvalues = by_time.table(replace(resampler, n_resamples=most))["adjusted_pvalue"].to_numpy()
        x, arms = panel.numeric(time), self.layout.codes[panel.subjects.codes]
        curves = []
        for arm, label in enumerate(self.layout.labels):
            rows = arms == arm  # not the filled curves, whose ends follow the mean of all arms
            curves.append(Curve(label, *adjusted_means(panel.subjects.select(rows), x[rows], panel.y[rows]), arm))
        return Picture(
            panel.axis_label(time),
            panel.response,
            x,
            panel.y,
            panel.subjects.codes,
            curves=curves,
            colours=arms,
            marks=self.times,
            marked=pvalues <= 0.05,
            marks_label=f"{by_time.finding} (5% family-wise)",
        )


def _lagged(series: Floats, n_lags: int, floor: float) -> Floats:
    """Σ xⱼ xⱼ₊ₗ over all rows of `series`, or NaN if nothing in them exceeds `floor`."""
    if np.abs(series).max() <= floor:
        return np.full(n_lags, np.nan)
    length = 2 * series.shape[1]
    return np.fft.irfft((np.abs(np.fft.rfft(series, length)) ** 2).sum(axis=0), length)[:n_lags]
