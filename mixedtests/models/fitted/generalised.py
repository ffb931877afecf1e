"""A fitted generalised model in the user's terms."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from mixedtests.data.parameters import check_choice
from mixedtests.inference import Degrees, Satterthwaite
from mixedtests.inference.sandwich import HeavyTailedJackknife
from mixedtests.inference.separation import InTheLimit
from mixedtests.models.engines.laplace.approximation import Laplace
from mixedtests.models.engines.laplace.engine import GeneralisedFit
from mixedtests.models.engines.laplace.large_effects import doubt, is_doubtful, is_integrated
from mixedtests.models.fitted.estimates import Fitted

DEGREES = ("asymptotic", "sandwich", "jackknife")
_TRUSTING = (
    "These p-values are for large samples, and trust the model: its family, and normal effects as it describes them."
)
_WITH_UNITS = "FixedEffectTest, which compare runs, does not: it needs only independent subjects."
_SANDWICH = "These p-values rest on sandwich errors, which need only independent subjects."
_POISSON = "The counts vary no more than Poisson's do, so the dispersion is infinite, and this is the Poisson fit."
_N_DRAWS = 200


@dataclass(frozen=True, eq=False)
class GeneralisedFitted(Fitted):
    """Variances and effects are on the scale of the link."""

    fit: GeneralisedFit

    def chosen(self, df: str) -> str:
        check_choice("df, with a family,", df, ("auto", *DEGREES))
        return df if df != "auto" else "jackknife" if self.omits_subjects else "asymptotic"

    def degrees(self, df: str) -> Degrees:
        if is_doubtful(self.fit):
            raise ValueError(self._doubt)
        plain: Degrees
        if self.chosen(df) == "asymptotic":
            plain = Satterthwaite(self.curvature)
        elif self.chosen(df) == "jackknife" and not self.fit.model.response.family.has_trials:
            plain = HeavyTailedJackknife(self.whitened)
        else:
            plain = super().degrees(df)
        return InTheLimit(plain, self.fit.separation) if self.fit.separation else plain

    def variance_components(self) -> pd.DataFrame:
        """The family leaves the errors no variance of their own."""
        return super().variance_components()[:-1]

    @property
    def dispersion(self) -> float | None:
        """The negative binomial's κ."""
        if not self.fit.shape.size:
            return None
        return np.inf if self.fit.is_at_limit else float(np.exp(self.fit.shape[0, 0]))

    def cautions(self, df: str) -> list[str]:
        trust = f"{_TRUSTING} {_WITH_UNITS}" if self.fit.model.units else _TRUSTING
        return [trust] if df == "asymptotic" else [_SANDWICH]

    @cached_property
    def warnings(self) -> list[str]:
        """Signs that the family or the approximation does not suit the data."""
        fit, notes, response = self.fit, [], self.fit.model.response
        squares = float((fit.errors() ** 2).sum())
        n_rows = fit.model.n_rows - (fit.separation.rows.sum() if fit.separation else 0)
        df = max(n_rows - fit.model.n_fixed - self._leverage(), 1)
        if not response.is_binary and squares > 1.2 * df and chdtrc(df, squares) < 0.001:
            remedy = response.family.if_overdispersed
            notes.append(
                f"The response is overdispersed: Pearson's chi-square is {squares / df:.2g} times its degrees of "
                f"freedom, so the model's own p-values are too small. Use {remedy}, or add random slopes."
            )
        return [*notes, *([_POISSON] if fit.is_at_limit else []), *self._of_approximation()]

    def _of_approximation(self) -> list[str]:
        fit, response = self.fit, self.fit.model.response
        size = f"The effects have an sd of {fit.spread:.3g} in the log odds"
        if is_doubtful(fit):
            return [self._doubt]
        if is_integrated(fit):
            return [f"{size}. Approximations fail at such sizes, so the likelihood is integrated on a fine grid."]
        if response.is_binary and response.n_nodes == 1 and fit.spread > 2:
            remedy = " Use n_quadrature=25." if fit.model.blocks.sizes == (1,) else ""
            return [f"{size}, at which Laplace's approximation is rough for binary rows.{remedy}"]
        return []

    @property
    def _doubt(self) -> str:
        remedies = ["Test terms with compare, which needs none."]
        if self.fit.model.blocks.sizes != (1,):
            remedies.append("Fewer random terms may have a fit.")
        if self.fit.model.units:
            remedies.append("With groups and no random terms, the tables give the population's odds ratios.")
        return " ".join([doubt(self.fit, self.panel.response), *remedies])

    def checks(self) -> dict[str, Any]:
        """Each residual is the normal quantile of the row's rank among draws from its fitted distribution."""
        fit = self.fit
        rng = np.random.default_rng(0)
        response = self.fit.model.response
        below, tied = np.zeros((2, len(fit.y)))
        for _ in range(n_draws := max(20, min(_N_DRAWS, 20_000_000 // len(fit.y)))):
            drawn = response.family.draw(rng, fit.eta[None], response.trials, fit.shape)[0]
            below, tied = below + (drawn < fit.y), tied + (drawn == fit.y)
        shares = (below + rng.random(len(below)) * (tied + 1)) / (n_draws + 1)
        return super().checks() | {"fitted": response.family.link.mean(fit.eta), "residuals": ndtri(shares)}

    def _leverage(self) -> float:
        """The degrees of freedom that the effects take."""
        if not isinstance(integral := self.fit.model.integral, Laplace):
            return 0.0
        trial = self.fit.model.deviance(self.fit.y[None]).trial(self.fit.found.parameters)
        return float((integral.eliminate(trial, self.fit.model.weights[None]).gradient()[0] * self.fit.relative).sum())
