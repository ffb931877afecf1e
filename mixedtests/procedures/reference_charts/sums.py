"""Each subject reduced to a few cross-products, from which any set of subjects can be fitted as a population."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects
from mixedtests.models import stacks


@dataclass(frozen=True, eq=False)
class SubjectSums:
    """Of the columns [X, y], where X is orthonormal and starts with the constant. Subjects are the last axis."""

    counts: Floats  # (n_subjects,)
    within: Floats  # (p + 1, p + 1, n_subjects), the products about each subject's means
    between: Floats  # (p + 1, p + 1, n_subjects), the products of those means
    at_origin: Floats  # (p,), the row of X that gives a curve's intercept
    n_levels: int  # the first columns of X, which are constant within subjects

    @classmethod
    def build(cls, subjects: Subjects, basis: Floats, y: Floats, at_origin: Floats, n_levels: int) -> "SubjectSums":
        """From rows. `y` should be residuals, or its products lose their digits."""
        columns = np.column_stack([basis, y])
        means = subjects.sum(columns).T / subjects.counts
        centred = subjects.centre(columns)
        centred[:, :n_levels] = 0
        within = np.array([subjects.sum(centred * column[:, None]).T for column in centred.T])
        return cls(subjects.counts.astype(float), within, means[:, None] * means, at_origin, n_levels)

    @cached_property
    def own_fits(self) -> Floats:
        """Whether each subject alone determines a curve; if so its intercept, its square, its SSE and its df."""
        coef, _, left, rank = regress(self.within + self.counts * self.between)
        intercepts, n_terms = self.at_origin @ coef, len(coef)
        fits = np.array([np.ones(len(left)), intercepts, intercepts**2, left, self.counts - n_terms])
        return fits * (rank == n_terms)


def regress(products: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The coefficients, (X′X)⁻, residual sum of squares and rank, from stacked products of [X, y]."""
    inverse, rank = stacks.invert_independent(products[:-1, :-1], 1e-10, 1e-24)
    coef = stacks.apply(inverse, products[:-1, -1])
    left = products[-1, -1] - stacks.dot(coef, products[:-1, -1])
    return coef, inverse, np.maximum(left, 1e-13 * products[-1, -1] + 1e-100), rank


def add_up(values: Floats, weights: Floats) -> Floats:
    """Weighted sums over subjects, the last axis of `values`, for `weights` shaped (n_subjects, n_sets)."""
    return (values.reshape(-1, len(weights)) @ weights).reshape(*values.shape[:-1], -1)


class Populations:
    """Sets of subjects, flagged by the columns of `members`, with the analysis of variance of each."""

    def __init__(self, sums: SubjectSums, members: Floats) -> None:
        self.sums, self.members = sums, members
        self.n_rows = sums.counts @ members
        self.within = add_up(sums.within, members)
        self.plain = self.within + add_up(sums.between * sums.counts, members)
        _, inverse, self.squares, rank = regress(self.plain)
        _, _, self.within_squares, within_rank = regress(self.within)
        self.df = np.maximum(self.n_rows - rank, 1e-9)
        self.within_df = self.n_rows - members.sum(axis=0) - within_rank
        self.between_df = np.maximum(self.df - self.within_df, 1e-9)
        # What one unit of the intercepts' variance adds to the expectation of `squares`.
        fitted = np.einsum("abr,abr->r", inverse, add_up(sums.between[:-1, :-1] * sums.counts**2, members))
        self.loading = np.maximum(self.n_rows - fitted, self.between_df)

    def whitened(self, ratio: Floats, sets: Ints | slice = slice(None)) -> Floats:
        """The products [X, y]′V⁻¹[X, y] in units of σ², if the intercepts have `ratio` times the error variance."""
        counts = self.sums.counts[:, None]
        return self.within[..., sets] + add_up(self.sums.between, self.members[:, sets] * counts / (1 + counts * ratio))
