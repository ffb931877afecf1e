"""From a null fit to the statistics and their replicates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import attrgetter
from typing import Any

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.methods.goodness_of_fit import METHODS, SMOOTHING
from mixedtests.models import Covariance
from mixedtests.procedures.goodness_of_fit.comparisons import Held, Reestimated, Reselected
from mixedtests.procedures.goodness_of_fit.cumulative import cusum_test
from mixedtests.procedures.goodness_of_fit.default import auto_method
from mixedtests.procedures.goodness_of_fit.errors import NullErrors
from mixedtests.procedures.goodness_of_fit.nulls import NullFit
from mixedtests.procedures.goodness_of_fit.spline import spline_basis, spline_test
from mixedtests.procedures.goodness_of_fit.statistics import Measure, between_distributions, distances, glr
from mixedtests.procedures.replicates import Errors, OfResponses
from mixedtests.resampling import Effect, Resampled, Resampler
from mixedtests.smoothing import LocalPolynomialRegressor
from mixedtests.smoothing.bandwidth import CrossValidation, read_bandwidth
from mixedtests.smoothing.marginal import LocalLikelihood
from mixedtests.smoothing.smoother import Smoother
from mixedtests.smoothing.weightings import WEIGHTINGS
from mixedtests.smoothing.windows import Windows
from mixedtests.thresholds import MOST_TIED

_CHOSEN_ONCE = "The bandwidth was cross-validated once, not in every replicate, so p may be too small."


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

    def effect(self) -> Effect:
        """The root mean square of the departure. It errs by no more than that of the smoothed noise, found by flips."""
        null = self.null
        size = float(_root_mean_square(self.departure)[0])
        errors = _errors(auto_method("glr", null.design.n_subjects), null.covariance, null.residuals - self.departure)
        smoothed = errors.then(null.held, attrgetter("residuals"), self.smoother.fitted, _root_mean_square)
        noise = Resampler(99, 0).null(Resampled({"noise": 0.0}, errors.scheme, smoothed, 8 * len(null.residuals)))
        margin = float(np.quantile(noise, 0.95, method="higher"))
        return Effect("rms_departure", size, max(size - margin, 0), size + margin)

    def smooth(self, x: Floats) -> Floats:
        """m̂ at new covariates."""
        return self.null.level + self.smoother.predict(x, self.null.curve + self.null.residuals)[:, 0]


def _root_mean_square(values: Floats) -> Floats:
    return np.sqrt(np.mean(values**2, axis=0))


def is_tied(y: Floats) -> bool:
    """Whether one value is so common that the residuals' distribution has steps, which `cvm` and `ks` stumble over."""
    return bool(np.unique(y, return_counts=True)[1].max() > max(MOST_TIED * len(y), 4))


def calibrate(
    statistic: str, method: str, settings: LocalPolynomialRegressor, null: NullFit, x: Floats, degree: Any, tied: bool
) -> tuple[list[Resampled], Curves]:
    """The statistics with their schemes, and the curves behind them."""
    recipe = settings.recipe()
    bandwidth = read_bandwidth(settings.bandwidth, x)
    n_subjects = null.design.n_subjects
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
        residuals = null.residuals / null.covariance.scales
        basis = spline_basis(x[:, 0], degree) / null.covariance.scales
        return [spline_test(null.standard, residuals[:, 0], basis)], curves
    if statistic == "cusum":
        return [cusum_test(auto_method(statistic, n_subjects) if method == "auto" else method, null, x)], curves
    if settings.weighting == "marginal" and method.endswith("bootstrap") and settings.variance == "constant":
        part, covariance = _reestimated(method, null, windows)
        notes = [_CHOSEN_ONCE] if settings.cross_validates else []
        return [part], Curves(null, recipe.weighted(windows, covariance), notes)

    def held(names: Sequence[str], measure: Measure, method: str) -> Resampled:
        of_data = Held(null, curves.smoother, measure)
        errors = _errors(method, null.covariance, null.residuals)
        if settings.cross_validates:
            return _part(names, of_data, null, errors, replace(reselected, measure=measure), len(x))
        return _part(names, of_data, null, errors, of_data, 8 * len(x))

    if null.working:
        return [held(["glr"], glr, auto_method("glr", n_subjects) if method == "auto" else method)], curves
    if method != "auto":
        return [held(SMOOTHING, distances, method)], curves
    # The jitter is part of the statistic, the same in every replicate, so it has a seed of its own.
    jitter = np.random.default_rng(0).normal(0, np.sqrt(null.sigma2) / 2, (len(x), 1)) if tied else None
    return [
        held(["glr"], glr, auto_method("glr", n_subjects)),
        held(["cvm", "ks"], partial(between_distributions, jitter=jitter), auto_method("cvm", n_subjects)),
    ], curves


def _part(
    names: Sequence[str], of_data: OfResponses, null: NullFit, errors: Errors, compare: OfResponses, footprint: int
) -> Resampled:
    with np.errstate(all="ignore"):
        observed = dict(zip(names, of_data(null.residuals)[:, 0], strict=True))
    replicate = errors.then(compare)
    iterates = not isinstance(compare, Held)
    if isinstance(compare, Held) and errors.white:
        replicate = errors.white.then(compare.of_white)
    return Resampled(observed, errors.scheme, replicate, footprint, max_block=500, discrete=["ks"], iterates=iterates)


def _reestimated(method: str, null: NullFit, windows: Windows) -> tuple[Resampled, Covariance]:
    """The paper's bootstrap, and the three-step variances from which it draws."""
    response = null.curve + null.residuals
    covariance = WEIGHTINGS["marginal"].variances(windows, null.design.random, response)
    likelihood = LocalLikelihood(windows, null.design.random)
    compare = Reestimated(null, likelihood, covariance)
    errors = _errors(method, covariance, response - likelihood.fitted(covariance, response))
    return _part(SMOOTHING, compare, null, errors, compare, likelihood.footprint // 2), covariance


def _errors(method: str, covariance: Covariance, residuals: Floats) -> Errors:
    """Errors with the covariance of these residuals."""
    return METHODS[method].draws(NullErrors(covariance, residuals))
