"""The differences between the arms' curves, with each subject's share of their errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.procedures.curve_difference.grid import compared_times, is_covered
from mixedtests.smoothing.bands import Shares, as_normal
from mixedtests.smoothing.normal import NormalFit

_ROUNDING = 1e-10  # of the response's size
_APART = (
    "There are too few times near which {arms} were seen, so the curves cannot be compared. Check the column of "
    "times, or give the smoother a wider bandwidth."
)


@dataclass(frozen=True, eq=False)
class Arm:
    """Its curve is the common one plus `departure`, at the points that are `covered`. `signs` are its subjects'."""

    label: str
    covered: Bools
    departure: Floats
    shares: Shares
    signs: slice

    def at(self, points: Bools, is_centred: bool) -> "Arm":
        """At some of those points, and about its average over them if it `is_centred`."""
        departure, shares = self.departure[points[self.covered]], self.shares.take(points[self.covered])
        if is_centred:
            departure = departure - departure.mean()
            shares = replace(shares, values=shares.values - shares.values.mean(axis=1, keepdims=True))
        return replace(self, covered=points, departure=departure, shares=shares.centred())


def welch(variances: Sequence[Floats], degrees: Sequence[Floats], floor: float) -> tuple[Floats, Floats]:
    """The variance of a difference, which is at least `floor`, and its degrees of freedom."""
    first, later = (np.maximum(variance, floor / 2) for variance in variances)
    part = first / (total := first + later)
    return total, 1 / (part**2 / degrees[0] + (1 - part) ** 2 / degrees[1])


@dataclass(frozen=True, eq=False)
class Difference:
    """A `later` arm's curve less that of a `first`, at some `times`. A variance below `floor` is rounding."""

    first: Arm
    later: Arm
    times: Floats
    floor: float

    @property
    def name(self) -> str:
        """Such as "B - A"."""
        return f"{self.later.label} - {self.first.label}"

    @property
    def figures(self) -> tuple[Floats, Floats, Floats]:
        """The estimates, their variances and their degrees of freedom."""
        variances = self.first.shares.variance, self.later.shares.variance
        return self.later.departure - self.first.departure, *welch(variances, self._degrees, self.floor)

    def flipped(self, signs: Floats) -> Floats:
        """Replicates of `as_normal` of those, shaped (n_replicates, n_times)."""
        sums, variances = zip(
            *(arm.shares.flipped(signs[:, arm.signs]) for arm in (self.first, self.later)), strict=True
        )
        return as_normal(sums[1] - sums[0], *welch(variances, self._degrees, self.floor))

    @property
    def _degrees(self) -> tuple[Floats, Floats]:
        return self.first.shares.df, self.later.shares.df


@dataclass(frozen=True, eq=False)
class Comparison:
    """The `arms` of the subjects about the `pooled` curve, and the `differences` of all pairs on a `grid` of times."""

    pooled: NormalFit
    codes: Ints  # each subject's arm
    grid: Floats
    is_centred: bool
    floor: float
    common: Floats
    arms: list[Arm]
    differences: list[Difference]

    @classmethod
    def build(cls, pooled: NormalFit, x: Floats, codes: Ints, labels: list[str], is_centred: bool) -> "Comparison":
        """Each arm's curve is a common one plus its smoothed residuals about that.

        Arms that are seen at different times differ in the bias of smoothing, which would pass for an effect. The
        common curve takes up nearly all of that bias.
        """
        windows, subjects = pooled.windows, pooled.covariance.terms.subjects
        times, of_rows = x[:, 0], codes[subjects.codes]
        grid = compared_times(times, windows.bandwidth[0])
        response = _less_levels(pooled, of_rows)
        residuals = pooled.response - pooled.smoother.fitted(response)
        arms, ends = [], np.cumsum(np.bincount(codes))
        for code, label in enumerate(labels):
            rows = of_rows == code
            covered = is_covered(grid, times[rows], subjects.codes[rows], windows.bandwidth[0], windows.periods[0])
            if not covered.any():
                raise ValueError(_APART.format(arms=f"the subjects of {label}"))
            own = pooled.of_rows(rows, x, residuals)
            nodes = own.windows.in_bandwidths(grid[covered, None])
            departure, shares = own.smoother.at_nodes(nodes, own.response, 0)[:, 0], own.shares(nodes)
            arms.append(Arm(label, covered, departure, shares, slice(ends[code] - len(shares.values), ends[code])))

        floor, differences = (_ROUNDING * np.abs(pooled.response).max()) ** 2, []
        for first, later in combinations(arms, 2):
            if (points := first.covered & later.covered).sum() <= is_centred:
                raise ValueError(_APART.format(arms=f"both {first.label} and {later.label}"))
            differences.append(
                Difference(first.at(points, is_centred), later.at(points, is_centred), grid[points], floor)
            )
        common = pooled.centre + pooled.smoother.predict(grid[:, None], response)[:, 0]
        return cls(pooled, codes, grid, is_centred, floor, common, arms, differences)

    @property
    def observed(self) -> Floats:
        """The deviates of all differences, one after the other."""
        return np.concatenate([as_normal(*difference.figures) for difference in self.differences])


def largest_flipped(differences: Sequence[Difference], signs: Floats) -> Floats:
    """The largest deviate of each replicate."""
    return np.max([difference.flipped(signs).max(axis=1) for difference in differences], axis=0)


def _less_levels(pooled: NormalFit, arms: Ints) -> Floats:
    """The response without the arms' own levels (Speckman 1988), which would bend the common curve as arms thin out."""
    indicators = 1.0 * (arms[:, None] == np.arange(1, arms.max() + 1))
    rough = indicators - pooled.smoother.fitted(indicators)
    ridge = _ROUNDING * len(arms) * np.eye(rough.shape[1])
    return pooled.response - indicators @ np.linalg.solve(rough.T @ rough + ridge, rough.T @ pooled.residuals)
