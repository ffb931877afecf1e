"""What the local polynomial regressor fits to a normal response: the variances, the bandwidth, and then the curve."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models import Covariance, RandomDesign
from mixedtests.smoothing.bands import Band, Shares
from mixedtests.smoothing.bandwidth import CrossValidation, Recipe
from mixedtests.smoothing.recentred import RecentredSmoother, along_polynomial
from mixedtests.smoothing.smoother import Smoother
from mixedtests.smoothing.variance import ROUNDS, VarianceFunction, local_variances
from mixedtests.smoothing.weightings import WEIGHTINGS, Weighting
from mixedtests.smoothing.windows import Windows
from mixedtests.thresholds import FEWEST_SHARES

_DRIFTED = (
    "The efficient curve drifted off the data along the random terms, so this is the ordinary one, as with "
    'weighting="independent". A smaller bandwidth may prevent that.'
)
_BETWEEN_SUBJECTS = (
    "Much of the curve rests on differences between subjects alone, where the efficient one would drift off the data. "
    'This is the ordinary one, as with weighting="independent".'
)
_FEW_SUBJECTS = (
    f"With fewer than {FEWEST_SHARES} subjects, predict_band trusts the model's variances, and is too narrow if "
    'they are off or the errors are serially correlated. errors="subjects" gives a wide band that needs neither.'
)


@dataclass(frozen=True)
class Plan:
    """How to fit. The curve `may_drift` along random terms that are no polynomials."""

    recipe: Recipe
    weighting: Weighting
    searches: bool
    has_local_variance: bool
    may_drift: bool


@dataclass(frozen=True, eq=False)
class NormalFit:
    """The curve is `centre` plus the smoothed `response`, which is shaped (n_rows, 1) as the `residuals` are."""

    recipe: Recipe
    smoother: Smoother
    covariance: Covariance
    centre: float
    response: Floats
    residuals: Floats
    relative_variance: VarianceFunction | None
    notes: tuple[str, ...]

    @classmethod
    def build(cls, plan: Plan, x: Floats, y: Floats, random: RandomDesign, windows: Windows) -> "NormalFit":
        """Starting from the bandwidth of `windows`."""
        recipe = plan.recipe
        weighting = plan.weighting
        given, weights = windows.bandwidth, windows.row_weights
        response = (y - y.mean())[:, None]
        notes = []
        covariance = weighting.variances(windows, random, response)
        if plan.may_drift and _drifts(windows, covariance, response):
            weighting = WEIGHTINGS["independent"]
            recipe = replace(recipe, weighted=weighting.smoother)
            covariance = weighting.variances(windows, random, response)
            notes.append(_DRIFTED)
        if plan.searches:
            search = CrossValidation(recipe, x, covariance, weights)
            windows = recipe.windows(x, search.candidates[search.choose(response)[0]], weights)
            covariance = weighting.variances(windows, random, response)
        variance = None
        for _ in range(ROUNDS if plan.has_local_variance else 0):
            residuals = response - recipe.weighted(windows, covariance).fitted(response)
            flat = replace(recipe, degree=0).windows(x, given, weights)
            variance, covariance = local_variances(x, flat, covariance, residuals)

        smoother = recipe.weighted(windows, covariance)
        residuals = response - smoother.fitted(response)
        is_ordinary = covariance.factor.any() and not isinstance(smoother, RecentredSmoother)
        if weighting is WEIGHTINGS["efficient"] and is_ordinary:
            notes.append(_BETWEEN_SUBJECTS)
        if len(random.subjects) < min(FEWEST_SHARES, len(y)):
            notes.append(_FEW_SUBJECTS)
        return cls(recipe, smoother, covariance, y.mean(), response, residuals, variance, tuple(notes))

    @property
    def windows(self) -> Windows:
        """Those of the curve."""
        return self.smoother.windows

    @property
    def sigma2(self) -> float:
        """The error variance, averaged over the rows if it is local."""
        return float(self.covariance.sum_of_squares(self.residuals)[0]) / len(self.residuals)

    @cached_property
    def effects(self) -> Floats:
        """The subjects' predicted effects of the covariance's own columns, shaped (n_subjects, n_random)."""
        return self.covariance.effects(self.residuals)[..., 0].T

    def derivative(self, x: Floats, order: int, axis: int) -> Floats:
        """That of the curve along one covariate. Of order 0, it is the curve."""
        term, unit = self.windows.derivative(order, axis)
        return unit * self.smoother.predict(x, self.response, term)[:, 0] + (0 if order else self.centre)

    def band(self, x: Floats, order: int, axis: int, confidence: float, simultaneous: bool, errors: str) -> Floats:
        """Its limits, shaped (n_rows, 2)."""
        term, unit = self.windows.derivative(order, axis)
        subjects, errors = self.covariance.terms.subjects, chosen_errors(errors, self.covariance)
        band = Band(partial(self.shares, term=term), len(subjects), errors, partial(self._correlations, term))
        nodes, interpolate = self.windows.nodes(x)
        margins = unit * interpolate @ band.margins(nodes, confidence, simultaneous)
        return self.derivative(x, order, axis)[:, None] + margins[:, None] * [-1, 1]

    def shares(self, nodes: Floats, term: int = 0) -> Shares:
        """Those of the subjects in the coefficient `term` at sorted nodes."""
        influences = self.smoother.influences(nodes, term)
        return Shares.join([shares_of(self.covariance, self.residuals, weights) for weights in influences])

    def _correlations(self, term: int, nodes: Floats) -> Floats:
        """Those of the estimates at successive nodes, from the variance of their standardised difference."""
        last, found = np.empty((self.windows.n_rows, 0)), []
        for weights in self.smoother.influences(nodes, term):
            path = np.hstack([last, weights / np.sqrt(_variances(self.covariance, weights).sum(axis=0) + 1e-300)])
            last = path[:, -1:]
            found.append(1 - _variances(self.covariance, np.diff(path)).sum(axis=0) / 2)
        return np.concatenate(found)

    def variance(self, x: Floats) -> Floats:
        """That of the errors."""
        return self.sigma2 * (self.relative_variance(x) if self.relative_variance else np.ones(len(x)))


def chosen_errors(errors: str, covariance: Covariance) -> str:
    """Subjects of one row each leave nothing for their shares to allow for."""
    return "model" if errors == "auto" and covariance.terms.subjects.counts.max() == 1 else errors


def shares_of(covariance: Covariance, residuals: Floats, weights: Floats) -> Shares:
    """Those of the subjects in the estimates that have these `weights`, shaped (n_rows, n_points)."""
    sigma2 = covariance.sum_of_squares(residuals)[0] / len(residuals)
    of_subjects = covariance.terms.subjects.indicator * residuals.T
    return Shares(of_subjects @ weights, sigma2 * _variances(covariance, weights))


def _variances(covariance: Covariance, weights: Floats) -> Floats:
    """wᵢ′Vᵢwᵢ in units of σ², shaped (n_subjects, n_points)."""
    terms, scales = covariance.terms, covariance.scales
    loadings = np.einsum("ab,aip->bip", covariance.factor[..., 0], terms.project(weights))
    return terms.subjects.sum(np.square(scales * weights if np.ndim(scales) else weights)) + (loadings**2).sum(axis=0)


def _drifts(windows: Windows, covariance: Covariance, response: Floats) -> bool:
    """Whether the subjects' average effect moves the curve by over σ/2, after a polynomial has recentred it."""
    if not covariance.factor.any():
        return False
    residuals = response - along_polynomial(windows, covariance).fitted(response)
    shift = covariance.effects(residuals).mean(axis=1)[:, 0] @ covariance.terms.columns[..., 0]
    return bool(4 * shift @ shift > covariance.sum_of_squares(residuals)[0])
