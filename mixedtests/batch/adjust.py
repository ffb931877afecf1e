"""P-values adjusted for the number of outcomes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import false_discovery_control

from mixedtests.arrays import Floats, Ints
from mixedtests.inference.multiplicity import holm

FROM_PVALUES = {"holm": holm, "fdr_bh": false_discovery_control}


def to_common_scale(observed: float, null: Floats) -> float:
    """A statistic in standard deviations from the mean of it and its replicates.

    The replicates go to that scale in place, and failures among them become infinite.
    """
    complete = math.isfinite(total := null.sum())
    usable = null if complete else null[np.isfinite(null)]
    own = [observed] * math.isfinite(observed)
    count = max(len(usable) + len(own), 1)
    centre = ((total if complete else usable.sum()) + sum(own)) / count
    null -= centre
    usable = null if complete else usable - centre
    spread = math.sqrt((usable @ usable + sum((value - centre) ** 2 for value in own)) / count)
    factor = 1 / max(spread, 1e-3 * abs(centre), 1e-300)  # a spread that is only rounding must not be magnified
    null *= factor
    if not complete:
        null[np.isnan(null)] = np.inf
    return float((observed - centre) * factor)


@dataclass(frozen=True, eq=False)
class Exceedances:
    """What the step-down of Westfall and Young needs from the replicates, without keeping them.

    A replicate counts against the level t if some outcome has observed ≤ t ≤ replicated. So all that it leaves
    behind is a union of intervals, and those of different outcomes merge into a few.
    """

    replicates: Ints
    lows: Floats
    highs: Floats

    @classmethod
    def find(cls, observed: Floats, null: Sequence[Floats]) -> "Exceedances":
        """From some outcomes' statistics, and the replicates of each."""
        start, reach = np.full(len(null[0]), np.nan), np.full(len(null[0]), -np.inf)
        found = []
        for outcome in np.argsort(observed):
            level = observed[outcome] - 1e-8  # a tie counts
            (further,) = (null[outcome] > reach).nonzero()
            further = further[null[outcome][further] >= level]
            ended = further[reach[further] < level]
            found.append(cls(ended, start[ended], reach[ended]))
            start[ended], reach[further] = level, null[outcome][further]
        found.append(cls(np.arange(len(start)), start, reach))
        return cls.join(found)

    @classmethod
    def join(cls, parts: list["Exceedances"]) -> "Exceedances":
        """The union, as disjoint intervals."""
        replicates, lows, highs = (np.concatenate([vars(part)[key] for part in parts]) for key in vars(parts[0]))
        real = lows <= highs
        ends, owners = np.r_[lows[real], highs[real]], np.tile(replicates[real], 2)
        order = np.lexsort((ends, owners))
        steps = np.repeat([1, -1], real.sum())[order]
        depth = np.cumsum(steps)
        opening, closing = order[(depth == 1) & (steps == 1)], order[depth == 0]
        return cls(owners[opening], ends[opening], ends[closing])

    def counts(self, observed: Floats) -> Floats:
        """For each outcome, the most replicates that count against it or against a stronger one."""
        counts = np.searchsorted(np.sort(self.lows), observed, side="right")
        counts -= np.searchsorted(np.sort(self.highs), observed - 1e-8)
        order = np.argsort(-observed)
        counts[order] = np.maximum.accumulate(counts[order])
        return counts.astype(float)
