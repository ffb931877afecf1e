"""Checks of the assumption, made by tests that pool rows, that the errors are alike and uncorrelated."""

import numpy as np
from scipy.special import fdtrc, stdtr

from mixedtests.arrays import Floats
from mixedtests.models import MixedDesign

_ALPHA = 0.02
_MAX_SKEW = 1.0


def error_notes(
    design: MixedDesign, y: Floats, correlated: str, unequal: str, changing: str | None, skewed: str | None = None
) -> list[str]:
    """Notes on what the residuals, with subject effects taken as fixed, say against that assumption.

    The rows of a subject must be in order of time. The texts say what follows from errors that are correlated,
    unequal between subjects, changing in size over the visits, or skewed; `None` means that a fault does no harm.
    """
    if design.residual_df < 5:
        return []
    subjects = design.random.subjects
    residuals = y - design.fixed @ (design.fixed.T @ y)
    residuals -= design.projector.T @ (design.projector @ residuals)
    residuals -= design.within_basis @ (design.within_basis.T @ residuals)
    hat = np.vstack([design.subject_basis, design.within_basis.T])  # its Gram matrix, within a subject
    room = np.maximum(1 - np.einsum("ai,ai->i", hat, hat), 0)
    own_df, notes = subjects.sum(room), []

    # Under uncorrelated errors, neighbouring residuals have the covariance that the fit induces.
    variances = subjects.sum(residuals**2) / np.maximum(own_df, 1e-9)
    neighbours = subjects.codes[1:] == subjects.codes[:-1]
    induced = np.einsum("ai,ai->i", hat[:, 1:], hat[:, :-1]) * variances[subjects.codes[1:]]
    excess = subjects.sum(np.r_[0, (residuals[1:] * residuals[:-1] + induced) * neighbours])
    if _upper_tail((excess / np.maximum(variances, 1e-300))[own_df > 1.5]) < _ALPHA:
        notes.append(f"Neighbouring residuals of a subject are correlated. {correlated}")

    if changing:
        sizes = subjects.centre(_ranks(residuals**2 / np.maximum(room, 1e-9)))
        trends = subjects.sum(sizes * subjects.centre(np.arange(len(y), dtype=float)))[own_df > 1.5]
        if min(_upper_tail(trends), _upper_tail(-trends)) < _ALPHA / 8:
            notes.append(f"The error variance changes over the visits. {changing}")

    if skewed and abs(np.mean(residuals**3)) > _MAX_SKEW * np.mean(residuals**2) ** 1.5:
        notes.append(f"The residuals are strongly skewed. {skewed}")

    # Levene's idea, on ranks of the absolute residuals, and on rows far enough apart to be nearly independent.
    usable = np.flatnonzero(room > 0.45)[::2]
    within = subjects.select(usable)
    df_between, df_within = len(within) - 1, len(usable) - len(within)
    if df_between > 0 and df_within > 4:
        ranks = _ranks(residuals[usable] ** 2 / room[usable])
        error = (within.centre(ranks) ** 2).sum()
        f = (ranks.var() * len(ranks) - error) / df_between / (error / df_within)
        if fdtrc(df_between, df_within, f) < _ALPHA / 4:
            notes.append(f"The error variance differs between subjects. {unequal}")
    return notes


def _ranks(values: Floats) -> Floats:
    return np.argsort(np.argsort(values)).astype(float)


def _upper_tail(values: Floats) -> float:
    """The t test that independent `values` have a mean of zero and not above."""
    if len(values) < 3 or values.std() <= 1e-9:
        return 1.0
    return float(stdtr(len(values) - 1, -values.mean() / values.std(ddof=1) * np.sqrt(len(values))))
