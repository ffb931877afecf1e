"""The model of the errors, S R S: which rows share what, and how the parameters θ are laid out.

log S is linear in the first parameters, with centred columns, so that σ² is the rows' geometric mean variance. Those of
R follow, arm by arm.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects, orthonormalise
from mixedtests.data.subjects import Sample, combine
from mixedtests.models.errors.correlation import Visits
from mixedtests.models.errors.structures import Structure
from mixedtests.models.errors.terms import ErrorTerms


@dataclass(frozen=True, eq=False)
class Rows:
    """Each row's series, and its visit, its arm of `covariance_by` and its level of `variance_by`."""

    series: Subjects
    visits: Subjects
    places: np.ndarray  # of the visits
    arms: Subjects
    levels: Subjects
    sizes: Floats | None = None  # the logarithms of the fitted values, once there are some


@dataclass(frozen=True, eq=False)
class Errors:
    """`terms` on some `rows`. `scales` are the roots of the weights, by which the responses have been multiplied."""

    terms: ErrorTerms
    rows: Rows
    scales: Floats

    @property
    def structure(self) -> Structure:
        """That of R."""
        return self.terms.structure

    @property
    def visits(self) -> Ints | None:
        """Each row's number among the visits, if R follows some."""
        return self.rows.visits.codes if self.structure.places in ("order", "labels", "times") else None

    @property
    def needs_sizes(self) -> bool:
        """Whether the variance is a power of fitted values that are not known yet."""
        return self.terms.variance_power and self.rows.sizes is None

    def sized(self, sizes: Floats | None) -> "Errors":
        """With these logarithms of the fitted values."""
        return replace(self, rows=replace(self.rows, sizes=sizes))

    def take(self, sample: Sample) -> "Errors":
        """On some rows, with all the visits, and with any fitted values still to be found."""
        old, rows = self.rows, sample.rows
        visits = replace(old.visits, codes=old.visits.codes[rows])
        own = Rows(sample.of(old.series), visits, old.places, old.arms.select(rows), old.levels.select(rows))
        return Errors(self.terms, own, self.scales[rows])

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """One for each parameter of an arm's R."""
        return self.structure.pairs(len(self.rows.places))

    @property
    def n_telling(self) -> int:
        """How many of the first visits those involve."""
        return 1 + max((after for _, after in self.pairs), default=0)

    @property
    def n_parameters(self) -> int:
        """The length of θ."""
        return self.design.shape[1] + len(self.rows.arms) * len(self.pairs)

    @cached_property
    def slices(self) -> list[slice]:
        """Each arm's parameters of R."""
        starts = self.design.shape[1] + len(self.pairs) * np.arange(len(self.rows.arms))
        return [slice(start, start + len(self.pairs)) for start in starts]

    @cached_property
    def design(self) -> Floats:
        """The columns of log S."""
        return self._columns(self.rows) - self._centres

    @property
    def n_ratios(self) -> int:
        """Those that are not powers, and come first."""
        return len(self._indicators)

    def design_at(self, rows: Rows) -> Floats:
        """The same for other rows."""
        return self._columns(rows) - self._centres

    @cached_property
    def cells(self) -> Subjects:
        """The sets of rows that have one variance, but for any power."""
        codes = combine([factor.codes for factor in self._factors(self.rows)])
        return Subjects(codes, np.arange(codes.max() + 1))

    @cached_property
    def parts(self) -> list[tuple[Ints | slice, Visits]]:
        """`by_arm` of the fitted rows."""
        return by_arm(self.rows)

    def _factors(self, rows: Rows) -> list[Subjects]:
        return [rows.arms, rows.levels, *([rows.visits] if self.structure.variance_by_visit else [])]

    @cached_property
    def _indicators(self) -> Ints:
        """The arm, the factor and the level of each column of log S that is not implied by those before it."""
        cells = np.unique(self.cells.codes, return_index=True)[1]
        codes = np.array([factor.codes[cells] for factor in self._factors(self.rows)])
        keys = np.array(sorted({(own[0], *pair) for own in codes.T.tolist() for pair in enumerate(own)}))
        kept = orthonormalise(np.column_stack([np.ones(len(cells)), _indicate(codes, keys)]))[1]
        return keys[kept[1:]]

    @cached_property
    def size_scale(self) -> tuple[Floats, float]:
        """Each arm's mean size, and the range of all, which keep the powers' columns small."""
        arms = self.rows.arms
        sizes = np.zeros(len(self.scales)) if self.rows.sizes is None else self.rows.sizes
        return arms.sum(sizes) / arms.counts, max(float(np.ptp(sizes)), 1e-6)

    def _columns(self, rows: Rows) -> Floats:
        columns = _indicate(np.array([factor.codes for factor in self._factors(rows)]), self._indicators)
        if rows.sizes is None:
            return columns
        means, spread = self.size_scale
        powers = (rows.arms.codes[:, None] == np.arange(len(means))) * (rows.sizes[:, None] - means) / spread
        return np.hstack([columns, powers])

    @cached_property
    def _centres(self) -> Floats:
        return self._columns(self.rows).mean(axis=0)


def by_arm(rows: Rows) -> list[tuple[Ints | slice, Visits]]:
    """Each arm's rows in the order that R needs, and their visits. A slice spares a copy where they are so already."""
    order = np.lexsort((rows.visits.codes, rows.series.codes))
    parts: list[tuple[Ints | slice, Visits]] = []
    for arm in range(len(rows.arms)):
        own = order[rows.arms.codes[order] == arm]
        is_plain = len(own) == len(order) and (np.diff(own) == 1).all()
        visits = Visits(rows.series.select(own), rows.visits.codes[own], rows.places)
        parts.append((slice(None) if is_plain else own, visits))
    return parts


def _indicate(codes: Ints, keys: Ints) -> Floats:
    arms, factors, levels = keys.T
    return 1.0 * ((codes[0, :, None] == arms) & (levels == codes[factors].T))
