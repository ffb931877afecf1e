"""The generalised linear mixed model as a scikit-learn regressor."""

from collections.abc import Sequence
from typing import Any, Self

import pandas as pd
from sklearn.utils.metaestimators import available_if

from mixedtests.arrays import Floats
from mixedtests.data import Column, Terms
from mixedtests.data.columns import check_aligned
from mixedtests.data.discrete import ORDINAL
from mixedtests.data.parameters import check_chance, check_choice, check_integer, read_generator
from mixedtests.limits import check_limit
from mixedtests.models.engines.laplace.fit import GeneralisedFit
from mixedtests.models.families import DISPERSION, FAMILIES, MEAN, PARTS, ZERO, Ordinal
from mixedtests.models.families.ordinal import NO_INTERCEPT
from mixedtests.models.families.population import averaged, check_finite_mean, marginal_mean
from mixedtests.models.fitted.answers import beside_robust
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.fitted.generalised import GeneralisedFitted
from mixedtests.models.fitted.importance import Importances
from mixedtests.models.fitted.others import PartTables, threshold_table
from mixedtests.models.fitted.responses import Responses
from mixedtests.models.fitted.separation import limit_notes
from mixedtests.models.fitted.summary import Summarised
from mixedtests.models.specification import Specification
from mixedtests.progress import progress
from mixedtests.report.records import strict

_MOST_NODES = 100
_SCALES = ("response", "link", "marginal")


def _has_grades(model: "GeneralizedLinearMixedModel") -> bool:
    return model.family == ORDINAL


class GeneralizedLinearMixedModel(Responses, Importances, Summarised):
    """A response that is not normal, whose mean, after a link, is offset + Xβ + Zb. The fit is by maximum likelihood.

    The tables' `df` is `"asymptotic"`, for Wald's tests that trust the model, `"sandwich"` or `"jackknife"`. The
    default is the first, or the last where the subjects in `groups` have no random term.

    Parameters
    ----------
    fixed, random, group_column, verbose
        As in `LinearMixedModel`. `fixed` may have an offset, as in `"arm + offset(log(weeks))"`.
    family : str, default="binomial"
        `"binomial"` or `"beta_binomial"` for successes: 0 and 1, booleans, two labels or levels of which the later is a
        success, or two columns of successes and failures. `"poisson"`, `"negative_binomial"` or
        `"negative_binomial_1"` for counts. `"gamma"` for positive amounts, and `"beta"` for shares between 0 and 1.
        `"ordinal"` for grades, which are numbers or an ordered category, and have P(Y ≤ k) = F(θₖ − η).
    link : str or None, default=None
        Successes and shares have `"logit"`, their default, `"probit"`, `"cloglog"`, `"log"` or `"identity"`, and grades
        the first three. Counts and amounts have `"log"`, their default, `"sqrt"`, `"inverse"` or `"identity"`.
    zero_inflation, hurdle : str or None, default=None
        A right-hand side, such as `"1"` or `"arm + (1 | id)"`, for the log odds of a zero. The first adds zeros to the
        family's own. Under the second it has no zeros of its own, and so for amounts and shares the two are one model.
    dispersion : str or None, default=None
        Likewise, for the logarithm of `dispersion_`. By default all rows share one.
    thresholds : {"flexible", "equidistant", "symmetric"}, default="flexible"
        Whether the gaps between the θₖ of grades are free, are all equal, or mirror each other.
    n_quadrature : int, default=1
        Nodes of adaptive quadrature, for one random effect. 1 is Laplace's approximation, for any random terms.
        Both fail for an intercept of successes or grades whose sd is above 6, which is integrated on a fine grid.

    Attributes
    ----------
    coef_, coef_names_, coef_covariance_, intercept_, feature_importances_, loglik_, aic_, bic_
        As in `LinearMixedModel`, on the scale of the link. The covariance counts the estimated variances.
        A coefficient that separation makes infinite is so here, and has NaN for its covariances. Grades have no
        intercept.
    random_names_, random_covariance_, random_effects_, subjects_, variance_components_
        Likewise. The effects are their mode given the data.
    dispersion_ : float or None
        The κ of a negative binomial's variance μ + μ² / κ, the φ of the linear one's μ (1 + φ), a gamma's shape, or the
        precision of a beta or a beta-binomial. `None` if there is none, or if it differs between rows.
    zero_coef_, zero_coef_names_, dispersion_coef_, dispersion_coef_names_ : ndarray, list of str, or None
        Those of the other parts, whose variances are in `variance_components_`.
    thresholds_, grades_ : ndarray, or None
        The θₖ, and the labels of the grades from the lowest.
    notes_ : tuple of str
        What was dropped, how the response was read, and what lies on a boundary. The checks for too many zeros and for
        the wrong dispersion run when it is first read.

    Examples
    --------
    >>> from mixedtests.datasets import load_sleepstudy
    >>> df = load_sleepstudy()
    >>> model = GeneralizedLinearMixedModel("Days").fit(df[["Days"]], df["Reaction"] > 300, df["Subject"])
    >>> model.coef_table().loc["Days", ["odds_ratio", "ratio_lower", "ratio_upper"]].round(2).tolist()
    [1.8, 1.48, 2.18]
    """

    _fitted: GeneralisedFitted
    _needs_estimates = True

    def __init__(
        self,
        fixed: Terms = None,
        random: Terms = "1",
        *,
        family: str = "binomial",
        link: str | None = None,
        zero_inflation: str | None = None,
        hurdle: str | None = None,
        dispersion: str | None = None,
        thresholds: str = "flexible",
        n_quadrature: int = 1,
        group_column: Column | None = None,
        verbose: bool = False,
    ) -> None:
        self.fixed = fixed
        self.random = random
        self.family = family
        self.link = link
        self.zero_inflation = zero_inflation
        self.hurdle = hurdle
        self.dispersion = dispersion
        self.thresholds = thresholds
        self.n_quadrature = n_quadrature
        self.group_column = group_column
        self.verbose = verbose

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, one row per measurement.
        y : array of shape (n_rows,) or (n_rows, 2)
            The response, as `family` describes it. NaN marks a missed visit.
        groups : array of shape (n_rows,), default=None
            The subject of each row, which bar terms and `group_column` make unnecessary.
        sample_weight : array of shape (n_rows,), default=None
            Each multiplies its row's log density, as if the row came so many times. For one column of successes they
            are the trials, of which `y` is the share. An exposure is no weight, but an offset.

        Returns
        -------
        self : GeneralizedLinearMixedModel
        """
        self.__dict__.pop("loglik_", None)  # a fit that fails must not leave the last one's tables behind
        self.__dict__.pop("notes_", None)
        check_choice("family", self.family, FAMILIES)
        check_integer("n_quadrature", self.n_quadrature, 1)
        check_limit(self.n_quadrature, _MOST_NODES, "nodes", "Lower n_quadrature.")
        specified = Specification.of(vars(self))
        panel = self._read(X, y, groups, specified.columns, roles=specified.roles, weights=sample_weight)
        structure = specified.structure(panel)
        self._require_groups(groups, any(not term.factor for term in structure.terms))
        model = specified.model(panel, fixed := specified.design(panel))
        with progress(None, "step", self.verbose) as advance:
            (fit,) = model.refine(model.fit(panel.y, "ml", advance=advance))
        assert isinstance(fit, GeneralisedFit)
        of_others = {each.part: (each.fixed, each.design(panel)) for each in specified.others}
        terms, columns = specified.terms(panel.table), specified.columns(panel.table)
        fitted = GeneralisedFitted(panel, terms, fixed, fit, None, columns, of_others=of_others)
        if fitted.has_grades and fitted.shown.all():
            raise ValueError(NO_INTERCEPT)
        of_limits = limit_notes(fitted, self._needs_estimates)

        self._store(fitted)
        self._notes = (*fixed.notes("fixed"), *specified.notes(panel), *of_limits)
        return self

    def _store(self, fitted: Fitted) -> None:
        super()._store(fitted)
        state = self._fitted
        self.dispersion_ = state.dispersion
        self.zero_coef_, self.zero_coef_names_ = state.coef_of(ZERO)
        self.dispersion_coef_, self.dispersion_coef_names_ = state.coef_of(DISPERSION)
        self.thresholds_ = state.thresholds[0] if state.has_grades else None
        self.grades_ = state.grade_labels if state.has_grades else None
        n_rows = state.multiples.sum()
        self._store_likelihood(state.fit.deviance, state.fit.model.n_fixed + state.fit.model.n_parameters, n_rows)

    def part(self, name: str) -> PartTables:
        """The tables of the zeros or of the dispersion, as in `model.part("zero").coef_table()`.

        Parameters
        ----------
        name : {"zero", "dispersion"}

        Returns
        -------
        part : PartTables
            It has `coef_table`, `anova`, `marginal_means`, `contrasts`, `trends`, `estimate` and `joint_test`.
        """
        others = self._state.others
        if PARTS.get(name, name) not in others:
            has = f"its parts are {list(others)}" if others else "it has only its mean"
            raise ValueError(
                f"The model has no part {name!r}: {has}. Fit it with zero_inflation, hurdle or dispersion."
            )
        return PartTables(others[PARTS.get(name, name)])

    @available_if(_has_grades)
    def threshold_table(self, df: str = "auto", *, confidence: float = 0.95) -> pd.DataFrame:
        """The thresholds of grades, with Wald's intervals.

        Parameters
        ----------
        df, confidence
            As in `coef_table`. Under resampling the errors are the sandwich's.

        Returns
        -------
        table : DataFrame
            By the grades on either side: `estimate`, `se`, `lower` and `upper`.
        """
        check_chance("confidence", confidence)
        self._state.check_sound()
        return threshold_table(self._fitted, df, confidence)

    def _further_tables(self, df: str) -> dict[str, pd.DataFrame]:
        """A dispersion that all rows share is among the facts. Flips of every part would take too long."""
        state, tables = self._fitted, {}
        df = state.robust if df == "resampling" else df
        for name, each in state.others.items():
            if (name == ZERO or self.dispersion_ is None) and not each.fit.doubt(""):
                tables[f"{name}_coefficients"] = beside_robust(each, df, PartTables(each).coef_table)
        return tables | ({"thresholds": threshold_table(state, df, 0.95)} if state.has_grades else {})

    def predict(
        self, X: Any, groups: Any = None, *, effects: bool | str | Sequence[str] = False, scale: str = "response"
    ) -> Floats:
        """The mean response of a subject whose effects are zero, unless they are asked for.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates. A frame needs only the columns that are used, and a row that lacks one gets NaN.
        groups : array of shape (n_rows,), default=None
            The subject of each row. Giving it stands for `effects=True`, unless that names some factors.
        effects : bool, str or list of str, default=False
            `True` includes the predicted effects of all factors, and names those of some. Bar terms find their levels
            in `X`.
        scale : {"response", "link", "marginal"}, default="response"
            `"link"` gives η, and `"marginal"` the mean over all subjects, which averages over the effects that are not
            asked for, and over those of levels that the fit never saw.

        Returns
        -------
        predictions : ndarray of shape (n_rows,)
            A probability is that of one trial, and a mean counts the zeros of any other part. Grades count as their
            numbers, or else from 1.
        """
        check_choice("scale", scale, _SCALES)
        at = self._predictors(X, groups, effects)
        if scale == "link":
            return at[MEAN] - (self._fitted.design.to_coef[~self._fitted.shown] @ self._fitted.fit.coef).sum()
        variances = {}
        if scale == "marginal":
            check_finite_mean(self._family, at, variances := self._variances(X, groups, effects))
        return marginal_mean(self._family, at, variances, self._trials_of_mean(X, len(at[MEAN])))

    @available_if(_has_grades)
    def predict_proba(
        self, X: Any, groups: Any = None, *, effects: bool | str | Sequence[str] = False, scale: str = "response"
    ) -> Floats:
        """The chance of each grade.

        Parameters
        ----------
        X, groups, effects
            As in `predict`.
        scale : {"response", "marginal"}, default="response"
            As in `predict`.

        Returns
        -------
        probabilities : ndarray of shape (n_rows, n_grades)
            In the order of `grades_`.
        """
        check_choice("scale", scale, ("response", "marginal"))
        at, family = self._predictors(X, groups, effects), self._family
        assert isinstance(family, Ordinal)
        return averaged(family.chances, at, self._variances(X, groups, effects) if scale == "marginal" else {})

    def _expected(self, X: Any, groups: Any) -> Floats:
        return self.predict(X, groups, scale="response" if self._family.link.has_pole else "marginal")

    def simulate(self, X: Any, groups: Any = None, random_state: Any = None, *, trials: Any = None) -> Floats:
        """A new response for these rows, with new effects for all their levels, known or not.

        Parameters
        ----------
        X : array, pandas or Polars frame of shape (n_rows, n_columns)
            The covariates, given as they were to `fit`.
        groups : array of shape (n_rows,), default=None
            The subject of each row, unless `X` has it under a name that the model or `fit_formula` was given.
        random_state : int, Generator or None, default=None
            A generator is advanced, so that `estimate_power` can hand its own on.
        trials : int, array of shape (n_rows,), str or None, default=None
            Those of a binomial response, or the name of their column. A model that was fitted to several trials in a
            row has them by default as its formula did, or as all its rows did.

        Returns
        -------
        y : ndarray of shape (n_rows,) or (n_rows, 2)
            With trials, successes and failures. Grades with labels are an ordered category. NaN for a row that lacks a
            covariate or a level.
        """
        check_aligned(X=X, groups=groups, trials=trials)
        if trials is not None and not self._family.has_trials:
            raise ValueError("trials are for a binomial response. Give an exposure as an offset.")
        return self._drawn(
            X, self._named.groups_in(X) if groups is None else groups, read_generator(random_state), trials
        )

    def record(self, df: str = "auto", **more: pd.DataFrame) -> dict[str, Any]:
        """The summary as strict JSON data.

        Parameters
        ----------
        df : str, default="auto"
            As in `coef_table`.
        **more : DataFrame
            Further tables to include, by name.

        Returns
        -------
        record : dict
            As in `LinearMixedModel`, with the `family`, its `link` and any `dispersion`.
        """
        record = super().record(df, **more)
        n_nodes = self._fitted.fit.objective.integral.n_nodes
        integral = "Laplace's approximation" if n_nodes == 1 else f"quadrature at {n_nodes} nodes"
        shape = "" if self.dispersion_ is None else f", dispersion {self.dispersion_:.4g}"
        family, link = self._family, self._family.link.name
        words = [self.family, *([] if link == family.distribution.links[0].name else [f"{link} link"])]
        words += [family.name.removesuffix(f" {family.distribution.name}")] if ZERO in family.parameters else []
        words += [] if self.thresholds == "flexible" else [f"{self.thresholds} thresholds"]
        record["facts"] |= {"Family": ", ".join(words) + shape + (f"; {integral}" if self._fitted.by_factor else "")}
        record["facts"] |= {"Tests": "Wald's, for large samples"} if record["df"] == "asymptotic" else {}
        return record | strict({"family": self.family, "dispersion": self.dispersion_, "link": link})

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "loglik_")
