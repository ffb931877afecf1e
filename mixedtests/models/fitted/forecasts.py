"""Predictions with their intervals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from mixedtests.arrays import Floats
from mixedtests.data import Table
from mixedtests.data.columns import check_aligned
from mixedtests.data.intake import read_weights
from mixedtests.data.parameters import check_chance, check_choice
from mixedtests.models.fitted.effects import Sums
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.fitted.predictor import Predictor
from mixedtests.report.literature import listed

_WITHOUT_EFFECTS = {"mean": "with no random effects", "observation": "in a new subject"}


class Forecast(NamedTuple):
    """What was asked; and each row's linear predictor, with its variance, its t quantile, and its slopes in β."""

    X: Any
    groups: Any
    effects: bool | str | Sequence[str]
    centres: Floats
    variances: Floats
    multiples: Floats
    slopes: Floats


class Forecaster(Predictor):
    """A model that says how far off its predictions may be."""

    def predict_interval(
        self,
        X: Any,
        groups: Any = None,
        *,
        kind: str = "mean",
        effects: bool | str | Sequence[str] = False,
        confidence: float = 0.95,
        sample_weight: Any = None,
    ) -> pd.DataFrame:
        """An interval for the mean of each row, or for its next observation.

        It is t standard errors to either side, on the degrees of freedom of the mean. A family's interval for the mean
        is that of η, through the link, and for an observation it has the quantiles of the predictive distribution.

        Parameters
        ----------
        X, groups, effects
            As in `predict`. With effects the prediction is a known subject's own, whose effects the data determine
            only in part. A level that the fit never saw adds the whole variance of its effects.
        kind : {"mean", "observation"}, default="mean"
            An observation adds the variance of its error, and of all effects that are not asked for. Without any, it
            is that of a new subject.
        confidence : float, default=0.95
        sample_weight : array of shape (n_rows,), default=None
            For an observation: its weight, or the trials of a binomial share. By default as in `simulate`.

        Returns
        -------
        table : DataFrame
            On the index of `X`: `estimate`, `se`, `lower` and `upper`, on the scale of `predict`. A row that lacks a
            covariate is NaN.
        """
        check_choice("kind", kind, ("mean", "observation"))
        check_chance("confidence", confidence)
        check_aligned(X=X, sample_weight=sample_weight)
        if sample_weight is not None and kind == "mean":
            raise ValueError('sample_weight does not change a mean. Give kind="observation", or leave it out.')
        state, wanted = self._state, self._chosen(effects, groups)
        reference, centres = state.for_predictions(), self._predictor(X, groups, effects)
        slopes = np.nan_to_num(self._slopes(X, groups, effects))
        is_free = slopes.any(axis=1)  # without an intercept, a row of zeros has a mean of zero
        df = np.full(len(slopes), float(len(state.panel.y)))
        df[is_free] = reference.df(slopes[is_free])
        variances = np.where(np.isfinite(reference.estimates(slopes)) | ~is_free, 0.0, np.nan)
        if wanted and state.factors:
            sums = self._sums(X, groups, wanted)
            slopes = slopes - sums.offsets()
            variances += sums.variances()
        variances += reference.errors(slopes) ** 2 + self._unknown_variances(X, groups, effects, kind == "mean")
        multiples = stdtrit(np.minimum(df, 1e12), (1 + confidence) / 2)
        forecast = Forecast(X, groups, effects, centres, variances, multiples, slopes)
        table = self._means(forecast) if kind == "mean" else self._observations(forecast, confidence, sample_weight)
        table = table.set_axis(X.index) if isinstance(X, pd.DataFrame | pd.Series) else table
        whose = f"given the data on its level of {listed(wanted)}" if wanted else _WITHOUT_EFFECTS[kind]
        words = f"{100 * confidence:.6g}% intervals for each row's {kind} of {state.panel.response}"
        words += f", {whose}" if state.factors else ""
        table.attrs["hypothesis"] = f"These are {words}."
        return state.with_methods(table, f"Predictions have {words}.")

    def _means(self, forecast: Forecast) -> pd.DataFrame:
        return self._state.on_response(around(forecast.centres, forecast.variances, forecast.multiples))

    def _observations(self, forecast: Forecast, confidence: float, weights: Any) -> pd.DataFrame:
        X, _, _, centres, variances, multiples, _ = forecast
        return around(centres, variances + self._error_variances(X, centres) / self._weights(X, weights), multiples)

    def _weights(self, X: Any, weights: Any) -> Floats:
        """Those of new observations, with NaN for zero."""
        weights = self._named.weights_in(X) if weights is None else weights
        if weights is None and self._state.panel.weights is not None:
            raise ValueError("The fitted rows have weights, so an observation needs one too. Give sample_weight.")
        n_rows = Table.from_any(X).n_rows
        weights = read_weights(
            weights if np.ndim(weights) else np.full(n_rows, 1.0 if weights is None else weights), n_rows
        )
        return np.where(weights > 0, weights, np.nan)

    def _slopes(self, X: Any, groups: Any, effects: bool | str | Sequence[str]) -> Floats:
        """Those of each row's prediction in the coefficients."""
        return self._at_rows(X, self._state.slopes_at, self._columns_read)

    def _loads(self, X: Any, groups: Any, wanted: list[str], part: Fitted | None) -> list[Floats]:
        """And in each term's effects."""
        return [self._at_rows(X, term.encode, term.variables) for term in (part or self._state).fit.model.terms]

    def _sums(self, X: Any, groups: Any, wanted: list[str], part: Fitted | None = None) -> Sums:
        fit, levels = (part or self._state).fit, []
        loads = [np.nan_to_num(each).T for each in self._loads(X, groups, wanted, part)]
        for term in fit.model.terms:
            is_wanted = term.factor_name in wanted
            levels.append(self._fitted_levels(term, X, groups) if is_wanted else np.full(loads[0].shape[1], -1))
        return Sums(fit, levels, loads)


def around(centres: Floats, variances: Floats, multiples: Floats) -> pd.DataFrame:
    """The table of symmetric intervals."""
    errors = np.where(np.isnan(centres), np.nan, np.sqrt(variances))
    ends = {"lower": centres - multiples * errors, "upper": centres + multiples * errors}
    return pd.DataFrame({"estimate": centres, "se": errors, **ends})
