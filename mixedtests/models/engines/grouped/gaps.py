"""Many responses that each lack rows of their own, as one batch. A row that is not `seen` is zero in every column."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Subjects
from mixedtests.inference import WhitenedBatch
from mixedtests.models import stacks
from mixedtests.models.blocks import Blocks, blocks_of_sizes
from mixedtests.models.engines.grouped.covariance import RandomDesign
from mixedtests.models.engines.grouped.likelihood import Profile, degrees_of_freedom, derivatives, profile_of_products
from mixedtests.models.engines.grouped.starts import Sizes, minima_along, shapes_of
from mixedtests.models.likelihood import Likelihood
from mixedtests.models.optimise import Advance, Optimum, minimise


class WithGaps:
    """`MixedDesign` for each response, which is the last axis. The `fixed` columns are (n_fixed, n_rows, 1 or more)."""

    def __init__(self, fixed: Floats, random: RandomDesign, seen: Bools) -> None:
        self.fixed, self.random = fixed * seen, RandomDesign(random.subjects, random.columns * seen)
        self.n_rows, self.subjects = seen.sum(axis=0), random.subjects
        self.subject_basis, self.roots = self.subjects.orthonormalise(self.random.columns)

    def coordinates(self, values: Floats) -> Floats:
        """Qᵢ′vᵢ, shaped (n_random, n_subjects, n_responses)."""
        return RandomDesign(self.subjects, self.subject_basis).project(values)

    def within(self, values: Floats) -> Floats:
        """What those leave."""
        return values - RandomDesign(self.subjects, self.subject_basis).expand(self.coordinates(values))

    @cached_property
    def within_basis(self) -> Floats:
        """That of X within subjects, shaped (n_responses, n_rows, n_fixed). A column that adds nothing is zero."""
        everyone = Subjects.single(self.fixed.shape[1])
        return everyone.orthonormalise(np.array(list(map(self.within, self.fixed))))[0].T

    @property
    def residual_df(self) -> Ints:
        """With subject effects taken as fixed."""
        of_subjects = np.count_nonzero(np.einsum("aagr->agr", self.roots), axis=(0, 1))
        return self.n_rows - of_subjects - self.within_basis.any(axis=1).sum(axis=1)

    def within_residuals(self, values: Floats) -> Floats:
        """What least squares then leaves of `values`."""
        residuals, basis = self.within(values), self.within_basis.T
        return residuals - np.einsum("pir,pr->ir", basis, np.einsum("pir,ir->pr", basis, residuals))


@dataclass(frozen=True, eq=False)
class _Patterns:
    """What the likelihood reads of that: each subject is a pattern of its own."""

    roots: Floats  # (n_random, n_random, n_subjects, n_responses)
    between: Floats  # (n_fixed, n_random, n_subjects, n_responses)
    n_rows: Ints

    @property
    def n_fixed(self) -> int:
        return len(self.between)

    @property
    def counts(self) -> Floats:
        return np.ones(self.roots.shape[2])

    def collect(self, values: Floats) -> Floats:
        return np.einsum("pagr,agr->pr", self.between, values)

    def expand(self, coef: Floats) -> Floats:
        return np.einsum("pagr,pr->agr", self.between, coef)

    def gather(self, middle: Floats) -> Floats:
        return np.einsum("pagr,qagr->pqr", self.between, np.einsum("abgr,qbgr->qagr", middle, self.between))

    def spread(self, middle: Floats) -> Floats:
        return np.einsum("pagr,pbgr->abgr", self.between, np.einsum("pqr,qbgr->pbgr", middle, self.between))


@dataclass(frozen=True, eq=False)
class _GapsLikelihood(Likelihood):
    """`within` has the cross-products of [X, y] within subjects."""

    design: _Patterns
    means: Floats
    within: Floats
    reml: bool

    quadratic_below = 1e-2

    @property
    def blocks(self) -> Blocks:
        return blocks_of_sizes((len(self.means),))

    def take(self, responses: Ints) -> Self:
        design = _Patterns(*(each.take(responses, axis=-1) for each in vars(self.design).values()))
        return replace(
            self, design=design, means=self.means.take(responses, -1), within=self.within.take(responses, -1)
        )

    def at(self, relative: Floats) -> Profile:
        loaded = stacks.congruent(relative[:, :, None], stacks.transpose(self.design.roots))
        precision, logdets = stacks.invert(stacks.add_identity(loaded))
        df = degrees_of_freedom(self.design, self.reml)
        return profile_of_products(self.design, self.means, self.within, precision, logdets, df, self.reml)

    def coef(self, at: Profile) -> Floats:
        return at.coef

    def derivatives(self, at: Profile) -> tuple[Floats, Floats]:
        return derivatives(self.design, None, at, self.reml)

    def noise(self, at: Profile) -> Floats:
        return 1e-13 * self.design.n_rows

    def maximise(self, tolerance: float = 1e-8, advance: Advance = None) -> Optimum:
        """From the least-squares estimate. A response that may have a higher maximum elsewhere gets NaN."""
        roots, size = self.design.roots, len(self.means) ** 2
        grams = stacks.multiply(stacks.transpose(roots), roots)
        sums = stacks.apply(stacks.transpose(roots), self.means) / np.sqrt(self.left / self.design.n_rows)
        normal = np.einsum("acgr,bdgr->abcdr", grams, grams).reshape(size, size, -1)
        excess = (np.einsum("agr,bgr->abr", sums, sums) - grams.sum(axis=2)).reshape(size, -1)
        start = stacks.apply(stacks.invert_independent(normal)[0], excess).reshape(*grams.shape[:2], -1)
        optimum = minimise(self, stacks.semidefinite(start), tolerance, advance)
        sizes = Sizes.of(np.einsum("aagr->gr", grams) / len(grams))
        if len(some := np.flatnonzero(sizes.need_probes)):
            optimum.deviance[
                some[self.take(some)._has_other_maxima(sizes.scales(len(grams)), optimum.deviance[some])]
            ] = np.nan
        optimum.deviance[(sizes.are_few | sizes.are_unbalanced) & (len(grams) > 1)] = np.nan
        return optimum

    @property
    def left(self) -> Floats:
        """The residual sum of squares with subject effects taken as fixed."""
        inverse, cross = stacks.invert_independent(self.within[:-1, :-1], floor=1e-16)[0], self.within[:-1, -1]
        return self.within[-1, -1] - stacks.dot(cross, stacks.apply(inverse, cross))

    def _has_other_maxima(self, scales: Floats, reached: Floats) -> Bools:
        probes = [(root @ root.T)[..., None] * np.ones(len(reached)) for root in shapes_of(len(self.means))]
        curves = np.array([[self.at(scale * probe).deviance for scale in scales] for probe in probes])
        return (minima_along(curves).sum(axis=1) > 1).any(axis=0) | (curves < reached).any(axis=(0, 1))


def are_inexact(left: Floats, total: Floats, Y: Floats) -> Bools:
    """The columns of `Y` whose subjects' effects have `left` plainly some of the `total` squares about X."""
    return left > np.maximum(1e-18 * stacks.dot(Y, Y), 1e-7 * total)


def fit_with_gaps(
    fixed: Floats, random: RandomDesign, Y: Floats, reml: bool, tolerance: float
) -> tuple[Bools, Floats, Floats, Floats]:
    """As `fit_ordinary`, where NaN marks a gap. The rows that are left must determine all of the `fixed` columns."""
    seen, y = ~np.isnan(Y), np.nan_to_num(Y)
    plain = WhitenedBatch.build(seen.__mul__, random.subjects, fixed, y)
    design = WithGaps(plain.basis, random, seen)
    columns = [*plain.basis, plain.residuals]
    *between, means = map(design.coordinates, columns)
    within = np.array(list(map(design.within, columns)))
    patterns = _Patterns(design.roots, np.array(between).reshape(-1, *means.shape), design.n_rows)
    likelihood = _GapsLikelihood(patterns, means, np.einsum("pir,qir->pqr", within, within), reml)
    optimum = likelihood.maximise(tolerance)
    at, total = likelihood.at(optimum.point), stacks.dot(columns[-1], columns[-1])
    found = np.isfinite(optimum.deviance) & are_inexact(likelihood.left, total, y)
    coef = np.linalg.solve(plain.triangle.transpose(2, 0, 1), (plain.coef + at.coef).T[..., None])[..., 0].T
    return found & (np.einsum("aar->r", optimum.point) < 1e10), coef, optimum.point, at.sigma2
