"""The linear mixed model as a scikit-learn regressor."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Column, Subjects, Table, Terms
from mixedtests.data.columns import refuse_other_orders
from mixedtests.data.intake import read_groups, read_weights
from mixedtests.data.parameters import check_choice, read_generator
from mixedtests.models.engines.grouped.estimates import METHODS
from mixedtests.models.errors.estimates import ErrorEstimates
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.fitted.importance import Importances
from mixedtests.models.fitted.summary import Summarised
from mixedtests.models.specification import Specification
from mixedtests.progress import progress


class LinearMixedModel(Importances, Summarised):
    """y = Xβ + Zb + ε, with random terms for any number of nested or crossed factors, and any covariance of ε.

    A variance estimated as zero is an ordinary result.

    Parameters
    ----------
    fixed : formula, list of columns or None, default=None
        `None` is an intercept plus every column that is no grouping factor. `offset(z)` is a term of coefficient 1.
    random : formula or list of columns, default="1"
        Correlated terms for each subject in `groups`; `"0"` gives ordinary least squares. Or lme4's bar terms on
        columns of `X`, which need no `groups`: `"(1 + t | id) + (1 | item)"`, `"(1 | school/class)"`, `"(t || id)"`.
    covariance : str or None, default=None
        The errors' correlation within `groups`, or else within the innermost factor: `"ar1"`, `"car1"`, `"compound"`,
        `"toeplitz"`, `"antedependence"` or `"unstructured"`, of which the last two have a variance for each visit. Or
        `"exponential(x, y)"`, which is exp(−distance / range) over any number of columns of coordinates. Give
        `random="0"` where it stands alone.
    time : str, int or None, default=None
        The column of visits. Lags count the visits that occur in the data; `"car1"` uses the times themselves.
    variance_by : str, int or None, default=None
        A column whose levels each have their own error variance.
    variance_power : bool, default=False
        Make the error sd a power of the fitted value, its random effects included.
    covariance_by : str, int or None, default=None
        A column whose levels each have all their own parameters of the errors. The random terms stay shared.
    method : {"reml", "ml", "vls"}, default="reml"
        `"vls"` is variance least squares, which needs no iteration and assumes no distribution. It is for one factor.
    group_column : str, int or None, default=None
        The column of `X` that holds the subject, for searches that pass no `groups` to `fit`.
    verbose : bool, default=False
        Count the steps of the fit in a progress bar.

    Attributes
    ----------
    coef_ : ndarray of shape (n_fixed,)
    coef_names_, random_names_ : list of str
    intercept_ : float
        That among `coef_`, or 0 if there is none.
    feature_importances_ : ndarray of shape (n_columns,)
        What the fitted mean would lose without each column's terms, as shares that sum to 1 over the covariates,
        whatever their units. A column that only names subjects has just over the largest, so that a selection keeps
        it. As `RFE` moves the other columns, that one must be `group_column=0` or `-1`.
    coef_covariance_ : ndarray of shape (n_fixed, n_fixed)
    random_covariance_ : ndarray of shape (n_random, n_random)
    sigma2_ : float
        The error variance; where there are several, the first of `error_parameters_`.
    random_effects_ : ndarray of shape (n_subjects, n_random)
        In the order of `subjects_`. With several factors, these two, `random_names_` and `random_covariance_` are
        dicts by the factor's name.
    variance_components_ : DataFrame
        The variance, sd and correlations of each factor's terms, and of the errors.
    error_parameters_ : DataFrame
        The errors' variances, powers and correlations.
    error_covariance_ : DataFrame, dict of DataFrame, or None
        Their matrix over the visits, for a weight and a fitted value of 1. It is a dict by level where they differ
        between arms, and `None` for independent errors of one variance.
    loglik_, aic_, bic_ : float
        As lme4 defines them; restricted under `"reml"`.
    notes_ : tuple of str
        Rows and aliased columns that were dropped, units of time, and variances that are zero or not identified.

    Examples
    --------
    >>> from mixedtests.datasets import load_sleepstudy
    >>> df = load_sleepstudy()
    >>> model = LinearMixedModel("Days", "1 + Days").fit(df[["Days"]], df["Reaction"], df["Subject"])
    >>> model.coef_.round(2).tolist(), round(model.loglik_, 3)
    ([251.41, 10.47], -871.814)
    >>> model.anova().loc["Days", ["statistic", "df_den"]].astype(float).round(2).tolist()
    [45.85, 17.0]
    """

    def __init__(
        self,
        fixed: Terms = None,
        random: Terms = "1",
        *,
        covariance: str | None = None,
        time: Column | None = None,
        variance_by: Column | None = None,
        variance_power: bool = False,
        covariance_by: Column | None = None,
        method: str = "reml",
        group_column: Column | None = None,
        verbose: bool = False,
    ) -> None:
        self.fixed = fixed
        self.random = random
        self.covariance = covariance
        self.time = time
        self.variance_by = variance_by
        self.variance_power = variance_power
        self.covariance_by = covariance_by
        self.method = method
        self.group_column = group_column
        self.verbose = verbose

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, one row per measurement.
        y : array of shape (n_rows,)
            The response. NaN marks a missed visit.
        groups : array of shape (n_rows,), default=None
            The subject of each row, which bar terms and `group_column` make unnecessary.
        sample_weight : array of shape (n_rows,), default=None
            A row's weight divides its error variance, and zero leaves it out.

        Returns
        -------
        self : LinearMixedModel
        """
        self.__dict__.pop("sigma2_", None)  # a fit that fails must not leave the last one's tables behind
        check_choice("method", self.method, METHODS)
        specified = Specification.of(vars(self))

        def columns(table: Table) -> list[str]:
            return [*specified.fixed_columns(table), *specified.columns(table)]

        panel = self._read(X, y, groups, columns, roles=specified.roles, weights=sample_weight)
        structure = specified.structure(panel)
        self._require_groups(groups, any(not term.factor for term in structure.terms))
        fixed = specified.design(panel)
        notes, panel = panel.notes, panel.less_offset(fixed)
        # Least squares may fit every row, which is an exact fit with no restricted likelihood.
        is_saturated = not structure.terms and not structure.errors and len(fixed.names) == len(panel.y)
        model = specified.build(panel, fixed.basis, structure) if is_saturated else specified.model(panel, fixed)
        with progress(None, "step", self.verbose) as advance:
            fit = model.fit(panel.scaled, "ml" if is_saturated else self.method, allow_exact=True, advance=advance)

        self._store(Fitted(panel, specified.terms(panel.table), fixed, fit, self.time, specified.columns(panel.table)))
        self.notes_ = (*notes, *fixed.notes("fixed"), *structure.notes, *self._fitted.warnings)
        return self

    def _store(self, fitted: Fitted) -> None:
        super()._store(fitted)
        fit, fixed, panel = fitted.fit, fitted.design, fitted.panel
        # The restricted likelihood depends on the scale of X's columns.
        deviance = fit.deviance + 2 * (fit.method == "reml") * np.linalg.slogdet(fixed.coordinates)[1]
        n_parameters = len(fixed.names) + fit.model.n_parameters + 1
        self._store_likelihood(deviance - 2 * np.log(panel.scales).sum(), n_parameters, len(panel.y))
        self.sigma2_ = fitted.sigma2

    @property
    def error_parameters_(self) -> pd.DataFrame:
        return self._state.error_parameters()

    @property
    def error_covariance_(self) -> pd.DataFrame | dict[str, pd.DataFrame] | None:
        return self._state.errors and self._state.errors.matrices()

    def predict(self, X: Any, groups: Any = None, *, effects: bool | str | Sequence[str] = False) -> Floats:
        """The population mean, unless `groups` or `effects` ask for random effects too.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates. A frame needs only the columns that are used, and a row that lacks one gets NaN.
        groups : array of shape (n_rows,), default=None
            The subject of each row. Giving it stands for `effects=True`, unless that names some factors.
        effects : bool, str or list of str, default=False
            `True` includes the predicted effects of all factors, and names those of some. Bar terms find their levels
            in `X`.

        Returns
        -------
        means : ndarray of shape (n_rows,)
            A level that the fit never saw has no effects.
        """
        return self._predictor(X, groups, effects)

    def simulate(self, X: Any, groups: Any = None, random_state: Any = None, *, sample_weight: Any = None) -> Floats:
        """A new response for these rows, with new effects for all their levels, known or not.

        The mean follows `coef_`, which may be changed first to plan for another effect.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, given as they were to `fit`.
        groups : array of shape (n_rows,), default=None
            The subject of each row, unless `X` has it under a name that the model or `fit_formula` was given.
        random_state : int, Generator or None, default=None
            A generator is advanced, so that `estimate_power` can hand its own on.
        sample_weight : array of shape (n_rows,), default=None
            As in `fit`. Weights that `fit_formula` had by name are found in `X`.

        Returns
        -------
        y : ndarray of shape (n_rows,)
            NaN for a row that lacks a covariate or a level, or whose weight is zero.
        """
        refuse_other_orders(X=X, groups=groups, sample_weight=sample_weight)
        rng, fit = read_generator(random_state), self._state.fit
        groups = self._named.groups_in(X) if groups is None else groups
        sample_weight = self._named.weights_in(X) if sample_weight is None else sample_weight
        values = self._with_new_effects(X, groups, rng)
        errors = rng.standard_normal(len(values))
        if self._fitted.errors:
            errors = self._coloured(self._fitted.errors, errors, X, groups, values)
        if sample_weight is not None:
            weights = read_weights(sample_weight, len(values))
            errors /= np.sqrt(np.where(weights > 0, weights, np.nan))
        return values + np.sqrt(fit.sigma2) * errors

    def _coloured(self, model: ErrorEstimates, normals: Floats, X: Any, groups: Any, fitted: Floats) -> Floats:
        """Errors with the fitted covariance; NaN where a row lacks something that it needs."""
        codes, labels = self._series(X, groups) if self.covariance else 2 * (np.arange(len(normals)),)
        table, rows = self._complete(X, [str(column) for _, column in model.errors.terms.columns])
        known = np.flatnonzero((codes[rows] >= 0) & ~np.isnan(fitted[rows]))
        table = table.take(known)
        rows = rows[known]
        errors = np.full(len(normals), np.nan)
        errors[rows] = model.coloured(normals[rows], Subjects(codes, labels).select(rows), table, fitted[rows])
        return errors

    def _series(self, X: Any, groups: Any) -> tuple[Ints, np.ndarray]:
        """Each row's series, as codes and labels."""
        model, given = self._fitted.fit.model, self._by_fitted_names(X)
        if groups is not None:
            return read_groups(groups, given.n_rows)
        for term in model.terms:
            if model.errors and term.levels.is_same(model.errors.rows.series):
                return self._levels(term, X, None)
        if self.group_column is None:
            raise ValueError("Correlated errors need groups, the subject of each row: call simulate(X, groups).")
        return read_groups(self._labels(X, given, self._template.name(self.group_column, "group_column")), given.n_rows)
