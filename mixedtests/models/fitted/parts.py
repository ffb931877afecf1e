"""The parameters of a family's fit beside its mean: those of the zeros, the dispersion and the grades."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
import pandas as pd

from mixedtests.arrays import Bools, Floats
from mixedtests.data import Design, Terms
from mixedtests.data.labels import label_text
from mixedtests.data.subjects import Sample
from mixedtests.models.engines.laplace.fit import GeneralisedFit
from mixedtests.models.families import CUTS, MEAN, ZERO, Ordinal
from mixedtests.models.fitted.estimates import Fitted


@dataclass(frozen=True, eq=False)
class WithParts(Fitted):
    """One part of a fit, as a rule its mean. `of_others` has the terms and the design of each other part."""

    fit: GeneralisedFit
    of_others: Mapping[str, tuple[Terms, Design]] = field(default_factory=dict)

    @cached_property
    def others(self) -> Mapping[str, Self]:
        if self.fit.part.name != MEAN:
            return {}
        fits = cast(Mapping[str, GeneralisedFit], self.fit.model.fits_of_others(self.fit))
        return {
            name: replace(self, fixed=terms, design=design, fit=fits[name], of_others=self._designs(name))
            for name, (terms, design) in self.of_others.items()
        }

    def _designs(self, but: str = "") -> dict[str, tuple[Terms, Design]]:
        both = {self.fit.part.name: (self.fixed, self.design), **self.of_others}
        return {name: each for name, each in both.items() if name != but}

    def refit(self, sample: Sample) -> Self:
        taken = {name: (terms, design.take(sample.rows)) for name, (terms, design) in self.of_others.items()}
        return replace(super().refit(sample), of_others=taken)

    def variance_components(self) -> pd.DataFrame:
        """The family leaves the errors no variance of their own."""
        tables = [Fitted.variance_components(each)[:-1] for each in (self, *self.others.values())]
        return pd.concat([each for each in tables if len(each)] or tables[:1])

    def coef_of(self, name: str) -> tuple[Floats | None, list[str] | None]:
        """Those of another part, with their names."""
        if name not in self.of_others:
            return None, None
        design, separation = self.of_others[name][1], self.fit.maximum.boundary.parts.get(name)
        coef = self.fit.found.parameters[0, self.fit.objective.spans[name]]
        return separation.estimates(design.to_coef, coef) if separation else design.to_coef @ coef, list(design.names)

    @property
    def has_zeros(self) -> bool:
        """Whether this is the mean, and the zeros have a part of their own."""
        return ZERO in self.of_others and self.fit.part.name == MEAN

    @property
    def dispersion(self) -> float | None:
        """That of all rows, if they share one."""
        shape = self.fit.variance_parameters.shape
        return float(np.exp(shape[0, 0])) if shape.size else None

    @property
    def dispersion_unit(self) -> tuple[float, float]:
        own = self.fit.family.distribution
        if not own.limit:
            return 1e6 * (self.dispersion or 1.0), -1.0
        typical = float(np.mean(self.fit.trials if own.has_trials else self.fit.y))
        return (typical, -1.0) if own.narrowing > 0 else (1.0, 1.0)

    @property
    def has_grades(self) -> bool:
        return isinstance(self.fit.family, Ordinal)

    @property
    def grades(self) -> list[str]:
        """Their labels."""
        family = self.fit.family
        return list(self.panel.labels or map(label_text, family.grades)) if isinstance(family, Ordinal) else []

    @property
    def grade_labels(self) -> np.ndarray:
        """The same, as numbers if they are."""
        numbers = np.array(getattr(self.fit.family, "grades", ()))
        are_numbers = self.grades == list(map(label_text, numbers.tolist()))
        return numbers if are_numbers else np.array(self.grades, dtype=object)

    @property
    def shown(self) -> Bools:
        """The thresholds have any intercept."""
        return np.array([not self.has_grades or name != "Intercept" for name in self.design.names], dtype=bool)

    @cached_property
    def thresholds(self) -> tuple[Floats, Floats]:
        """The cuts less the intercept, and their gradients in all the parameters."""
        deviance, parameters = self.fit.objective, self.fit.found.parameters
        assert isinstance(deviance.family, Ordinal)
        ties, own = deviance.family.ties, deviance.spans[CUTS]
        gradients = np.zeros((len(ties), parameters.size))
        gradients[:, deviance.spans[MEAN]] = -self.design.to_coef[~self.shown]
        gradients[:, own] = ties * parameters[0, own]
        values = gradients @ parameters[0]
        gradients[:, own] *= 2
        of_coef, free = gradients[:, : deviance.n_coef], self.fit.maximum.boundary.free
        is_finite = np.linalg.norm(of_coef - of_coef @ free @ free.T, axis=1) < 1e-3 * np.linalg.norm(of_coef, axis=1)
        return np.where(is_finite, values, np.copysign(np.inf, values)), gradients

    def joint_covariance(self, df: str) -> Floats:
        """That of all the parameters. Unless `df` trusts the model, the coefficients have a sandwich.

        Each subject's score is then made larger by what its leverage takes, as the jackknife's is, and what the
        variances add stays the model's.
        """
        maximum, n_coef = self.fit.maximum, self.fit.objective.n_coef
        if self.chosen(df) == "asymptotic":
            return maximum.covariance
        (scores, inverse), units = self.fit.joint_scores, self.units
        shares = [units.sum((design.basis**2).sum(axis=1)) for _, design in self._designs().values()]
        unexplained = np.maximum(1 - np.max(shares, axis=0), 0.1)[:, None] ** (
            1 if self.chosen(df) == "jackknife" else 0.5
        )
        moves = units.sum(scores) / unexplained @ inverse
        whole, known = maximum.covariance, slice(n_coef, None)
        found = whole[:, known] @ np.linalg.pinv(whole[known, known]) @ whole[known]
        found[:n_coef, :n_coef] += moves.T @ moves
        return found
