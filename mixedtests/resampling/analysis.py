"""What a test hands to the base class once it has seen the data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mixedtests.arrays import Bools, Floats
from mixedtests.report import Picture
from mixedtests.resampling.blocks import Resampler
from mixedtests.resampling.combining import Component, TailGuards
from mixedtests.resampling.effects import Effect
from mixedtests.resampling.parts import Part, Resampled, Tabulated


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
        Short for a guard that is only a p-value.
    intervals : callable, optional
        Called with the test's `Resampler` and its p-value, for further estimates that need replicates.
    guards : sequence of Component or str
        Tests that have to reject too, or the names of companions that do. The largest p-value is reported.
    effect : callable, optional
        Returns the `Effect` that a screen reports.
    tail_guard : callable, optional
        Called where p ≤ 0.01. It returns guards, or one `TailGuard`, if the method's tail cannot be trusted here.
    follow_up : callable, optional
        Called as `intervals` is, for the `Component`s of other hypotheses that say what the p-value means.
    """

    name: str
    parts: Sequence[Resampled | Tabulated]
    method: str
    null_hypothesis: str
    alternative: str = "The null hypothesis is false."
    estimates: Mapping[str, float] = field(default_factory=dict)
    notes: Sequence[str] = ()
    picture: Callable[[Resampler], Picture] | None = None
    least_pvalue: float = 0.0
    intervals: Callable[[Resampler, float], Mapping[str, float]] | None = None
    guards: Sequence[Component | str] = ()
    effect: Callable[[], Effect] | None = None
    tail_guard: Callable[[], TailGuards] | None = None
    follow_up: Callable[[Resampler, float], Sequence[Component]] | None = None

    def __post_init__(self) -> None:
        if np.isnan(self.statistic):
            raise ValueError(
                f"The {self.name} statistic is undefined for these data: they leave no variation to measure "
                "it against. Give more subjects or visits, or choose a simpler model."
            )

    @property
    def main(self) -> Resampled | Tabulated:
        """The part that holds the statistic `name`."""
        return self.part_with(self.name)

    def part_with(self, name: str) -> Resampled | Tabulated:
        """The part that holds a statistic.

        Parameters
        ----------
        name : str
            That of a statistic in `parts`.

        Returns
        -------
        part : Resampled or Tabulated
        """
        for part in self.parts:
            if name in (part.observed if isinstance(part, Resampled) else [part.name]):
                return part
        raise ValueError(f"No part of the analysis has a statistic called {name!r}.")

    @property
    def statistic(self) -> float:
        """The observed value of the statistic `name`."""
        main = self.main
        return float(main.observed[self.name] if isinstance(main, Resampled) else main.statistic)

    def reported(self, decisive: Component | None) -> Tabulated | None:
        """The part whose statistic and degrees of freedom go with the p-value.

        Parameters
        ----------
        decisive : Component or None
            The guard whose p-value is reported, if any.

        Returns
        -------
        part : Tabulated or None
            `None` if the main test is resampled.
        """
        main, guard = self.main, decisive and decisive.test
        if not isinstance(main, Tabulated):
            return None
        return guard if isinstance(guard, Tabulated) and main.degrees and guard.degrees else main

    def guards_of(self, name: str) -> list[Component]:
        """The guards of one statistic, however they were given.

        Parameters
        ----------
        name : str
            That of a statistic in `parts`.

        Returns
        -------
        guards : list of Component
        """
        given = [
            Component(each, self.part_with(each).only(each)) if isinstance(each, str) else each for each in self.guards
        ]
        found = [guard for guard in given if (guard.of or self.name) == name]
        least = [getattr(part, "least_pvalue", 0.0) for part in (self.part_with(name), *(g.test for g in found))]
        if pvalue := float(np.max([*least, self.least_pvalue if name == self.name else 0.0])):
            found.append(Component(f"{name}_guard", Tabulated(f"{name}_guard", np.nan, pvalue)))
        return found


@dataclass(frozen=True, eq=False)
class Analyses:
    """One test fitted to many outcomes on the same rows, with one statistic for each.

    Attributes
    ----------
    columns : ndarray of bool
        The outcomes that are covered, to which all else refers. `analyse` gets the others one by one.
    observed : ndarray of shape (n_outcomes,)
    statistics : callable
        Takes a slice of the outcomes and a batch of draws, and returns shape (n_some, n_replicates).
    part : callable
        Returns the `Resampled` of one outcome, given its number. All have the same scheme.
    notes : sequence of sequence of str
    effects : sequence of Effect
    guards : callable, optional
        Returns the tests that have to reject too, given an outcome's number.
    tail_guard : callable, optional
        As in `Analysis`, given an outcome's number.
    shared_guards : mapping of str to Analyses, optional
        By their names, any of the `guards` that all outcomes have, and that are counted for all at once too.
    """

    columns: Bools
    observed: Floats
    statistics: Callable[[slice, np.ndarray], Floats]
    part: Callable[[int], Resampled]
    notes: Sequence[Sequence[str]]
    effects: Sequence[Effect]
    guards: Callable[[int], Sequence[Component | Part]] | None = None
    tail_guard: Callable[[int], TailGuards] | None = None
    shared_guards: Mapping[str, "Analyses"] = field(default_factory=dict)
