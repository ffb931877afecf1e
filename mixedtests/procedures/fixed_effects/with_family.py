"""A binary or count response. Its scores are those of the working linear model at the null fit, flipped as ever.

They take the null's variances as known. Under the model that can only overstate a score's variance, and for an arm
drawn by lot it changes nothing to first order.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from mixedtests.arrays import Floats
from mixedtests.inference import Degrees, Satterthwaite
from mixedtests.models.engines.laplace.engine import GeneralisedFit
from mixedtests.models.engines.laplace.large_effects import is_doubtful, without_effects
from mixedtests.models.interface import Fit
from mixedtests.procedures.discrete import bootstrap, observed_ratio
from mixedtests.procedures.fixed_effects.case import Calibration, Case, Fits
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
        ratio = np.nan if any(map(is_doubtful, self._pair)) else self._observed
        return Tabulated("lrt", ratio, float(chdtrc(len(self.fits.tested), ratio)))


def lacks_estimates(fit: Fit, contrasts: Floats) -> bool:
    """Whether separation makes some of the `contrasts` infinite, or the effects' size cannot be estimated."""
    if not isinstance(fit, GeneralisedFit):
        return False
    return is_doubtful(fit) or bool(fit.separation and not fit.separation.is_finite(contrasts).all())


def for_flips(fits: Fits) -> Fits:
    """Flips hold under any weights, but those of a false maximum cost most of the power. Rows then count alike."""
    null, full = fits.null, fits.full
    if (
        isinstance(null, GeneralisedFit)
        and isinstance(full, GeneralisedFit)
        and is_doubtful(null)
        and is_doubtful(full)
    ):
        return replace(fits, null=without_effects(null))
    return fits


def check_valid(fit: Fit, statistic: str, method: str, notes: list[str]) -> None:
    """Refuse the tests that need the estimates which a fit lacks."""
    assert isinstance(fit, GeneralisedFit)
    if is_doubtful(fit) and method == "asymptotic":
        raise ValueError(f'{notes[-1]} Use statistic="auto" with method="auto", which need none.')
    if statistic == "wald":
        raise ValueError(f'{notes[0]} Wald\'s test then means nothing. Use statistic="auto".')
