"""The size of what is tested, for a screen: a variance, or a parameter of the errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from mixedtests.arrays import Floats
from mixedtests.models.interface import BatchFit, Fit, Model
from mixedtests.models.stacks import inverse_root
from mixedtests.resampling import Effect


def tested_effect(null: Fit, full: Fit, is_one_factor: bool) -> Effect:
    """The first variance that the null lacks. If it has them all, the first such parameter of the errors."""
    if tested := _Tested.find(null.model, full.model, is_one_factor):
        single, pairs = full.model.traces(full.relative)
        return tested.effect(full.relative, full.sigma2, single, pairs, "sigma2" in full.parameters)
    known = null.parameters
    return next((Effect(name, value) for name, value in full.parameters.items() if name not in known), Effect())


def tested_effects(null: Model, full: BatchFit) -> list[Effect]:
    """The same for many outcomes of one factor."""
    tested, (single, pairs) = _Tested.find(null, full.model, is_one_factor=True), full.model.traces(full.relative)
    assert tested
    each = zip(np.moveaxis(full.relative, -1, 0), full.sigma2.tolist(), single.T, pairs.T, strict=True)
    return [tested.effect(*figures, has_sigma2=True) for figures in each]


@dataclass(frozen=True, eq=False)
class _Tested:
    """A variance, which is σ² w′Ψw for these `weights`, of a factor whose levels leave `df` degrees of freedom."""

    name: str
    weights: Floats
    df: int
    model: Model

    @classmethod
    def find(cls, null: Model, full: Model, is_one_factor: bool) -> "_Tested | None":
        kept = {(term.factor_name, name) for term in null.terms for name in term.names}
        for term, rows in zip(full.terms, full.blocks.slices, strict=True):
            for name, row in zip(term.names, term.to_named, strict=True):
                if (term.factor_name, name) not in kept:
                    weights = np.zeros(sum(full.blocks.sizes))
                    weights[rows] = row
                    label = f"var({name}{'' if is_one_factor else f' | {term.factor_name}'})"
                    return cls(label, weights, len(term.levels) - 1, full)
        return None

    def effect(self, relative: Floats, sigma2: float, single: Floats, pairs: Floats, has_sigma2: bool) -> Effect:
        """From the model's traces. If σ² is estimated, its logarithm is one more parameter.

        A level's own coefficient varies by the variance v plus some error κ, and n levels estimate v + κ on n − 1
        degrees of freedom. κ is set so that this gives v its standard error by the expected information.
        """
        weights, size = self.weights, len(self.weights)
        variance = sigma2 * float(weights @ relative[:size, :size] @ weights)
        gradient, information = np.zeros(len(single) + 1), np.empty((len(single) + 1, len(single) + 1))
        gradient[: len(self._slopes) + 1] = variance, *(sigma2 * self._slopes)
        information[0] = information[:, 0] = self.model.n_rows, *single
        information[1:, 1:], own = pairs, slice(int(not has_sigma2), None)
        error = np.linalg.norm(gradient[own] @ inverse_root(information[own, own] / 2, 1e-9))
        lower, upper = np.maximum(variance + error * self._ends, 0)
        return Effect(self.name, variance, lower, upper)

    @cached_property
    def _slopes(self) -> Floats:
        return self.weights @ self.model.blocks.directions @ self.weights

    @cached_property
    def _ends(self) -> Floats:
        return np.sqrt(self.df / 2) * (self.df / chdtri(self.df, [0.025, 0.975]) - 1)
