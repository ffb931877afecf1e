"""A binary or count response. Its scores are those of the working linear model at the null fit, flipped as ever.

They take the null's variances as known. Under the model that can only overstate a score's variance, and for an arm
drawn by lot it changes nothing to first order.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from mixedtests.inference import Degrees, Satterthwaite
from mixedtests.models.generalised.engine import GeneralisedFit
from mixedtests.models.interface import Fit
from mixedtests.procedures.discrete import bootstrap, observed_ratio
from mixedtests.procedures.fixed_effects.case import Calibration, Case
from mixedtests.resampling import Tabulated

STATISTICS = {
    "auto": ("auto", "sign_flip", "bootstrap", "asymptotic"),
    "score": ("auto", "sign_flip"),
    "lrt": ("auto", "bootstrap", "asymptotic"),
    "wald": ("asymptotic",),
}


@dataclass(frozen=True, eq=False)
class WithFamily(Case):
    """Both fits are by maximum likelihood."""

    why_relabelled = "A few subjects can carry the score of such a response"

    def normal_draws(self) -> Calibration:
        return Calibration([bootstrap(*self._pair, np.eye(len(self.fits.null.relative)))])

    def guard_degrees(self, fit: Fit) -> Degrees:
        """Wald's F, on one degree of freedom less than the smallest factor has levels."""
        return Satterthwaite(replace(fit.model.curvature(fit), residual_df=max(self.n_levels - 1, 1)))

    @property
    def _pair(self) -> tuple[GeneralisedFit, GeneralisedFit]:
        null, full = self.fits.null, self.fits.full
        assert isinstance(null, GeneralisedFit) and isinstance(full, GeneralisedFit)
        return null, full

    @cached_property
    def _observed(self) -> float:
        if self.name == "wald":
            return len(self.fits.tested) * Satterthwaite(self.curvature).wald(self.fits.tested)
        return observed_ratio(*self._pair, np.eye(len(self.fits.null.relative)))

    def _companion(self) -> Tabulated:
        return Tabulated("lrt", self._observed, float(chdtrc(len(self.fits.tested), self._observed)))
