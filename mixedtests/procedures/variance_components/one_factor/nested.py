"""The paper's statistics and schemes, beside the general ones."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from mixedtests.data import Panel
from mixedtests.models.engines.grouped.spectral import subject_spectrum
from mixedtests.models.interface import LikelihoodRatio
from mixedtests.procedures.replicates import OfResponses, permuted
from mixedtests.procedures.variance_components.nested import Asked, NestedCovariances
from mixedtests.procedures.variance_components.one_factor import statistics
from mixedtests.procedures.variance_components.one_factor.comparison import Comparison
from mixedtests.procedures.variance_components.one_factor.flips import FlippedF
from mixedtests.procedures.variance_components.one_factor.mixture import mixture_tail
from mixedtests.procedures.variance_components.one_factor.nonnormal import NonNormalRatio
from mixedtests.resampling import ChiSquares, Resampled

NOTES = (
    "The variances among the estimates are by variance least squares, not by likelihood.",
    "Serially correlated errors also make subjects' curves differ, and count against the null.",
)


class OneFactor(NestedCovariances):
    """The estimates are by variance least squares."""

    def __init__(self, panel: Panel, models: Comparison, asked: Asked) -> None:
        self.models = models
        super().__init__(panel, models.null, models.full, asked)
        self.kept = list(models.kept)
        self.tested = list(models.tested)
        self.alternative = f"Subjects differ in their coefficient of {' or '.join(models.tested)}."
        self.notes = list(NOTES)
        self._turned = models.full.fit(panel.scaled, "vls")
        relative = models.rotation @ self._turned.relative @ models.rotation.T
        self.full = replace(self._turned, model=models.as_given, relative=relative)

    @property
    def f(self) -> OfResponses:
        return statistics.f(self.models)

    @property
    def f_degrees(self) -> tuple[int, int]:
        return statistics.f_degrees(self.models)

    @property
    def trace(self) -> OfResponses:
        return statistics.trace(self.models)

    def mixture(self, ratio: float) -> float:
        return mixture_tail(ratio, self.models.full, self.null.relative)

    @cached_property
    def _likelihood_ratio(self) -> LikelihoodRatio:
        return LikelihoodRatio(self.null, self._turned)

    def flipped(self) -> Resampled:
        part = super().flipped()
        tilted = partial(FlippedF(self.models, self._white[:, None]).tilted, self._observed)
        return replace(part, forms=tilted) if self.name == "f" else part

    def spectral(self) -> Resampled:
        if self.models.full.design.n_random > 1:
            raise ValueError(
                'method="exact" is for a model with one random term against null_random="0". '
                'Use method="bootstrap" for this one.'
            )
        spectrum = subject_spectrum(self.models.full.design, self.name == "rlrt")
        return Resampled({self.name: self._observed}, ChiSquares(spectrum.multiplicities), spectrum.ratio, 1000)

    def shuffled_about_predictions(self) -> Resampled:
        (term,) = self.models.full.terms
        named = term.to_named @ self._turned.effects[0][..., 0]
        named[len(self.kept) :] = 0
        kept = term.expand(np.linalg.solve(term.to_named, named)[..., None])  # Z₁b̂₁ from the full model's predictors
        errors = permuted((self.full.residuals - kept)[:, 0], self._visits)
        return self._part(errors, partial(np.add, kept))


class NonNormalEffect(OneFactor):
    """The likelihood ratio takes the one effect from `effect_distribution`. The null, and so each scheme, has none."""

    def __init__(self, panel: Panel, models: Comparison, asked: Asked) -> None:
        super().__init__(panel, models, asked)
        shape = {"t3": "Student's t on 3 degrees of freedom", "lognormal": "log-normal, skewed to the right"}
        self.notes.append(f"The likelihood takes the random effect as {shape[self.effect_distribution]}.")

    @cached_property
    def _statistic(self) -> OfResponses:
        return NonNormalRatio.of(self.effect_distribution, self.models.as_given)

    @cached_property
    def _observed(self) -> float:
        with np.errstate(all="ignore"):
            return float(self._statistic(self.null.residuals)[0])
