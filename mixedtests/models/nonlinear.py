"""The nonlinear mixed model as a scikit-learn regressor."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags

from mixedtests.arrays import Floats
from mixedtests.data import Column, Table, Terms
from mixedtests.data.parameters import check_choice
from mixedtests.models.curve_specification import CurveSpecification
from mixedtests.models.engines.alternation.engine import APPROXIMATIONS
from mixedtests.models.engines.nonlinear.curve import Function, every_column
from mixedtests.models.engines.nonlinear.engine import NonlinearModel
from mixedtests.models.errors.terms import ErrorTerms
from mixedtests.models.fitted.curve_predictor import CurvePredictor
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.fitted.nonlinear import NonlinearFitted
from mixedtests.models.fitted.others import PartTables
from mixedtests.models.fitted.parameters import CurveFitted
from mixedtests.models.fitted.regressor import EXACT_NOTE
from mixedtests.progress import progress


class NonlinearMixedModel(CurvePredictor):
    """y = f(x, φ) + ε, where each parameter in φ may have covariates and random effects of its own.

    Parameters
    ----------
    mean : str or callable
        A curve such as `"a * exp(-exp(k) * t)"` or `"SSlogis(age, Asym, xmid, scal)"`, whose parameters are the names
        that are no columns. Or `f(X, *theta)`, as in SciPy's `curve_fit`, which gets every column of `X` as a 2-D float
        array. Where its parameters have terms, it gets each as an array with a value for each row.
    random : formula, list of columns or callable, default="1"
        Bars that name parameters: `"(a + b | id)"`, `"(a + b || id)"`, `"(a + b | id) + (c | id)"`, `"(a | site/id)"`.
        `a:x` is a slope of a in x. Other terms, such as the default intercept, are added to the curve, and `"0"` is
        none. Beside a function, `z(X, *theta)` may give the columns of effects that are added. A function with such
        effects, and with none of the options from `fixed` to `covariance_by`, is fitted by its exact likelihood.
    p0 : dict, sequence of float or None, default=None
        The start of each parameter's intercept. The self-starting curves need none.
    fixed : dict, str or None, default=None
        The terms of some parameters, as in `{"a": "arm * sex"}` or `"a + b ~ arm; c ~ sex"`. One right-hand side is
        for all of them. By default each has an intercept alone.
    approximation : {"lindstrom_bates", "laplace"}, default="lindstrom_bates"
        That of the likelihood, where bars name parameters: nlme's, or nlmer's.
    method : {"ml", "reml"}, default="ml"
    covariance, time, variance, variance_by, variance_power, covariance_by
        The model of the errors, as in `LinearMixedModel`.
    group_column : str, int or None, default=None
        The column of `X` that holds the subject, for searches that pass no `groups` to `fit`.
    verbose : bool, default=False
        Count the rounds of the fit in a progress bar.

    Attributes
    ----------
    coef_, standard_errors_ : ndarray of shape (n_coefficients,)
        Each parameter's in turn.
    coef_covariance_ : ndarray of shape (n_coefficients, n_coefficients)
        That of the curve's tangent, with n − p as the divisor of σ². For the exact likelihood it is from the observed
        information, and errs low with few subjects.
    coef_names_, random_names_ : list of str
        A parameter's name stands for its intercept, and `a:x` for its coefficient of x.
    random_covariance_, sigma2_, random_effects_, variance_components_, error_parameters_, error_covariance_
        As in `LinearMixedModel`.
    loglik_, aic_, bic_ : float
        Under Lindstrom and Bates's method, those of the tangent.
    notes_ : tuple of str
        Rows and aliased columns that were dropped, units of time, and an exact fit.

    References
    ----------
    Lindstrom and Bates (1990). Nonlinear mixed effects models for repeated measures data. Biometrics 46, 673–687.

    González-Manteiga, Martínez-Miranda and Van Keilegom (2016), models (10) to (12). Biometrika 103, 133–146.

    Examples
    --------
    >>> from mixedtests.datasets import load_orange
    >>> df = load_orange()
    >>> model = NonlinearMixedModel("SSlogis(age, Asym, xmid, scal)", "(Asym | Tree)")
    >>> model.fit(df, df["circumference"]).coef_.round().tolist()
    [191.0, 723.0, 344.0]
    >>> def logistic(X, asymptote, middle, scale):
    ...     return asymptote / (1 + np.exp((middle - X[:, 0]) / scale))
    >>> model = NonlinearMixedModel(logistic, lambda X, a, m, s: logistic(X, 1, m, s), p0=[200, 700, 350])
    >>> model.fit(df[["age"]], df["circumference"], df["Tree"]).coef_.round(1).tolist()
    [192.1, 727.9, 348.1]
    """

    def __init__(
        self,
        mean: str | Function,
        random: Terms | Function = "1",
        *,
        p0: Mapping[str, float] | Sequence[float] | None = None,
        fixed: Mapping[str, Terms] | Terms = None,
        approximation: str = "lindstrom_bates",
        method: str = "ml",
        covariance: str | None = None,
        time: Column | None = None,
        variance: str | None = None,
        variance_by: Column | None = None,
        variance_power: bool = False,
        covariance_by: Column | None = None,
        group_column: Column | None = None,
        verbose: bool = False,
    ) -> None:
        self.mean = mean
        self.random = random
        self.p0 = p0
        self.fixed = fixed
        self.approximation = approximation
        self.method = method
        self.covariance = covariance
        self.time = time
        self.variance = variance
        self.variance_by = variance_by
        self.variance_power = variance_power
        self.covariance_by = covariance_by
        self.group_column = group_column
        self.verbose = verbose

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, one row per measurement. A function gets them all, as numbers.
        y : array of shape (n_rows,)
            The response. NaN marks a missed visit.
        groups : array of shape (n_rows,), default=None
            The subject of each row, which bar terms and `group_column` make unnecessary.
        sample_weight : array of shape (n_rows,), default=None
            A row's weight divides its error variance, and zero leaves it out.

        Returns
        -------
        self : NonlinearMixedModel
        """
        self.__dict__.pop("sigma2_", None)  # a fit that fails must not leave the last one's tables behind
        if self._is_exact and sample_weight is None:
            return self._fit_exactly(X, y, groups)
        specified = CurveSpecification.of(vars(self))
        panel = self._read(X, y, groups, specified.model_columns, roles=specified.roles, weights=sample_weight)
        structure = specified.structure(panel)
        self._require_groups(groups, any(not term.factor for term in structure.terms))
        with progress(None, "round", self.verbose) as advance:
            fit = specified.fit(panel, advance)
        design, terms = fit.tangent.design(), list(specified.terms_of_parameters(panel.table).values())
        described = fit.model.layout.mean.text.strip(), design, fit, self.time, specified.columns(panel.table)
        self._store(CurveFitted(panel, *described, of_parameters=terms))
        self._notes = (*design.notes("fixed"), *structure.notes)
        return self

    def predict(self, X: Any, groups: Any = None, *, effects: bool | str | Sequence[str] = False) -> Floats:
        """The curve of a subject whose random effects are zero, or each subject's own.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, given as they were to `fit`. A row that lacks one gets NaN.
        groups : array of shape (n_rows,), default=None
            The subject of each row, whose predicted effects are then included. A new subject has none.
        effects : bool, str or list of str, default=False
            As in `LinearMixedModel`.

        Returns
        -------
        means : ndarray of shape (n_rows,)
        """
        return self._predictor(X, groups, effects)

    def parameter(self, name: str) -> PartTables:
        """The tables of one parameter: its coefficients, its terms, and its means, contrasts and trends.

        The model's own `marginal_means`, `contrasts` and `trends` are those of the parameter that has their factor, if
        only one does. For a parameter that the curve exponentiates, `scale="response"` gives ratios.

        Parameters
        ----------
        name : str

        Returns
        -------
        tables : PartTables
        """
        if not isinstance(state := self._state, CurveFitted):
            raise ValueError("This function's parameters have no terms. Give some with fixed, or use estimate.")
        return PartTables(state.only(name))

    @property
    def _is_exact(self) -> bool:
        """Whether the mean is a function, to which effects are added beside plain errors."""
        has_bars = isinstance(self.random, str) and "|" in self.random
        has_options = self.fixed is not None or self.method != "ml" or bool(ErrorTerms.of(vars(self)).settings)
        return callable(self.mean) and not (has_bars or has_options or hasattr(self.p0, "keys"))

    def _fit_exactly(self, X: Any, y: Any, groups: Any) -> Self:
        assert callable(self.mean)
        check_choice("approximation", self.approximation, APPROXIMATIONS)
        panel = self._read(X, y, groups, lambda table: table.columns)
        self._require_groups(groups, callable(self.random) or bool(panel.design(self.random, "random").names))
        fit = NonlinearModel(panel, self.mean, self.random, self.p0, "mean").fit(panel.y, "ml", allow_exact=True)

        self._store(NonlinearFitted(panel, None, fit.design, fit, self.time, list(panel.table.columns)))
        self.notes_ = (*panel.notes, EXACT_NOTE) if fit.is_exact else tuple(panel.notes)
        self._mean = self.mean
        return self

    def _store(self, fitted: Fitted) -> None:
        super()._store(fitted)
        self.standard_errors_ = np.sqrt(np.diag(self.coef_covariance_))

    @property
    def _columns_read(self) -> Collection[str] | None:
        return super()._columns_read if isinstance(self._fitted, CurveFitted) else None

    def _population(self, table: Table) -> Floats:
        return np.asarray(self._mean(every_column(table), *self.coef_), dtype=float).reshape(table.n_rows)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # how well it predicts is up to the user's function
        return tags
