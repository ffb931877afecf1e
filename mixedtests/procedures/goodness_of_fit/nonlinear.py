"""Null models given as functions, with the nonlinear random effects of González-Manteiga et al. (2016, §6)."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Panel, Subjects, orthonormalise
from mixedtests.models import Covariance, MixedDesign, RandomDesign, fit_mixed, stacks
from mixedtests.models.minimise import minimise, pack_factor, unpack_factor
from mixedtests.procedures.goodness_of_fit.nulls import NullFit, Refit

Function = Callable[..., Any]

_NO_FIT = "The null model does not converge from p0={p0}: {cause}. Give p0 closer to the data, or a simpler null."


@dataclass(frozen=True, eq=False)
class Model:
    """The mean f(X, *θ), and either fixed random terms or z(X, *θ) in the coordinates `turn`."""

    function: Function
    x: Floats
    subjects: Subjects
    random: RandomDesign | Function
    turn: Floats | None = None

    def means(self, thetas: Floats) -> Floats:
        """Shaped (n_rows, n_points), for `thetas` shaped (n_parameters, n_points)."""
        return np.array([self.function(self.x, *theta) for theta in thetas.T], dtype=float).reshape(-1, len(self.x)).T

    def random_design(self, thetas: Floats) -> RandomDesign:
        """The random terms at each point."""
        if isinstance(self.random, RandomDesign):
            return self.random
        columns = np.array([self.random(self.x, *theta) for theta in thetas.T], dtype=float)
        columns = columns.reshape(thetas.shape[1], len(self.x), -1)
        return RandomDesign(self.subjects, (columns if self.turn is None else columns @ self.turn).T)

    def maximise(self, responses: Floats, theta: Floats, errors: Floats, relative: Floats) -> tuple[Floats, Covariance]:
        """The exact ML estimates of each response, NaN where they fail. `errors` is a root of cov θ̂."""

        def unpack(points: Floats) -> tuple[Floats, Covariance]:
            thetas = theta[:, None] + errors @ points[: len(theta)]
            return thetas, Covariance(self.random_design(thetas), unpack_factor(points[len(theta) :], len(relative)))

        def deviance(points: Floats, problems: Ints) -> Floats:
            thetas, covariance = unpack(points)
            return covariance.deviance(responses[:, problems] - self.means(thetas))

        start = np.r_[np.zeros((len(theta), 1)), pack_factor(relative[..., None])].repeat(responses.shape[1], 1)
        points, minima = minimise(deviance, start, 1e-9)
        return unpack(np.where(np.isnan(minima), np.nan, points))


@dataclass(frozen=True, eq=False, kw_only=True)
class NonlinearFit(NullFit):
    """A null fit whose refits follow the function itself, not its tangent."""

    model: Model
    theta: Floats
    errors: Floats

    def refit(self, errors: Floats) -> Refit:
        responses = self.level + self.curve + errors
        relative = stacks.outer(self.covariance.factor)[..., 0]
        thetas, covariance = self.model.maximise(responses, self.theta, self.errors, relative)
        means = self.model.means(thetas)
        return Refit(means - self.level, responses - means, covariance.random)


def fit_nonlinear(panel: Panel, model: Model, p0: Any) -> NonlinearFit:
    """Least squares from `p0`, then maximum likelihood."""
    with np.errstate(all="ignore"):
        theta = _least_squares(model, panel.y, p0)
        if not isinstance(model.random, RandomDesign):
            model = replace(model, turn=_orthonormal_turn(model, theta))
        design, to_theta = _linearise(model, theta, p0)
        start = fit_mixed(design, panel.y - model.means(theta[:, None])[:, 0], "ml")
        errors = to_theta @ np.linalg.cholesky(start.coef_covariance)
        thetas, covariance = model.maximise(panel.y[:, None], theta, errors, start.relative)
        if np.isnan(thetas).any():
            raise ValueError(_NO_FIT.format(p0=p0, cause="the likelihood has no maximum nearby"))
        theta, mean = thetas[:, 0], model.means(thetas)
        design, _ = _linearise(model, theta, p0)

    residuals, level = panel.y[:, None] - mean, float(mean.mean())
    sigma2 = float(covariance.sum_of_squares(residuals)[0]) / len(mean)
    estimates = dict(zip(_parameter_names(model.function, len(theta)), theta, strict=True))
    if model.turn is not None:
        variances = sigma2 * ((model.turn @ covariance.factor[..., 0]) ** 2).sum(axis=1)
        estimates |= {f"var(z{position})": value for position, value in enumerate(variances)}
    estimates |= {"sigma2": sigma2, "loglik": -covariance.deviance(residuals)[0] / 2}
    fit = design, mean - level, level, design.fixed, residuals, covariance, sigma2, estimates
    return NonlinearFit(*fit, model=model, theta=theta, errors=errors)


def _least_squares(model: Model, y: Floats, p0: Any) -> Floats:
    start = np.atleast_1d(np.asarray(p0, dtype=float))
    try:
        first = np.asarray(model.function(model.x, *start), dtype=float)
    except TypeError as error:
        raise ValueError(f"null(X, *p0) failed with the {len(start)} value(s) of p0: {error}") from error
    if first.shape not in ((len(y),), (len(y), 1)):
        raise ValueError(
            f"null(X, *theta) must return one mean for each of the {len(y)} rows; got shape {first.shape}. "
            "X is a 2-D array, so its first column is X[:, 0]."
        )
    if not np.isfinite(first).all():
        raise ValueError(_NO_FIT.format(p0=p0, cause="it is not finite there"))
    units, sd = np.where(start == 0, 1, np.abs(start)), y.std()
    try:
        solution = least_squares(
            lambda point: (model.means((units * point)[:, None])[:, 0] - y) / sd, start / units, x_scale="jac"
        )
    except (ValueError, np.linalg.LinAlgError) as error:
        raise ValueError(_NO_FIT.format(p0=p0, cause="it is not finite nearby")) from error
    if not solution.success:
        raise ValueError(_NO_FIT.format(p0=p0, cause="least squares did not settle"))
    return units * solution.x


def _linearise(model: Model, theta: Floats, p0: Any) -> tuple[MixedDesign, Floats]:
    """The tangent model at `theta`, and the matrix that takes its coefficients to changes of θ."""
    steps = np.diag(1e-5 * np.maximum(np.abs(theta), 1e-2 * np.abs(p0)) + 1e-7 * (np.asarray(p0) == 0))
    differences = (model.means(theta[:, None] + steps) - model.means(theta[:, None] - steps)) / 2
    noise = 1e-13 * np.linalg.norm(model.means(theta[:, None]))
    basis, kept = orthonormalise(np.nan_to_num(differences), 1e-7)
    if not kept.all() or not (np.linalg.norm(differences, axis=0) > noise).all():
        raise ValueError(_NO_FIT.format(p0=p0, cause="where it stops, some parameter has no effect of its own"))
    return MixedDesign(basis, model.random_design(theta[:, None])), steps @ np.linalg.inv(basis.T @ differences)


def _orthonormal_turn(model: Model, theta: Floats) -> Floats:
    assert callable(model.random)
    columns = np.asarray(model.random(model.x, *theta), dtype=float)
    if columns.shape[:1] != (len(model.x),) or columns.ndim > 2 or not np.isfinite(columns).all():
        raise ValueError(
            f"random(X, *theta) must return finite values shaped ({len(model.x)},) or ({len(model.x)}, n_random); "
            f"got shape {columns.shape}."
        )
    columns = columns.reshape(len(model.x), -1)
    basis, kept = orthonormalise(columns)
    if not kept.all():
        raise ValueError(f"Column {kept.argmin()} of random(X, *theta) is collinear with the others. Drop it.")
    return np.sqrt(len(model.subjects)) * np.linalg.inv(basis.T @ columns)


def _parameter_names(function: Function, n_parameters: int) -> list[str]:
    try:
        names = list(inspect.signature(function).parameters)[1 : 1 + n_parameters]
    except (TypeError, ValueError):
        names = []
    usable = len(names) == n_parameters and not {"sigma2", "loglik", "bandwidth"} & set(names)
    return names if usable else [f"theta{position}" for position in range(n_parameters)]
