"""The F test of Kenward and Roger (1997), in its linear form, which has no second derivatives of V."""

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.inference.reference import Curvature, FromModel, FTest


class KenwardRoger(FromModel):
    """Standard errors that also count what the estimated variances add to the coefficients' own."""

    words = "Kenward and Roger's standard errors and degrees of freedom (Kenward and Roger 1997)"

    def __init__(self, curvature: Curvature) -> None:
        if curvature.inflated is None or curvature.restricted is None:
            raise ValueError('Kenward and Roger\'s method needs a fit by REML. Fit with method="reml".')
        super().__init__(curvature, curvature.inflated, curvature.restricted)

    def test(self, contrasts: Floats) -> FTest:
        """The Wald ratio, scaled to have the mean and the variance of an F; the letters are those of their §4."""
        q, curvature = len(contrasts), self.curvature
        standard = np.linalg.solve(np.linalg.cholesky(contrasts @ curvature.covariance @ contrasts.T), contrasts)
        moved = standard @ curvature.slopes @ standard.T
        traces = np.einsum("app->a", moved)
        a1 = traces @ self.spread @ traces
        a2 = (self.spread * np.tensordot(moved, moved, ((1, 2), (1, 2)))).sum()
        scale, df = 1.0, 2 * q / a2  # as they are for one contrast, and wherever F is exact
        if q * a2 - a1 > 1e-7 * a1:
            b = (a1 + 6 * a2) / (2 * q)
            g = ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
            c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 * (1 - g))
            rho = ((1 - a2 / q) / (1 - c2 * b)) ** 2 * (1 + c1 * b) / (1 - c3 * b) / q
            m = 4 + (q + 2) / (q * rho - 1)
            if m > 0 and (1 - a2 / q) * (m - 2) > 0:  # with next to no degrees of freedom, the moments may not exist
                scale, df = m * (1 - a2 / q) / (m - 2), m
        return FTest(float(scale * self.wald(contrasts)), q, float(df))
