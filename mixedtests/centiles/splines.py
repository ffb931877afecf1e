"""Cubic splines on a bent scale of age."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import sparse
from scipy.interpolate import BSpline

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects

_BENDS = (0.0, 10.0, 100.0, 1000.0)
MOST_KNOTS = 33
_CLOSEST_KNOTS = 1 / 200
_BINS = 32  # between two knots
_MOST_DENSE = 1000  # rows


@dataclass(frozen=True)
class AgeScale:
    """Takes ages from `first` to `last` to [0, 1], by log(1 + bend × their share of the range). 0 is straight."""

    first: float
    last: float
    bend: float

    def __call__(self, ages: Floats) -> Floats:
        shares = np.clip((ages - self.first) / (self.last - self.first), 0, 1)
        return np.minimum(np.log1p(self.bend * shares) / np.log1p(self.bend), 1) if self.bend else shares

    def grid(self, n_ages: int) -> Floats:
        """Ages that are evenly spaced on this scale."""
        places = np.linspace(0, 1, n_ages)
        shares = np.expm1(places * np.log1p(self.bend)) / self.bend if self.bend else places
        return self.first + shares * (self.last - self.first)

    def round_grid(self, n_ages: int) -> Floats:
        """The same in round numbers, for a table."""
        ages = self.grid(n_ages)
        digits = -np.floor(np.log10(np.gradient(ages))).astype(int)
        inner = np.array([round(age, places) for age, places in zip(ages, digits.tolist(), strict=True)])[1:-1]
        return np.unique(np.r_[self.first, inner.clip(self.first, self.last), self.last])


def age_scales(ages: Floats) -> list[AgeScale]:
    """The scales to try. One that bends mostly between the first two ages would put a kink where there are no data."""
    first, last = float(ages.min()), float(ages.max())
    gap = (ages[ages > first].min() - first) / (last - first)
    return [AgeScale(first, last, bend) for bend in _BENDS if bend * gap < 3.1]


@dataclass(frozen=True, eq=False)
class Curves:
    """Fitted curves of age. Beyond the ages of the data they keep their last values."""

    scale: AgeScale
    knots: Floats
    coef: Floats  # (n_curves, n_terms)

    def __call__(self, ages: Floats) -> Floats:
        """Shaped (n_curves, n_ages)."""
        return BSpline(self.knots, self.coef.T, 3)(self.scale(ages)).T


class Basis:
    """B-splines at the rows, with a knot at every age if those are few, and otherwise at their quantiles."""

    def __init__(self, scale: AgeScale, ages: Floats, subjects: Subjects) -> None:
        places = scale(ages)
        inner = _knots(np.unique(places))
        self.scale = scale
        self.subjects = subjects
        self.knots = np.r_[0, 0, 0, inner, 1, 1, 1]
        self.n_terms = len(inner) + 2
        self._splines = BSpline(self.knots, np.eye(self.n_terms), 3)
        is_small = len(places) <= _MOST_DENSE
        self.rows: Any = self._splines(places) if is_small else BSpline.design_matrix(places, self.knots, 3)
        self._columns = self.rows.T
        self._bins = _bins(places, inner)
        self._nodes = self._splines(np.bincount(self._bins, places) / np.bincount(self._bins))
        self._by_subject = subjects.indicator.copy()

    def gradient(self, scores: Floats) -> Floats:
        """B′u."""
        return self._columns @ scores

    def information(self, weights: Floats) -> Floats:
        """B′WB, with close ages pooled. It steers the search, and does not move the maximum."""
        return self._nodes.T * np.bincount(self._bins, weights) @ self._nodes

    def leverages(self, weights: Floats, inverse: Floats) -> Floats:
        """The diagonal of B (B′WB + λP)⁻¹ B′W."""
        return weights * np.einsum("ia,ia->i", self._nodes @ inverse, self._nodes)[self._bins]

    def score_covariance(self, scores: Floats) -> Floats:
        """Σ sᵢsᵢ′, where sᵢ is subject i's part of the gradient."""
        self._by_subject.data = scores[self._by_subject.indices]
        totals = self._by_subject @ self.rows
        products = totals.T @ totals
        return products.toarray() if sparse.issparse(products) else products

    def roughness(self, weights: tuple[float, float, float]) -> Floats:
        """The matrix of a weighted sum of ∫ f², ∫ f′² and ∫ f″²."""
        nodes, masses = leggauss(4)
        widths = np.diff(self.knots[3:-3])[:, None]
        places = (self.knots[3:-4, None] + widths * (nodes + 1) / 2).ravel()
        masses = (widths * masses / 2).ravel()
        derivatives = [self._splines(places, order) for order in range(3)]
        return np.sum([weight * each.T * masses @ each for weight, each in zip(weights, derivatives, strict=True)], 0)


def _knots(distinct: Floats) -> Floats:
    if len(distinct) > MOST_KNOTS:
        distinct = np.quantile(distinct, np.linspace(0, 1, MOST_KNOTS))
    kept = [0.0]
    for place in distinct[distinct <= 1 - _CLOSEST_KNOTS]:
        if place >= kept[-1] + _CLOSEST_KNOTS:
            kept.append(place)
    return np.array([*kept, 1.0])


def _bins(places: Floats, knots: Floats) -> Ints:
    bins = np.rint(np.interp(places, knots, np.arange(len(knots))) * _BINS).astype(np.intp)
    return (np.cumsum(np.bincount(bins) > 0) - 1)[bins]
