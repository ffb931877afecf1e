"""What the regressors share: reading the data, at the fit and at new rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Column, Panel, Table, read_panel
from mixedtests.data.columns import has_names, refuse_other_orders
from mixedtests.data.discrete import GAUSSIAN
from mixedtests.data.intake import NO_GROUPS, complete_rows, read_family, read_weights, record_features, renamed
from mixedtests.data.table import unknown_column


def complete_r2(
    predicted: Floats, X: Any, y: Any, sample_weight: Any, family: str | None, labels: tuple[str, ...]
) -> float:
    """R² over the rows that have a response, a prediction and any weight. `labels` are those of the fitted response."""
    refuse_other_orders(X=X, y=y, sample_weight=sample_weight)
    observed = read_family(y, family, labels)[0].shares
    if len(observed) != len(predicted):
        raise ValueError(f"X has {len(predicted)} rows but y has {len(observed)}. Give them the same length.")
    weights = np.ones(len(observed)) if sample_weight is None else read_weights(sample_weight, len(observed))
    complete = ~np.isnan(observed + predicted + weights)
    return float(r2_score(observed[complete], predicted[complete], sample_weight=weights[complete]))


EXACT_NOTE = "The model fits the response exactly, so the error variance is zero and the likelihood means nothing."


class MixedRegressor(RegressorMixin, BaseEstimator, ABC):
    """A population curve plus random effects of subjects."""

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}
    __metadata_request__predict: ClassVar[dict[str, bool]] = {"groups": True}

    group_column: Column | None
    _has_families = False  # whether to point a binary or count response to one

    @abstractmethod
    def predict(self, X: Any, groups: Any = None) -> Floats:
        """The population curve; with `groups`, each subject's own."""

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² of the population curve.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, given as they were to `fit`.
        y : array of shape (n_rows,)
            The response, in any form that `fit` takes.
        sample_weight : array of shape (n_rows,), default=None
            The weight of each row in the sums of squares.

        Returns
        -------
        r2 : float
            Over the rows that have a response and a prediction.
        """
        return complete_r2(self.predict(X), X, y, sample_weight, getattr(self, "family", None), self._outcome_labels)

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
        if hasattr(self, "feature_names_in_") and has_names(X):
            return given
        record_features(self, X, reset=False)
        return renamed(given, self._template)

    def _read(self, X: Any, y: Any, groups: Any, columns: Callable[[Table], Iterable[str]], **more: Any) -> Panel:
        family = getattr(self, "family", GAUSSIAN if self._has_families else None)
        panel = read_panel(X, y, groups, columns, group_column=self.group_column, sort=False, family=family, **more)
        panel = panel.check()
        record_features(self, X)
        self._template = panel.table.take(panel.rows[:0])
        self._outcome_labels = panel.labels
        return panel

    def _require_groups(self, groups: Any, has_random: bool) -> None:
        if has_random and groups is None and self.group_column is None:
            raise ValueError(NO_GROUPS.format(name=f"{type(self).__name__} with random terms"))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "sigma2_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
