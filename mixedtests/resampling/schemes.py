"""Ways to draw a batch of replicates. A scheme never sees the response, so outcomes can share its draws."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable

import numpy as np
from scipy.special import gammaln

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.resampling.overrides import goes_with

_TOO_MANY = 40  # beyond exp(40) resamples, nobody needs the exact count


class Scheme(ABC):
    """Draws an array of shape `(n_replicates, width)`.

    `keeps_dependence` says that the draws rearrange the data, so that outcomes given the same draws stay
    correlated as they were. It is false for draws that replace the data.
    """

    width: int
    keeps_dependence = False

    @abstractmethod
    def draw(self, rng: np.random.Generator, n_replicates: int) -> np.ndarray:
        """A batch of random replicates.

        Parameters
        ----------
        rng : numpy.random.Generator
            The only source of randomness.
        n_replicates : int

        Returns
        -------
        draws : ndarray of shape (n_replicates, width)
        """

    @property
    def n_distinct(self) -> float:
        """The number of equally likely replicates. A scheme with few of them also defines `enumerate`."""
        return math.inf

    def enumerate(self, ranks: Ints) -> np.ndarray:
        """The replicates with the given numbers.

        Parameters
        ----------
        ranks : ndarray of int, of shape (n_replicates,)
            From 0, and below `n_distinct`.

        Returns
        -------
        draws : ndarray of shape (n_replicates, width)
        """
        raise NotImplementedError

    def nudge(self, rng: np.random.Generator, draws: np.ndarray, share: float) -> np.ndarray:
        """New replicates that differ from `draws` in about this `share` of their randomness.

        The change must be reversible: a pair of a draw and its nudge is as likely in either order. With it, a screen
        reaches tiny p-values quickly.

        Parameters
        ----------
        rng : numpy.random.Generator
            The only source of randomness.
        draws : ndarray of shape (n_replicates, width)
        share : float
            Between 0 and 1.

        Returns
        -------
        nudged : ndarray of shape (n_replicates, width)
        """
        raise NotImplementedError

    @property
    def can_nudge(self) -> bool:
        """Whether `nudge` is defined, and by a class that knows how the replicates are drawn."""
        return goes_with(type(self), "nudge", "draw")

    @property
    def key(self) -> Hashable:
        """Equal for schemes that make the same draws from the same seed."""
        return id(self)


class _OfUnits(Scheme):
    """A scheme whose draws depend on nothing but the number of units."""

    def __init__(self, width: int) -> None:
        self.width = width

    @property
    def key(self) -> Hashable:
        return type(self), self.width


class SignFlips(_OfUnits):
    """Independent signs, +1 or −1, for `width` units.

    Parameters
    ----------
    width : int
        The number of units, such as subjects or rows.
    """

    keeps_dependence = True

    def draw(self, rng: np.random.Generator, n_replicates: int) -> Floats:
        n_signs = self.width * n_replicates
        bits = np.unpackbits(np.frombuffer(rng.bytes(-(-n_signs // 8)), np.uint8), count=n_signs)
        return (1 - 2 * bits.view(np.int8)).astype(float).reshape(self.width, n_replicates).T

    def nudge(self, rng: np.random.Generator, draws: Floats, share: float) -> Floats:
        return draws * (1 - 2 * _coins(rng, draws.shape[::-1], share / 2).view(np.int8)).T

    @property
    def n_distinct(self) -> float:
        return 2**self.width if self.width < _TOO_MANY else math.inf

    def enumerate(self, ranks: Ints) -> Floats:
        return 1.0 - 2.0 * (ranks[:, None] >> np.arange(self.width) & 1)


class Redraw(_OfUnits):
    """How often each of `width` units comes up when so many are drawn with replacement.

    Parameters
    ----------
    width : int
        The number of units, such as subjects or rows.
    """

    keeps_dependence = True

    def draw(self, rng: np.random.Generator, n_replicates: int) -> Floats:
        return rng.multinomial(self.width, np.full(self.width, 1 / self.width), n_replicates).astype(float)


class Normals(_OfUnits):
    """Independent standard normal values for `width` units.

    Parameters
    ----------
    width : int
        The number of units, such as subjects or rows.
    """

    def draw(self, rng: np.random.Generator, n_replicates: int) -> Floats:
        return rng.standard_normal((self.width, n_replicates)).T

    def nudge(self, rng: np.random.Generator, draws: Floats, share: float) -> Floats:
        return np.sqrt(1 - share) * draws + np.sqrt(share) * self.draw(rng, len(draws))


class ChiSquares(Scheme):
    """Independent χ² values.

    Parameters
    ----------
    degrees : ndarray of shape (width,)
        Their degrees of freedom, which may be zero.
    """

    def __init__(self, degrees: Floats) -> None:
        self.degrees, self.width = degrees, len(degrees)

    def draw(self, rng: np.random.Generator, n_replicates: int) -> Floats:
        return 2 * rng.standard_gamma(self.degrees / 2, (n_replicates, self.width))

    def nudge(self, rng: np.random.Generator, draws: Floats, share: float) -> Floats:
        halves = np.maximum(self.degrees, 1e-9) / 2  # a χ² value is a sum of two, of which one is drawn anew
        kept = draws * rng.beta((1 - share) * halves, share * halves, draws.shape)
        return kept + 2 * rng.standard_gamma(share * self.degrees / 2, draws.shape)


class Relabel(Scheme):
    """Rearrangements of labels: units change arms and the arms keep their sizes.

    Parameters
    ----------
    labels : ndarray of int, of shape (width,)
        Each unit's arm, as a code from 0.
    """

    keeps_dependence = True

    def __init__(self, labels: Ints) -> None:
        self.labels, self.width = np.asarray(labels), len(labels)

    def draw(self, rng: np.random.Generator, n_replicates: int) -> Ints:
        labels = np.tile(np.asarray(self.labels), (n_replicates, 1))  # a worker's may be a memory map
        return rng.permuted(labels, axis=1, out=labels)

    def nudge(self, rng: np.random.Generator, draws: Ints, share: float) -> Ints:
        return _swapped(rng, draws, np.zeros(self.width, dtype=np.intp), share)

    @property
    def n_distinct(self) -> float:
        sizes = np.bincount(self.labels)
        if gammaln(self.width + 1) - gammaln(sizes + 1).sum() > _TOO_MANY:
            return math.inf
        return math.prod(map(math.comb, np.cumsum(sizes).tolist(), sizes.tolist()))

    def enumerate(self, ranks: Ints) -> Ints:
        every = np.arange(len(ranks))
        left = np.tile(np.bincount(self.labels), (len(ranks), 1))
        ways = np.full(len(ranks), int(self.n_distinct))
        labels = np.empty((len(ranks), self.width), dtype=np.intp)
        for position in range(self.width):
            # In lexicographic order, each label that may come next heads a run of this many arrangements.
            runs = ways[:, None] * left // (self.width - position)
            ends = runs.cumsum(axis=1)
            labels[:, position] = chosen = (ranks[:, None] >= ends).sum(axis=1)
            ways = runs[every, chosen]
            ranks = ranks - (ends[every, chosen] - ways)
            left[every, chosen] -= 1
        return labels

    @property
    def key(self) -> Hashable:
        return type(self), self.labels.tobytes()


class Shuffle(Scheme):
    """Row numbers, permuted among the rows of each stratum. `values[draws]` is the shuffled batch.

    Parameters
    ----------
    strata : ndarray of int, of shape (width,)
        Each row's stratum, as a code from 0.
    """

    keeps_dependence = True

    def __init__(self, strata: Ints) -> None:
        self.strata, self.width = strata, len(strata)
        self.sizes = np.bincount(strata)
        # Strata of one size lie side by side, so that a single call shuffles them all.
        self.order = np.lexsort((strata, self.sizes[strata]))
        self.restore = None if (np.diff(self.order) > 0).all() else np.argsort(self.order)

    def draw(self, rng: np.random.Generator, n_replicates: int) -> Ints:
        rows = np.tile(np.asarray(self.order), (n_replicates, 1))
        start = 0
        for size, count in zip(*np.unique(self.sizes, return_counts=True), strict=True):
            if count == n_replicates == 1:
                rng.shuffle(rows[0, start : start + size])  # the same draw, in half the time
            elif size > 1:
                strata = rows[:, start : start + size * count].reshape(n_replicates, count, size)
                rng.permuted(strata, axis=2, out=strata)
            start += size * count
        return self._restored(rows)

    def nudge(self, rng: np.random.Generator, draws: Ints, share: float) -> Ints:
        return _swapped(rng, draws, self.strata, share)

    @property
    def n_distinct(self) -> float:
        if gammaln(self.sizes + 1).sum() > _TOO_MANY:
            return math.inf
        return math.prod(map(math.factorial, self.sizes.tolist()))

    def enumerate(self, ranks: Ints) -> Ints:
        rows = np.tile(self.order, (len(ranks), 1))
        start = int((self.sizes == 1).sum())
        for size in np.sort(self.sizes[self.sizes > 1]):
            ranks, digit = np.divmod(ranks, math.factorial(size))
            rows[:, start : start + size] = self.order[start + Relabel(np.arange(size)).enumerate(digit)]
            start += size
        return self._restored(rows)

    @property
    def key(self) -> Hashable:
        return type(self), self.order.tobytes(), self.sizes.tobytes()

    def _restored(self, rows: Ints) -> Ints:
        return rows if self.restore is None else rows.take(self.restore, axis=1)


def _coins(rng: np.random.Generator, shape: tuple[int, ...], chance: float) -> Bools:
    return np.frombuffer(rng.bytes(math.prod(shape)), np.uint8).reshape(shape) < math.ceil(256 * chance)


def _swapped(rng: np.random.Generator, draws: Ints, strata: Ints, chance: float) -> Ints:
    """The places of each stratum are paired by lot, and each replicate swaps each pair with some `chance`."""
    order = np.lexsort((rng.random(len(strata)), strata))
    ordered = strata[order]
    is_even = (np.arange(len(order)) - np.searchsorted(ordered, ordered)) % 2 == 0
    (firsts,) = (is_even[:-1] & (ordered[1:] == ordered[:-1])).nonzero()
    replicates, pairs = _coins(rng, (len(draws), len(firsts)), chance).nonzero()
    left = order[firsts][pairs]
    right = order[firsts + 1][pairs]
    changed = draws.copy()
    changed[replicates, left], changed[replicates, right] = draws[replicates, right], draws[replicates, left]
    return changed
