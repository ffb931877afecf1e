"""Intervals that hold the values which the score test and its guards do not reject."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.inference import Whitened
from mixedtests.inference.hypothesis import Null
from mixedtests.models.scores.guards import Rearranging
from mixedtests.models.scores.nulls import Held, Nulls
from mixedtests.models.scores.replicates import Replicates, direction_of
from mixedtests.models.scores.sandwich import TraceSandwich
from mixedtests.resampling import Resampler
from mixedtests.thresholds import MOST_TO_REFIT

_MAX_REFITS = 6


@dataclass(frozen=True, eq=False)
class Level:
    """Values are tested at `alpha`, on `sides` of the estimate: 0 for both at once, or each of −1 and 1 apart.

    In a family of `size` rows, `rivals` has the others' largest statistics, by the guard or `None` and by the side.
    """

    alpha: float
    sides: Sequence[int]
    rivals: Mapping[tuple[Rearranging | None, int], Floats] = field(default_factory=dict)
    size: int = 1

    def side(self, of_estimate: int) -> int | None:
        """That of the test of values which the estimate lies on this side of, if they are tested."""
        return next((side for side in self.sides if side in (0, of_estimate)), None)


@dataclass(frozen=True, eq=False)
class Weighted:
    """The tests of any contrast at any value, under the covariance of one fit."""

    nulls: Nulls
    held: Held
    resampler: Resampler
    is_plain: bool = False  # or else the scores are freed of a family's other parameters
    _plain: dict[Rearranging, "Weighted"] = field(default_factory=dict)
    _found: dict[tuple[bytes, Rearranging | None], Replicates] = field(default_factory=dict)

    @cached_property
    def model(self) -> Whitened:
        """The design and the residuals."""
        plain = self.nulls.whitened(self.held)
        return plain if self.is_plain else self.nulls.effective(self.held, plain)

    def for_guard(self, guard: Rearranging | None) -> "Weighted":
        """That whose rows it rearranges."""
        if not guard or self.is_plain or self.nulls.full.model.is_linear:
            return self
        if guard not in self._plain:
            self._plain[guard] = Weighted(self.nulls, self.nulls.pooled(self.held, guard.arms), self.resampler, True)
        return self._plain[guard]

    def estimate(self, contrast: Floats) -> float:
        """By generalised least squares."""
        direction, unit = direction_of(self.model, contrast)
        return float(contrast @ self.held.coef + unit * direction @ self.model.coef)

    def replicates(self, contrast: Floats, guard: Rearranging | None) -> Replicates:
        """Those of a guard, or else of the flips."""
        if (own := self.for_guard(guard)) is not self:
            return own.replicates(contrast, guard)
        if (key := (contrast.tobytes(), guard)) not in self._found:
            covariance, turn = self.nulls.whitener(self.held), np.eye(len(contrast))
            scheme = (
                guard.build(self.nulls.arms(self.held, guard.arms), covariance, self.model, turn) if guard else None
            )
            self._found[key] = Replicates.of(self.model, contrast, scheme, self.resampler)
        return self._found[key]

    def end(self, contrast: Floats, side: int, level: Level, guard: Rearranging | None) -> float:
        """The lower if `side` is 1, and otherwise the upper. That of the flips allows for the sandwich's guard."""
        if (tested := level.side(side)) is None:
            return -side * np.inf
        rivals = level.rivals.get((guard, tested))
        reach = self.replicates(contrast, guard).reach(side, level.alpha, bool(tested), rivals)
        direction, unit = direction_of(self.model, contrast)
        if not guard and (sandwich := TraceSandwich(self.model).guard(direction[:, None])):
            reach = max(reach, unit * sandwich.margin((2 if tested else 1) * level.alpha / level.size))
        return self.for_guard(guard).estimate(contrast) - side * reach

    def outermost(self, contrast: Floats, side: int, level: Level, guard: Rearranging | None) -> float:
        """Of the ends of the flips and of any guard."""
        return side * min(side * self.end(contrast, side, level, each) for each in {None, guard})


@dataclass(frozen=True, eq=False)
class Inversion:
    """Each contrast's interval with the others free.

    The test of a value whitens by the covariance that is fitted at that value. The search starts from the full
    fit's, which with many subjects is as good, and with few refits the model at each end until it settles. The refits
    of a family are slow, and may be left out.
    """

    nulls: Nulls
    resampler: Resampler
    refits_family: bool = True

    @cached_property
    def free(self) -> Weighted:
        """Under the full fit's covariance."""
        return Weighted(self.nulls, self.nulls.free, self.resampler)

    def interval(self, contrast: Floats, level: Level, guard: Rearranging | None) -> Floats:
        """Its two ends."""
        return np.array([self._end(contrast, side, level, guard) for side in (1, -1)])

    def agreeing(
        self, contrast: Floats, level: Level, guard: Rearranging | None, tested: Mapping[Null, Held], pvalue: float
    ) -> Floats:
        """The same, for a contrast that was `tested`. An end may lie so near a null that its covariance decides."""
        ends = self.interval(contrast, level, guard)
        sides = [null.side or (1 if abs(ends[0] - null.value) <= abs(ends[1] - null.value) else -1) for null in tested]
        are_outside = [side * (ends[int(side < 0)] - null.value) > 0 for null, side in zip(tested, sides, strict=True)]
        if all(are_outside) != (pvalue <= level.alpha):
            for (null, held), side in zip(tested.items(), sides, strict=True):
                end = Weighted(self.nulls, held, self.resampler).outermost(contrast, side, level, guard)
                ends[int(side < 0)] = null.value if self._has_overshot(contrast, side, end) else end
        return ends

    def _end(self, contrast: Floats, side: int, level: Level, guard: Rearranging | None) -> float:
        """A linear model's guard hardly feels the covariance, and keeps the full fit's."""
        full, is_few = self.nulls.full, len(self.nulls.units) < MOST_TO_REFIT
        if not full.model.is_linear:
            return self._settled(contrast, side, level, guard, is_few and self.refits_family)
        end = self._settled(contrast, side, level, None, is_few and len(full.relative) > 0)
        return side * min(side * end, side * self.free.end(contrast, side, level, guard)) if guard else end

    def _settled(self, contrast: Floats, side: int, level: Level, guard: Rearranging | None, refits: bool) -> float:
        end = self.free.outermost(contrast, side, level, guard)
        for _ in range(_MAX_REFITS if refits and np.isfinite(end) else 0):
            held = self.nulls.held(contrast[None], np.array([end]))
            last, end = end, Weighted(self.nulls, held, self.resampler).outermost(contrast, side, level, guard)
            if self._has_overshot(contrast, side, end):
                return last
            if not 1e-3 * abs(last - contrast @ self.nulls.full.coef) < abs(end - last) < np.inf:
                break
        return end

    def _has_overshot(self, contrast: Floats, side: int, end: float) -> bool:
        """Whether an end lies beyond the estimate. A family's tangent at a far value can lead anywhere."""
        return not self.nulls.full.model.is_linear and not side * (contrast @ self.nulls.full.coef - end) > 0
