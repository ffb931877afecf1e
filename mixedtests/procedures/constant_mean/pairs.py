"""Values that are compared within subjects: two conditions at one time, or a time and the first."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import stdtr

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Panel
from mixedtests.data.labels import label_text
from mixedtests.procedures.pointwise import against_zero
from mixedtests.resampling import Resampler


@dataclass(frozen=True, eq=False)
class Pairs:
    """Each `second` value beside the `first` of the same subject. `rows` has a row of the panel for each pair."""

    subjects: Ints
    times: Floats
    first: Floats
    second: Floats
    rows: Ints

    @classmethod
    def of_conditions(cls, panel: Panel, time: str, conditions: Ints) -> "Pairs":
        """At the times when a subject was seen under both conditions, whose codes are 0 and 1."""
        first, second = (_cells(panel, time, np.flatnonzero(conditions == code)) for code in (0, 1))
        return cls._from(first.merge(second, on=["subject", "time"], suffixes=("_first", "")))

    @classmethod
    def with_baseline(cls, panel: Panel, time: str) -> "Pairs":
        """Every visit beside the subject's value at the first time of the study, which is NaN if it was missed."""
        cells = _cells(panel, time, np.arange(len(panel.y)))
        baseline = cells[cells["time"] == cells["time"].min()]
        return cls._from(cells.merge(baseline, "left", "subject", suffixes=("", "_first")))

    @classmethod
    def _from(cls, cells: pd.DataFrame) -> "Pairs":
        return cls(*(cells[name].to_numpy() for name in ("subject", "time", "y_first", "y", "row")))

    @property
    def differences(self) -> Floats:
        """Second less first. Those that differ by rounding alone are made equal, or the test would see a pattern."""
        differences = self.second - self.first
        noise = 1e-14 * np.abs(self.second).max()
        distinct, codes = np.unique(np.where(np.abs(differences) < noise, 0, differences), return_inverse=True)
        is_new = np.r_[True, ~(np.diff(distinct) < noise)]
        return distinct[is_new][np.cumsum(is_new) - 1][codes]

    def table(self, labels: list[str] | None, resampler: Resampler) -> pd.DataFrame:
        """Lim et al.'s Table VIII. Without the conditions' `labels`, the first values are baselines."""
        by_time = pd.DataFrame({"first": self.first, "second": self.second}, pd.Index(self.times, name="time"))
        suffixes = {"first": f"({labels[0]})", "second": f"({labels[1]})"} if labels else {"second": ""}
        described: dict[str, pd.Series] = {}
        for side, suffix in suffixes.items():
            values = by_time[side].groupby("time")
            described |= {"n": values.size(), f"mean{suffix}": values.mean(), f"sd{suffix}": values.std()}
        compared = ~np.isnan(self.first) if labels else ~np.isnan(self.first) & (self.times > self.times.min())
        tests = _paired_tests(self.subjects[compared], self.times[compared], self.differences[compared], resampler)
        return pd.DataFrame(described).join(tests.drop(columns="n_pairs") if labels else tests)


@dataclass(frozen=True, eq=False)
class Crossover:
    """A `panel` whose response is the difference between two conditions, with the pairs behind it."""

    panel: Panel
    pairs: Pairs
    labels: list[str]
    notes: list[str]

    @classmethod
    def read(cls, panel: Panel, time: str, condition: str) -> "Crossover":
        """From rows under both conditions."""
        codes, levels = panel.table.levels(condition)
        labels = list(map(label_text, levels))
        if len(labels) != 2:
            raise ValueError(
                f"condition column {condition!r} must have two levels, but has {len(labels)}: "
                f"{', '.join(labels[:6])}. Give the rows of the two that are to be compared."
            )
        pairs = Pairs.of_conditions(panel, time, codes)
        if len(np.unique(pairs.subjects)) < 2:
            raise ValueError(
                f"Fewer than two subjects were seen under both levels of {condition!r} at the same {time}. Count the "
                "times from the start of each period, on one schedule. If each subject had one level only, use a "
                "FunctionalTreatmentTest or a FixedEffectTest."
            )
        response = f"the difference in {panel.response} ({labels[1]} - {labels[0]})"
        differences = replace(panel.select(pairs.rows), y=pairs.differences, response=response)
        return cls(differences, pairs, labels, _pairing_notes(panel, time, pairs))


def _cells(panel: Panel, time: str, rows: Ints) -> pd.DataFrame:
    """Each subject's mean at each of its times, sorted by subject and time."""
    values = {"subject": panel.subjects.codes[rows], "time": panel.numeric(time)[rows], "y": panel.y[rows], "row": rows}
    return pd.DataFrame(values).groupby(["subject", "time"], as_index=False).agg({"y": "mean", "row": "first"})


def _pairing_notes(panel: Panel, time: str, pairs: Pairs) -> list[str]:
    visits = pd.MultiIndex.from_arrays([panel.subjects.codes, panel.numeric(time)])
    n_paired = int(visits.isin(visits[pairs.rows]).sum())
    notes = []
    if n_lone := len(visits) - n_paired:
        n_lost = len(panel.subjects) - len(np.unique(pairs.subjects))
        lost = f", and with them {n_lost:,} subject(s)" if n_lost else ""
        notes.append(f"Left out {n_lone:,} row(s) with no partner under the other condition at that {time}{lost}.")
    if n_more := n_paired - 2 * len(pairs.rows):
        notes.append(f"{n_more:,} row(s) repeat a subject, {time} and condition, and were averaged with the others.")
    return notes


def _paired_tests(subjects: Ints, times: Floats, differences: Floats, resampler: Resampler) -> pd.DataFrame:
    """The paired t test at each time, and its p-value adjusted for all times."""
    distinct, codes = np.unique(times, return_inverse=True)
    counts = np.bincount(codes)
    if counts.max(initial=0) < 2:
        raise ValueError("No two subjects can be compared at the same time. Round the times to a schedule.")
    means = np.bincount(codes, differences) / counts
    squares = np.bincount(codes, differences**2)
    with np.errstate(all="ignore"):
        errors = np.sqrt(np.bincount(codes, (differences - means[codes]) ** 2) / (counts * (counts - 1)))
        t = np.where((squares > 0) | (counts < 2), means / errors, 0)
    pvalues = 2 * stdtr(counts - 1, -np.abs(t))
    adjusted = against_zero(np.unique(subjects, return_inverse=True)[1], codes, differences, resampler)
    columns = {"n_pairs": counts, "difference": means, "statistic": t, "pvalue": pvalues}
    return pd.DataFrame(columns | {"adjusted_pvalue": np.maximum(adjusted, pvalues)}, distinct)
