"""A family's deviance as a surface."""

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models import stacks
from mixedtests.models.engines.laplace.fit import GeneralisedFit
from mixedtests.models.engines.laplace.information import positive
from mixedtests.models.families import DISPERSION
from mixedtests.models.surface import Surface, Variances


class GeneralisedSurface(Surface):
    """After the root come the coefficients' changes in standard errors.

    A dispersion that all rows share comes last, as the root of the variance that it adds, which is zero at its limit.
    """

    def __init__(self, fit: GeneralisedFit) -> None:
        deviance = fit.objective
        self.fit, self._narrowing = fit, fit.family.distribution.narrowing
        shape = fit.maximum.trial.at[DISPERSION][0] if fit.has_one_dispersion else np.empty(0)
        roots, n_coef = np.exp(-self._narrowing * shape / 2), deviance.n_coef - len(shape)
        super().__init__(deviance.blocks, fit.variance_parameters.relative[..., 0], np.r_[np.zeros(n_coef), roots])
        self._of_shape = slice(self.n_entries + n_coef, None)
        self.are_roots[self._of_shape] = True
        self.scales[: self.n_entries] = np.sqrt(self.scales[: self.n_entries] ** 2 - 1 + fit.family.unit**-2)
        self.scales[self._of_shape] = roots + bool(fit.family.distribution.limit)
        self.scales[self.n_entries : self._of_shape.start] = 3
        curvatures, axes = np.linalg.eigh(positive(fit.maximum.rough[None, :n_coef, :n_coef])[0] / 2)
        widest = fit.model.n_rows * max(fit.family.unit**-2, 1)  # at a boundary some are endless
        self._steps = axes / np.sqrt(np.maximum(curvatures, 1 / widest))
        self._to_coef = deviance.parts[-1].nearest(np.ones((1, 1)))[0, 0] if len(shape) else 1.0

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        fit, n_points, n_coef = self.fit, points.shape[1], len(self._steps)
        coef = fit.found.parameters[:, :n_coef] + (self._steps @ points[self.n_entries : self._of_shape.start]).T
        parameters = np.hstack([coef, self._to_coef * self.variances(points).shape.T, points[: self.n_entries].T])
        deviance = fit.objective.copies(n_points)
        value = deviance.at(parameters, fit.found.mode.repeat(n_points, axis=0))
        of_coef, of_shape, of_root = np.split(deviance.gradient(parameters, value).T, [n_coef, deviance.n_coef])
        of_shape = -2 * self._narrowing * self._to_coef * of_shape / points[self._of_shape]
        return value.deviance, np.vstack([of_root, self._steps.T @ of_coef, of_shape])

    def variances(self, points: Floats) -> Variances:
        shape = -self._narrowing * np.log(points[self._of_shape] ** 2 + 1e-30)
        return Variances(stacks.outer(self.root(points)), np.ones(points.shape[1]), shape)
