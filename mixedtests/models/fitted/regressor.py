"""What the regressors share: reading the data, at the fit and at new rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import cache
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Column, Panel, Table, read_panel
from mixedtests.data.columns import check_aligned, has_names
from mixedtests.data.discrete import GAUSSIAN, Outcome
from mixedtests.data.intake import NO_GROUPS, complete_rows, read_family, read_weights, record_features, renamed
from mixedtests.data.named import NamedColumns
from mixedtests.data.table import unknown_column
from mixedtests.report.records import recorded_parameters

EXACT_NOTE = "The model fits the response exactly, so the error variance is zero and the likelihood means nothing."


def complete_r2(
    predicted: Floats, X: Any, y: Any, sample_weight: Any, family: str | None, labels: tuple[str, ...]
) -> float:
    """R² over the rows that have a response, a prediction and any weight. `labels` are those of the fitted response."""
    check_aligned(X=X, y=y, sample_weight=sample_weight)
    observed = _read_observed(y, len(predicted), family, labels).shares
    weights = np.ones(len(observed)) if sample_weight is None else read_weights(sample_weight, len(observed))
    complete = ~np.isnan(observed + predicted + weights)
    return float(r2_score(observed[complete], predicted[complete], sample_weight=weights[complete]))


def _read_observed(y: Any, n_rows: int, family: str | None, labels: tuple[str, ...]) -> Outcome:
    observed = read_family(y, family, labels)[0]
    if len(observed.values) != n_rows:
        raise ValueError(f"X has {n_rows} rows but y has {len(observed.values)}. Give them the same length.")
    return observed


def normal_log_density(y: Floats, means: Floats, variances: Floats) -> Floats:
    """That of each value."""
    return -((y - means) ** 2 / variances + np.log(2 * np.pi * variances)) / 2


class MixedRegressor(RegressorMixin, BaseEstimator, ABC):
    """A population curve plus random effects of subjects."""

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}
    __metadata_request__predict: ClassVar[dict[str, bool]] = {"groups": True}
    __metadata_request__score: ClassVar[dict[str, bool]] = {"groups": False}  # a search judges the population curve

    group_column: Column | None
    _has_families = False  # whether to point a binary or count response to one

    @abstractmethod
    def predict(self, X: Any, groups: Any = None) -> Floats:
        """The population curve; with `groups`, each subject's own."""

    def score(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> float:
        """R² of the mean over all subjects, or of each subject's own.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, given as they were to `fit`.
        y : array of shape (n_rows,)
            The response, in any form that `fit` takes.
        sample_weight : array of shape (n_rows,), default=None
            The weight of each row in the sums of squares.
        groups : array of shape (n_rows,), default=None
            The subject of each row. One that the fit saw is then predicted with its own effects.

        Returns
        -------
        r2 : float
            Over the rows that have a response and a prediction.
        """
        predicted = self._expected(X, groups)
        return complete_r2(predicted, X, y, sample_weight, getattr(self, "family", None), self._outcome_labels)

    def log_density(self, X: Any, y: Any) -> Floats:
        """The log-likelihood of each row alone, for a new subject: the random effects are integrated out.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, given as they were to `fit`.
        y : array of shape (n_rows,)
            The response, in any form that `fit` takes. A normal one has the weight 1.

        Returns
        -------
        log_densities : ndarray of shape (n_rows,)
            NaN for a row that lacks the response or a covariate.
        """
        check_is_fitted(self)
        check_aligned(X=X, y=y)
        family = getattr(self, "family", None)
        return self._log_density(X, _read_observed(y, Table.from_any(X, len(y)).n_rows, family, self._outcome_labels))

    @abstractmethod
    def _log_density(self, X: Any, observed: Outcome) -> Floats:
        """`log_density`, of a response that has been read."""

    def _expected(self, X: Any, groups: Any) -> Floats:
        """What `score` judges."""
        return self.predict(X, groups)

    def _subjects_in(self, X: Any) -> Any:
        """The labels in `group_column`."""
        check_is_fitted(self)
        given = self._by_fitted_names(X)
        name = None if self.group_column is None else self._template.name(self.group_column, "group_column")
        if name is None or name not in given.columns:
            raise ValueError("The effects need groups, the subject of each row, or the group_column of the fit in X.")
        return given.columns[name]

    def _at_rows(self, X: Any, function: Callable[[Table], Floats], names: Collection[str] | None = None) -> Floats:
        """`function` of the rows of `X` that are complete in the columns `names`, by default all those in use."""
        table, rows = self._complete(X, names)
        values = function(table)
        result = np.full((Table.from_any(X).n_rows, *values.shape[1:]), np.nan)
        result[rows] = values
        return result

    def _complete(self, X: Any, names: Collection[str] | None) -> tuple[Table, Ints]:
        """Those rows, converted as the fitted ones were, and their positions."""
        check_is_fitted(self)
        given = self._by_fitted_names(X)
        used = [name for name in self._template.columns if names is None or name in names]
        for name in used:
            if name not in given.columns:
                raise unknown_column(name, given.names, "The model")
        return complete_rows(given, replace(self._template, columns={n: self._template.columns[n] for n in used}))

    def _by_fitted_names(self, X: Any) -> Table:
        """A frame's columns are found by their names, and an array's by their places."""
        given = Table.from_any(X)
        if X is None and self._template.names:
            raise ValueError("X is None. Give the rows in question, such as the frame that was fitted.")
        has_more = hasattr(X, "columns") and {*self._template.names} < {*given.names}  # a formula's whole frame
        if hasattr(self, "feature_names_in_") and (has_names(X) or has_more):
            return given
        record_features(self, X, reset=False)
        return renamed(given, self._template)

    def _read(self, X: Any, y: Any, groups: Any, columns: Callable[[Table], Iterable[str]], **more: Any) -> Panel:
        family = getattr(self, "family", GAUSSIAN if self._has_families else None)
        panel = read_panel(X, y, groups, columns, group_column=self.group_column, sort=False, family=family, **more)
        index = next((each.index for each in (X, y) if isinstance(each, pd.DataFrame | pd.Series)), None)
        panel = replace(panel.check(), index=index)
        record_features(self, X)
        self._named, self._call, self._was_weighted = NamedColumns(), "", more.get("weights") is not None
        self._as_read, self._template = panel, panel.table.take(panel.rows[:0])
        self._outcome_labels, self._parameters = panel.labels, recorded_parameters(self)
        return panel

    def _require_groups(self, groups: Any, has_random: bool) -> None:
        if has_random and groups is None and self.group_column is None:
            raise ValueError(NO_GROUPS.format(name=f"{type(self).__name__} with random terms"))

    @classmethod
    @cache
    def _get_param_names(cls) -> list[str]:
        """scikit-learn would inspect the constructor at every fit and every clone."""
        return super()._get_param_names()

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "sigma2_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
