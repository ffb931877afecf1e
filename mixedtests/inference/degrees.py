"""What t and F tests need from a fit, and what they share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from mixedtests.arrays import Floats


@dataclass(frozen=True, eq=False)
class Curvature:
    """The coefficients' covariance Φ = (X′V⁻¹X)⁻¹ as a function of parameters in which V is linear, V = Σ θₐGₐ."""

    coef: Floats
    covariance: Floats  # Φ
    slopes: Floats  # (n_parameters, n_fixed, n_fixed), ∂Φ/∂θₐ
    corrections: Floats  # (n_parameters, n_parameters, n_fixed, n_fixed), ΦX′V⁻¹GₐPG_bV⁻¹XΦ
    expected: Floats | None  # the covariance of θ̂ by REML's expected information, if the fit is by REML
    observed: Floats  # the same by the observed information
    residual_df: int


@dataclass(frozen=True)
class FTest:
    """An F statistic with its degrees of freedom."""

    statistic: float
    df_num: int
    df_den: float

    @property
    def pvalue(self) -> float:
        """The upper tail."""
        return float(fdtrc(self.df_num, self.df_den, self.statistic))


class Degrees(ABC):
    """A way to allow for the estimated variances. Contrasts are rows, shaped (n_contrasts, n_fixed)."""

    def __init__(self, curvature: Curvature, covariance: Floats, spread: Floats) -> None:
        self.curvature, self.covariance, self.spread = curvature, covariance, spread

    @abstractmethod
    def test(self, contrasts: Floats) -> FTest:
        """That all of some independent contrasts are zero."""

    def errors(self, contrasts: Floats) -> Floats:
        """Each contrast's standard error."""
        return np.sqrt(_forms(contrasts, self.covariance))

    def df(self, contrasts: Floats) -> Floats:
        """Each contrast's 2v² / var(v̂), where v is its variance and θ̂ has the covariance `spread`."""
        slopes = _forms(contrasts, self.curvature.slopes) / _forms(contrasts, self.curvature.covariance)
        df = 2 / np.maximum(np.einsum("ac,ab,bc->c", slopes, self.spread, slopes), 1e-300)
        return np.clip(df, 1, self.curvature.residual_df)

    def wald(self, contrasts: Floats) -> float:
        """The plain F ratio."""
        estimates = contrasts @ self.curvature.coef
        return float(estimates @ np.linalg.solve(contrasts @ self.covariance @ contrasts.T, estimates)) / len(contrasts)


def _forms(contrasts: Floats, matrices: Floats) -> Floats:
    return ((contrasts @ matrices) * contrasts).sum(axis=-1)
