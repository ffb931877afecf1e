"""The score tests of one outcome or of many, with what the default's guards ask of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mixedtests.arrays import Bools, Floats
from mixedtests.inference import WhitenedBatch
from mixedtests.models.interface import Model
from mixedtests.procedures.fixed_effects.rearranged import Rearrange
from mixedtests.procedures.fixed_effects.relabel import Arms
from mixedtests.procedures.fixed_effects.sandwich import SandwichTest, TraceSandwich, may_need_guard
from mixedtests.procedures.fixed_effects.score import Scores
from mixedtests.procedures.fixed_effects.shuffle import needs_shuffles
from mixedtests.resampling import Resampled


@dataclass(frozen=True, eq=False)
class ScoreTests:
    """The design times `rotation`, and the residuals, `whitened` by the `null` model at each outcome's `relative`."""

    whitened: WhitenedBatch
    rotation: Floats
    arms: Arms | None
    null: Model
    relative: Floats

    @cached_property
    def scores(self) -> Scores:
        """The statistics."""
        return Scores.build(self.whitened, self.null.n_fixed)

    @cached_property
    def are_skewed(self) -> Bools:
        """The outcomes whose skewness would mislead the flips."""
        return needs_shuffles(self.whitened, self.null.n_fixed, self.scores.observed)

    @cached_property
    def sandwiches(self) -> dict[int, SandwichTest | None]:
        """The tests of those whose effect rests on few subjects."""
        n_kept, is_one = self.null.n_fixed, self.relative.shape[-1] == 1
        some = [0] if is_one else np.flatnonzero(may_need_guard(self.whitened, n_kept)).tolist()
        return {at: TraceSandwich(self.whitened[at]).guard(np.eye(len(self.rotation))[:, n_kept:]) for at in some}


class ScoreTest(NamedTuple):
    """That of the outcome `at`."""

    tests: ScoreTests
    at: int

    @property
    def part(self) -> Resampled:
        """The flips."""
        return self.tests.scores.part(self.at)

    @property
    def sandwich(self) -> SandwichTest | None:
        """Its CR2 test, if that has few degrees of freedom."""
        return self.tests.sandwiches.get(self.at)

    def rearranged(self, rearrange: Rearrange) -> Resampled:
        """The same statistic under another scheme."""
        tests = self.tests
        covariance = tests.null.covariance(tests.relative[..., self.at])
        return rearrange(tests.arms, covariance, tests.whitened[self.at], tests.rotation).test(tests.null.n_fixed)
