"""What a person reads of a fitted model: its summary, its record and its plot."""

from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from mixedtests.inference import SANDWICHES
from mixedtests.models.fitted.answers import beside_robust
from mixedtests.models.fitted.estimates import RESAMPLING
from mixedtests.models.fitted.tables import Tables
from mixedtests.report.models import Summary, draw_checks, model_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Summarised(Tables):
    """A fitted model with its tables and its summary."""

    def summary(self, df: str = "auto", **options: Any) -> Summary:
        """The variances, the coefficients and the residual checks.

        Beside p-values that trust the model stand the sandwich's, if there are independent subjects.

        Parameters
        ----------
        df : str, default="auto"
        **options
            Both are as in `coef_table`, whose `confidence` or `random_state` may be given here.

        Returns
        -------
        summary : Summary
            It prints as text, and a notebook shows it as tables.
        """
        return Summary(
            self.record(df, coefficients=beside_robust(self._state, df, partial(self.coef_table, **options)))
        )

    def record(self, df: str = "auto", **more: pd.DataFrame) -> dict[str, Any]:
        """The summary as strict JSON data.

        Parameters
        ----------
        df : str, default="auto"
            As in `coef_table`.
        **more : DataFrame
            Further tables to include, by name. One called `coefficients` takes the place of the usual one.

        Returns
        -------
        record : dict
            The `method`, `df`, `loglik`, `aic`, `bic` and `n_observations`, with the `facts`, `tables`, `captions` and
            `notes` that `summary` prints, and the `version` and `parameters` that made the fit.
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
        if df == RESAMPLING:
            facts["Tests"] = f"sign flips of whole subjects, beside {state.robust} errors"
        given = more.get("coefficients")
        tables |= {"coefficients": beside_robust(state, df, self.coef_table) if given is None else given, **more}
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
