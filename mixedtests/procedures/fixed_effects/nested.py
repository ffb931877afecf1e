"""Two mixed models that differ in their fixed terms, fitted, with each way to a null distribution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import chdtrc

from mixedtests.arrays import Bools, Floats
from mixedtests.data import Design, Panel, Subjects
from mixedtests.inference import DEGREES, ReferenceDistribution, Satterthwaite
from mixedtests.methods import Pairs
from mixedtests.models import stacks
from mixedtests.models.interface import Fit, LikelihoodRatio, Model
from mixedtests.models.scores.nulls import Held, Nulls
from mixedtests.models.scores.outcomes import ScoreTest
from mixedtests.models.scores.relabel import Arms
from mixedtests.models.scores.score import signed_root
from mixedtests.models.specification import with_terms
from mixedtests.procedures.fixed_effects.slopes import Slopes, f_test
from mixedtests.procedures.replicates import Errors, flipped, permuted, simulated
from mixedtests.resampling import Tabulated
from mixedtests.resampling.combining import Rule, first
from mixedtests.resampling.parts import Part
from mixedtests.thresholds import FEWEST_TO_FLIP


@dataclass(eq=False)
class NestedMeans:
    """`null` by ML and `full` by REML where there is one, for the statistic `name` and the `method`.

    `rotation` turns the columns of `fixed` so that those of `null` lead, and `added` are the named ones that it lacks.
    If it lacks one, the alternative may be that the last of the turned coefficients lies on one `side` of zero.
    """

    fixed: Design
    added: Bools
    rotation: Floats
    offered: Pairs
    name: str
    method: str
    panel: Panel
    null: Fit
    full: Fit
    side: int = 0

    def __post_init__(self) -> None:
        self.is_auto = self.method == "auto"

    def choose(self, methods: Sequence[Rule], statistics: Sequence[Rule]) -> list[str]:
        """Settle whichever is `"auto"` by its rules, and give the reasons."""
        of_method = first(methods, self) if self.is_auto else Rule(self.method)
        self.method = of_method.name
        of_statistic = first(statistics, self) if self.name == "auto" else Rule(self.name)
        self.name = of_statistic.name
        return [*of_method.notes(self), *of_statistic.notes(self)]

    def offers(self, method: str) -> bool:
        """For this statistic."""
        return method in self.offered[self.name]

    @property
    def n_kept(self) -> int:
        """The fixed columns of the null."""
        return self.null.model.n_fixed

    @property
    def tested(self) -> Floats:
        """The contrasts of `full` that the null makes zero."""
        return self.rotation[:, self.n_kept :].T

    @property
    def units(self) -> Subjects:
        """The independent sets of rows."""
        if (units := self.full.model.units) is None:
            raise ValueError(
                f"Flips need independent subjects, and {self.full.model.joined} none. "
                'Use method="auto" or "bootstrap", with statistic="auto".'
            )
        return units

    @property
    def joined(self) -> str:
        """What leaves none, to begin a sentence."""
        return self.full.model.joined.capitalize()

    @property
    def outermost(self) -> list[str]:
        """The factor of each term whose levels are those units."""
        return [term.factor_name for term in self.full.model.terms if term.levels.is_same(self.units)]

    @property
    def informative_units(self) -> str:
        """In words, those that `n_informative` counts."""
        is_named = self.outermost and self.full.model.terms[0].factor
        units = f"subjects (levels of {self.outermost[0]})" if is_named else "subjects"
        return units if len(self.units) < FEWEST_TO_FLIP else f"{units} that bear on the tested terms"

    @property
    def n_informative(self) -> int:
        """The units whose sign can change the tested score."""
        return self.score_test.n_informative

    @property
    def n_levels(self) -> int:
        """Those of the smallest factor."""
        return min([len(term.levels) for term in self.full.model.terms] or [len(self.panel.subjects)])

    @cached_property
    def working_null(self) -> Fit:
        """Flips hold under any weights, but those of a false maximum cost most of the power. Rows then count alike."""
        if self.null.doubt("") and self.full.doubt(""):
            return with_terms(self.null.model, ()).fit(self.panel.scaled, "ml")
        return self.null

    @cached_property
    def score_test(self) -> ScoreTest:
        """That of this one outcome."""
        arms = Arms.of(self.panel, self.fixed, self.added, self.tested, self.null.model, bool(self.side))
        nulls = Nulls(self.panel, self.fixed, self.full, self.units)
        return nulls.score_test(self.held, self.rotation, self.n_kept, arms, self.side)

    @property
    def held(self) -> Held:
        """The null's fit, as that test takes it."""
        null = self.working_null
        return Held(null, self.fixed.basis.T @ (null.model.fixed @ null.coef), null.residuals)

    @cached_property
    def slopes(self) -> Slopes | None:
        """The model in which the tested effects vary over the factors, if there is one."""
        return Slopes.find(self.panel, self.fixed, self.added, self.tested, self.full.model, self.n_levels)

    @cached_property
    def reference(self) -> ReferenceDistribution:
        """The distribution of the model's F tests and intervals."""
        return DEGREES.get(self.method, Satterthwaite)(self.full.model.curvature(self.full))

    def flipped_units(self) -> list[Part]:
        """The score test, or refits to flipped residuals."""
        if self.name == "score":
            return [self.score_test.part, self._companion()]
        return self._refitted(flipped(self._white, self.units.codes).coloured(self.null.covariance))

    def simulated(self) -> list[Part]:
        """The parametric bootstrap."""
        return self._refitted(simulated(self.null))

    def shuffled_rows(self) -> list[Part]:
        """Permutations of the whitened residuals."""
        return self._refitted(permuted(self._white).coloured(self.null.covariance))

    def chi_square(self) -> list[Part]:
        """The large-sample test."""
        return [self._chi_square(self.name, self._wald if self.name == "wald" else self._ratio.observed)]

    def f_test(self) -> list[Part]:
        """Wald's F of the REML fit."""
        return [f_test("f", self.reference, self.tested, self.side), self._companion()]

    @cached_property
    def _white(self) -> Floats:
        return self.null.covariance.whiten(self.null.residuals)[:, 0]

    @cached_property
    def _ratio(self) -> LikelihoodRatio:
        return self.full.model.likelihood_ratio(self.null, self.full)

    @cached_property
    def _wald_of(self) -> Callable[[int, Floats], Floats]:
        return partial(_wald, self.n_kept, self.full.model.with_fixed(self.fixed.basis @ self.rotation))

    @property
    def _wald(self) -> float:
        if self.full.method == "ml":
            return len(self.tested) * self.reference.wald(self.tested)
        with np.errstate(all="ignore"):
            return float(self._wald_of(0, self.null.residuals)[0])

    def _refitted(self, errors: Errors) -> list[Part]:
        if self.name == "wald":
            observed = self._chi_square("wald", self._wald).statistic
            return [errors.refitted({"wald": observed}, partial(self._wald_of, self.side), self.full.model)]
        ratio = replace(self._ratio, along=self.side * self.tested[0]) if self.side else self._ratio
        return [errors.refitted({self.name: ratio.resampled}, ratio, self.full.model)]

    def _chi_square(self, name: str, statistic: float) -> Tabulated:
        part = Tabulated(name, statistic, float(chdtrc(len(self.tested), statistic)))
        return part.towards(self.side, self.tested[0] @ self.full.coef)

    def _companion(self) -> Tabulated:
        """The likelihood ratio with its χ² p-value, which trusts the model."""
        return self._chi_square("lrt", np.nan if self.null.doubt("") or self.full.doubt("") else self._ratio.observed)


def _wald(n_kept: int, full: Model, side: int, responses: Floats) -> Floats:
    """Wald's χ² for all but the first `n_kept` fixed columns, at the ML fit; on one `side`, its signed root."""
    likelihood = full.likelihood(responses, False)
    optimum = likelihood.maximise(1e-11)
    at = likelihood.at(optimum.point)
    tested = slice(n_kept, None)
    coef = likelihood.coef(at)[tested]
    statistic = stacks.dot(coef, stacks.apply(stacks.invert(at.unscaled[tested, tested])[0], coef)) / at.sigma2
    return np.where(np.isnan(optimum.deviance), np.nan, signed_root(statistic, side * coef[0]) if side else statistic)
