"""The linear mixed model as a scikit-learn regressor."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Column, Table, Terms
from mixedtests.data.columns import refuse_other_orders
from mixedtests.data.intake import read_groups, read_weights
from mixedtests.data.parameters import check_choice
from mixedtests.data.subjects import cross_labels, find_labels
from mixedtests.models.base import EXACT_NOTE, MixedRegressor
from mixedtests.models.description import Description
from mixedtests.models.fitted import Fitted
from mixedtests.models.grouped.estimates import METHODS
from mixedtests.models.structure import choose_engine, describe, read_structure
from mixedtests.models.tables import Tables
from mixedtests.models.terms import RandomTerm
from mixedtests.progress import progress


class LinearMixedModel(Tables, MixedRegressor):
    """y = Xβ + Zb + ε, with random terms for any number of nested or crossed factors.

    A variance estimated as zero is an ordinary result.

    Parameters
    ----------
    fixed : formula, list of columns or None, default=None
        `None` is an intercept plus every column that is no grouping factor.
    random : formula or list of columns, default="1"
        Correlated terms for each subject in `groups`; `"0"` gives ordinary least squares. Or lme4's bar terms on
        columns of `X`, which need no `groups`: `"(1 + t | id) + (1 | item)"`, `"(1 | school/class)"`, `"(t || id)"`.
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
    coef_covariance_ : ndarray of shape (n_fixed, n_fixed)
    random_covariance_ : ndarray of shape (n_random, n_random)
    sigma2_ : float
    random_effects_ : ndarray of shape (n_subjects, n_random)
        In the order of `subjects_`. With several factors, these two, `random_names_` and `random_covariance_` are
        dicts by the factor's name.
    variance_components_ : DataFrame
        The variance, sd and correlations of each factor's terms, and of the errors.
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
    >>> model.anova().loc["Days", ["statistic", "df_den"]].astype(float).round(2).tolist()
    [45.85, 17.0]
    """

    def __init__(
        self,
        fixed: Terms = None,
        random: Terms = "1",
        *,
        method: str = "reml",
        group_column: Column | None = None,
        verbose: bool = False,
    ) -> None:
        self.fixed = fixed
        self.random = random
        self.method = method
        self.group_column = group_column
        self.verbose = verbose

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model to one row per measurement.

        `groups` names each row's subject. A row's weight divides its error variance, and zero leaves it out.
        """
        self.__dict__.pop("sigma2_", None)  # a fit that fails must not leave the last one's tables behind
        check_choice("method", self.method, METHODS)
        described = Description({"fixed": self.fixed}, {"random": self.random})

        def columns(table: Table) -> list[str]:
            return [*described.fixed_columns(table), *described.random_columns(table), *described.roles(table).columns]

        panel = self._read(X, y, groups, columns, roles=described.roles, weights=sample_weight)
        terms, structure = described.terms("fixed", panel.table), read_structure(panel, self.random)
        self._require_groups(groups, any(not term.factor for term in structure.terms))
        fixed = panel.design(terms, "fixed")
        # Least squares may fit every row, which is an exact fit with no restricted likelihood.
        is_saturated = not structure.terms and len(fixed.names) == len(panel.y)
        model = choose_engine(fixed.basis, (), structure.units) if is_saturated else describe(panel, fixed, self.random)
        with progress(None, "step", self.verbose) as advance:
            fit = model.fit(panel.scaled, "ml" if is_saturated else self.method, allow_exact=True, advance=advance)

        self._fitted = Fitted(panel, terms, fixed, fit)
        self.coef_names_ = list(fixed.names)
        self.coef_ = fixed.to_coef @ fit.coef
        self.coef_covariance_ = fixed.to_coef @ fit.coef_covariance @ fixed.to_coef.T
        # The restricted likelihood depends on the scale of X's columns.
        deviance = fit.deviance + 2 * (fit.method == "reml") * np.linalg.slogdet(fixed.coordinates)[1]
        n_parameters = len(fixed.names) + len(fit.model.blocks.directions) + 1
        self._store_likelihood(deviance - 2 * np.log(panel.scales).sum(), n_parameters, len(panel.y))
        self.notes_ = (*panel.notes, *fixed.notes("fixed"), *structure.notes, *([EXACT_NOTE] if fit.is_exact else []))
        self.random_names_, self.random_covariance_, self.random_effects_, self.subjects_ = self._fitted.attributes()
        self.sigma2_ = fit.sigma2
        return self

    @property
    def variance_components_(self) -> pd.DataFrame:
        return self._state.variance_components()

    def predict(self, X: Any, groups: Any = None, *, effects: bool | str | Sequence[str] = False) -> Floats:
        """The population mean, unless `groups` or `effects` ask for random effects too.

        `effects` is `True` for those of all factors, or the names of some. A level that the fit never saw has none,
        and a row with a missing covariate is NaN. A frame needs only the columns that are used.
        """
        refuse_other_orders(X=X, groups=groups)
        fit = self._state.fit
        predicted = self._at_rows(X, self._population, self._fitted.design.encoder.terms.variables)
        wanted = self._chosen(True if groups is not None and effects is False else effects)
        for term, known in zip(fit.model.terms, fit.effects, strict=True):
            if term.factor_name in wanted:
                codes, labels = self._levels(term, X, groups)
                rows = np.r_[find_labels(labels, term.levels.labels), -1][codes]
                own = np.vstack([known[..., 0].T, np.zeros(len(known))])[rows]
                predicted = predicted + (self._at_rows(X, term.encode, term.variables) * own).sum(axis=1)
        return predicted

    def simulate(self, X: Any, groups: Any = None, random_state: Any = None, *, sample_weight: Any = None) -> Floats:
        """A new response for these rows, with new effects for all their levels, known or not.

        A generator is advanced, so that `estimate_power` can hand its own on. The mean follows `coef_`, which may be
        changed first to plan for another effect.
        """
        refuse_other_orders(X=X, groups=groups, sample_weight=sample_weight)
        rng, fit, values = np.random.default_rng(random_state), self._state.fit, self.predict(X)
        errors = rng.standard_normal(len(values))
        if sample_weight is not None:
            weights = read_weights(sample_weight, len(values))
            errors /= np.sqrt(np.where(weights > 0, weights, np.nan))
        root = fit.model.blocks.root(fit.relative[..., None])[..., 0]
        for term, rows in zip(fit.model.terms, fit.model.blocks.slices, strict=True):
            codes, labels = self._levels(term, X, groups)
            drawn = rng.standard_normal((len(labels), len(term.columns))) @ root[rows, rows].T
            own = np.vstack([drawn, np.full(len(term.columns), np.nan)])[codes]
            errors += (self._at_rows(X, term.encode, term.variables) * own).sum(axis=1)
        return values + np.sqrt(fit.sigma2) * errors

    def _population(self, table: Table) -> Floats:
        design, coef = self._fitted.design, self._fitted.fit.coef
        # Through the change alone, as named coefficients of columns far from zero have lost digits.
        return design.encode(table) @ (coef + design.coordinates @ (self.coef_ - design.to_coef @ coef))

    def _chosen(self, effects: bool | str | Sequence[str]) -> list[str]:
        factors = list(self._fitted.factors)
        if isinstance(effects, bool | np.bool_):
            return factors if effects else []
        for name in (names := [effects] if isinstance(effects, str) else list(effects)):
            check_choice("effects, if not True or False,", name, factors)
        return names

    def _levels(self, term: RandomTerm, X: Any, groups: Any) -> tuple[Ints, np.ndarray]:
        """Each row's level of the term's factor, as codes and labels."""
        given = self._by_fitted_names(X)
        in_X = [] if self.group_column is None else [self._template.name(self.group_column, "group_column")]
        names = term.factor or in_X
        is_present = bool(names) and set(names) <= set(given.columns)
        if groups is not None and len(self._fitted.factors) == 1 and not (term.factor and is_present):
            return read_groups(groups, given.n_rows)
        if not is_present:
            missing = f"the column(s) {', '.join(names)} in X" if term.factor else "groups, the subject of each row"
            raise ValueError(f"The effects of {term.factor_name} need {missing}.")
        return cross_labels([read_groups(self._labels(X, given, name), given.n_rows) for name in names])

    def _labels(self, X: Any, given: Table, name: str) -> Any:
        """Dates were fitted as days."""
        is_dates = name in self._template.origins
        return self._at_rows(X, lambda table: table.numeric(name), [name]) if is_dates else given.columns[name]
