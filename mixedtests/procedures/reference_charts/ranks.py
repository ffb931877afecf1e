"""Do the populations' residuals have one distribution? A smooth test of their ranks, which assumes no law."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects
from mixedtests.procedures.reference_charts.comparisons import Evidence
from mixedtests.procedures.welch import welch_f

_ORDERS = 4  # place, spread, skew and tails


@dataclass(frozen=True, eq=False)
class RankSums:
    """Each subject's number of rows, and its sums of Legendre polynomials of the mid-ranks (Neyman 1937)."""

    counts: Floats  # (n_subjects,)
    sums: Floats  # (n_subjects, _ORDERS)

    @classmethod
    def build(cls, subjects: Subjects, residuals: Floats) -> "RankSums":
        """From residuals about the common curve, which are blind to the populations. Rounding breaks no tie."""
        order = np.argsort(residuals)
        ties = np.cumsum(np.r_[False, np.diff(residuals[order]) > 1e-10 * np.ptp(residuals)])
        sizes, places = np.bincount(ties), np.empty(len(order))
        places[order] = (np.cumsum(sizes) - sizes / 2)[ties] / len(order)
        scores = legvander(2 * places - 1, _ORDERS)[:, 1:]
        return cls(subjects.counts.astype(float), subjects.sum(scores - scores.mean(axis=0)))

    def score(self, labels: Ints) -> Floats:
        """The sum of each polynomial's χ² score in Welch's comparison of the populations' means of it.

        The variances are from whole subjects, so populations may differ in how their rows are correlated.
        """
        n_populations = int(labels[0].max()) + 1
        members = (labels == np.arange(n_populations)[:, None, None]).astype(float)  # (n_populations, n_replicates, n)
        counts, sizes = self.counts[:, None], members.sum(axis=2, keepdims=True)
        means = members @ self.sums / (members @ counts)
        squares = members @ self.sums**2 - 2 * means * (members @ (counts * self.sums))
        squares += means**2 * (members @ counts**2)
        weights = (members @ counts) ** 2 * (1 - 1 / sizes) / np.maximum(squares, 1e-9 * (members @ counts**2))
        shares = weights / weights.sum(axis=0)
        wald = (weights * (means - (shares * means).sum(axis=0)) ** 2).sum(axis=0)
        f, df = welch_f(wald, n_populations - 1, ((1 - shares) ** 2 / (sizes - 1)).sum(axis=0))
        return Evidence.f(f, n_populations - 1, df).score.sum(axis=1)
