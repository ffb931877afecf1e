"""The score tests of one outcome or of many, with what the default's guards ask of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mixedtests.arrays import Bools, Floats
from mixedtests.inference import WhitenedBatch
from mixedtests.models.interface import Whitener
from mixedtests.models.scores.rearranged import Rearrange
from mixedtests.models.scores.relabel import Arms
from mixedtests.models.scores.relabel_many import Relabellings
from mixedtests.models.scores.sandwich import SandwichTest, TraceSandwich, may_need_guard
from mixedtests.models.scores.score import Scores, n_informative
from mixedtests.models.scores.shuffle import needs_shuffles
from mixedtests.models.scores.skew import plain_skewness
from mixedtests.resampling import Resampled, Tabulated
from mixedtests.thresholds import DECIDED_FROM


@dataclass(frozen=True, eq=False)
class ScoreTests:
    """The design times `rotation`, and the residuals, `whitened` by each outcome's `covariance` under the null.

    That keeps the first `n_kept` columns. If one is left, the alternative may be a `side` of zero for its coefficient.
    Where `whitened` only stands for effective scores, the guards rearrange the `plain` rows. A `steady_triangle` is the
    tested block of R, where rows are divided by the interquartile range of their visit or level, and not whitened.
    """

    whitened: WhitenedBatch
    rotation: Floats
    n_kept: int
    arms: Arms | None
    is_linear: bool
    covariance: Callable[[int], Whitener]
    side: int = 0
    plain: WhitenedBatch | None = None
    relabellings: Relabellings | None = None  # any that were made for all outcomes at once
    steady_triangle: Floats | None = None

    @property
    def along(self) -> int:
        """The same side for the last column of the whitened basis, whose sign is arbitrary."""
        return self.side * int(np.sign(self.whitened.triangle[-1, -1, 0]))

    @cached_property
    def scores(self) -> Scores:
        """The statistics."""
        return Scores.build(self.whitened, self.n_kept, self.along)

    @cached_property
    def are_skewed(self) -> tuple[Bools, Bools]:
        """The outcomes that need each kind of shuffle. On one side, skewness misleads however small the score."""
        z = np.full(1, DECIDED_FROM) if self.side else np.sqrt(self.scores.observed)
        return needs_shuffles(self.plain or self.whitened, self.n_kept, z)

    @cached_property
    def sandwiches(self) -> dict[int, SandwichTest | None]:
        """The tests of those whose effect rests on few subjects."""
        n_kept, is_one = self.n_kept, self.whitened.y.shape[1] == 1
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
    def n_informative(self) -> int:
        """The subjects whose sign can change the tested score."""
        return int(n_informative(self.tests.plain or self.tests.whitened, self.tests.n_kept)[self.at])

    @property
    def sandwich(self) -> SandwichTest | None:
        """Its CR2 test, if that has few degrees of freedom."""
        return self.tests.sandwiches.get(self.at)

    @property
    def sandwich_part(self) -> Tabulated:
        """That, on the side that is tested."""
        assert self.sandwich
        return self.sandwich.part.towards(self.tests.along, self.sandwich.estimates[0])

    @property
    def has_skewed_weights(self) -> bool:
        """Whether skewness ties the weights to the means. One that is low by chance then has a low variance too."""
        model = self.tests.whitened
        has_weights = self.tests.steady_triangle is not None
        return has_weights and bool(plain_skewness(model.y, model.residuals, len(model.y))[self.at])

    def reweighted(self) -> Resampled:
        """The same flips of the same scores, but the tested effects have weights that the far tail does not move."""
        model, n_kept, steady = self.tests.whitened, self.tests.n_kept, self.tests.steady_triangle
        assert steady is not None
        metric = steady @ np.linalg.inv(model.triangle[n_kept:, n_kept:, self.at])
        return Scores.build(model, n_kept, metric=metric / np.linalg.norm(metric, 2)).part(self.at, "reweighted")

    def rearranged(self, rearrange: Rearrange) -> Resampled:
        """The same statistic under another scheme."""
        tests = self.tests
        if tests.relabellings:
            return tests.relabellings.part(self.at)
        scheme = rearrange(
            tests.arms, tests.covariance(self.at), (tests.plain or tests.whitened)[self.at], tests.rotation
        )
        return scheme.test(tests.n_kept, tests.side * int(np.sign(scheme.model.triangle[-1, -1])))
