"""Any random terms: nested, crossed or uncorrelated."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, null_space
from scipy.special import chdtrc

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Column, Panel, Subjects
from mixedtests.models import stacks
from mixedtests.models.interface import Model
from mixedtests.models.structure import choose_engine, lift
from mixedtests.models.terms import RandomTerm
from mixedtests.procedures.replicates import OfResponses
from mixedtests.procedures.variance_components.case import Case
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
        squares, kept, full = stacks.dot(values, values), self.kept.explained(values), self.full.explained(values)
        gain, left = full - kept, (self.whole.explained(values) if self.whole else squares) - full
        return gain * (gain > 1e-12 * squares) / np.maximum(left, 1e-12 * squares) * self.degrees[1] / self.degrees[0]


class SeveralTerms(Case):
    """The estimates are by REML.

    F takes the effects as fixed. Where those of a kept factor would then absorb a tested one, as classes do schools,
    the kept factor's levels are the replicates instead: they give the denominator, and flip as wholes.
    """

    def __init__(self, panel: Panel, null: Model, model: Model, name: str, time: Column | None) -> None:
        matrix = lift(null, model)
        self.n_tested = len(model.blocks.directions) - len(null.blocks.directions)
        if self.n_tested < 1:
            raise ValueError(
                "random and null_random are the same model. Leave the terms in question out of null_random."
            )
        super().__init__(panel, null, model, name, time)
        self.full = model.fit(panel.scaled, "reml")
        self.kept = [f"{column} | {term.factor_name}" for term in null.terms for column in term.names]
        self.added: list[RandomTerm] = []
        self.tested, self.tests_correlations = [], False
        for term, rows in zip(model.terms, model.blocks.slices, strict=True):
            beyond = null_space(matrix[rows].T, 1e-6) if matrix[rows].any() else np.eye(len(term.names))
            known = {column for other in null.terms if other.levels.is_same(term.levels) for column in other.names}
            if beyond.size:
                self.added.append(replace(term, columns=beyond.T @ term.columns))
                self.tested += [f"{each} | {term.factor_name}" for each in term.names if each not in known]
            if sum(matrix[rows, columns].any() for columns in null.blocks.slices) > 1:
                self.tested.append(f"the correlations within {term.factor_name}")
                self.tests_correlations = True
        self.alternative = "At least one of these variances or correlations is not zero."
        self.notes = ["Rows that are correlated in a way that neither model has can count against the null."]

    @property
    def has_f(self) -> bool:
        """Whether F exists, and sees all that is tested."""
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
        levels = max((term.levels for term in self.added), key=len, default=None)
        kept = [term.levels for term in self.null.model.terms]
        if levels is None or self._absorbing or all(levels.is_within(each) or each.is_within(levels) for each in kept):
            return super().flipped()
        return self._part(weighted_flips(self.null, level_variances(self.full.errors(), levels)), self._statistic)

    def mixture(self, ratio: float) -> float:
        """Exact in large samples for one variance or none, and for more an upper bound (Kodde and Palm 1986)."""
        fewer = self.n_tested - bool(self.added)
        return float(chdtrc(self.n_tested, ratio) + (chdtrc(fewer, ratio) if fewer else 0)) / 2 if ratio > 0 else 1.0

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
        null, fixed, n_rows = self.null, self.model.fixed, self.model.n_rows
        if not self.added or self.tests_correlations:
            return None
        if not self._absorbing:
            key = (FRatio, null.model, self.model)
            return self.panel.shared(
                key, lambda: FRatio(Span(null.model.terms, fixed), Span(self.model.terms, fixed), None, n_rows)
            )
        unit = self._absorbing[0]
        if not all(each.is_within(unit) for each in self._absorbing) or not all(
            unit.is_within(t.levels) for t in self.added
        ):
            return None
        inner, blocks = zip(*(pair for pair in null.by_term if pair[0].levels.is_within(unit)), strict=True)
        within = choose_engine(fixed, inner, unit).covariance(block_diag(*blocks))

        def whitened(terms: list[RandomTerm]) -> list[RandomTerm]:
            return [replace(term, columns=within.whiten(term.columns.T).T) for term in terms]

        containing = [term for term in null.model.terms if unit.is_within(term.levels)]
        outer, own = (whitened([t for t in containing if unit.is_same(t.levels) == flag]) for flag in (False, True))
        full, fixed = [*outer, *whitened(self.added)], np.linalg.qr(null.covariance.whiten(fixed))[0]
        return FRatio(Span(outer, fixed), Span(full, fixed), Span([*own, *full], fixed), n_rows)
