"""Tables of means, their contrasts and their slopes, each on the scale that was asked for, and saying so."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.data.parameters import check_choice
from mixedtests.inference.axes import Variables
from mixedtests.inference.contrasts import Kind
from mixedtests.inference.hypothesis import Hypothesis
from mixedtests.inference.means import Averages, Means
from mixedtests.inference.scales import Transform
from mixedtests.models.fitted.answers import Answers, about
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.report.literature import listed

Names = str | Sequence[str]

SCALES, WEIGHTS = ("link", "response", "marginal"), ("equal", "proportional")
_TESTS = ["statistic", "pvalue"]
_CONDITIONAL = (
    "These {} are conditional: they are for a subject whose random effects are zero, and differ from those of the "
    'population. For those, use scale="marginal".'
)
_WALD = (
    "These are Wald's tests of the differences. With few subjects, rare events or skewed counts they reject too often, "
    'and their intervals miss: use df="resampling" there.'
)
_POPULATION = "Population means set all the fitted rows to each level in turn, and averaged over those rows{}."
_NUMERIC = (
    "{0} is a number in the model, so these are points on its fitted line or curve. For levels, write factor({0})."
)
_NO_RATIOS = "These contrasts cannot be ratios, so they stay on the scale of {}."


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of these names. With a `trend`, slopes take the place of the means."""

    state: Fitted
    factor: Names
    by: Names | None
    at: Mapping[str, Any] | None
    weights: str
    scale: str
    trend: str | None = None

    def __post_init__(self) -> None:
        check_choice("weights", self.weights, WEIGHTS)
        check_choice("scale", self.scale, SCALES)
        if self.at is not None and not hasattr(self.at, "items"):
            raise ValueError(f'at must give columns their values, as in at={{"week": [0, 12]}}; got {self.at!r}.')
        if self.trend is not None and self.scale != "link":
            raise ValueError(f"Slopes are on the scale where the model is linear. Leave out scale={self.scale!r}.")
        if self.scale == "response" and not (self.state.scale.means or self.state.scale.is_plain):
            raise ValueError(
                f'scale="response" undoes log, log2, log10 and sqrt, but not {self.state.scale.name}. Leave it out.'
            )

    def means(self, answers: Answers, hypothesis: Hypothesis) -> pd.DataFrame:
        """The tests come last, so that no released column moves."""
        state = self.state
        are_chances = self.scale == "response" and state.has_grades
        wanted = state.grade_chances(self._checked, answers.df) if are_chances else self._means(answers)
        notes = [*wanted.notes, *wanted.offset_notes, *self._conditional("means")]
        back = state.scale.means if self.scale == "response" and not are_chances else None
        table = self._scaled(marked(answers.estimates([wanted.each()], hypothesis, notes, back)), back, are_chances)
        table = state.with_means(table) if self.scale == "link" else table
        return self._with_methods(table[[*table.columns.drop(_TESTS), *_TESTS]], f"We estimated {self._words}")

    def contrasts(self, answers: Answers, hypothesis: Hypothesis, kind: Kind) -> pd.DataFrame:
        """Only differences can become ratios."""
        wanted, scale = self._means(answers), self.state.scale
        ratios = scale.ratios if self.scale == "response" and kind.are_differences else None
        families = kind.families(wanted, "/" if ratios else "-")
        notes = [*wanted.notes, *(wanted.offset_notes if any(each.offsets.any() for each in families) else ())]
        notes += [*kind.notes(wanted), *self._numeric_notes(), *self._conditional("contrasts")]
        if self.scale == "response" and not ratios and not scale.is_plain:
            notes.append(_NO_RATIOS.format(scale.name))
        if self.scale == "marginal" and self.state.fit.scale and answers.trusts_model:
            notes.append(_WALD)
        table = marked(answers.estimates(families, answers.adjusted(hypothesis, kind.adjust), notes, ratios))
        is_named = kind.test and table.attrs["adjust"] == kind.adjust and len(families[0].index) > 1
        how = [kind.words, f"as {ratios.called}" if ratios else "", f"by {kind.test}" if is_named else ""]
        table = self._with_methods(
            self._scaled(table, ratios), f"We compared {self._words}, {', '.join(filter(None, how))}"
        )
        return self.state.with_ratios(table) if self.scale == "link" and kind.are_differences else table

    def trends(self, answers: Answers, hypothesis: Hypothesis) -> pd.DataFrame:
        """Without strata, the one row has the variable's name."""
        wanted = self._averages.slopes(self.trend)
        table = marked(answers.estimates([wanted.each()], hypothesis, wanted.notes))
        return self.state.with_ratios(self._with_methods(self._scaled(table, None), f"We estimated {self._words}"))

    @property
    def _words(self) -> str:
        """What the estimates are, for a paper."""
        what = "population means" if self.scale == "marginal" else "least-squares means (Searle et al. 1980)"
        what = what if self.trend is None else f"slopes in {self.trend}"
        parts = {"for the levels of": self._averages.factors, "within each level of": self._averages.by}
        return " ".join([f"the {what}", *(f"{words} {listed(names)}" for words, names in parts.items() if names)])

    def _with_methods(self, table: pd.DataFrame, lead: str) -> pd.DataFrame:
        """With its methods, and where the columns that it does not show were held."""
        held = self._averages.held(only_given=self.scale == "marginal")
        table = about(table, f"{lead}, {held}" if held else lead)
        table.attrs["at"] = f"Taken {held}." if held else ""
        if self.scale == "marginal":
            effects = " and over the random effects" if self.state.factors else ""
            table.attrs["methods"].append(_POPULATION.format(effects))
        return table

    def _numeric_notes(self) -> list[str]:
        """A dose that was fitted as a line looks just like one that was not."""
        axes, given = self._averages.grid.axes, self.at or {}
        names = [name for name in self._averages.grid.factors if axes[name].codes is None and name not in given]
        return [_NUMERIC.format(name) for name in names if not self.state.panel.table.is_categorical(name)]

    @cached_property
    def _averages(self) -> Averages:
        state, design = self.state, self.state.design
        errors = state.errors.errors if state.errors else None
        visits = {str(errors.terms.time): errors.rows.visits.labels} if errors and errors.visits is not None else {}
        used = [state, *state.others.values()] if self.scale == "marginal" else [state]
        parts = list({part.label: part for each in used for term in each.parts for part in term}.values())
        variables = Variables(state.panel.table, parts, design.offsets.variables if design.offsets else (), visits)
        asked = as_names(self.factor), as_names(self.by)
        return Averages(design, state.parts, variables, *asked, self.at or {}, self.weights == "proportional")

    @property
    def _checked(self) -> Averages:
        if not self._averages.factors:
            raise ValueError(f"factor must name one or more columns of the fixed terms; got {self.factor!r}.")
        return self._averages

    def _means(self, answers: Answers) -> Means:
        if self.trend is not None:
            return self._checked.slopes(self.trend)
        if self.scale == "marginal":
            return self.state.over_population(self._checked, answers.df)
        return self._checked.means(are_rates=bool(self.state.fit.scale))

    def _conditional(self, what: str) -> list[str]:
        is_due = self.state.is_conditional and self.scale != "marginal" and self.trend is None
        return [*([_CONDITIONAL.format(what)] if is_due else []), *self.state.scale_notes(self.scale)]

    def _scaled(self, table: pd.DataFrame, back: Transform | None, are_chances: bool = False) -> pd.DataFrame:
        scale = self.state.scale
        if self.scale == "marginal":
            name = scale.whole or (scale.means.called if scale.means and self.state.fit.scale else scale.name)
            if self.state.design.offsets and not self.state.has_grades:
                name = f"the mean of {self.state.panel.response}"
            table.attrs["scale"] = f"On the scale of {name}, averaged over the population of the fitted rows."
            table = _with_axis(table, name)
        elif are_chances and scale.means:
            table = _with_axis(table, scale.means.called)
            table.attrs["scale"] = f"The estimates are {scale.means.called}, {_whose(self.state)}."
        elif back:
            table = _with_axis(back.applied(table), back.called, is_log="contrast" in table.index.names)
            whose = _whose(self.state)
            table.attrs["scale"] = f"The estimates are {back.called}, {whose}. The tests are of {scale.name}."
        else:
            table = on_link(table, self.state, "" if self.trend is None else f" for each unit of {self.trend}")
        return table


def on_link(table: pd.DataFrame, state: Fitted, unit: str = "") -> pd.DataFrame:
    """Saying that it is on the scale where the model is linear."""
    whose = _whose(state) if state.fit.scale else "for a typical subject and the population alike"
    table.attrs["scale"] = f"On the scale of {state.scale.name}{unit}, {whose}."
    return _with_axis(table, f"{state.scale.name}{unit}")


def _with_axis(table: pd.DataFrame, name: str, is_log: bool = False) -> pd.DataFrame:
    """Saying how a plot should label its estimates."""
    axis = table.attrs["axis"]
    lead = "difference in " if "contrast" in table.index.names and not is_log else ""
    table.attrs["axis"] = axis | {"label": f"{lead}{name.removeprefix('the ')}, {axis['label']}", "is_log": is_log}
    return table


def marked(table: pd.DataFrame) -> pd.DataFrame:
    """An infinite mean is not estimable either: one level without events makes every mean over the levels so."""
    estimable = np.isfinite(table["estimate"].to_numpy())
    table[~estimable] = np.nan
    return table.assign(estimable=estimable)


def _whose(state: Fitted) -> str:
    return "for a typical subject" if state.is_conditional or not state.fit.scale else "for the population"


def as_names(names: Names | None) -> list[str]:
    """An argument that names no column, one, or several."""
    return [] if names is None else list(names) if pd.api.types.is_list_like(names) else [str(names)]
