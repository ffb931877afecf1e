"""What the models of a normal response share: their errors' parameters, their likelihood, and new responses."""

from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects
from mixedtests.data.columns import check_aligned
from mixedtests.data.intake import read_groups, read_weights
from mixedtests.data.parameters import read_generator
from mixedtests.models.errors.estimates import ErrorEstimates
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.fitted.summary import Summarised


class NormalModel(Summarised):
    """A mean, plus errors that may have a model of their own."""

    covariance: str | None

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
        check_aligned(X=X, groups=groups, sample_weight=sample_weight)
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
        table, rows = self._complete(X, model.errors.terms.column_names)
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
        if not self._fitted.panel.is_grouped:
            return np.zeros(given.n_rows, dtype=np.intp), np.zeros(1)
        for term in model.terms:
            if model.errors and term.levels.is_same(model.errors.rows.series):
                return self._levels(term, X, None)
        if self.group_column is None:
            raise ValueError("Correlated errors need groups, the subject of each row: call simulate(X, groups).")
        return read_groups(self._labels(X, given, self._template.name(self.group_column, "group_column")), given.n_rows)
