"""The whole of V at a batch of parameters: the errors, then each layer of random terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models.blocks import Blocks
from mixedtests.models.engines.serial.effects import Effects, Layer
from mixedtests.models.errors.model import Errors
from mixedtests.models.errors.within import Within, moving


@dataclass(frozen=True, eq=False)
class Shape:
    """What V is made of. Its directions are those of `blocks`, then θ."""

    errors: Errors
    blocks: Blocks
    layers: Sequence[Layer]

    @property
    def n_random(self) -> int:
        """The order of Ψ."""
        return sum(self.blocks.sizes)

    @property
    def n_entries(self) -> int:
        """Its free entries."""
        return len(self.blocks.directions)

    @cached_property
    def axes(self) -> Floats:
        """All the directions, each alone."""
        return np.eye(self.n_entries + self.errors.n_parameters)

    def split(self, relative: Floats) -> tuple[Floats, Floats]:
        """Ψ with the batch last, and θ with it first, from the matrices that hold θ further along their diagonal."""
        return relative[: self.n_random, : self.n_random], np.diagonal(relative)[..., self.n_random :]

    def join(self, psi: Floats, theta: Floats) -> Floats:
        """The inverse of `split`."""
        places = self.n_random + np.arange(theta.shape[-1])
        relative = np.zeros((*2 * [self.n_random + len(places)], *theta.shape[:-1]))
        relative[: self.n_random, : self.n_random], relative[places, places] = psi, theta.T
        return relative


class Covariances:
    """V in units of σ². Ψ is (n_random, n_random, n_responses), and θ (n_responses, n_parameters)."""

    def __init__(self, shape: Shape, psi: Floats, theta: Floats) -> None:
        self.shape, self.within = shape, Within(shape.errors, theta)
        self.effects: list[Effects] = []
        for layer in shape.layers:
            white = self.whiten(np.broadcast_to(layer.columns, (len(theta), *layer.columns.shape)))
            self.effects.append(Effects(layer, white, np.moveaxis(shape.blocks.root(psi), -1, 0)))
        self.logdet = sum((each.logdet for each in self.effects), self.within.logdet)

    def whiten(self, values: Floats) -> Floats:
        """W `values`."""
        values = self.within.whiten(values)
        for each in self.effects:
            values = each.whiten(values)
        return values

    def colour(self, values: Floats) -> Floats:
        """W⁻¹ `values`."""
        for each in reversed(self.effects):
            values = each.colour(values)
        return self.within.colour(values)

    def solve(self, values: Floats) -> Floats:
        """V⁻¹ `values`."""
        return self.within.whiten(self._unwound(self.whiten(values))[0], transposed=True)

    def gradient(self, white: Floats) -> Floats:
        """tr H less the sum of f′Hf over the columns of `white`, shaped (n_responses, n_directions)."""
        n_random = self.shape.n_random
        of_psi = np.zeros((len(white), n_random, n_random))
        for each in reversed(self.effects):
            white = each.whiten(white)
            of_psi += each.gradient(white, n_random)
            white = np.concatenate([white, each.removed()], axis=2)
        return np.hstack([np.einsum("rab,mab->rm", of_psi, self.shape.blocks.directions), self.within.gradient(white)])

    def changes(self, white: Floats, along: Floats) -> Floats:
        """H `white` for each column of `along`, shaped (n_responses, n_rows, n_vectors, n_directions)."""
        unwound = self._unwound(white)
        of_psi = along[: self.shape.n_entries]
        found = self.within.changes(unwound[0], along[len(of_psi) :])
        for each, solved in zip(self.effects, unwound, strict=False):
            if (used := moving(of_psi)) is not None:
                found[..., used] += each.changes(
                    solved, np.tensordot(of_psi[:, used].T, self.shape.blocks.directions, 1)
                )
            found = each.whiten(found.reshape(*white.shape[:2], -1)).reshape(found.shape)
        return found

    def _unwound(self, white: Floats) -> list[Floats]:
        """W′ `white`, as far back as each layer, the first layer's first."""
        found = [white]
        for each in reversed(self.effects):
            found.insert(0, each.whiten(found[0]))
        return found


@dataclass(frozen=True, eq=False)
class OneCovariance:
    """V of one fit, applied to (n_rows, n_vectors) arrays."""

    batch: Covariances

    def solve(self, values: Floats) -> Floats:
        """V⁻¹ `values`."""
        return self.batch.solve(values[None])[0]

    def whiten(self, values: Floats) -> Floats:
        """W `values`."""
        return self.batch.whiten(values[None])[0]

    def colour(self, values: Floats) -> Floats:
        """W⁻¹ `values`."""
        return self.batch.colour(values[None])[0]

    def changes(self, white: Floats, along: Floats) -> Floats:
        """H `white`, shaped (n_rows, n_vectors, n_directions)."""
        return self.batch.changes(white[None], along)[0]
