"""Adaptive Gauss–Hermite quadrature for one random effect in each level, with its exact gradient.

With η = η₀ + λzu and g(u) = Σ log f − u²/2, a level's likelihood is τ Σ ωₖ exp(g(û + τxₖ) + xₖ²/2), where û is the mode
and τ⁻² = 1 + λ² Σ wz². The gradient is the posterior mean of the scores, plus what û and τ add by moving the nodes.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import roots_hermitenorm

from mixedtests.arrays import Floats
from mixedtests.models.engines.laplace.approximation import Laplace, Trial, Value
from mixedtests.models.engines.laplace.parts import Part
from mixedtests.models.families import Family, Predictors, Trials

_CELLS = 2**15


class OneEffect(Laplace):
    """What the rules for a single effect, in the predictor `name`, share. Laplace's search still gives its mode."""

    def __init__(self, family: Family, trials: Trials, parts: Sequence[Part], n_nodes: int) -> None:
        super().__init__(family, trials, parts)
        ((self.name, term),) = ((part.name, term) for part in parts for term in part.terms)
        self.levels, self.z, self.n_nodes = term.levels, term.columns[0], n_nodes

    def integrate(self, trial: Trial, nodes: Floats, logs: Floats) -> tuple[Floats, Floats, Floats, Predictors]:
        """For effects at `nodes` with log weights, both shaped (n_nodes, n_responses, n_levels).

        Gives each level's log-likelihood; the nodes' posterior chances and the scores of the effect there; and the
        posterior mean of each row's scores. Those are gathered relative to the highest density so far.
        """
        codes, logs, pulls = self.levels.codes, logs.copy(), np.empty(nodes.shape)
        highest, sums = np.full(nodes.shape[1:], -1e300), dict.fromkeys(self.family.variables, np.zeros(()))
        for some in np.array_split(np.arange(len(nodes)), min(len(nodes), 1 + len(nodes) * trial.y.size // _CELLS)):
            at = self.local(trial, {self.name: self.z * nodes[some][..., codes]}, self.scores)
            scores = {name: at.derivative(name) for name in sums}
            if self.family.link.is_bounded:  # a node beyond the bound counts for nothing
                scores = {name: np.nan_to_num(each) for name, each in scores.items()}
            logs[some] += np.fmax(self.sum(at.value), -np.inf)
            pulls[some] = self.sum(self.z * scores[self.name])
            before, highest = highest, np.maximum(highest, logs[some].max(axis=0))
            kept, chances = np.exp(before - highest)[:, codes], np.exp(logs[some] - highest)[..., codes]
            sums = {name: kept * sums[name] + (chances * scores[name]).sum(axis=0) for name in sums}
        total = (chances := np.exp(logs - highest)).sum(axis=0)
        return highest + np.log(total), chances / total, pulls, {name: sums[name] / total[:, codes] for name in sums}

    def sum(self, values: Floats) -> Floats:
        """Over each level's rows, which are the last axis."""
        return self.levels.sum(values.reshape(-1, values.shape[-1]).T).T.reshape(*values.shape[:-1], -1)


class Quadrature(OneEffect):
    """One node is Laplace's approximation."""

    words = "adaptive Gauss–Hermite quadrature at {n_nodes} nodes"

    def __init__(self, family: Family, trials: Trials, parts: Sequence[Part], n_nodes: int) -> None:
        super().__init__(family, trials, parts, n_nodes)
        self.nodes, weights = (each[:, None, None] for each in roots_hermitenorm(n_nodes))
        self.log_weights = np.log(weights / weights.sum()) + self.nodes**2 / 2

    def __call__(self, trial: Trial, near: Floats) -> Value:
        mode, root, own, codes = self.mode(trial, near), trial.root[:, 0], self.name, self.levels.codes
        curvature = -self.sum(self.z**2 * mode.at.derivative(own, own))
        centre, spread = root * mode.dual, (1 + root**2 * curvature) ** -0.5
        points = centre + spread * self.nodes
        total, posterior, pulls, scores = self.integrate(trial, root * points, self.log_weights - points**2 / 2)
        of_root = (posterior * points * pulls).sum(axis=0)
        of_points = posterior * (root * pulls - points)
        of_spread = 1 + (of_points * (points - centre)).sum(axis=0)

        # Back through τ to each row's weight, then through û to each row's score.
        of_curvature = -of_spread * spread**2 / 2
        of_bend = -((root * self.z) ** 2) * of_curvature[:, codes]
        through = {name: of_bend * mode.at.derivative(own, own, name) for name in scores}
        of_pull = spread**2 * (of_points.sum(axis=0) + root * self.project(through))
        of_score = root * self.z * of_pull[:, codes]
        through = {name: each + of_score * mode.at.derivative(own, name) for name, each in through.items()}
        of_root += 2 * root * of_curvature * curvature + centre * self.project(through) + of_pull * mode.dual
        of_rows = {name: -2 * (scores[name] + through[name]) for name in scores}
        deviance = -2 * (total + np.log(spread)).sum(axis=1)
        return Value(deviance, of_rows, -2 * of_root.sum(axis=1)[:, None, None], mode.effects)
