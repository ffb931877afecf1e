"""A fitted linear model as the tables see it: its terms, its reference distributions, and its words for a paper."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects
from mixedtests.data.formulas import Part, parse_terms
from mixedtests.data.parameters import check_choice
from mixedtests.inference import DEGREES, SANDWICHES, Curvature, ReferenceDistribution, Whitened
from mixedtests.inference.anova import TermContrasts, nesting_of, term_hypotheses
from mixedtests.inference.means import Averages, Means
from mixedtests.inference.scales import Scale
from mixedtests.models.checks.omission import ADD_A_TERM, OMITTED, omits_subjects
from mixedtests.models.fitted.assumptions import assumption_notes
from mixedtests.models.fitted.components import Components
from mixedtests.models.fitted.regressor import EXACT_NOTE
from mixedtests.report.literature import listed
from mixedtests.thresholds import FEWEST_TO_FLIP, TOO_MANY_PER_SUBJECT

RESAMPLING = "resampling"
_FITS = {
    "reml": "restricted maximum likelihood (Patterson and Thompson 1971)",
    "ml": "maximum likelihood",
    "vls": "variance least squares",
}
_WITHOUT_UNITS = "Use another df, or test terms with compare, which also allows for their random slopes."
_NO_ERRORS = "The error variance is estimated as zero: the random terms take up all that is left. Tests hold it there."


@dataclass(frozen=True, eq=False)
class Fitted(Components):
    """What only the tables need is computed when asked for."""

    @property
    def identity(self) -> str:
        """What tells the tables of this fit from those of another."""
        return f"{self.panel.response}, {len(self.panel.y)} rows, deviance {self.fit.deviance:.10g}"

    def with_methods(self, table: Any, sentence: str) -> Any:
        """A table with the sentence that a paper would have on it."""
        table.attrs |= {"methods": [sentence], "fit": self.identity}
        return table

    @cached_property
    def parts(self) -> list[tuple[Part, ...]]:
        """The factors of each fixed term."""
        table = self.panel.table
        return parse_terms(self.fixed, table, "fixed").learn(table, "fixed").parts(table)

    @property
    def term_labels(self) -> list[str]:
        """Those terms as a formula writes them, without the intercept."""
        return [":".join(part.label for part in term) for term in self.parts if term]

    def of_means(self, names: Sequence[str]) -> "Fitted":
        """That whose design has the means over these columns. Only for a curve is it another."""
        return self

    def axis(self, time: str | None) -> str | None:
        """The column along which the means are drawn, given any that orders a subject's rows."""
        return time

    def beside(self, other: "Fitted", order: Ints) -> "Fitted":
        """With its columns as they would be at the fit of another, which has these rows in that `order`."""
        return self

    def term_hypotheses(self, kind: int) -> tuple[list[TermContrasts], list[str]]:
        """Those of a type, with any notes on them."""
        nesting = nesting_of(self.parts)
        found = term_hypotheses(kind, self.parts, nesting, self.design.basis, self.panel.scales)
        return found, nesting.notes() if kind == 3 else []

    @cached_property
    def curvature(self) -> Curvature:
        """What degrees of freedom are found from."""
        return self.fit.model.curvature(self.fit)

    @property
    def units(self) -> Subjects:
        """The independent sets of rows."""
        if (units := self.fit.model.units) is None:
            remedy = f"{OMITTED}. {ADD_A_TERM}" if self.omits_subjects else _WITHOUT_UNITS
            remedy = remedy if self.fit.model.all_terms else "Use another df."
            raise ValueError(
                f"Sandwich errors and resampling need independent subjects, and {self.fit.model.joined} none. {remedy}"
            )
        return units

    @cached_property
    def whitened(self) -> Whitened:
        """What sandwich errors are found from."""
        y = self.design.basis @ self.fit.coef + self.fit.residuals[:, 0]
        plain = Whitened.build(self.fit.covariance.whiten, self.units, self.design.basis, y)
        found = self.fit.effective_scores(self.design.basis)
        return plain.with_scores(self.units.sum(found[0]), found[1], self.fit.coef) if found else plain

    @property
    def robust(self) -> str:
        """The `df` whose figures stand beside the model's, and beside those of resampling."""
        return "jackknife" if self.omits_subjects else "sandwich"

    @property
    def can_flip(self) -> bool:
        """Whether resampled tables can reach 5%."""
        return len(self.units) >= FEWEST_TO_FLIP

    def is_doubted(self, df: str) -> bool:
        """Whether `df` trusts the model, and there are units enough to do without that."""
        units = self.fit.model.units
        return self.chosen(df) not in (*SANDWICHES, RESAMPLING) and units is not None and len(units) > 1

    @property
    def scale(self) -> Scale:
        """That on which the model is linear."""
        return Scale.of_expression(self.left_side) if self.left_side else Scale(self.panel.response, is_plain=True)

    @property
    def is_conditional(self) -> bool:
        """Whether the mean of a subject whose effects are zero differs, on the response's scale, from that of all."""
        return False

    def over_population(self, averages: Averages, df: str) -> Means:
        """The means over all the fitted rows, and over the random effects."""
        return averages.over_rows()

    @property
    def has_grades(self) -> bool:
        """Whether the response is ordinal."""
        return False

    def grade_chances(self, averages: Averages, df: str) -> Means:
        """If it `has_grades`, the chance of each at the least-squares means."""
        raise NotImplementedError

    def scale_notes(self, scale: str) -> list[str]:
        """What sets the means on one of the scales apart."""
        return []

    @property
    def others(self) -> Mapping[str, "Fitted"]:
        """The same fit, as each of a family's other parameters sees it."""
        return {}

    @property
    def by_factor(self) -> dict[str, "Fitted"]:
        """For the name of each factor, whichever of this and those has its effects."""
        return {name: each for each in (self, *self.others.values()) for name in each.factors}

    @property
    def parameters_per_subject(self) -> float:
        """The parameters of a model of the errors, for each subject."""
        rows = self.errors and self.errors.errors.terms.covariance and self.errors.errors.rows
        return (self.fit.model.n_parameters + 1) / len(rows.series) if rows else 0.0

    @cached_property
    def omits_subjects(self) -> bool:
        """Whether the model takes the rows of a subject in `groups` as independent."""
        return omits_subjects(self.panel, self.fit.model)

    @cached_property
    def warnings(self) -> list[str]:
        """What sets this fit apart from an ordinary one."""
        fit = self.fit
        notes = [fit.model.overlap, EXACT_NOTE if fit.is_exact else "", _NO_ERRORS if fit.lacks_errors else ""]
        notes += self.errors.notes() if self.errors else []
        return [*self.omission_notes(), *filter(None, notes), *fit.warnings(self.panel.response)]

    @property
    def fit_notes(self) -> list[str]:
        """Those, with any that take longer to find."""
        return self.warnings

    def is_overdispersed(self) -> bool:
        """Whether a note says that the response scatters more than its family allows."""
        return any("overdispersed" in note for note in self.fit_notes)

    def coef_covariance(self) -> Floats:
        """That of the coefficients that the user sees."""
        to_coef, is_finite = self.design.to_coef[self.shown], np.isfinite(self.coef[self.shown])
        return np.where(np.outer(is_finite, is_finite), to_coef @ self.fit.observed_covariance @ to_coef.T, np.nan)

    def with_ratios(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of coefficients or differences, with the ratios that any link makes of them."""
        return table

    def with_means(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of least-squares means, with those on the response's scale if there is a link."""
        return table

    def omission_notes(self) -> list[str]:
        """What the tables do about subjects that the model omits."""
        if not self.omits_subjects:
            return []
        remedy = "The tables use jackknife sandwich errors by default." if self.fit.model.units else ADD_A_TERM
        return [f"{OMITTED}, so its own standard errors take their rows as independent. {remedy}"]

    def chosen(self, df: str) -> str:
        """The method that `df` stands for."""
        check_choice("df", df, ["auto", *DEGREES, *SANDWICHES, RESAMPLING])
        if df != "auto":
            return df
        if self.omits_subjects:
            return "jackknife"
        return (
            "kenward_roger"
            if self.parameters_per_subject > TOO_MANY_PER_SUBJECT and self.fit.method == "reml"
            else "satterthwaite"
        )

    @property
    def has_tests(self) -> bool:
        """Whether the default tables exist."""
        try:
            self.reference("auto")
        except ValueError:
            return False
        return True

    def check_sound(self, needs_likelihood: bool = True) -> None:
        """Refuse a fit that has no standard errors."""
        if self.fit.method == "vls" and needs_likelihood:
            raise ValueError('The tables need a likelihood. Fit with method="reml" or "ml".')
        if self.fit.is_exact:
            raise ValueError("The model fits the response exactly, so it has no standard errors. Check the response.")
        if self.fit.doubt(self.panel.response):
            raise ValueError(self.warnings[-1])

    def reference(self, df: str) -> ReferenceDistribution:
        """By the name of their method."""
        df = self.chosen(df)
        self.check_sound()
        if df in SANDWICHES:
            return SANDWICHES[df](self.whitened, self.design.basis / self.panel.scales[:, None])
        return DEGREES[df](self.curvature)

    def for_predictions(self) -> ReferenceDistribution:
        """That of their intervals, which trust the model for a new subject's variance in any case."""
        return self.reference("auto")

    @property
    def model_words(self) -> str:
        """What a paper would call the model."""
        if self.factors:
            return "a linear mixed model"
        return (
            "a linear model for repeated measures"
            if self.errors and self.errors.errors.terms.covariance and self.fit.model.units
            else "a linear model"
        )

    @property
    def fit_words(self) -> str:
        """And the method of its fit."""
        return _FITS[self.fit.method]

    @property
    def mean_words(self) -> str:
        """Its fixed terms, in sentences."""
        design, terms = self.design, self.term_labels
        terms = ["an intercept", *terms] if "Intercept" in compress(design.names, self.shown) else terms
        terms += [each.label for each in design.offsets.factors] if design.offsets else []
        return f"The fixed terms were {listed(terms) or 'none'}.{self._aliased_words}"

    @property
    def _aliased_words(self) -> str:
        return f" We dropped {listed(self.design.aliased)} as collinear." if self.design.aliased else ""

    def effect_words(self, name: str) -> str:
        """One of its random effects."""
        return f"a random {'intercept' if name == 'Intercept' else f'coefficient of {name}'}"

    def test_words(self, df: str) -> str:
        """What the tests of this method use."""
        return self.reference(df).words

    def estimate_notes(self, df: str) -> list[str]:
        """What sets the estimates of this method apart from the fit's."""
        return []

    def cautions(self, df: str) -> list[str]:
        """What the p-values assume, and the signs that they should not."""
        return assumption_notes(self, df, self.robust, self.parameters_per_subject)
