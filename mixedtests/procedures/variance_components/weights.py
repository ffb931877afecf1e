"""Flips of residuals whose error variance changes over time, or over the levels of a factor.

Whitening mixes a subject's rows, which evens out their variances. With few rows a subject, plain flips then
understate the variance at the first and last visits, where it passes for a random slope. Weighting first cures that.
"""

from functools import partial

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Subjects
from mixedtests.data.schedule import periods
from mixedtests.models.checks.residuals import Residuals
from mixedtests.models.interface import Fit
from mixedtests.models.specification import reweighted
from mixedtests.procedures.replicates import Errors, flipped

_MOST_PERIODS = 12
_MAX_ROUNDS = 100
_PRIOR_DF = 2
_LEAST = 1e-3  # of the mean variance


def error_variances(residuals: Residuals, times: Floats) -> Floats:
    """Each row's relative error variance, one for each period.

    They make the expected squares of the residuals, with subject effects taken as fixed, equal the observed ones.
    """
    subjects = residuals.subjects
    basis = residuals.design.subject_basis
    period = periods(times, _MOST_PERIODS)
    observed = np.bincount(period, residuals.values**2)
    # With H = BB′ within a subject, a period's expected sum is linear in the variances: Σ ((I − H) ∘ (I − H)) σ².
    cells = subjects.codes * len(observed) + period
    shape = (len(subjects), len(observed))
    expected = np.diag(np.bincount(period, 1 - 2 * (basis**2).sum(axis=0)))
    for first in basis:
        for second in basis:
            sums = np.bincount(cells, first * second, shape[0] * shape[1]).reshape(shape)
            expected += sums.T @ sums
    variances = np.ones(len(observed))
    for _ in range(_MAX_ROUNDS):  # proportional fitting keeps them positive
        variances *= observed / np.maximum(expected @ variances, 1e-12)
        variances = np.maximum(variances / variances.mean(), _LEAST)
    return variances[period]


def level_variances(errors: Floats, levels: Subjects) -> Floats:
    """Each row's relative error variance, one for each level, drawn towards their common value."""
    squares = levels.sum(levels.centre(errors) ** 2)
    df = levels.counts - 1
    if not squares.any():
        return np.ones(len(errors))
    return ((squares * df.sum() / squares.sum() + _PRIOR_DF) / (df + _PRIOR_DF))[levels.codes]


def weighted_flips(null: Fit, variances: Floats) -> Errors:
    """Errors of the null model refitted with such variances, each whitened residual with a random sign."""
    sds = np.sqrt(variances)
    fit = reweighted(null.model, sds).fit(null.residuals[:, 0] / sds, null.method)
    white = flipped(fit.covariance.whiten(fit.residuals)[:, 0], np.arange(len(sds)))
    return Errors(white.scheme, white.then(fit.covariance.colour, partial(np.multiply, sds[:, None])))
