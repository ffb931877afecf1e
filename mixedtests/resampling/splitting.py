"""Far tails of any statistic, by adaptive multilevel splitting, also called subset simulation.

A small probability is a product of some that are not. The most extreme tenth of the replicates set a level, and each
starts a chain of small random changes that never falls below it. The chains' states are the next replicates.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.resampling.schemes import Scheme

STEPS = 10  # of a chain, and so the ratio of one level's probability to the next's
_ACCEPTED = 0.4  # the share of changes that should stay above the level
_PATIENCE = 3  # the rounds in which chains may fail to climb


@dataclass
class _Best:
    """The values of all replicates of one level, and the draws of the largest."""

    size: int
    values: Floats
    top: Floats
    draws: np.ndarray

    def add(self, values: Floats, draws: np.ndarray) -> None:
        self.values = np.r_[self.values, values]
        (better,) = (values > self.top.min()).nonzero()
        kept = np.argsort(-np.r_[self.top, values[better]], kind="stable")[: self.size]
        new = better[kept[kept >= self.size] - self.size]
        lost = np.setdiff1d(np.arange(self.size), kept, assume_unique=True)
        self.top[lost], self.draws[lost] = values[new], draws[new]


def split(
    statistic: Callable[[np.ndarray], Floats],
    scheme: Scheme,
    threshold: float,
    n_chains: int,
    deepest: float,
    rng: np.random.Generator,
) -> float:
    """The chance that `statistic`, which is never NaN, reaches `threshold`. The search ends at `deepest`."""
    best = None
    for _ in range(STEPS):
        draws = scheme.draw(rng, n_chains)
        best = _gathered(best, statistic(draws), draws)
    chance, level, share, stalls = 1.0, -np.inf, 0.5, 0
    while best and chance > deepest:
        if (n_reached := np.count_nonzero(best.values >= threshold)) >= n_chains:
            return chance * n_reached / len(best.values)
        next_level = np.partition(best.values, -n_chains - 1)[-n_chains - 1]
        (seeds,) = (best.top > next_level).nonzero()
        if len(seeds):
            chance = chance * len(seeds) / len(best.values)
            level = next_level
        elif (stalls := stalls + 1) < _PATIENCE:  # the largest values are all tied
            seeds = np.arange(n_chains)
            chance = chance * np.mean(best.values >= next_level)
            level = np.nextafter(next_level, -np.inf)
        else:
            return chance / n_chains
        seeds = np.resize(rng.permutation(seeds), n_chains)
        values, draws, best = best.top[seeds], best.draws[seeds], None
        for _ in range(STEPS):
            changed = scheme.nudge(rng, draws, share)
            trials = statistic(changed)
            accepted = trials > level
            draws[accepted], values[accepted] = changed[accepted], trials[accepted]
            share = float(np.clip(share * np.exp(2 * (accepted.mean() - _ACCEPTED)), min(2 / scheme.width, 0.05), 0.9))
            best = _gathered(best, values, draws)
    return deepest


def _gathered(best: _Best | None, values: Floats, draws: np.ndarray) -> _Best:
    if best is None:
        return _Best(len(values), values.copy(), values.copy(), draws.copy(order="K"))
    best.add(values, draws)
    return best
