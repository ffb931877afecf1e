"""From a null fit to the statistics and their replicates."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data.subjects import indicator
from mixedtests.models import Covariance
from mixedtests.procedures.goodness_of_fit.comparisons import Held, Reestimated, Reselected
from mixedtests.procedures.goodness_of_fit.nulls import NullFit
from mixedtests.procedures.goodness_of_fit.spline import spline_basis, spline_test
from mixedtests.procedures.goodness_of_fit.statistics import SMOOTHING, cusum
from mixedtests.procedures.replicates import Errors, OfResponses, multiplied, smoothed_empirical, white_errors
from mixedtests.resampling import Resampled
from mixedtests.smoothing import LocalPolynomialRegressor
from mixedtests.smoothing.bandwidth import CrossValidation, read_bandwidth
from mixedtests.smoothing.marginal import LocalLikelihood
from mixedtests.smoothing.smoother import Smoother
from mixedtests.smoothing.weightings import WEIGHTINGS

PAIRS = {
    **dict.fromkeys(SMOOTHING, ("permutation", "sign_flip", "bootstrap", "smoothed_bootstrap")),
    "cusum": ("multiplier", "sign_flip", "permutation", "bootstrap"),
    "rlrt": ("exact",),
}


@dataclass(frozen=True, eq=False)
class Curves:
    """The null fit and the smoother that the test compares."""

    null: NullFit
    smoother: Smoother
    notes: list[str]

    @cached_property
    def departure(self) -> Floats:
        """m̂ − m̂₀ at the rows."""
        return self.smoother.fitted(self.null.residuals)

    def smooth(self, x: Floats) -> Floats:
        """m̂ at new covariates."""
        return self.null.level + self.smoother.predict(x, self.null.curve + self.null.residuals)[:, 0]


def calibrate(
    statistic: str, method: str, settings: LocalPolynomialRegressor, null: NullFit, x: Floats, degree: Any
) -> tuple[Resampled, Curves]:
    """The statistics with their scheme, and the curves behind them."""
    recipe, bandwidth = settings.recipe(), read_bandwidth(settings.bandwidth, x)
    reselected = Reselected(null, CrossValidation(recipe, x, null.covariance))
    if settings.cross_validates:
        bandwidth = reselected.search.candidates[reselected.choose(null.residuals)[0]]
    windows = recipe.windows(x, bandwidth)
    if np.linalg.matrix_rank(windows.pool @ null.tangent) >= len(windows.sites):
        raise ValueError(
            f"The null model fits any curve through the {len(windows.sites)} distinct value(s) of the covariates, "
            "so there is nothing to test. Choose a simpler null, or give data at more values."
        )
    curves = Curves(null, recipe.weighted(windows, null.covariance), [])

    if statistic == "rlrt":
        if x.shape[1] > 1:
            raise ValueError('statistic="rlrt" needs a single covariate. Name it with the smoother\'s covariates.')
        return spline_test(null.design, null.residuals[:, 0], spline_basis(x[:, 0], degree)), curves
    if statistic == "cusum":
        codes = [np.unique(column, return_inverse=True)[1] for column in x.T]
        by_value = [indicator(each, each.max() + 1) for each in codes]
        errors = _errors(method, null.covariance, null.residuals)
        observed = {"cusum": cusum(by_value, null.held(null.residuals))[0]}
        return Resampled(observed, errors.scheme, errors.then(null.held, partial(cusum, by_value))), curves

    of_data: OfResponses = Held(null, curves.smoother)
    compare = reselected if settings.cross_validates else of_data
    covariance, residuals, footprint = (null.covariance, null.residuals, len(x) * (1 if compare is reselected else 8))
    if settings.weighting == "marginal" and method.endswith("bootstrap"):
        response = null.curve + null.residuals
        covariance = WEIGHTINGS["marginal"].variances(windows, null.design.random, response)
        likelihood = LocalLikelihood(windows, null.design.random)
        compare = of_data = Reestimated(null, likelihood, covariance)
        footprint = likelihood.footprint // 2
        residuals = response - likelihood.fitted(covariance, response)
        chosen_once = "The bandwidth was cross-validated once, not in every replicate, so p may be too small."
        curves = Curves(null, recipe.weighted(windows, covariance), [chosen_once] * settings.cross_validates)
    errors = _errors(method, covariance, residuals)
    with np.errstate(all="ignore"):
        observed = dict(zip(SMOOTHING, of_data(null.residuals)[:, 0], strict=True))
    replicate, iterates = errors.then(compare), not isinstance(compare, Held)
    part = Resampled(observed, errors.scheme, replicate, footprint, max_block=500, discrete=["ks"], iterates=iterates)
    return part, curves


def _errors(method: str, covariance: Covariance, residuals: Floats) -> Errors:
    """Errors with the covariance of these residuals."""
    subjects, sigma2 = covariance.random.subjects, covariance.sum_of_squares(residuals)[0] / len(residuals)
    if method == "multiplier":
        return multiplied(residuals[:, 0], subjects.codes)
    if method == "smoothed_bootstrap":
        return smoothed_empirical(covariance, residuals, sigma2)
    white = white_errors(method, covariance.whiten(residuals)[:, 0], sigma2, subjects)
    return Errors(white.scheme, white.then(covariance.colour))
