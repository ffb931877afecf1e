"""A binary or count response.

The default is the linear model's F test of the null fit's working response. That estimates a scale of its own, and its
flips keep each residual's size, so overdispersion does not pass for a random effect as it does in the likelihood ratio.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from mixedtests.data import Column, Panel
from mixedtests.models.engines.laplace.engine import GeneralisedFit, GeneralisedModel
from mixedtests.models.engines.laplace.large_effects import doubt, is_doubtful, settled
from mixedtests.models.structure import lift
from mixedtests.procedures.discrete import bootstrap, observed_ratio
from mixedtests.procedures.variance_components.case import Case
from mixedtests.procedures.variance_components.difference import SAME_MODEL, Difference, bounded_tail
from mixedtests.procedures.variance_components.several_terms import SeveralTerms
from mixedtests.resampling import Resampled, Tabulated

STATISTICS = {"f": ("auto", "sign_flip", "bootstrap", "asymptotic"), "lrt": ("auto", "bootstrap", "asymptotic")}
_TRUSTING = "The likelihood ratio trusts the family: overdispersion alone can make its p-value small."


class WithFamily(Case):
    """The estimates are by maximum likelihood, on the scale of the link."""

    null: GeneralisedFit
    full: GeneralisedFit

    def __init__(
        self, panel: Panel, null: GeneralisedModel, model: GeneralisedModel, name: str, time: Column | None
    ) -> None:
        self.difference = found = Difference.between(null, model)
        self.n_tested = model.n_parameters - null.n_parameters
        if self.n_tested < 1:
            raise ValueError(SAME_MODEL)
        super().__init__(panel, null, model, name, time)
        (self.full,) = settled(model.fit(panel.y))
        self.kept = found.kept
        self.tested = found.tested
        self.alternative = "At least one of these variances or correlations is not zero."
        self.notes = ["Rows that are correlated in a way that neither model has can count against the null."]

    def choose(self, method: str) -> str:
        """The likelihood ratio stands in where a method, or the models, leave no F."""
        if self.name == "f" and (method == "sign_flip" or (method == "auto" and self._working)):
            return "sign_flip"
        if method == "asymptotic" and self._doubtful:
            raise ValueError(
                f'{doubt(self._doubtful[0], self.panel.response)} The likelihood ratio fails too. Use method="auto".'
            )
        self.name, self.notes = "lrt", [_TRUSTING, *self.notes]
        return "bootstrap" if method == "auto" else method

    def fault_notes(self, of_method: Mapping[str, str]) -> list[str]:
        return []

    def companions(self) -> list[Resampled | Tabulated]:
        return [self.tabulated()] if self.name == "f" else []

    def mixture(self, ratio: float) -> float:
        return bounded_tail(ratio, self.n_tested, bool(self.difference.added))

    def flipped(self) -> Resampled:
        if self._working is None:
            raise ValueError('These models have no F statistic. Use statistic="lrt".')
        return self._working.flipped()

    def normal_draws(self) -> Resampled:
        return bootstrap(self.null, self.full, lift(self.null.model, self.model))

    def tabulated(self) -> Tabulated:
        if self._doubtful:
            return Tabulated("lrt", np.nan, np.nan)
        ratio = observed_ratio(self.null, self.full, lift(self.null.model, self.model))
        return Tabulated("lrt", ratio, self.mixture(ratio))

    @property
    def _doubtful(self) -> list[GeneralisedFit]:
        """The fits that may make the ratio wrong. Against no effects at all, such large ones are beyond doubt."""
        return [fit for fit in (self.full, self.null) if is_doubtful(fit)] if self.null.model.terms else []

    @cached_property
    def _working(self) -> SeveralTerms | None:
        """None where a scale of its own would leave the linear model unidentified, as a level for each row does."""
        null, roots = self.null, np.sqrt(self.null.model.weights)
        panel = replace(self.panel, y=null.residuals[:, 0], weights=roots**2, cache={})
        smaller, larger = (model.working(null.model.weights) for model in (null.model, self.full.model))
        try:
            larger.check_identified()
            case = SeveralTerms(panel, smaller, larger, "f", self.time)
        except ValueError:
            return None
        return case if case.has_f else None
