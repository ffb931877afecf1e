"""Cumulative residuals about the mean over all subjects (Pan and Lin 2005)."""

from functools import partial
from operator import attrgetter

import numpy as np
from scipy import sparse

from mixedtests.arrays import Floats
from mixedtests.data import orthonormalise
from mixedtests.data.subjects import indicator
from mixedtests.methods.goodness_of_fit import METHODS
from mixedtests.procedures.goodness_of_fit.errors import NullErrors
from mixedtests.procedures.goodness_of_fit.nulls import NullFit
from mixedtests.procedures.replicates import flipped, multiplied
from mixedtests.resampling import Resampled


def cusum_test(method: str, null: NullFit, x: Floats) -> Resampled:
    """Estimation moves the residuals along the mean's derivatives, so data and replicates alike lose those."""
    subjects = null.design.random.subjects
    codes = [np.unique(column, return_inverse=True)[1] for column in x.T]
    statistic = partial(_supremum, [indicator(each, each.max() + 1) for each in codes], len(subjects))
    if null.working is None:
        errors = METHODS[method].draws(NullErrors(null.covariance, null.residuals))
        observed = {"cusum": statistic(null.held(null.residuals).residuals)[0]}
        return Resampled(observed, errors.scheme, errors.then(null.held, attrgetter("residuals"), statistic))
    residuals, sds, changes = null.working.marginal_residuals()
    beyond = partial(_beyond, orthonormalise(changes / sds[:, None], 1e-3)[0], sds[:, None])
    left, probe = beyond(residuals[:, None]), np.random.default_rng(0).normal(size=(len(x), 1))
    if statistic(beyond(probe)) < 1e-9 * statistic(probe):
        raise ValueError(
            "With its variances, the null model can give the mean over all subjects any value at each of these few "
            'values of the covariates, so cusum has nothing to test. Use statistic="glr".'
        )
    errors = (multiplied if method == "multiplier" else flipped)(left[:, 0], subjects.codes)
    return Resampled({"cusum": statistic(left)[0]}, errors.scheme, errors.then(beyond, statistic), 4 * len(x))


def _supremum(by_value: list[sparse.csr_array], n_subjects: int, residuals: Floats) -> Floats:
    """Along any covariate. Its matrix in `by_value` adds up the rows of each of its values, in order."""
    excursions = [np.abs(np.cumsum(totals @ residuals, axis=0)).max(axis=0) for totals in by_value]
    return np.max(excursions, axis=0) / np.sqrt(n_subjects)


def _beyond(basis: Floats, sds: Floats, values: Floats) -> Floats:
    return values - sds * (basis @ (basis.T @ (values / sds)))
