"""Two mixed models that differ in their random terms, fitted, with each way to a null distribution."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np
from scipy.special import fdtrc

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Column, Panel
from mixedtests.models import stacks
from mixedtests.models.checks.remedies import serial_covariance
from mixedtests.models.checks.residuals import Residuals
from mixedtests.models.checks.series import Series
from mixedtests.models.interface import Fit, Model
from mixedtests.models.ratio import Lift, likelihood_ratio
from mixedtests.models.structure import lift
from mixedtests.procedures.replicates import Errors, OfResponses, flipped, normal, permuted
from mixedtests.procedures.variance_components.weights import error_variances, weighted_flips
from mixedtests.resampling import Resampled, Tabulated, TailGuard

_ONE_FACTOR = "is for one factor with correlated terms, and independent errors. Use the default, or another"
_WEIGHT_BELOW = 0.05  # the p-value of a change in the errors' size at which auto weights
_DOUBTFUL_BELOW = 0.05
_SHUFFLED = (
    "The errors are skewed, correlated or unequal between subjects, so this small p-value is at least that of "
    "shuffles within subjects."
)
_CORRELATED = "That alone can make this p-value small, with no need for the tested random effects."


class Case(ABC):
    """For the statistic `name`. `full` has the estimates that are reported."""

    full: Fit
    kept: list[str]
    tested: list[str]
    alternative: str
    notes: list[str]
    guards: tuple[str, ...] = ()  # the companions that have to reject too

    def __init__(self, panel: Panel, null: Model, model: Model, name: str, time: Column | None) -> None:
        self.panel, self.model, self.name, self.time = panel, model, name, time
        self.null = null.fit(panel.scaled, "ml" if name == "lrt" else "reml")
        self.series = Series.of(panel, model, time)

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

    @property
    def lift(self) -> Lift:
        """From the null's parameters to the same covariance in the full model."""
        return partial(stacks.congruent, by=lift(self.null.model, self.model).T[..., None])

    def hypothesis(self, response: str) -> str:
        """The null, in words."""
        beside = f", beside those for {', '.join(self.kept)}" if self.kept else ""
        return f"{response} needs no random effect for {', '.join(self.tested)}{beside}."

    def choose(self, method: str) -> str:
        """The method that runs. Without kept terms nothing is whitened, and plain flips allow any variances."""
        if method != "auto":
            return method
        is_uneven = self.kept and self.units is None and self.residuals.change_of_size() < _WEIGHT_BELOW
        return "weighted_flip" if is_uneven else "sign_flip"

    @cached_property
    def residuals(self) -> Residuals:
        """Those of the full model."""
        return self.series.residuals(self.full)

    def fault_notes(self, of_method: Mapping[str, str]) -> list[str]:
        """On serial correlation, and on the faults for which the method has a text."""
        serial = serial_covariance(self.series.panel.subjects, self.series.times)
        remedy = f' covariance="{serial}", with time, tells the two apart.' if serial else ""
        return self.residuals.notes(correlated=_CORRELATED + remedy, **of_method)

    def companions(self) -> list[Resampled | Tabulated]:
        """Further rows of the result's table."""
        return []

    def tail_guard(self) -> TailGuard | None:
        """Shuffles within subjects, if whitening has mixed errors that are skewed, unequal or correlated."""
        if not self.kept or self.units is not None or self.panel.is_discrete:
            return None
        residuals = self.residuals
        if not residuals.is_skewed and min(residuals.inequality(), float(residuals.correlation())) >= _DOUBTFUL_BELOW:
            return None
        return TailGuard(self._of_white(permuted(self._white, self.series.panel.subjects.codes)), _SHUFFLED)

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
        if "lrt" in self.name:
            return partial(likelihood_ratio, self.null.model, self.model, self.lift, self.name == "rlrt")
        return getattr(self, self.name)

    @property
    def _takes_white(self) -> bool:
        return self.name in ("f", "score")

    @cached_property
    def _observed(self) -> float:
        with np.errstate(all="ignore"):
            return float(self._statistic(self._white[:, None] if self._takes_white else self.null.residuals)[0])

    def _of_white(self, errors: Errors) -> Resampled:
        steps = [] if self._takes_white else [self.null.covariance.colour]
        return self._part(errors, *steps, self._statistic)

    def _part(self, errors: Errors, *steps: OfResponses) -> Resampled:
        footprint = 6 * self.model.n_rows if self.name == "f" else self.model.footprint
        refits = "lrt" in self.name
        return Resampled({self.name: self._observed}, errors.scheme, errors.then(*steps), footprint, iterates=refits)
