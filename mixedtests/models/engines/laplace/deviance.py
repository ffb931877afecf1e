"""The deviance of a batch of responses as a function of one vector: each part's coefficients, then the root of Ψ."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.models.blocks import Blocks
from mixedtests.models.engines.laplace.approximation import Integrator, Trial, Value
from mixedtests.models.engines.laplace.parts import Linear, Part
from mixedtests.models.families import MEAN, Family, Predictors
from mixedtests.models.terms import RandomTerm, blocks_of


@dataclass(frozen=True, eq=False)
class Deviance:
    """Parameters are shaped (n_responses, n_parameters). The root of Ψ is lower triangular in each block.

    The mean's part is the first. `weights` are for all responses, or for each.
    """

    integral: Integrator
    parts: tuple[Part, ...]
    y: Floats
    weights: Floats | None
    blocks: Blocks
    spans: dict[str, slice] = field(repr=False)  # of each part's coefficients
    constant: Floats = field(repr=False)

    @classmethod
    def of(cls, integral: Integrator, parts: Sequence[Part], y: Floats, weights: Floats | None) -> "Deviance":
        """With what does not change between evaluations."""
        ends = np.cumsum([part.size for part in parts]).tolist()
        spans = {part.name: slice(end - part.size, end) for part, end in zip(parts, ends, strict=True)}
        constants = integral.family.constant(y, integral.trials) * (1.0 if weights is None else weights)
        blocks = blocks_of([term for part in parts for term in part.terms])
        return cls(integral, tuple(parts), y, weights, blocks, spans, -2 * constants.sum(axis=1))

    @property
    def family(self) -> Family:
        """That of the response."""
        return self.integral.family

    @property
    def mean(self) -> Linear:
        """Its part."""
        assert isinstance(self.parts[0], Linear)
        return self.parts[0]

    @property
    def terms(self) -> list[RandomTerm]:
        """Those of all parts, in the order of Ψ."""
        return [term for part in self.parts for term in part.terms]

    @cached_property
    def n_coef(self) -> int:
        """The coefficients of all parts."""
        return self.spans[self.parts[-1].name].stop

    def with_responses(self, y: Floats, weights: Floats | None = None) -> "Deviance":
        """That of another batch, whose weights are the same by default."""
        return self.of(self.integral, self.parts, y, self.weights if weights is None else weights)

    def take(self, responses: Ints) -> "Deviance":
        """That of some responses."""
        weights = self.weights[responses] if self.weights is not None and self.weights.ndim == 2 else self.weights
        return replace(self, y=self.y[responses], weights=weights, constant=self.constant[responses])

    def copies(self, number: int) -> "Deviance":
        """That of its one response, so many times."""
        return self.take(np.zeros(number, dtype=np.intp))

    def split(self, parameters: Floats) -> Iterator[tuple[Part, Floats]]:
        """Each part with its coefficients."""
        return ((part, parameters[:, self.spans[part.name]]) for part in self.parts)

    def jacobians(self, parameters: Floats) -> list[Predictors]:
        """Those of each part."""
        return [part.jacobians(coef, self.y) for part, coef in self.split(parameters)]

    def root(self, parameters: Floats) -> Floats:
        """That of Ψ."""
        root = np.zeros((len(parameters), *2 * [sum(self.blocks.sizes)]))
        root[(slice(None), *self.blocks.entries)] = parameters[:, self.n_coef :]
        return root

    def variances(self, parameters: Floats) -> dict[str, Floats]:
        """Those of each part's effects in each row, from one row of parameters."""
        found, (root,) = dict[str, Floats](), self.root(parameters)
        for term, rows in zip(self.terms, self.blocks.slices, strict=True):
            own = ((root[rows, rows].T @ term.columns) ** 2).sum(axis=0)
            found[term.part or MEAN] = found.get(term.part or MEAN, 0.0) + own
        return found

    def trial(self, parameters: Floats, is_next: bool = False) -> Trial:
        """The parameters, unpacked."""
        at = {part.name: part.at(coef) for part, coef in self.split(parameters)}
        return Trial(self.y, at, self.root(parameters), self.weights, is_next)

    def pack(self, coef: Sequence[Floats], root: Floats) -> Floats:
        """The inverse of that."""
        return np.concatenate([*coef, root[(slice(None), *self.blocks.entries)]], axis=1)

    def at(self, parameters: Floats, near: Floats, is_next: bool = False) -> Value:
        """With the constants. `near` is a guess of the effects, or their mode a step before, if this `is_next`."""
        value = self.integral(self.trial(parameters, is_next), near)
        return replace(value, deviance=value.deviance + self.constant)

    def gradient(self, parameters: Floats, value: Value) -> Floats:
        """In the parameters."""
        return self.pack(
            [part.pull(coef, self.y, value.of_rows) for part, coef in self.split(parameters)], value.of_root
        )

    def simulate(self, parameters: Floats, rng: np.random.Generator, n_responses: int) -> Floats:
        """Responses with new effects, from one row of parameters."""
        return self.family.draw(rng, self.with_new_effects(parameters, rng, n_responses), self.integral.trials)

    def with_new_effects(self, parameters: Floats, rng: np.random.Generator, n_responses: int) -> Predictors:
        """Their predictors."""
        trial = self.trial(parameters)
        at = {**trial.at, MEAN: np.tile(trial.at[MEAN], (n_responses, 1))}
        root = self.blocks.root((trial.root[0] @ trial.root[0].T)[..., None])[..., 0]
        for term, rows in zip(self.terms, self.blocks.slices, strict=True):
            normals = rng.standard_normal((len(term.columns), len(term.levels), n_responses))
            at[term.part or MEAN] = at[term.part or MEAN] + term.expand(np.tensordot(root[rows, rows], normals, 1)).T
        return at
