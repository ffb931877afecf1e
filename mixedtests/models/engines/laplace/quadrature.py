"""Adaptive Gauss–Hermite quadrature for one random effect in each level, with its exact gradient.

With η = η₀ + λzu and g(u) = Σ log f − u²/2, a level's likelihood is τ Σ ωₖ exp(g(û + τxₖ) + xₖ²/2), where û is the mode
and τ⁻² = 1 + λ² Σ wz². The gradient is the posterior mean of the scores, plus what û and τ add by moving the nodes.
"""

import numpy as np
from scipy.special import logsumexp, roots_hermitenorm

from mixedtests.arrays import Floats
from mixedtests.models.blocks import Blocks
from mixedtests.models.engines.laplace.approximation import Laplace, Trial, Value
from mixedtests.models.families import Family, Trials
from mixedtests.models.terms import RandomTerm


class Quadrature(Laplace):
    """One node is Laplace's approximation."""

    words = "adaptive Gauss–Hermite quadrature at {n_nodes} nodes"

    def __init__(self, family: Family, trials: Trials, term: RandomTerm, n_nodes: int) -> None:
        super().__init__(family, trials, [term], Blocks((1,)))
        self.levels, self.z, self.n_nodes = term.levels, term.columns[0], n_nodes
        self.nodes, weights = roots_hermitenorm(n_nodes)
        self.log_weights = np.log(weights / weights.sum()) + self.nodes**2 / 2

    def __call__(self, trial: Trial, near: Floats) -> Value:
        mode = self.mode(trial, near)
        root = trial.root[:, 0]
        family = self.family
        centre = root * mode.dual
        spread = (1 + root**2 * self.project(self.z * mode.at.weight)) ** -0.5
        points = [centre + spread * node for node in self.nodes]

        def eta(point: Floats) -> Floats:
            return trial.eta + root * self.expand(point)

        densities = (family.local(eta(point), trial.y, self.trials, trial.shape).log_density for point in points)
        logs = np.array([self.levels.sum(own.T).T - point**2 / 2 for own, point in zip(densities, points, strict=True)])
        logs += self.log_weights[:, None, None]
        total = logsumexp(logs, axis=0)

        of_eta = np.zeros(trial.eta.shape)
        of_shape = np.zeros(len(root))
        of_root = np.zeros(centre.shape)
        of_centre = np.zeros(centre.shape)
        of_spread = np.ones(centre.shape)
        for point, posterior in zip(points, np.exp(logs - total), strict=True):
            scores = family.local(eta(point), trial.y, self.trials, trial.shape).score
            own = posterior[:, self.levels.codes]
            pull = self.project(scores)
            of_eta += own * scores
            of_root += posterior * point * pull
            of_centre += posterior * (root * pull - point)
            of_spread += posterior * (root * pull - point) * (point - centre)
            if family.n_shapes:
                of_shape += (own * family.along_shape(eta(point), trial.y, trial.shape).log_density).sum(axis=1)

        # Back through τ to each row's weight, then through û to each row's score.
        of_curvature = -of_spread * spread**2 / 2
        of_weight = root**2 * self.z * self.expand(of_curvature)
        through = of_weight * family.weight_slope(mode.at, mode.eta, trial.y, self.trials, trial.shape)
        of_pull = spread**2 * (of_centre + root * self.project(through))
        of_score = root * self.expand(of_pull)
        through -= of_score * mode.at.weight
        of_root += 2 * root * of_curvature * self.project(self.z * mode.at.weight)
        of_root += centre * self.project(through) + of_pull * mode.dual
        if family.n_shapes:
            along = family.along_shape(mode.eta, trial.y, trial.shape)
            of_shape += (of_weight * along.weight + of_score * along.score).sum(axis=1)
        deviance = -2 * (total + np.log(spread)).sum(axis=1)
        return Value(
            deviance, -2 * (of_eta + through), -2 * of_root.sum(axis=1)[:, None, None], -2 * of_shape, mode.effects
        )
