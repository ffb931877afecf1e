"""The tables that people publish, as methods of a fitted model."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats
from mixedtests.data.parameters import check_choice
from mixedtests.inference import SANDWICHES, estimands
from mixedtests.inference.anova import anova_table, nesting_of, type_three
from mixedtests.inference.hypothesis import Hypothesis
from mixedtests.inference.means import Means, define_means
from mixedtests.inference.multiplicity import ADJUSTMENTS
from mixedtests.models.fitted.importance import importances
from mixedtests.models.fitted.predictor import Predictor
from mixedtests.report.models import Summary, draw_checks, model_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Names = str | Sequence[str]

_ALONE = (
    "An estimate that rests in part on one subject alone has no sandwich error, as nothing shows how it varies. For "
    "one, merge that subject's level with another."
)
_MOVES = (
    "If a selection drops columns, group_column={} can come to mean another one. Put the subject first, and give "
    "group_column=0."
)
_UNTESTED = (
    "The sandwich gives no test of a term with too few subjects for its columns, or with a level of one subject."
)


class Tables(Predictor):
    """The tables of a fitted model. Intervals are at 95%, and each frame has its notes in `attrs["notes"]`."""

    _has_families = True

    @property
    def intercept_(self) -> float:
        return float(dict(zip(self._state.design.names, self.coef_, strict=True)).get("Intercept", 0.0))

    @property
    def feature_importances_(self) -> Floats:
        state, table = self._state, self._template
        if not isinstance(self.group_column, str | None) and self.group_column not in (0, -1):
            warnings.warn(_MOVES.format(self.group_column), stacklevel=2)
        subject = [] if self.group_column is None else [table.name(self.group_column, "group_column")]
        factors = [name for factor in state.panel.factors for name in factor]
        return importances(state.design, state.fit.coef, table.names, [*subject, *factors])

    def coef_table(self, df: str = "auto") -> pd.DataFrame:
        """The t test of each coefficient.

        Parameters
        ----------
        df : {"auto", "satterthwaite", "kenward_roger", "sandwich", "jackknife", "empirical"}, default="auto"
            Satterthwaite's method and Kenward and Roger's trust the model's covariance. `"sandwich"` does not: it
            gives CR2 standard errors with their own degrees of freedom. CR2 takes a matrix root, which is not unique,
            and clubSandwich takes another, so with weights or correlated rows its figures may differ a little.
            `"jackknife"` leaves out each subject in turn (CR3), which is safer where a few have most rows.
            `"empirical"` is the uncorrected sandwich of SAS.

            `"auto"` is the jackknife if `groups` is given, subjects have several rows, and the model has neither a
            random term nor a covariance for them. It is Kenward and Roger's for a REML fit whose covariance has over
            half as many parameters as there are subjects, and otherwise Satterthwaite's.
            A generalised model has `"asymptotic"`, `"sandwich"` and `"jackknife"`. Its `"auto"` is the jackknife in
            the same case, and otherwise asymptotic.

        Returns
        -------
        table : DataFrame
            By term: `estimate`, `se`, `df`, `statistic`, `pvalue`, and the 95% interval's `lower` and `upper`. A logit
            link adds `odds_ratio` and a log link `rate_ratio`, each with `ratio_lower` and `ratio_upper`.
        """
        state = self._state
        table = Hypothesis().table(estimands.coefficients(state.design), state.reference(df))
        return state.with_ratios(_noted(table, []))

    def anova(self, df: str = "auto") -> pd.DataFrame:
        """The type III test of each term.

        A term that is wholly aliased with earlier ones gets no test, and changes no other.

        Parameters
        ----------
        df : str, default="auto"
            As in `coef_table`.

        Returns
        -------
        table : DataFrame
            By term: F `statistic`, `df_num`, `df_den`, `pvalue` and `estimable`. The last is false where empty cells
            or collinear terms have cut the hypothesis down to what the data can estimate.
        """
        state = self._state
        reference, nesting = state.reference(df), nesting_of(state.parts)
        hypotheses = type_three(state.parts, nesting, state.design.basis, state.panel.scales)
        table = anova_table(hypotheses, reference)
        is_untested = state.chosen(df) in SANDWICHES and table["pvalue"][table["df_num"] > 0].isna().any()
        return _noted(table, [*nesting.notes(), *([_UNTESTED] if is_untested else [])])

    def marginal_means(
        self, factor: Names, by: Names | None = None, df: str = "auto", *, at: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """The least-squares mean at each level of `factor`.

        The levels of other categories count equally, logicals and bands included, and those of a nested factor
        equally within its outer level. Numeric covariates and offsets are at their means.

        Parameters
        ----------
        factor : str or list of str
            Columns of the fixed terms, or bands as the formula has them, such as `"I(age > 50)"`.
        by : str, list of str or None, default=None
            Others, whose levels are strata.
        df : str, default="auto"
            As in `coef_table`.
        at : dict or None, default=None
            Other values for some of those, or for the columns of an offset, as in `{"week": [0, 12]}`.

        Returns
        -------
        table : DataFrame
            By stratum and level: `estimate`, `se`, `df`, `lower`, `upper` and `estimable`. The last is false, and the
            others NaN, for a mean that needs a cell without data. In a generalised model these are of η, by default
            at no offset, and the `probability` or `rate` there follows, with `mean_lower` and `mean_upper`.
        """
        wanted, state = self._means(factor, by, at), self._state
        notes = [*wanted.notes, *wanted.offset_notes, *state.mean_notes]
        table = Hypothesis().table(estimands.means(wanted, state.design), state.reference(df))
        return state.with_means(_noted(_marked(table.drop(columns=["statistic", "pvalue"])), notes))

    def contrasts(
        self,
        factor: Names,
        by: Names | None = None,
        df: str = "auto",
        adjust: str = "tukey",
        *,
        at: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """Each marginal mean less each later one in its stratum.

        Parameters
        ----------
        factor, by, df, at
            As in `marginal_means`.
        adjust : {"tukey", "holm", "none"}, default="tukey"
            It applies within each stratum, to the p-values and the intervals, which under `"holm"` are Bonferroni's.

        Returns
        -------
        table : DataFrame
            By stratum and `contrast`: the columns of `coef_table`, and `estimable`.
        """
        check_choice("adjust", adjust, ADJUSTMENTS)
        wanted, state = self._means(factor, by, at), self._state
        notes = [*wanted.notes, *(wanted.offset_notes if np.ptp(wanted.offsets) else ())]
        table = Hypothesis(adjust=adjust).table(estimands.pairs(wanted, state.design), state.reference(df))
        return state.with_ratios(_noted(_marked(table), notes))

    def summary(self, df: str = "auto") -> Summary:
        """The variances, the coefficients and the residual checks.

        Parameters
        ----------
        df : str, default="auto"
            As in `coef_table`.

        Returns
        -------
        summary : Summary
            It prints as text, and a notebook shows it as tables.
        """
        return Summary(self.record(df))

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
            The `method`, `df`, `loglik`, `aic`, `bic` and `n_observations`, with the `facts`, `tables` and `notes` that
            `summary` prints, and the `version` and `parameters` that made the fit.
        """
        state, df = self._state, self._state.chosen(df)
        method, figures = state.fit.method, {"loglik": self.loglik_, "aic": self.aic_, "bic": self.bic_}
        facts = {"Response": state.panel.response, "Data": state.layout()}
        tables = {"variance_components": state.variance_components()}
        if state.errors:  # they have a table of their own
            facts["Errors"] = str(state.errors.errors.terms)
            tables["variance_components"] = tables["variance_components"][:-1]
            tables["error_parameters"] = state.error_parameters()
        facts["Fit"] = f"{method.upper()}; log-likelihood {self.loglik_:.2f}, AIC {self.aic_:.2f}, BIC {self.bic_:.2f}"
        facts["Tests"] = f"{df} {'errors' if df in SANDWICHES else 'degrees of freedom'}"
        tables |= {"coefficients": self.coef_table(df), **more}
        details = {"method": method, "df": df, **figures, "n_observations": len(state.panel.y)}
        notes = [*self.notes_, *state.cautions(df)]
        return model_record(type(self).__name__, details, facts, tables, notes, self._parameters)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """The residuals by their fitted values, and normal quantiles of them and of the random effects.

        Needs the `plot` extra.

        Parameters
        ----------
        figure : matplotlib Figure, default=None
            An empty one to draw on. By default pyplot makes one.

        Returns
        -------
        figure : matplotlib Figure
        """
        return draw_checks(**self._state.checks(), figure=figure)

    def _means(self, factor: Names, by: Names | None, at: Mapping[str, Any] | None) -> Means:
        state, at = self._state, {} if at is None else at
        if not hasattr(at, "items"):
            raise ValueError(f'at must give columns their values, as in at={{"week": [0, 12]}}; got {at!r}.')
        errors = state.errors.errors if state.errors else None
        visits = {str(errors.terms.time): errors.rows.visits.labels} if errors and errors.visits is not None else {}
        asked = _listed(factor), _listed(by)
        return define_means(state.panel, state.design, state.parts, visits, *asked, at, bool(state.fit.scale))


def _marked(table: pd.DataFrame) -> pd.DataFrame:
    """An infinite mean is not estimable either: one level without events makes every mean over the levels so."""
    estimable = np.isfinite(table["estimate"].to_numpy())
    table[~estimable] = np.nan
    return table.assign(estimable=estimable)


def _noted(table: pd.DataFrame, notes: Sequence[str]) -> pd.DataFrame:
    is_alone = "se" in table and (np.isfinite(table["estimate"]) & table["se"].isna()).any()
    table.attrs["notes"] = [*notes, *([_ALONE] if is_alone else [])]
    return table


def _listed(names: Names | None) -> list[str]:
    return [] if names is None else list(names) if pd.api.types.is_list_like(names) else [str(names)]
