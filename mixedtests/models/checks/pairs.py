"""How alike the residuals of one series are, by their lag and by their distance. Values are (n_rows, n_vectors)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects
from mixedtests.data.subjects import indicator
from mixedtests.limits import BATCH_CELLS, MAX_PAIRS, check_limit
from mixedtests.models.errors.reading import counts_shared_visits

_MOST_LAGS = 20  # unless more are asked for


@dataclass(frozen=True, eq=False)
class Lags:
    """The pairs of rows of a series that are so many `visits` apart. `note` says what those are."""

    series: Subjects
    visits: Ints
    lags: Ints
    note: str

    @classmethod
    def of(cls, series: Subjects, times: Floats, name: str, max_lag: int | None) -> "Lags":
        """Where subjects have times of their own, each one's rows are its visits."""
        distinct, visits = np.unique(times, return_inverse=True)
        note = f"Lags count the visits of {name}, and a missed visit is a gap."
        if not counts_shared_visits(series, Subjects(visits, distinct)):
            visits = series.ranks(times)
            note = f"Subjects have their own values of {name}, so lags count each one's rows. The variogram uses times."
        return cls(series, visits, np.arange(min(visits.max(), _MOST_LAGS if max_lag is None else max_lag) + 1), note)

    def table(self, residuals: Floats) -> pd.DataFrame:
        """That of one vector."""
        n_pairs = self._products(np.ones(residuals.shape))[:, 0].astype(int)
        return pd.DataFrame({"lag": self.lags, "autocorrelation": self(residuals)[:, 0], "n_pairs": n_pairs})

    def __call__(self, values: Floats) -> Floats:
        """The mean product at each lag, over the mean square, as in Pinheiro and Bates (2000, §5.3.1)."""
        with np.errstate(invalid="ignore"):
            means = self._products(values) / self._products(np.ones((len(values), 1)))
        return means / means[0]

    def _products(self, values: Floats) -> Floats:
        cells, codes = np.unique(self.series.codes * 2 * (self.visits.max() + 1) + self.visits, return_inverse=True)
        sums, found = indicator(codes, len(cells)) @ values, [(values**2).sum(axis=0)]
        for lag in self.lags[1:]:
            later = np.searchsorted(cells, cells + lag).clip(max=len(cells) - 1)
            is_seen = cells[later] == cells + lag
            found.append((sums[is_seen] * sums[later[is_seen]]).sum(axis=0))
        return np.array(found)


@dataclass(frozen=True, eq=False)
class Distances:
    """All pairs of rows of a series, in at most `n_bins` equally full bins. `places` is (n_rows, n_coordinates)."""

    series: Subjects
    places: Floats
    n_bins: int

    def table(self, residuals: Floats) -> pd.DataFrame:
        """That of one vector. A bin's distance is the mean of its pairs'."""
        n_pairs, distances, semivariances = self._means(residuals)
        return pd.DataFrame({"distance": distances, "semivariance": semivariances[:, 0], "n_pairs": n_pairs})

    def __call__(self, values: Floats) -> Floats:
        """Half the mean squared difference in each bin."""
        return self._means(values)[2]

    def _means(self, values: Floats) -> tuple[Ints, Floats, Floats]:
        totals = np.zeros((len(self._edges) + 1, 2 + values.shape[1]))
        for first, second, distances in self._pairs():
            each = np.column_stack([np.ones(len(first)), distances, (values[first] - values[second]) ** 2 / 2])
            totals += indicator(np.searchsorted(self._edges, distances), len(totals)) @ each
        totals = totals[totals[:, 0] > 0]
        return totals[:, 0].astype(np.intp), totals[:, 1] / totals[:, 0], totals[:, 2:] / totals[:, :1]

    @cached_property
    def _edges(self) -> Floats:
        """They lie between distances, so that rounding cannot part equal ones."""
        n_pairs = int(self.series.counts @ (self.series.counts - 1)) // 2
        check_limit(n_pairs, MAX_PAIRS, "pairs of rows within subjects", "Use the autocorrelation.")
        seen = np.sort(np.concatenate([each[:: 1 + n_pairs // BATCH_CELLS] for *_, each in self._pairs()]))
        steps = np.flatnonzero(np.diff(seen) > 1e-6 * seen[-1])
        if len(steps) >= self.n_bins:
            wanted = np.searchsorted(steps, len(seen) * np.arange(1, self.n_bins) / self.n_bins - 1)
            steps = np.unique(steps[wanted.clip(max=len(steps) - 1)])
        return (seen[steps] + seen[steps + 1]) / 2

    def _pairs(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Each row with the next of its series, then with the next but one, and so on."""
        order = np.lexsort((*self.places.T, self.series.codes))
        rows = np.arange(len(order))
        ends = np.cumsum(self.series.counts)[self.series.codes[order]]
        for offset in range(1, self.series.counts.max()):
            rows = rows[rows + offset < ends[rows]]
            first, second = order[rows], order[rows + offset]
            yield first, second, np.linalg.norm(self.places[first] - self.places[second], axis=1)
