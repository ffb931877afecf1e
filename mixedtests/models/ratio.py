"""Statistics that compare two nested mixed models, for a batch of responses."""

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models import stacks
from mixedtests.models.grouped.design import MixedDesign
from mixedtests.models.grouped.likelihood import profile
from mixedtests.models.grouped.newton import Optimum, climb, maximise

ZERO = 1e-6  # a likelihood ratio this small is the optimiser's rounding of zero


def likelihood_ratio(null: MixedDesign, full: MixedDesign, reml: bool, responses: Floats) -> Floats:
    """Twice the gain in log-likelihood. The random columns of `null` must be the first of `full`."""
    return ratio_over(maximise(null, null.summarise(responses), reml), full, reml, responses)


def ratio_over(restricted: Optimum, full: MixedDesign, reml: bool, responses: Floats) -> Floats:
    """The same, where the null model has been fitted already."""
    summary = full.summarise(responses)
    optimum = maximise(full, summary, reml)

    # The larger model cannot fit worse; where it seems to, it has stopped at a lesser maximum.
    behind = np.flatnonzero(optimum.deviance > restricted.deviance + ZERO)
    if len(behind):
        start = np.zeros((full.n_random, full.n_random, len(behind)))
        n_kept = len(restricted.relative)
        start[:n_kept, :n_kept] = restricted.relative[..., behind]
        optimum.improve(behind, climb(full, summary.take(behind), reml, start))
    ratio = restricted.deviance - optimum.deviance
    return np.where(ratio < ZERO, 0.0, ratio)


def wald(null: MixedDesign, full: MixedDesign, responses: Floats) -> Floats:
    """Wald's χ² at the ML fit of `full`, whose first fixed columns must span those of `null`."""
    summary = full.summarise(responses)
    optimum = maximise(full, summary, False, 1e-11)
    at = profile(full, summary, optimum.relative, False)
    tested = slice(null.n_fixed, None)
    coef = (summary.ols + at.coef)[tested]
    statistic = stacks.dot(coef, stacks.apply(stacks.invert(at.unscaled[tested, tested])[0], coef)) / at.sigma2
    return np.where(np.isnan(optimum.deviance), np.nan, statistic)
