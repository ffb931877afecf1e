"""The default test of many outcomes at once: one batch of fits, and all their flips as one matrix product."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mixedtests.arrays import Bools, Floats
from mixedtests.inference import WhitenedBatch
from mixedtests.methods import FEWEST_TO_FLIP
from mixedtests.methods.fixed_effects import MISLED_COMPANION
from mixedtests.models.checks.series import Series
from mixedtests.models.interface import BatchFit, Model
from mixedtests.procedures.fixed_effects.case import RELABELLED, Case
from mixedtests.procedures.fixed_effects.contrasts import Contrasts
from mixedtests.procedures.fixed_effects.guard import Guard, TraceSandwich, may_need_guard
from mixedtests.procedures.fixed_effects.rearranged import Rearrange
from mixedtests.procedures.fixed_effects.relabel import Arms, Relabelling
from mixedtests.procedures.fixed_effects.score import Scores, n_informative
from mixedtests.procedures.fixed_effects.shuffle import Shuffling, needs_shuffles
from mixedtests.procedures.skew import SHUFFLED
from mixedtests.resampling import Analyses, Resampled, Tabulated
from mixedtests.resampling.effects import strongest


@dataclass(frozen=True, eq=False)
class ManyFits:
    """As `Fits`, for the columns of `Y`."""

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
        scores = Scores.build(whitened, n_kept)
        tested = np.eye(model.n_fixed)[:, n_kept:]
        guards = {
            at: guard
            for at in np.flatnonzero(may_need_guard(whitened, n_kept)).tolist()
            if (guard := TraceSandwich(whitened[at]).guard(tested))
        }
        is_skewed = needs_shuffles(whitened, n_kept, scores.observed) | bool(arms)
        of_skew = RELABELLED.format(cause=Case.why_relabelled) if arms else SHUFFLED
        leaving = series.leaving_notes_of(self.full, names)
        correlated = series.residuals_of(self.full, self.Y).correlation_notes(MISLED_COMPANION)
        each_notes = [[*notes, *first, *second] for first, second in zip(leaving, correlated, strict=True)]
        for at, guard in guards.items():
            each_notes[at].append(guard.note)
        for at in np.flatnonzero(is_skewed).tolist():
            each_notes[at].append(of_skew)
        own = WhitenedBatch.build(self.full.whiten, units, model.fixed, self.full.residuals)
        _, errors, df = own.sandwich(reported.tested_rows)
        return Analyses(
            columns=self.full.columns,
            observed=scores.observed,
            statistics=scores,
            part=scores.part,
            notes=each_notes,
            effects=strongest(reported.tested, [reported.tested_rows @ self.full.coef, errors, df]),
            guards=partial(self._guards, whitened, guards, is_skewed, arms),
        )

    def _guards(
        self, whitened: WhitenedBatch, guards: dict[int, Guard], is_skewed: Bools, arms: Arms | None, at: int
    ) -> list[Resampled | Tabulated]:
        found: list[Resampled | Tabulated] = [Tabulated("sandwich", np.nan, guards[at].pvalue)] if at in guards else []
        if is_skewed[at]:
            rearrange: Rearrange = partial(Relabelling.build, arms) if arms else Shuffling.build
            covariance = self.null.model.covariance(self.null.relative[..., at])
            found.append(rearrange(covariance, whitened[at], self.rotation).test(self.null.model.n_fixed))
        return found
