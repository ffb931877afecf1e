"""Two mixed models that differ in their random terms, fitted, with each way to a null distribution."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Column, Panel, Subjects
from mixedtests.models.checks.residuals import Residuals
from mixedtests.models.checks.series import Series
from mixedtests.models.interface import Fit, LikelihoodRatio, Model
from mixedtests.procedures.replicates import Errors, OfResponses, flipped, permuted, simulated
from mixedtests.procedures.variance_components.weights import error_variances, weighted_flips
from mixedtests.resampling import Resampled, Tabulated

_ONE_FACTOR = "is for one factor with correlated terms, and independent errors. Use the default, or another"
_CORRELATED = "That alone can make this p-value small, with no need for the tested random effects."


def correlation_text(series: Series) -> str:
    """What to tell a user whose errors are serially correlated."""
    serial = series.serial_covariance
    return _CORRELATED + (f' covariance="{serial}", with time, tells the two apart.' if serial else "")


class Asked(NamedTuple):
    """The test's parameters of these names."""

    statistic: str
    method: str
    time: Column | None
    effect_distribution: str = "normal"


class NestedCovariances(ABC):
    """For the statistic `name` and the `method`. `full` has the estimates that are reported."""

    full: Fit
    kept: list[str]
    tested: list[str]
    alternative: str
    notes: list[str]
    has_f = True  # whether F exists, and sees all that is tested

    def __init__(self, panel: Panel, null: Model, model: Model, asked: Asked) -> None:
        self.panel, self.model = panel, model
        self.name, self.method, self.time, self.effect_distribution = asked
        self.null = null.fit(panel.scaled, "ml" if self.name == "lrt" else "reml")
        self.series = Series.of(panel, model, self.time)

    @abstractmethod
    def mixture(self, ratio: float) -> float:
        """The large-sample p-value of a likelihood ratio."""

    @property
    def units(self) -> Ints | None:
        """Each row's code among the sets that flip together, if rows do not flip alone."""
        return None

    @property
    def f(self) -> OfResponses:
        """The F ratio of whitened responses."""
        raise ValueError('statistic="f" is for independent errors. Use "score" or "rlrt".')

    @property
    def f_degrees(self) -> tuple[int, int]:
        """Its degrees of freedom."""
        return 0, 0

    @property
    def trace(self) -> OfResponses:
        """The paper's statistic."""
        raise ValueError(f'statistic="trace" {_ONE_FACTOR} statistic.')

    @property
    def score(self) -> OfResponses:
        """That of whitened responses."""
        raise ValueError('statistic="score" is for a model of the errors. Give covariance, or use the default.')

    def hypothesis(self, response: str) -> str:
        """The null, in words."""
        beside = f", beside those for {', '.join(self.kept)}" if self.kept else ""
        errors = self.null.model.errors.terms if self.null.model.errors else "independent errors"
        return f"{response} needs no random effect for {', '.join(self.tested)}{beside}, given {errors}."

    @cached_property
    def residuals(self) -> Residuals:
        """Those of the full model."""
        return self.series.residuals(self.full)

    def fault_notes(self, of_method: Mapping[str, str]) -> list[str]:
        """On serial correlation, and on the faults for which the method has a text."""
        return (
            self.residuals.notes(correlated=correlation_text(self.series), **of_method) if self.model.is_linear else []
        )

    def spectral(self) -> Resampled:
        """The exact distribution of a single variance's likelihood ratio."""
        raise ValueError(f'method="exact" {_ONE_FACTOR} method.')

    def shuffled_about_predictions(self) -> Resampled:
        """The paper's scheme."""
        raise ValueError(f'method="blup_permutation" {_ONE_FACTOR} method.')

    def flipped(self) -> Resampled:
        """Signs for the whitened residuals."""
        return self._of_white(flipped(self._white, np.arange(len(self._white)) if self.units is None else self.units))

    def flipped_by_visit(self) -> Resampled:
        """The same, after giving each visit its own variance."""
        if (times := self.series.times) is None:
            raise ValueError('method="weighted_flip" needs to know the visits. Name their column with time.')
        residuals = Series.of(self.panel, self.null.model, self.time).residuals(self.null)
        errors = weighted_flips(self.null, error_variances(residuals, times))
        steps = [self.null.covariance.whiten] if self.name == "f" and self.units is not None else []
        return self._part(errors, *steps)

    def shuffled(self) -> Resampled:
        """Permutations of the whitened residuals, within visits if those are named."""
        return self._of_white(permuted(self._white, None if self.time is None else self._visits))

    @property
    def strata(self) -> Subjects | None:
        """The finest levels whose intercepts the null keeps. Shuffles within them keep no effect that is tested."""
        return max((term.levels for term in self.null.model.terms if "Intercept" in term.names), key=len, default=None)

    def shuffled_within(self, strata: Subjects) -> Resampled:
        """Permutations that keep each level's errors."""
        return self._of_white(permuted(self._white, strata.codes))

    def simulated(self) -> Resampled:
        """The parametric bootstrap."""
        errors = simulated(self.null)
        return self._of_white(errors.white) if errors.white else self._part(errors)

    def tabulated(self) -> Tabulated:
        """F, or the mixture."""
        if self.name == "f":
            return Tabulated("f", self._observed, float(fdtrc(*self.f_degrees, self._observed)))
        if self._doubt:
            raise ValueError(f'{self._doubt} The likelihood ratio fails too. Use method="auto".')
        return self._mixture_test(self.name)

    def companions(self) -> list[Tabulated]:
        """Where the statistic is not the model's own, the likelihood ratio with its large-sample p-value."""
        if self.name == "score" or (self.name == "f" and not self.model.is_linear):
            name = "rlrt" if self.null.method == "reml" else "lrt"
            return [Tabulated(name, np.nan, np.nan) if self._doubt else self._mixture_test(name)]
        return []

    def _mixture_test(self, name: str) -> Tabulated:
        ratio = self._likelihood_ratio.observed
        return Tabulated(name, ratio, self.mixture(ratio))

    @property
    def _doubt(self) -> str:
        """Of a fit that may make the ratio wrong. Against no effects at all, such large ones are beyond doubt."""
        response = self.panel.response
        return (self.full.doubt(response) or self.null.doubt(response)) if self.null.model.terms else ""

    @cached_property
    def _likelihood_ratio(self) -> LikelihoodRatio:
        return self.model.likelihood_ratio(self.null, self.full)

    @cached_property
    def _statistic(self) -> OfResponses:
        return self._likelihood_ratio if "lrt" in self.name else getattr(self, self.name)

    @property
    def _takes_white(self) -> bool:
        return self.name in ("f", "score")

    @cached_property
    def _observed(self) -> float:
        if "lrt" in self.name:
            return self._likelihood_ratio.resampled
        with np.errstate(all="ignore"):
            return float(self._statistic(self._white[:, None] if self._takes_white else self.null.residuals)[0])

    def _of_white(self, white: Errors) -> Resampled:
        return self._part(white if self._takes_white else white.coloured(self.null.covariance))

    def _part(self, errors: Errors, *steps: OfResponses) -> Resampled:
        """The statistic of these errors, after any further `steps`."""
        observed = {self.name: self._observed}
        if "lrt" in self.name:
            return errors.refitted(observed, self._statistic, self.model)
        return Resampled(observed, errors.scheme, errors.then(*steps, self._statistic), self._footprint)

    @property
    def _footprint(self) -> int:
        return 6 * self.model.n_rows if self.name == "f" else self.model.footprint

    @cached_property
    def _white(self) -> Floats:
        return self.null.covariance.whiten(self.null.residuals)[:, 0]

    @cached_property
    def _visits(self) -> Ints:
        panel = self.series.panel
        return panel.subjects.ranks(panel.rows if self.time is None else panel.numeric(self.time, "time"))
