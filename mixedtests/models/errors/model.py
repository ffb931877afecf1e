"""The model of the errors, S R S: which rows share what, and how the parameters θ are laid out.

log S is centred, so that σ² is the rows' geometric mean variance. It is linear in the first parameters, the ratios
of variances. Those of any variance function follow, stratum by stratum, and then those of R, arm by arm.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects, orthonormalise
from mixedtests.data.labels import combine
from mixedtests.data.subjects import Sample
from mixedtests.models.errors.correlation import Visits
from mixedtests.models.errors.structures import Structure
from mixedtests.models.errors.terms import ErrorTerms
from mixedtests.models.errors.variances import CovariateRange, VarianceFunction

_STEP = 1e-8


@dataclass(frozen=True, eq=False)
class Rows:
    """Each row's series, and its visit, its arm of `covariance_by` and its level of `variance_by`."""

    series: Subjects
    visits: Subjects
    places: np.ndarray  # of the visits
    arms: Subjects
    levels: Subjects
    strata: Subjects  # of the variance function
    sizes: Floats | None = None  # its covariate; if that is the fitted value, once there is one


@dataclass(frozen=True, eq=False)
class Errors:
    """`terms` on some `rows`. `scales` are the roots of the weights, by which the responses have been multiplied."""

    terms: ErrorTerms
    rows: Rows
    scales: Floats
    earlier: CovariateRange | None = None  # that of other fitted values, which keeps the meaning of θ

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
        """Whether the variance follows fitted values that are not known yet."""
        return self.terms.follows_fit and self.rows.sizes is None

    def sized(self, sizes: Floats | None) -> "Errors":
        """With these fitted values, if the variance follows them."""
        if not self.terms.follows_fit:
            return self
        if sizes is not None and self.terms.sd.name == "power" and sizes.min() * sizes.max() <= 0:  # type: ignore[union-attr]
            raise ValueError(
                f"{self.terms} makes the sd a power of the fitted values, and these reach zero. Use "
                'variance="const_power(.)" or variance_by, or transform the response.'
            )
        earlier = None if sizes is None or self.needs_sizes else self.spread
        return replace(self, rows=replace(self.rows, sizes=sizes), earlier=earlier)

    def take(self, sample: Sample) -> "Errors":
        """On some rows, with all the visits, and with any fitted values still to be found."""
        old, rows = self.rows, sample.rows
        visits = replace(old.visits, codes=old.visits.codes[rows])
        arms, levels, strata = (each.select(rows) for each in (old.arms, old.levels, old.strata))
        sizes = None if old.sizes is None or self.terms.follows_fit else old.sizes[rows]
        return Errors(
            self.terms, Rows(sample.of(old.series), visits, old.places, arms, levels, strata, sizes), self.scales[rows]
        )

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """Visits whose correlations determine an arm's R."""
        return self.structure.pairs(len(self.rows.places))

    @property
    def n_defining(self) -> int:
        """How many of the first visits those involve."""
        return 1 + max((after for _, after in self.pairs), default=0)

    @property
    def n_parameters(self) -> int:
        """The length of θ."""
        return self.slices[-1].stop

    @property
    def n_ratios(self) -> int:
        """Those of the variances by arm, level or visit."""
        return len(self._indicators)

    @property
    def n_of_sds(self) -> int:
        """All those of log S."""
        return self.n_ratios + (len(self.function.names) * len(self.owners) if self.function else 0)

    @cached_property
    def slices(self) -> list[slice]:
        """Each arm's parameters of R."""
        size = self.structure.n_parameters(len(self.rows.places))
        return [slice(start, start + size) for start in self.n_of_sds + size * np.arange(len(self.rows.arms))]

    @property
    def function(self) -> VarianceFunction | None:
        """The variance function, once its covariate is known."""
        return self.terms.sd.function if self.terms.sd and self.rows.sizes is not None else None

    @cached_property
    def owners(self) -> Ints:
        """The arm and the stratum, as one code, of each set of its parameters."""
        return np.unique(self.owner_of(self.rows))

    def owner_of(self, rows: Rows) -> Ints:
        """That code, for each row."""
        return rows.arms.codes * len(self.rows.strata) + rows.strata.codes

    def of_function(self, theta: Floats) -> Floats:
        """Its part of a batch of θ, shaped (n_names, n_responses, n_owners)."""
        return np.moveaxis(theta[:, self.n_ratios : self.n_of_sds].reshape(len(theta), len(self.owners), -1), 2, 0)

    @cached_property
    def spread(self) -> CovariateRange:
        """That of its covariate."""
        assert self.rows.sizes is not None
        return self.earlier or CovariateRange.of(self.rows.sizes)

    @cached_property
    def design(self) -> Floats:
        """The columns of the ratios."""
        return self._columns(self.rows) - self._centres

    def logs(self, theta: Floats, rows: Rows | None = None) -> Floats:
        """log S for a batch of θ, shaped (n_responses, n_rows). In new `rows` without sizes, the function is 1."""
        design = self.design if rows is None else self._columns(rows) - self._centres
        logs = theta[:, : self.n_ratios] @ design.T
        if not self.function:
            return logs
        arms, own = self.rows.arms, self._by_function(theta, self.rows)
        means = arms.sum(own.T).T / arms.counts
        if rows is not None:
            own, arms = np.zeros(1) if rows.sizes is None else self._by_function(theta, rows), rows.arms
        return logs + own - means[:, arms.codes]

    def slopes(self, theta: Floats) -> Floats:
        """Its derivatives, shaped (n_responses or 1, n_rows, n_of_sds)."""
        if not self.function:
            return self.design[None]
        theta = theta[:1] if self.function.is_linear else theta
        steps = 1j * _STEP * np.eye(theta.shape[1])[self.n_ratios : self.n_of_sds]
        own = [self.logs(theta + step).imag / _STEP for step in steps]
        return np.dstack([np.broadcast_to(self.design, (len(theta), *self.design.shape)), *own])

    def _by_function(self, theta: Floats, rows: Rows) -> Floats:
        assert self.function and rows.sizes is not None
        own = self.of_function(theta)
        own = own if len(self.owners) == 1 else own[..., np.searchsorted(self.owners, self.owner_of(rows))]
        return self.function.logs(list(own), rows.sizes, self.spread)

    @cached_property
    def cells(self) -> Subjects:
        """The sets of rows that have one variance, but for any function."""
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

    def _columns(self, rows: Rows) -> Floats:
        return _indicate(np.array([factor.codes for factor in self._factors(rows)]), self._indicators)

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
