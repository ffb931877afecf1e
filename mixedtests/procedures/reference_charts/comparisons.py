"""Comparisons of populations' mean curves and total variances. Arrays end in (n_populations, n_replicates)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, chdtrc, chdtri, fdtr, fdtrc, gammaln, ndtri

from mixedtests.arrays import Floats, Ints
from mixedtests.models import stacks
from mixedtests.procedures.reference_charts.estimators import independent
from mixedtests.procedures.reference_charts.sums import Populations, SubjectSums, regress
from mixedtests.procedures.welch import welch_f

Estimator = Callable[[Populations], tuple[Floats, Floats]]

_TINY = 1e-200


@dataclass(frozen=True, eq=False)
class Statistic:
    """A test statistic, its p-value, and the χ² value on `df` degrees of freedom that has the same p-value."""

    value: Floats
    pvalue: Floats
    score: Floats
    df: int

    @classmethod
    def chi_square(cls, statistic: Floats, df: int) -> "Statistic":
        """From a χ² statistic."""
        statistic = np.maximum(statistic, 0)
        return cls(statistic, chdtrc(df, statistic), statistic, df)

    @classmethod
    def f(cls, statistic: Floats, df: int, denominator: Floats) -> "Statistic":
        """From an upper-tailed F statistic."""
        statistic = np.maximum(statistic, 0)
        pvalue = fdtrc(df, denominator, statistic)
        return cls(statistic, pvalue, _score(pvalue, _log_tail(statistic, df, denominator), df), df)

    @classmethod
    def two_sided(cls, ratio: Floats, first: Floats, second: Floats) -> "Statistic":
        """From a ratio of variances with these degrees of freedom."""
        pvalue = np.minimum(2 * np.minimum(fdtr(first, second, ratio), fdtrc(first, second, ratio)), 1)
        far = np.where(ratio > 1, _log_tail(ratio, first, second), _log_tail(1 / ratio, second, first))
        return cls(ratio, pvalue, _score(pvalue, far + np.log(2), 1), 1)


def _log_tail(f: Floats, first: Floats | int, second: Floats) -> Floats:
    """The log of F's upper tail, accurate only far out, where the tail itself would underflow."""
    a, b, x = second / 2, first / 2, second / (second + first * f)
    series = np.maximum(1 - (a + b) * x / (a + 1), 1e-12)
    return a * np.log(x) + b * np.log(np.maximum(1 - x, _TINY)) - np.log(a * series) - betaln(a, b)


def _score(pvalue: Floats, log_pvalue: Floats, df: int) -> Floats:
    depth = -np.minimum(log_pvalue, np.log(_TINY))
    far = 2 * depth + (df - 2) * np.log(depth) - 2 * gammaln(df / 2)
    near = np.maximum(pvalue, _TINY)
    near = ndtri(near / 2) ** 2 if df == 1 else -2 * np.log(near) if df == 2 else chdtri(df, near)
    return np.where(pvalue < _TINY, np.maximum(far, near), near)


class PopulationFits:
    """The populations' fits, for `labels` shaped (n_replicates, n_subjects)."""

    def __init__(self, sums: SubjectSums, estimator: Estimator, n_populations: int, labels: Ints) -> None:
        members = labels.T[:, None] == np.arange(n_populations)[:, None]
        self.sets = sets = Populations(sums, members.reshape(len(members), -1).astype(float))
        self.shape = (n_populations, len(labels))
        self.pooled = estimator is independent
        self.subject, self.error = estimator(sets)
        self.total = self._split(self.subject + self.error)
        self.products = self._split(sets.whitened(np.maximum(self.subject, 0) / self.error) / self.error)

    def _split(self, values: Floats) -> Floats:
        return values.reshape(*values.shape[:-1], *self.shape)

    def mean(self, nominal: bool) -> Statistic:
        """Are the mean curves equal? Nominally, Wald's χ² (5.4); for independent rows, the F of §3."""
        n_contrasts, n_terms = self.shape[0] - 1, len(self.products) - 1
        n_tested = n_contrasts * n_terms
        if self.pooled:
            plain = self._split(self.sets.plain)
            df = self._split(self.sets.df).sum(axis=0)
            variance = self._split(self.sets.squares).sum(axis=0) / df
            return Statistic.f(_extra_sum_of_squares(plain) / n_tested / variance, n_tested, df)
        products = self.products
        wald = _extra_sum_of_squares(products)
        if nominal:
            return Statistic.chi_square(wald, n_tested)

        # Levels are compared between subjects and shapes mostly within them, on very different degrees of freedom.
        n_levels = self.sets.sums.n_levels
        between_df = self._split(self.sets.between_df)
        shapes = _without_levels(products, n_levels)
        of_shapes = _extra_sum_of_squares(shapes)
        if n_levels == 1:
            leverages = 1 - products[0, 0] / products[0, 0].sum(axis=0)
            f, df = welch_f(wald - of_shapes, n_contrasts, (leverages**2 / between_df).sum(axis=0))
            score = Statistic.f(f, n_contrasts, df).score
        else:
            score = _block_score(wald - of_shapes, products[:n_levels, :n_levels], between_df)
        if n_terms > n_levels:
            within_df = np.maximum(self._split(self.sets.within_df), between_df)
            score = score + _block_score(of_shapes, shapes[:-1, :-1], within_df)
        return Statistic.chi_square(score, n_tested)

    def spread(self, nominal: bool) -> Statistic:
        """Are the total variances equal?"""
        df = self.sets.df if nominal or self.pooled else self._satterthwaite()
        return _equal_variances(self.total, self._split(df))

    def error_variance(self) -> Statistic:
        """Are the variances within subjects equal?"""
        return _equal_variances(self._split(self.error), self._split(np.maximum(self.sets.within_df, 1)))

    def intercept_variance(self) -> Statistic:
        """Are the intercepts' variances equal? Wald's χ², with their sampling variances taken at the common value."""
        sets = self.sets
        noise = self._split(sets.between_df / sets.loading * self.error)  # the errors' part in a subject's mean
        subject, between_df, within_df = map(self._split, (self.subject, sets.between_df, sets.within_df))
        common = np.maximum(stacks.dot(between_df, subject) / between_df.sum(axis=0), 0)
        weights = 0.5 / ((common + noise) ** 2 / between_df + noise**2 / np.maximum(within_df, 1))
        centre = stacks.dot(weights, subject) / weights.sum(axis=0)
        return Statistic.chi_square(stacks.dot(weights, (subject - centre) ** 2), len(subject) - 1)

    def _satterthwaite(self) -> Floats:
        """The degrees of freedom of the total variance, a mix of the mean squares between and within subjects."""
        sets = self.sets
        share = sets.between_df / sets.loading
        between = self.subject + share * self.error
        within = (1 - share) * self.error
        return (between + within) ** 2 / (between**2 / sets.between_df + within**2 / np.maximum(sets.within_df, 1))


def _equal_variances(variances: Floats, df: Floats) -> Statistic:
    """Their ratio for two populations, and Bartlett's statistic for more."""
    if len(variances) == 2:
        return Statistic.two_sided(variances[0] / variances[1], df[0], df[1])
    pooled = stacks.dot(df, variances) / df.sum(axis=0)
    correction = 1 + ((1 / df).sum(axis=0) - 1 / df.sum(axis=0)) / (3 * (len(variances) - 1))
    return Statistic.chi_square(stacks.dot(df, np.log(pooled / variances)) / correction, len(variances) - 1)


def _without_levels(products: Floats, n_levels: int) -> Floats:
    """The products of the later columns, once the first are fitted. A reassignment can leave one of those idle."""
    floors = [1e-10 * products[at, at] for at in range(n_levels)]
    for floor in floors:
        pivot = np.where(products[0, 0] > floor, products[0, 0], np.inf)
        products = products[1:, 1:] - products[1:, :1] * products[:1, 1:] / pivot
    return products


def _block_score(wald: Floats, information: Floats, df: Floats) -> Floats:
    """The χ² score of some coefficients' Wald statistic, where each population's variance has `df`."""
    rank = len(information) * (len(df) - 1)
    inverse = stacks.invert_independent(information.sum(axis=2), 1e-10, 1e-24)[0]
    shares = (len(information) - np.einsum("abr,abgr->gr", inverse, information)) / rank
    return Statistic.f(wald / rank, rank, 1 / (shares**2 / df).sum(axis=0)).score


def _extra_sum_of_squares(products: Floats) -> Floats:
    """How much worse one curve fits than a curve for each population."""
    return regress(products.sum(axis=2))[2] - regress(products)[2].sum(axis=0)
