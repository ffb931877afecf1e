"""The likelihood of binomial levels whose one random intercept is very large, by the trapezoid rule.

A level that is all successes has a step for its likelihood, and a step times a wide normal density is nothing like a
normal one. Laplace's approximation, and Gauss–Hermite nodes too, then have a false maximum with far too small errors.
Here the nodes are b = c + s sinh t for evenly spaced t: close together at the step or peak c, and far apart where only
the normal density varies. The rule is accurate enough that the nodes can count as fixed in the gradient.
"""

import numpy as np
from scipy.special import logsumexp

from mixedtests.arrays import Floats
from mixedtests.models.blocks import Blocks
from mixedtests.models.engines.laplace.approximation import Laplace, Trial, Value
from mixedtests.models.families import Family, Local, Trials
from mixedtests.models.terms import RandomTerm

_N_HALVINGS = 10
_CELLS = 2**15
_WIDEST_SCALE = 3.0  # in the log odds
_REACH = 7  # in standard deviations of the effects


class Trapezoid(Laplace):
    """Laplace's search still gives the effects' mode."""

    words = "the trapezoid rule at {n_nodes} nodes"

    def __init__(self, family: Family, trials: Trials, term: RandomTerm, n_nodes: int) -> None:
        super().__init__(family, trials, [term], Blocks((1,)))
        self.levels, self.z, self.n_nodes = term.levels, abs(term.columns[0, 0]), n_nodes

    def __call__(self, trial: Trial, near: Floats) -> Value:
        root, codes = trial.root[:, 0], self.levels.codes
        sd = self.z * np.abs(root)
        centre, scale = self._centre_and_scale(trial)
        end = np.arcsinh((np.abs(centre) + _REACH * sd) / scale)
        places = np.linspace(-1, 1, self.n_nodes)[:, None, None] * end
        nodes = centre + scale * np.sinh(places)  # (n_nodes, n_responses, n_levels)
        widths = scale * np.cosh(places) * 2 * end / (self.n_nodes - 1)
        logs = np.log(widths / sd / np.sqrt(2 * np.pi)) - (nodes / sd) ** 2 / 2
        batches = np.array_split(np.arange(self.n_nodes), min(self.n_nodes, 1 + self.n_nodes * trial.y.size // _CELLS))
        for some in batches:
            logs[some] += self._sum(self._local(trial, nodes[some]).log_density)
        total = logsumexp(logs, axis=0)
        posterior = np.exp(logs - total)
        scores = np.zeros(trial.eta.shape)
        for some in batches:
            scores += (posterior[some][..., codes] * self._local(trial, nodes[some]).score).sum(axis=0)
        of_root = (posterior * ((nodes / sd) ** 2 - 1)).sum(axis=(0, 2))[:, None] / root
        effects = self.mode(trial, near).effects
        return Value(-2 * total.sum(axis=1), -2 * scores, -2 * of_root[..., None], np.zeros(len(root)), effects)

    def _centre_and_scale(self, trial: Trial) -> tuple[Floats, Floats]:
        """Where each level's likelihood would peak with a half more success and failure, and how wide it is there."""
        sizes = self._sum(self.trials * np.ones(trial.y.shape))
        shares = (self._sum(trial.y) + 0.5) / (sizes + 1)
        middle = self._sum(trial.eta) / self.levels.counts
        centre = self.family.link(shares) - middle
        reach = np.abs(trial.eta - middle[:, self.levels.codes]).max(axis=1, keepdims=True)
        for _ in range(_N_HALVINGS):
            expected = self.trials * self.family.link.mean(trial.eta + centre[..., self.levels.codes])
            reach = reach / 2
            centre = centre + reach * np.sign(shares * sizes - self._sum(expected))
        least = (2 * self.family.unit / _WIDEST_SCALE) ** 2
        return centre, 2 / np.sqrt(np.maximum(self._sum(self._local(trial, centre).weight), least))

    def _local(self, trial: Trial, effects: Floats) -> Local:
        return self.family.local(trial.eta + effects[..., self.levels.codes], trial.y, self.trials, trial.shape)

    def _sum(self, values: Floats) -> Floats:
        return self.levels.sum(values.reshape(-1, values.shape[-1]).T).T.reshape(*values.shape[:-1], -1)
