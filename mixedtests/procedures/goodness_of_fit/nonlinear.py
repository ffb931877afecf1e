"""A null model given as a function: the fit of `NonlinearMixedModel`, and its refits."""

from dataclasses import dataclass

from mixedtests.arrays import Floats
from mixedtests.data import Panel, Terms
from mixedtests.models import stacks
from mixedtests.models.engines.nonlinear.engine import Estimate, Function, fit_function, parameter_names
from mixedtests.procedures.goodness_of_fit.nulls import NullFit, Refit


@dataclass(frozen=True, eq=False, kw_only=True)
class NonlinearFit(NullFit):
    """A null fit whose refits follow the function itself, not its tangent."""

    fit: Estimate

    def refit(self, errors: Floats) -> Refit:
        responses = self.level + self.curve + errors
        model = self.fit.model
        relative = stacks.outer(self.covariance.factor)[..., 0]
        thetas, covariance = model.maximise(responses, self.fit.theta, self.fit.errors, relative)
        means = model.means(thetas)
        return Refit(means - self.level, responses - means, covariance.random)


def fit_nonlinear(
    panel: Panel, function: Function, random: Terms | Function, p0: object, scales: Floats | None
) -> NonlinearFit:
    """By maximum likelihood from `p0`."""
    fit = fit_function(panel, function, random, p0, "null", scales)
    mean = fit.model.means(fit.theta[:, None])
    estimates = dict(zip(parameter_names(function, len(fit.theta)), fit.theta, strict=True))
    if fit.model.turn is not None:
        variances = fit.sigma2 * ((fit.model.turn @ fit.covariance.factor[..., 0]) ** 2).sum(axis=1)
        estimates |= {f"var({name})": value for name, value in zip(fit.random.names, variances, strict=True)}
    estimates |= {"sigma2": fit.sigma2, "loglik": fit.loglik}
    level, tangent = float(mean.mean()), fit.tangent
    return NonlinearFit(
        tangent, mean - level, level, tangent.fixed, fit.residuals, fit.covariance, fit.sigma2, estimates, fit=fit
    )
