"""The likelihood ratio of a family, and its refits to a batch of responses."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models.engines.laplace.fit import GeneralisedFit
from mixedtests.models.engines.laplace.search import Found, first_trial, maximise, regression
from mixedtests.models.interface import Fit, LikelihoodRatio
from mixedtests.models.optimise import ZERO
from mixedtests.models.terms import nesting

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
        deviance = replace(null.objective, y=responses.T)
        restricted = maximise(deviance, first_trial(deviance, regression(deviance, 1e-2)[0]), _TOLERANCE)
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
        smaller, larger, deviance = null.model, full.model, replace(full.objective, y=y)
        trial = replace(null.objective, y=y).trial(restricted.parameters)
        coef = restricted.parameters[:, : smaller.n_fixed] @ (smaller.fixed.T @ larger.fixed)
        usual = deviance.trial(first_trial(deviance, coef)).root
        lifted = nesting(smaller.terms, larger.terms) @ trial.root
        share = 0.01 if larger.n_parameters == smaller.n_parameters else 0.2
        root = np.linalg.cholesky(lifted @ lifted.swapaxes(1, 2) + share * usual**2)
        found = maximise(deviance, deviance.pack(coef, root, np.minimum(trial.shape, 5)), _TOLERANCE)
        return self.signed(restricted.deviance - found.deviance, lambda: found.parameters[:, : larger.n_fixed].T)
