"""What the regressors share: reading data, predicting, and subjects' effects."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from mixedtests.arrays import Floats
from mixedtests.data import Column, Design, Panel, Table, read_panel
from mixedtests.data.columns import refuse_other_orders
from mixedtests.data.intake import NO_GROUPS, read_groups, read_new_rows, read_response, record_features
from mixedtests.data.subjects import find_labels
from mixedtests.models.grouped.covariance import Covariance


def complete_r2(y: Any, predicted: Floats, sample_weight: Any = None) -> float:
    """R² over the rows that have both a response and a prediction."""
    observed, _ = read_response(y)
    complete = ~np.isnan(observed + predicted)
    weights = None if sample_weight is None else np.asarray(sample_weight)[complete]
    return float(r2_score(observed[complete], predicted[complete], sample_weight=weights))


EXACT_NOTE = "The model fits the response exactly, so the error variance is zero and the likelihood means nothing."


class MixedRegressor(RegressorMixin, BaseEstimator, ABC):
    """A population curve plus random effects of subjects."""

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}
    __metadata_request__predict: ClassVar[dict[str, bool]] = {"groups": True}

    group_column: Column | None

    @abstractmethod
    def _population(self, table: Table) -> Floats:
        """The population curve at complete rows."""

    def predict(self, X: Any, groups: Any = None) -> Floats:
        """The population curve; with `groups`, each subject's own.

        A subject that the fit never saw gets the population curve, and a row with a missing covariate NaN.
        """
        refuse_other_orders(X=X, groups=groups)
        predicted = self._at_rows(X, self._population)
        if groups is None or not self.random_names_:
            return predicted
        codes, labels = read_groups(groups, len(predicted))
        known = find_labels(labels, self.subjects_)
        effects = np.vstack([self._basis_effects, np.zeros(len(self.random_names_))])[np.r_[known, -1][codes]]
        return predicted + (self._at_rows(X, self._encode_random) * effects).sum(axis=1)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² of the population curve, over the complete rows."""
        refuse_other_orders(X=X, y=y)
        return complete_r2(y, self.predict(X), sample_weight)

    def _at_rows(self, X: Any, function: Callable[[Table], Floats]) -> Floats:
        """`function` of the complete rows of `X`, and NaN for the others."""
        check_is_fitted(self)
        n_rows = Table.from_any(X).n_rows
        record_features(self, X, reset=False)
        table, rows = read_new_rows(X, self._template)
        values = function(table)
        result = np.full((n_rows, *values.shape[1:]), np.nan)
        result[rows] = values
        return result

    def _read(self, X: Any, y: Any, groups: Any, columns: Callable[[Table], Iterable[str]]) -> Panel:
        panel = read_panel(X, y, groups, columns, group_column=self.group_column, sort=False).check()
        record_features(self, X)
        self._template = panel.table.take(panel.rows[:0])
        return panel

    def _require_groups(self, groups: Any, has_random: bool) -> None:
        if has_random and groups is None and self.group_column is None:
            raise ValueError(NO_GROUPS.format(name=f"{type(self).__name__} with random terms"))

    def _store_likelihood(self, deviance: float, n_coef: int, n_random: int, n_rows: int) -> None:
        n_parameters = n_coef + n_random * (n_random + 1) // 2 + 1
        self.loglik_ = float(-deviance / 2)
        self.aic_ = float(deviance + 2 * n_parameters)
        self.bic_ = float(deviance + np.log(n_rows) * n_parameters)

    def _store_random(self, random: Design, covariance: Covariance, sigma2: float, residuals: Floats) -> None:
        subjects = covariance.random.subjects
        to_named = covariance.terms.to_named(random)
        factor, effects = to_named @ covariance.factor[..., 0], covariance.effects(residuals)[..., 0].T
        self.sigma2_ = sigma2
        self.random_names_ = list(random.names)
        self.random_covariance_ = sigma2 * factor @ factor.T
        self.random_effects_ = effects @ to_named.T
        self.subjects_ = subjects.labels
        self._basis_effects = effects @ (covariance.terms.columns[..., 0] @ random.basis)
        self._encode_random = random.encode

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "sigma2_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
