"""The local polynomial as a scikit-learn regressor."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Column, Table, Terms
from mixedtests.data.columns import check_aligned
from mixedtests.data.discrete import GAUSSIAN, ORDINAL, WITH_TRIALS, Outcome
from mixedtests.data.intake import read_groups
from mixedtests.data.parameters import check_chance, check_choice, check_flag, check_integer
from mixedtests.models.engines.nonlinear.curve import Function
from mixedtests.models.families import find_family
from mixedtests.models.fitted.regressor import MixedRegressor
from mixedtests.report.models import Summary
from mixedtests.report.plots import draw_picture
from mixedtests.smoothing.bands import ERRORS
from mixedtests.smoothing.bandwidth import Recipe, far_notes, read_bandwidth
from mixedtests.smoothing.description import describe, picture
from mixedtests.smoothing.fitting import FittedCurve, Smoothing, random_columns
from mixedtests.smoothing.kernels import KERNELS
from mixedtests.smoothing.levels import Levels
from mixedtests.smoothing.variance import VARIANCES
from mixedtests.smoothing.weightings import WEIGHTINGS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class LocalPolynomialRegressor(MixedRegressor):
    """yᵢ = m(Xᵢ) + Zᵢbᵢ + εᵢ, with a smooth population curve m.

    A window widens until its data determine the fit, and if all the data are too few the degree falls: there is
    always a curve.

    Parameters
    ----------
    bandwidth : float, one float per covariate, "rule" or "cv", default="rule"
        The half-width of the window, or the Gaussian's standard deviation. `"rule"` is range × n^−0.3, and `"cv"`
        picks a multiple of that by leaving subjects out. Both pass over values that lie far from the rest.
    degree : int, default=1
        That of the local polynomial: 0 is a kernel average, and 1 is local linear.
    kernel : str, default="epanechnikov"
        Or `"biweight"`, `"triweight"`, `"tricube"`, `"triangular"`, `"uniform"`, `"gaussian"`.
    covariates : column, list of columns or None, default=None
        What the curve depends on; by default every column but `by`.
    random : formula, list of columns, callable or "auto", default="auto"
        `"auto"` is a random intercept where subjects are known, and independent rows otherwise. A function
        `z(X, *theta)` is as in `NonlinearMixedModel`.
    p0 : sequence of float, default=None
        Start values of `theta`, which is estimated about the ordinary local polynomial. Without them the function
        is `z(X)`.
    variance : {"constant", "local"}, default="constant"
        `"local"` lets the error variance be a smooth function of the covariates.
    weighting : {"efficient", "marginal", "independent"}, default="efficient"
        The seemingly-unrelated kernel estimator, recentred on the data by least squares; the local likelihood of
        González-Manteiga et al. (2016) with its three-step variances; or the ordinary local polynomial.
    family : str, default="gaussian"
        As in `GeneralizedLinearMixedModel`. The curve is then a local quasi-likelihood fit of the mean over all
        subjects, which weights the rows as independent. The effects are on the scale of the link.
    group_column : str, int or None, default=None
        The column of `X` that holds the subject, for searches that pass no `groups` to `fit`.
    by : str, int or None, default=None
        A column, such as the arm, each of whose levels gets a curve and variances of its own. They share the bandwidth.
    period : float, one float or None per covariate, or None, default=None
        The length after which a covariate repeats, such as 24 for hours, or 365.25 for dates, which are in days.

    Attributes
    ----------
    bandwidth_ : float, or ndarray of shape (n_covariates,) if there are several
    covariates_ : list of str
    random_names_ : list of str
    random_covariance_ : ndarray of shape (n_random, n_random)
    random_params_ : ndarray of shape (n_parameters,)
        `theta`; empty without `p0`.
    sigma2_ : float
        The error variance, averaged over the rows if it is local.
    random_effects_ : ndarray of shape (n_subjects, n_random)
    subjects_ : ndarray of shape (n_subjects,)
        The labels, in the order of the effects.
    notes_ : tuple of str
        Rows that were dropped, units of time, outliers of a covariate, and what the data checks found.
        With `by`, the attributes from `random_names_` to `subjects_` are dicts by level.

    Examples
    --------
    >>> from mixedtests.datasets import load_sleepstudy
    >>> df = load_sleepstudy()
    >>> model = LocalPolynomialRegressor().fit(df[["Days"]], df["Reaction"], df["Subject"])
    >>> model.predict(df[["Days"]][:3]).round().tolist()
    [257.0, 262.0, 270.0]
    """

    def __init__(
        self,
        bandwidth: float | Sequence[float] | str = "rule",
        degree: int = 1,
        *,
        kernel: str = "epanechnikov",
        covariates: Column | Sequence[Column] | None = None,
        random: Terms | Function = "auto",
        p0: Sequence[float] | None = None,
        variance: str = "constant",
        weighting: str = "efficient",
        family: str = GAUSSIAN,
        group_column: Column | None = None,
        by: Column | None = None,
        period: float | Sequence[float | None] | None = None,
    ) -> None:
        self.bandwidth = bandwidth
        self.degree = degree
        self.kernel = kernel
        self.covariates = covariates
        self.random = random
        self.p0 = p0
        self.variance = variance
        self.weighting = weighting
        self.family = family
        self.group_column = group_column
        self.by = by
        self.period = period

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None) -> Self:
        """Fit the curve and the variances.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, one row per measurement.
        y : array of shape (n_rows,)
            The response. NaN marks a missed visit. A binomial one may be two columns, of successes and failures.
        groups : array of shape (n_rows,), default=None
            The subject of each row. Random terms need it, or `group_column`.
        sample_weight : array of shape (n_rows,), default=None
            A row's weight divides its error variance, and zero leaves it out. For a binomial share, its trials.

        Returns
        -------
        self : LocalPolynomialRegressor
        """
        self.__dict__.pop("sigma2_", None)  # a fit that fails must not leave the last one's curve behind
        self.recipe()
        if sample_weight is not None and self.family != GAUSSIAN and self.family not in WITH_TRIALS:
            raise ValueError(f"weights are not offered for a curve of family={self.family!r}. Leave them out.")
        self._panel = panel = self._read(X, y, groups, self._columns, weights=sample_weight)
        self.covariates_ = self.smoothed(panel.table)
        smoothing = Smoothing.of(self, self.covariates_)
        self._require_groups(groups, bool(smoothing.terms(panel).names))
        x = smoothing.x(panel.table)
        by = None if self.by is None else panel.table.name(self.by, "by")
        levels = Levels.fit(smoothing, panel, by, read_bandwidth(self.bandwidth, x), self.cross_validates)

        self._curves = levels
        bandwidth = levels.curves[0].fit.windows.bandwidth
        self.bandwidth_ = bandwidth if len(bandwidth) > 1 else float(bandwidth[0])
        of_covariates = *far_notes(self.bandwidth, x, self.covariates_), *smoothing.notes(panel.table)
        self.notes_ = (*panel.notes, *of_covariates, *levels.notes)
        self.random_params_ = levels.attribute(lambda curve: np.array(curve.theta))
        self.random_names_ = levels.attribute(lambda curve: curve.variances.names)
        self.random_covariance_ = levels.attribute(lambda curve: curve.variances.covariance)
        self.random_effects_ = levels.attribute(lambda curve: curve.variances.effects)
        self.subjects_ = levels.attribute(lambda curve: curve.variances.subjects)
        self.sigma2_ = levels.attribute(lambda curve: curve.variances.sigma2)
        return self

    def predict(self, X: Any, groups: Any = None, *, effects: bool = False) -> Floats:
        """The population curve, or each subject's own.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, given as they were to `fit`. A row that lacks one gets NaN.
        groups : array of shape (n_rows,), default=None
            The subject of each row, whose predicted random effects are then included. A subject that the fit never saw
            gets the population curve.
        effects : bool, default=False
            Include them for the subjects in `group_column`.

        Returns
        -------
        means : ndarray of shape (n_rows,)
            With a family, those of one trial, on the scale of the response.
        """
        check_aligned(X=X, groups=groups)
        check_flag("effects", effects)
        if groups is None and not effects:
            return self.predict_derivative(X, 0)
        codes, labels = read_groups(self._subjects_in(X) if groups is None else groups, Table.from_any(X).n_rows)
        return self._on_curves(X, lambda curve, table, rows: curve.own_means(table, labels, codes[rows]))

    def predict_derivative(self, X: Any, order: int = 1, covariate: Column | None = None) -> Floats:
        """A derivative of the population curve.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, given as they were to `fit`. A row that lacks one gets NaN.
        order : int, default=1
            At most `degree`, and with a family at most 1. Order 0 is the curve itself.
        covariate : str, int or None, default=None
            The column along which to differentiate; by default the first of `covariates_`.

        Returns
        -------
        derivatives : ndarray of shape (n_rows,)
        """
        axis = self._axis(order, covariate)
        return self._on_curves(X, lambda curve, table, _: curve.derivative(table, order, axis))

    def predict_band(
        self,
        X: Any,
        confidence: float = 0.95,
        *,
        simultaneous: bool = False,
        order: int = 0,
        covariate: Column | None = None,
        errors: str = "auto",
    ) -> tuple[Floats, Floats]:
        """Confidence limits of the population curve, or of a derivative. They ignore the bias of smoothing.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, given as they were to `fit`. A row that lacks one gets NaN.
        confidence : float, default=0.95
            The coverage, between 0 and 1.
        simultaneous : bool, default=False
            Whether that is the chance to cover at all the rows of `X` at once, rather than at each alone.
        order, covariate
            As in `predict_derivative`. Order 0, the default, is the curve itself.
        errors : {"auto", "subjects", "model"}, default="auto"
            `"subjects"` is cluster-robust, with a t quantile, and allows any covariance within a subject. `"model"`
            trusts the random terms and takes the errors as independent. `"auto"` is the first, except where fewer
            than 4 subjects carry the curve or each has one row. A family has only the first.

        Returns
        -------
        lower, upper : ndarray of shape (n_rows,)
        """
        axis = self._axis(order, covariate)
        check_chance("confidence", confidence)
        check_flag("simultaneous", simultaneous)
        check_choice("errors", errors, ERRORS)
        if simultaneous:  # Bonferroni's, over the curves
            confidence = 1 - (1 - confidence) / max(len(self._curves.split(self._complete(X, None)[0])), 1)

        def band(curve: FittedCurve, table: Table, _: Ints) -> Floats:
            return curve.fit.band(curve.smoothing.x(table), order, axis, confidence, simultaneous, errors)

        limits = self._on_curves(X, band, (2,))
        return limits[:, 0], limits[:, 1]

    def predict_variance(self, X: Any) -> Floats:
        """The error variance at each row. The random effects add theirs to it.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, given as they were to `fit`. A row that lacks one gets NaN.

        Returns
        -------
        variances : ndarray of shape (n_rows,)
            Constant, unless `variance="local"`. With a family, the variance of one trial at the population mean.
        """
        return self._on_curves(X, lambda curve, table, _: curve.error_variance(table))

    def summary(self) -> Summary:
        """The smoother, its variances, and the curve at a few points along the first covariate.

        Returns
        -------
        summary : Summary
            It prints as text, and a notebook shows it as tables.
        """
        check_is_fitted(self)
        return Summary(describe(self._curves, self._panel, self._parameters, self.notes_))

    def plot(
        self,
        figure: "Figure | None" = None,
        *,
        ax: "Axes | None" = None,
        confidence: float = 0.95,
        simultaneous: bool = False,
        order: int = 0,
        covariate: Column | None = None,
    ) -> "Figure":
        """Each curve with its band, over the subjects' data. Needs the `plot` extra.

        Parameters
        ----------
        figure : matplotlib Figure, default=None
            An empty one to draw on. By default pyplot makes one.
        ax : matplotlib Axes, default=None
            A panel of your own figure to draw on instead.
        confidence, simultaneous, order
            As in `predict_band`. Each curve's band is its own.
        covariate : str, int or None, default=None
            The column on the horizontal axis, by default the first. Any others are held at their medians.

        Returns
        -------
        figure : matplotlib Figure
        """
        axis = self._axis(order, covariate)
        check_chance("confidence", confidence)
        return draw_picture(picture(self._curves, self._panel, order, axis, confidence, simultaneous), figure, ax)

    def recipe(self) -> Recipe:
        """The kernel, degree and weighting, checked.

        Returns
        -------
        recipe : Recipe
            What builds the smoother from data and a bandwidth.
        """
        check_integer("degree", self.degree, 0)
        check_choice("kernel", self.kernel, KERNELS)
        check_choice("weighting", self.weighting, WEIGHTINGS)
        check_choice("variance", self.variance, VARIANCES)
        if (family := find_family({"family": self.family})) and (
            self.family == ORDINAL or not family.distribution.is_discrete
        ):
            raise ValueError(
                f"A smooth curve is offered for successes and counts, not for family={self.family!r}. Leave the family "
                "out: the curve and its band from the subjects need no distribution."
            )
        needs_normal = self.variance == "local" or self.weighting == "marginal" or callable(self.random)
        if self.family != GAUSSIAN and needs_normal:
            raise ValueError(
                'With a family, variance="local", weighting="marginal" and a function as random are not offered.'
            )
        if self.p0 is not None and not callable(self.random):
            raise ValueError("The smoother's p0 is for a random that is a function z(X, *theta). Leave it out.")
        return Recipe(KERNELS[self.kernel], int(self.degree), WEIGHTINGS[self.weighting].smoother)

    @property
    def cross_validates(self) -> bool:
        """Whether the data choose the bandwidth."""
        return isinstance(self.bandwidth, str) and self.bandwidth == "cv"

    def smoothed(self, table: Table) -> list[str]:
        """The names of the columns that the curve depends on.

        Parameters
        ----------
        table : Table
            The columns of `X`.

        Returns
        -------
        names : list of str
        """
        by = None if self.by is None else table.name(self.by, "by")
        if self.covariates is None:
            return [name for name in table.columns if name != by]
        several = np.iterable(self.covariates) and not isinstance(self.covariates, str)
        columns: Any = self.covariates if several else [self.covariates]
        names = list(dict.fromkeys(table.name(column, "covariates") for column in columns))
        if by in names:
            raise ValueError(f"Column {by!r} cannot be both by and one of the covariates. Leave it out of those.")
        return names

    def _columns(self, table: Table) -> list[str]:
        of_random = random_columns(table, self.random)
        if callable(self.random):  # which takes them in the order of X
            return of_random
        by = [] if self.by is None else [table.name(self.by, "by")]
        return [*self.smoothed(table), *of_random, *by]

    def _axis(self, order: int, covariate: Column | None) -> int:
        """The place of the covariate along which a derivative of this order is taken."""
        check_is_fitted(self)
        check_integer("order", order, 0)
        if order > self.degree:
            raise ValueError(f"A derivative of order {order} needs degree={order} or more; got {self.degree}.")
        if order > 1 and self.family != GAUSSIAN:
            raise ValueError("With a family there is only the first derivative of the mean. Set order to 1.")
        name = self.covariates_[0] if covariate is None else self._template.name(covariate, "covariate")
        check_choice("covariate", name, self.covariates_)
        return self.covariates_.index(name)

    def _on_curves(
        self, X: Any, function: Callable[[FittedCurve, Table, Ints], Floats], shape: tuple[int, ...] = ()
    ) -> Floats:
        """`function` of each curve, its complete rows and their positions, with a value of this `shape` for a row."""
        table, rows = self._complete(X, None)
        found = np.full((Table.from_any(X).n_rows, *shape), np.nan)
        for curve, own in self._curves.split(table):
            found[rows[own]] = function(curve, table.take(own), rows[own])
        return found

    def _log_density(self, X: Any, observed: Outcome) -> Floats:
        y, trials = observed.values, np.ones(len(observed.values)) if observed.trials is None else observed.trials
        return self._on_curves(X, lambda curve, table, rows: curve.log_density(table, y[rows], trials[rows]))
