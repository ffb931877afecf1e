"""The weightings by name, and how each estimates the variances."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models import Covariance, MixedDesign, RandomDesign, stacks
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


def _of_residuals(design: MixedDesign, y: Floats, smoother: Smoother) -> tuple[Covariance, float]:
    """The most likely variances about the smoother's curve, and their deviance: NaN if no error is left."""
    factor = np.zeros((design.n_random, design.n_random, 1))
    deviance = np.nan
    if design.n_random and np.linalg.norm(residuals := y - smoother.fitted(y)) > 1e-9 * np.linalg.norm(y):
        factor, deviance = maximum_likelihood(design, residuals)
    return Covariance(design.random, factor), deviance


def _about_independent(windows: Windows, random: RandomDesign, y: Floats) -> Covariance:
    return _of_residuals(MixedDesign(y[:, :0], random), y, EfficientSmoother(windows, None))[0]


def _alternate(windows: Windows, random: RandomDesign, y: Floats) -> Covariance:
    """Fit the curve and the variances in turn, until the likelihood settles."""
    design = MixedDesign(y[:, :0], random)
    covariance, deviance = _of_residuals(design, y, EfficientSmoother(windows, None))
    for _ in range(_MAX_ROUNDS if np.isfinite(deviance) else 0):
        last = deviance
        covariance, deviance = _of_residuals(design, y, efficient_smoother(windows, covariance))
        if not abs(deviance - last) > 1e-8 * len(y):
            break
    return covariance


def _three_step(windows: Windows, random: RandomDesign, y: Floats) -> Covariance:
    start = _about_independent(windows, random, y)
    if not len(random.columns):
        return start
    with np.errstate(all="ignore"):
        covariance = LocalLikelihood(windows, random).maximise(y, stacks.outer(start.factor), 1e-9)
    # Only a curve that fits exactly leaves the likelihood without a maximum, and then any variances give it.
    return start if np.isnan(covariance.factor).any() else covariance


WEIGHTINGS = {
    "efficient": Weighting(efficient_smoother, _alternate),
    "marginal": Weighting(MarginalSmoother, _three_step),
    "independent": Weighting(_independent, _about_independent),
}
