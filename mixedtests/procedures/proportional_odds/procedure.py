"""The test of proportional odds."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Column, Design, Panel, Subjects, Table, Terms, orthonormalise
from mixedtests.data.discrete import ORDINAL
from mixedtests.data.formulas import variables_of
from mixedtests.data.labels import label_text
from mixedtests.data.parameters import check_choice
from mixedtests.limits import MAX_SPLIT_EFFECTS, check_limit
from mixedtests.methods.proportional_odds import METHODS
from mixedtests.models.engines.laplace.fit import GeneralisedFit
from mixedtests.models.families.population import averaged
from mixedtests.models.interface import Model
from mixedtests.models.specification import Specification
from mixedtests.procedures.mixed import MixedModelTest
from mixedtests.procedures.pictures import mean_curve
from mixedtests.procedures.proportional_odds.scores import SplitEffects
from mixedtests.report import Curve, Picture
from mixedtests.resampling import Analysis, Resampler
from mixedtests.thresholds import FEWEST_TO_FLIP

_NO_FLIPS = "{} so auto uses the large-sample test."
_REMEDY = (
    "Where the odds are not proportional, a coefficient is an average of the effects at the thresholds, and its test "
    'by flips still holds. For each effect, fit a response such as "{} >= k" with family="binomial".'
)


class ProportionalOddsTest(MixedModelTest):
    """Does each term have the same effect at every threshold of the grades?

    An ordinal model assumes so. The test flips the signs of whole subjects' scores for effects that differ between the
    thresholds, so it needs one fit, and allows any correlation within a subject.

    Parameters
    ----------
    fixed, random, link, thresholds
        As in `GeneralizedLinearMixedModel`.
    terms : formula, list of columns or None, default=None
        Those of `fixed` that are tested; by default all. With several variables, each has a row of its own in `table`.
    weights : str, int or None, default=None
        The column of `X` that multiplies the rows' log densities.
    method : {"auto", "sign_flip", "asymptotic"}, default="auto"
        The last is Rao's χ² test, which trusts the random terms. `"auto"` takes it for crossed factors, or fewer than 6
        subjects. Unless it is asked for, the p-value is at least that of a sandwich test by each factor.
    n_resamples : int, default=999
    random_state : int, Generator, RandomState or None, default=None
    n_jobs : int or None, default=None
    verbose : bool, default=False
    group_column : str, int or None, default=None
        These five are as in `ResamplingTest`.

    Examples
    --------
    >>> from mixedtests.datasets import load_sleepstudy
    >>> df = load_sleepstudy()
    >>> grades = np.digitize(df["Reaction"], [250, 300, 350])
    >>> result = ProportionalOddsTest("Days", random_state=0).fit(df[["Days"]], grades, df["Subject"]).test()
    >>> round(result.pvalue, 2)
    0.13
    """

    family, statistic = ORDINAL, "score"

    def __init__(
        self,
        fixed: Terms = None,
        random: Terms = "1",
        *,
        terms: Terms = None,
        link: str | None = None,
        thresholds: str = "flexible",
        weights: Column | None = None,
        method: str = "auto",
        n_resamples: int = 999,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        group_column: Column | None = None,
    ) -> None:
        super().__init__(
            n_resamples=n_resamples,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
            group_column=group_column,
        )
        self.fixed = fixed
        self.random = random
        self.terms = terms
        self.link = link
        self.thresholds = thresholds
        self.weights = weights
        self.method = method

    @property
    def specification(self) -> Specification:
        return Specification.of(vars(self) | {"family": ORDINAL})

    def check_parameters(self) -> None:
        check_choice("method", self.method, ["auto", *METHODS])
        _ = self.specification

    def columns(self, table: Table) -> list[str]:
        return super().columns(table) + ([] if self.terms is None else variables_of(table, terms=self.terms))

    def analyse(self, panel: Panel) -> Analysis:
        specified, n_gaps = self.specification, len(np.unique(panel.y)) - 2
        fixed = specified.design(panel)
        tested = fixed if self.terms is None else panel.design(self.terms, "terms")
        columns = _checked_columns(tested, fixed, n_gaps, panel.response)
        model = specified.model(panel, fixed)
        (fit,) = model.refine(model.fit(panel.y, "ml"))
        assert isinstance(fit, GeneralisedFit)
        if fit.maximum.boundary.parts or fit.doubt(""):
            cause = fit.separation.describe(panel, fixed) if fit.separation else fit.doubt(panel.response)
            raise ValueError(f"{cause or 'A threshold is infinite.'} That leaves no test. Join grades, or drop terms.")
        method, reasons = self._chosen(fit)
        variables = list(dict.fromkeys(name for used in tested.variables for name in sorted(used)))
        whole = SplitEffects(fit, columns)
        each = [replace(whole, columns=_of_variable(tested, name), of=name) for name in variables]
        cases = [whole, *(each if each[1:] else ())]
        independent = {} if self.method == "asymptotic" else _independent(model, method)
        return Analysis(
            name="score",
            parts=[METHODS[method].draws(case) for case in cases],
            method=method,
            null_hypothesis=f"The effects of {', '.join(variables)} are equal at all thresholds of {panel.response}.",
            alternative="Some effect differs between the thresholds.",
            notes=[
                *fixed.notes("fixed"),
                *specified.notes(panel),
                *([] if method == "sign_flip" else self._independence_notes(panel, model)),
                *reasons,
                _REMEDY.format(panel.response),
            ],
            guards=[case.sandwich(levels, factor) for case in cases for factor, levels in independent.items()],
            picture=partial(_picture, panel, fit, variables[0]),
        )

    def _chosen(self, fit: GeneralisedFit) -> tuple[str, list[str]]:
        units = fit.model.units
        if self.method == "sign_flip" and not units:
            raise ValueError('Flips need independent subjects, and crossed factors leave none. Use method="auto".')
        if self.method != "auto" or (units and len(units) >= FEWEST_TO_FLIP):
            return self.method.replace("auto", "sign_flip"), []
        cause = f"Fewer than {FEWEST_TO_FLIP} subjects cannot reach 5% by flips," if units else "The factors cross,"
        return "asymptotic", [_NO_FLIPS.format(cause)]


def _independent(model: Model, method: str) -> dict[str, Subjects]:
    """What a sandwich is over: the subjects, or where they cannot be flipped, each factor of enough levels."""
    factors = {term.factor_name: term.levels for term in model.terms if len(term.levels) >= FEWEST_TO_FLIP}
    return {"": model.units} if model.units and (method == "sign_flip" or not factors) else factors


def _centred(columns: Floats) -> Floats:
    return orthonormalise(np.column_stack([np.ones(len(columns)), columns]), 1e-7)[0][:, 1:]


def _checked_columns(tested: Design, fixed: Design, n_gaps: int, response: str) -> Floats:
    columns = _centred(tested.basis)
    if not n_gaps:
        raise ValueError(f"{response} has two grades, and so one threshold. There is nothing to test.")
    if not columns.size:
        raise ValueError("There is no term but the intercept, whose thresholds are free already. Give some terms.")
    if np.linalg.norm(columns - fixed.basis @ (fixed.basis.T @ columns)) > 1e-5:
        raise ValueError(f"terms ({', '.join(tested.names)}) are not all in fixed. Add them there.")
    check_limit(n_gaps * columns.shape[1], MAX_SPLIT_EFFECTS, "effects to test", "Join grades, or name fewer terms.")
    return columns


def _of_variable(design: Design, name: str) -> Floats:
    """What the terms that have it add to the others."""
    is_own = np.array([name in used for used in design.variables])
    others = _centred(design.basis @ design.coordinates[:, ~is_own])
    return _centred(np.hstack([others, design.basis]))[:, others.shape[1] :]


def _picture(panel: Panel, fit: GeneralisedFit, name: str, _: Resampler) -> Picture:
    """The share of the rows above each threshold, as it is and as the model has it."""
    is_category, curves = panel.table.is_categorical(name), []
    codes, levels = panel.table.levels(name)
    x, grades = 1.0 * codes if is_category else panel.numeric(name), np.unique(panel.y)[:-1, None]
    below = averaged(lambda at: fit.family.cdf(at, grades, 1.0), fit.maximum.typical, fit.maximum.variances)
    for at, label in enumerate(panel.labels[:-1] or map(label_text, grades[:, 0].tolist())):
        curves.append(Curve(f"above {label}", *mean_curve(x, 1.0 * (panel.y > grades[at])), at))
        curves.append(Curve("", *mean_curve(x, 1 - below[at]), at, "dashed"))
    ticks = list(map(label_text, levels)) if is_category else []
    caption = "Dashed: with proportional odds"
    return Picture.of_curves(
        panel.axis_label(name), f"share of {panel.response}", curves, x_ticks=ticks, caption=caption
    )
