"""The one-factor likelihood, and the search for its highest maximum."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.limits import slices
from mixedtests.models.blocks import Blocks, blocks_of_sizes
from mixedtests.models.engines.grouped.design import MixedDesign, Summary
from mixedtests.models.engines.grouped.likelihood import Profile, derivatives, profile
from mixedtests.models.engines.grouped.starts import other_starts, starting_point
from mixedtests.models.likelihood import Likelihood
from mixedtests.models.optimise import Advance, Optimum, minimise

_OTHER_STARTS = (1.0, 30.0)
_CELLS = 2**21


@dataclass(frozen=True, eq=False)
class GroupedLikelihood(Likelihood):
    """That of the responses in `summary`."""

    design: MixedDesign
    summary: Summary
    reml: bool

    quadratic_below = 1e-2

    @property
    def blocks(self) -> Blocks:
        return blocks_of_sizes((self.design.n_random,))

    def take(self, responses: Ints) -> Self:
        return replace(self, summary=self.summary.take(responses))

    def at(self, relative: Floats) -> Profile:
        return profile(self.design, self.summary, relative, self.reml)

    def coef(self, at: Profile) -> Floats:
        return self.summary.ols + at.coef

    def derivatives(self, at: Profile) -> tuple[Floats, Floats]:
        return derivatives(self.design, self.summary.scatter, at, self.reml)

    def noise(self, at: Profile) -> float:
        return 1e-13 * self.design.n_rows

    def maximise(self, tolerance: float = 1e-8, advance: Advance = None) -> Optimum:
        design, summary = self.design, self.summary
        if not design.n_random:
            return minimise(self, np.empty((0, 0, len(summary.total))))
        optimum = minimise(self, starting_point(design, summary, self.reml), tolerance, advance)
        failed = np.flatnonzero(np.isnan(optimum.deviance))
        for size in _OTHER_STARTS if len(failed) else ():
            start = size * np.eye(design.n_random)[..., None] * np.ones(len(failed))
            optimum.improve(failed, minimise(self.take(failed), start, tolerance, advance))

        batch = max(len(summary.total), _CELLS // design.footprint)
        for responses, starts in other_starts(design, summary, self.reml, optimum.point, optimum.deviance):
            for own in slices(len(responses), batch):
                some = responses[own]
                optimum.improve(some, minimise(self.take(some), starts[..., own], tolerance, advance))
        return optimum


def maximise(design: MixedDesign, summary: Summary, reml: bool, tolerance: float = 1e-8) -> Optimum:
    """Fit every response at the highest maximum of its likelihood."""
    return GroupedLikelihood(design, summary, reml).maximise(tolerance)
