"""A statistic of some subjects' profiles, with each way to its null distribution."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse import issparse

from mixedtests.arrays import Floats
from mixedtests.limits import MAX_MATRIX_CELLS
from mixedtests.models.scores.skew import skew_misleads
from mixedtests.procedures.constant_mean.statistics import STATISTICS, Statistic
from mixedtests.procedures.constant_mean.steps import steps
from mixedtests.procedures.constant_mean.visits import Visits
from mixedtests.procedures.replicates import permuted
from mixedtests.resampling import Resampled, SignFlips, Tabulated


@dataclass(frozen=True, eq=False)
class Profiles:
    """`centred` is the response less each subject's mean, and `is_named` whether the user named the method."""

    name: str
    observed: float
    statistic: Statistic
    visits: Visits
    centred: Floats
    is_named: bool

    @classmethod
    def of(cls, name: str, visits: Visits, centred: Floats, is_named: bool) -> "Profiles":
        """With the statistic of this `name`."""
        statistic = STATISTICS[name](visits, centred)
        observed = float(statistic.reduce(statistic.transform(visits.by_time @ centred[:, None]))[0])
        return cls(name, observed, statistic, visits, centred, is_named)

    def flipped(self) -> Resampled:
        """A sign for each subject."""
        profiles = self.visits.profiles(self.centred)
        transform = self.statistic.transform
        forms = partial(_forms, self.statistic, profiles)
        if isinstance(profiles, np.ndarray):
            profiles, transform = transform(profiles), np.asarray
        flip = partial(_flipped, self.statistic, transform, profiles)
        footprint = 4 * len(self.visits.times)
        return Resampled({self.name: self.observed}, SignFlips(profiles.shape[1]), flip, footprint, forms=forms)

    def shuffled(self) -> Resampled:
        """Permutations within subjects."""
        errors = permuted(self.centred, self.visits.subjects.codes)
        statistic = self.statistic
        of_totals = [self.visits.by_time.dot, statistic.transform, statistic.reduce]
        replicate = errors.then(statistic.of_values) if statistic.of_values else errors.then(*of_totals)
        return Resampled({self.name: self.observed}, errors.scheme, replicate)

    @property
    def is_skewed(self) -> bool:
        """Whether skewed errors would mislead the flips. The change that is seen gives the rows their weights."""
        visits, centred = self.visits, self.centred[:, None]
        if self.name == "dip":
            weights = steps(visits, centred)[1]
        else:
            means = visits.times if self.name == "f_linear" else visits.by_time @ self.centred / visits.counts
            weights = visits.subjects.centre(means[visits.codes, None] - means[0])
        weights = weights / np.linalg.norm(weights)
        residuals = centred - weights * (weights.T @ centred)
        return bool(skew_misleads(visits.subjects, weights, centred, residuals)[0])

    def tabulated(self) -> Tabulated:
        """The large-sample test."""
        return Tabulated(self.name, self.observed, float(self.statistic.tail(self.observed)))


@dataclass(frozen=True, eq=False)
class ManyProfiles:
    """Many outcomes, the columns of `centred`, whose flips are one matrix product."""

    name: str
    visits: Visits
    centred: Floats

    @cached_property
    def observed(self) -> Floats:
        """The statistics of the data."""
        return self.flipped(slice(None), np.ones((1, self._loads.shape[-1])))[:, 0]

    def flipped(self, some: slice, signs: Floats) -> Floats:
        """Those of `some` outcomes, shaped (n_some, n_replicates)."""
        loads = self._loads[:, some]
        sums = (loads.reshape(-1, signs.shape[1]) @ signs.T).reshape(*loads.shape[:2], len(signs))
        return STATISTICS[self.name](self.visits, self.centred[:, some]).reduce(sums)

    def part(self, at: int) -> Resampled:
        """The test of one outcome."""
        return self[at].flipped()

    def __getitem__(self, at: int) -> Profiles:
        return Profiles.of(self.name, self.visits, self.centred[:, at], is_named=False)

    @cached_property
    def _loads(self) -> Floats:
        """The transformed profiles, shaped (n_values, n_outcomes, n_subjects)."""
        profiles = np.asarray(self.visits.profiles(self.centred)).swapaxes(1, 2)
        transform = STATISTICS[self.name](self.visits, self.centred).transform
        return transform(profiles.reshape(len(profiles), -1)).reshape(-1, *profiles.shape[1:])


def _forms(statistic: Statistic, profiles: Any) -> Floats | None:
    if profiles.shape[0] * profiles.shape[1] > MAX_MATRIX_CELLS // 8:
        return None
    return statistic.forms(statistic.transform(profiles.toarray() if issparse(profiles) else profiles).T)


def _flipped(statistic: Statistic, transform: Any, profiles: Any, signs: Floats) -> Floats:
    return statistic.reduce(transform(profiles @ signs.T))
