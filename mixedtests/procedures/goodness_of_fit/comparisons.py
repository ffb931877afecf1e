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
    def _biases(self) -> Floats:
        """What smoothing takes away from the null curve, then from each direction in which it can move."""
        curves = np.hstack([self.null.curve, self.null.tangent])
        return curves - self.smoother.fitted(curves)

    def __call__(self, errors: Floats) -> Floats:
        change = self.null.solver @ errors
        residuals = errors - self.null.design.fixed @ change
        about_null = residuals + self._biases[:, :1] + self._biases[:, 1:] @ change
        whiten = self.null.covariance.whiten
        return self.measure(whiten(about_null), whiten(about_null - self.smoother.fitted(residuals)))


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
