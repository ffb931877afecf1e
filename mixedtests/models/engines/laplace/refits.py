"""The likelihood ratio of a family, and its refits to a batch of responses."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models.engines.laplace.fit import GeneralisedFit
from mixedtests.models.engines.laplace.search import Found, maximise
from mixedtests.models.engines.laplace.starts import Regression, first_trial, near
from mixedtests.models.interface import Fit, LikelihoodRatio
from mixedtests.models.optimise import ZERO

_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class GeneralisedRatio(LikelihoodRatio):
    """A resampled statistic need not be exact, so it is that of the fits `by_laplace`."""

    null: GeneralisedFit
    full: GeneralisedFit
    by_laplace: Callable[[Fit], GeneralisedFit]

    @cached_property
    def _quick(self) -> tuple[GeneralisedFit, GeneralisedFit]:
        return self.by_laplace(self.null), self.by_laplace(self.full)

    def __call__(self, responses: Floats) -> Floats:
        null, full = self._quick
        deviance = null.objective.with_responses(responses.T)
        restricted = maximise(deviance, first_trial(deviance, Regression.of(deviance, 1e-2)), _TOLERANCE)
        return self._gain(null, full, restricted, responses.T)

    @property
    def observed(self) -> float:
        return self._observed(self.null, self.full)

    @property
    def resampled(self) -> float:
        return self._observed(*self._quick)

    def _observed(self, null: GeneralisedFit, full: GeneralisedFit) -> float:
        """The larger model cannot fit worse; where it seems to, it is fitted again from the smaller's estimates."""
        if (ratio := null.deviance - full.deviance) >= -ZERO:
            return float(self.signed(np.array([ratio]), lambda: full.coef[:, None])[0])
        with np.errstate(all="ignore"):
            return float(self._gain(null, full, null.found, null.objective.y)[0])

    def _gain(self, null: GeneralisedFit, full: GeneralisedFit, restricted: Found, y: Floats) -> Floats:
        """The larger model starts from the smaller's fit, a little inside so that no variance stays stuck at zero."""
        deviance = full.objective.with_responses(y)
        share = 0.01 if null.objective.blocks == full.objective.blocks else 0.2
        found = maximise(deviance, near(deviance, null.objective, restricted.parameters, share), _TOLERANCE)
        own = deviance.spans[full.part.name]
        return self.signed(restricted.deviance - found.deviance, lambda: found.parameters[:, own].T)
