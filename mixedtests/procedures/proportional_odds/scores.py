"""The score of effects that differ between the thresholds: P(Y ≤ k) = F(θₖ + z′αₖ − η), at α = 0.

A shift of all thresholds is the mean's own coefficient, so only their differences are tested.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import chdtrc

from mixedtests.arrays import Floats
from mixedtests.data import Subjects
from mixedtests.inference import Whitened, WhitenedBatch
from mixedtests.models.engines.laplace.fit import GeneralisedFit
from mixedtests.models.engines.laplace.scores import effective_scores, finite_moves
from mixedtests.models.families import CUTS, Predictors
from mixedtests.models.scores.guards import SANDWICH_WORDS
from mixedtests.models.scores.sandwich import TraceSandwich
from mixedtests.models.scores.score import Scores
from mixedtests.resampling import Resampled, Tabulated
from mixedtests.resampling.combining import Component

_GUARDED = "Subjects may each use the scale in their own way, so the p-value is at least that of the CR2 sandwich test."


@dataclass(frozen=True, eq=False)
class SplitEffects:
    """Of some orthonormal `columns` z, which are those `of` one variable, if any is named."""

    fit: GeneralisedFit
    columns: Floats
    of: str = ""

    @property
    def name(self) -> str:
        """That of its row in the table."""
        return f"score of {self.of}" if self.of else "score"

    def flipped(self) -> Resampled:
        """The studentised score of `FixedEffectTest`, whose kept columns are the gaps that all rows share."""
        units = self.fit.model.units
        assert units
        part = Scores.build(WhitenedBatch.of(self._whitened(units)), self._n_gaps).part(0)
        return Resampled({self.name: part.observed["score"]}, part.scheme, part.statistic, part.footprint)

    def chi_square(self) -> Tabulated:
        """Rao's test."""
        (scores, whole), kept, tested = self._scores, slice(self._n_gaps), slice(self._n_gaps, None)
        explained = whole[tested, kept] @ np.linalg.solve(whole[kept, kept], whole[kept, tested])
        curvatures, axes = np.linalg.eigh(whole[tested, tested] - explained)
        is_seen = curvatures > 1e-8 * curvatures.max()
        statistic = float(((scores[:, tested].sum(axis=0) @ axes[:, is_seen]) ** 2 / curvatures[is_seen]).sum())
        return Tabulated(self.name, statistic, float(chdtrc(is_seen.sum(), statistic)))

    def sandwich(self, levels: Subjects, factor: str) -> Component:
        """The CR2 test as a guard, which takes the `levels` of any named `factor` as independent."""
        model, name = self._whitened(levels), self.name.replace("score", "sandwich", 1)
        name += f" by {factor}" if factor else ""
        test = replace(TraceSandwich(model).test(np.eye(len(model.triangle))[:, self._n_gaps :]).part, name=name)
        return Component(name, test, of=self.name) if self.of else Component(name, test, _GUARDED, words=SANDWICH_WORDS)

    @property
    def _n_gaps(self) -> int:
        return self.fit.objective.parts[-1].size

    @cached_property
    def _basis(self) -> Floats:
        return np.column_stack([np.full(len(self.columns), len(self.columns) ** -0.5), self.columns])

    @cached_property
    def _scores(self) -> tuple[Floats, Floats]:
        maximum, cuts = self.fit.maximum, self.fit.objective.parts[-1]

        def moves(y: Floats) -> list[Predictors]:
            of_gaps = cuts.jacobians(np.full((1, cuts.size), 0.5), y)
            return [{name: each * column[:, None] for name, each in of_gaps.items()} for column in self._basis.T]

        return effective_scores(maximum, partial(finite_moves, maximum, but=CUTS), moves, np.arange(len(self.columns)))

    def _whitened(self, levels: Subjects) -> Whitened:
        """A level has the same leverage at every gap."""
        (scores, information), basis = self._scores, np.kron(self._basis, np.eye(self._n_gaps))
        repeated = Subjects(levels.codes.repeat(self._n_gaps), levels.labels)
        plain = Whitened(repeated, basis, np.eye(len(information)), np.zeros(len(basis)))
        return plain.with_scores(levels.sum(scores), information, np.zeros(len(information)))
