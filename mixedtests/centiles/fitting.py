"""The penalised likelihood of Cole and Green (1992): the curves take turns at a step on deviance + Σ λ β′Pβ."""

from dataclasses import dataclass, replace

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.centiles.constraints import Constraints
from mixedtests.centiles.distributions import MEDIAN, SKEW, SPREAD, Distribution
from mixedtests.centiles.smoothness import ChosenSmoothness, Smoothness
from mixedtests.centiles.splines import AgeScale, Basis, Curves, age_scales
from mixedtests.data import Subjects

# The weights of ∫ f², ∫ f′² and ∫ f″² in P. With little data, log M becomes a line, S a constant, and L zero.
_ROUGHNESS = {MEDIAN: (0, 0, 1.0), SPREAD: (0, 1.0, 1.0), SKEW: (1.0, 10.0, 1.0)}
_ROWS_PER_DF = {MEDIAN: 4, SPREAD: 8, SKEW: 20}  # at the least
_CHOOSING_ROUNDS, _MOST_ROUNDS, _MOST_HALVINGS = 12, 300, 30
_BLUR = 1e-3  # of the pooled spread
_MOST_INFLATION = 1.5


@dataclass(frozen=True, eq=False)
class ChartFit:
    """The curves, their effective degrees of freedom, and whether the maximum was reached."""

    curves: Curves
    df: list[float]
    converged: bool


def fit_chart(
    distribution: Distribution, ages: Floats, y: Floats, subjects: Subjects, penalty: float, bend: float | None
) -> ChartFit:
    """The chart on the best of some scales of age, or on the one of `bend`."""
    linked = distribution.link(y)
    centre = linked.mean()
    unit = linked.std() if distribution.has_unit else 1.0
    standard = (linked - centre) / unit
    scales = age_scales(ages) if bend is None else [AgeScale(ages.min(), ages.max(), bend)]
    searches = (Backfitting(distribution, Basis(scale, ages, subjects), standard, penalty) for scale in scales)
    best = next(searches).choose()
    for search in searches:  # a sharper bend frees the first ages to follow a few rows, so it has to earn its place
        if search.choose().criterion() < best.criterion() - 2 * best.optimism / sum(best.df):
            best = search
    converged, coef = best.converge(), best.coef.copy()
    coef[MEDIAN], coef[SPREAD] = centre + unit * coef[MEDIAN], coef[SPREAD] + np.log(unit * best.sd_inflation())
    return ChartFit(Curves(best.basis.scale, best.basis.knots, coef), best.df, converged)


class Backfitting:
    """The state of the search on one scale of age: coefficients, the curves at the rows, and their smoothness."""

    def __init__(self, distribution: Distribution, basis: Basis, linked: Floats, penalty: float) -> None:
        self.distribution, self.basis, self.linked = distribution, basis, linked
        n_curves, n_rows = len(distribution.names), len(linked)
        self.turns = [SPREAD, MEDIAN, SKEW][:n_curves]
        self.smoothness = [
            Smoothness(basis.roughness(weights), np.flatnonzero(weights)[0], penalty, n_rows / _ROWS_PER_DF[curve])
            for curve, weights in list(_ROUGHNESS.items())[:n_curves]
        ]
        self.choices: dict[int, ChosenSmoothness] = {}
        self.coef = np.zeros((n_curves, basis.n_terms))
        self.curves = np.zeros((n_curves, n_rows))

        # The first median is as flexible as is allowed, or S would grow to cover what it missed.
        information = basis.information(np.ones(n_rows))
        gradient = basis.gradient(linked)
        pilot = replace(self.smoothness[MEDIAN], penalty=1e-3 * linked.var())
        choice = pilot.choose(self.coef[MEDIAN], gradient, information, information)
        self.coef[MEDIAN] = np.linalg.solve(information + choice.value * pilot.roughness, gradient)
        self.curves[MEDIAN] = basis.rows @ self.coef[MEDIAN]
        pooled = max(float(np.std(linked - self.curves[MEDIAN])), 1e-7 * float(np.std(linked)))
        self.coef[SPREAD] = self.curves[SPREAD] = np.log(pooled)
        self.constraints = Constraints(_BLUR * pooled)
        self.objective = self._objective(self.curves)

    def choose(self) -> "Backfitting":
        """Choose the smoothness anew at each step, until the choices stand."""
        for _ in range(_CHOOSING_ROUNDS):
            before = [choice.place for choice in self.choices.values()]
            gain = sum(self._step(curve, choosing=True) for curve in self.turns)
            if before == [choice.place for choice in self.choices.values()] and gain < 0.1:
                break
        return self

    def converge(self) -> bool:
        """Climb at the chosen smoothness, and tell whether the maximum was reached."""
        gains = (sum(self._step(curve, choosing=False) for curve in self.turns) for _ in range(_MOST_ROUNDS))
        return any(gain < 1e-5 for gain in gains)

    @property
    def df(self) -> list[float]:
        """Each curve's effective degrees of freedom."""
        return [float(self.choices[curve].df) for curve in sorted(self.choices)]

    @property
    def optimism(self) -> float:
        """Half the expected rise of the deviance on new subjects, by Takeuchi's formula."""
        return sum(choice.optimism for choice in self.choices.values())

    def criterion(self) -> float:
        """By which scales of age are compared."""
        return float(self.distribution.deviances(self.linked, self.curves).sum()) + 3 * self.optimism

    def sd_inflation(self) -> float:
        """The expected root mean square of a new subject's z-scores. The curves lean towards their own subjects."""
        excess = (2 * self.optimism - self.df[MEDIAN]) / len(self.linked)
        return min(float(np.sqrt(1 + excess)), _MOST_INFLATION)

    def _objective(self, curves: Floats) -> float:
        with np.errstate(all="ignore"):  # a step that goes too far is halved
            return float(self.distribution.deviances(self.linked, curves).sum()) + self.constraints.total(curves)

    def _step(self, curve: int, choosing: bool) -> float:
        """Improve one curve, and return the fall in the penalised deviance."""
        scores, weights = self.distribution.working(curve, self.linked, self.curves)
        more_scores, more_weights = self.constraints.working(curve, self.curves)
        information = self.basis.information(weights + more_weights)
        gradient = self.basis.gradient(scores + more_scores)
        start = self.coef[curve].copy()
        smoothness = self.smoothness[curve]
        if choosing:
            self.choices[curve] = smoothness.choose(start, gradient, information, self.basis.score_covariance(scores))
        roughness = self.choices[curve].value * smoothness.roughness
        inverse = np.linalg.inv(information + roughness)
        if choosing and curve == MEDIAN:
            self.constraints = replace(self.constraints, leverages=self.basis.leverages(weights, inverse))
            self.objective = self._objective(self.curves)
        step = inverse @ (gradient - roughness @ start)
        curves = self.curves.copy()
        for _ in range(_MOST_HALVINGS):
            curves[curve] = self.basis.rows @ (start + step)
            objective = self._objective(curves)
            gain = self.objective - objective - step @ roughness @ (2 * start + step)
            if gain > -1e-7:
                self.coef[curve], self.curves, self.objective = start + step, curves, objective
                return float(gain)
            step /= 2
        return 0.0
