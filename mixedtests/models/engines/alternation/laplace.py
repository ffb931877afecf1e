"""Laplace's approximation with Gauss and Newton's Hessian, as a surface over all the parameters, and its maximum."""

import numpy as np
from scipy.optimize import minimize

from mixedtests.arrays import Floats
from mixedtests.limits import batches
from mixedtests.models import stacks
from mixedtests.models.engines.alternation.faults import not_converged
from mixedtests.models.engines.alternation.modes import Mode
from mixedtests.models.engines.alternation.rounds import Alternation, NamedVariances, TangentFit
from mixedtests.models.errors.within import Within
from mixedtests.models.surface import Surface, Variances

_STEP = 1e-4
_MOST_STEPS = 60
_FLAT = 1e-2  # the largest slope of the deviance at its minimum, for a change of about a standard error


class LaplaceSurface(Surface):
    """After the root come the changes of β in standard errors, any θ of the errors, and log(σ² / σ̂²)."""

    def __init__(self, alternation: Alternation, near: TangentFit, sigma2: float) -> None:
        (tangent, working), model = near, near.working.model
        theta = working.relative.diagonal()[sum(model.blocks.sizes) :]
        super().__init__(model.blocks, working.relative, np.r_[np.zeros(model.n_fixed), theta, 0.0])
        self.alternation, self.near, self.model, self.sigma2 = alternation, near, model, sigma2
        self.steps = tangent.fixed[1] @ np.linalg.cholesky(working.coef_covariance)
        self._of_beta = slice(self.n_entries, self.n_entries + model.n_fixed)
        self.scales[self._of_beta] = 3

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The modes at the points themselves start those on either side."""
        moves = _STEP * np.diag(self.scales)
        deviances, centres = self._deviances(points, None)
        sides = (points[:, None] + np.hstack([moves, -moves])[..., None]).reshape(len(points), -1)
        own, found = np.arange(sides.shape[1]) % points.shape[1], []
        for some in batches(len(own), 4 * self.model.n_rows * (self.n_random + 1) ** 2):
            found.append(self._deviances(sides[:, some], [each[own[some]] for each in centres.standard])[0])
        above, below = np.concatenate(found).reshape(2, *points.shape)
        return deviances, (above - below) / (2 * _STEP * self.scales[:, None])

    def variances(self, points: Floats) -> Variances:
        theta = points[self._of_beta.stop : -1]
        relative = np.zeros((*2 * [self.n_random + len(theta)], points.shape[1]))
        places = self.n_random + np.arange(len(theta))
        relative[: self.n_random, : self.n_random], relative[places, places] = stacks.outer(self.root(points)), theta
        return Variances(relative, self.sigma2 * np.exp(points[-1]), points[:0])

    def maximum(self) -> tuple[TangentFit, float, float]:
        """The fit there, with its σ² and its deviance. A root of zero is a saddle, so the search starts off it."""
        units = self.scales / np.sqrt(len(self.model.units or ()))
        units[self._of_beta], units[-1] = 1, np.sqrt(2 / self.model.n_rows)
        start = np.where(self.are_roots, np.maximum(self.point, 0.1 * units), self.point)

        def objective(moves: Floats) -> tuple[float, Floats]:
            deviance, gradient = self((start + units * moves)[:, None])
            is_finite = np.isfinite(deviance + gradient).all()
            return (deviance[0] / 2, units * gradient[:, 0] / 2) if is_finite else (1e100, 0 * moves)

        found = minimize(objective, 0 * start, jac=True, method="BFGS", options={"gtol": _FLAT / 100, "maxiter": 300})
        point = (start + units * found.x)[:, None]
        deviance, mode = self._deviances(point, None)
        if not np.abs(found.jac).max() < _FLAT or not np.isfinite(deviance[0]):
            change = self.steps @ found.jac[self._of_beta]
            raise not_converged(self.alternation.layout, mode.point.beta[0], change, self.steps @ self.steps.T)
        variances = self.variances(point)
        tangent_fit = self.alternation.held(mode.point, NamedVariances.of(self.model, variances.relative[..., 0]))
        return tangent_fit, float(variances.sigma2[0]), float(deviance[0])

    def _deviances(self, points: Floats, standard: list[Floats] | None) -> tuple[Floats, Mode]:
        model, start, theta = self.model, self.near.tangent.point, points[self._of_beta.stop : -1].T
        variances = NamedVariances.of_root(model, np.moveaxis(self.root(points), -1, 0), theta)
        problem = self.alternation.penalised(variances, self.steps[:, :0])
        beta = start.beta + (self.steps @ points[self._of_beta]).T
        standard = variances.standardised(start) if standard is None else standard
        mode = problem.mode(beta, standard, 1e-15 * model.n_rows, _MOST_STEPS)
        sigma2, of_errors = self.sigma2 * np.exp(points[-1]), Within(model.errors, theta).logdet if model.errors else 0
        return mode.logdet + of_errors + model.n_rows * np.log(2 * np.pi * sigma2) + mode.squares / sigma2, mode
