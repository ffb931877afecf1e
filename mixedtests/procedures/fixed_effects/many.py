"""The default test of many outcomes at once: one batch of fits, and all their flips as one matrix product."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from mixedtests.arrays import Bools, Floats
from mixedtests.inference import WhitenedBatch
from mixedtests.methods.fixed_effects import MISLED_COMPANION
from mixedtests.models.checks.series import Series
from mixedtests.models.interface import BatchFit, Model, RowCovariance
from mixedtests.models.scores.guards import SCORE_GUARDS
from mixedtests.models.scores.outcomes import ScoreTest, ScoreTests
from mixedtests.models.scores.relabel import Arms, Relabelling
from mixedtests.models.scores.relabel_many import MOST_COLUMNS, Relabellings
from mixedtests.models.scores.score import n_informative
from mixedtests.procedures.fixed_effects.contrasts import Contrasts
from mixedtests.resampling import Analyses
from mixedtests.resampling.combining import components
from mixedtests.resampling.effects import strongest
from mixedtests.thresholds import FEWEST_TO_FLIP

_LEAST_LEFT = 1e-3  # of a fixed column of length 1


@dataclass(frozen=True, eq=False)
class ManyFits:
    """Both models, fitted to the columns of `Y`."""

    Y: Floats
    null: BatchFit
    full: BatchFit
    rotation: Floats

    @classmethod
    def build(
        cls, smaller: Model, model: Model, Y: Floats, scales: Floats, rotation: Floats, columns: Bools
    ) -> "ManyFits | None":
        """For those of some `columns` that both models fit without trouble, if there are any."""
        scaled = Y * scales[:, None]
        full = model.fit_many(scaled, "reml", columns) if columns.any() else None
        null = smaller.fit_many(scaled, "ml", full.columns) if full and full.columns.any() else None
        if not full or not null or not null.columns.any():
            return None
        return cls(Y.compress(null.columns, axis=1), null, full.take(null.columns), rotation)

    def analyses(
        self, series: Series, names: Sequence[str], reported: Contrasts, arms: Arms | None, notes: list[str]
    ) -> Analyses | None:
        """`notes` are those that all outcomes share. `None` if there are too few subjects to flip."""
        model = self.full.model
        units = series.panel.subjects
        n_kept = self.null.model.n_fixed
        whitened = WhitenedBatch.build(self.null.whiten, units, model.fixed @ self.rotation, self.null.residuals)
        whitened = replace(whitened, seen=~np.isnan(self.Y)) if np.isnan(self.Y).any() else whitened
        is_shared = model.n_fixed <= MOST_COLUMNS
        if n_informative(whitened, n_kept).min() < FEWEST_TO_FLIP or (
            arms and not is_shared and self.null.weights is not None
        ):
            return None
        shared = (
            Relabellings.build(arms, self.null.whiten, whitened, self.rotation, n_kept) if arms and is_shared else None
        )
        tests = ScoreTests(
            whitened, self.rotation, n_kept, arms, model.is_linear, self._covariance, relabellings=shared
        )
        cases = [ScoreTest(tests, at) for at in range(len(names))]
        of_each = [
            series.dropout_notes_of(self.full, self.Y, names),
            *([series.residuals_of(self.full, self.Y).correlation_notes(MISLED_COMPANION)] if model.is_linear else []),
            [[note for rule in SCORE_GUARDS if rule.applies(case) for note in rule.notes(case)] for case in cases],
        ]
        own = WhitenedBatch.build(self.full.whiten, units, model.fixed, self.full.residuals)
        _, errors, df = own.sandwich(reported.tested_rows)
        guard = shared and Analyses(self.full.columns, shared.observed, shared, shared.part, (), ())
        return Analyses(
            columns=self.full.columns,
            observed=tests.scores.observed,
            statistics=tests.scores,
            part=tests.scores.part,
            notes=[[*notes, *chain(*own)] for own in zip(*of_each, strict=True)],
            effects=strongest(reported.tested, [reported.tested_rows @ self.full.coef, errors, df]),
            guards=lambda at: components(SCORE_GUARDS, cases[at]),
            shared_guards={Relabelling.name: guard} if guard else {},
        )

    def _covariance(self, at: int) -> RowCovariance:
        return self.null.model.covariance(self.null.relative[..., at])


def keep_the_design(model: Model, series: Series, seen: Bools) -> Bools:
    """The outcomes whose rows that are `seen` still determine every fixed term, and plainly every random one."""
    subjects = series.panel.subjects
    with np.errstate(all="ignore"):
        triangle = WhitenedBatch.build(seen.__mul__, subjects, model.fixed, 1.0 * seen).triangle
    found = (np.einsum("ppr->pr", triangle) > _LEAST_LEFT).all(axis=0) & series.keeps_times(seen)
    for term in model.terms:
        roots = subjects.orthonormalise(term.columns[..., None] * seen)[1]
        is_telling = np.einsum("aagr->agr", roots).all(axis=0) & (subjects.sum(1.0 * seen) > len(roots))
        found &= is_telling.sum(axis=0) >= model.n_fixed + FEWEST_TO_FLIP
    return found
