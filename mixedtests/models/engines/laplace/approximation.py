"""Laplace's approximation to the deviance, with its exact gradient.

At the mode b of the effects, with W the rows' weights there, it is −2 Σ log f + b′Ψ⁻¹b + log det(I + ΨZ′WZ). Each of
Newton's steps to the mode is a weighted linear mixed model. The mode moves with the parameters, and only the
determinant notices: it has the slope q = W′h in η, where h is a row's leverage z′Σz and Σ = (Ψ⁻¹ + Z′WZ)⁻¹.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models.blocks import Blocks
from mixedtests.models.engines.crossed.elimination import Elimination
from mixedtests.models.engines.crossed.products import Products, along, turned
from mixedtests.models.engines.crossed.weighted import Weighting
from mixedtests.models.families import Family, Local, Trials
from mixedtests.models.terms import RandomTerm

_MAX_STEPS = 100


@dataclass(frozen=True, eq=False)
class Trial:
    """A batch of responses at trial parameters. `eta` is without the effects, and Ψ is `root` `root`′."""

    y: Floats
    eta: Floats
    root: Floats  # (n_responses, n_random, n_random)
    shape: Floats


@dataclass(frozen=True, eq=False)
class Value:
    """The deviance, with its gradients in the fixed part of η, in the root of Ψ and in the shape."""

    deviance: Floats
    of_eta: Floats
    of_root: Floats
    of_shape: Floats
    mode: Floats  # (n_responses, n_effects)


class Independent:
    """No random terms, and so nothing to integrate. This is also what every way to integrate answers."""

    n_effects, n_nodes = 0, 1
    words = ""  # for a paper; they may quote the {n_nodes}

    def __init__(self, family: Family, trials: Trials) -> None:
        self.family, self.trials = family, trials
        self.is_binary = family.has_trials and np.max(trials) == 1

    def __call__(self, trial: Trial, near: Floats) -> Value:
        """The search for the mode starts `near` an earlier one."""
        at = self.family.local(trial.eta, trial.y, self.trials, trial.shape)
        of_shape = self.family.along_shape(trial.eta, trial.y, trial.shape).log_density.sum(axis=1)
        return Value(-2 * at.log_density.sum(axis=1), -2 * at.score, trial.root, -2 * of_shape, near)

    def expand(self, effects: Floats) -> Floats | float:
        """Zb."""
        return 0.0


@dataclass(frozen=True, eq=False)
class Mode:
    """The effects b = Ψa that are likeliest given the data."""

    effects: Floats
    dual: Floats  # a, which stays finite where Ψ is singular
    eta: Floats
    at: Local
    elimination: Elimination


class Laplace(Independent):
    """For any random terms."""

    words = "Laplace's approximation"

    def __init__(self, family: Family, trials: Trials, terms: Sequence[RandomTerm], blocks: Blocks) -> None:
        super().__init__(family, trials)
        self.products = Products(terms, blocks)
        self.weighting, self.n_effects = Weighting(self.products), self.products.transposed.shape[0]
        self._columns = self.products.transposed.T.tocsr()

    def __call__(self, trial: Trial, near: Floats) -> Value:
        mode = self.mode(trial, near)
        at = mode.at
        of_psi, of_chain, of_tail = mode.elimination.posterior()
        leverages = self.weighting.leverages(of_chain, of_tail)
        slopes = self.family.weight_slope(at, mode.eta, trial.y, self.trials, trial.shape) * leverages
        # Large weights magnify what little the mode is off by, so the scores are those after one more step.
        pulls = np.stack([self.project(slopes), self.project(at.score) - mode.dual], axis=2)
        moved, step = map(self.expand, np.moveaxis(mode.elimination.effects(pulls), 2, 0))
        scores = at.score - at.weight * step
        left = slopes - at.weight * moved  # q, less what the mode gives back
        for factor in self.products.factors:
            dual, other = (
                factor.split(each[..., None])[..., 0] for each in (mode.dual, self.project(left) - mode.dual)
            )
            of_psi[:, factor.picks[:, None], factor.picks] += (turned(dual) @ other + turned(other) @ dual) / 2
        of_shape = np.zeros(len(trial.y))
        if self.family.n_shapes:
            change = self.family.along_shape(mode.eta, trial.y, trial.shape)
            of_shape = (leverages * change.weight + moved * change.score - 2 * change.log_density).sum(axis=1)
        deviance = _penalised(at, mode.dual, mode.effects) + mode.elimination.logdet
        return Value(deviance, left - 2 * scores, 2 * of_psi @ trial.root, of_shape, mode.effects)

    def expand(self, effects: Floats) -> Floats:
        return np.ascontiguousarray((self._columns @ effects.T).T)

    def project(self, values: Floats) -> Floats:
        """Z′v."""
        return (self.products.transposed @ values.T).T

    def project_columns(self, values: Floats) -> Floats:
        """The same for (n_responses, n_rows, n_vectors)."""
        return along(self.products.transposed, values)

    def eliminate(self, trial: Trial, weights: Floats) -> Elimination:
        """The linear mixed model with these weights."""
        return Elimination(self.weighting.weighted(weights), trial.root @ turned(trial.root), trial.root)

    def mode(self, trial: Trial, near: Floats) -> Mode:
        """By Newton's method, whose steps are shortened where they are long. A search that fails gives NaN."""
        effects, dual = near, np.zeros(near.shape)
        shift = self.expand(near)
        is_done = np.zeros(len(near), dtype=bool)
        for _ in range(_MAX_STEPS):
            at = self.family.local(trial.eta + shift, trial.y, self.trials, trial.shape)
            elimination = self.eliminate(trial, at.weight)
            if is_done.all():
                break
            target = elimination.effects(self.project(at.score + at.weight * shift)[..., None])[..., 0]
            step = self.expand(target) - shift
            size = np.nan_to_num(np.abs(step).max(axis=1, keepdims=True))
            # The weights change by a factor of e at most over a step of 1 in η, so such a step cannot go far wrong.
            length = np.where(size > 1, np.log1p(size * (np.e - 1)) / np.maximum(size, 1), 1)
            dual = self.project(at.score - at.weight * step)
            is_done = size[:, 0] < 1e-5
            effects = effects + length * (target - effects)
            shift = shift + length * step
        dual = np.where(is_done[:, None], self._refined(dual, effects, trial.root), np.nan)
        return Mode(effects, dual, trial.eta + shift, at, elimination)

    def _refined(self, dual: Floats, effects: Floats, root: Floats) -> Floats:
        """A sum of large counts' scores has lost its digits, so take a from b = Ψa as far as that determines it."""
        relative, parts = np.nan_to_num(root @ turned(root)), []
        for factor in self.products.factors:
            block = factor.block(relative)[:, 0]
            own = factor.split(dual[..., None])[..., 0]
            left = factor.split(effects[..., None])[..., 0] - own @ block
            parts.append((own + left @ np.linalg.pinv(block, 1e-8, hermitian=True)).reshape(len(own), -1))
        return np.hstack(parts)


def _penalised(at: Local, dual: Floats, effects: Floats) -> Floats:
    return (dual * effects).sum(axis=1) - 2 * at.log_density.sum(axis=1)
