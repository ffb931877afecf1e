"""What a person reads of a fitted model: its summary, its record, its plots, its methods and its report."""

import os
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from mixedtests.inference import SANDWICHES
from mixedtests.models.fitted import paragraph, pictures
from mixedtests.models.fitted.answers import beside_robust, unwarned
from mixedtests.models.fitted.estimates import RESAMPLING
from mixedtests.models.fitted.tables import Analysed
from mixedtests.report.figures.canvas import Canvas
from mixedtests.report.literature import Methods, written
from mixedtests.report.models import Summary, answers_among, model_record
from mixedtests.report.page import Figures, Source, render_page
from mixedtests.report.plots import blank_figure
from mixedtests.report.records import as_call
from mixedtests.saving import write_whole

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Summarised(Analysed):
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
            It prints as text, a notebook shows it as tables, and it has `to_latex` and `to_markdown`.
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
            `notes` that `summary` prints, the `version` and `parameters` that made the fit, and its `methods`.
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
        tables |= {"coefficients": beside_robust(state, df, self.coef_table) if given is None else given}
        tables |= self._further_tables(df) | more
        details = {"method": method, "df": df, **figures, "n_observations": len(state.panel.y)}
        notes = [*self.notes_, *state.cautions(df)]
        record = model_record(type(self).__name__, details, facts, tables, notes, self._parameters)
        own = [tables[name] for name in answers_among(tables, True)]
        own = [table for table in own if table.attrs.get("fit", state.identity) == state.identity]
        return record | {"methods": self._methods(own).paragraph} | ({"where": state.where} if state.where else {})

    def _further_tables(self, df: str) -> dict[str, pd.DataFrame]:
        """Those that a summary has after the coefficients."""
        return {}

    def methods_text(self, *tables: pd.DataFrame | pd.Series) -> Methods:
        """What ran, in sentences for a paper.

        Parameters
        ----------
        *tables : DataFrame or Series
            Those of this model that the paper reports. Each has noted how it was made: its degrees of freedom, its
            hypothesis, its adjustment, and any replicates with their seed. By default it is `coef_table()`.

        Returns
        -------
        text : Methods
            A string with the counts, the terms, the fit and the tests, and then the references. Its `paragraph` and
            `references` are the two parts.
        """
        if not all("methods" in getattr(table, "attrs", {}) for table in tables):
            raise ValueError(
                "One of these tables does not say how it was made, as happens when tables are joined. Give each as "
                "coef_table, contrasts or the like gave it."
            )
        self._check_own(tables)
        if tables or not self._state.has_tests:
            return self._methods(list(tables))
        with unwarned():
            return self._methods([self.coef_table()])

    def _check_own(self, tables: Iterable[Any]) -> None:
        own = self._state.identity
        if others := {table.attrs.get("fit", own) for table in tables} - {own}:
            raise ValueError(
                f"A table is of another fit ({min(others)}) than this one ({own}). Let each model describe its own."
            )

    def _methods(self, tables: list[Any]) -> Methods:
        return written([*paragraph.sentences(self._state), *paragraph.of_tables(tables)])

    def plot(
        self, kind: Any = "checks", *, figure: "Figure | None" = None, ax: "Axes | None" = None, **options: Any
    ) -> "Figure":
        """Draw the fit, or its checks. Needs the `plot` extra.

        Parameters
        ----------
        kind : str, default="checks"
            One of these, each with its own options:

            - `"means"`: the least-squares means of `factor` over the visits in `by`, with the options of
              `marginal_means`. By default they are over the time, for the category that shares a term with it, and on
              the response's scale.
            - `"contrasts"` and `"coefficients"`: those tables, with their options, as forest plots.
            - `"effects"`: the ranked random effects, with `factor` and `confidence`.
            - `"subjects"`: each subject's data and curve over `time`, for the labels in `subjects` or for up to 20.
            - `"checks"`: the quantile residuals by their fitted values, and normal quantiles of them and of the
              effects. `"residuals"` has them over `time` in place of the effects.
            - `"autocorrelation"` and `"variogram"`: those tables, with their options.

            The last four have envelopes from `n_resamples` responses that the fit simulates, with `random_state=0`. A
            figure in this place is taken as `figure`.
        figure : matplotlib Figure, default=None
            An empty one to draw on. By default pyplot makes one.
        ax : matplotlib Axes, default=None
            A panel of your own figure, for a plot that has one.
        **options
            Those of the kind.

        Returns
        -------
        figure : matplotlib Figure
        """
        if not isinstance(kind, str) and figure is None:
            kind, figure = "checks", kind
        return pictures.draw(self, kind, Canvas(figure, ax), options)

    def report(self, path: str | os.PathLike[str], tables: Mapping[str, pd.DataFrame] | None = None) -> None:
        """Write one self-contained HTML page: the answer and its picture, the checks, and the method.

        Needs the `plot` extra.

        Parameters
        ----------
        path : str or path
        tables : dict of DataFrame, default=None
            The answer: some of this model's tables, by their headings. By default it is the coefficients.
        """
        tables = dict(tables or {})
        self._check_own(tables.values())
        record = self.record(**tables)
        data = "X, y, groups" + ", sample_weight" * self._was_weighted
        call = self._call or f"{as_call(type(self).__name__, **self._parameters)}.fit({data})"
        source = Source({}, [], f"model = {call}")
        write_whole(Path(path), render_page(record, self._figures(tables, {}), source).encode())

    def _figures(self, tables: Mapping[str, pd.DataFrame], of_means: Mapping[str, Any]) -> Figures:
        """Those of a report: the means, any contrasts among its `tables`, and the checks."""
        with unwarned():
            answer = [pictures.usual_picture(self, lambda: Canvas(blank_figure()), of_means)]
        forests = {
            name: pictures.forest(table, Canvas(blank_figure()))
            for name, table in tables.items()
            if "contrast" in table.index.names and "axis" in table.attrs and {"estimate", "lower", "upper"} <= {*table}
        }
        return Figures(answer, [self.plot(figure=blank_figure())], forests)
