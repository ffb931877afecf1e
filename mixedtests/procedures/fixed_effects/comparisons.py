"""The comparisons that a hypothesis needs: one of two nested models, or for equivalence one at each margin."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Panel
from mixedtests.inference.hypothesis import Hypothesis, Null
from mixedtests.methods.fixed_effects import METHODS
from mixedtests.models.interface import Fit, Model
from mixedtests.models.scores.guards import SCORE_GUARDS, rearranging
from mixedtests.models.scores.nulls import Nulls
from mixedtests.procedures.fixed_effects import default
from mixedtests.procedures.fixed_effects.contrasts import Contrasts
from mixedtests.procedures.fixed_effects.intervals import FromModels, FromScores
from mixedtests.procedures.fixed_effects.nested import NestedMeans
from mixedtests.resampling import Resampled
from mixedtests.resampling.combining import Component, components
from mixedtests.resampling.parts import Part

_ONE_SIDED = "On one side, each statistic is the root of the usual one, and is positive towards the alternative."
_OTHER = "other_margin"


@dataclass(frozen=True, eq=False)
class Comparisons:
    """In each of the `cases`, the null's value is a known part of the mean, so that the test is again of zero.

    `full` is the fit without that. The case whose null lies nearest to its estimate comes first.
    """

    hypothesis: Hypothesis
    reported: Contrasts
    panel: Panel
    full: Fit
    cases: Mapping[Null, NestedMeans]

    @classmethod
    def fit(
        cls,
        hypothesis: Hypothesis,
        reported: Contrasts,
        panel: Panel,
        model: Model,
        smaller: Model,
        nested: Callable[[Panel, Fit, Fit], NestedMeans],
    ) -> "Comparisons":
        """`nested` makes a case of a panel, its null fit and its full one."""
        if not hypothesis.is_plain and len(reported.tested) > 1:
            raise ValueError(
                f"null, alternative and margin are for one coefficient, and {len(reported.tested)} are tested: "
                f"{', '.join(reported.tested[:5])}. Test one of them, or use the contrasts of a fitted model."
            )
        full, contrast, cases = model.fit(panel.scaled, "reml"), reported.rows[0], {}
        for null in sorted(hypothesis.nulls, key=lambda null: null.side * (contrast @ full.coef - null.value)):
            known = model.fixed @ _coef_at(contrast, null)
            (larger, y), (own, _) = (each.holding(known, panel.scaled) for each in (model, smaller))
            moved = larger.fit(y, "reml") if null.value else full
            moved, restricted = model.refine(moved, own.given(moved).fit(y, "ml"))
            shifted = replace(panel, y=y / panel.scales) if null.value else panel
            case = nested(shifted, restricted, moved)
            cases[null] = replace(case, side=null.side * int(np.sign(case.tested[0] @ contrast)))
            full = model.refine(full)[0] if null.value else moved
        return cls(hypothesis, reported, panel, full, cases)

    @property
    def nearest(self) -> NestedMeans:
        """The case of the main test."""
        return next(iter(self.cases.values()))

    @property
    def null_curve(self) -> Floats:
        """Each row's mean under its null."""
        null, case = next(iter(self.cases.items()))
        known = self.full.model.fixed @ _coef_at(self.reported.rows[0], null)
        return case.null.predict(known if case.null.model.is_linear else 0.0)

    def choose(self) -> list[str]:
        """Settle the statistic and the method, and give the reasons."""
        nearest, *others = self.cases.values()
        reasons = nearest.choose(default.METHOD, default.STATISTIC)
        for case in others:
            case.name, case.method = nearest.name, nearest.method
        return [*reasons, *([_ONE_SIDED] if nearest.side else [])]

    @property
    def null_hypothesis(self) -> str:
        """In words."""
        tested, response = ", ".join(self.reported.tested), self.panel.response
        part = f"{self.full.scale} in {response}" if self.full.model.part else f"mean of {response}"
        if self.hypothesis.is_plain:
            return f"The {part} needs no fixed effect for {tested}."
        bounds = {0: "", 1: "at most ", -1: "at least "}
        values = " or ".join(f"{bounds[null.side]}{null.value:.6g}" for null in self.hypothesis.nulls)
        return f"In the {part}, the coefficient {tested} is {values}."

    @property
    def alternative(self) -> str:
        """Likewise."""
        if self.hypothesis.is_plain:
            return "At least one of these coefficients is not zero."
        return f"{self.hypothesis.claim('It')}."

    def guards(self, has_estimates: bool) -> list[Component]:
        """Those of the main test. The test at the other margin has to reject too, and so do its own guards."""
        nearest, *others = self.cases.values()
        found = _guards(nearest, has_estimates)
        for case in others:
            reason = f"Equivalence needs both one-sided tests to reject. That of the further margin is {_OTHER}."
            found.append(_named(_OTHER, METHODS[case.method].draws(case)[0], reason, "the test of the further margin"))
            found += [
                _named(f"{_OTHER}_{each.name}", each.test, "", each.words) for each in _guards(case, has_estimates)
            ]
        return found

    def from_scores(self) -> FromScores:
        """The intervals of the flips."""
        case, contrast = self.nearest, self.reported.rows[0]
        tested = {
            null: replace(each.held, coef=each.held.coef + _coef_at(contrast, null))
            for null, each in self.cases.items()
        }
        nulls = Nulls(self.panel, case.fixed, self.full, case.units)
        guards = filter(None, (rearranging(each.score_test) for each in self.cases.values()))
        return FromScores(self.reported, self.hypothesis, nulls, tested, next(guards, None))

    def from_models(self) -> FromModels:
        """Those of the model's methods."""
        case = self.nearest
        if case.full is not self.full:
            case = replace(case, panel=self.panel, full=self.full)
        is_guarded = self.nearest.is_auto and components(default.MODEL_GUARDS, case)
        fits = [case.reference, case.slopes.reference] if is_guarded and case.slopes else [case.reference]
        return FromModels(self.reported, self.hypothesis, fits)


def _coef_at(contrast: Floats, null: Null) -> Floats:
    return contrast * (null.value / (contrast @ contrast))


def _guards(case: NestedMeans, has_estimates: bool) -> list[Component]:
    if case.name == "score":
        return components(SCORE_GUARDS, case.score_test)
    is_guarded = case.is_auto and case.method != "sign_flip" and has_estimates
    return components(default.MODEL_GUARDS, case) if is_guarded else []


def _named(name: str, part: Part, reason: str, words: str) -> Component:
    if isinstance(part, Resampled):
        part = replace(part, observed=dict(zip([name], part.observed.values(), strict=True)))
    else:
        part = replace(part, name=name)
    return Component(name, part, reason, words=words)
