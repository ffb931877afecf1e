"""The generalised linear mixed model as a scikit-learn classifier."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from mixedtests.arrays import Floats
from mixedtests.data import Column, Terms
from mixedtests.data.classes import class_chances, class_codes, sorted_classes, two_classes
from mixedtests.data.columns import as_values, check_aligned
from mixedtests.data.discrete import ORDINAL
from mixedtests.data.intake import read_weights, record_features, response_name
from mixedtests.data.labels import label_text, match_labels
from mixedtests.data.parameters import check_choice
from mixedtests.models.generalised import GeneralizedLinearMixedModel


class _ForPrediction(GeneralizedLinearMixedModel):
    """Classes that the covariates separate have no estimates, but are easy to predict."""

    _needs_estimates = False


class MixedModelClassifier(ClassifierMixin, BaseEstimator):
    """Which of two classes a row is in, or which of some ordered ones, by a mixed model.

    The probabilities of a subject that the fit never saw are averaged over the random effects, so they are those of the
    population, and more even than those of a subject whose effects are zero.

    Parameters
    ----------
    fixed, random, link, thresholds, n_quadrature, group_column, verbose
        As in `GeneralizedLinearMixedModel`.
    family : {"binomial", "ordinal"}, default="binomial"
        The classes of the second are numbers, or the levels of an ordered category.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted as scikit-learn sorts them.
    model_ : GeneralizedLinearMixedModel
        That of the chance of `classes_[1]`, or of the grades, with the coefficients and all the tables. The classifier
        has no `coef_` itself, as scikit-learn would select features by that.
    intercept_, feature_importances_, notes_
        Those of the model.

    Examples
    --------
    >>> from mixedtests.datasets import load_sleepstudy
    >>> df = load_sleepstudy()
    >>> speed = (df["Reaction"] > 300).map({True: "slow", False: "quick"})
    >>> classifier = MixedModelClassifier("Days").fit(df[["Days"]], speed, df["Subject"])
    >>> classifier.predict(df[["Days"]][:10:9]).tolist()
    ['quick', 'slow']
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}
    __metadata_request__predict: ClassVar[dict[str, bool]] = {"groups": True}
    __metadata_request__predict_proba: ClassVar[dict[str, bool]] = {"groups": True}
    __metadata_request__score: ClassVar[dict[str, bool]] = {"groups": False}

    def __init__(
        self,
        fixed: Terms = None,
        random: Terms = "1",
        *,
        family: str = "binomial",
        link: str | None = None,
        thresholds: str = "flexible",
        n_quadrature: int = 1,
        group_column: Column | None = None,
        verbose: bool = False,
    ) -> None:
        self.fixed = fixed
        self.random = random
        self.family = family
        self.link = link
        self.thresholds = thresholds
        self.n_quadrature = n_quadrature
        self.group_column = group_column
        self.verbose = verbose

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, one row per measurement.
        y : array of shape (n_rows,)
            Two labels of any kind, or grades. A missing one marks a missed visit.
        groups : array of shape (n_rows,), default=None
            The subject of each row, which bar terms and `group_column` make unnecessary.
        sample_weight : array of shape (n_rows,), default=None
            Each multiplies its row's log density.

        Returns
        -------
        self : MixedModelClassifier
        """
        self.__dict__.pop("model_", None)  # a fit that fails must not leave the last one's answers behind
        check_choice("family, for a classifier,", self.family, ["binomial", ORDINAL])
        name, index = response_name(y), y.index if isinstance(y, pd.Series) else None
        if self.family == ORDINAL:  # a fold may lack a grade
            self.classes_, values, notes = sorted_classes(y), as_values(y), []
            values = values.remove_unused_categories() if isinstance(values, pd.Categorical) else np.ravel(values)
        else:
            self.classes_ = two_classes(y)
            values, notes = class_codes(y, self.classes_), [f"A success is {name} = {label_text(self.classes_[1])!r}."]
        model = _ForPrediction(**self.get_params()).fit(X, pd.Series(values, index, name=name), groups, sample_weight)
        record_features(self, X)
        self.notes_ = model.notes_ = (*notes, *model.notes_)
        if self.family == ORDINAL:
            self._places = match_labels(self.classes_, np.array(model._fitted.grades, dtype=object), name)
        self.model_: GeneralizedLinearMixedModel = model
        return self

    @property
    def intercept_(self) -> float:
        return self.model_.intercept_

    @property
    def feature_importances_(self) -> Floats:
        return self.model_.feature_importances_

    def predict_proba(self, X: Any, groups: Any = None, *, effects: bool | str | Sequence[str] = False) -> Floats:
        """The chance of each class.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates. A frame needs only the columns that are used, and a row that lacks one gets NaN.
        groups, effects
            As in `LinearMixedModel.predict`. Effects that are not asked for, or not known, are averaged over.

        Returns
        -------
        probabilities : ndarray of shape (n_rows, n_classes)
            In the order of `classes_`.
        """
        check_is_fitted(self)
        if self.family == ORDINAL:
            chances = self.model_.predict_proba(X, groups, effects=effects, scale="marginal")
            return chances[:, self._places]
        chances = np.clip(self.model_.predict(X, groups, effects=effects, scale="marginal"), 0, 1)
        return np.column_stack([1 - chances, chances])

    def predict(self, X: Any, groups: Any = None, *, effects: bool | str | Sequence[str] = False) -> np.ndarray:
        """The likeliest class.

        Parameters
        ----------
        X, groups, effects
            As in `predict_proba`.

        Returns
        -------
        labels : ndarray of shape (n_rows,)
            NaN for a row that lacks a covariate.
        """
        chances = self.predict_proba(X, groups, effects=effects)
        labels, is_known = self.classes_[chances.argmax(axis=1)], ~np.isnan(chances[:, 0])
        return labels if is_known.all() else pd.Series(labels).where(is_known).to_numpy()

    def score(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> float:
        """The share of rows whose class is the likeliest one.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, given as they were to `fit`.
        y : array of shape (n_rows,)
            The labels.
        sample_weight : array of shape (n_rows,), default=None
            The weight of each row in that share.
        groups : array of shape (n_rows,), default=None
            The subject of each row. One that the fit saw is then predicted with its own effects.

        Returns
        -------
        accuracy : float
            Over the rows that have a label and a prediction.
        """
        check_aligned(X=X, y=y, sample_weight=sample_weight)
        chances = class_chances(probabilities := self.predict_proba(X, groups), self.classes_, y)
        weights = np.ones(len(chances)) if sample_weight is None else read_weights(sample_weight, len(chances))
        complete = ~np.isnan(chances + weights)
        return float(np.average((chances >= probabilities.max(axis=1))[complete], weights=weights[complete]))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self.family == ORDINAL
        tags.input_tags.allow_nan = True
        return tags
