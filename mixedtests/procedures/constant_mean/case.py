"""A statistic of some subjects' profiles, with each way to its null distribution."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.procedures.constant_mean.statistics import Statistic
from mixedtests.procedures.constant_mean.visits import Visits
from mixedtests.procedures.replicates import permuted
from mixedtests.resampling import Resampled, SignFlips, Tabulated


@dataclass(frozen=True, eq=False)
class Case:
    """`centred` is the response less each subject's mean, and `is_named` whether the user named the method."""

    name: str
    observed: float
    statistic: Statistic
    visits: Visits
    centred: Floats
    is_named: bool

    def flipped(self) -> Resampled:
        """A sign for each subject."""
        profiles, transform = self.visits.profiles(self.centred), self.statistic.transform
        if isinstance(profiles, np.ndarray):
            profiles, transform = transform(profiles), np.asarray
        flip, footprint = partial(_flipped, self.statistic, transform, profiles), 4 * len(self.visits.times)
        return Resampled({self.name: self.observed}, SignFlips(profiles.shape[1]), flip, footprint)

    def shuffled(self) -> Resampled:
        """Permutations within subjects."""
        errors, statistic = permuted(self.centred, self.visits.subjects.codes), self.statistic
        of_totals = [self.visits.by_time.dot, statistic.transform, statistic.reduce]
        replicate = errors.then(statistic.of_values) if statistic.of_values else errors.then(*of_totals)
        return Resampled({self.name: self.observed}, errors.scheme, replicate)

    def tabulated(self) -> Tabulated:
        """The large-sample test."""
        return Tabulated(self.name, self.observed, float(self.statistic.tail(self.observed)))


def _flipped(statistic: Statistic, transform: Any, profiles: Any, signs: Floats) -> Floats:
    return statistic.reduce(transform(profiles @ signs.T))
