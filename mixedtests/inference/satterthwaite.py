"""Satterthwaite's degrees of freedom, and their extension to F by Fai and Cornelius (1996)."""

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.inference.reference import Curvature, FromModel, FTest


class Satterthwaite(FromModel):
    """The plain standard errors, with the observed information."""

    words = "the model's standard errors, with Satterthwaite's degrees of freedom (Satterthwaite 1946)"

    def __init__(self, curvature: Curvature) -> None:
        super().__init__(curvature, curvature.covariance, curvature.observed)

    def test(self, contrasts: Floats) -> FTest:
        """F is the mean of the t² of uncorrelated contrasts, and gets the degrees of freedom that match its mean."""
        axes = np.linalg.eigh(contrasts @ self.covariance @ contrasts.T)[1]
        df = self.df(axes.T @ contrasts)
        with np.errstate(divide="ignore"):
            pooled = 2 + 1 / np.mean(1 / (df - 2)) if df.min() > 2 else min(2, df.mean())
        return FTest(self.wald(contrasts), len(contrasts), float(pooled))
