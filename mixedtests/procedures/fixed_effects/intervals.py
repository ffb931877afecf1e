"""Intervals for the tested coefficients: from the model, or the values that the score test does not reject."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from mixedtests.arrays import Floats
from mixedtests.inference import ReferenceDistribution, WhitenedBatch
from mixedtests.inference.hypothesis import Hypothesis, Null
from mixedtests.models.scores.guards import Rearranging
from mixedtests.models.scores.inversion import Inversion, Level
from mixedtests.models.scores.nulls import Held, Nulls
from mixedtests.procedures.fixed_effects.contrasts import Contrasts
from mixedtests.resampling import Effect, Resampler
from mixedtests.resampling.effects import strongest


def _entries(name: str, estimate: float, lower: float, upper: float) -> dict[str, float]:
    return {name: estimate, f"{name} lower": lower, f"{name} upper": upper}


@dataclass(frozen=True, eq=False)
class FromModels:
    """The first fit's estimates, with the ends that lie furthest out among the fits' t intervals."""

    reported: Contrasts
    hypothesis: Hypothesis
    fits: Sequence[ReferenceDistribution]

    def estimates(self) -> dict[str, float]:
        """Each with its ends."""
        rows, share = self.reported.rows, 1 - self.hypothesis.alpha / self.hypothesis.n_sides
        estimates: dict[str, float] = {}
        centres = np.array([rows @ each.coef for each in self.fits])
        margins = np.array([stdtrit(each.df(rows), share) * each.errors(rows) for each in self.fits])
        lower, upper = self.hypothesis.ends(centres, margins)
        for name, *figures in zip(self.reported.names, centres[0], lower.min(axis=0), upper.max(axis=0), strict=True):
            estimates |= _entries(name, *figures)
        return estimates

    def effect(self) -> Effect:
        """The strongest tested estimate."""
        rows, first = self.reported.tested_rows, self.fits[0]
        at = int(np.abs(rows @ first.coef / first.errors(rows)).argmax())
        row, name = rows[[at]], self.reported.tested[at : at + 1]
        figures = [np.array([[row @ each.coef], [each.errors(row)], [each.df(row)]]) for each in self.fits]
        found = [_effect(name, each, len(rows), self.hypothesis) for each in figures]
        return found[0]._replace(lower=min(each.lower for each in found), upper=max(each.upper for each in found))


@dataclass(frozen=True, eq=False)
class FromScores:
    """`tested` has the fit at each null, and `guard` is any that the test has against skewness."""

    reported: Contrasts
    hypothesis: Hypothesis
    nulls: Nulls
    tested: Mapping[Null, Held]
    guard: Rearranging | None

    def __call__(self, resampler: Resampler, pvalue: float) -> dict[str, float]:
        # The usual test of a family runs in screens and power studies, which refits would slow several times over.
        inversion = Inversion(self.nulls, resampler, refits_family=not self.hypothesis.is_plain)
        estimates: dict[str, float] = {}
        level = Level(self.hypothesis.alpha, [null.side for null in self.tested])
        for name, contrast in zip(self.reported.names, self.reported.rows, strict=True):
            if self.reported.tested == [name]:
                ends = inversion.agreeing(contrast, level, self.guard, self.tested, pvalue)
            else:
                ends = inversion.interval(contrast, level, self.guard)
            as_fitted = inversion.free.estimate(contrast) + contrast @ self.nulls.full.bias(self.nulls.design)
            estimates |= _entries(name, as_fitted, *ends)
        return estimates

    def effect(self) -> Effect:
        """The strongest tested estimate with a sandwich interval, which costs far less than the search."""
        rows = self.reported.tested_rows
        _, errors, df = WhitenedBatch.of(self.nulls.whitened(self.nulls.free)).sandwich(rows)
        figures = np.array([rows @ self.nulls.full.coef[:, None], errors, df])
        return _effect(self.reported.tested, figures, len(rows), self.hypothesis)


def _effect(names: Sequence[str], figures: Floats, n_choices: int, hypothesis: Hypothesis) -> Effect:
    found = strongest(names, figures, n_choices, 2 * hypothesis.alpha / hypothesis.n_sides)[0]
    lower, upper = hypothesis.ends(np.array(found.estimate), np.array(found.upper - found.estimate))
    return found._replace(lower=float(lower), upper=float(upper))
