"""Checks of the assumption, made by tests that pool rows, that the errors are alike and uncorrelated."""

from functools import cached_property

import numpy as np
from scipy.special import fdtrc, stdtr
from scipy.stats import rankdata

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Subjects
from mixedtests.models import stacks
from mixedtests.models.engines.grouped.design import MixedDesign
from mixedtests.models.engines.grouped.gaps import WithGaps
from mixedtests.thresholds import (
    CHANGE_LEVEL,
    CORRELATION_LEVEL,
    FEWEST_TO_CHECK,
    INEQUALITY_LEVEL,
    INEQUALITY_RATIO,
    STRONG_SKEW,
)


class Residuals:
    """What is left of `values` with subject effects taken as fixed. Each check gives a p-value.

    `y` is the response itself. A subject at a floor, whose `y` never moves, has residuals that only mirror the
    fitted curve, so the checks along `times` pass over it. `correlation` and `change_of_size` also take a column for
    each of many outcomes, and the first also takes a design with gaps.
    """

    def __init__(self, design: MixedDesign | WithGaps, values: Floats, y: Floats, times: Floats | None) -> None:
        self.design = design
        self.subjects = design.random.subjects
        self.times = times
        self.seen = ~np.isnan(y) if isinstance(design, WithGaps) else None
        self.values = design.within_residuals(values)
        self.hat = np.vstack([design.subject_basis, design.within_basis.T])  # its Gram matrix, within a subject
        self.row_df = np.maximum((1 if self.seen is None else self.seen) - stacks.dot(self.hat, self.hat), 0)  # 1 − h
        self.own_df = self.subjects.sum(self.row_df)
        low, high = np.fmin.reduce(y), np.fmax.reduce(y)
        moves = self.subjects.sum(np.abs(self.subjects.centre(np.fmax(y - low, 0), self.seen))) > 1e-12 * (high - low)
        self.informative = (moves.T & (self.own_df > 1.5).T).T

    @cached_property
    def squares(self) -> Floats:
        """Each row's estimate of the error variance."""
        return (self.values.T**2 / np.maximum(self.row_df.T, 1e-9)).T

    def correlation(self) -> Floats:
        """Are neighbours in time more alike than the fit alone makes them?"""
        if self.times is None:
            return np.ones(self.values.shape[1:])
        order = np.lexsort((self.times, self.subjects.codes))
        codes, times, places = self.subjects.codes[order], self.times[order], np.arange(len(order))
        seen = np.ones(len(order), dtype=bool) if self.seen is None else self.seen[order]
        before = np.maximum.accumulate((seen.T * (places + 1)).T)[:-1] - 1  # the last row that was seen, or −1
        # Rows at one time are sorted by their response, so they are no neighbours.
        are_neighbours = (codes[1:] == codes[before].T) & (times[1:] > times[before].T) & (before >= 0).T
        pairs = Subjects(codes[1:], self.subjects.labels)

        def lagged(values: Floats) -> Floats:
            earlier = values[order[before]] if before.ndim == 1 else np.take_along_axis(values, order[before], 0)
            return pairs.sum(((earlier * values[order[1:]]).T * are_neighbours).T).T

        variances = self.subjects.sum(self.values**2).T / np.maximum(self.own_df.T, 1e-9)
        induced = sum(map(lagged, self.hat))
        return _upper_tail((lagged(self.values) / np.maximum(variances, 1e-300) + induced).T, self.informative)

    def change_of_size(self) -> Floats:
        """Do the errors grow, shrink, or do both in turn over time?"""
        if self.times is None:
            return np.ones(self.values.shape[1:])
        sizes = self.subjects.centre(mid_ranks(self.squares))
        place = rankdata(self.times) / len(self.times) - 0.5
        trends = [self.subjects.sum((sizes.T * shape).T) for shape in (place, place**2)]
        tails = [_upper_tail(sign * trend, self.informative) for trend in trends for sign in (1, -1)]
        return np.minimum(1.0, 4 * np.min(tails, axis=0))

    def inequality(self) -> float:
        """Do subjects differ in their errors' size? Levene's idea, on ranks and on every other row."""
        usable = np.flatnonzero(self.row_df > 0.45)[::2]  # far enough apart to be nearly independent
        within = self.subjects.select(usable)
        df_between = len(within) - 1
        df_within = len(usable) - len(within)
        if df_between < 1 or df_within < 5:
            return 1.0
        ranks = mid_ranks(self.squares[usable])
        error = max((within.centre(ranks) ** 2).sum(), 1e-9)
        f = max(ranks.var() * len(ranks) - error, 0) / df_between / (error / df_within)
        return float(fdtrc(df_between, df_within, f)) if f > INEQUALITY_RATIO else 1.0

    @property
    def is_skewed(self) -> bool:
        """Whether the residuals are strongly skewed."""
        return bool(abs(np.mean(self.values**3)) > STRONG_SKEW * np.mean(self.values**2) ** 1.5)

    def correlation_notes(self, text: str) -> list[list[str]]:
        """For each outcome, a note with this `text` if its neighbours are correlated."""
        shows = (np.atleast_1d(self.correlation()) < CORRELATION_LEVEL) & (self.design.residual_df >= FEWEST_TO_CHECK)
        return [[f"Neighbouring residuals of a subject are correlated. {text}"] if each else [] for each in shows]

    def notes(
        self,
        *,
        correlated: str | None = None,
        changing: str | None = None,
        skewed: str | None = None,
        unequal: str | None = None,
    ) -> list[str]:
        """A note for each fault that shows, with the text given for it. A fault without a text does no harm."""
        if self.design.residual_df < FEWEST_TO_CHECK:
            return []
        notes = self.correlation_notes(correlated)[0] if correlated else []
        if changing and self.change_of_size() < CHANGE_LEVEL:
            notes.append(f"The error variance changes over the visits. {changing}")
        if skewed and self.is_skewed:
            notes.append(f"The residuals are strongly skewed. {skewed}")
        if unequal and self.inequality() < INEQUALITY_LEVEL:
            notes.append(f"The error variance differs between subjects. {unequal}")
        return notes


def mid_ranks(values: Floats, strata: Ints | None = None) -> Floats:
    """Ranks down the first axis, in which values that are equal up to rounding are ties. `strata` rank first."""
    order = np.argsort(values, axis=0)
    if strata is not None:
        order = np.take_along_axis(order, np.argsort(strata[order], axis=0, kind="stable"), 0)
    steps = np.diff(np.take_along_axis(values, order, 0), axis=0, prepend=-np.inf) > 1e-10 * np.abs(values).mean(axis=0)
    if strata is not None:
        steps[np.flatnonzero(np.diff(np.sort(strata))) + 1] = True
    places = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    firsts = np.maximum.accumulate(np.where(steps, places, 0))
    lasts = np.minimum.accumulate(np.where(np.roll(steps, -1, axis=0), places, len(values))[::-1])[::-1]
    ranks = np.empty(values.shape)
    np.put_along_axis(ranks, order, (firsts + lasts) / 2 + 1, 0)
    return ranks


def _upper_tail(values: Floats, used: Bools) -> Floats:
    """The t test that the `used` values, which are independent, have a mean of zero and not above."""
    counts = used.sum(axis=0)
    with np.errstate(all="ignore"):
        means = values.sum(axis=0, where=used) / counts
        sds = np.sqrt(((values - means) ** 2).sum(axis=0, where=used) / counts)
        return np.where((counts < 3) | (sds <= 1e-9), 1.0, stdtr(counts - 1, -means / sds * np.sqrt(counts - 1)))
