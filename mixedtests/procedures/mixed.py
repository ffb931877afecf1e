"""What the tests of a mixed model's terms share: reading bar terms, the weights, and the model of the errors."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from mixedtests.data import Design, Panel, Table, read_panel
from mixedtests.data.intake import NO_GROUPS
from mixedtests.data.parameters import check_pair
from mixedtests.limits import MAX_REPEATED_ROWS, check_limit
from mixedtests.methods import Pairs
from mixedtests.models.checks.omission import ADD_A_TERM, OMITTED, omits_subjects
from mixedtests.models.curve_specification import specify
from mixedtests.models.errors.reading import is_one_series
from mixedtests.models.interface import Fit, Model
from mixedtests.models.specification import Specification
from mixedtests.resampling import ResamplingTest


class MixedModelTest(ResamplingTest):
    """With bar terms `groups` may be left out, and the subjects are the levels of the outermost factor."""

    random: Any
    family: str
    statistic: str
    method: str
    _pairs: ClassVar[tuple[Pairs, Pairs]]  # for a normal response, and for any

    @property
    def specification(self) -> Specification:
        """Both models."""
        return specify(vars(self))

    @property
    def offered(self) -> Pairs:
        """The methods of each statistic that this response allows."""
        return self._pairs[self.specification.family is not None]

    def check_parameters(self) -> None:
        offered = self.offered
        check_pair("statistic", self.statistic, self.method, self._pairs[0])
        check_pair(
            "statistic",
            self.statistic,
            self.method,
            offered,
            " with a family" if self.specification.family else " for a curve",
        )

    def columns(self, table: Table) -> list[str]:
        return self.specification.columns(table)

    def read(self, X: Any, y: Any, groups: Any) -> Panel:
        self.resampler()
        self.check_parameters()
        panel = read_panel(
            X,
            y,
            groups,
            self.columns,
            group_column=self.group_column,
            roles=self.specification.roles,
            family=self.family,
        )
        if not panel.is_grouped and not (is_one_series(panel, self.specification.errors) and self.random == "0"):
            raise ValueError(NO_GROUPS.format(name=type(self).__name__))
        if panel.factors and len(panel.subjects) > 1:
            self._check_factors(panel)
        return panel

    def _family(self) -> str:
        return self.family

    def _independence_notes(self, panel: Panel, model: Model) -> list[str]:
        """For a method that trusts the model. The default is refused if no random term lies within the subjects."""
        if not omits_subjects(panel, model):
            return []
        fault = f"{OMITTED}, so this test takes their rows as independent, and its p-value can be far too small."
        subjects = panel.groups or panel.subjects
        if self.method == "auto" and not any(term.levels.is_within(subjects) for term in model.terms):
            raise ValueError(f"{fault} {ADD_A_TERM}")
        return [f"{fault} {ADD_A_TERM}"]

    def _check_factors(self, panel: Panel) -> None:
        structures = {each.names[1]: each.plain(panel) for each in self.specification.both}
        has_bars = any(term.factor for structure in structures.values() for term in structure.terms)
        for key, structure in structures.items():
            if has_bars and any(not term.factor for term in structure.terms):
                raise ValueError(f"{key} has no bar, but the other random terms do. Name its factor, as (1 | id) does.")
        full = structures[self.specification.names[1]]
        terms = [*full.terms, *(term for each in self.specification.others for term in each.structure(panel).terms)]
        is_modelled = any(term.levels.is_same(panel.subjects) for term in terms)
        is_modelled |= all(each.errors.covariance for each in self.specification.both)
        if full.units is None and not is_modelled and panel.subjects.counts.max() > 1:
            raise ValueError(
                "The subjects in groups cross a factor of random but have no term there, so their rows would count as "
                "independent. Add one, as (1 | subject) does, or leave groups out."
            )


def with_rows_repeated(panel: Panel) -> Panel:
    """A family's whole weights as so many rows, for a method that draws each row anew. Other panels are kept."""
    if panel.multiples is None or (panel.multiples % 1).any():
        return panel
    remedy = "This method draws each of them. Test a sample of the subjects, or fit the models and use compare_models."
    check_limit(int(panel.multiples.sum()), MAX_REPEATED_ROWS, "rows, which the weights stand for,", remedy)
    return replace(panel.select(np.repeat(np.arange(len(panel.y)), panel.multiples.astype(int))), multiples=None)


def scale_notes(scale: str) -> list[str]:
    """On any link."""
    return [f"The estimates are on the scale of the {scale}."] if scale else []


def fit_notes(panel: Panel, fixed: Design, fit: Fit, *, trusts_model: bool, has_estimates: bool = True) -> list[str]:
    """What to say of the fit whose estimates are reported."""
    limit = [fit.separation.describe(panel, fixed)] if fit.separation else []
    if doubt := fit.doubt(panel.response):
        return [*limit, doubt]
    if not has_estimates:
        return limit
    of_errors = fit.error_estimates.notes() if fit.error_estimates else []
    return [*limit, *scale_notes(fit.scale), *of_errors, *(fit.warnings(panel.response) if trusts_model else [])]
