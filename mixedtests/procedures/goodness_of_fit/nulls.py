"""The fitted null model, and its refit to a batch of errors."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.special import comb

from mixedtests.arrays import Floats
from mixedtests.data import Design, Panel, Table, Terms, orthonormalise
from mixedtests.models import Covariance, MixedDesign, RandomDesign, stacks
from mixedtests.models.engines.grouped.covariance import with_scales
from mixedtests.models.engines.grouped.estimates import build_model
from mixedtests.models.engines.grouped.likelihood import profile
from mixedtests.models.engines.grouped.search import maximise
from mixedtests.models.engines.nonlinear.curve import Function
from mixedtests.models.engines.nonlinear.engine import NonlinearFit, NonlinearModel
from mixedtests.models.interface import Fit, Model
from mixedtests.models.specification import reweighted
from mixedtests.smoothing.windows import Term, exponents_of, monomials, powers, standardise


@dataclass(frozen=True, eq=False)
class Refit:
    """Null fits to a batch: `curves` (n_rows, n_replicates) is the part to be smoothed, up to a constant."""

    curves: Floats
    residuals: Floats
    random: RandomDesign


@dataclass(frozen=True, eq=False)
class NullFit:
    """The maximum-likelihood fit of the null model. Vectors are shaped (n_rows, 1).

    `design.fixed` spans the directions in which the parameters move the mean, and `tangent` is how each of those
    moves `curve`: the mean less its terms in covariates that are not smoothed, and less `level`.
    """

    design: MixedDesign
    curve: Floats
    level: float
    tangent: Floats
    residuals: Floats
    covariance: Covariance
    sigma2: float
    estimates: dict[str, float]
    apart: tuple[Callable[[Table], Floats], Floats] | None = None  # terms that are not smoothed, in a basis
    working: Fit | None = None  # the fit whose working linear model this is, if the response is not normal

    @cached_property
    def solver(self) -> Floats:
        """The matrix that takes errors about the mean to the change of its coefficients, at these variances."""
        weighted = self.covariance.solve(self.design.fixed)
        return np.linalg.solve(self.design.fixed.T @ weighted, weighted.T)

    @cached_property
    def standard(self) -> MixedDesign:
        """The design with each row divided by its error's scale, so that the errors are alike."""
        return _over(self.design, self.covariance.scales)

    def offset(self, table: Table) -> Floats | float:
        """The terms that are not smoothed, at new rows."""
        return self.apart[0](table) @ self.apart[1] if self.apart else 0.0

    def linearised(self) -> "NullFit":
        """This fit without a user's functions, which need not pickle."""
        return NullFit(*(getattr(self, field.name) for field in fields(NullFit)))

    def held(self, errors: Floats) -> Refit:
        """Refit the mean alone."""
        return self._moved(errors, self.solver @ errors)

    def refit(self, errors: Floats) -> Refit:
        """Refit the mean and the variances."""
        summary = self.design.summarise(errors)
        optimum = maximise(self.design, summary, False)
        change = summary.ols + profile(self.design, summary, optimum.point, False).coef
        return self._moved(errors, np.where(np.isnan(optimum.deviance), np.nan, change))

    def _moved(self, errors: Floats, change: Floats) -> Refit:
        return Refit(self.curve + self.tangent @ change, errors - self.design.fixed @ change, self.design.random)


@dataclass(frozen=True, eq=False, kw_only=True)
class NonlinearNull(NullFit):
    """A null fit whose refits follow the function itself, not its tangent."""

    fit: NonlinearFit

    def refit(self, errors: Floats) -> Refit:
        responses = self.level + self.curve + errors
        thetas, covariance = self.fit.curve.maximise(responses, self.fit.theta, self.fit.steps, self.fit.relative)
        means = self.fit.curve.means(thetas)
        return Refit(means - self.level, responses - means, covariance.random)


Fitter = Callable[[MixedDesign, Floats], tuple[NullFit, Floats]]  # of the design and the tangent


def fit_polynomial(panel: Panel, smoothed: list[str], degree: int, random: Design, fit: Fitter) -> NullFit:
    """A polynomial in the `smoothed` covariates, with all products up to `degree`."""
    x = panel.table.matrix(smoothed)
    terms = monomials(len(smoothed), degree)
    columns = powers(standardise(x), terms).T
    basis, kept = orthonormalise(columns)
    design = MixedDesign(basis, build_model(panel, panel.design("0", "null"), random).random)
    null, coef = fit(design, basis)
    terms = [term for term, is_kept in zip(terms, kept, strict=True) if is_kept]
    raw = _unstandardise(x, terms) @ np.linalg.solve(basis.T @ columns[:, kept], coef)
    named = {_term_name(term, smoothed): value for term, value in zip(terms, raw, strict=True)}
    return replace(null, estimates=named | null.estimates)


def fit_formula(panel: Panel, fixed: Design, smoothed: list[str], random: Design, fit: Fitter) -> NullFit:
    """A linear model. Its terms in other covariates stay at their estimates under the alternative."""
    others = np.array([not used <= set(smoothed) for used in fixed.variables], dtype=bool)
    apart = fixed.coordinates[:, others] @ fixed.to_coef[others]
    null, coef = fit(build_model(panel, fixed, random), fixed.basis - fixed.basis @ apart)
    estimates = dict(zip(fixed.names, fixed.to_coef @ coef, strict=True)) | null.estimates
    return replace(null, estimates=estimates, apart=(fixed.encode, apart @ coef))


def fit_nonlinear(
    panel: Panel, function: Function, random: Terms | Function, p0: object, scales: Floats | None
) -> NonlinearNull:
    """A function, by maximum likelihood from `p0`, as `NonlinearMixedModel` fits it."""
    fit = NonlinearModel(panel, function, random, p0, "null", scales).fit(panel.y, "ml")
    estimates = dict(zip(fit.design.names, fit.theta, strict=True))
    for term, block in fit.by_term if callable(random) else ():
        variances = fit.sigma2 * np.diag(term.named_covariance(block))
        estimates |= {f"var({name})": value for name, value in zip(term.names, variances, strict=True)}
    estimates |= fit.parameters | {"loglik": -fit.deviance / 2}
    tangent = MixedDesign(fit.model.fixed, fit.curve.random_design(fit.theta[:, None]))
    covariance = with_scales(tangent.random, stacks.root(fit.relative[..., None]), scales)
    level = float((mean := fit.predict()[:, None]).mean())
    return NonlinearNull(
        tangent, mean - level, level, tangent.fixed, fit.residuals, covariance, fit.sigma2, estimates, fit=fit
    )


def fit_null(
    build: Callable[[Floats], Model], panel: Panel, scales: Floats | None, design: MixedDesign, tangent: Floats
) -> tuple[NullFit, Floats]:
    """The fit of the model that `build` makes of some fixed columns, and its coefficients of `design.fixed`."""
    model = build(design.fixed)
    if scales is None:
        fit = model.fit(panel.y, "ml")
        coef, residuals, deviance = fit.coef, fit.residuals, fit.deviance
    else:
        fit = reweighted(model, scales[:, 0]).fit(panel.y / scales[:, 0], "ml")
        residuals, deviance = scales * fit.residuals, fit.deviance + 2 * np.log(scales).sum()
        coef = design.fixed.T @ (panel.y - residuals[:, 0])
    if fit.separation:
        raise ValueError(
            f"Separation: the null curve predicts {panel.response} without fail in some rows, so it has no finite "
            "estimate to test. Choose a simpler null, or drop the levels that have no event."
        )
    working = None if model.is_linear else fit
    sds = fit.weights[:, None] ** -0.5 if working else scales
    covariance = with_scales(design.random, stacks.root(fit.relative[..., None]), sds)
    curve = (tangent @ coef)[:, None]
    level, estimates = float(curve.mean()), fit.parameters | {"loglik": -deviance / 2}
    null = NullFit(design, curve - level, level, tangent, residuals, covariance, fit.sigma2, estimates, working=working)
    return null, coef


def _over(design: MixedDesign, scales: Floats | float) -> MixedDesign:
    if not np.ndim(scales):
        return design
    return MixedDesign(orthonormalise(design.fixed / scales)[0], design.random.over(scales))


def _unstandardise(x: Floats, terms: list[Term]) -> Floats:
    """The matrix that takes coefficients of the `terms` in standardised covariates to those in `x` itself."""
    exponents = exponents_of(terms, x.shape[1])
    slopes = 2 / np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), 1)
    shifts, own = -1 - slopes * x.min(axis=0), exponents[:, None]
    return (comb(exponents, own) * slopes**own * shifts ** np.maximum(exponents - own, 0)).prod(axis=2)


def _term_name(term: Term, names: list[str]) -> str:
    factors = (names[axis] + (f"^{power}" if power > 1 else "") for axis, power in Counter(term).items())
    return ":".join(factors) or "Intercept"
