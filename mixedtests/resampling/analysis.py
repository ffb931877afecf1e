"""What a test hands to the base class once it has seen the data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.report import Picture
from mixedtests.resampling.schemes import Scheme

if TYPE_CHECKING:
    from mixedtests.resampling.blocks import Resampler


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
    """

    observed: Mapping[str, float]
    scheme: Scheme
    statistic: Callable[[np.ndarray], Floats]
    footprint: int = 1
    max_block: int = 2500
    discrete: Sequence[str] = ()
    iterates: bool = False
    least_pvalue: float = 0.0


@dataclass(frozen=True)
class Tabulated:
    """A statistic whose p-value needs no resampling."""

    name: str
    statistic: float
    pvalue: float


@dataclass(frozen=True, eq=False)
class Analysis:
    """A fitted test.

    Attributes
    ----------
    name : str
        The statistic that answers the question. Any others in `parts` are its companions in the table.
    parts : sequence of Resampled or Tabulated
    method, null_hypothesis, alternative : str
    estimates : mapping of str to float
    notes : sequence of str
    picture : callable, optional
        Called with the test's `Resampler` when the result is plotted.
    least_pvalue : float
        The p-value of a second test that has to reject too. The larger of the two is reported.
    intervals : callable, optional
        Called with the test's `Resampler` and its p-value, for further estimates that need replicates.
    guards : sequence of str
        Companions that have to reject too, as the test behind `least_pvalue` does.
    """

    name: str
    parts: Sequence[Resampled | Tabulated]
    method: str
    null_hypothesis: str
    alternative: str = "The null hypothesis is false."
    estimates: Mapping[str, float] = field(default_factory=dict)
    notes: Sequence[str] = ()
    picture: "Callable[[Resampler], Picture] | None" = None
    least_pvalue: float = 0.0
    intervals: "Callable[[Resampler, float], Mapping[str, float]] | None" = None
    guards: Sequence[str] = ()

    def __post_init__(self) -> None:
        if np.isnan(self.statistic):
            raise ValueError(
                f"The {self.name} statistic is undefined for these data: they leave no variation to measure "
                "it against. Give more subjects or visits, or choose a simpler model."
            )

    @property
    def main(self) -> Resampled | Tabulated:
        """The part that holds the statistic `name`."""
        for part in self.parts:
            if self.name in (part.observed if isinstance(part, Resampled) else [part.name]):
                return part
        raise ValueError(f"No part of the analysis has a statistic called {self.name!r}.")

    @property
    def statistic(self) -> float:
        """The observed value of the statistic `name`."""
        main = self.main
        return float(main.observed[self.name] if isinstance(main, Resampled) else main.statistic)
