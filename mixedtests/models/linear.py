"""The linear mixed model as a scikit-learn regressor."""

from typing import Any, Self

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Column, Table, Terms
from mixedtests.data.formulas import variables_of
from mixedtests.data.parameters import check_choice
from mixedtests.models.base import EXACT_NOTE, MixedRegressor
from mixedtests.models.grouped.estimates import METHODS, build_model, fit_mixed


class LinearMixedModel(MixedRegressor):
    """yᵢ = Xᵢβ + Zᵢbᵢ + εᵢ, with one grouping factor and correlated random terms.

    A variance estimated as zero is an ordinary result.

    Parameters
    ----------
    fixed : formula, list of columns or None, default=None
        `None` is an intercept plus every column.
    random : formula or list of columns, default="1"
        `"0"` gives ordinary least squares.
    method : {"reml", "ml", "vls"}, default="reml"
        `"vls"` is variance least squares, which needs no iteration and assumes no distribution.
    group_column : str, int or None, default=None
        The column of `X` that holds the subject, for searches that pass no `groups` to `fit`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_fixed,)
    coef_names_, random_names_ : list of str
    coef_covariance_ : ndarray of shape (n_fixed, n_fixed)
    random_covariance_ : ndarray of shape (n_random, n_random)
    sigma2_ : float
    random_effects_ : ndarray of shape (n_subjects, n_random)
        In the order of `subjects_`.
    loglik_, aic_, bic_ : float
        As lme4 defines them; restricted under `"reml"`.
    notes_ : tuple of str
        Rows and aliased columns that were dropped, units of time, and an exact fit.

    Examples
    --------
    >>> from mixedtests.datasets import load_sleepstudy
    >>> df = load_sleepstudy()
    >>> model = LinearMixedModel("Days", "1 + Days").fit(df[["Days"]], df["Reaction"], df["Subject"])
    >>> model.coef_.round(2).tolist(), round(model.loglik_, 3)
    ([251.41, 10.47], -871.814)
    """

    def __init__(
        self, fixed: Terms = None, random: Terms = "1", *, method: str = "reml", group_column: Column | None = None
    ) -> None:
        self.fixed = fixed
        self.random = random
        self.method = method
        self.group_column = group_column

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit the model to one row per measurement; `groups` names each row's subject."""
        check_choice("method", self.method, METHODS)
        panel = self._read(X, y, groups, lambda table: variables_of(table, fixed=self.fixed, random=self.random))
        fixed, random = panel.design(self.fixed, "fixed"), panel.design(self.random, "random")
        self._require_groups(groups, bool(random.names))
        fit = fit_mixed(build_model(panel, fixed, random), panel.y, self.method, random.to_coef, allow_exact=True)

        self.coef_names_ = list(fixed.names)
        self.coef_ = fixed.to_coef @ fit.coef
        self.coef_covariance_ = fixed.to_coef @ fit.coef_covariance @ fixed.to_coef.T
        # The restricted likelihood depends on the scale of X's columns.
        deviance = fit.deviance + 2 * (self.method == "reml") * np.linalg.slogdet(fixed.coordinates)[1]
        self._store_likelihood(deviance, len(fixed.names), len(random.names), len(panel.y))
        self.notes_ = (*panel.notes, *fixed.notes("fixed"), *[EXACT_NOTE] * fit.is_exact)
        self._encode_fixed, self._basis_coef = fixed.encode, fit.coef
        self._store_random(random, fit.covariance, fit.sigma2, fit.residuals)
        return self

    def _population(self, table: Table) -> Floats:
        return self._encode_fixed(table) @ self._basis_coef
