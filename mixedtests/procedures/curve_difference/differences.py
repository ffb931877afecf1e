"""The differences between the arms' curves, with each subject's share of their errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.procedures.curve_difference.common import ArmRows, CommonCurve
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
        first, of_first = self.first.shares.flipped(signs[:, self.first.signs])
        later, of_later = self.later.shares.flipped(signs[:, self.later.signs])
        return as_normal(later - first, *welch([of_first, of_later], self._degrees, self.floor))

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
        members = [of_rows == code for code in range(len(labels))]
        parts = [ArmRows(rows, times[rows], binned[rows], pooled.covariance.select(rows)) for rows in members]
        common = CommonCurve.fit(pooled, parts)
        residuals = pooled.response - common(x)
        arms, bounds = [], np.r_[0, np.cumsum(np.bincount(codes))]
        for code, (label, own) in enumerate(zip(labels, parts, strict=True)):
            covered = is_covered(grid, own.times, subjects.codes[own.rows], windows.bandwidth[0], windows.periods[0])
            if not covered.any():
                raise ValueError(_APART.format(arms=f"enough subjects of {label}"))
            figures = _smoothed(pooled, own, grid[covered], residuals[own.rows], common.doubt(own.binned))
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
    pooled: NormalFit, arm: ArmRows, times: Floats, residuals: Floats, doubts: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """An `Arm`'s figures from `departure` on. Its errors count as they would in the ordinary smoother."""
    smoother, terms = pooled.recipe.build(arm.binned, pooled.windows.bandwidth, arm.covariance), arm.covariance.terms
    nodes, sigma2 = smoother.windows.in_bandwidths(times[:, None]), pooled.sigma2
    columns = np.hstack([residuals, doubts, residuals - smoother.fitted(residuals), np.ones(residuals.shape)])
    departures, doubted, values, weights = smoother.by_subject(nodes, columns, terms.subjects)
    level_sd = np.sqrt(sigma2 / len(residuals)) * np.linalg.norm(
        arm.covariance.factor[..., 0].T @ terms.columns[..., 0]
    )
    of_errors = sigma2 * EfficientSmoother(smoother.windows, None).squared_weights(nodes, terms.subjects)
    return departures.sum(axis=0), np.abs(doubted).sum(axis=0), values.copy(), level_sd * weights, of_errors
