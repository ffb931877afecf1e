"""A family's responses at new rows: their predictors, their density, their intervals, and draws of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats, Ints
from mixedtests.data.discrete import Outcome, whole_trials
from mixedtests.data.intake import read_weights
from mixedtests.inference.scales import Transform
from mixedtests.limits import batches
from mixedtests.models.families import CUTS, MEAN, Family, Ordinal, Predictors
from mixedtests.models.families.population import check_finite_mean, marginal_log_density, predictive
from mixedtests.models.families.zeros import Hurdle
from mixedtests.models.fitted.forecasts import Forecast, Forecaster, around
from mixedtests.models.fitted.generalised import GeneralisedFitted

Effects = bool | str | Sequence[str]

_STEP = 1e-4


class Responses(Forecaster):
    """Each part of the family has its predictor, its effects, and the variance of those that are not known."""

    _fitted: GeneralisedFitted

    @property
    def _family(self) -> Family:
        return self._fitted.fit.family

    def _predictors(self, X: Any, groups: Any, effects: Effects) -> dict[str, Floats]:
        others = {name: self._predictor(X, groups, effects, part) for name, part in self._state.others.items()}
        return {**self._fitted.fit.maximum.typical, MEAN: self._predictor(X, groups, effects), **others}

    def _variances(self, X: Any, groups: Any, effects: Effects) -> dict[str, Floats]:
        parts = {MEAN: self._state, **self._state.others}
        return {name: self._unknown_variances(X, groups, effects, part=part) for name, part in parts.items()}

    def _log_density(self, X: Any, observed: Outcome) -> Floats:
        rows = np.flatnonzero(~np.isnan(y := observed.values))
        self._family.check(y[rows], self._fitted.panel.response, rows)
        at, variances = self._predictors(X, None, False), self._variances(X, None, False)
        filled = np.where(np.isnan(y), self._fitted.fit.y[0], y)
        trials = 1.0 if observed.trials is None else observed.trials
        return marginal_log_density(self._family, at, variances, filled, trials) + 0 * (y + _gaps(at))

    def _means(self, forecast: Forecast) -> pd.DataFrame:
        """Where other parameters enter the mean, the interval is by the delta method, in its logarithm or log odds."""
        X, groups, effects, centres, variances, multiples, slopes = forecast
        state, family = self._fitted, self._family
        if not (state.has_grades or state.has_zeros):
            return super()._means(forecast)
        at, trials = self._predictors(X, groups, effects), self._trials_of_mean(X, len(centres))
        link, (least, most) = family.distribution.links[0], family.span(1.0) or (0.0, 1.0)

        def straight(there: Predictors) -> Floats:
            return link((family.mean(there, trials) - least) / (most - least))

        def slope(name: str, step: Floats | float) -> Floats:
            return (straight({**at, name: at[name] + step}) - straight({**at, name: at[name] - step})) / (2 * _STEP)

        by_mean, total = slope(MEAN, _STEP / family.unit) * family.unit, np.zeros(len(centres))
        columns, wanted = [by_mean[:, None] * slopes], self._chosen(effects, groups)
        for name, part in state.others.items():
            own, by_part = self._at_rows(X, part.slopes_at, part.design.columns_read), slope(name, _STEP)
            total += by_part**2 * self._unknown_variances(X, groups, effects, True, part)
            if wanted and part.factors:
                sums = self._sums(X, groups, wanted, part)
                own, total = own - sums.offsets(), total + by_part**2 * sums.variances()
            columns.append(by_part[:, None] * own)
        if isinstance(family, Ordinal):
            coef = state.fit.found.parameters[0, state.fit.objective.spans[CUTS]]
            columns += [slope(CUTS, _STEP * each)[:, None] for each in (2 * coef * family.ties).T]
        gradients, n_mean = np.hstack(columns), slopes.shape[1]
        covariance = state.joint_covariance("auto")[: gradients.shape[1], : gradients.shape[1]].copy()
        covariance[:n_mean, :n_mean] = 0  # the `variances` have that
        total += by_mean**2 * variances + ((gradients @ covariance) * gradients).sum(axis=1)
        table = Transform("", link.mean, link.slope).applied(around(straight(at), np.maximum(total, 0), multiples))
        return table * (most - least) + [least, 0, least, least]

    def _observations(self, forecast: Forecast, confidence: float, weights: Any) -> pd.DataFrame:
        X, groups, effects, centres = forecast[:4]
        if weights is not None and not self._family.has_trials:
            raise ValueError("sample_weight gives the trials of a binomial response. Give an exposure as an offset.")
        trials = self._trials(X, weights, len(centres), "sample_weight")
        trials = np.ones(len(centres)) if trials is None else trials
        at, variances = self._predictors(X, groups, effects), self._variances(X, groups, effects)
        check_finite_mean(self._family, at, variances)
        variances[MEAN] = forecast.variances
        rows = np.flatnonzero(np.isfinite(_gaps(at) + _gaps(variances)) & (trials > 0))
        found, shares = np.full((len(centres), 4), np.nan), np.array([1 - confidence, 1 + confidence]) / 2
        for some in (rows[each] for each in batches(len(rows), 1000)):
            with np.errstate(all="ignore"):
                counts = predictive(self._family, _take(at, some), _take(variances, some), trials[some], shares)
            found[some] = (counts / trials[some]).T
        return pd.DataFrame(found, columns=["estimate", "se", "lower", "upper"])

    def _drawn(self, X: Any, groups: Any, rng: np.random.Generator, trials: Any) -> Any:
        state = self._fitted
        if self._family.link.has_pole:
            check_finite_mean(self._family, self._predictors(X, None, False), self._variances(X, None, False))
        at = {**state.fit.maximum.typical, MEAN: self._with_new_effects(X, groups, rng)}
        at |= {name: self._with_new_effects(X, groups, rng, part) for name, part in state.others.items()}
        sizes = self._trials(X, trials, len(at[MEAN]))
        counted = np.ones(len(at[MEAN])) if sizes is None else sizes
        drawn = self._family.draw(
            rng, {name: np.nan_to_num(each, nan=0.5) for name, each in at.items()}, np.nan_to_num(counted)
        )
        drawn[is_missing := np.isnan(_gaps(at) + counted)] = np.nan
        if isinstance(self._family, Ordinal) and state.grade_labels.dtype == object:
            return pd.Categorical.from_codes(np.where(is_missing, -1, self._family.codes(drawn)), state.grades, True)
        return drawn if sizes is None else np.column_stack([drawn, sizes - drawn])

    def _trials_of_mean(self, X: Any, n_rows: int) -> Floats | float:
        """Only beyond a hurdle does the mean of one trial depend on their number."""
        trials = self._trials(X, None, n_rows) if isinstance(self._family, Hurdle) else None
        return 1.0 if trials is None else trials

    def _trials(self, X: Any, given: Any, n_rows: int, parameter: str = "trials") -> Floats | None:
        """Each row's; `None` for counts, and for a model of single trials."""
        fitted = self._fitted.panel.trials
        if isinstance(given, str):
            table = self._by_fitted_names(X)
            given = table.columns[table.name(given, parameter)]
        elif given is None:
            if fitted is None or fitted.max() == 1:
                return None
            given = self._named.weights_in(X)
            if given is None and np.ptp(fitted) > 0:
                raise ValueError(f"The fitted rows differ in their trials. Give those of these rows, as {parameter}=.")
            given = fitted[0] if given is None else given
        return whole_trials(read_weights(given if np.ndim(given) else np.full(n_rows, given), n_rows))


def _take(at: Predictors, rows: Ints) -> Predictors:
    return {name: each if name == CUTS else each[rows] for name, each in at.items()}


def _gaps(at: Predictors) -> Floats:
    """NaN for a row that lacks some predictor."""
    return 0 * sum((each for name, each in at.items() if name != CUTS), np.zeros(()))
