"""Two mixed models that differ in their random terms, fitted, with each way to a null distribution."""

from abc import ABC, abstractmethod
from functools import cached_property, partial

import numpy as np
from scipy.special import fdtrc

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Column, Panel
from mixedtests.models.checks import Series
from mixedtests.models.interface import Fit, Model
from mixedtests.models.ratio import likelihood_ratio
from mixedtests.models.structure import lift
from mixedtests.procedures.replicates import Errors, OfResponses, flipped, normal, permuted
from mixedtests.procedures.variance_components.weights import error_variances, weighted_flips
from mixedtests.resampling import Resampled, Tabulated

_ONE_FACTOR = "is for one factor with correlated terms. Use the default, or another"


class Case(ABC):
    """For the statistic `name`. `full` has the estimates that are reported."""

    full: Fit
    kept: list[str]
    tested: list[str]
    alternative: str
    notes: list[str]

    def __init__(self, panel: Panel, null: Model, model: Model, name: str, time: Column | None) -> None:
        self.panel, self.model, self.name, self.time = panel, model, name, time
        self.null = null.fit(panel.scaled, "ml" if name == "lrt" else "reml")
        self.series = Series.of(panel, model, time)

    @property
    @abstractmethod
    def f(self) -> OfResponses:
        """The F ratio of whitened responses."""

    @property
    @abstractmethod
    def f_degrees(self) -> tuple[int, int]:
        """Its degrees of freedom."""

    @abstractmethod
    def mixture(self, ratio: float) -> float:
        """The large-sample p-value of a likelihood ratio."""

    @property
    def units(self) -> Ints | None:
        """Each row's code among the sets that flip together, if rows do not flip alone."""
        return None

    @property
    def trace(self) -> OfResponses:
        """The paper's statistic."""
        raise ValueError(f'statistic="trace" {_ONE_FACTOR} statistic.')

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
        return self._part(errors, *steps, self._statistic)

    def shuffled(self) -> Resampled:
        """Permutations of the whitened residuals, within visits if those are named."""
        return self._of_white(permuted(self._white, None if self.time is None else self._visits))

    def normal_draws(self) -> Resampled:
        """The parametric bootstrap."""
        return self._of_white(normal(len(self._white), np.sqrt(self.null.sigma2)))

    def tabulated(self) -> Tabulated:
        """F, or the mixture."""
        pvalue = fdtrc(*self.f_degrees, self._observed) if self.name == "f" else self.mixture(self._observed)
        return Tabulated(self.name, self._observed, float(pvalue))

    @cached_property
    def _white(self) -> Floats:
        return self.null.covariance.whiten(self.null.residuals)[:, 0]

    @cached_property
    def _visits(self) -> Ints:
        panel = self.series.panel
        return panel.subjects.ranks(panel.rows if self.time is None else panel.numeric(self.time, "time"))

    @cached_property
    def _statistic(self) -> OfResponses:
        if self.name in ("f", "trace"):
            return self.f if self.name == "f" else self.trace
        null = self.null.model
        return partial(likelihood_ratio, null, self.model, lift(null, self.model), self.name == "rlrt")

    @cached_property
    def _observed(self) -> float:
        with np.errstate(all="ignore"):
            return float(self._statistic(self._white[:, None] if self.name == "f" else self.null.residuals)[0])

    def _of_white(self, errors: Errors) -> Resampled:
        steps = [] if self.name == "f" else [self.null.covariance.colour]
        return self._part(errors, *steps, self._statistic)

    def _part(self, errors: Errors, *steps: OfResponses) -> Resampled:
        footprint, refits = 6 * self.model.n_rows if self.name == "f" else self.model.footprint, "lrt" in self.name
        return Resampled({self.name: self._observed}, errors.scheme, errors.then(*steps), footprint, iterates=refits)
