"""The statistics of an analysis: those that are resampled, and those whose p-value is known."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.resampling.schemes import Scheme


class Sampler(Protocol):
    """Draws of a scheme with a bias towards extreme replicates, for importance sampling."""

    def draw(self, rng: np.random.Generator, n_replicates: int) -> Iterator[np.ndarray]:
        """Batches of them."""

    def weights(self, draws: np.ndarray, /) -> Floats:
        """The ratio of fair to biased probability, for the extreme ones of the last batch."""


@dataclass(frozen=True, eq=False)
class Resampled:
    """Statistics whose null distribution comes from one scheme. Large values speak against the null.

    Attributes
    ----------
    observed : mapping of str to float
        The statistics of the data, by name.
    scheme : Scheme
    statistic : callable
        Takes a batch of draws and returns shape (n_replicates,), or (n_statistics, n_replicates) in the order
        of `observed`. NaN marks a replicate that failed. It must pickle, as `functools.partial` does.
    footprint : int
        Roughly the size of the largest array that one replicate needs, if that exceeds the draw itself.
    max_block : int
        The most replicates in a block. A small number spreads slow replicates evenly over workers.
    discrete : sequence of str
        The statistics that also get a mid-p value.
    iterates : bool
        Whether the statistic makes many small steps. Threads would wait for each other there, so it runs in
        processes, and in larger batches.
    least_pvalue : float
        The p-value of a second test that has to reject too, also where this part is a companion.
    forms : callable, optional
        For sign flips s, and a statistic that is the same at −s. It returns vectors f, shaped (width, n_forms), such
        that a replicate is about as extreme as the data if some |f′s| reaches 1. They speed up tiny p-values.
    min_block : int
        The fewest replicates in a block, for a statistic that reads a large matrix once for each block.
    """

    observed: Mapping[str, float]
    scheme: Scheme
    statistic: Callable[[np.ndarray], Floats]
    footprint: int = 1
    max_block: int = 2500
    discrete: Sequence[str] = ()
    iterates: bool = False
    least_pvalue: float = 0.0
    forms: Callable[[], Floats | Sampler | None] | None = None
    min_block: int = 1

    def only(self, name: str) -> "Resampled":
        """The part with one of its statistics.

        Parameters
        ----------
        name : str
            A key of `observed`.

        Returns
        -------
        part : Resampled
            With the same scheme.
        """
        if len(self.observed) == 1:
            return self
        statistic = partial(_row_of, self.statistic, list(self.observed).index(name))
        return replace(self, observed={name: self.observed[name]}, statistic=statistic)


@dataclass(frozen=True)
class Tabulated:
    """A statistic whose p-value needs no resampling.

    Attributes
    ----------
    name : str
        Its row in the result's table.
    statistic, pvalue : float
    degrees : mapping of str to float, optional
        The degrees of freedom of an F statistic, `df_num` and `df_den`.
    """

    name: str
    statistic: float
    pvalue: float
    degrees: Mapping[str, float] = field(default_factory=dict, compare=False)

    def only(self, name: str) -> "Tabulated":
        """As `Resampled.only`.

        Parameters
        ----------
        name : str
            That of its one statistic.

        Returns
        -------
        self : Tabulated
        """
        return self

    def towards(self, side: int, estimate: float) -> "Tabulated":
        """The one-sided test, where this is the square of a symmetric statistic.

        Parameters
        ----------
        side : {-1, 0, 1}
            That of the alternative. Zero keeps both.
        estimate : float
            It gives the statistic its sign.

        Returns
        -------
        part : Tabulated
            Its statistic is the root, which is positive if the estimate lies on that side.
        """
        if not side:
            return self
        root = float(np.copysign(np.sqrt(self.statistic), side * estimate))
        return replace(self, statistic=root, pvalue=self.pvalue / 2 if root > 0 else 1 - self.pvalue / 2)


@dataclass(frozen=True)
class TailGuard:
    """A second test that has to reject too, where the p-value is small.

    Attributes
    ----------
    part : Resampled
        Of one statistic.
    note : str
        Why it is there.
    """

    part: Resampled
    note: str


Part = Resampled | Tabulated


def _row_of(statistic: Callable[[np.ndarray], Floats], index: int, draws: np.ndarray) -> Floats:
    return np.reshape(statistic(draws), (-1, len(draws)))[index]
