"""Replicates in seeded blocks."""

import copy
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data.parameters import check_integer
from mixedtests.limits import MAX_RESAMPLES, check_limit
from mixedtests.progress import progress
from mixedtests.resampling.parallel import spread
from mixedtests.resampling.parts import Resampled
from mixedtests.resampling.schemes import Scheme


def _block_cells(part: Resampled) -> int:
    """The numbers drawn at once. A batch of the statistic may hold twice as many."""
    return 2**20 if part.iterates else 2**18


def entropy_from(random_state: Any) -> int:
    """The seed that `random_state` stands for. A generator is read, not advanced."""
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(copy.deepcopy(random_state).bytes(16), "little")
    if random_state is None:
        return int(np.random.default_rng().integers(10**12))  # few enough digits for any reader of JSON
    if not isinstance(random_state, Integral) or int(random_state) < 0:
        raise ValueError(
            f"random_state must be None, an integer from 0, a Generator or a RandomState; got {random_state!r}."
        )
    return int(random_state)


def spawn(entropy: int, *key: int) -> np.random.Generator:
    """The independent stream of `entropy` that has this key."""
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))


@dataclass(frozen=True)
class Blocks:
    """The replicates of a scheme, cut into blocks that any worker can draw alone."""

    scheme: Scheme
    n_replicates: int
    size: int
    exact: bool
    entropy: int

    @property
    def starts(self) -> range:
        """The number of each block's first replicate."""
        return range(0, self.n_replicates, self.size)

    def draw(self, start: int) -> np.ndarray:
        """The block that begins at `start`."""
        stop = min(start + self.size, self.n_replicates)
        if self.exact:
            return self.scheme.enumerate(np.arange(start, stop))
        return self.scheme.draw(spawn(self.entropy, start // self.size), stop - start)


def evaluate(part: Resampled, draws: np.ndarray) -> Floats:
    """The statistics of one block, shaped (n_statistics, n_replicates), with NaN for failures."""
    size = max(1, 2 * _block_cells(part) // part.footprint)
    if len(draws) <= size:
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(part.statistic(draws), dtype=float)
            return values.reshape(len(part.observed), len(draws))
        except (np.linalg.LinAlgError, ArithmeticError):
            if len(draws) == 1:
                return np.full((len(part.observed), 1), np.nan)
            size = len(draws) // 2  # halve until the replicates that fail stand alone
    return np.hstack([evaluate(part, some) for some in np.array_split(draws, -(-len(draws) // size))])


def _evaluate_block(part: Resampled, blocks: Blocks, start: int) -> Floats:
    return evaluate(part, blocks.draw(start))


@dataclass(frozen=True)
class Resampler:
    """How many replicates to draw, from which seed, on how many workers.

    Attributes
    ----------
    n_resamples : int
    entropy : int
        The seed that `random_state` stands for.
    n_jobs : int or None, default=None
    verbose : bool, default=False
    """

    n_resamples: int
    entropy: int
    n_jobs: int | None = None
    verbose: bool = False

    def blocks(self, part: Resampled) -> Blocks:
        """The replicates of a part, in blocks that are not drawn yet.

        Parameters
        ----------
        part : Resampled

        Returns
        -------
        blocks : Blocks
            All the replicates that exist, if there are no more than were asked for.
        """
        n_distinct = part.scheme.n_distinct
        size = min(max(part.min_block, _block_cells(part) // part.scheme.width), part.max_block)
        exact = n_distinct <= self.n_resamples
        return Blocks(part.scheme, int(min(n_distinct, self.n_resamples)), size, exact, self.entropy)

    def null(self, part: Resampled) -> Floats:
        """The null distribution of a part.

        Parameters
        ----------
        part : Resampled

        Returns
        -------
        null : ndarray of shape (n_statistics, n_replicates)
            NaN marks a replicate that failed.
        """
        blocks = self.blocks(part)
        null = np.empty((len(part.observed), blocks.n_replicates))
        work = partial(_evaluate_block, part, blocks)
        batches = spread(work, blocks.starts, self.n_jobs, "processes" if part.iterates else "threads")
        with progress(blocks.n_replicates, "replicate", self.verbose) as advance:
            for values, start in zip(batches, blocks.starts, strict=True):
                null[:, start : start + blocks.size] = values
                advance(values.shape[1])
        return null


def checked_resampler(n_resamples: Any, random_state: Any, n_jobs: Any, verbose: Any = False) -> Resampler:
    """From the parameters of these names."""
    check_integer("n_resamples", n_resamples, 1)
    check_limit(n_resamples, MAX_RESAMPLES, "resamples", "Lower n_resamples.")
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a number of workers, or -1 for all; got {n_jobs!r}.")
    return Resampler(
        int(n_resamples), entropy_from(random_state), None if n_jobs is None else int(n_jobs), bool(verbose)
    )
