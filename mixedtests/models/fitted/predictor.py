"""What the mixed models share: the linear predictor at new rows, with old effects or new ones."""

from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Table
from mixedtests.data.columns import check_aligned
from mixedtests.data.discrete import Outcome
from mixedtests.data.intake import read_groups
from mixedtests.data.labels import cross_labels, find_labels
from mixedtests.data.parameters import check_choice
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.fitted.regressor import MixedRegressor, normal_log_density
from mixedtests.models.interface import Fit
from mixedtests.models.terms import RandomTerm

_DEFERRED = ("notes_", "coef_covariance_", "random_names_", "random_covariance_", "random_effects_", "subjects_")


class Predictor(MixedRegressor):
    """offset + Xβ + Zb, for any number of factors.

    What a loop of fits seldom reads is worked out when it is first read.
    """

    _notes: Sequence[str] = ()  # those between the data's and the fit's
    loglik_: float
    aic_: float
    bic_: float

    @cached_property
    def notes_(self) -> tuple[str, ...]:
        state = self._state
        return (*self._as_read.notes, *self._notes, *state.fit_notes)

    @cached_property
    def coef_covariance_(self) -> Floats:
        return self._state.coef_covariance()

    @cached_property
    def random_names_(self) -> Any:
        return self._state.attributes()[0]

    @cached_property
    def random_covariance_(self) -> Any:
        return self._state.attributes()[1]

    @cached_property
    def random_effects_(self) -> Any:
        return self._state.attributes()[2]

    @cached_property
    def subjects_(self) -> Any:
        return self._state.attributes()[3]

    @property
    def variance_components_(self) -> pd.DataFrame:
        return self._state.variance_components()

    @property
    def _state(self) -> Fitted:
        check_is_fitted(self)
        return self._fitted

    @property
    def _columns_read(self) -> Collection[str] | None:
        return self._fitted.design.columns_read

    def _store(self, fitted: Fitted) -> None:
        """All the attributes that a fit decides."""
        for name in _DEFERRED:
            self.__dict__.pop(name, None)
        self._fitted, shown = fitted, fitted.shown
        self.coef_names_, self.coef_ = list(compress(fitted.design.names, shown)), fitted.coef[shown]

    def _store_likelihood(self, deviance: float, n_parameters: int, n_rows: int) -> None:
        self.loglik_ = float(-deviance / 2)
        self.aic_ = float(deviance + 2 * n_parameters)
        self.bic_ = float(deviance + np.log(n_rows) * n_parameters)

    def _predictor(
        self, X: Any, groups: Any, effects: bool | str | Sequence[str], part: Fitted | None = None
    ) -> Floats:
        """The mean's, or that of another `part`."""
        check_aligned(X=X, groups=groups)
        return self._given(X, self._known_effects(X, groups, effects, part), part)

    def _known_effects(
        self, X: Any, groups: Any, effects: bool | str | Sequence[str], part: Fitted | None = None
    ) -> list[Floats | None]:
        """For each term that is asked for, those of each row's level: zero, if the fit never saw that."""
        fit, wanted = (part or self._state).fit, self._chosen(effects, groups)
        return [
            _by_row(known[..., 0].T, self._fitted_levels(term, X, groups), 0.0) if term.factor_name in wanted else None
            for term, known in zip(fit.model.terms, fit.effects, strict=True)
        ]

    def _given(self, X: Any, effects: Sequence[Floats | None], part: Fitted | None = None) -> Floats:
        """The predictor, with each row's `effects` of some terms."""
        predicted = self._at_rows(
            X, *((part.mean_at, part.design.columns_read) if part else (self._population, self._columns_read))
        )
        for term, own in zip((part or self._state).fit.model.terms, effects, strict=True):
            if own is not None:
                predicted = predicted + (self._at_rows(X, term.encode, term.variables) * own).sum(axis=1)
        return predicted

    def _unknown_variances(
        self,
        X: Any,
        groups: Any,
        effects: bool | str | Sequence[str],
        only_new: bool = False,
        part: Fitted | None = None,
    ) -> Floats:
        """The variance of Zb, over the effects that `_predictor` leaves out: those of new levels, or not asked for."""
        fit, wanted = (part or self._state).fit, self._chosen(effects, groups)
        variances = np.zeros(Table.from_any(X).n_rows)
        for term, block in fit.by_term:
            if only_new and term.factor_name not in wanted:
                continue
            columns = self._at_rows(X, term.encode, term.variables)
            is_unknown = self._fitted_levels(term, X, groups) < 0 if term.factor_name in wanted else True
            variances += is_unknown * ((columns @ block) * columns).sum(axis=1)
        return fit.sigma2 * variances

    def _log_density(self, X: Any, observed: Outcome) -> Floats:
        means = self._predictor(X, None, False)
        variances = self._error_variances(X, means) + self._unknown_variances(X, None, False)
        return normal_log_density(observed.values, means, variances)

    def _error_variances(self, X: Any, means: Floats) -> Floats:
        """Those of rows of weight 1."""
        errors, variances = self._fitted.errors, np.full(len(means), self._fitted.sigma2)
        if errors:
            table, rows = self._complete(X, errors.errors.terms.column_names)
            variances[:] = np.nan
            variances[rows] = errors.variances(table, means[rows])
        return variances

    def _fitted_levels(self, term: RandomTerm, X: Any, groups: Any) -> Ints:
        """Each row's place among the fitted levels of the term's factor, or −1."""
        codes, labels = self._levels(term, X, groups)
        return np.r_[find_labels(labels, term.levels.labels), -1][codes]

    def _with_new_effects(self, X: Any, groups: Any, rng: np.random.Generator, part: Fitted | None = None) -> Floats:
        fit, effects = (part or self._state).fit, []
        for term, root in zip(fit.model.terms, effect_roots(fit), strict=True):
            codes, labels = self._levels(term, X, groups)
            effects.append(_by_row(rng.standard_normal((len(labels), len(root))) @ root.T, codes, np.nan))
        return self._given(X, effects, part)

    def _population(self, table: Table) -> Floats:
        design, coef = self._fitted.design, self._fitted.fit.coef
        # Through the change alone, as named coefficients of columns far from zero have lost digits.
        shown = self._fitted.shown
        change = np.where(np.isfinite(self.coef_), self.coef_ - design.to_coef[shown] @ coef, 0)
        coef = coef + design.coordinates[:, shown] @ change
        return design.offset_at(table) + design.encode(table) @ coef

    def _chosen(self, effects: bool | str | Sequence[str], groups: Any) -> list[str]:
        factors = list(self._fitted.by_factor)
        if isinstance(effects, bool | np.bool_ | None):
            return factors if effects or groups is not None else []
        names: list[Any] = list(effects) if pd.api.types.is_list_like(effects) else [effects]
        for name in names:
            check_choice("effects, if not True or False,", name, factors)
        terms = self._fitted.fit.model.all_terms  # a factor's name stands for its effects in every part
        return [*names, *(term.factor_name for term in terms if term.part and ":".join(term.factor) in names)]

    def _levels(self, term: RandomTerm, X: Any, groups: Any) -> tuple[Ints, np.ndarray]:
        """Each row's level of the term's factor, as codes and labels."""
        given = self._by_fitted_names(X)
        in_X = [] if self.group_column is None else [self._template.name(self.group_column, "group_column")]
        names = term.factor or in_X
        is_present = bool(names) and set(names) <= set(given.columns)
        if (
            groups is not None
            and len({each.factor for each in self._fitted.fit.model.all_terms}) == 1
            and not (term.factor and is_present)
        ):
            return read_groups(groups, given.n_rows)
        if not is_present:
            missing = f"the column(s) {', '.join(names)} in X" if term.factor else "groups, the subject of each row"
            raise ValueError(f"The effects of {term.factor_name} need {missing}.")
        return cross_labels([read_groups(self._labels(X, given, name), given.n_rows) for name in names])

    def _labels(self, X: Any, given: Table, name: str) -> Any:
        """Dates were fitted as days."""
        is_dates = name in self._template.origins
        return self._at_rows(X, lambda table: table.numeric(name), [name]) if is_dates else given.columns[name]


def effect_roots(fit: Fit) -> list[Floats]:
    """For each term, a root of the covariance of its effects."""
    order = sum(fit.model.blocks.sizes)
    root = np.sqrt(fit.sigma2) * fit.model.blocks.root(fit.relative[:order, :order, None])[..., 0]
    return [root[rows, rows] for rows in fit.model.blocks.slices]


def _by_row(effects: Floats, levels: Ints, unknown: float) -> Floats:
    """A row whose level is −1 has the effects `unknown`."""
    return np.vstack([effects, np.full(effects.shape[1], unknown)])[levels]
