"""Predictions of a curve whose random effects lie inside it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from mixedtests.arrays import Floats
from mixedtests.data import Table
from mixedtests.limits import batches
from mixedtests.models.engines.alternation.starts import even_points
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.fitted.forecasts import Forecast
from mixedtests.models.fitted.normal import NormalModel
from mixedtests.models.fitted.parameters import CurveFitted
from mixedtests.models.fitted.predictor import effect_roots

Effects = Sequence[Floats | None]

_N_DRAWS, _N_HALVINGS = 1024, 40


class CurvePredictor(NormalModel):
    """Where its fit is a `CurveFitted`, effects are not added to the mean. Any other is left to the linear ways."""

    def _given(self, X: Any, effects: Effects, part: Fitted | None = None) -> Floats:
        if not isinstance(state := self._state, CurveFitted):
            return super()._given(X, effects, part)
        return self._inside(X, effects, lambda table, own: state.given(table, own, self.coef_)[0].T)[:, 0]

    def _slopes(self, X: Any, groups: Any, effects: bool | str | Sequence[str]) -> Floats:
        if not isinstance(state := self._state, CurveFitted):
            return super()._slopes(X, groups, effects)

        def slopes(table: Table, own: Effects) -> Floats:
            rows = state.curve.at(table)
            return rows.columns * state.given(table, own)[1][0][:, rows.owners] @ state.design.to_beta

        return self._inside(X, self._known_effects(X, groups, effects), slopes)

    def _loads(self, X: Any, groups: Any, wanted: list[str], part: Fitted | None) -> list[Floats]:
        if not isinstance(state := self._state, CurveFitted):
            return super()._loads(X, groups, wanted, part)
        slopes = self._inside(X, self._known_effects(X, groups, wanted), lambda *at: state.given(*at)[1][0])
        return [
            self._at_rows(X, own.encode, own.variables) * slopes[:, own.owners] @ term.to_named
            for own, term in zip(state.curve.terms, state.fit.model.terms, strict=True)
        ]

    def _observations(self, forecast: Forecast, confidence: float, weights: Any) -> pd.DataFrame:
        """Unknown effects enter nonlinearly, so the quantiles are those of a mixture of normals over them."""
        X, groups, asked, centres, variances, multiples, _ = forecast
        table = super()._observations(forecast, confidence, weights)
        state = self._state
        wanted = self._chosen(asked, groups)
        terms, known = state.fit.model.terms, self._known_effects(X, groups, asked)
        are_new = [
            self._fitted_levels(t, X, groups) < 0 if t.factor_name in wanted else centres == centres for t in terms
        ]
        if not isinstance(state, CurveFitted) or not np.any(are_new):
            return table
        points = even_points(sum(state.fit.model.blocks.sizes), _N_DRAWS).T
        draws = [
            ndtri(points[:, own]) @ root.T
            for own, root in zip(state.fit.model.blocks.slices, effect_roots(state.fit), strict=True)
        ]
        rest = np.maximum(variances - self._unknown_variances(X, groups, asked), 0)
        of_errors = state.errors.errors.terms.column_names if state.errors else []
        complete, rows = self._complete(X, [*of_errors, *(name for term in terms for name in term.variables)])
        weights = self._weights(X, weights)
        for some in batches(len(rows), 8 * _N_DRAWS):
            own, part = rows[some], complete.take(np.arange(len(rows))[some])
            effects = [
                (0 if old is None else old[own]) + is_new[own, None] * new[:, None]
                for old, is_new, new in zip(known, are_new, draws, strict=True)
            ]
            means = state.given(part, effects, self.coef_)[0]
            sds = np.sqrt(rest[own] + _error_variances(state, part, means) / weights[own])
            ends = [_quantile(means, sds, ndtr(side * multiples[own])) for side in (-1, 1)]
            spread = np.sqrt(((means - centres[own]) ** 2 + sds**2).mean(axis=0))
            table.iloc[own, 1:] = np.column_stack([spread, *ends])
        return table

    def _inside(self, X: Any, effects: Effects, function: Callable[[Table, Effects], Floats]) -> Floats:
        """`function` of the complete rows and of their effects."""
        terms = (term for term, own in zip(self._state.fit.model.terms, effects, strict=True) if own is not None)
        names = {*self._state.design.columns_read, *(name for term in terms for name in term.variables)}
        rows = self._complete(X, names)[1]
        return self._at_rows(X, lambda table: function(table, [e if e is None else e[rows] for e in effects]), names)


def _error_variances(state: Fitted, table: Table, means: Floats) -> Floats:
    """For a batch of `means` of the same rows."""
    if not state.errors:
        return np.full(means.shape, state.sigma2)
    repeated = table.take(np.tile(np.arange(table.n_rows), len(means)))
    return state.errors.variances(repeated, means.ravel()).reshape(means.shape)


def _quantile(means: Floats, sds: Floats, shares: Floats) -> Floats:
    """Of each column's even mixture of normal distributions. It lies among theirs."""
    own = means + ndtri(shares) * sds
    low, high = own.min(axis=0), own.max(axis=0)
    for _ in range(_N_HALVINGS):
        middle = (low + high) / 2
        is_below = ndtr((middle - means) / (sds + 1e-300)).mean(axis=0) < shares
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return (low + high) / 2
