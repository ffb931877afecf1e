"""How some value of the rows runs with age: polynomials in the ages' ranks, and subjects' totals along them."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import stdtr

from mixedtests.arrays import Floats
from mixedtests.centiles.checks import FEWEST_SUBJECTS
from mixedtests.data import Panel, Subjects, orthonormalise
from mixedtests.procedures.reference_charts.totals import Totals
from mixedtests.thresholds import CHANGE_LEVEL, SPREAD_RATIO

_DEGREE = 6


def age_polynomials(panel: Panel, time: str) -> Floats:
    """Orthonormal columns of the degrees 0 to 6, or as many as the distinct ages allow."""

    def build() -> Floats:
        _, places, sizes = np.unique(panel.numeric(time), return_inverse=True, return_counts=True)
        ranks = (np.cumsum(sizes) - sizes / 2) / len(places)
        return orthonormalise(legvander(2 * ranks - 1, min(_DEGREE, len(sizes) - 1))[places])[0]

    return panel.shared((age_polynomials, time), build)


def trend_totals(subjects: Subjects, polynomials: Floats, values: Floats) -> Totals:
    """Subjects' parts in the regression of `values` on each polynomial, by least squares under a random intercept.

    The intercept only gives weights, which keep a subject with many rows from counting as many subjects.
    """
    within = (subjects.centre(values) ** 2).sum() / max(len(values) - len(subjects), 1)
    between = max(np.var(subjects.sum(values) / subjects.counts) - within * np.mean(1 / subjects.counts), 0)
    kept = 1 / np.sqrt(1 + subjects.counts * between / max(within, 1e-3 * between, 1e-300))  # of a subject's mean
    columns = np.column_stack([polynomials, values])
    centred = subjects.centre(columns)
    columns = centred + kept[subjects.codes, None] * (columns - centred)
    basis = np.linalg.qr(columns[:, :-1])[0] * np.sqrt(len(values))
    left = columns[:, -1] - basis @ (basis.T @ columns[:, -1]) / len(values)
    return Totals(subjects.sum(basis**2) + 1e-12, subjects.sum(basis * left[:, None]), by_shares=True)


def heteroscedasticity_notes(panel: Panel, time: str, residuals: Floats, incompatible: Sequence[str]) -> list[str]:
    """A note if the size of the residuals rises, falls or turns with age, by enough to matter.

    `incompatible` are the parameters in use that a centile chart does not take.
    """
    polynomials = age_polynomials(panel, time)
    if polynomials.shape[1] < 2 or len(panel.subjects) < 3:
        return []
    sizes = np.abs(residuals - polynomials @ (polynomials.T @ residuals))
    shapes = polynomials[:, 1:3]
    parts = panel.subjects.sum(shapes * (sizes - sizes.mean())[:, None])
    t = np.sqrt(len(parts)) * parts.mean(axis=0) / np.maximum(parts.std(axis=0, ddof=1), 1e-300)
    curve = sizes.mean() + shapes @ parts.sum(axis=0)
    if (
        2 * len(t) * stdtr(len(parts) - 1, -np.abs(t).max()) >= CHANGE_LEVEL
        or curve.max() <= SPREAD_RATIO * curve.min()
    ):
        return []
    without = f", and leave out {', '.join(incompatible)}" if incompatible else ""
    remedy = f" Use chart=CentileChart(), or --chart lms in the command{without}."
    return [
        f"The spread of {panel.response} changes with {time}, but these charts have one variance for all times, so "
        f"their centiles are wrong and the test is weak.{remedy if len(panel.subjects) >= FEWEST_SUBJECTS else ''}"
    ]
