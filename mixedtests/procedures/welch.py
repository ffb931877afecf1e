"""Comparisons of means whose variances differ."""

from collections.abc import Sequence

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects
from mixedtests.resampling.effects import Effect, strongest


def welch_f(wald: Floats, rank: int, uncertainty: Floats) -> tuple[Floats, Floats]:
    """Johansen's (1980) F for a Wald statistic of `rank` contrasts, and its denominator degrees of freedom.

    `uncertainty` is Σ hᵢ² / νᵢ, where hᵢ is the leverage of the i-th variance, which has νᵢ degrees of freedom.
    With all contrasts this is Welch's analysis of variance, and with one his t test.
    """
    scale = rank + 2 * uncertainty * (rank - 1) / (rank + 2)
    return wald / scale, rank * (rank + 2) / (3 * np.maximum(uncertainty, 1e-12))


def welch_contrasts(rows: Floats, means: Floats, variances: Floats, sizes: Ints) -> Floats:
    """The estimates, errors and degrees of freedom of some `rows` of weights over the arms.

    `means` and their `variances` are (n_arms, n_values), and the result is (3, n_rows, n_values).
    """
    parts = rows[..., None] ** 2 * variances
    totals = parts.sum(axis=1)
    shares = parts / np.maximum(totals, 1e-300)[:, None]
    df = 1 / np.maximum(np.einsum("rav,a->rv", shares**2, 1 / (sizes - 1)), 1 / sizes.sum())
    return np.array([rows @ means, np.sqrt(totals), df])


def against_first(labels: Sequence[str]) -> dict[str, Floats]:
    """The contrast of each later arm with the first, by name."""
    unit = np.eye(len(labels))
    return {f"{labels[at]} - {labels[0]}": unit[at] - unit[0] for at in range(1, len(labels))}


def arm_effect(what: str, subjects: Subjects, values: Floats, arms: Ints, labels: Sequence[str]) -> Effect:
    """The clearest difference from the first arm in the subjects' means of some `values`, which are `what`."""
    own = subjects.sum(values) / subjects.counts
    groups = Subjects(arms, np.array(labels))
    rows = against_first(labels)
    means = groups.sum(own[:, None]) / groups.counts[:, None]
    variances = groups.sum(groups.centre(own[:, None]) ** 2) / (groups.counts * (groups.counts - 1))[:, None]
    figures = welch_contrasts(np.array([*rows.values()]), means, variances, groups.counts)
    return strongest([f"{what}, {name}" for name in rows], figures)[0]
