"""The generalised linear mixed model as a scikit-learn regressor."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats
from mixedtests.data import Column, Design, Panel, Terms
from mixedtests.data.columns import refuse_other_orders
from mixedtests.data.discrete import Outcome, whole_trials
from mixedtests.data.intake import read_weights
from mixedtests.data.parameters import check_choice, check_integer, read_generator
from mixedtests.limits import batches, check_limit
from mixedtests.models.engines.laplace.fit import GeneralisedFit
from mixedtests.models.families import FAMILIES, Family, find_family
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.fitted.generalised import GeneralisedFitted
from mixedtests.models.fitted.importance import Importances
from mixedtests.models.fitted.summary import Summarised
from mixedtests.models.specification import Specification
from mixedtests.progress import progress
from mixedtests.report.records import strict

_MOST_NODES = 100
_SCALES = ("response", "link", "marginal")
_NO_ESTIMATE = "Merge or drop those rows or terms, or test them with FixedEffectTest, which needs no estimate of them."


class GeneralizedLinearMixedModel(Importances, Summarised):
    """A binary or count response whose mean, after a link, is offset + Xβ + Zb. The fit is by maximum likelihood.

    The tables' `df` is `"asymptotic"`, for Wald's tests that trust the model, `"sandwich"` or `"jackknife"`. The
    default is the first, or the last where the subjects in `groups` have no random term.

    Parameters
    ----------
    fixed, random, group_column, verbose
        As in `LinearMixedModel`. `fixed` may have an offset, as in `"arm + offset(log(weeks))"`.
    family : {"binomial", "poisson", "negative_binomial"}, default="binomial"
        A binomial `y` is 0 and 1, booleans, two labels or levels of which the later is a success, or two columns of
        successes and failures.
    link : {"logit", "probit", "log"} or None, default=None
        A binomial response has `"logit"`, its default, or `"probit"`. Counts have `"log"`.
    n_quadrature : int, default=1
        Nodes of adaptive quadrature, for one random effect. 1 is Laplace's approximation, for any random terms.
        Both fail for a binomial intercept whose sd is above 6, which is integrated on a fine grid instead.

    Attributes
    ----------
    coef_, coef_names_, coef_covariance_, intercept_, feature_importances_, loglik_, aic_, bic_
        As in `LinearMixedModel`, on the scale of the link. The covariance counts the estimated variances.
        A coefficient that separation makes infinite is so here, and has NaN for its covariances.
    random_names_, random_covariance_, random_effects_, subjects_, variance_components_
        Likewise. The effects are their mode given the data.
    dispersion_ : float or None
        The negative binomial's κ, by which the variance is μ + μ² / κ. It is infinite if that is Poisson's.
    notes_ : tuple of str
        What was dropped, which label is a success, and overdispersion.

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
        n_quadrature: int = 1,
        group_column: Column | None = None,
        verbose: bool = False,
    ) -> None:
        self.fixed = fixed
        self.random = random
        self.family = family
        self.link = link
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
            The trials of a binomial `y`, which is then the share of successes. Counts take an offset instead.

        Returns
        -------
        self : GeneralizedLinearMixedModel
        """
        self.__dict__.pop("loglik_", None)  # a fit that fails must not leave the last one's tables behind
        check_choice("family", self.family, FAMILIES)
        find_family(vars(self) | {"weights": sample_weight})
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
        of_limit = _limit_notes(fit, panel, fixed, self._needs_estimates)

        self._store(
            GeneralisedFitted(panel, specified.terms(panel.table), fixed, fit, None, specified.columns(panel.table))
        )
        self.notes_ = (*panel.notes, *fixed.notes("fixed"), *structure.notes, *of_limit, *self._fitted.warnings)
        return self

    def _store(self, fitted: Fitted) -> None:
        super()._store(fitted)
        is_finite = np.isfinite(self.coef_)
        self.coef_covariance_[~np.outer(is_finite, is_finite)] = np.nan
        self.dispersion_, fit = self._fitted.dispersion, fitted.fit
        self._store_likelihood(fit.deviance, len(self.coef_) + fit.model.n_parameters, len(fitted.panel.y))

    def predict(
        self, X: Any, groups: Any = None, *, effects: bool | str | Sequence[str] = False, scale: str = "response"
    ) -> Floats:
        """The probability or the expected count of a subject whose effects are zero, unless they are asked for.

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
            A probability is that of one trial.
        """
        check_choice("scale", scale, _SCALES)
        eta = self._predictor(X, groups, effects)
        if scale != "marginal":
            return eta if scale == "link" else self._family.link.mean(eta)
        return self._family.marginal_mean(eta, self._unknown_variances(X, groups, effects))

    def _expected(self, X: Any, groups: Any) -> Floats:
        return self.predict(X, groups, scale="marginal")

    def _log_density(self, X: Any, observed: Outcome) -> Floats:
        eta, variances = self._predictor(X, None, False), self._unknown_variances(X, None, False)
        trials = 1.0 if observed.trials is None else observed.trials
        return self._family.marginal_log_density(eta, variances, observed.values, trials, self._fitted.fit.trial.shape)

    def _observations(
        self, X: Any, centres: Floats, variances: Floats, multiples: Floats, confidence: float, weights: Any
    ) -> pd.DataFrame:
        if weights is not None and not self._family.has_trials:
            raise ValueError("sample_weight gives the trials of a binomial response. Give an exposure as an offset.")
        trials = self._trials(X, weights, len(centres), "sample_weight")
        trials = np.ones(len(centres)) if trials is None else trials
        found, rows = (
            np.full((len(centres), 4), np.nan),
            np.flatnonzero(np.isfinite(centres + variances) & (trials > 0)),
        )
        shape, shares = self._fitted.fit.trial.shape[0], np.array([1 - confidence, 1 + confidence]) / 2
        for some in (rows[each] for each in batches(len(rows), 1000)):
            found[some] = (
                self._family.predictive(centres[some], variances[some], trials[some], shape, shares) / trials[some]
            ).T
        return pd.DataFrame(found, columns=["estimate", "se", "lower", "upper"])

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
            With trials, successes and failures. NaN for a row that lacks a covariate or a level.
        """
        refuse_other_orders(X=X, groups=groups, trials=trials)
        if trials is not None and not self._family.has_trials:
            raise ValueError("trials are for a binomial response. Give an exposure as an offset.")
        rng = read_generator(random_state)
        eta = self._with_new_effects(X, self._named.groups_in(X) if groups is None else groups, rng)
        sizes = self._trials(X, trials, len(eta))
        counted = np.ones(len(eta)) if sizes is None else sizes
        shape = self._fitted.fit.trial.shape
        (drawn,) = self._family.draw(rng, np.nan_to_num(eta)[None], np.nan_to_num(counted), shape)
        drawn[np.isnan(eta + counted)] = np.nan
        return drawn if sizes is None else np.column_stack([drawn, sizes - drawn])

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
        link = self.link or self._family.link.natural_link
        family = self.family if link == self._family.link.natural_link else f"{self.family}, {link} link"
        record["facts"] |= {"Family": family + shape + (f"; {integral}" if self._fitted.factors else "")}
        record["facts"] |= {"Tests": "Wald's, for large samples"} if record["df"] == "asymptotic" else {}
        return record | strict({"family": self.family, "dispersion": self.dispersion_, "link": link})

    @property
    def _family(self) -> Family:
        return self._fitted.fit.family

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "loglik_")


def _limit_notes(fit: GeneralisedFit, panel: Panel, fixed: Design, needs_estimates: bool) -> list[str]:
    """Separation is refused where it leaves no effect to estimate."""
    if not fit.separation:
        return []
    cause = fit.separation.describe(panel, fixed)
    is_estimated = fit.separation.is_finite(fixed.to_coef) & np.array(list(map(bool, fixed.variables)))
    if needs_estimates and not is_estimated.any():
        raise ValueError(f"{cause} {_NO_ESTIMATE}")
    return [f"{cause} Estimates that need those rows have no test; all others are those of the other rows."]
