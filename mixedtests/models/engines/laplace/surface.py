"""A family's deviance as a surface."""

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models import stacks
from mixedtests.models.engines.laplace.fit import GeneralisedFit
from mixedtests.models.surface import Surface, Variances


class GeneralisedSurface(Surface):
    """After the root come β's changes in standard errors, then exp(−shape / 2), which is zero at the shape's limit."""

    def __init__(self, fit: GeneralisedFit) -> None:
        n_fixed, roots = len(fit.coef), np.exp(-fit.trial.shape[0] / 2)
        super().__init__(fit.model.blocks, fit.relative, np.r_[np.zeros(n_fixed), roots])
        self.fit, self._of_shape = fit, slice(self.n_entries + n_fixed, None)
        self.are_roots[self._of_shape] = True
        self.scales[self._of_shape] += roots
        self.scales[self.n_entries : self._of_shape.start] = 3
        variances, axes = np.linalg.eigh(fit.coef_covariance)
        self._steps = axes * np.sqrt(np.clip(variances, 0, fit.model.n_rows))  # under separation some are endless

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        fit, n_points, n_fixed = self.fit, points.shape[1], len(self.fit.coef)
        coef = fit.coef + (self._steps @ points[self.n_entries : self._of_shape.start]).T
        parameters = np.hstack([coef, points[: self.n_entries].T, self.variances(points).shape.T])
        deviance = fit.objective.take(np.zeros(n_points, dtype=np.intp))
        value = deviance.at(parameters, fit.found.mode.repeat(n_points, axis=0))
        of_coef, of_root, of_shape = np.split(deviance.gradient(parameters, value).T, [n_fixed, self._of_shape.start])
        return value.deviance, np.vstack([of_root, self._steps.T @ of_coef, -2 * of_shape / points[self._of_shape]])

    def variances(self, points: Floats) -> Variances:
        shape = -np.log(points[self._of_shape] ** 2)
        return Variances(stacks.outer(self.root(points)), np.ones(points.shape[1]), shape)
