"""Far tails of the relabellings of two arms, by importance sampling.

The smaller arm is drawn with a bias towards the units that rank high, or low, in some value: a set's chance is in
proportion to the product of its members' odds (Chen, Dempster and Liu 1994). As for sign flips, the estimate has no
bias whatever those values are. The strength of the bias that serves best is learnt from the extreme replicates.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln
from scipy.stats import rankdata

from mixedtests.arrays import Floats, Ints
from mixedtests.resampling.tilting import in_batches

# About the standard deviations by which each component moves the arm's sum of ranks, until that nears its end.
_STRENGTHS = np.r_[0, np.outer([-1, 1], 1.5 ** np.arange(1, 8)).ravel()]
_SPARE = 0.3  # the share of draws that is spread over all components, for extreme replicates that none foresaw
_CELLS = 2**20


class TiltedArms:
    """A mixture of biased draws of the `labels`, which are 0 and 1."""

    def __init__(self, labels: Ints, values: Floats) -> None:
        self.smaller = int(2 * labels.sum() < len(labels))
        n_units, self.size = len(labels), int((labels == self.smaller).sum())
        ranks = rankdata(values) - (n_units + 1) / 2
        self.ranks = ranks / np.sqrt(max(ranks @ ranks, 1) * self.size * (n_units - self.size)) * n_units
        # From the last unit back: the logarithm of the sum of products of odds, over the sets of each size.
        sums = np.full((len(_STRENGTHS), self.size + 1), -np.inf)
        sums[:, 0] = 0
        self.chances = np.zeros((n_units, *sums.shape))  # that a unit joins, by the places that are left
        for unit in reversed(range(n_units)):
            sizes = slice(1, min(self.size, n_units - unit) + 1)
            joining = sums[:, : sizes.stop - 1] + _STRENGTHS[:, None] * self.ranks[unit]
            sums[:, sizes] = np.logaddexp(sums[:, sizes], joining)
            self.chances[unit, :, sizes] = np.exp(joining - sums[:, sizes])
        n_sets = gammaln(n_units + 1) - gammaln(self.size + 1) - gammaln(n_units - self.size + 1)
        self.offsets = sums[:, -1] - n_sets
        self.shares, self.merits = np.full(len(sums), 1 / len(sums)), np.zeros(len(sums))

    def draw(self, rng: np.random.Generator, n_replicates: int) -> Iterator[Ints]:
        """Batches of labels, shaped (n_some, n_units). They follow what the `weights` so far have shown."""
        if self.merits.any():
            self.shares = (1 - _SPARE) * self.merits / self.merits.sum() + _SPARE / len(self.merits)
        components, n_units = rng.choice(len(self.shares), n_replicates, p=self.shares), len(self.chances)
        for some in in_batches(components, n_units, _CELLS):
            places, joins = some * (self.size + 1) + self.size, np.empty((n_units, len(some)), dtype=bool)
            for unit, chances in enumerate(self.chances):
                places -= np.less(rng.random(len(some)), chances.take(places), out=joins[unit])
            yield (joins == self.smaller).view(np.int8).T

    def weights(self, labels: Ints) -> Floats:
        """Those of some extreme replicates of the last draw."""
        exponents = ((labels == self.smaller) @ self.ranks)[:, None] * _STRENGTHS - self.offsets
        ratios = np.exp(np.minimum(exponents, 700))
        weights = 1 / (ratios @ self.shares)
        # A component counts with the variance that it would take away.
        self.merits += self.shares * ((weights**3) @ ratios)
        return weights
