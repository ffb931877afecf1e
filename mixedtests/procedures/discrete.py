"""What the tests of a binary or count response share: the bootstrap of a likelihood ratio, notes and pictures."""

from dataclasses import replace

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Design, Panel
from mixedtests.models.engines.laplace.engine import GeneralisedFit
from mixedtests.models.engines.laplace.large_effects import by_laplace, doubt, is_doubtful
from mixedtests.models.engines.laplace.refits import Ratio, simulate
from mixedtests.models.fitted.generalised import GeneralisedFitted
from mixedtests.models.interface import Fit
from mixedtests.models.optimise import ZERO
from mixedtests.resampling import Resampled, Scheme


class Simulated(Scheme):
    """Whole responses from a fit, which no other outcome can share."""

    def __init__(self, fit: GeneralisedFit) -> None:
        self.fit, self.width = fit, fit.model.n_rows

    def draw(self, rng: np.random.Generator, n_replicates: int) -> Floats:
        return simulate(self.fit, rng, n_replicates)


def observed_ratio(null: GeneralisedFit, full: GeneralisedFit, lift: Floats) -> float:
    """The larger model cannot fit worse; where it seems to, it is fitted again from the smaller's estimates."""
    ratio = null.deviance - full.deviance
    return Ratio(null, full.model, lift).observed if ratio < -ZERO else ratio * (ratio >= ZERO)


def bootstrap(null: GeneralisedFit, full: GeneralisedFit, lift: Floats) -> Resampled:
    """Both models are refitted to every response. The statistic need not be exact, so it is Laplace's throughout."""
    draws, null, full = Simulated(null), by_laplace(null), by_laplace(full)
    observed = {"lrt": observed_ratio(null, full, lift)}
    ratio = Ratio(null, full.model, lift)
    return Resampled(observed, draws, ratio, full.model.footprint, max_block=500, iterates=True)


def per_trial(panel: Panel) -> Panel:
    """With the shares of successes as the response."""
    return panel if panel.trials is None else replace(panel, y=panel.y / panel.trials)


def drawn_means(panel: Panel, fit: Fit) -> Floats:
    """Each row's mean over all subjects, on the scale of `per_trial`."""
    return fit.mean() if isinstance(fit, GeneralisedFit) else panel.y - fit.residuals[:, 0] / panel.scales


def family_notes(panel: Panel, fixed: Design, fit: Fit, *, trusts_model: bool, has_estimates: bool = True) -> list[str]:
    """What to say of a generalised fit."""
    if not isinstance(fit, GeneralisedFit):
        return []
    limit = [fit.separation.describe(panel, fixed)] if fit.separation else []
    if is_doubtful(fit):
        return [*limit, doubt(fit, panel.response)]
    if not has_estimates:
        return limit
    scale = f"The estimates are on the scale of the {fit.model.response.family.link.scale}."
    return [*limit, scale, *(GeneralisedFitted(panel, None, fixed, fit).warnings if trusts_model else [])]
