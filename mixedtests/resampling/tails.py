"""P-values near and below 1 / (n_resamples + 1), which a screen needs and a single test does not."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mixedtests.arrays import Bools, Floats
from mixedtests.resampling.blocks import Resampler, evaluate, spawn
from mixedtests.resampling.parts import Resampled
from mixedtests.resampling.pvalue import tail_share
from mixedtests.resampling.schemes import Relabel
from mixedtests.resampling.splitting import STEPS, split
from mixedtests.resampling.tilting import Tilted
from mixedtests.thresholds import TAIL

DEEPEST = 1e-10  # where splitting stops
ERROR = 0.03  # the relative standard error that is aimed at
ERROR_OF_TAIL_GUARDS = 0.1
_ERROR_IF_DECIDED = 0.25
_FEW_DISTINCT = 2**14
_EFFORT, _FREE_CELLS = 100, 4 * 10**8  # times n_resamples; and the numbers that any tail may work through
_ROUND, _MOST_ROUNDS = 2048, 64  # of tilted draws
_FEWEST_CHAINS = 100
_FEWEST_RUNS = 8
_OVERDRAFT = 2  # budgets, if the runs disagree
_CHAIN_CELLS = 2**22
_CHAIN_VARIANCE = 2.0  # what each power of ten adds to the relative variance, times the chains, if they mix well
_STREAM = (0, 1, 1)  # no block has a key of this length


class Found(NamedTuple):
    """A p-value, and how it was found."""

    pvalue: float
    method: str

    def find(self, matters_from: float = 0.0) -> "Found":
        """There is nothing left to do."""
        return self


def near_floor(pvalues: Floats, n_replicates: int) -> Bools:
    """Those that rest on under 5 replicates; and those in the tail that rest on under 1,000."""
    counts = np.rint(pvalues * (n_replicates + 1)) - 1
    return (counts < 5) | ((pvalues <= TAIL) & (counts < 1000))


@dataclass(frozen=True, eq=False)
class Tail:
    """The chance that the one statistic of `part` reaches `threshold`, in a screen of `n_outcomes`.

    All draws are new, so the result does not depend on those that made it look small.
    """

    part: Resampled
    threshold: float
    resampler: Resampler
    n_outcomes: int
    error: float = ERROR
    pvalue: float = 1.0  # as the first replicates gave it

    def find(self, matters_from: float = 0.0) -> Found:
        """By the quickest way that the part allows. Well below `matters_from`, the order of magnitude is enough."""
        scheme = self.part.scheme
        rng = spawn(self.resampler.entropy, *_STREAM)
        if scheme.n_distinct <= min(_FEW_DISTINCT, self._budget):
            return self._counted(_FEW_DISTINCT)
        rough_below = max(min(1e-6, 0.005 / self.n_outcomes), matters_from / 5)
        if (tilted := self._tilted(rng, rough_below)) is not None:
            return Found(
                min(max(tilted, (1 if isinstance(scheme, Relabel) else 2) / scheme.n_distinct), 1),
                "importance_sampling",
            )
        if scheme.can_nudge and _FEWEST_CHAINS * scheme.width <= 4 * _CHAIN_CELLS:
            return self._split(rng, rough_below)
        return self._counted(max(100 * self.n_outcomes, self._budget // 10))

    def _values(self, draws: np.ndarray) -> Floats:
        values = evaluate(self.part, draws)[0]
        return np.where(np.isnan(values), np.inf, values)

    def _counted(self, most: int) -> Found:
        """Plain replicates until enough are as extreme as the data, or all there are."""
        blocks = Resampler(most, int(spawn(self.resampler.entropy, *_STREAM).integers(2**62))).blocks(self.part)
        count = total = 0
        for start in blocks.starts:
            values = self._values(blocks.draw(start))
            count = count + int((values >= self.threshold).sum())
            total = total + len(values)
            if not blocks.exact and count * self.error**2 >= 1:
                break
        method = "enumeration" if blocks.exact else "more_replicates"
        return Found(float(tail_share(count, total, blocks.exact)), method)

    @property
    def _budget(self) -> int:
        """The replicates that precision may cost. Where each is slow, `n_resamples` decides."""
        cells = max(self.part.footprint, self.part.scheme.width)
        return max(_EFFORT * self.resampler.n_resamples, 0 if self.part.iterates else _FREE_CELLS // cells)

    def _tilted(self, rng: np.random.Generator, rough_below: float) -> float | None:
        """`None` if the part has no forms, or if they do not lead to a precise answer."""
        forms = self.part.forms() if self.part.forms else None
        tilted = (Tilted.towards(forms) if forms.any() else None) if isinstance(forms, np.ndarray) else forms
        if tilted is None:
            return None
        total, squares = 0.0, 0.0
        for n_drawn in range(_ROUND, _ROUND * _MOST_ROUNDS + 1, _ROUND):
            for draws in tilted.draw(rng, _ROUND):
                weights = tilted.weights(draws[self._values(draws) >= self.threshold])
                total = total + weights.sum()
                squares = squares + weights @ weights
            error = _ERROR_IF_DECIDED if total / n_drawn < rough_below else 0.9 * self.error
            if total and squares / total**2 - 1 / n_drawn <= error**2:
                return total / n_drawn
        return None

    def _split(self, rng: np.random.Generator, rough_below: float) -> Found:
        """A small run shows how much work a precise answer takes. Runs that disagree are followed by more."""
        scheme = self.part.scheme
        run = partial(split, self._values, scheme, self.threshold, deepest=DEEPEST, rng=rng)
        chance = run(n_chains=_FEWEST_CHAINS)
        if chance >= rough_below:
            per_chain = STEPS * (1 - np.log10(chance))
            wanted = _CHAIN_VARIANCE * max(-np.log10(chance) - 0.5, 1) / self.error**2
            n_chains = min(wanted, self._budget / per_chain)
            if scheme.n_distinct <= 2 * n_chains * per_chain:
                return self._counted(int(scheme.n_distinct))
            size = int(max(min(n_chains / _FEWEST_RUNS, _CHAIN_CELLS // scheme.width), _FEWEST_CHAINS))
            runs = [run(n_chains=size) for _ in range(max(round(n_chains / size), 2))]
            most = _OVERDRAFT * self._budget / per_chain / size
            while len(runs) < most and np.var(runs, ddof=1) > len(runs) * (self.error * np.mean(runs)) ** 2:
                runs.append(run(n_chains=size))
            chance = float(np.mean(runs))
        return Found(max(chance, DEEPEST, 1 / scheme.n_distinct), "splitting" if chance > DEEPEST else "upper_bound")
