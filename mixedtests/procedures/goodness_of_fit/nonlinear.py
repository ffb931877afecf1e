"""A null model given as a function: the fit of `NonlinearMixedModel`, and its refits."""

from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Panel, Terms
from mixedtests.models import MixedDesign, stacks
from mixedtests.models.engines.grouped.covariance import with_scales
from mixedtests.models.engines.nonlinear.curve import Function
from mixedtests.models.engines.nonlinear.engine import NonlinearFit, NonlinearModel
from mixedtests.procedures.goodness_of_fit.nulls import NullFit, Refit


@dataclass(frozen=True, eq=False, kw_only=True)
class NonlinearNull(NullFit):
    """A null fit whose refits follow the function itself, not its tangent."""

    fit: NonlinearFit

    def refit(self, errors: Floats) -> Refit:
        responses = self.level + self.curve + errors
        thetas, covariance = self.fit.curve.maximise(responses, self.fit.theta, self.fit.steps, self.fit.relative)
        means = self.fit.curve.means(thetas)
        return Refit(means - self.level, responses - means, covariance.random)


def fit_nonlinear(
    panel: Panel, function: Function, random: Terms | Function, p0: object, scales: Floats | None
) -> NonlinearNull:
    """By maximum likelihood from `p0`."""
    fit = NonlinearModel(panel, function, random, p0, "null", scales).fit(panel.y, "ml")
    estimates = dict(zip(fit.design.names, fit.theta, strict=True))
    for term, block in fit.by_term if callable(random) else ():
        variances = fit.sigma2 * np.diag(term.to_named @ block @ term.to_named.T)
        estimates |= {f"var({name})": value for name, value in zip(term.names, variances, strict=True)}
    estimates |= fit.parameters | {"loglik": -fit.deviance / 2}
    tangent = MixedDesign(fit.model.fixed, fit.curve.random_design(fit.theta[:, None]))
    covariance = with_scales(tangent.random, stacks.root(fit.relative[..., None]), scales)
    level = float((mean := fit.predict()[:, None]).mean())
    return NonlinearNull(
        tangent, mean - level, level, tangent.fixed, fit.residuals, covariance, fit.sigma2, estimates, fit=fit
    )
