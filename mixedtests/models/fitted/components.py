"""A fit's variance components and predicted effects by name, and how its factors lie to each other."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from mixedtests.arrays import Floats
from mixedtests.data import Subjects
from mixedtests.models.fitted.rows import FittedRows


@dataclass(frozen=True, eq=False)
class FactorEstimates:
    """Those of all the terms of one factor, in the order of `names`."""

    levels: Subjects
    names: list[str]
    covariance: Floats
    effects: Floats  # (n_levels, n_names)
    correlated: np.ndarray  # which covariances are estimated


@dataclass(frozen=True, eq=False)
class Components(FittedRows):
    """The random side of a fit."""

    def name_of(self, levels: Subjects) -> str:
        """That of the factor that has these levels, if a formula names one."""
        terms = self.fit.model.all_terms
        return next((":".join(term.factor) for term in terms if term.factor and term.levels.is_same(levels)), "")

    @property
    def sigma2(self) -> float:
        """The error variance, or the first of several."""
        return self.errors.sigma2 if self.errors else self.fit.sigma2

    @property
    def dispersion_unit(self) -> tuple[float, float]:
        """For a family's dispersion: a size beside which it shows, and the power of it that acts as a variance."""
        return 1.0, 1.0

    def error_parameters(self) -> pd.DataFrame:
        """A row for each."""
        plain = pd.DataFrame({"estimate": self.fit.sigma2}, pd.Index(["var(error)"], name="parameter"))
        return self.errors.parameters() if self.errors else plain

    @cached_property
    def factors(self) -> dict[str, FactorEstimates]:
        """By the factor's name."""
        fit, found = self.fit, {}
        for name in dict.fromkeys(term.factor_name for term in fit.model.terms):
            own = [at for at, term in enumerate(fit.model.terms) if term.factor_name == name]
            pairs = [fit.by_term[at] for at in own]
            found[name] = FactorEstimates(
                levels=fit.model.terms[own[0]].levels,
                names=[column for term, _ in pairs for column in term.names],
                covariance=fit.sigma2 * block_diag(*(term.named_covariance(block) for term, block in pairs)),
                effects=np.vstack([fit.model.terms[at].to_named @ fit.effects[at][..., 0] for at in own]).T,
                correlated=block_diag(*(np.tri(len(block), k=-1) for _, block in pairs)) > 0,
            )
        return found

    def attributes(self) -> Any:
        """The names, covariance, effects and levels: those of the one factor, or each as a dict by factor."""
        found = {
            key: (each.names, each.covariance, each.effects, each.levels.labels) for key, each in self.factors.items()
        }
        if len(found) > 1:
            return [{name: parts[at] for name, parts in found.items()} for at in range(4)]
        subjects = self.panel.subjects.labels
        return next(iter(found.values()), ([], np.empty((0, 0)), np.empty((len(subjects), 0)), subjects))

    def variance_components(self) -> pd.DataFrame:
        """A row for each random term and one for the errors, with correlations under the earlier term's name."""
        keys, rows = [], []
        for factor, found in self.factors.items():
            sds = np.sqrt(np.diag(found.covariance))
            scales = np.where(sds > 1e-7 * np.sqrt(self.fit.sigma2) * self._effect_units(factor), sds, np.nan)
            for at, name in enumerate(found.names):
                earlier = np.flatnonzero(found.correlated[at])
                correlations = np.clip(found.covariance[at] / scales / scales[at], -1, 1)
                keys.append((factor, name))
                rows.append({"variance": sds[at] ** 2, "sd": sds[at]})
                rows[-1] |= {f"corr({found.names[other]})": correlations[other] for other in earlier}
        rows.append({"variance": self.sigma2, "sd": np.sqrt(self.sigma2)})
        return pd.DataFrame(rows, pd.MultiIndex.from_tuples([*keys, ("Residual", "")], names=["factor", "term"]))

    def layout(self) -> str:
        """The rows, the factors' levels, and how the factors lie to each other."""
        factors = self._levels
        sizes = [f"{len(self.panel.y):,} rows"]
        sizes += [f"{len(levels):,} levels of {name}" for name, levels in factors.items()]
        series = self.errors and self.errors.errors.terms.covariance and self.errors.errors.rows.series
        if series and not any(series.is_same(levels) for levels in factors.values()):
            sizes.append(f"{len(series):,} subjects" if len(series) > 1 else "one series")
        return "; ".join([", ".join(sizes), *self.relations()])

    @property
    def _levels(self) -> dict[str, Subjects]:
        return {replace(term, part="").factor_name: term.levels for term in self.fit.model.all_terms}

    def relations(self) -> list[str]:
        """In words, which factors are nested and which cross."""
        factors = self._levels
        ordered = sorted(factors, key=lambda name: -len(factors[name]))
        return [
            f"{inner} {'is nested in' if factors[inner].is_within(factors[outer]) else 'crosses'} {outer}"
            for inner, outer in combinations(ordered, 2)
        ]

    def _effect_units(self, factor: str) -> Floats:
        """The size of each named effect that moves a level's rows by about one unit in all."""
        terms = [term for term in self.fit.model.terms if term.factor_name == factor]
        return np.concatenate([np.linalg.norm(term.to_named, axis=1) for term in terms])
