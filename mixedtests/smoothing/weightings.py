"""The weightings by name, and how each estimates the variances."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models import Covariance, MixedDesign, RandomDesign, stacks
from mixedtests.models.engines.grouped.covariance import with_scales
from mixedtests.smoothing.efficient import EfficientSmoother
from mixedtests.smoothing.marginal import LocalLikelihood, MarginalSmoother
from mixedtests.smoothing.recentred import efficient_smoother
from mixedtests.smoothing.smoother import Smoother
from mixedtests.smoothing.variance import maximum_likelihood
from mixedtests.smoothing.windows import Windows

_MAX_ROUNDS = 30


@dataclass(frozen=True)
class Weighting:
    """`smoother(windows, covariance)`, and `variances(windows, random, y)` for a centred y shaped (n_rows, 1)."""

    smoother: Callable[[Windows, Covariance], Smoother]
    variances: Callable[[Windows, RandomDesign, Floats], Covariance]


def _independent(windows: Windows, _: Covariance) -> Smoother:
    return EfficientSmoother(windows, None)


def _about(windows: Windows, random: RandomDesign, y: Floats) -> Callable[[Smoother], tuple[Covariance, float]]:
    """What finds the most likely variances about a smoother's curve, and their deviance: NaN if no error is left."""
    scales = 1.0 if windows.scales is None else windows.scales
    design = MixedDesign(y[:, :0], random.over(scales))

    def find(smoother: Smoother) -> tuple[Covariance, float]:
        factor = np.zeros((design.n_random, design.n_random, 1))
        deviance = np.nan
        if design.n_random and np.linalg.norm(residuals := y - smoother.fitted(y)) > 1e-9 * np.linalg.norm(y):
            factor, deviance = maximum_likelihood(design, residuals / scales)
        return with_scales(random, factor, windows.scales), deviance

    return find


def _about_independent(windows: Windows, random: RandomDesign, y: Floats) -> Covariance:
    return _about(windows, random, y)(EfficientSmoother(windows, None))[0]


def _alternate(windows: Windows, random: RandomDesign, y: Floats) -> Covariance:
    """Fit the curve and the variances in turn, until the likelihood settles."""
    variances_about = _about(windows, random, y)
    covariance, deviance = variances_about(EfficientSmoother(windows, None))
    for _ in range(_MAX_ROUNDS if np.isfinite(deviance) else 0):
        last = deviance
        covariance, deviance = variances_about(efficient_smoother(windows, covariance))
        if not abs(deviance - last) > 1e-8 * len(y):
            break
    return covariance


def _three_step(windows: Windows, random: RandomDesign, y: Floats) -> Covariance:
    start = _about_independent(windows, random, y)
    if not len(random.columns):
        return start
    with np.errstate(all="ignore"):
        found = LocalLikelihood(windows, start.random, start.scales).maximise(y, stacks.outer(start.factor), 1e-9)
    # Only a curve that fits exactly leaves the likelihood without a maximum, and then any variances give it.
    return start if np.isnan(found.factor).any() else with_scales(random, found.factor, windows.scales)


WEIGHTINGS = {
    "efficient": Weighting(efficient_smoother, _alternate),
    "marginal": Weighting(MarginalSmoother, _three_step),
    "independent": Weighting(_independent, _about_independent),
}
