"""Comparisons of populations by subjects' totals, with variances that assume nothing about a subject's rows."""

from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.procedures.reference_charts.comparisons import Statistic
from mixedtests.procedures.welch import welch_f


@dataclass(frozen=True, eq=False)
class Totals:
    """In each column, a population's estimate is the total of its subjects' `sums` over that of their `counts`."""

    counts: Floats  # (n_subjects, n_columns), or one column for all
    sums: Floats  # (n_subjects, n_columns)
    by_shares: bool = False  # whether a population's size is its effective number of subjects, by their `counts`

    def scores(self, labels: Ints) -> Floats:
        """Each column's χ² score in Welch's comparison of those estimates, shaped (n_replicates, n_columns)."""
        n_populations = int(labels[0].max()) + 1
        members = (labels == np.arange(n_populations)[:, None, None]).astype(float)  # (n_populations, n_replicates, n)
        sizes = members.sum(axis=2, keepdims=True)
        counts = members @ self.counts
        count_squares = members @ self.counts**2
        if self.by_shares:
            sizes = np.maximum(counts**2 / count_squares, 1.001)
        means = members @ self.sums / counts
        squares = members @ self.sums**2 - 2 * means * (members @ (self.counts * self.sums))
        squares += means**2 * count_squares
        weights = counts**2 * (1 - 1 / sizes) / np.maximum(squares, 1e-9 * count_squares)
        shares = weights / weights.sum(axis=0)
        wald = (weights * (means - (shares * means).sum(axis=0)) ** 2).sum(axis=0)
        f, df = welch_f(wald, n_populations - 1, ((1 - shares) ** 2 / (sizes - 1)).sum(axis=0))
        return Statistic.f(f, n_populations - 1, df).score
