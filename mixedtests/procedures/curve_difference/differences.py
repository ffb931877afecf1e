"""The differences between the arms' curves, with each subject's share of their errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.procedures.curve_difference.common import CommonCurve
from mixedtests.procedures.curve_difference.grid import binned_times, compared_times, is_covered
from mixedtests.smoothing.bands import Shares, as_normal
from mixedtests.smoothing.efficient import EfficientSmoother
from mixedtests.smoothing.normal import NormalFit

_ROUNDING = 1e-7  # of the response's size
_APART = (
    "There are too few times near which {arms} were seen, so the curves cannot be compared. Check the column of "
    "times, or give the smoother a wider bandwidth."
)


@dataclass(frozen=True, eq=False)
class Arm:
    """Its curve is the common one plus `departure`, at the points that are `covered`. `signs` are its subjects'.

    `doubt` is what the common curve's own passes on to it. The rest are (n_subjects, n_points): the `values` of the
    shares, and what the model has a subject's level add to their sd, and its errors to their variance.
    """

    label: str
    signs: slice
    covered: Bools
    departure: Floats
    doubt: Floats
    values: Floats
    of_levels: Floats
    of_errors: Floats

    def at(self, points: Bools, is_centred: bool) -> "Arm":
        """At some of those points, and about its average over them if it `is_centred`."""
        own = points[self.covered]
        linear = [each[..., own] for each in (self.departure, self.values, self.of_levels)]
        departure, values, of_levels = (each - is_centred * each.mean(axis=-1, keepdims=True) for each in linear)
        doubt = np.hypot(self.doubt[own], is_centred * self.doubt[own].mean())
        return Arm(self.label, self.signs, points, departure, doubt, values, of_levels, self.of_errors[:, own])

    @cached_property
    def shares(self) -> Shares:
        """About the arm's own curve."""
        return Shares(self.values, self.of_levels**2 + self.of_errors).centred()

    @property
    def variance(self) -> Floats:
        """That of the shares, or at least the model's where they are few: the curve can pass through so few rows."""
        shares = self.shares
        return np.maximum(shares.variance, shares.are_few * shares.variances.sum(axis=0))


def welch(variances: Sequence[Floats], degrees: Sequence[Floats], floor: float) -> tuple[Floats, Floats]:
    """The variance of a difference, which is at least `floor`, and its degrees of freedom."""
    first, later = (np.maximum(variance, floor / 2) for variance in variances)
    part = first / (total := first + later)
    return total, 1 / (part**2 / degrees[0] + (1 - part) ** 2 / degrees[1])


@dataclass(frozen=True, eq=False)
class Difference:
    """A `later` arm's curve less that of a `first`, at some `times`. A square below `floor` is rounding."""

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
        """The estimates, their variances and their degrees of freedom. The doubt counts as an error."""
        variance, df = welch([self.first.variance, self.later.variance], self._degrees, self.floor)
        doubt = self.first.doubt + self.later.doubt
        estimates = self.later.departure - self.first.departure
        return np.where(estimates**2 > self.floor, estimates, 0), variance + doubt**2, df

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
    """The `arms` on a `grid` of times, smoothed with the bandwidth and the variances of the `pooled` fit."""

    pooled: NormalFit
    common: CommonCurve
    residuals: Floats  # about that
    binned: Floats  # the rows' times
    codes: Ints  # each subject's arm
    grid: Floats
    arms: list[Arm]
    is_centred: bool

    @classmethod
    def build(cls, pooled: NormalFit, x: Floats, codes: Ints, labels: list[str], is_centred: bool) -> "Comparison":
        """Each arm's curve is the common one plus its smoothed residuals about that."""
        windows, subjects = pooled.windows, pooled.covariance.terms.subjects
        times, of_rows = x[:, 0], codes[subjects.codes]
        grid, binned = compared_times(times, windows.bandwidth[0]), binned_times(times, windows.bandwidth[0])[:, None]
        common = CommonCurve.fit(pooled, x, binned, of_rows)
        residuals = pooled.response - common(x)
        arms, bounds = [], np.r_[0, np.cumsum(np.bincount(codes))]
        for code, label in enumerate(labels):
            rows = of_rows == code
            covered = is_covered(grid, times[rows], subjects.codes[rows], windows.bandwidth[0], windows.periods[0])
            if not covered.any():
                raise ValueError(_APART.format(arms=f"enough subjects of {label}"))
            figures = _smoothed(pooled, binned, rows, grid[covered], residuals, common.doubt(binned))
            arms.append(Arm(label, slice(*bounds[code : code + 2]), covered, *figures))
        return cls(pooled, common, residuals, binned, codes, grid, arms, is_centred)

    @property
    def floor(self) -> float:
        """The variance that rounding alone can give."""
        return float(_ROUNDING * np.abs(self.pooled.response).max()) ** 2

    @cached_property
    def differences(self) -> list[Difference]:
        """Those of all pairs, each at the times that both arms cover."""
        found = []
        for first, later in combinations(self.arms, 2):
            if (points := first.covered & later.covered).sum() < (2 if self.is_centred else 1):
                raise ValueError(_APART.format(arms=f"both {first.label} and {later.label}"))
            pair = first.at(points, self.is_centred), later.at(points, self.is_centred)
            found.append(Difference(*pair, self.grid[points], self.floor))
        return found

    @cached_property
    def observed(self) -> Floats:
        """The deviates of all differences, one after the other."""
        return np.concatenate([as_normal(*difference.figures) for difference in self.differences])

    def curves(self) -> list[Floats]:
        """That of each arm, at the times that it covers."""
        common = self.pooled.centre + self.common(self.grid)
        return [common[arm.covered] + arm.departure for arm in self.arms]


def largest_flipped(differences: Sequence[Difference], signs: Floats) -> Floats:
    """The largest deviate of each replicate."""
    return np.max([difference.flipped(signs).max(axis=1) for difference in differences], axis=0)


def _smoothed(
    pooled: NormalFit, binned: Floats, rows: Bools, times: Floats, residuals: Floats, doubts: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """An `Arm`'s figures from `departure` on, for these rows. Its errors count as in the ordinary smoother."""
    smoother, covariance, own = pooled.smoother_of(rows, binned), pooled.covariance.select(rows), residuals[rows]
    subjects, nodes = covariance.terms.subjects, smoother.windows.in_bandwidths(times[:, None])
    columns = np.hstack([own, own - smoother.fitted(own), np.ones(own.shape)])
    parts, values, weights = smoother.by_subject(nodes, columns, subjects)
    doubt = np.abs(smoother.by_subject(nodes, doubts[rows], subjects)[0]).sum(axis=0)
    level_sd = np.sqrt(((covariance.factor[..., 0].T @ covariance.terms.columns[..., 0]) ** 2).sum() / len(own))
    of_errors = EfficientSmoother(smoother.windows, None).squared_weights(nodes, subjects)
    sigma2 = pooled.sigma2
    return parts.sum(axis=0), doubt, values, np.sqrt(sigma2) * level_sd * weights, sigma2 * of_errors
