"""Do the populations' residuals have one distribution? Neyman's smooth test, on their ranks."""

import numpy as np
from numpy.polynomial.legendre import legvander

from mixedtests.arrays import Floats
from mixedtests.data import Subjects
from mixedtests.procedures.reference_charts.totals import Totals

_ORDERS = 4  # place, spread, skew and tails


def rank_totals(subjects: Subjects, residuals: Floats) -> Totals:
    """Each subject's sums of Legendre polynomials of the mid-ranks (Neyman 1937). Rounding breaks no tie.

    The residuals are about the common curve, and so blind to the populations.
    """
    order = np.argsort(residuals)
    ties = np.cumsum(np.r_[False, np.diff(residuals[order]) > 1e-10 * np.ptp(residuals)])
    sizes, places = np.bincount(ties), np.empty(len(order))
    places[order] = (np.cumsum(sizes) - sizes / 2)[ties] / len(order)
    scores = legvander(2 * places - 1, _ORDERS)[:, 1:]
    return Totals(subjects.counts.astype(float)[:, None], subjects.sum(scores - scores.mean(axis=0)))
