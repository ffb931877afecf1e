"""The default test of many outcomes at once: one batch of fits, and all their flips as one matrix product."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from mixedtests.arrays import Floats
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


@dataclass(frozen=True, eq=False)
class ManyFits:
    """Both models, fitted to the columns of `Y`."""

    Y: Floats
    null: BatchFit
    full: BatchFit
    rotation: Floats

    @classmethod
    def build(cls, smaller: Model, model: Model, Y: Floats, scales: Floats, rotation: Floats) -> "ManyFits | None":
        """For the columns that both models fit without trouble, if there are any."""
        scaled = Y * scales[:, None]
        columns = np.ones(Y.shape[1], dtype=bool)
        while columns.any():
            full = model.fit_many(scaled, "reml", columns)
            if not full or not (null := smaller.fit_many(scaled, "ml", full.columns)):
                break
            if (columns := null.columns).any() and (columns == full.columns).all():
                return cls(Y[:, columns], null, full, rotation)
        return None

    def analyses(
        self, series: Series, names: Sequence[str], reported: Contrasts, arms: Arms | None, notes: list[str]
    ) -> Analyses | None:
        """`notes` are those that all outcomes share. `None` if there are too few subjects to flip."""
        model = self.full.model
        units = series.panel.subjects
        n_kept = self.null.model.n_fixed
        whitened = WhitenedBatch.build(self.null.whiten, units, model.fixed @ self.rotation, self.null.residuals)
        if n_informative(whitened, n_kept).min() < FEWEST_TO_FLIP:
            return None
        is_small = arms and model.n_fixed <= MOST_COLUMNS
        shared = (
            Relabellings.build(arms, self.null.whiten, whitened, self.rotation, n_kept) if arms and is_small else None
        )
        tests = ScoreTests(
            whitened, self.rotation, n_kept, arms, model.is_linear, self._covariance, relabellings=shared
        )
        leaving = series.leaving_notes_of(self.full, names)
        correlated = series.residuals_of(self.full, self.Y).correlation_notes(MISLED_COMPANION)
        cases = [ScoreTest(tests, at) for at in range(len(names))]
        guarded = [[note for rule in SCORE_GUARDS if rule.applies(case) for note in rule.notes(case)] for case in cases]
        own = WhitenedBatch.build(self.full.whiten, units, model.fixed, self.full.residuals)
        _, errors, df = own.sandwich(reported.tested_rows)
        return Analyses(
            columns=self.full.columns,
            observed=tests.scores.observed,
            statistics=tests.scores,
            part=tests.scores.part,
            notes=[[*notes, *chain(*own)] for own in zip(leaving, correlated, guarded, strict=True)],
            effects=strongest(reported.tested, [reported.tested_rows @ self.full.coef, errors, df]),
            guards=lambda at: components(SCORE_GUARDS, cases[at]),
            shared_guards={Relabelling.name: Analyses(self.full.columns, shared.observed, shared, shared.part, (), ())}
            if shared
            else {},
        )

    def _covariance(self, at: int) -> RowCovariance:
        return self.null.model.covariance(self.null.relative[..., at])
