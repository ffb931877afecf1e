"""The deviance of a batch of responses as a function of one vector: β, the root of Ψ, then the shape."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.models.blocks import Blocks
from mixedtests.models.engines.laplace.approximation import Independent, Trial, Value
from mixedtests.models.families import Family


@dataclass(frozen=True, eq=False)
class Deviance:
    """Parameters are shaped (n_responses, n_parameters). The root of Ψ is lower triangular in each block."""

    integral: Independent
    fixed: Floats
    offset: Floats | float
    blocks: Blocks
    y: Floats

    @property
    def family(self) -> Family:
        """That of the response."""
        return self.integral.family

    def take(self, responses: Ints) -> "Deviance":
        """That of some responses, which may have offsets of their own."""
        offset = np.asarray(self.offset)[responses] if np.ndim(self.offset) == 2 else self.offset
        return replace(self, y=self.y[responses], offset=offset)

    def trial(self, parameters: Floats) -> Trial:
        """The parameters, unpacked."""
        n_fixed = self.fixed.shape[1]
        rows, columns = self.blocks.entries
        coef, entries, shape = np.split(parameters, [n_fixed, n_fixed + len(rows)], axis=1)
        root = np.zeros((len(parameters), *2 * [sum(self.blocks.sizes)]))
        root[:, rows, columns] = entries
        return Trial(self.y, self.offset + coef @ self.fixed.T, root, np.minimum(shape, self.most_shape))

    def pack(self, coef: Floats, root: Floats, shape: Floats) -> Floats:
        """The inverse of that."""
        return np.hstack([coef, root[(slice(None), *self.blocks.entries)], shape])

    def at(self, parameters: Floats, near: Floats) -> Value:
        """With the constants. `near` is a guess of the effects."""
        value = self.integral(trial := self.trial(parameters), near)
        constant = self._constant(trial.shape) if self.family.n_shapes else self._fixed_constant
        return replace(value, deviance=value.deviance + constant)

    def gradient(self, parameters: Floats, value: Value) -> Floats:
        """In the parameters."""
        of_shape = value.of_shape[:, None].repeat(self.family.n_shapes, axis=1)
        return self.pack(value.of_eta @ self.fixed, value.of_root, of_shape) * self.is_free(parameters)

    def is_free(self, parameters: Floats) -> Bools:
        """All but a shape at its limit."""
        is_shape = np.arange(parameters.shape[1]) >= parameters.shape[1] - self.family.n_shapes
        return ~is_shape | (parameters < self.most_shape)

    @cached_property
    def most_shape(self) -> Floats | float:
        """That of each response."""
        return self.family.most_shape(self.y)

    def _constant(self, shape: Floats) -> Floats:
        return -2 * self.family.constant(self.y, self.integral.trials, shape).sum(axis=1)

    @cached_property
    def _fixed_constant(self) -> Floats:
        return self._constant(np.empty((len(self.y), 0)))
