"""Confidence bands, from what each subject adds to the curve.

A curve is Σ wᵢ′yᵢ over subjects, so subject i has the share aᵢ = wᵢ′rᵢ of its error, with r the residuals about the
population curve. The cluster-robust variance Σ aᵢ² holds whatever the covariance within subjects is, and Σ sᵢaᵢ, with
random signs s, is a replicate of the error at all points at once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, owens_t, stdtrit

from mixedtests.arrays import Bools, Floats
from mixedtests.limits import batches
from mixedtests.thresholds import FEWEST_SHARES

ERRORS = ("auto", "subjects", "model")
_N_FLIPS = 4000
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Shares:
    """The `values` aᵢ at some points, and their `variances` by the model. Both are (n_subjects, n_points)."""

    values: Floats
    variances: Floats

    @classmethod
    def join(cls, parts: Sequence["Shares"]) -> "Shares":
        """Those at all their points."""
        return cls(np.hstack([part.values for part in parts]), np.hstack([part.variances for part in parts]))

    def take(self, points: Bools) -> "Shares":
        """Those at some points."""
        return self if points.all() else Shares(self.values[:, points], self.variances[:, points])

    @cached_property
    def leverages(self) -> Floats:
        """The part of the estimate that each subject carries, which sums to 1."""
        return self.variances / np.maximum(self.variances.sum(axis=0), _TINY)

    @cached_property
    def n_effective(self) -> Floats:
        """How many equal shares would give as steady a variance as these do (Satterthwaite)."""
        return 1 / np.maximum(_squares(self.leverages), 1 / len(self.values))

    @property
    def are_few(self) -> Bools:
        """Where they are too few to show their variance. Rounded, because equal shares must count in full."""
        return self.n_effective.round(6) < FEWEST_SHARES

    @property
    def df(self) -> Floats:
        """q − 1 for q effective subjects, who count as two at least."""
        return np.maximum(self.n_effective - 1, 1)

    @cached_property
    def variance(self) -> Floats:
        """Σ aᵢ² q/(q − 1)."""
        return _squares(self.values) * (1 + 1 / self.df)

    def centred(self) -> "Shares":
        """Those that sum to zero."""
        return replace(self, values=self.values - self.leverages * self.values.sum(axis=0))

    def flipped(self, signs: Floats) -> tuple[Floats, Floats]:
        """Σ sᵢaᵢ for `signs` shaped (n_replicates, n_subjects), and the `variance` of the flipped shares about it."""
        sums, crossed = signs @ self.values, signs @ self._weighted
        return sums, self.variance + (sums**2 / self.n_effective - 2 * sums * crossed) * (1 + 1 / self.df)

    @cached_property
    def _weighted(self) -> Floats:
        return self.leverages * self.values


def _squares(values: Floats) -> Floats:
    return np.einsum("ip,ip->p", values, values)


def as_normal(estimates: Floats, variances: Floats, df: Floats) -> Floats:
    """|t| as the normal deviate of about the same tail (Wallace 1959), so that points of any `df` can be compared."""
    return np.sqrt((df - 0.5) * np.log1p(estimates**2 / np.maximum(variances, 1e-14 * estimates**2 + _TINY) / df))


def as_student(z: float, df: Floats) -> Floats:
    """The inverse of that."""
    with np.errstate(over="ignore"):
        return np.sqrt(df * np.expm1(z**2 / (df - 0.5)))


class Spread(NamedTuple):
    """The standard errors of some estimates. Those that are `by_model` have normal quantiles."""

    errors: Floats
    df: Floats
    by_model: Bools

    @classmethod
    def of(cls, shares: Shares, errors: str) -> "Spread":
        """By the choice of `errors`."""
        by_model = (errors == "model") | ((errors == "auto") & shares.are_few)
        return cls(np.sqrt(np.where(by_model, shares.variances.sum(axis=0), shares.variance)), shares.df, by_model)

    def margins(self, confidence: float) -> Floats:
        """The half-width at each point alone."""
        chance = (1 + confidence) / 2
        return self.errors * np.where(self.by_model, ndtri(chance), stdtrit(self.df, chance))


@dataclass(frozen=True, eq=False)
class Band:
    """About a curve whose `shares` can be found at any nodes. `correlations` are the model's, of successive nodes."""

    shares: Callable[[Floats], Shares]
    n_subjects: int
    errors: str
    correlations: Callable[[Floats], Floats] | None = None

    def margins(self, nodes: Floats, confidence: float, simultaneous: bool) -> Floats:
        """The half-widths at sorted nodes."""
        parts, largest = [], np.zeros(_N_FLIPS)
        for some in batches(len(nodes), self.n_subjects):
            shares = self.shares(nodes[some])
            parts.append(part := Spread.of(shares, self.errors))
            if simultaneous and not part.by_model.all():
                largest = np.maximum(largest, _largest_flipped(shares.take(~part.by_model).centred()))
        spread = Spread._make(map(np.concatenate, zip(*parts, strict=True)))
        if not simultaneous:
            return spread.margins(confidence)
        z = self._critical(largest, nodes[spread.by_model], confidence)
        joint = spread.errors * np.where(spread.by_model, z, as_student(z, spread.df))
        return np.maximum(joint, spread.margins(confidence))

    def _critical(self, largest: Floats, trusting: Floats, confidence: float) -> float:
        """The deviate that neither the flips pass nor the nodes which are `trusting` the model, with that chance."""
        if not (self.correlations and len(trusting)):
            return float(np.quantile(largest, confidence, method="higher"))
        correlations = np.minimum(np.abs(self.correlations(trusting)), 1)
        slopes = np.sqrt((1 - correlations) / (1 + correlations))

        def excess(z: float) -> float:
            # Hunter's (1976) bound: the first node is outside, or one is whose predecessor is not.
            return np.mean(largest > z) + 2 * ndtr(-z) + 4 * owens_t(z, slopes).sum() - (1 - confidence)

        return float(brentq(excess, 0, largest.max() + 10))


def _largest_flipped(shares: Shares) -> Floats:
    """Over the points, for signs that are the same in every call."""
    rng, n_subjects, found = np.random.default_rng(0), len(shares.values), []
    for some in batches(_N_FLIPS, n_subjects):
        signs = 1.0 - 2 * rng.integers(2, size=(some.stop - some.start, n_subjects), dtype=np.int8)
        found.append(as_normal(*shares.flipped(signs), shares.df).max(axis=1))
    return np.concatenate(found)
