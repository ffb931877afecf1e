"""The local polynomial as a scikit-learn regressor."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Column, Design, Panel, Table, Terms
from mixedtests.data.columns import refuse_other_orders
from mixedtests.data.discrete import GAUSSIAN
from mixedtests.data.formulas import variables_of
from mixedtests.data.intake import read_groups
from mixedtests.data.parameters import check_choice, check_integer
from mixedtests.data.subjects import find_labels
from mixedtests.models.engines.grouped.estimates import build_model
from mixedtests.models.engines.nonlinear.curve import Function, shape_terms, start_values, terms_at
from mixedtests.models.families import find_family
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.fitted.regressor import MixedRegressor
from mixedtests.smoothing.bands import ERRORS
from mixedtests.smoothing.bandwidth import Recipe, far_notes, read_bandwidth
from mixedtests.smoothing.discrete import DiscreteFit
from mixedtests.smoothing.efficient import EfficientSmoother
from mixedtests.smoothing.kernels import KERNELS
from mixedtests.smoothing.normal import NormalFit, Plan
from mixedtests.smoothing.variance import VARIANCES
from mixedtests.smoothing.weightings import WEIGHTINGS
from mixedtests.smoothing.windows import Windows

_UNSHAPED = "The likelihood has no maximum in the parameters of random, so those stay at p0."


class LocalPolynomialRegressor(MixedRegressor):
    """yᵢ = m(Xᵢ) + Zᵢbᵢ + εᵢ, with a smooth population curve m.

    A window widens until its data determine the fit, and if all the data are too few the degree falls: there is
    always a curve.

    Parameters
    ----------
    bandwidth : float, one float per covariate, "rule" or "cv", default="rule"
        The half-width of the window, or the Gaussian's standard deviation. `"rule"` is range × n^−0.3, and `"cv"`
        picks a multiple of that by leaving subjects out. Both pass over values that lie far from the rest.
    degree : int, default=1
        That of the local polynomial: 0 is a kernel average, and 1 is local linear.
    kernel : str, default="epanechnikov"
        Or `"biweight"`, `"triweight"`, `"tricube"`, `"triangular"`, `"uniform"`, `"gaussian"`.
    covariates : column, list of columns or None, default=None
        What the curve depends on; by default every column.
    random : formula, list of columns, callable or "auto", default="auto"
        `"auto"` is a random intercept where subjects are known, and independent rows otherwise. A function
        `z(X, *theta)` is as in `NonlinearMixedModel`.
    p0 : sequence of float, default=None
        Start values of `theta`, which is estimated about the ordinary local polynomial. Without them the function
        is `z(X)`.
    variance : {"constant", "local"}, default="constant"
        `"local"` lets the error variance be a smooth function of the covariates.
    weighting : {"efficient", "marginal", "independent"}, default="efficient"
        The seemingly-unrelated kernel estimator, recentred on the data by least squares; the local likelihood of
        González-Manteiga et al. (2016) with its three-step variances; or the ordinary local polynomial.
    family : {"gaussian", "binomial", "poisson", "negative_binomial"}, default="gaussian"
        As in `GeneralizedLinearMixedModel`. The curve is then a local quasi-likelihood fit of the mean over all
        subjects, which weights the rows as independent. The effects are on the scale of the link.
    group_column : str, int or None, default=None
        The column of `X` that holds the subject, for searches that pass no `groups` to `fit`.

    Attributes
    ----------
    bandwidth_ : float, or ndarray of shape (n_covariates,) if there are several
    covariates_, random_names_ : list of str
    random_covariance_ : ndarray of shape (n_random, n_random)
    random_params_ : ndarray of shape (n_parameters,)
        `theta`; empty without `p0`.
    sigma2_ : float
        The error variance, averaged over the rows if it is local.
    random_effects_ : ndarray of shape (n_subjects, n_random)
        In the order of `subjects_`.
    notes_ : tuple of str
        Rows that were dropped, units of time, outliers of a covariate, and what the data checks found.

    Examples
    --------
    >>> from mixedtests.datasets import load_sleepstudy
    >>> df = load_sleepstudy()
    >>> model = LocalPolynomialRegressor().fit(df[["Days"]], df["Reaction"], df["Subject"])
    >>> model.predict(df[["Days"]][:3]).round().tolist()
    [257.0, 262.0, 270.0]
    """

    def __init__(
        self,
        bandwidth: float | Sequence[float] | str = "rule",
        degree: int = 1,
        *,
        kernel: str = "epanechnikov",
        covariates: Column | Sequence[Column] | None = None,
        random: Terms | Function = "auto",
        p0: Sequence[float] | None = None,
        variance: str = "constant",
        weighting: str = "efficient",
        family: str = GAUSSIAN,
        group_column: Column | None = None,
    ) -> None:
        self.bandwidth = bandwidth
        self.degree = degree
        self.kernel = kernel
        self.covariates = covariates
        self.random = random
        self.p0 = p0
        self.variance = variance
        self.weighting = weighting
        self.family = family
        self.group_column = group_column

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit the curve and the variances.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, one row per measurement.
        y : array of shape (n_rows,)
            The response. NaN marks a missed visit. A binomial one may be two columns, of successes and failures.
        groups : array of shape (n_rows,), default=None
            The subject of each row. Random terms need it, or `group_column`.

        Returns
        -------
        self : LocalPolynomialRegressor
        """
        recipe = self.recipe()
        panel = self._read(X, y, groups, self._columns)
        self.covariates_ = self.smoothed(panel.table)
        self.random_params_ = np.empty(0) if self.p0 is None else start_values(self.p0)
        self._require_groups(groups, bool(self._terms(panel).names))
        x = covariate_matrix(panel.table, self.covariates_)
        bandwidth = read_bandwidth(self.bandwidth, x)
        self.notes_: tuple[str, ...] = (*panel.notes, *far_notes(self.bandwidth, x, self.covariates_))
        fit = self._fit_discrete if panel.is_discrete else self._fit_normal
        self._fit = fit(panel, x, recipe, bandwidth)
        return self

    def predict(self, X: Any, groups: Any = None) -> Floats:
        """The population curve, or each subject's own.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, given as they were to `fit`. A row that lacks one gets NaN.
        groups : array of shape (n_rows,), default=None
            The subject of each row, whose predicted random effects are then included. A subject that the fit never saw
            gets the population curve.

        Returns
        -------
        means : ndarray of shape (n_rows,)
            With a family, those of one trial, on the scale of the response.
        """
        refuse_other_orders(X=X, groups=groups)
        predicted, fit = self._at_rows(X, partial(self._derivative, 0, None)), self._fit
        if groups is None or not self.random_names_:
            return predicted
        codes, labels = read_groups(groups, len(predicted))
        known = np.r_[find_labels(labels, self.subjects_), -1][codes]
        if isinstance(fit, DiscreteFit):
            pieces = self._at_rows(X, lambda table: fit.pieces(self._x(table), table))
            return np.where(known < 0, predicted, fit.own_means(pieces, known))
        effects = np.vstack([self._basis_effects, np.zeros(len(self.random_names_))])[known]
        return predicted + (self._at_rows(X, self._encode_random) * effects).sum(axis=1)

    def predict_derivative(self, X: Any, order: int = 1, covariate: Column | None = None) -> Floats:
        """A derivative of the population curve.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, given as they were to `fit`. A row that lacks one gets NaN.
        order : int, default=1
            At most `degree`, and with a family at most 1. Order 0 is the curve itself.
        covariate : str, int or None, default=None
            The column along which to differentiate; by default the first of `covariates_`.

        Returns
        -------
        derivatives : ndarray of shape (n_rows,)
        """
        check_integer("order", order, 0)
        if order > self.degree:
            raise ValueError(f"A derivative of order {order} needs degree={order} or more; got {self.degree}.")
        if order > 1 and self.family != GAUSSIAN:
            raise ValueError("With a family there is only the first derivative of the mean. Set order to 1.")
        return self._at_rows(X, partial(self._derivative, order, covariate))

    def predict_band(self, X: Any, confidence: float = 0.95, *, errors: str = "auto") -> tuple[Floats, Floats]:
        """Pointwise confidence limits of the population curve. They ignore the bias of smoothing.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, given as they were to `fit`. A row that lacks one gets NaN.
        confidence : float, default=0.95
            The coverage at each row alone, between 0 and 1.
        errors : {"auto", "subjects", "model"}, default="auto"
            `"subjects"` is cluster-robust, with a t quantile, and allows any covariance within a subject. `"model"`
            trusts the random terms and takes the errors as independent. `"auto"` is the first, except where fewer
            than 4 subjects carry the curve or each has one row. A family has only the first.

        Returns
        -------
        lower, upper : ndarray of shape (n_rows,)
        """
        if not 0 < confidence < 1:
            raise ValueError(f"confidence must lie between 0 and 1; got {confidence!r}.")
        check_choice("errors", errors, ERRORS)
        limits = self._at_rows(
            X, lambda table: self._fit.band(self._x(table), confidence, errors) if table.n_rows else np.empty((0, 2))
        )
        return limits[:, 0], limits[:, 1]

    def predict_variance(self, X: Any) -> Floats:
        """The error variance at each row. The random effects add theirs to it.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, given as they were to `fit`. A row that lacks one gets NaN.

        Returns
        -------
        variances : ndarray of shape (n_rows,)
            Constant, unless `variance="local"`. With a family, the variance of one trial at the population mean.
        """
        return self._at_rows(X, lambda table: self._fit.variance(self._x(table)) if table.n_rows else np.empty(0))

    def recipe(self) -> Recipe:
        """The kernel, degree and weighting, checked.

        Returns
        -------
        recipe : Recipe
            What builds the smoother from data and a bandwidth.
        """
        check_integer("degree", self.degree, 0)
        check_choice("kernel", self.kernel, KERNELS)
        check_choice("weighting", self.weighting, WEIGHTINGS)
        check_choice("variance", self.variance, VARIANCES)
        find_family(vars(self))
        needs_normal = self.variance == "local" or self.weighting == "marginal" or callable(self.random)
        if self.family != GAUSSIAN and needs_normal:
            raise ValueError(
                'With a family, variance="local", weighting="marginal" and a function as random are not offered.'
            )
        if self.p0 is not None and not callable(self.random):
            raise ValueError("The smoother's p0 is for a random that is a function z(X, *theta). Leave it out.")
        return Recipe(KERNELS[self.kernel], int(self.degree), WEIGHTINGS[self.weighting].smoother)

    @property
    def cross_validates(self) -> bool:
        """Whether the data choose the bandwidth."""
        return isinstance(self.bandwidth, str) and self.bandwidth == "cv"

    def smoothed(self, table: Table) -> list[str]:
        """The names of the columns that the curve depends on.

        Parameters
        ----------
        table : Table
            The columns of `X`.

        Returns
        -------
        names : list of str
        """
        if self.covariates is None:
            return list(table.columns)
        several = np.iterable(self.covariates) and not isinstance(self.covariates, str)
        columns: Any = self.covariates if several else [self.covariates]
        return list(dict.fromkeys(table.name(column, "covariates") for column in columns))

    def _fit_normal(self, panel: Panel, x: Floats, recipe: Recipe, bandwidth: Floats) -> NormalFit:
        windows = recipe.windows(x, bandwidth)
        if self.p0 is not None and callable(self.random):
            self._shape(panel, windows, self.random)
        may_drift = self.weighting == "efficient" and self._has_random_curves(panel.table)
        plan = Plan(recipe, WEIGHTINGS[self.weighting], self.cross_validates, self.variance == "local", may_drift)
        terms = self._terms(panel)
        fit = NormalFit.build(plan, x, panel.y, build_model(panel, panel.design("0", "fixed"), terms).random, windows)
        self.notes_ += fit.notes
        self.bandwidth_ = _as_attribute(fit.smoother.windows.bandwidth)
        self._store_random(terms, fit)
        return fit

    def _store_random(self, random: Design, fit: NormalFit) -> None:
        covariance = fit.covariance
        to_named = covariance.terms.to_named(random)
        factor = to_named @ covariance.factor[..., 0]
        effects = covariance.effects(fit.residuals)[..., 0].T
        self.sigma2_ = fit.sigma2
        self.random_names_ = list(random.names)
        self.random_covariance_ = fit.sigma2 * factor @ factor.T
        self.random_effects_ = effects @ to_named.T
        self.subjects_ = covariance.random.subjects.labels
        self._basis_effects = effects @ (covariance.terms.columns[..., 0] @ random.basis)
        self._encode_random = random.encode

    def _fit_discrete(self, panel: Panel, x: Floats, recipe: Recipe, bandwidth: Floats) -> DiscreteFit:
        random = self._terms(panel)
        fit = DiscreteFit.build(panel, x, random, recipe, bandwidth, self.cross_validates)
        self.bandwidth_ = _as_attribute(fit.curve.windows.bandwidth)
        named = Fitted(panel, None, random, fit.fit).attributes()
        self.random_names_, self.random_covariance_, self.random_effects_, self.subjects_ = named
        self.sigma2_ = float(fit.variance(x).mean())
        return fit

    def _columns(self, table: Table) -> list[str]:
        if callable(self.random):
            return list(table.columns)
        return self.smoothed(table) + variables_of(table, random="0" if self._is_automatic else self.random)

    @property
    def _is_automatic(self) -> bool:
        return isinstance(self.random, str) and self.random == "auto"

    def _has_random_curves(self, table: Table) -> bool:
        """Whether the random terms are a function, or go beyond an intercept in the smoothed covariates alone."""
        if callable(self.random) or self._is_automatic:
            return callable(self.random)
        return set() < set(variables_of(table, random=self.random)) <= set(self.covariates_)

    def _terms(self, panel: Panel) -> Design:
        if self._is_automatic:
            return panel.design("1" if panel.subjects.counts.max() > 1 else "0", "random")
        return terms_at(panel, self.random, self.random_params_)

    def _shape(self, panel: Panel, windows: Windows, random: Function) -> None:
        """Estimate θ about the ordinary curve. The efficient one could drift along z, and θ would follow it."""
        response = (panel.y - panel.y.mean())[:, None]
        residuals = response - EfficientSmoother(windows, None).fitted(response)
        theta = shape_terms(panel, random, self.random_params_, residuals)
        if np.isnan(theta).any():
            self.notes_ += (_UNSHAPED,)
        else:
            self.random_params_ = theta

    def _x(self, table: Table) -> Floats:
        return table.matrix(self.covariates_)

    def _derivative(self, order: int, covariate: Column | None, table: Table) -> Floats:
        name = self.covariates_[0] if covariate is None else table.name(covariate, "covariate")
        check_choice("covariate", name, self.covariates_)
        if not table.n_rows:
            return np.empty(0)
        return self._fit.derivative(self._x(table), order, self.covariates_.index(name))


def _as_attribute(bandwidth: Floats) -> Floats | float:
    return bandwidth if len(bandwidth) > 1 else float(bandwidth[0])


def covariate_matrix(table: Table, names: Sequence[str]) -> Floats:
    """The covariates to smooth over, as numbers."""
    if not names:
        raise ValueError("There is no covariate to smooth over. Give X a column of numbers, such as the time.")
    try:
        return table.matrix(names)
    except ValueError as error:
        raise ValueError(
            f"{error} If it is not to be smoothed over, name the columns that are with the smoother's covariates."
        ) from error
