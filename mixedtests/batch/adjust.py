"""P-values adjusted for the number of outcomes."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import false_discovery_control

from mixedtests.arrays import Floats, Ints


def holm(pvalues: Floats) -> Floats:
    """Holm's step-down adjustment."""
    order = np.argsort(pvalues)
    adjusted = np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1)


FROM_PVALUES = {"holm": holm, "fdr_bh": false_discovery_control}


def common_scale(observed: float, null: Floats) -> tuple[float, Floats]:
    """A statistic and its replicates in standard deviations from the mean of them all. Failures are infinite."""
    values = np.append(null, observed)
    finite = np.isfinite(values)
    usable = values if finite.all() else values[finite]
    centre = usable.mean() if len(usable) else 0.0
    usable = usable - centre
    spread = np.sqrt(usable @ usable / max(len(usable), 1))
    values -= centre
    values *= 1 / max(spread, 1e-3 * abs(centre), 1e-300)  # a spread that is only rounding must not be magnified
    values[np.isnan(values)] = np.inf
    return float(values[-1]), values[:-1]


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
    def find(cls, observed: Floats, null: Floats) -> "Exceedances":
        """From some outcomes' statistics, and their replicates shaped (n_outcomes, n_replicates)."""
        start, reach = np.full(null.shape[1], np.nan), np.full(null.shape[1], -np.inf)
        found = []
        for outcome in np.argsort(observed):
            level = observed[outcome] - 1e-8  # a tie counts
            further = np.flatnonzero(null[outcome] >= np.maximum(reach, level))
            ended = further[reach[further] < level]
            found.append(cls(ended, start[ended], reach[ended]))
            start[ended], reach[further] = level, null[outcome, further]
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
