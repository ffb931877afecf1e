"""Reference distributions: what t and F tests need from a fit, and what they share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, fdtrc

from mixedtests.arrays import Floats
from mixedtests.limits import BATCH_CELLS


@dataclass(frozen=True, eq=False)
class Curvature:
    """The coefficients' covariance Φ = (X′V⁻¹X)⁻¹ as a function of the parameters θ of V, with Gₐ = ∂V/∂θₐ."""

    coef: Floats
    covariance: Floats  # Φ
    slopes: Floats  # (n_parameters, n_fixed, n_fixed), ∂Φ/∂θₐ
    inflation: Callable[[], Floats] | None  # finds Kenward and Roger's 2 Σ Wₐ_b ΦX′V⁻¹GₐPG_bV⁻¹XΦ, under REML
    restricted: Floats | None  # their W, the covariance of θ̂
    observed: Floats  # the covariance of θ̂ by the observed information
    residual_df: float

    @cached_property
    def inflated(self) -> Floats | None:
        """Φ with the `inflation`, which only Kenward and Roger's method pays for."""
        return self.covariance + self.inflation() if self.inflation else None


@dataclass(frozen=True)
class FTest:
    """An F statistic with its degrees of freedom."""

    statistic: float
    df_num: int
    df_den: float

    @property
    def pvalue(self) -> float:
        """The upper tail."""
        if np.isinf(self.df_den):
            return float(chdtrc(self.df_num, self.df_num * self.statistic))
        return float(fdtrc(self.df_num, self.df_den, self.statistic))


class ReferenceDistribution(ABC):
    """Standard errors with their degrees of freedom. Contrasts are rows, shaped (n_contrasts, n_fixed)."""

    words = ""  # what a paper would say that the tests used

    def __init__(self, coef: Floats, covariance: Floats) -> None:
        self.coef, self.covariance = coef, covariance

    @abstractmethod
    def df(self, contrasts: Floats) -> Floats:
        """Those of each contrast's t ratio."""

    @abstractmethod
    def test(self, contrasts: Floats) -> FTest:
        """That all of some independent contrasts are zero."""

    def estimates(self, contrasts: Floats) -> Floats:
        """Their values. One that is not finite has no standard error."""
        return contrasts @ self.coef

    def errors(self, contrasts: Floats) -> Floats:
        """Each contrast's standard error."""
        return np.sqrt(_forms(contrasts, self.covariance))

    def wald(self, contrasts: Floats) -> float:
        """The plain F ratio."""
        estimates = contrasts @ self.coef
        return float(estimates @ np.linalg.solve(contrasts @ self.covariance @ contrasts.T, estimates)) / len(contrasts)


class FromModel(ReferenceDistribution):
    """Those that trust the model, and allow for its estimated variances, whose covariance is `spread`."""

    def __init__(self, curvature: Curvature, covariance: Floats, spread: Floats) -> None:
        super().__init__(curvature.coef, covariance)
        self.curvature, self.spread = curvature, spread

    def df(self, contrasts: Floats) -> Floats:
        """2v² / var(v̂), where v is a contrast's variance."""
        n_batches = 1 + len(self.curvature.slopes) * contrasts.size // BATCH_CELLS
        slopes = np.vstack([_forms(contrasts, some) for some in np.array_split(self.curvature.slopes, n_batches)])
        slopes /= _forms(contrasts, self.curvature.covariance)
        with np.errstate(divide="ignore"):
            df = 2 / np.maximum(np.einsum("ac,ac->c", slopes, self.spread @ slopes), 0)
        return np.clip(df, 1, self.curvature.residual_df)


def _forms(contrasts: Floats, matrices: Floats) -> Floats:
    return ((contrasts @ matrices) * contrasts).sum(axis=-1)
