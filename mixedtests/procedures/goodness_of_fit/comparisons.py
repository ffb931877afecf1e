"""Ways to set the null fit beside the smoother. Each takes a batch of errors about the null mean."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models import Covariance, stacks
from mixedtests.procedures.goodness_of_fit.nulls import NullFit, Refit
from mixedtests.procedures.goodness_of_fit.statistics import Measure, distances
from mixedtests.smoothing.bandwidth import CrossValidation
from mixedtests.smoothing.marginal import LocalLikelihood
from mixedtests.smoothing.smoother import Smoother


@dataclass(frozen=True, eq=False)
class Held:
    """The smoother and the variances stay as they are at the null fit, so all is linear in the errors."""

    null: NullFit
    smoother: Smoother
    measure: Measure = distances

    @cached_property
    def _shifts(self) -> tuple[Floats, Floats, Floats]:
        """All whitened: the solver; and what the null curve and each coefficient add to the two sets of residuals."""
        null, whiten = self.null, self.null.covariance.whiten
        fixed = whiten(null.design.fixed)
        curves = np.hstack([null.curve, null.tangent])
        about_null = whiten(curves - self.smoother.fitted(curves))
        about_null[:, 1:] -= fixed
        about_smooth = about_null.copy()
        about_smooth[:, 1:] += whiten(self.smoother.fitted(null.design.fixed))
        return np.linalg.solve(fixed.T @ fixed, fixed.T), np.asfortranarray(about_null), np.asfortranarray(about_smooth)

    def __call__(self, errors: Floats) -> Floats:
        return self.of_white(self.null.covariance.whiten(errors))

    def of_white(self, white: Floats) -> Floats:
        """The same, for whitened errors."""
        solver, *shifts = self._shifts
        covariance = self.null.covariance
        change = np.vstack([np.ones(white.shape[1]), solver @ white])
        about_null, about_smooth = (shift @ change for shift in shifts)
        about_null += white
        about_smooth += white
        about_smooth -= covariance.whiten(self.smoother.fitted_to_white(white, covariance))
        return self.measure(about_null, about_smooth)


@dataclass(frozen=True, eq=False)
class Reselected:
    """As `Held`, with every replicate choosing its own bandwidth as the data did."""

    null: NullFit
    search: CrossValidation
    measure: Measure = distances

    def choose(self, errors: Floats) -> np.ndarray:
        """The number of each replicate's bandwidth."""
        refit = self.null.held(errors)
        return self.search.choose(refit.curves + refit.residuals)

    def __call__(self, errors: Floats) -> Floats:
        search, choices = self.search, self.choose(errors)
        values = []
        for choice in np.unique(choices):
            smoother = search.recipe.build(search.x, search.candidates[choice], search.covariance)
            values.append(Held(self.null, smoother, self.measure)(errors[:, choices == choice]))
        return np.hstack(values)[:, np.argsort(np.argsort(choices, kind="stable"))]


@dataclass(frozen=True, eq=False)
class Reestimated:
    """The paper's bootstrap: both fits and the variances are estimated afresh, starting from `covariance`."""

    null: NullFit
    likelihood: LocalLikelihood
    covariance: Covariance

    def __call__(self, errors: Floats) -> Floats:
        refit = self.null.refit(errors)
        if refit.random is self.likelihood.random:
            return self._compare(self.likelihood, refit)
        # Random terms that depend on θ give every replicate a local likelihood of its own.
        values = np.full((3, errors.shape[1]), np.nan)
        for at in np.flatnonzero(np.isfinite(refit.residuals).all(axis=0))[:, None]:
            own = Refit(refit.curves[:, at], refit.residuals[:, at], refit.random.take(at))
            values[:, at] = self._compare(LocalLikelihood(self.likelihood.windows, own.random), own)
        return values

    def _compare(self, likelihood: LocalLikelihood, refit: Refit) -> Floats:
        responses = refit.curves + refit.residuals
        start = stacks.outer(self.covariance.factor).repeat(responses.shape[1], axis=-1)
        covariance = likelihood.maximise(responses, start)
        fits = (likelihood.fitted(covariance, values) for values in (refit.curves, responses))
        return distances(*(covariance.whiten(responses - fit) for fit in fits))
