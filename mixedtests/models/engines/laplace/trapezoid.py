"""The likelihood of successes or grades whose one random intercept is very large, by the trapezoid rule.

A level that is all successes has a step for its likelihood, and a step times a wide normal density is nothing like a
normal one. Laplace's approximation, and Gauss–Hermite nodes too, then have a false maximum with far too small errors.
Here the nodes are b = c + s sinh t for evenly spaced t: close together at the step or peak c, and far apart where only
the normal density varies. The rule is accurate enough that the nodes can count as fixed in the gradient.
"""

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models.engines.laplace.approximation import Trial, Value
from mixedtests.models.engines.laplace.quadrature import OneEffect
from mixedtests.models.families import CUTS, MEAN
from mixedtests.models.families.jets import up_to

_N_HALVINGS = 12
_WIDEST_SCALE = 3.0  # in the log odds
_REACH = 7  # in standard deviations of the effects


class Trapezoid(OneEffect):
    """For an intercept in the mean."""

    words = "the trapezoid rule at {n_nodes} nodes"

    def __call__(self, trial: Trial, near: Floats) -> Value:
        root = trial.root[:, 0]
        sd = np.abs(self.z[0] * root)
        centre, scale = self._centre_and_scale(trial)
        end = np.arcsinh((np.abs(centre) + _REACH * sd) / scale)
        places = np.linspace(-1, 1, self.n_nodes)[:, None, None] * end
        nodes = centre + scale * np.sinh(places)  # (n_nodes, n_responses, n_levels)
        widths = scale * np.cosh(places) * 2 * end / (self.n_nodes - 1)
        logs = np.log(widths / sd / np.sqrt(2 * np.pi)) - (nodes / sd) ** 2 / 2
        total, posterior, _, scores = self.integrate(trial, nodes / self.z[0], logs)
        of_root = (posterior * ((nodes / sd) ** 2 - 1)).sum(axis=(0, 2))[:, None] / root
        of_rows = {name: -2 * each for name, each in scores.items()}
        return Value(-2 * total.sum(axis=1), of_rows, -2 * of_root[..., None], self.mode(trial, near).effects)

    def _centre_and_scale(self, trial: Trial) -> tuple[Floats, Floats]:
        """Where each level's mean would be its own with a half more success and failure, and its likelihood's width."""
        family, codes, eta = self.family, self.levels.codes, trial.at[MEAN]
        least, most = family.span(self.trials) or (0.0, 1.0)
        sizes = self.sum((most - least) * np.ones(trial.y.shape))
        shares = (self.sum(trial.y - least) + 0.5) / (sizes + 1)
        middle = self.sum(eta) / self.levels.counts
        centre = family.link(shares) - middle
        reach = np.abs(eta - middle[:, codes]).max(axis=1, keepdims=True)
        reach += np.abs(trial.at[CUTS]).max(axis=2) if CUTS in trial.at else 0
        for _ in range(_N_HALVINGS):
            expected = self.trials * family.mean(trial.shifted({MEAN: centre[..., codes]}))
            reach = reach / 2
            centre = centre + reach * np.sign(shares * sizes - self.sum(expected - least))
        curvatures = self.local(trial, {MEAN: centre[..., codes]}, up_to((MEAN, MEAN)), False).derivative(MEAN, MEAN)
        return centre, 2 / np.sqrt(np.maximum(-self.sum(curvatures), (2 * family.unit / _WIDEST_SCALE) ** 2))
