"""When skewed errors mislead the flips of whole subjects.

Flips take a subject's score to be symmetric. It is, if its weights are, as for a trend over even times. Weights such as
those of one visit against the others pass the errors' skewness on, and the p-value is then too small, the more so
the smaller it is.
"""

import numpy as np

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Subjects
from mixedtests.thresholds import DECIDED_FROM, HARMLESS_SKEW, SKEW_IN_ERRORS

WITHIN = "permutations within subjects"
SHUFFLED = (
    "The errors are skewed, which flips do not allow for in this comparison, so the p-value is at least that of "
    "shuffles within subjects."
)


def skew_misleads(
    subjects: Subjects,
    weights: Floats,
    y: Floats,
    residuals: Floats,
    z: Floats | float = DECIDED_FROM,
    seen: Bools | None = None,
) -> Bools:
    """For each outcome `y`, whose score `z` has these `weights` of length 1. The arrays are (n_rows, n_outcomes)."""
    weights = subjects.centre(weights, seen)
    n_rows = len(weights) if seen is None else seen.sum(axis=0)
    skewness = plain_skewness(y, subjects.centre(residuals, seen), n_rows)
    of_weights = np.abs(np.einsum("ir,ir,ir->r", weights, weights, weights)) * np.sqrt(n_rows)
    return skewness * of_weights * np.minimum(z, DECIDED_FROM) ** 3 / 3 > HARMLESS_SKEW


def plain_skewness(y: Floats, residuals: Floats, n_rows: Ints | int) -> Floats:
    """Its size over √`n_rows`, for each outcome; or zero, if a normal sample might have as much."""
    squares = residuals * residuals
    rounding = 1e-20 * np.einsum("ir,ir->r", y, y) + 1e-150  # all that an exact fit leaves, which has no skew
    skewness = np.abs(np.einsum("ir,ir->r", squares, residuals)) / np.maximum(squares.sum(axis=0), rounding) ** 1.5
    return skewness * (skewness * n_rows > SKEW_IN_ERRORS * np.sqrt(6))
