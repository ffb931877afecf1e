"""Laplace's approximation to the deviance, with its exact gradient.

At the mode b of the effects, with W the rows' observed weights there, it is −2 Σ log f + b′Ψ⁻¹b + log det(I + ΨZ′WZ).
Each of Newton's steps to the mode is a weighted linear mixed model. The mode moves with the parameters, and only the
determinant notices: it has the slope q = W′h in η, where h is a row's leverage z′Σz and Σ = (Ψ⁻¹ + Z′WZ)⁻¹.

Where several predictors have effects, a row has a weight and a leverage for each pair of them.

A density that is not log-concave has weights below zero. Where a mode is about to split in two, the determinant then
goes to zero and takes this deviance to −∞. There is no gradient near such a pole, so a search that runs into one fails.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse

from mixedtests.arrays import Bools, Floats
from mixedtests.limits import slices
from mixedtests.models import stacks
from mixedtests.models.engines.crossed.elimination import Elimination
from mixedtests.models.engines.crossed.products import Products, along, turned
from mixedtests.models.engines.crossed.weighted import WeightedProducts
from mixedtests.models.engines.laplace.parts import Part, unit_of
from mixedtests.models.families import CUTS, MEAN, Family, Predictors, Trials
from mixedtests.models.families.jets import Jet, Keys, up_to
from mixedtests.models.terms import blocks_of

_MAX_STEPS, _CLOSE = 100, 1e-5
_NEAR = (
    0.03  # a step that leaves a sixtieth of itself, which is little beside the step of the parameters that caused it
)
_CELLS = 2**14  # of rows that are worked out at once, so that their many small arrays stay in the cache
_TRUSTED = 0.3  # the longest step that weights below zero may give
_POLE_FROM = 100.0  # the `widening`, which is 1 or 2 at a true maximum, and above 100,000 where a search stalls


@dataclass(frozen=True, eq=False)
class Trial:
    """A batch of responses at trial parameters. The predictors `at` are without the effects, and Ψ is `root` `root`′.

    Any `weights` multiply the rows' log densities. One that `is_next` lies a step from where the mode was last found.
    """

    y: Floats
    at: Predictors
    root: Floats  # (n_responses, n_random, n_random)
    weights: Floats | None = None
    is_next: bool = False

    def shifted(self, shifts: Predictors) -> Predictors:
        """The predictors with these added."""
        return {**self.at, **{name: self.at.get(name, 0.0) + shift for name, shift in shifts.items()}}


@dataclass(frozen=True, eq=False)
class Value:
    """The deviance, with its gradients in each of the rows' variables and in the root of Ψ."""

    deviance: Floats
    of_rows: Predictors
    of_root: Floats
    mode: Floats  # (n_responses, n_effects)
    slack: Floats | float = 0.0  # the gain that the gradient may hide, as the search for the mode stopped short


class Integrator:
    """What every way to integrate the effects out answers. By itself it is for a model that has none."""

    n_effects, n_nodes = 0, 1
    words = ""  # for a paper; they may quote the {n_nodes}

    def __init__(self, family: Family, trials: Trials) -> None:
        self.family, self.trials = family, trials
        self.is_binary = family.has_trials and np.max(trials) == 1
        self.scores = up_to(*((name,) for name in family.variables))

    def __call__(self, trial: Trial, near: Floats) -> Value:
        """The search for the mode starts `near` an earlier one."""
        at = self.local(trial, {}, self.scores)
        of_rows = {name: -2 * at.derivative(name) for name in self.family.variables}
        return Value(-2 * at.value.sum(axis=1), of_rows, trial.root, near)

    def expand(self, effects: Floats) -> Predictors:
        """Zb."""
        return {}

    def local(self, trial: Trial, shifts: Predictors, keys: Keys, is_whole: bool = True) -> Jet:
        """The rows' weighted log densities, as in `Family.local`. The `shifts` may have further leading axes."""
        at, n_rows = trial.shifted(shifts), trial.y.shape[1]
        size = max(_CELLS * n_rows // max(trial.y.size, *(each.size for each in at.values())), _CELLS // 64)
        if n_rows < 2 * size:
            found = self.family.local(at, trial.y, self.trials, keys, is_whole)
            return found if trial.weights is None else found * trial.weights
        terms: dict[Any, Floats] = {}
        for rows in slices(n_rows, size):
            own = {name: each if name == CUTS else _some(each, rows) for name, each in at.items()}
            found = self.family.local(own, trial.y[:, rows], _some(self.trials, rows), keys, is_whole)
            for key, term in (found if trial.weights is None else found * trial.weights[..., rows]).terms.items():
                if key not in terms:
                    terms[key] = np.empty((*found.value.shape[:-1], n_rows))
                terms[key][..., rows] = term
        return Jet(terms, keys)


@dataclass(frozen=True, eq=False)
class Mode:
    """The effects b = Ψa that are likeliest given the data, with the log densities `at` them."""

    effects: Floats
    dual: Floats  # a, which stays finite where Ψ is singular
    at: Jet
    elimination: Elimination


class Laplace(Integrator):
    """For any random terms, in the predictors that are `random`."""

    words = "Laplace's approximation"

    def __init__(self, family: Family, trials: Trials, parts: Sequence[Part]) -> None:
        super().__init__(family, trials)
        terms = [term for part in parts for term in part.terms]
        self.random = [part.name for part in parts if part.terms]
        self.pairs = list(combinations_with_replacement(self.random, 2))
        self.owners = np.array([self.random.index(p.name) for p in parts for term in p.terms for _ in term.columns])
        self.products = products = Products(terms, blocks_of(terms))
        self.weighting, self.n_effects = WeightedProducts(products, self.owners), products.n_effects
        self._transposed, self._columns = products.transposed.tocsr(), products.columns
        if len(self.random) > 1:  # Z has the rows of one predictor under those of another
            owners = np.concatenate([np.tile(self.owners[each.picks], len(each.levels)) for each in products.factors])
            masks = (sparse.diags_array(1.0 * (owners == at)) for at in range(len(self.random)))
            self._transposed = sparse.hstack([mask @ products.transposed for mask in masks], format="csr")
            self._columns = self._transposed.T.tocsr()
        self._of_steps = up_to(*self.pairs)
        self._of_mode = up_to(*((*pair, name) for pair in self.pairs for name in family.variables))

    def __call__(self, trial: Trial, near: Floats) -> Value:
        mode = self.mode(trial, near, trial.is_next and not (self.may_be_nonconcave or self._is_bounded))
        at = mode.at
        of_psi, of_chain, of_tail = mode.elimination.posterior()
        leverages = self._split(self.pairs, -self.weighting.leverages(of_chain, of_tail))
        slopes = {name: chain(at, leverages, name) for name in self.family.variables}
        # Large weights magnify what little the mode is off by, so the scores are those after one more step.
        scores = {name: at.derivative(name) for name in self.family.variables}
        pulls = np.stack([self.project(slopes), self.project(scores) - mode.dual], axis=2)
        changes = mode.elimination.effects(pulls)
        moved, step = map(self.expand, changes.transpose(2, 0, 1))
        of_logdet, slack = np.einsum("rek,re->kr", pulls, changes[..., 1])
        left = {name: slopes[name] + chain(at, moved, name) for name in slopes}  # q, less what the mode gives back
        pull = self.project(left) - mode.dual
        for factor in self.products.factors:
            dual, other = (factor.split(each[..., None])[..., 0] for each in (mode.dual, pull))
            of_psi[:, factor.picks[:, None], factor.picks] += (turned(dual) @ other + turned(other) @ dual) / 2
        if self.may_be_nonconcave:
            of_psi[mode.elimination.widening > _POLE_FROM] = np.nan
        deviance = (mode.dual * mode.effects).sum(axis=1) - 2 * at.value.sum(axis=1) + mode.elimination.logdet
        of_rows = {name: left[name] - 2 * (scores[name] + chain(at, step, name)) for name in left}
        return Value(deviance + of_logdet - slack, of_rows, 2 * of_psi @ trial.root, mode.effects, np.abs(slack))

    def expand(self, effects: Floats) -> Predictors:
        return self._split(self.random, np.ascontiguousarray((self._columns @ effects.T).T))

    def expand_columns(self, effects: Floats) -> Predictors:
        """The same for (n_responses, n_effects, n_vectors)."""
        return self._split(self.random, along(self._columns, effects))

    def project(self, values: Predictors) -> Floats:
        """Z′v."""
        return (self._transposed @ _joined(values[name] for name in self.random).T).T

    def project_columns(self, values: Predictors) -> Floats:
        """The same for (n_responses, n_rows, n_vectors)."""
        return along(self._transposed, _joined(values[name] for name in self.random))

    def eliminate(self, trial: Trial, at: Jet) -> Elimination:
        """The linear mixed model whose weights are minus the second derivatives there."""
        weights = -_joined(at.derivative(*pair) for pair in self.pairs)
        return Elimination(self.products, self.weighting.weighted(weights), trial.root @ turned(trial.root), trial.root)

    def mode(self, trial: Trial, near: Floats, is_rough: bool = False) -> Mode:
        """By Newton's method, whose steps are shortened where they are long. A search that fails gives NaN."""
        shifts, close = self.expand(effects := self._inside(trial, near)), np.array(_CLOSE)
        for _ in range(_MAX_STEPS):
            at = self.local(trial, shifts, self._of_steps, is_whole=False)
            target, steps, size, is_peak = self._step(trial, at, shifts)
            if self.may_be_nonconcave and (is_wild := ~(is_peak & (size[:, 0] < _TRUSTED))).any():
                target, steps, size, _ = self._step(trial, at := self._made_concave(at, is_wild), shifts)
            if self._is_bounded:
                length = 1 / (1 + size)
            else:  # the weights change by a factor of e at most over a step of 1, so such a step cannot go far wrong
                length = np.where(size > 1, np.log1p(size * (np.e - 1)) / np.maximum(size, 1), 1)
            effects = effects + length * (target - effects)
            shifts = {name: shifts[name] + length * steps[name] for name in shifts}
            if is_rough:  # a step is measured in the standard errors of the most precise row, if those are below 1
                heaviest = np.maximum(-at.derivative(MEAN, MEAN).min(axis=1, keepdims=True), 1)
                close = np.maximum(_NEAR / np.sqrt(heaviest), _CLOSE)
            if not (size >= close).any():
                break
        dual = self.project({name: at.derivative(name) + chain(at, steps, name) for name in self.random})
        dual = np.where(size < close, dual if self.is_binary else self._refined(dual, effects, trial.root), np.nan)
        at = self.local(trial, shifts, self._of_mode)
        return Mode(effects, dual, at, self.eliminate(trial, at))

    def _step(self, trial: Trial, at: Jet, shifts: Predictors) -> tuple[Floats, Predictors, Floats, Bools]:
        """Newton's next effects, the way there in the rows, its size, and whether it is to a peak."""
        elimination = self.eliminate(trial, at)
        working = {name: at.derivative(name) - chain(at, shifts, name) for name in self.random}
        target = elimination.effects(self.project(working)[..., None])[..., 0]
        steps = {name: values - shifts[name] for name, values in self.expand(target).items()}
        sizes = [np.abs(step).max(axis=1) * unit_of(name, self.family) for name, step in steps.items()]
        if self._is_bounded:
            pace = self.family.link.pace(trial.at[MEAN] + shifts[MEAN], trial.y)
            sizes.append(np.where(pace < 0, np.nan, np.abs(steps[MEAN] * pace)).max(axis=1))
        return target, steps, np.maximum.reduce(sizes)[:, None], np.isfinite(elimination.logdet)

    @property
    def _is_bounded(self) -> bool:
        return self.family.link.is_bounded and MEAN in self.random

    @property
    def may_be_nonconcave(self) -> bool:
        """Whether a row's weight can be below zero."""
        return not self.family.is_concave or self.random != [MEAN]

    def _made_concave(self, at: Jet, which: Bools) -> Jet:
        """For some responses, with no row's weight below zero in any direction, so that a step must climb."""
        terms = dict(at.terms)
        for name in self.random:
            others = sum(np.abs(at.derivative(name, other)) for other in self.random if other != name)
            own = at.derivative(name, name)
            terms[name, name] = np.where(which[:, None], np.minimum(own, -others), own)
        return Jet(terms, at.keys)

    def _inside(self, trial: Trial, effects: Floats) -> Floats:
        """These, unless they put a row beyond the bound of the link."""
        if not self._is_bounded:
            return effects
        pace = self.family.link.pace(trial.at[MEAN] + self.expand(effects)[MEAN], trial.y)
        return effects * (pace >= 0).all(axis=1, keepdims=True)

    def _refined(self, dual: Floats, effects: Floats, root: Floats) -> Floats:
        """A sum of large counts' scores has lost its digits, so take a from b = Ψa as far as that determines it."""
        relative, parts = root @ turned(root), []
        for factor in self.products.factors:
            block = factor.block(relative)[:, 0]
            own = factor.split(dual[..., None])[..., 0]
            left = factor.split(effects[..., None])[..., 0] - own @ block
            parts.append((own + left @ _inverse(block)).reshape(len(own), -1))
        return np.hstack(parts)

    @staticmethod
    def _split(names: Sequence[Any], values: Floats) -> dict[Any, Floats]:
        size = values.shape[1] // len(names)
        return {name: values[:, at * size : (at + 1) * size] for at, name in enumerate(names)}


def chain(at: Jet, weights: dict[Any, Floats] | Predictors, name: str) -> Floats:
    """The derivatives in `name` of the derivatives that are the keys of `weights`, times those, added up."""
    first, *others = (
        at.derivative(name, *(key if isinstance(key, tuple) else [key])) * each for key, each in weights.items()
    )
    return sum(others, first)


def _inverse(blocks: Floats) -> Floats:
    if blocks.shape[-1] == 1:
        return 1 / np.where(blocks > 0, blocks, np.inf)
    return stacks.pseudo_inverse(np.nan_to_num(blocks), 1e-8)


def _joined(values: Iterable[Floats]) -> Floats:
    first, *others = values
    return np.concatenate(np.broadcast_arrays(first, *others), axis=1) if others else first


def _some(values: Any, rows: slice) -> Any:
    return values[..., rows] if np.ndim(values) and np.shape(values)[-1] > 1 else values
