"""The untapered statistics, from the subjects' inner products: a replicate's cost is free of the times."""

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.procedures.functional_treatment.statistics import MeanSquare, Sums


def gram_sums(centred: Floats, members: Floats) -> Sums:
    """The sums over all pairs of times, from the inner products (n_replicates, n, n) of arm-centred curves.

    `members` flags each arm's subjects, and is shaped (n_replicates, n_arms, n).
    """
    lengths = np.einsum("rkk->rk", centred)[..., None]
    products = members @ centred**2 @ members.transpose(0, 2, 1)
    return Sums(np.moveaxis(products, 0, -1), (members @ lengths)[..., 0].T ** 2, (members @ lengths**2)[..., 0].T)


class Studentised:
    """One effect's statistic, under new arms or new signs for the subjects."""

    def __init__(self, effect: MeanSquare, curves: Floats, arms: Ints) -> None:
        self.effect = effect
        self.arms = arms
        self.sizes = np.bincount(arms)
        self.gram = curves @ curves.T
        self.squared = self.gram**2

    def relabelled(self, labels: Ints) -> Floats:
        """For labels shaped (n_replicates, n_subjects)."""
        return self._statistic(labels, np.ones((1, len(self.arms))))

    def flipped(self, signs: Floats) -> Floats:
        """For signs shaped (n_replicates, n_subjects)."""
        return self._statistic(np.broadcast_to(self.arms, signs.shape), signs)

    def _statistic(self, labels: Ints, signs: Floats) -> Floats:
        sizes, lengths = self.sizes[:, None], np.diag(self.gram)
        members = (labels == np.arange(len(sizes))[:, None, None]).astype(float)  # (n_arms, n_replicates, n)
        with_means = (members * signs) @ self.gram * signs / sizes[..., None]  # of each curve with each mean
        means = np.einsum("irk,jrk->ijr", members, with_means) / sizes[..., None]
        own = np.einsum("iir->ir", means)
        squares = members @ lengths - sizes * own

        mixed = np.einsum("irk,jrk->ijr", members, with_means**2) * sizes
        products = np.einsum("irk,jrk->ijr", members @ self.squared, members) - mixed - mixed.swapaxes(0, 1)
        products += means**2 * sizes * sizes[..., None]
        fourths = np.einsum("irk,irk->ir", members, (lengths - 2 * with_means + own[..., None]) ** 2)
        spread = self.effect.variance(Sums(products, squares**2, fourths), self.sizes)

        # Where the arms lie far apart, those differences have lost their digits, so centre first.
        for at in np.flatnonzero(squares.sum(axis=0) < 0.02 * lengths.sum()):
            arms, sign = members[:, at], signs[at % len(signs)]
            centre = (np.eye(len(lengths)) - arms.T @ (arms / sizes)) * sign * sign[0]
            sums = gram_sums((centre @ self.gram @ centre.T)[None], arms[None])
            spread[at] = self.effect.variance(sums, self.sizes)[0]
        # On sparse data both parts can be exactly zero, and what rounding leaves of them must not be studentised.
        gained = self.effect.excess(means, squares, self.sizes)
        gained[np.abs(gained) < 1e-12 * lengths.mean()] = 0
        error = 1 / (self.sizes * (self.sizes - 1.0)) @ squares
        floor = np.maximum(1e-4 * error, 1e-13 * lengths.mean()) ** 2 + 1e-300
        return gained / np.sqrt(np.maximum(spread, floor))
