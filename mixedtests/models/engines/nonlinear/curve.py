"""Means and random terms given as functions, fitted by exact maximum likelihood (González-Manteiga et al. 2016, §6)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Design, Panel, Subjects, Table, Terms, orthonormalise
from mixedtests.models.blocks import pack_factor, unpack_factor
from mixedtests.models.engines.grouped.covariance import Covariance, RandomDesign, with_scales
from mixedtests.models.engines.grouped.estimates import build_model, fit_mixed
from mixedtests.models.optimise import Numerical, minimise_function

Function = Callable[..., Any]


@dataclass(frozen=True, eq=False)
class Curve:
    """The mean f(X, *θ), and either fixed random terms or z(X, *θ) in the coordinates `turn`.

    `scales` are the errors' relative standard deviations, if those differ.
    """

    function: Function
    x: Floats
    subjects: Subjects
    random: RandomDesign | Function
    turn: Floats | None = None
    scales: Floats | None = None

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
        unpack = partial(self._unpack, theta, errors, len(relative))
        start = np.r_[np.zeros((len(theta), 1)), pack_factor(relative[..., None])].repeat(responses.shape[1], 1)
        found = minimise_function(partial(self._deviance, unpack, responses), start, 1e-9)
        return unpack(np.where(np.isnan(found.deviance), np.nan, found.point))

    def information(self, y: Floats, theta: Floats, errors: Floats, relative: Floats) -> Floats:
        """That on θ at the maximum, in units of `errors`. It counts what the random terms say about θ too."""
        unpack = partial(self._unpack, theta, errors, len(relative))
        size = len(theta)
        point = np.r_[np.zeros((size, 1)), pack_factor(relative[..., None], 1e-12)]
        information = Numerical(partial(self._deviance, unpack, y[:, None]), np.arange(1)).curvature(point)[..., 0] / 2
        of_variances = np.linalg.pinv(information[size:, size:], 1e-7, hermitian=True)
        return information[:size, :size] - information[:size, size:] @ of_variances @ information[size:, :size]

    def _unpack(self, theta: Floats, errors: Floats, n_random: int, points: Floats) -> tuple[Floats, Covariance]:
        thetas = theta[:, None] + errors @ points[: len(theta)]
        factor = unpack_factor(points[len(theta) :], n_random)
        return thetas, with_scales(self.random_design(thetas), factor, self.scales)

    def _deviance(self, unpack: Function, responses: Floats, points: Floats, problems: Ints) -> Floats:
        thetas, covariance = unpack(points)
        return covariance.deviance(responses[:, problems] - self.means(thetas))


def shape_terms(panel: Panel, random: Function, theta: Floats, residuals: Floats) -> Floats:
    """The most likely θ of z(X, *θ), from a start, for `residuals` about a curve that is known; NaN if none is."""
    terms = terms_at(panel, random, theta)
    design = build_model(panel, panel.design("0", "fixed"), terms)
    start = fit_mixed(design, residuals[:, 0], "ml", allow_exact=True)
    model = Curve(_no_mean, every_column(panel.table), panel.subjects, random, design.random.to_named(terms))
    units = np.diag(np.where(theta == 0, 1, np.abs(theta)) / 10)
    with np.errstate(all="ignore"):
        return model.maximise(residuals, theta, units, start.relative)[0][:, 0]


def terms_at(panel: Panel, random: Terms | Function, theta: Floats) -> Design:
    """The random terms of a formula, or those of z(X, *θ), which are called z0, z1, …"""
    if not callable(random):
        return panel.design(random, "random")
    x = every_column(panel.table)
    try:
        columns = np.asarray(random(x, *theta), dtype=float)
    except TypeError as error:
        raise ValueError(f"random(X, *p0) failed with the {len(theta)} value(s) of p0: {error}") from error
    if columns.shape[:1] != (len(x),) or columns.ndim > 2 or not np.isfinite(columns).all():
        raise ValueError(
            f"random(X, *theta) must return finite values shaped ({len(x)},) or ({len(x)}, n_random); "
            f"got shape {columns.shape}."
        )
    columns = columns.reshape(len(x), -1)
    basis, kept = orthonormalise(columns)
    if not kept.all():
        raise ValueError(f"Column {kept.argmin()} of random(X, *theta) is collinear with the others. Drop it.")
    names = tuple(f"z{at}" for at in range(len(kept)))
    used = (frozenset(panel.table.columns),) * len(kept)
    encode = partial(_encode, random, theta, np.linalg.inv(basis.T @ columns))
    return Design(basis, basis.T @ columns, names, used, (), encode)


def every_column(table: Table) -> Floats:
    """The X that a user's function gets."""
    try:
        return table.matrix(list(table.columns))
    except ValueError as error:
        raise ValueError(f"{error} A function gets every column of X as numbers, so code it, or drop it.") from error


def start_values(p0: Any) -> Floats:
    """`p0`, checked."""
    start = np.atleast_1d(p0)
    if start.dtype.kind not in "iuf" or start.ndim != 1 or not len(start) or not np.isfinite(start).all():
        raise ValueError(f"p0 must be finite numbers, one to start each of the function's parameters; got {p0!r}.")
    return start.astype(float)


def _encode(function: Function, theta: Floats, to_basis: Floats, table: Table) -> Floats:
    return np.asarray(function(every_column(table), *theta), dtype=float).reshape(-1, len(to_basis)) @ to_basis


def _no_mean(x: Floats, *_: float) -> Floats:
    return np.zeros(len(x))
