"""P-values adjusted for the number of outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import false_discovery_control

from mixedtests.arrays import Floats, Ints
from mixedtests.inference.multiplicity import holm
from mixedtests.resampling.blocks import Blocks
from mixedtests.resampling.pvalue import tail_share

FROM_PVALUES = {"holm": holm, "fdr_bh": false_discovery_control}


def to_common_scale(observed: Floats, nulls: Floats) -> Floats:
    """Each outcome's statistic in standard deviations from the mean of it and its row of replicates.

    The replicates go to that scale in place, and failures among them become infinite.
    """
    usable = True if np.isfinite(nulls.sum()) else np.isfinite(nulls)
    is_own = np.isfinite(observed)
    own = np.where(is_own, observed, 0)
    counts = np.maximum((nulls.shape[1] if usable is True else np.sum(usable, axis=1)) + is_own, 1)
    centres = (nulls.sum(axis=1, where=usable) + own) / counts
    nulls -= centres[:, None]
    finite = nulls if usable is True else np.where(usable, nulls, 0)
    spreads = np.sqrt((np.einsum("ob,ob->o", finite, finite) + is_own * (own - centres) ** 2) / counts)
    factors = 1 / np.maximum(spreads, 1e-3 * np.abs(centres) + 1e-300)  # rounding must not be magnified
    nulls *= factors[:, None]
    if usable is not True:
        nulls[np.isnan(nulls)] = np.inf
    return (observed - centres) * factors


def step_down(counts: Floats, joint: Blocks, pvalues: Floats, guard_pvalues: Floats) -> Floats:
    """Westfall and Young's adjusted p-values, from the `counts` of the statistics.

    Holm's take over below the smallest value that the replicates can give. A guard is there because the replicates
    may mislead, so its p-value, which is NaN without one, has to pass Holm's adjustment too.
    """
    adjusted = np.asarray(tail_share(counts, joint.n_replicates, joint.exact))
    adjusted = np.where(counts == 0, np.minimum(adjusted, holm(pvalues)), adjusted)
    is_guarded = ~np.isnan(guard_pvalues)
    of_guards = np.where(is_guarded, holm(np.where(is_guarded, guard_pvalues, pvalues)), 0)
    return np.maximum.reduce([adjusted, of_guards, pvalues])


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
    def find(cls, observed: Floats, null: Floats | Sequence[Floats]) -> "Exceedances":
        """From some outcomes' statistics, and the replicates of each."""
        start = np.full(len(null[0]), np.nan)
        reach = np.full(len(null[0]), -np.inf)
        found = []
        for outcome in np.argsort(observed):
            level = observed[outcome] - 1e-8  # a tie counts
            (further,) = (null[outcome] > reach).nonzero()
            further = further[null[outcome][further] >= level]
            if len(ended := further[reach[further] < level]):
                found.append(cls(ended, start[ended], reach[ended]))
            start[ended], reach[further] = level, null[outcome][further]
        found.append(cls(np.arange(len(start)), start, reach))
        return cls.join(found)

    @classmethod
    def join(cls, parts: list["Exceedances"]) -> "Exceedances":
        """The union, as disjoint intervals."""
        replicates, lows, highs = (np.concatenate([vars(part)[key] for part in parts]) for key in vars(parts[0]))
        real = lows <= highs
        ends = np.r_[lows[real], highs[real]]
        owners = np.tile(replicates[real], 2)
        order = np.lexsort((ends, owners))
        steps = np.repeat([1, -1], real.sum())[order]
        depth = np.cumsum(steps)
        opening = order[(depth == 1) & (steps == 1)]
        closing = order[depth == 0]
        return cls(owners[opening], ends[opening], ends[closing])

    def counts(self, observed: Floats) -> Floats:
        """For each outcome, the most replicates that count against it or against a stronger one."""
        counts = np.searchsorted(np.sort(self.lows), observed, side="right")
        counts -= np.searchsorted(np.sort(self.highs), observed - 1e-8)
        order = np.argsort(-observed)
        counts[order] = np.maximum.accumulate(counts[order])
        return counts.astype(float)
