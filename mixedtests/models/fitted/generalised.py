"""A fitted generalised model in the user's terms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mixedtests.arrays import Floats
from mixedtests.data.parameters import check_choice
from mixedtests.inference import ReferenceDistribution, Satterthwaite
from mixedtests.inference.means import Averages, Means
from mixedtests.inference.sandwich import HeavyTailedJackknife
from mixedtests.inference.scales import Scale, Transform
from mixedtests.inference.separation import InTheLimit
from mixedtests.models.engines.laplace.fit import GeneralisedFit
from mixedtests.models.families.links import LINKS
from mixedtests.models.fitted.estimates import RESAMPLING, Fitted
from mixedtests.models.fitted.population import PopulationMeans

DEGREES = ("asymptotic", "sandwich", "jackknife", RESAMPLING)
_TRUSTING = (
    "These p-values are for large samples, and trust the model: its family, and normal effects as it describes them."
)
_WITH_UNITS = (
    'FixedEffectTest, which compare and df="resampling" run, does not: it needs only independent subjects. The same '
    "goes for robust_pvalue, by {} errors."
)
_SANDWICH = "These p-values rest on {}, which need only independent subjects."
_LEAST_TAIL = 1e-15  # a chance that can still be told from 1


@dataclass(frozen=True, eq=False)
class GeneralisedFitted(Fitted):
    """Variances and effects are on the scale of the link."""

    fit: GeneralisedFit

    residual_name = "quantile residual"

    def chosen(self, df: str) -> str:
        check_choice("df, with a family,", df, ("auto", *DEGREES))
        return df if df != "auto" else "jackknife" if self.omits_subjects else "asymptotic"

    def reference(self, df: str) -> ReferenceDistribution:
        self.check_sound()
        plain: ReferenceDistribution
        if self.chosen(df) == "asymptotic":
            plain = Satterthwaite(self.curvature)
        elif self.chosen(df) == "jackknife" and not self.fit.family.has_trials:
            plain = HeavyTailedJackknife(self.whitened)
        else:
            plain = super().reference(df)
        return InTheLimit(plain, self.fit.separation) if self.fit.separation else plain

    def variance_components(self) -> pd.DataFrame:
        """The family leaves the errors no variance of their own."""
        return super().variance_components()[:-1]

    @property
    def dispersion(self) -> float | None:
        """The negative binomial's κ."""
        if not self.fit.trial.shape.size:
            return None
        return np.inf if self.fit.is_at_limit else float(np.exp(self.fit.trial.shape[0, 0]))

    @property
    def scale(self) -> Scale:
        family, response = self.fit.family, self.panel.response
        means = Transform(f"the {family.mean_name} of {response}", family.link.mean, family.link.slope)
        ratios = Transform.power(f"{family.link.ratio}s of {response}".replace("_", " ", 1), np.e)
        return Scale(f"the {self.fit.scale} of {response}", means, ratios if family.link.ratio else None)

    @property
    def is_conditional(self) -> bool:
        return bool(self.fit.model.terms)

    def over_population(self, averages: Averages, trusts_model: bool) -> Means:
        return PopulationMeans.of(averages, self.fit, trusts_model)

    def with_ratios(self, table: pd.DataFrame) -> pd.DataFrame:
        ratio = self.fit.family.link.ratio
        names = {ratio: "estimate", "ratio_lower": "lower", "ratio_upper": "upper"} if ratio else {}
        with np.errstate(over="ignore"):
            return table.assign(**{name: np.exp(table[column]) for name, column in names.items()})

    def with_means(self, table: pd.DataFrame) -> pd.DataFrame:
        family = self.fit.family
        names = {family.mean_name: "estimate", "mean_lower": "lower", "mean_upper": "upper"}
        return table.assign(**{name: family.link.mean(table[column].to_numpy()) for name, column in names.items()})

    def cautions(self, df: str) -> list[str]:
        trust = f"{_TRUSTING} {_WITH_UNITS.format(self.robust)}" if self.fit.model.units else _TRUSTING
        return (
            [trust]
            if df == "asymptotic"
            else [_SANDWICH.format("sign flips" if df == RESAMPLING else "sandwich errors")]
        )

    @property
    def model_words(self) -> str:
        family = self.fit.family
        link = next(name for name, each in LINKS.items() if type(each) is type(family.link))
        return f"a {family.name} {'mixed model' if self.factors else 'regression'} with a {link} link"

    @property
    def fit_words(self) -> str:
        integral = self.fit.objective.integral
        return ", with ".join(filter(None, [super().fit_words, integral.words.format(n_nodes=integral.n_nodes)]))

    def test_words(self, df: str) -> str:
        words = super().test_words(df)
        return (
            "the model's standard errors and the normal distribution (Wald's tests)"
            if self.chosen(df) == "asymptotic"
            else words
        )

    def inverse_link(self, values: Floats) -> Floats:
        return self.fit.family.link.mean(values)

    def on_response(self, table: pd.DataFrame) -> pd.DataFrame:
        link = self.fit.family.link
        return Transform("", link.mean, link.slope).applied(table)

    @property
    def error_variance(self) -> float:
        """That on the scale of the link (Nakagawa et al. 2017)."""
        return self.fit.family.latent_variance(float(self.observed.mean()), self.fit.trial.shape[0])

    @property
    def observed(self) -> Floats:
        return self.fit.y / self.fit.trials

    @property
    def offset(self) -> float:
        return 0.0

    @property
    def fitted_values(self) -> Floats:
        return self.inverse_link(self.fit.eta)

    def quantiles(self, rng: np.random.Generator) -> Floats:
        """Dunn and Smyth's (1996)."""
        fit = self.fit
        below, upto = (fit.family.cdf(fit.eta, y, fit.trials, fit.trial.shape[0]) for y in (fit.y - 1, fit.y))
        shares = below + (upto - below) * rng.random(len(below))[np.argsort(self.order)]
        return ndtri(np.clip(shares, _LEAST_TAIL, 1 - _LEAST_TAIL))
