"""Which subject was seen at which time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Subjects
from mixedtests.data.subjects import indicator
from mixedtests.limits import MAX_DENSE_ORDER, check_limit


@dataclass(frozen=True, eq=False)
class Visits:
    """Row i is a visit of `subjects.codes[i]` at `times[codes[i]]`."""

    subjects: Subjects
    times: Floats
    codes: Ints

    @cached_property
    def counts(self) -> Ints:
        """The number of rows at each time."""
        return np.bincount(self.codes)

    @cached_property
    def by_time(self) -> sparse.csr_array:
        """The (n_times, n_rows) matrix that adds up the rows of each time."""
        return indicator(self.codes, len(self.times))

    @cached_property
    def informative(self) -> Bools:
        """Which subjects were seen at two or more times. The others say nothing about change."""
        return self.subjects.sum(self.subjects.centre(self.codes.astype(float)) ** 2) > 0

    @cached_property
    def is_complete(self) -> bool:
        """Whether every subject was seen exactly once at every time."""
        cells = self.subjects.codes * len(self.times) + self.codes
        return len(cells) == len(self.subjects) * len(self.times) and bool((np.diff(cells) == 1).all())

    @cached_property
    def n_repeated(self) -> int:
        """The number of rows at a time that their subject has had before. The rows must be sorted."""
        return int(np.count_nonzero((np.diff(self.codes) == 0) & (np.diff(self.subjects.codes) == 0)))

    @cached_property
    def contrasts(self) -> Floats:
        """The matrix that takes totals by time to orthonormal contrasts of the times, adjusted for subjects."""
        remedy = 'Round the times to a schedule, or use statistic="dip".'
        check_limit(len(self.times), MAX_DENSE_ORDER, "distinct times in an analysis of variance", remedy)
        shares = self.by_time @ self.subjects.indicator.T.multiply(self.subjects.counts**-0.5)
        values, vectors = np.linalg.eigh(np.diag(self.counts) - (shares @ shares.T).toarray())
        kept = values > 1e-9 * self.counts.max()
        return (vectors[:, kept] / np.sqrt(values[kept])).T

    @property
    def is_sparse(self) -> bool:
        """Whether subjects miss nearly all of the times, as they do if each has its own."""
        return len(self.times) * len(self.subjects) > 16 * len(self.codes)

    def centre(self, y: Floats) -> Floats:
        """A response, or each column of several, less its subjects' means. A flat profile is exactly zero."""
        centred = self.subjects.centre(shifted := y - y[0])
        centred[np.abs(centred) < 1e-15 * np.abs(shifted)] = 0
        return centred

    def profiles(self, values: Floats) -> Floats | sparse.csr_array:
        """`values` as a (n_times, n_informative) table, zero at missed visits. Any axis of outcomes stays last."""
        shape = len(self.times), len(self.subjects)
        if self.is_complete:
            return values.reshape(*shape[::-1], *values.shape[1:]).swapaxes(0, 1)
        if self.is_sparse:
            return sparse.csr_array((values, (self.codes, self.subjects.codes)), shape)[:, self.informative]
        table = indicator(self.codes * shape[1] + self.subjects.codes, shape[0] * shape[1]) @ values
        return table.reshape(*shape, *values.shape[1:])[:, self.informative]
