"""The fitted null model, and its refit to a batch of errors."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Design, Panel, Table, orthonormalise
from mixedtests.data.design import Encoder
from mixedtests.models import Covariance, MixedDesign, MixedFit, RandomDesign, fit_mixed
from mixedtests.models.estimates import build_model
from mixedtests.models.likelihood import profile
from mixedtests.models.newton import maximise
from mixedtests.smoothing.windows import monomials, powers, standardise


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
    apart: tuple[Encoder, Floats] | None = None  # the terms that are not smoothed, as coefficients of a basis

    @cached_property
    def solver(self) -> Floats:
        """The matrix that takes errors about the mean to the change of its coefficients, at these variances."""
        weighted = self.covariance.solve(self.design.fixed)
        return np.linalg.solve(self.design.fixed.T @ weighted, weighted.T)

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
        change = summary.ols + profile(self.design, summary, optimum.relative, False).coef
        return self._moved(errors, np.where(np.isnan(optimum.deviance), np.nan, change))

    def _moved(self, errors: Floats, change: Floats) -> Refit:
        return Refit(self.curve + self.tangent @ change, errors - self.design.fixed @ change, self.design.random)


def fit_polynomial(panel: Panel, x: Floats, degree: int, random: Design) -> NullFit:
    """A polynomial in the smoothed covariates, with all products up to `degree`."""
    basis, _ = orthonormalise(powers(standardise(x), monomials(x.shape[1], degree)).T)
    design = MixedDesign(basis, build_model(panel, panel.design("0", "null"), random).random)
    return _from_linear(fit_mixed(design, panel.y, "ml"), basis)


def fit_formula(panel: Panel, fixed: Design, smoothed: list[str], random: Design) -> NullFit:
    """A linear model. Its terms in other covariates stay at their estimates under the alternative."""
    fit = fit_mixed(build_model(panel, fixed, random), panel.y, "ml")
    others = np.array([not used <= set(smoothed) for used in fixed.variables], dtype=bool)
    apart = fixed.coordinates[:, others] @ fixed.to_coef[others]
    null = _from_linear(fit, fixed.basis - fixed.basis @ apart)
    estimates = dict(zip(fixed.names, fixed.to_coef @ fit.coef, strict=True)) | null.estimates
    return replace(null, estimates=estimates, apart=(fixed.encode, apart @ fit.coef))


def _from_linear(fit: MixedFit, tangent: Floats) -> NullFit:
    curve = (tangent @ fit.coef)[:, None]
    level, estimates = float(curve.mean()), {"sigma2": fit.sigma2, "loglik": -fit.deviance / 2}
    return NullFit(fit.design, curve - level, level, tangent, fit.residuals, fit.covariance, fit.sigma2, estimates)
