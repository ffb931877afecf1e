"""The linear mixed model as a scikit-learn regressor."""

from collections.abc import Sequence
from typing import Any, Self

from mixedtests.arrays import Floats
from mixedtests.data import Column, Terms
from mixedtests.data.parameters import check_choice
from mixedtests.models.engines.grouped.estimates import METHODS
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.fitted.importance import Importances
from mixedtests.models.fitted.normal import NormalModel
from mixedtests.models.specification import Specification
from mixedtests.progress import progress


class LinearMixedModel(Importances, NormalModel):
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
        The errors' correlation within `groups`, or else within the innermost factor. Over visits: `"ar1"`, `"car1"`,
        `"arma(p, q)"`, `"compound"`, `"toeplitz"`, `"antedependence"` or `"unstructured"`, of which the last two have
        a variance for each visit. Over any number of columns of coordinates: `"exponential(x, y)"`, `"gaussian"`,
        `"linear"`, `"rational"` or `"spherical"`, each of which may end with `nugget=True`. Give `random="0"` where it
        stands alone. With neither `groups` nor a bar, all the rows are one series or field.
    time : str, int or None, default=None
        The column of visits. Lags count the visits that occur in the data; `"car1"` uses the times themselves.
    variance : str or None, default=None
        The error sd as a function of a column: `"power(x)"`, `"exp(x)"`, `"const_power(x)"` or `"const_prop(x)"`. A dot
        for x is the fitted value with its random effects, and `"power(x | arm)"` gives each arm its own parameter.
    variance_by : str, int or None, default=None
        A column whose levels each have their own error variance.
    variance_power : bool, default=False
        The same as `variance="power(.)"`.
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
        The errors' variances, and the parameters of their variance function and their correlation.
    error_covariance_ : DataFrame, dict of DataFrame, or None
        Their matrix over the visits, where the weight and any variance function are 1. It is a dict by level where
        they differ between arms, and `None` for independent errors of one variance.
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
        variance: str | None = None,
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
        self.variance = variance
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
        panel = self._read(X, y, groups, specified.model_columns, roles=specified.roles, weights=sample_weight)
        structure = specified.structure(panel)
        self._require_groups(groups, any(not term.factor for term in structure.terms))
        fixed = specified.design(panel)
        panel = panel.less_offset(fixed)
        # Least squares may fit every row, which is an exact fit with no restricted likelihood.
        is_saturated = not structure.terms and not structure.errors and len(fixed.names) == len(panel.y)
        model = specified.build(panel, fixed.basis, structure) if is_saturated else specified.model(panel, fixed)
        with progress(None, "step", self.verbose) as advance:
            fit = model.fit(panel.scaled, "ml" if is_saturated else self.method, allow_exact=True, advance=advance)

        fitted = Fitted(panel, specified.terms(panel.table), fixed, fit, self.time, specified.columns(panel.table))
        self._store(fitted)
        self._notes = (*fixed.notes("fixed"), *structure.notes)
        return self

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
