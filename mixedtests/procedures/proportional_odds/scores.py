"""The score of effects that differ between the thresholds: P(Y ≤ k) = F(θₖ + z′αₖ − η), at α = 0.

A shift of all thresholds is the mean's own coefficient, so only their differences are tested.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import chdtrc

from mixedtests.arrays import Floats
from mixedtests.data import Subjects
from mixedtests.inference import Whitened, WhitenedBatch
from mixedtests.models.engines.laplace.fit import GeneralisedFit
from mixedtests.models.engines.laplace.scores import effective_scores, finite_moves
from mixedtests.models.families import Predictors
from mixedtests.models.scores.sandwich import SandwichTest, TraceSandwich
from mixedtests.models.scores.score import Scores
from mixedtests.resampling import Resampled, Tabulated


@dataclass(frozen=True, eq=False)
class SplitEffects:
    """Of some orthonormal `columns` z, as the statistic `name`."""

    fit: GeneralisedFit
    columns: Floats
    name: str = "score"

    def flipped(self) -> Resampled:
        """The studentised score of `FixedEffectTest`, with no columns kept."""
        part = Scores.build(WhitenedBatch.of(self._whitened), 0).part(0)
        return Resampled({self.name: part.observed["score"]}, part.scheme, part.statistic, part.footprint)

    def chi_square(self) -> Tabulated:
        """Rao's test."""
        scores, information = self._scores
        bends, axes = np.linalg.eigh(information)
        is_seen = bends > 1e-8 * bends.max()
        statistic = float(((scores.sum(axis=0) @ axes[:, is_seen]) ** 2 / bends[is_seen]).sum())
        return Tabulated(self.name, statistic, float(chdtrc(is_seen.sum(), statistic)))

    @property
    def sandwich(self) -> SandwichTest | None:
        """The guard of the flips, where the columns rest on few subjects."""
        return TraceSandwich(self._whitened).guard(np.eye(len(self._whitened.triangle)))

    @cached_property
    def _scores(self) -> tuple[Floats, Floats]:
        maximum, cuts = self.fit.maximum, self.fit.objective.parts[-1]

        def moves(y: Floats) -> list[Predictors]:
            of_gaps = cuts.jacobians(np.full((1, cuts.size), 0.5), y)
            return [{name: each * column[:, None] for name, each in of_gaps.items()} for column in self.columns.T]

        return effective_scores(maximum, partial(finite_moves, maximum), moves, np.arange(len(self.columns)))

    @cached_property
    def _whitened(self) -> Whitened:
        """A subject has the same leverage at every gap."""
        (scores, information), units = self._scores, self.fit.model.units
        assert units
        n_gaps = len(information) // self.columns.shape[1]
        basis, subjects = np.kron(self.columns, np.eye(n_gaps)), Subjects(units.codes.repeat(n_gaps), units.labels)
        plain = Whitened(subjects, basis, np.eye(len(information)), np.zeros(len(basis)))
        return plain.with_scores(units.sum(scores), information, np.zeros(len(information)))
