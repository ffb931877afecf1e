"""Any random terms: nested, crossed or uncorrelated."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Panel, Subjects
from mixedtests.models import stacks
from mixedtests.models.interface import Fit, Model
from mixedtests.models.specification import linear_model, reweighted
from mixedtests.models.terms import RandomTerm
from mixedtests.procedures.replicates import OfResponses
from mixedtests.procedures.variance_components.difference import NOT_ALL_ZERO, SAME_MODEL, Difference, bounded_tail
from mixedtests.procedures.variance_components.nested import Asked, NestedCovariances
from mixedtests.procedures.variance_components.spans import Span, is_spanned, projector
from mixedtests.procedures.variance_components.weights import level_variances, weighted_flips
from mixedtests.resampling import Resampled


@dataclass(frozen=True, eq=False)
class FRatio:
    """What `full` explains beyond `kept`, over what `whole` explains beyond that. No `whole` is all `n_rows`."""

    kept: Span
    full: Span
    whole: Span | None
    n_rows: int

    @property
    def degrees(self) -> tuple[int, int]:
        """Of the numerator and the denominator."""
        return self.full.rank - self.kept.rank, (self.whole.rank if self.whole else self.n_rows) - self.full.rank

    def __call__(self, values: Floats) -> Floats:
        squares = stacks.dot(values, values)
        kept = self.kept.explained(values)
        full = self.full.explained(values)
        gain = full - kept
        left = (self.whole.explained(values) if self.whole else squares) - full
        return gain * (gain > 1e-12 * squares) / np.maximum(left, 1e-12 * squares) * self.degrees[1] / self.degrees[0]


class SeveralTerms(NestedCovariances):
    """The estimates are by REML where there is one.

    F takes the effects as fixed. Where those of a kept factor would then absorb a tested one, as classes do schools,
    the kept factor's levels are the replicates instead: they give the denominator, and flip as wholes.

    If the model is not linear, F is that of the null fit's working response. It estimates a scale of its own, and flips
    keep each residual's size, so overdispersion does not pass for a random effect as it does in the likelihood ratio.
    """

    def __init__(self, panel: Panel, null: Model, model: Model, asked: Asked) -> None:
        found = Difference.between(null, model)
        self.n_tested = model.n_parameters - null.n_parameters
        if self.n_tested < 1:
            raise ValueError(SAME_MODEL)
        super().__init__(panel, null, model, asked)
        self.kept = found.kept
        self.tested = found.tested
        self.added = found.added
        self.tests_correlations = found.tests_correlations
        self.alternative = NOT_ALL_ZERO
        self.notes = ["Rows that are correlated in a way that neither model has can count against the null."]

    @cached_property
    def full(self) -> Fit:  # type: ignore[override]
        """Fitted only if it is asked for."""
        return self.model.refine(self.model.fit(self.panel.scaled, "reml"))[0]

    @property
    def has_f(self) -> bool:  # type: ignore[override]
        if not self.model.is_linear:
            return self._working is not None and self._working.has_f
        return self._ratio is not None and min(self._ratio.degrees) >= 1

    @property
    def f(self) -> OfResponses:
        if self._ratio is None or not self.has_f:
            raise ValueError(
                "With the effects taken as fixed, these models leave the F statistic no degrees of freedom. "
                'Use statistic="rlrt", which does not need them.'
            )
        return self._ratio

    @property
    def f_degrees(self) -> tuple[int, int]:
        return self._ratio.degrees if self._ratio else (0, 0)

    @property
    def units(self) -> Ints | None:
        return self._absorbing[0].codes if self._absorbing else None

    def flipped(self) -> Resampled:
        """Fitting a kept factor that crosses the tested one would even out the latter's variances, so weight first."""
        if not self.model.is_linear:
            if not self._working or not self.has_f:
                raise ValueError('These models have no F statistic. Use statistic="lrt".')
            return self._working.flipped()
        levels = max((term.levels for term in self.added), key=len, default=None)
        kept = [term.levels for term in self.null.model.terms]
        if levels is None or self._absorbing or all(levels.is_within(each) or each.is_within(levels) for each in kept):
            return super().flipped()
        return self._part(weighted_flips(self.null, level_variances(self.full.errors(), levels)))

    def mixture(self, ratio: float) -> float:
        return bounded_tail(ratio, self.n_tested, bool(self.added))

    @cached_property
    def _working(self) -> "SeveralTerms | None":
        """None where a scale of its own would leave the linear model unidentified, as a level for each row does."""
        weights = self.null.weights
        panel = replace(self.panel, y=self.null.residuals[:, 0], weights=weights, cache={})
        smaller, larger = (reweighted(model, weights**-0.5) for model in (self.null.model, self.model))
        try:
            larger.check_identified()
            return SeveralTerms(panel, smaller, larger, Asked("f", "sign_flip", self.time))
        except ValueError:
            return None

    @cached_property
    def _absorbing(self) -> list[Subjects]:
        """The kept factors whose effects would absorb a tested term, the coarsest first."""
        kept, found = self.null.model.terms, []
        for levels in dict.fromkeys(term.levels for term in kept):
            rows = projector(levels, [term for term in kept if term.levels is levels])
            if any(is_spanned(term, levels, rows) for term in self.added):
                found.append(levels)
        return sorted(found, key=len)

    @cached_property
    def _ratio(self) -> FRatio | None:
        null = self.null
        fixed = self.model.fixed
        n_rows = self.model.n_rows
        if not self.added or self.tests_correlations:
            return None
        if not self._absorbing:
            key = (FRatio, null.model, self.model)
            return self.panel.shared(
                key, lambda: FRatio(Span(null.model.terms, fixed), Span(self.model.terms, fixed), None, n_rows)
            )
        unit = self._absorbing[0]
        is_outermost = all(each.is_within(unit) for each in self._absorbing)
        if not is_outermost or not all(unit.is_within(term.levels) for term in self.added):
            return None
        inner, blocks = zip(*(pair for pair in null.by_term if pair[0].levels.is_within(unit)), strict=True)
        within = linear_model(fixed, inner, unit).covariance(block_diag(*blocks))

        def whitened(terms: list[RandomTerm]) -> list[RandomTerm]:
            return [replace(term, columns=within.whiten(term.columns.T).T) for term in terms]

        containing = [term for term in null.model.terms if unit.is_within(term.levels)]
        outer, own = (whitened([t for t in containing if unit.is_same(t.levels) == flag]) for flag in (False, True))
        full = [*outer, *whitened(self.added)]
        fixed = np.linalg.qr(null.covariance.whiten(fixed))[0]
        return FRatio(Span(outer, fixed), Span(full, fixed), Span([*own, *full], fixed), n_rows)
