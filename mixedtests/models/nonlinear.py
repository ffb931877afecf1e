"""The nonlinear mixed model as a scikit-learn regressor."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags

from mixedtests.arrays import Floats
from mixedtests.data import Column, Table, Terms
from mixedtests.models.engines.nonlinear.curve import Function, every_column
from mixedtests.models.engines.nonlinear.engine import NonlinearModel
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.fitted.nonlinear import NonlinearFitted
from mixedtests.models.fitted.regressor import EXACT_NOTE
from mixedtests.models.fitted.summary import Summarised


class NonlinearMixedModel(Summarised):
    """yᵢ = f(Xᵢ, θ) + z(Xᵢ, θ) bᵢ + εᵢ, by exact maximum likelihood.

    The parameters θ may enter in any way, and the random effects linearly, as a subject's own asymptote does.

    Parameters
    ----------
    mean : callable
        `f(X, *theta)`, as in SciPy's `curve_fit`. It gets every column of `X` as a 2-D float array.
    random : formula, list of columns or callable, default="1"
        `z(X, *theta)` returns one column for each random effect.
    p0 : sequence of float
        Start values of `theta`.
    group_column : str, int or None, default=None
        The column of `X` that holds the subject, for searches that pass no `groups` to `fit`.

    Attributes
    ----------
    coef_, standard_errors_ : ndarray of shape (n_parameters,)
    coef_covariance_ : ndarray of shape (n_parameters, n_parameters)
        From the observed information. With few subjects it errs low, as those of maximum likelihood do.
    coef_names_, random_names_ : list of str
    random_covariance_ : ndarray of shape (n_random, n_random)
    sigma2_ : float
    random_effects_ : ndarray of shape (n_subjects, n_random)
        In the order of `subjects_`.
    loglik_, aic_, bic_ : float
    notes_ : tuple of str
        Rows that were dropped, units of time, and an exact fit.

    References
    ----------
    González-Manteiga, Martínez-Miranda and Van Keilegom (2016), models (10) to (12). Biometrika 103, 133–146.

    Examples
    --------
    >>> from mixedtests.datasets import load_orange
    >>> def logistic(X, asymptote, middle, scale):
    ...     return asymptote / (1 + np.exp((middle - X[:, 0]) / scale))
    >>> df = load_orange()
    >>> model = NonlinearMixedModel(logistic, lambda X, a, m, s: logistic(X, 1, m, s), p0=[200, 700, 350])
    >>> model.fit(df[["age"]], df["circumference"], df["Tree"]).coef_.round(1).tolist()
    [192.1, 727.9, 348.1]
    """

    _columns_read = None

    def __init__(
        self, mean: Function, random: Terms | Function = "1", *, p0: Sequence[float], group_column: Column | None = None
    ) -> None:
        self.mean = mean
        self.random = random
        self.p0 = p0
        self.group_column = group_column

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit the model, starting from `p0`.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, one row per measurement. `mean` gets them all, as numbers.
        y : array of shape (n_rows,)
            The response. NaN marks a missed visit.
        groups : array of shape (n_rows,), default=None
            The subject of each row. Random terms need it, or `group_column`.

        Returns
        -------
        self : NonlinearMixedModel
        """
        if not callable(self.mean):
            raise ValueError(
                f"mean must be a function f(X, *theta); got {self.mean!r}. LinearMixedModel takes formulas."
            )
        panel = self._read(X, y, groups, lambda table: table.columns)
        self._require_groups(groups, callable(self.random) or bool(panel.design(self.random, "random").names))
        fit = NonlinearModel(panel, self.mean, self.random, self.p0, "mean").fit(panel.y, "ml", allow_exact=True)

        self._store(NonlinearFitted(panel, None, fit.design, fit, sorted_by=list(panel.table.columns)))
        self.notes_ = (*panel.notes, EXACT_NOTE) if fit.is_exact else tuple(panel.notes)
        self._mean = self.mean
        return self

    def _store(self, fitted: Fitted) -> None:
        super()._store(fitted)
        fit = fitted.fit
        self._store_likelihood(fit.deviance, len(fit.coef) + fit.model.n_parameters + 1, len(fitted.panel.y))
        self.standard_errors_, self.sigma2_ = np.sqrt(np.diag(self.coef_covariance_)), fit.sigma2

    def predict(self, X: Any, groups: Any = None, *, effects: bool = False) -> Floats:
        """The population curve, or each subject's own.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, given as they were to `fit`. A row that lacks one gets NaN.
        groups : array of shape (n_rows,), default=None
            The subject of each row, whose predicted effects are then included. A new subject has none.
        effects : bool, default=False
            Include them for the subjects in `group_column`.

        Returns
        -------
        means : ndarray of shape (n_rows,)
        """
        return self._predictor(X, groups, effects)

    def _population(self, table: Table) -> Floats:
        return np.asarray(self._mean(every_column(table), *self.coef_), dtype=float).reshape(table.n_rows)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # how well it predicts is up to the user's function
        return tags
