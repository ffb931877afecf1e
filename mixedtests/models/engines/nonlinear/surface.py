"""A curve's deviance as a surface."""

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models import stacks
from mixedtests.models.blocks import Blocks
from mixedtests.models.engines.grouped.covariance import with_scales
from mixedtests.models.engines.nonlinear.curve import Curve
from mixedtests.models.surface import Surface, Variances

_STEP = 1e-5


class CurveSurface(Surface):
    """After the root come the changes of θ in `steps`, then log(σ² / σ̂²). Gradients are by differences."""

    def __init__(
        self, curve: Curve, y: Floats, theta: Floats, steps: Floats, blocks: Blocks, relative: Floats, sigma2: float
    ) -> None:
        super().__init__(blocks, relative, np.zeros(len(theta) + 1))
        self.scales[self.n_entries : -1] = 3
        self.curve, self.y, self.theta, self.steps, self.sigma2 = curve, y, theta, steps, sigma2

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        moves = _STEP * np.diag(self.scales)[..., None]
        rises = np.array([self._deviance(points + move) - self._deviance(points - move) for move in moves])
        return self._deviance(points), rises / (2 * _STEP * self.scales[:, None])

    def variances(self, points: Floats) -> Variances:
        return Variances(stacks.outer(self.root(points)), self.sigma2 * np.exp(points[-1]), points[:0])

    def _deviance(self, points: Floats) -> Floats:
        curve, thetas = self.curve, self.theta[:, None] + self.steps @ points[self.n_entries : -1]
        covariance = with_scales(curve.random_design(thetas), self.root(points), curve.scales)
        squares = covariance.sum_of_squares(self.y[:, None] - curve.means(thetas))
        return covariance.logdet + len(self.y) * points[-1] + squares / self.variances(points).sigma2
