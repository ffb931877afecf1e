"""The goodness-of-fit test."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from mixedtests.arrays import Floats
from mixedtests.data import Column, Panel, Table, Terms, read_panel
from mixedtests.data.discrete import GAUSSIAN
from mixedtests.data.formulas import named_categories, parse_terms, variables_of
from mixedtests.data.intake import NO_GROUPS, read_new_rows, record_features
from mixedtests.data.parameters import check_pair
from mixedtests.data.schedule import find_times
from mixedtests.methods import pairs
from mixedtests.methods.goodness_of_fit import METHODS, SMOOTHING
from mixedtests.models import NonlinearMixedModel
from mixedtests.models.checks.dropout import Dropout
from mixedtests.models.checks.residuals import Residuals
from mixedtests.models.curve_specification import CurveSpecification
from mixedtests.models.families import MEAN, PARTS
from mixedtests.models.fitted.regressor import complete_r2
from mixedtests.models.specification import Specification, of_subjects
from mixedtests.procedures.goodness_of_fit import checks
from mixedtests.procedures.goodness_of_fit.calibration import Curves, calibrate, is_tied
from mixedtests.procedures.goodness_of_fit.default import GUARDS, Setting, auto_method
from mixedtests.procedures.goodness_of_fit.nulls import NullFit, fit_formula, fit_nonlinear, fit_null, fit_polynomial
from mixedtests.procedures.goodness_of_fit.parameters import (
    along,
    check_testable,
    fit_curve,
    refit_notes,
    specified_curve,
)
from mixedtests.procedures.goodness_of_fit.picture import draw_curves
from mixedtests.procedures.smoothed import SmoothingTest
from mixedtests.resampling import Analysis
from mixedtests.smoothing import LocalPolynomialRegressor
from mixedtests.smoothing.bandwidth import far_notes, read_bandwidth
from mixedtests.smoothing.fitting import covariate_matrix
from mixedtests.smoothing.variance import ROUNDS, local_variances

PAIRS = pairs(METHODS)
_JITTERED = "Many responses are tied, so cvm and ks compare the residuals' distributions after a fixed jitter."
_TIED = 'Many responses are tied, which makes the p-values of cvm and ks far too small; method="auto" allows for it.'


class GoodnessOfFitTest(SmoothingTest):
    """Does a line, a polynomial or a nonlinear curve describe the mean?

    The null hypothesis is that the population curve has the form `null`; the alternative is any smooth curve.
    From 6 subjects on, the default flips the signs of whole subjects and so allows any covariance within them. Other
    methods, but for `"multiplier"`, need `random` to describe it.

    Parameters
    ----------
    null : int, formula, callable or NonlinearMixedModel, default=1
        The degree of a polynomial; a formula, whose terms in covariates that are not smoothed stay parametric;
        or `f(X, *theta)`, which gets `X` as a 2-D float array. Or a `NonlinearMixedModel`, which is fitted anew; or
        just its curve, with bars on the parameters in `random`. The alternative then adds one smooth function to every
        subject's curve, and the statistics are `"glr"` and `"cusum"`.
    random : formula, list of columns or callable, default="1"
        With a callable `null`, `z(X, *theta)` may give the random-effects design, as in `NonlinearMixedModel`.
    family, link, zero_inflation, hurdle, dispersion, thresholds
        As in `GeneralizedLinearMixedModel`, but the default family is `"gaussian"`, and the other parts take no bars.
        `null` is then on the scale of the link, and may have an offset. The statistics are `"glr"` and `"cusum"`.
    p0 : sequence of float or dict, default=None
        Start values of `theta`, or by name those of a curve's parameters.
    smoother : LocalPolynomialRegressor, default=None
        Gives the bandwidth, degree, kernel, weighting, covariates and group column. With `bandwidth="cv"` every
        replicate chooses its own. With `variance="local"` the test whitens by a smooth error variance.
    statistic : {"glr", "cvm", "ks", "cusum", "rlrt"}, default="glr"
        The ratio of whitened residual sums of squares; the paper's distances between residual distributions;
        cumulative residuals; the restricted likelihood ratio of a penalised spline.
    method : str, default="auto"
        `"sign_flip"` flips the signs of whole subjects' null residuals, `"row_flip"` that of each whitened one, and
        `"permutation"` shuffles those. `"auto"` is the first from 6 subjects on, and the second below; for `"cvm"`
        and `"ks"` it permutes. `"bootstrap"` and `"smoothed_bootstrap"` draw normal or smoothed empirical errors,
        and with marginal weighting re-estimate everything. `"multiplier"` is for `"cusum"`, `"exact"` for `"rlrt"`.
    n_resamples : int, default=999
    random_state : int, Generator, RandomState or None, default=None
    n_jobs : int or None, default=None
    verbose : bool, default=False
    group_column : str, int or None, default=None
        These five are as in `ResamplingTest`.

    Attributes
    ----------
    bandwidth_ : float, or ndarray of shape (n_covariates,) if there are several

    References
    ----------
    González-Manteiga, Martínez-Miranda and Van Keilegom (2016). Goodness-of-fit test in parametric mixed effects
    models based on estimation of the error distribution. Biometrika 103, 133–146.

    Examples
    --------
    >>> from mixedtests.datasets import load_sleepstudy
    >>> df = load_sleepstudy()
    >>> test = GoodnessOfFitTest(1, "1 + Days", random_state=0)
    >>> test.fit(df[["Days"]], df["Reaction"], df["Subject"]).test().pvalue > 0.1
    True
    """

    def __init__(
        self,
        null: int | Terms | Callable[..., Any] | NonlinearMixedModel = 1,
        random: Terms | Callable[..., Any] = "1",
        *,
        family: str = GAUSSIAN,
        link: str | None = None,
        zero_inflation: str | None = None,
        hurdle: str | None = None,
        dispersion: str | None = None,
        thresholds: str = "flexible",
        p0: Sequence[float] | Mapping[str, float] | None = None,
        smoother: LocalPolynomialRegressor | None = None,
        statistic: str = "glr",
        method: str = "auto",
        n_resamples: int = 999,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        group_column: Column | None = None,
    ) -> None:
        super().__init__(
            n_resamples=n_resamples,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
            group_column=group_column,
        )
        self.null = null
        self.random = random
        self.family = family
        self.link = link
        self.zero_inflation = zero_inflation
        self.hurdle = hurdle
        self.dispersion = dispersion
        self.thresholds = thresholds
        self.p0 = p0
        self.smoother = smoother
        self.statistic = statistic
        self.method = method

    @classmethod
    def published(cls, **params: Any) -> Self:
        """The paper's procedure: Cramér–von Mises with the bootstrap. Efficient weighting becomes marginal.

        Parameters
        ----------
        **params : dict
            Any parameters of the constructor, which take precedence.

        Returns
        -------
        test : GoodnessOfFitTest
        """
        smoother = clone(params.pop("smoother", None) or LocalPolynomialRegressor())
        if smoother.weighting == "efficient":
            smoother.set_params(weighting="marginal")
        return cls(statistic="cvm", method="bootstrap", smoother=smoother).set_params(**params)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² of the smoother's population curve, so that a search picks a bandwidth by prediction, not p-value.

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
        check_is_fitted(self)
        record_features(self, X, reset=False)
        table, rows = read_new_rows(X, self._template)
        predicted = np.full(Table.from_any(X).n_rows, np.nan)
        predicted[rows] = self._curves.smooth(table.matrix(self._smoothed)) + self._curves.null.offset(table)
        if (fit := self._curves.null.working) and fit.scale:  # any other part is at its mean
            others = {name: each.mean(axis=0) for name, each in fit.maximum.typical.items()}  # type: ignore[attr-defined]
            predicted[rows] = fit.family.mean({**others, MEAN: predicted[rows] + self._offset(table)})  # type: ignore[attr-defined]
        return complete_r2(predicted, X, y, sample_weight, self.family, self._outcome_labels)

    def check_parameters(self) -> None:
        check_pair("statistic", self.statistic, self.method, PAIRS)
        super().check_parameters()
        smoother = self._smoother()
        if smoother.by is not None or smoother.period is not None:
            raise ValueError("The smoother's by and period are not offered in this test. Leave them out.")
        checks.check_family(self, smoother, self._specification)
        if self._curve:
            checks.check_curve(self, smoother)
        else:
            checks.check_null(self, smoother)

    def columns(self, table: Table) -> list[str]:
        if self._curve:
            own = [] if self._smoother().covariates is None else self._smoother().smoothed(table)
            return [*self._curve.model_columns(table), *own]
        if callable(self.null):
            return list(table.columns)
        return (
            self._smoother().smoothed(table)
            + variables_of(table, **self._formulas())
            + self._specification.columns(table)
        )

    def read(self, X: Any, y: Any, groups: Any) -> Panel:
        if not (curve := self._curve):
            return super().read(X, y, groups)
        self.resampler()
        self.check_parameters()
        column = getattr(self.null, "group_column", None) if self._group_column() is None else self._group_column()
        panel = read_panel(X, y, groups, self.columns, group_column=column, roles=curve.roles)
        if not panel.is_grouped:
            raise ValueError(NO_GROUPS.format(name=type(self).__name__))
        return panel

    @property
    def _curve(self) -> CurveSpecification | None:
        return specified_curve(vars(self))

    @property
    def _specification(self) -> Specification:
        """The family and its other parts."""
        keys = ("family", "link", "thresholds", *PARTS)
        return Specification.of({"fixed": "1", "random": "0"} | {key: getattr(self, key) for key in keys})

    def analyse(self, panel: Panel) -> Analysis:
        is_own = self._curve and self._smoother().covariates is None
        smoothed = along(self._curve, panel) if self._curve and is_own else self._covariates(panel.table)
        x = covariate_matrix(panel.table, smoothed)
        null = self._fit_null(panel, smoothed, None)
        if self._smoother().variance == "local":
            null = self._reweighted(null, panel, x, smoothed)
        method = auto_method(self.statistic, len(panel.subjects)) if self.method == "auto" else self.method
        if self._curve:
            check_testable(null, x, method)
        parts, curves = calibrate(self.statistic, self.method, self._smoother(), null, x, self.null, is_tied(panel.y))
        self._curves = curves
        self._smoothed = smoothed
        self._template = panel.table.take(panel.rows[:0])
        self._outcome_labels = panel.labels
        bandwidths = curves.smoother.windows.bandwidth
        self.bandwidth_ = bandwidths if len(smoothed) > 1 else float(bandwidths[0])

        faults = self._faults(method, panel, curves)
        setting = Setting(self.statistic, len(panel.subjects), not faults and self._smoother().variance != "local")
        guards = [rule for rule in GUARDS if self.method == "auto" and rule.applies(setting)]
        notes = [*far_notes(self._smoother().bandwidth, x, smoothed), *self._notes(method, panel, curves)]
        labels = [f"bandwidth({name})" for name in smoothed] if len(smoothed) > 1 else ["bandwidth"]
        estimates = null.estimates | dict(zip(labels, bandwidths, strict=True))
        scale = (null.working and null.working.scale) or "mean"
        linear = replace(curves, null=null.linearised())
        return Analysis(
            name=self.statistic,
            parts=parts,
            method=method,
            null_hypothesis=f"The {scale} of {panel.response} {self._form(', '.join(smoothed))}.",
            alternative=f"It is some other smooth function of {', '.join(smoothed)}.",
            estimates=estimates | {"rms_departure": float(np.sqrt(np.mean(curves.departure**2)))},
            notes=[*notes, *([rule.reason for rule in guards] or faults)],
            guards=[rule.name for rule in guards],
            picture=partial(draw_curves, panel, smoothed, linear),
            effect=linear.effect,
        )

    def _faults(self, method: str, panel: Panel, curves: Curves) -> list[str]:
        """Notes on what the residuals show that `method` does not allow for."""
        if curves.null.working or not (faults := METHODS[method].faults(self)):
            return []
        left = (curves.null.residuals - curves.departure) / curves.null.covariance.scales
        residuals = Residuals(curves.null.standard, left[:, 0], panel.y, find_times(panel))
        return residuals.notes(**faults)

    def _notes(self, method: str, panel: Panel, curves: Curves) -> list[str]:
        left = (curves.null.residuals - curves.departure)[:, 0]
        notes = (
            panel.design(self._formulas()["null"], "null").notes("null")
            if np.iterable(self.null) and not self._curve
            else []
        )
        notes += refit_notes(self.null, panel) + Dropout(panel, find_times(panel)).notes(left)
        if not curves.null.working and np.ndim(scales := curves.null.covariance.scales):
            sds = np.sqrt(curves.null.sigma2) * np.ravel(scales)
            notes.append(
                f"The errors' sd runs from {sds.min():.3g} to {sds.max():.3g}, as fitted to the null's residuals, and "
                "stays so in every replicate."
            )
        notes += METHODS[method].notes(self)
        if not curves.null.working and self.statistic in SMOOTHING and is_tied(panel.y):
            notes.append(_JITTERED if self.method == "auto" else _TIED)
        return notes + curves.notes

    def _family(self) -> str:
        return self.family

    def _formulas(self) -> dict[str, Any]:
        return {"random": self.random} | ({} if isinstance(self.null, Integral) else {"null": self.null})

    def _covariates(self, table: Table) -> list[str]:
        """The smoother's covariates. Left to default, they omit what a formula takes as categories or offsets."""
        names = self._smoother().smoothed(table)
        if self._smoother().covariates is not None or not np.iterable(self.null):
            return names
        offsets = getattr(parse_terms(self.null, table, "null"), "offsets", None)
        wrapped = [*named_categories(self.null, table), *(offsets.variables if offsets else ())]
        return [name for name in names if not table.is_categorical(name) and name not in wrapped]

    def _fit_null(self, panel: Panel, smoothed: list[str], scales: Floats | None) -> NullFit:
        if self._curve:
            return fit_curve(self._curve, panel)
        if callable(self.null):
            return fit_nonlinear(panel, self.null, self.random, self.p0, scales)
        formulas = self._formulas()
        terms = panel.design(formulas["random"], "random")
        fixed = panel.design(formulas.get("null", "0"), "null")
        self._offset, offset = fixed.offset_at, fixed.offset_at(panel.table)
        build = self._specification.build
        fit = partial(fit_null, lambda basis: build(panel, basis, of_subjects(panel, terms), offset), panel, scales)
        if "null" not in formulas:
            return fit_polynomial(panel, smoothed, int(self.null), terms, fit)  # type: ignore[arg-type]
        return fit_formula(panel, fixed, smoothed, terms, fit)

    def _reweighted(self, null: NullFit, panel: Panel, x: Floats, smoothed: list[str]) -> NullFit:
        """The null fit under a local error variance. That comes from squared null residuals, which flips keep."""
        bandwidth = read_bandwidth(self._smoother().bandwidth, x)
        windows = replace(self._smoother().recipe(), degree=0).windows(x, bandwidth)
        for _ in range(ROUNDS):
            variance = local_variances(x, windows, null.covariance, null.residuals)[0]
            null = self._fit_null(panel, smoothed, np.sqrt(variance(x))[:, None])
        return null

    def _form(self, covariates: str) -> str:
        if self._curve:
            return f"follows {getattr(self._curve.mean, '__name__', self._curve.mean)} in each subject"
        if callable(self.null):
            return f"follows {getattr(self.null, '__name__', 'the given function')}({covariates})"
        if not isinstance(self.null, Integral):
            return f"follows the model {self.null}"
        shapes = {0: "constant", 1: "linear", 2: "quadratic", 3: "cubic"}
        return f"is {shapes.get(int(self.null), f'a polynomial of degree {self.null}')} in {covariates}"
