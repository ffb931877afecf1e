"""A fitted generalised model in the user's terms."""

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Table
from mixedtests.data.parameters import check_choice
from mixedtests.inference import ReferenceDistribution, Satterthwaite
from mixedtests.inference.sandwich import HeavyTailedJackknife
from mixedtests.inference.separation import InTheLimit
from mixedtests.models.checks.simulated import family_notes
from mixedtests.models.families import MEAN, Ordinal
from mixedtests.models.fitted.estimates import RESAMPLING, Fitted
from mixedtests.models.fitted.scales import OnScales

DEGREES = ("asymptotic", "sandwich", "jackknife", RESAMPLING)
_TRUSTING = (
    "These p-values are for large samples, and trust the model: its family, and normal effects as it describes them."
)
_WITH_UNITS = (
    'FixedEffectTest, which compare and df="resampling" run, does not: it needs only independent subjects. The same '
    "goes for robust_pvalue, by {} errors."
)
_SANDWICH = "These p-values rest on {}, which need only independent subjects."
_WALD = "the model's standard errors and the normal distribution (Wald's tests)"
_LEAST_TAIL = 1e-15  # a chance that can still be told from 1


class GeneralisedFitted(OnScales):
    """Variances and effects are on the scale of the link."""

    residual_name = "quantile residual"

    def chosen(self, df: str) -> str:
        check_choice("df, with a family,", df, ("auto", *DEGREES))
        return df if df != "auto" else "jackknife" if self.omits_subjects else "asymptotic"

    def reference(self, df: str) -> ReferenceDistribution:
        self.check_sound()
        plain: ReferenceDistribution
        if self.chosen(df) == "asymptotic":
            plain = Satterthwaite(self.curvature)
        elif self.chosen(df) == "jackknife" and self.fit.part.name == MEAN and not self.fit.family.span(1.0):
            plain = HeavyTailedJackknife(self.whitened)
        else:
            plain = super().reference(df)
        return InTheLimit(plain, self.fit.separation) if self.fit.separation else plain

    @cached_property
    def fit_notes(self) -> list[str]:
        """With those of the checks by simulation, and of the other parts' fits."""
        terms = " + ".join(self.term_labels)
        is_overdispersed = any("overdispersed" in note for note in self.warnings)
        doubts = filter(None, (each.fit.doubt(self.panel.response) for each in self.others.values()))
        return [*self.warnings, *doubts, *family_notes(self.fit, self.order, terms, is_overdispersed)]

    def cautions(self, df: str) -> list[str]:
        trust = f"{_TRUSTING} {_WITH_UNITS.format(self.robust)}" if self.fit.model.units else _TRUSTING
        robust = _SANDWICH.format("sign flips" if df == RESAMPLING else "sandwich errors")
        return [trust if df == "asymptotic" else robust]

    @property
    def model_words(self) -> str:
        family = self.fit.family
        kind, link = "mixed model" if self.by_factor else "regression", f"{family.link.name} link"
        if isinstance(family, Ordinal):
            return f"a cumulative-link {kind} (McCullagh 1980) with a {link} and {family.thresholds} thresholds"
        return f"a {family.name} {kind} with {'an' if link[0] == 'i' else 'a'} {link}"

    @property
    def fit_words(self) -> str:
        integral = self.fit.objective.integral
        return ", with ".join(filter(None, [super().fit_words, integral.words.format(n_nodes=integral.n_nodes)]))

    def test_words(self, df: str) -> str:
        return _WALD if self.chosen(df) == "asymptotic" else super().test_words(df)

    def curve_at(self, table: Table, like: Ints | None) -> Floats:
        at = dict(self.fit.maximum.typical)
        at |= {each.fit.part.name: Fitted.curve_at(each, table, like) for each in (self, *self.others.values())}
        return self.fit.family.mean(at, float(np.mean(self.fit.trials)))

    @property
    def error_variance(self) -> float:
        """That on the scale of the link (Nakagawa et al. 2017), which has none for the zeros of another part."""
        if self.has_zeros:
            return np.nan
        mean = float(np.average(self.observed, weights=self.panel.multiples))
        return self.fit.family.latent_variance(mean, self.fit.maximum.typical)

    @property
    def observed(self) -> Floats:
        return self.fit.y / self.fit.trials

    @property
    def offset(self) -> float:
        return 0.0

    @property
    def fitted_values(self) -> Floats:
        return self.fit.family.mean(self.fit.maximum.conditional, self.fit.trials)

    @property
    def has_spread(self) -> bool:
        return not (self.has_grades or self.fit.objective.integral.is_binary)

    def cdf(self, y: Floats) -> Floats:
        return self.fit.family.cdf(self.fit.maximum.conditional, y, self.fit.trials)

    def quantiles(self, rng: np.random.Generator) -> Floats:
        """Dunn and Smyth's (1996)."""
        below, upto = self.cdf(np.nextafter(self.fit.y, -np.inf)), self.cdf(self.fit.y)
        shares = below + (upto - below) * rng.random(len(below))[np.argsort(self.order)]
        return ndtri(np.clip(shares, _LEAST_TAIL, 1 - _LEAST_TAIL))
