"""Comparisons of means whose variances differ."""

import numpy as np

from mixedtests.arrays import Floats


def welch_f(wald: Floats, rank: int, uncertainty: Floats) -> tuple[Floats, Floats]:
    """Johansen's (1980) F for a Wald statistic of `rank` contrasts, and its denominator degrees of freedom.

    `uncertainty` is Σ hᵢ² / νᵢ, where hᵢ is the leverage of the i-th variance, which has νᵢ degrees of freedom.
    With all contrasts this is Welch's analysis of variance, and with one his t test.
    """
    scale = rank + 2 * uncertainty * (rank - 1) / (rank + 2)
    return wald / scale, rank * (rank + 2) / (3 * np.maximum(uncertainty, 1e-12))
