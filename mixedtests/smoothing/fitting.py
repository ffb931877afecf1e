"""From a smoother's parameters and some rows to a fitted curve, with its random terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Design, Panel, Table, Terms
from mixedtests.data.formulas import variables_of
from mixedtests.data.labels import find_labels
from mixedtests.models.engines.grouped.estimates import build_model
from mixedtests.models.engines.nonlinear.curve import Function, shape_terms, start_values, terms_at
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.fitted.regressor import normal_log_density
from mixedtests.smoothing.bandwidth import Recipe
from mixedtests.smoothing.discrete import DiscreteFit
from mixedtests.smoothing.efficient import EfficientSmoother
from mixedtests.smoothing.normal import NormalFit, Plan
from mixedtests.smoothing.periods import fold, read_periods
from mixedtests.smoothing.weightings import WEIGHTINGS

_ELAPSED = (
    "The period of {} starts at its earliest value, and counts elapsed time. To follow a clock that has summer time, "
    "drop its time zone first, as dt.tz_localize(None) does."
)
_UNSHAPED = "The likelihood has no maximum in the parameters of random, so those stay at p0."


class VarianceEstimates(NamedTuple):
    """The estimates beside a curve. `sigma2` is for a row of weight 1."""

    names: list[str]
    covariance: Floats
    effects: Floats
    subjects: np.ndarray
    sigma2: float


@dataclass(frozen=True, eq=False)
class Smoothing:
    """The checked parameters of a `LocalPolynomialRegressor`, for a curve in the columns `covariates`."""

    recipe: Recipe
    covariates: Sequence[str]
    random: Terms | Function
    p0: Sequence[float] | None
    weighting: str
    variance: str

    @classmethod
    def of(cls, smoother: Any, covariates: Sequence[str]) -> "Smoothing":
        """From the estimator."""
        recipe = replace(smoother.recipe(), periods=read_periods(smoother.period, len(covariates)))
        return cls(recipe, covariates, smoother.random, smoother.p0, smoother.weighting, smoother.variance)

    def x(self, table: Table) -> Floats:
        """The covariates, each within any period."""
        return fold(covariate_matrix(table, self.covariates), np.asarray(self.recipe.periods))

    def notes(self, table: Table) -> list[str]:
        """On the periods of dates."""
        periods = np.broadcast_to(self.recipe.periods, len(self.covariates))
        dates = [name for name in compress(self.covariates, periods) if table.origins.get(name) is not None]
        return [_ELAPSED.format(name) for name in dates]

    def terms(self, panel: Panel, theta: Floats | None = None) -> Design:
        """The random terms, with any parameters at their start values unless they are given."""
        if _is_automatic(self.random):
            return panel.design("1" if panel.subjects.counts.max() > 1 else "0", "random")
        return terms_at(panel, self.random, self._start if theta is None else theta)

    def fit(self, panel: Panel, bandwidth: Floats, searches: bool) -> "FittedCurve":
        """At this bandwidth, unless it `searches` for one."""
        x, theta = self.x(panel.table), self._start
        if panel.is_discrete:
            terms = self.terms(panel)
            return FittedCurve(self, panel, terms, DiscreteFit.build(panel, x, terms, self.recipe, bandwidth, searches))
        # Weights of mean 1 leave the variances' search its usual scale.
        unit = 1.0 if panel.weights is None else float(panel.weights.mean())
        windows = self.recipe.windows(x, bandwidth, None if panel.weights is None else panel.weights / unit)
        panel = panel if panel.weights is None else replace(panel, weights=None, cache={})
        notes: tuple[str, ...] = ()
        if self.p0 is not None and callable(self.random):
            # About the ordinary curve. The efficient one could drift along z, and θ would follow it.
            response = (panel.y - panel.y.mean())[:, None]
            shaped = shape_terms(
                panel, self.random, theta, response - EfficientSmoother(windows, None).fitted(response)
            )
            theta, notes = (theta, (_UNSHAPED,)) if np.isnan(shaped).any() else (shaped, ())
        may_drift = self.weighting == "efficient" and self._has_random_curves(panel.table)
        plan = Plan(self.recipe, WEIGHTINGS[self.weighting], searches, self.variance == "local", may_drift)
        terms = self.terms(panel, theta)
        fit = NormalFit.build(plan, x, panel.y, build_model(panel, panel.design("0", "fixed"), terms).random, windows)
        return FittedCurve(self, panel, terms, fit, tuple(theta), (*notes, *fit.notes), unit)

    @property
    def _start(self) -> Floats:
        return np.empty(0) if self.p0 is None else start_values(self.p0)

    def _has_random_curves(self, table: Table) -> bool:
        """Whether the random terms are a function, or go beyond an intercept in the smoothed covariates alone."""
        if callable(self.random) or _is_automatic(self.random):
            return callable(self.random)
        return set() < set(variables_of(table, random=self.random)) <= set(self.covariates)


@dataclass(frozen=True, eq=False)
class FittedCurve:
    """A `fit` to the rows of `panel`, which answers for new rows. Its weights were divided by `unit`."""

    smoothing: Smoothing
    panel: Panel
    random: Design
    fit: NormalFit | DiscreteFit
    theta: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()
    unit: float = 1.0

    @cached_property
    def variances(self) -> VarianceEstimates:
        """In the terms that the user named."""
        fit = self.fit
        if isinstance(fit, DiscreteFit):
            named = Fitted(self.panel, None, self.random, fit.fit).attributes()
            return VarianceEstimates._make([*named, float(fit.variance(fit.x).mean())])
        to_named = fit.covariance.terms.to_named(self.random)
        factor = to_named @ fit.covariance.factor[..., 0]
        effects = fit.effects @ to_named.T
        covariance, labels = fit.sigma2 * factor @ factor.T, self.panel.subjects.labels
        return VarianceEstimates(list(self.random.names), covariance, effects, labels, self.unit * fit.sigma2)

    def derivative(self, table: Table, order: int = 0, axis: int = 0) -> Floats:
        """That of the population curve along one covariate."""
        return self.fit.derivative(self.smoothing.x(table), order, axis)

    def own_means(self, table: Table, labels: np.ndarray, codes: np.ndarray) -> Floats:
        """Those of the subjects `labels[codes]`, which is the population's for one that is new or has the code −1."""
        if not self.random.names:
            return self.derivative(table)
        known, fit = np.r_[find_labels(labels, self.panel.subjects.labels), -1][codes], self.fit
        if isinstance(fit, DiscreteFit):
            own = fit.own_means(fit.pieces(self.smoothing.x(table), table), known)
            return np.where(known < 0, self.derivative(table), own)
        effects = fit.effects[known] * (known >= 0)[:, None]
        return self.derivative(table) + (self._loadings(table) * effects).sum(axis=1)

    def error_variance(self, table: Table) -> Floats:
        """That of a row with weight 1."""
        return self.unit * self.fit.variance(self.smoothing.x(table))

    def log_density(self, table: Table, y: Floats, trials: Floats) -> Floats:
        """That of each row, for a new subject."""
        fit = self.fit
        if isinstance(fit, DiscreteFit):
            return fit.log_density(fit.pieces(self.smoothing.x(table), table), y, trials)
        of_effects = fit.sigma2 * ((self._loadings(table) @ fit.covariance.factor[..., 0]) ** 2).sum(axis=1)
        return normal_log_density(y, self.derivative(table), of_effects + self.error_variance(table))

    def _loadings(self, table: Table) -> Floats:
        """The columns that a normal fit's own effects multiply."""
        return self.random.encode(table) @ self._to_loadings

    @cached_property
    def _to_loadings(self) -> Floats:
        assert isinstance(self.fit, NormalFit)
        return (self.fit.covariance.terms.columns[..., 0] @ self.random.basis).T


def _is_automatic(random: Any) -> bool:
    """Whether the data decide on a random intercept."""
    return isinstance(random, str) and random == "auto"


def random_columns(table: Table, random: Terms | Function) -> list[str]:
    """Those that the random terms read. A function gets them all."""
    if callable(random):
        return list(table.columns)
    return variables_of(table, random="0" if _is_automatic(random) else random)


def covariate_matrix(table: Table, names: Sequence[str]) -> Floats:
    """The covariates to smooth over, as numbers."""
    if not names:
        raise ValueError("There is no covariate to smooth over. Give X a column of numbers, such as the time.")
    try:
        return table.matrix(names)
    except ValueError as error:
        raise ValueError(
            f"{error} If it is not to be smoothed over, name the columns that are with the smoother's covariates, or "
            "give each of its levels a curve with by."
        ) from error
