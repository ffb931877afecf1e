"""Statistics that compare two nested mixed models, for a batch of responses."""

from collections.abc import Callable

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models import stacks
from mixedtests.models.interface import Model
from mixedtests.models.optimise import ZERO, Optimum, minimise

Lift = Callable[[Floats], Floats]


def likelihood_ratio(null: Model, full: Model, lift: Lift, reml: bool, responses: Floats) -> Floats:
    """Twice the gain in log-likelihood. `lift` takes a batch of Ψ of `null` to the same in `full`."""
    return ratio_over(null.likelihood(responses, reml).maximise(), full, lift, reml, responses)


def ratio_over(restricted: Optimum, full: Model, lift: Lift, reml: bool, responses: Floats) -> Floats:
    """The same, where the null model has been fitted already."""
    likelihood = full.likelihood(responses, reml)
    optimum = likelihood.maximise()

    # The larger model cannot fit worse; where it seems to, it has stopped at a lesser maximum.
    behind = np.flatnonzero(optimum.deviance > restricted.deviance + ZERO)
    if len(behind):
        optimum.improve(behind, minimise(likelihood.take(behind), lift(restricted.point[..., behind])))
    ratio = restricted.deviance - optimum.deviance
    return np.where(ratio < ZERO, 0.0, ratio)


def wald(n_kept: int, full: Model, responses: Floats) -> Floats:
    """Wald's χ² for all but the first `n_kept` fixed columns, at the ML fit."""
    likelihood = full.likelihood(responses, False)
    optimum = likelihood.maximise(1e-11)
    at = likelihood.at(optimum.point)
    tested = slice(n_kept, None)
    coef = likelihood.coef(at)[tested]
    statistic = stacks.dot(coef, stacks.apply(stacks.invert(at.unscaled[tested, tested])[0], coef)) / at.sigma2
    return np.where(np.isnan(optimum.deviance), np.nan, statistic)
