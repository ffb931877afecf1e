"""The one way in which tests are combined: all components have to reject, so the largest p-value counts.

A default is made of ordered tables of rules. Of those for a statistic or a method, the first that applies is taken; of
those for guards, all that apply.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mixedtests.resampling.parts import Part, TailGuard
from mixedtests.resampling.tails import Found, Tail
from mixedtests.thresholds import TAIL


@dataclass(frozen=True, eq=False)
class Component:
    """A test that has to reject too.

    Attributes
    ----------
    name : str
        Its row in the result's table.
    test : Resampled or Tabulated
        Of one statistic.
    reason : str
        The note that says why it is there.
    of : str, optional
        The statistic that it guards, in a table whose rows are several hypotheses. By default the main one.
    words : str, optional
        What a paper would call it.
    """

    name: str
    test: Part
    reason: str = ""
    of: str | None = None
    words: str = ""


TailGuards = Sequence[Component] | TailGuard | None


@dataclass(frozen=True, eq=False)
class Rule:
    """Where the fitted case `applies`, what is called `name` runs. `reason` may quote the `{case}`.

    A guard also has the function that makes its `test`, and `of` and `words` as in `Component`.
    """

    name: str
    applies: Callable[[Any], Any] = lambda case: True
    reason: str = ""
    test: Any = None
    of: str | None = None
    words: str = ""

    def notes(self, case: Any) -> list[str]:
        """The reason, if there is one to give."""
        return [self.reason.format(case=case)] if self.reason else []

    def component(self, case: Any) -> Component:
        """The guard."""
        return Component(self.name, self.test(case), " ".join(self.notes(case)), self.of, self.words)


def first(rules: Sequence[Rule], case: Any) -> Rule:
    """The one that decides."""
    return next(rule for rule in rules if rule.applies(case))


def components(rules: Sequence[Rule], case: Any) -> list[Component]:
    """Those of all the guards that apply."""
    return [rule.component(case) for rule in rules if rule.applies(case)]


def combine(
    own: Found | Tail,
    guards: Sequence[Component],
    tail_guards: Callable[[], TailGuards],
    count: Callable[[Component], Found | Tail],
) -> dict[Component | None, Found]:
    """The p-value of each test that counts, with the main one's under `None`. The largest is that of the whole.

    `tail_guards` join where the p-value is small. `count` runs a component, and may leave a `Tail` to be found, which
    need not be precise if it is far below another p-value.
    """
    counted: dict[Component | None, Found | Tail] = {None: own}
    counted |= {guard: count(guard) for guard in guards}
    found = {key: each for key, each in counted.items() if isinstance(each, Found)}
    for key, each in counted.items():
        found[key] = each.find(max((other.pvalue for other in found.values()), default=0.0))
    largest = max(each.pvalue for each in found.values())
    for guard in as_components(tail_guards()) if min(own.pvalue, largest) <= TAIL else ():
        found[guard] = count(guard).find(largest)
    return {None: found[None]} | found


def decisive(found: Mapping[Component | None, Found]) -> Component | None:
    """The first with the largest p-value, or one that has none."""
    return max(found, key=lambda key: (math.isnan(found[key].pvalue), found[key].pvalue))


def as_components(given: Sequence[Component | Part] | TailGuard | None) -> list[Component]:
    """Guards, however they were given."""
    if isinstance(given, TailGuard):
        return [Component("tail_guard", given.part, given.note)]
    return [each if isinstance(each, Component) else Component("guard", each) for each in given or ()]
