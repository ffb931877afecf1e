"""A curve behind the model interface. Near a fit, it is the linear mixed model of its tangent."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.optimize import least_squares

from mixedtests.arrays import Floats
from mixedtests.data import Design, Panel, Terms, orthonormalise
from mixedtests.data.subjects import Sample
from mixedtests.inference import Curvature
from mixedtests.models import stacks
from mixedtests.models.curves.means import parameter_names
from mixedtests.models.engines.curvature import linear_curvature
from mixedtests.models.engines.grouped.covariance import Covariance, with_scales
from mixedtests.models.engines.grouped.design import MixedDesign
from mixedtests.models.engines.grouped.estimates import build_model, fit_mixed
from mixedtests.models.engines.nonlinear.curve import Curve, Function, every_column, start_values, terms_at
from mixedtests.models.engines.nonlinear.surface import CurveSurface
from mixedtests.models.engines.working import WorkingModel
from mixedtests.models.interface import Fit
from mixedtests.models.optimise import Advance
from mixedtests.models.terms import RandomTerm

_NO_FIT = "The {name} model does not converge from p0={p0}: {cause}. Give p0 closer to the data, or a simpler {name}."


class NonlinearModel(WorkingModel):
    """`name` is the parameter that gave the `function`, and `scales` are the errors' relative sds, if those differ.

    Only a fit says what the fixed and the random columns are.
    """

    def __init__(
        self,
        panel: Panel,
        function: Function,
        random: Terms | Function,
        p0: Any,
        name: str,
        scales: Floats | None = None,
    ) -> None:
        super().__init__(np.empty((len(panel.y), 0)), (), panel.subjects)
        self.panel, self.function, self.random = panel, function, random
        self.p0, self.name, self.scales = p0, name, scales

    def check_identified(self) -> None:
        """That depends on θ, so `fit` sees to it."""

    def fit(self, y: Floats, method: str, *, allow_exact: bool = False, advance: Advance = None) -> "NonlinearFit":
        """Least squares from `p0`, then maximum likelihood."""
        panel, x = self.panel, every_column(self.panel.table)
        with np.errstate(all="ignore"):
            theta = _least_squares(self.function, x, y, start_values(self.p0), self.name, self._failure)
            terms = terms_at(panel, self.random, theta)
            shared = build_model(panel, panel.design("0", self.name), terms).random
            curve = Curve(self.function, x, panel.subjects, shared, scales=self.scales)
            if callable(self.random):
                curve = replace(curve, random=self.random, turn=shared.to_named(terms))
            design, to_theta = _linearise(curve, theta, self.p0, self._failure)
            means = curve.means(theta[:, None])[:, 0]
            at_theta = design.fixed.T @ means  # gives the working response its size, by which an exact fit is judged
            start = fit_mixed(design, y - means + design.fixed @ at_theta, "ml", allow_exact=allow_exact)
            steps = to_theta @ np.linalg.cholesky(start.coef_covariance)
            if start.is_exact:
                thetas, covariance = (theta + to_theta @ (start.coef - at_theta))[:, None], start.covariance
            else:
                thetas, covariance = curve.maximise(y[:, None], theta, steps, start.relative)
            if np.isnan(thetas).any():
                raise self._failure("the likelihood has no maximum nearby")
            return self._linearised(curve, y, thetas[:, 0], steps, covariance, start.is_exact)

    def take(self, sample: Sample, fixed: Floats) -> Self:
        scales = None if self.scales is None else self.scales[sample.rows]
        return type(self)(self.panel.take(sample), self.function, self.random, self.p0, self.name, scales)

    def fit_like(self, fit: Fit, y: Floats) -> Fit:
        return type(self)(self.panel, self.function, self.random, _own(fit).theta, self.name, self.scales).fit(y, "ml")

    def refits(self, fit: Fit, responses: Floats) -> list[Fit | None]:
        fit, curve = _own(fit), _own(fit).curve
        thetas, covariances = curve.maximise(responses.T, fit.theta, fit.steps, fit.relative)
        found: list[Fit | None] = [None for _ in responses]
        for number in np.flatnonzero(np.isfinite(thetas).all(axis=0)):
            theta, factor = thetas[:, number], covariances.factor[..., [number]]
            covariance = with_scales(curve.random_design(theta[:, None]), factor, curve.scales)
            with suppress(ValueError):
                found[number] = self._linearised(curve, responses[number], theta, fit.steps, covariance, False)
        return found

    def surface(self, fit: Fit) -> CurveSurface:
        fit, y = _own(fit), fit.predict() + fit.residuals[:, 0]
        return CurveSurface(fit.curve, y, fit.theta, fit.steps, self.blocks, fit.relative, fit.sigma2)

    def curvature(self, fit: Fit) -> Curvature:
        """The degrees of freedom are the tangent's, but fewer than the subjects, as ML variances of few err low."""
        weighted = fit.covariance.solve(self.fixed)
        tangent = linear_curvature(replace(fit, coef_covariance=fit.sigma2 * np.linalg.inv(weighted.T @ self.fixed)))
        stretch = np.linalg.cholesky(fit.observed_covariance) @ np.linalg.inv(np.linalg.cholesky(tangent.covariance))
        slopes, most = stretch @ tangent.slopes @ stretch.T, len(self.panel.subjects) - 1
        return replace(tangent, covariance=fit.observed_covariance, slopes=slopes, residual_df=most)

    def _linearised(
        self, curve: Curve, y: Floats, theta: Floats, steps: Floats, covariance: Covariance, is_exact: bool
    ) -> "NonlinearFit":
        tangent, to_theta = _linearise(curve, theta, self.p0, self._failure)
        names, used = tuple(parameter_names(self.function, len(theta))), frozenset(self.panel.table.columns)
        design = Design(tangent.fixed, np.linalg.inv(to_theta), names, (used,) * len(names), (), every_column)
        random, columns = terms_at(self.panel, self.random, theta), covariance.terms.columns[..., 0]
        turn = random.basis.T @ columns.T
        terms = [RandomTerm.of_design((), self.panel.subjects, random, turn)] if random.names else []
        weights = self.weights if self.scales is None else self.scales[:, 0] ** -2
        residuals, root = y[:, None] - curve.means(theta[:, None]), design.coordinates @ steps
        return NonlinearFit(
            self.near(design.basis, terms, weights),
            "ml",
            coef=design.coordinates @ theta,
            coef_covariance=root @ root.T,
            relative=stacks.outer(covariance.factor)[..., 0],
            sigma2=float(covariance.sum_of_squares(residuals)[0]) / len(y),
            deviance=-np.inf if is_exact else float(covariance.deviance(residuals)[0]),
            residuals=residuals,
            is_exact=is_exact,
            curve=curve,
            design=design,
            theta=theta,
            steps=steps,
        )

    def _failure(self, cause: str) -> ValueError:
        return ValueError(_NO_FIT.format(name=self.name, p0=self.p0, cause=cause))


@dataclass(frozen=True, eq=False)
class NonlinearFit(Fit):
    """`design` is the tangent, whose named coefficients are `theta`. `steps` is a rough root of cov θ̂."""

    _: KW_ONLY
    curve: Curve
    design: Design
    theta: Floats
    steps: Floats

    @cached_property
    def observed_covariance(self) -> Floats:
        if self.is_exact:
            return self.coef_covariance
        y, root = self.predict() + self.residuals[:, 0], self.design.coordinates @ self.steps
        return root @ np.linalg.solve(self.curve.information(y, self.theta, self.steps, self.relative), root.T)

    def predict(self, change: Floats | float = 0.0) -> Floats:
        return self.curve.means(self.theta[:, None])[:, 0] + change


def _own(fit: Fit) -> NonlinearFit:
    assert isinstance(fit, NonlinearFit)
    return fit


def _least_squares(
    function: Function, x: Floats, y: Floats, start: Floats, name: str, fail: Callable[[str], ValueError]
) -> Floats:
    try:
        first = np.asarray(function(x, *start), dtype=float)
    except TypeError as error:
        raise ValueError(f"{name}(X, *p0) failed with the {len(start)} value(s) of p0: {error}") from error
    if first.shape not in ((len(y),), (len(y), 1)):
        raise ValueError(
            f"{name}(X, *theta) must return one mean for each of the {len(y)} rows; got shape {first.shape}. "
            "X is a 2-D array, so its first column is X[:, 0]."
        )
    if not np.isfinite(first).all():
        raise fail("it is not finite there")
    units, sd = np.where(start == 0, 1, np.abs(start)), y.std()
    try:
        solution = least_squares(
            lambda point: (np.ravel(function(x, *(units * point))) - y) / sd, start / units, x_scale="jac"
        )
    except (ValueError, np.linalg.LinAlgError) as error:
        raise fail("it is not finite nearby") from error
    if not solution.success:
        raise fail("least squares did not converge")
    return units * solution.x


def _linearise(curve: Curve, theta: Floats, p0: Any, fail: Callable[[str], ValueError]) -> tuple[MixedDesign, Floats]:
    """The tangent model at `theta`, and the matrix that takes its coefficients to changes of θ."""
    steps = np.diag(1e-5 * np.maximum(np.abs(theta), 1e-2 * np.abs(p0)) + 1e-7 * (np.asarray(p0) == 0))
    differences = (curve.means(theta[:, None] + steps) - curve.means(theta[:, None] - steps)) / 2
    noise = 1e-13 * np.linalg.norm(curve.means(theta[:, None]))
    basis, kept = orthonormalise(np.nan_to_num(differences), 1e-7)
    if not kept.all() or not (np.linalg.norm(differences, axis=0) > noise).all():
        raise fail("where it stops, some parameter has no effect of its own")
    return MixedDesign(basis, curve.random_design(theta[:, None])), steps @ np.linalg.inv(basis.T @ differences)
