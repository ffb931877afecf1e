"""A score for scikit-learn's searches that judges the whole predicted distribution."""

from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from mixedtests.data.classes import class_chances
from mixedtests.data.columns import check_aligned


def log_score(estimator: Any, X: Any, y: Any) -> float:
    """The held-out log-likelihood per row, for `scoring=log_score`. Higher is better.

    Each row is predicted alone, as one of a new subject. So the score judges the mean, the variance and the family,
    but not how a subject's rows are correlated.

    Parameters
    ----------
    estimator : fitted estimator
        One of the regressors here, any classifier with `predict_proba`, or a `Pipeline`, `RFE` or search of one.
    X : array, pandas or Polars frame of shape (n_rows, n_columns)
        The covariates, given as they were to `fit`.
    y : array of shape (n_rows,)
        The response, in any form that `fit` takes.

    Returns
    -------
    score : float
        Over the rows that have a response and a prediction.
    """
    check_aligned(X=X, y=y)
    if isinstance(estimator, Pipeline):
        return log_score(estimator[-1], estimator[:-1].transform(X) if len(estimator) > 1 else X, y)
    if hasattr(estimator, "best_estimator_"):
        return log_score(estimator.best_estimator_, X, y)
    if hasattr(estimator, "ranking_"):  # RFE, whose import would slow that of every model
        return log_score(estimator.estimator_, np.asarray(estimator.transform(X)), y)
    if hasattr(estimator, "log_density"):
        logs = estimator.log_density(X, y)
    elif hasattr(estimator, "predict_proba"):
        logs = np.log(np.maximum(class_chances(estimator.predict_proba(X), estimator.classes_, y), np.finfo(float).eps))
    else:
        raise ValueError(
            f"log_score needs a model or a classifier, and {type(estimator).__name__} has neither log_density nor "
            "predict_proba. Leave scoring out, to use its own score."
        )
    if np.isnan(logs).all():
        raise ValueError("No row has both a response and a prediction. Give some complete rows.")
    return float(np.nanmean(logs))
