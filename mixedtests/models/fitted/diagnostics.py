"""What a user asks of a fitted model to check it: its residuals, its effects, and how firm its estimates are."""

import copy
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats
from mixedtests.data.parameters import check_chance, check_choice, check_integer, read_generator
from mixedtests.models.fitted import refits
from mixedtests.models.fitted.effects import effects_table
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.fitted.forecasts import Forecaster
from mixedtests.models.fitted.residuals import KINDS, Ordered
from mixedtests.models.fitted.variances import Parameters

INTERVALS = {
    "profile": "profile-likelihood intervals",
    "wald": "Wald intervals, symmetric in the logarithm of a standard deviation and in Fisher's z of a correlation",
    "bootstrap": "percentile intervals from a parametric bootstrap (Efron and Tibshirani 1993)",
}


class Diagnosed(Forecaster):
    """Each frame has its notes in `attrs["notes"]`."""

    def residuals(self, kind: str = "response", *, random_state: Any = 0) -> pd.Series:
        """What the fit leaves of each row, after its predicted random effects.

        Parameters
        ----------
        kind : {"response", "marginal", "pearson", "normalized", "quantile"}, default="response"
            The response less its fitted value, which for a binomial one are shares; less its mean over all subjects;
            the first over the error's sd; and those made independent, in the order of time, by any model of the
            errors. `"quantile"` is the normal quantile of the response in its fitted distribution, drawn at random
            within the step of a discrete one. For a normal response it is `"normalized"`.
        random_state : int, Generator or None, default=0
            For those draws.

        Returns
        -------
        residuals : Series
            On the index of the data, with NaN for a row that was not fitted.
        """
        check_choice("kind", kind, KINDS)
        state = self._state
        values = np.full(state.panel.n_input_rows, np.nan)
        values[state.panel.rows] = KINDS[kind](state, read_generator(random_state))
        return pd.Series(values, state.panel.index, name="residual")

    def random_effects(self, factor: str | None = None) -> pd.DataFrame:
        """The predicted effects, which with a family are their mode.

        Parameters
        ----------
        factor : str or None, default=None
            One grouping factor, by its name in `variance_components_`. By default all.

        Returns
        -------
        table : DataFrame
            By `factor`, `level` and `term`: the `estimate`; its sd given the data and the fitted parameters, `se`; and
            the level's own `coefficient`, which adds any fixed one of that name.
        """
        state = self._state
        if not (owners := state.by_factor):
            raise ValueError("The model has no random terms, and so no effects. Add one, such as (1 | id).")
        if factor is not None:
            check_choice("factor", factor, list(owners))
        table = pd.concat([effects_table(owner, name) for name, owner in owners.items() if factor in (None, name)])
        return state.with_methods(table, "The random effects were predicted by their modes given the data.")

    def variance_intervals(
        self,
        method: str = "profile",
        confidence: float = 0.95,
        *,
        n_resamples: int = 999,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Intervals for the standard deviations and correlations, those of the errors included.

        All three methods take the effects and the errors as normal, and cover too seldom if they have heavy tails.

        Parameters
        ----------
        method : {"profile", "wald", "bootstrap"}, default="profile"
            The values at which the likelihood that was maximised, at its best over all else, is within χ²/2 of its
            maximum, up to any boundary. Wald's are symmetric in log sd and atanh ρ. The bootstrap's are the percentiles
            of refits to simulated responses.
        confidence : float, default=0.95
        n_resamples, random_state, n_jobs
            As in `bootstrap`, for that method.

        Returns
        -------
        table : DataFrame
            By `factor` and `parameter`: `estimate`, `lower` and `upper`.
        """
        check_choice("method", method, INTERVALS)
        check_chance("confidence", confidence)
        resampler, state = refits.checked_resampler(n_resamples, random_state, n_jobs), self._state
        parameters = Parameters(state)
        if not len(parameters.estimates):
            raise ValueError("The model has neither random terms nor a variance of its own. Add one, such as (1 | id).")
        state.check_sound(needs_likelihood=method != "bootstrap")
        if method == "bootstrap":
            found = refits.replicates(state, _variances, "parametric", resampler)
            drawn = _as_table(found, pd.Series(parameters.estimates), resampler.entropy)
            shares = [(1 - confidence) / 2, (1 + confidence) / 2]
            table = parameters.table(np.nanquantile(drawn, shares, axis=0, method="inverted_cdf"), drawn.attrs["notes"])
        else:
            with np.errstate(all="ignore"):
                table = parameters.profile(confidence) if method == "profile" else parameters.wald(confidence)
        table.attrs["notes"] += filter(None, [state.fit.model.overlap])
        table.attrs["hypothesis"] = f"These are {100 * confidence:.6g}% {INTERVALS[method]}."
        drawn = (
            f", with {resampler.n_resamples:,} replicates (seed {resampler.entropy})" if method == "bootstrap" else ""
        )
        return state.with_methods(
            table, f"The variance parameters have {100 * confidence:.6g}% {INTERVALS[method]}{drawn}."
        )

    def fit_statistics(self) -> pd.Series:
        """The likelihood, and the shares of the variance that the terms explain (Nakagawa et al. 2017).

        The variance is that of Xβ over the rows, plus the rows' mean variances of the effects and of the errors. A
        binomial trial's error has π²/3, or 1 with a probit link, and a count's has log(1 + 1/ȳ + 1/κ). A zero part
        leaves none.

        Returns
        -------
        statistics : Series
            `loglik`, `aic` and `bic`; the shares of the fixed terms, `r2_marginal`, and of those with the random ones,
            `r2_conditional`; and `icc`, the share of the random terms in what the fixed ones leave, if there are any.
        """
        state = self._state
        counts = state.multiples
        spread = np.cov(state.fixed_part, aweights=counts, ddof=0) * (1 + 1 / (max(counts.sum(), len(counts)) - 1))
        fixed = np.nan if state.fit.separation else float(spread)
        random = np.average(state.fit.effect_variances() / state.panel.scales**2, weights=counts)
        left = random + state.error_variance
        shares = {"r2_marginal": fixed / (fixed + left), "r2_conditional": (fixed + random) / (fixed + left)}
        icc = random / left if state.factors else np.nan
        found = pd.Series({"loglik": self.loglik_, "aic": self.aic_, "bic": self.bic_, **shares, "icc": icc})
        return state.with_methods(
            found, "R² was the share of the variance that the terms explain (Nakagawa et al. 2017)."
        )

    def influence(self, factor: str | None = None, *, n_jobs: int | None = None) -> pd.DataFrame:
        """How far each subject moves the coefficients, by a whole refit without it.

        Parameters
        ----------
        factor : str or None, default=None
            The grouping factor whose levels are left out. By default the outermost, which crossed factors lack.
        n_jobs : int or None, default=None
            Workers, as joblib counts them, for models that are refitted one at a time.

        Returns
        -------
        table : DataFrame
            By subject: `cooks_distance`, which is c′Φ⁻¹c / p for the covariance Φ of the p coefficients; and under each
            one's name its change c, the estimate from all subjects less that from the others.
        """
        state, n_jobs = self._state, refits.checked_resampler(1, 0, n_jobs).n_jobs
        state.check_sound(needs_likelihood=False)
        if factor is not None:
            check_choice("factor", factor, list(state.factors))
        if not (levels := state.fit.model.units if factor is None else state.factors[factor].levels):
            if not state.factors:
                raise ValueError("One series or field has no subjects to leave out. Look at its residuals.")
            raise ValueError(f"The factors cross, so none is outermost. Give factor as one of {list(state.factors)}.")
        name = state.name_of(levels) or "subject"
        table = refits.influence(state, levels, name, n_jobs)
        return state.with_methods(
            table, f"We refitted the model without each {name}, for Cook's distances (Cook 1977)."
        )

    def bootstrap(
        self,
        function: Callable[[Any], Any],
        n_resamples: int = 999,
        *,
        method: str = "parametric",
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> pd.Series | pd.DataFrame:
        """The distribution of anything that is computed from the fit.

        Parameters
        ----------
        function : callable
            Takes a fitted model like this one, and returns a number, or several as an array, a dict or a Series.
        n_resamples : int, default=999
        method : {"parametric", "subjects"}, default="parametric"
            Simulate new effects and errors from the fit; or draw whole subjects with replacement, which needs only
            that they are independent, but needs many of them. Each draw is then a new subject, with
            a new label. Knots and centres stay those of this fit.
        random_state : int, Generator or None, default=None
            One seed gives one result, for any `n_jobs`, and for any order of the rows of named subjects.
        n_jobs : int or None, default=None
            Workers, as joblib counts them.

        Returns
        -------
        replicates : Series, or DataFrame with a column for each number
            A row for each replicate, so that `quantile([0.025, 0.975])` is the percentile interval. One that failed is
            NaN, with a warning. `attrs` has `n_failed` and the `seed`.
        """
        check_choice("method", method, refits.SCHEMES)
        if not callable(function):
            raise ValueError(f"function must take a fitted model, as lambda model: model.coef_ does; got {function!r}.")
        resampler, state = refits.checked_resampler(n_resamples, random_state, n_jobs), self._state
        state.check_sound(needs_likelihood=False)
        if method == "subjects" and not state.fit.model.units:
            raise ValueError(
                f'{state.fit.model.joined.capitalize()} no independent subjects to draw. Use method="parametric".'
            )
        observed = _numbers(function(self))
        found = refits.replicates(state, partial(_applied, self, function), method, resampler)
        table = _as_table(found, pd.Series(observed), resampler.entropy)
        kind = "parametric bootstrap" if method == "parametric" else "bootstrap of whole subjects"
        state.with_methods(
            table,
            f"We ran a {kind} (Efron and Tibshirani 1993), with {n_resamples:,} replicates (seed {resampler.entropy}).",
        )
        return table if np.ndim(observed) else table[0].rename(None)

    def autocorrelation(self, max_lag: int | None = None, *, time: Any = None) -> pd.DataFrame:
        """That of the normalized residuals within subjects.

        Predicted effects leave it a little below zero, by about 1 / (visits − 1). Its plot shows how far.

        Parameters
        ----------
        max_lag : int or None, default=None
            By default all, up to 20.
        time : str, array of shape (n_rows,) or None, default=None
            One of the model's columns, or the time of each row of the data. By default the model's own `time`, or
            else the covariate that is most like one.

        Returns
        -------
        table : DataFrame
            `lag`, from 0, `autocorrelation` and `n_pairs`. Lags count visits, and a missed one is a gap.
        """
        if max_lag is not None:
            check_integer("max_lag", max_lag, 0)
        lags = Ordered.of(self._state, time).lags(max_lag)
        table = lags.table(self._state.normalized()[:, None])
        table.attrs["notes"] = [lags.note]
        return self._state.with_methods(
            table, "We checked the autocorrelation of the normalized residuals within subjects."
        )

    def variogram(self, *, time: Any = None, n_bins: int = 20) -> pd.DataFrame:
        """Half the mean squared difference of a subject's normalized residuals, by their distance.

        It is flat if the model has left no correlation, and rises if neighbours are alike.

        Parameters
        ----------
        time : str, array of shape (n_rows,) or None, default=None
            As in `autocorrelation`. By default a spatial covariance gives its coordinates.
        n_bins : int, default=20
            If there are more distances, they are pooled in so many equally full bins.

        Returns
        -------
        table : DataFrame
            `distance`, `semivariance` and `n_pairs`.
        """
        check_integer("n_bins", n_bins, 1)
        ordered = Ordered.of(self._state, time)
        table = ordered.distances(n_bins).table(self._state.normalized()[:, None])
        table.attrs["notes"] = [f"Distances are in {ordered.name}."]
        return self._state.with_methods(table, "We checked the variogram of the normalized residuals within subjects.")


def _variances(state: Fitted) -> Floats:
    return Parameters(state).estimates


def _applied(model: Diagnosed, function: Callable[[Any], Any], state: Fitted) -> Any:
    replicate = copy.copy(model)
    replicate._store(state)
    return _numbers(function(replicate))


def _numbers(value: Any) -> Any:
    if isinstance(value, dict | pd.Series):
        return pd.Series(value, dtype=float)
    if isinstance(value, pd.DataFrame):
        raise ValueError('function must return numbers, and not a table. Take a column of it, such as ["estimate"].')
    values = np.asarray(value, dtype=float)
    return values.ravel() if values.ndim else float(values)


def _as_table(found: list[Any], observed: pd.Series, seed: int) -> pd.DataFrame:
    """A replicate that lacks some of the data's numbers has failed too."""
    values = np.full((len(found), len(observed)), np.nan)
    for row, each in zip(values, found, strict=True):
        each = each.reindex(observed.index) if isinstance(each, pd.Series) and each.index.is_unique else each
        if each is not None and np.size(each) == len(row):
            row[:] = each
    n_failed = int(np.isnan(values[:, observed.notna().to_numpy()]).any(axis=1).sum())
    table = pd.DataFrame(values, pd.RangeIndex(len(found), name="replicate"), observed.index)
    table.attrs = {
        "n_failed": n_failed,
        "seed": seed,
        "notes": [f"The bootstrap had {len(found):,} replicates, with the seed {seed}."],
    }
    if n_failed:
        note = (
            f"{n_failed:,} of {len(found):,} replicates failed and have NaN: they lacked a level, or had no fit, or no "
            "value of the function. If they are many, the others mislead: merge rare levels, or simplify the model."
        )
        table.attrs["notes"].append(note)
        warnings.warn(note, stacklevel=3)
    return table
