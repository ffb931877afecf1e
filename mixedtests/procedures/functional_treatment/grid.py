"""Subjects' curves on the common grid of times."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import kruskal

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Panel
from mixedtests.data.labels import label_text
from mixedtests.limits import MAX_MATRIX_CELLS, check_limit


@dataclass(frozen=True, eq=False)
class Grid:
    """Row i fills cell `cells[i]` of the flattened (n_subjects, n_times) table."""

    times: Floats
    cells: Ints
    shape: tuple[int, int]

    @classmethod
    def read(cls, panel: Panel, time: str) -> "Grid":
        """From rows sorted by subject, then time."""
        times, codes = np.unique(panel.numeric(time), return_inverse=True)
        if len(times) < 2:
            raise ValueError(f"{time!r} has one value only, so there are no curves. Check that it holds the times.")
        shape = len(panel.subjects), len(times)
        check_limit(shape[0] * shape[1], MAX_MATRIX_CELLS // 10, "subjects × times", "Round the times to a schedule.")
        cells = panel.subjects.codes * len(times) + codes
        if len(repeated := np.flatnonzero(np.diff(cells) == 0)):
            subject = label_text(panel.subjects.labels[panel.subjects.codes[repeated[0]]])
            raise ValueError(
                f"Subject {subject} has two rows at {time} = {times[codes[repeated[0]]]:g}. "
                "Average them, or give each series its own label."
            )
        return cls(times, cells, shape)

    def notes(self, arms: Ints) -> list[str]:
        """What was filled in, and whether that could matter. `arms` has each subject's."""
        size = self.shape[0] * self.shape[1]
        if size == len(self.cells):
            return []
        notes = [
            f"{size - len(self.cells):,} gap(s) among {size:,} cells were interpolated within subjects; beyond its "
            "first and last visit, a subject keeps its distance from the common mean."
        ]
        visits = np.bincount(self.cells // self.shape[1])
        uneven = np.ptp(visits) and kruskal(*(visits[arms == arm] for arm in np.unique(arms))).pvalue < 0.05
        if uneven or len(self.cells) < 0.8 * size:
            finding = "Some arms have more gaps than others" if uneven else "Over a fifth of the grid is interpolated"
            notes.append(
                f"{finding}. Where the arms' visits follow different patterns, interpolation alone can make them "
                "differ; a FixedEffectTest needs no grid."
            )
        return notes

    def curves(self, values: Floats) -> tuple[Floats, Floats]:
        """The table with its gaps filled, twice: with ends that follow the common mean, and with flat ends.

        Neither looks at the arms, so subjects stay exchangeable. Flat ends also keep them independent.
        """
        if len(values) == self.shape[0] * self.shape[1]:
            return values.reshape(self.shape), values.reshape(self.shape)
        table = np.full(self.shape, np.nan)
        table.flat[self.cells] = values
        before, after = _neighbours(~np.isnan(table))
        low = np.take_along_axis(table, before, 1)
        high = np.take_along_axis(table, after, 1)
        spans = self.times[after] - self.times[before]
        flat = low + (high - low) * (self.times - self.times[before]) / np.where(spans > 0, spans, np.inf)

        steps = np.arange(self.shape[1] - 1)
        covered = (steps >= before[:, :1]) & (steps < after[:, -1:])
        trend = np.r_[0, np.cumsum(np.diff(flat).sum(axis=0) / np.maximum(covered.sum(axis=0), 1))]
        return flat + np.where(spans > 0, 0, trend - trend[before]), flat


def _neighbours(seen: Bools) -> tuple[Ints, Ints]:
    """For each cell, the nearest visit at or before it and at or after it; beyond the ends, the end twice."""
    n_times = seen.shape[1]
    before = np.maximum.accumulate(np.where(seen, np.arange(n_times), -1), axis=1)
    after = np.minimum.accumulate(np.where(seen, np.arange(n_times), n_times)[:, ::-1], axis=1)[:, ::-1]
    return np.where(before < 0, after, before), np.where(after == n_times, before, after)
