"""The ways to a null distribution of each test: what they draw, what they assume, and what they note.

The command's help reads these tables, so nothing numerical is imported here. An entry's functions are given the
test's case: its data or fitted null model, with its statistic.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

Pairs = Mapping[str, tuple[str, ...]]  # the methods of each statistic

THE_MODEL = "normal data whose covariance the model describes"
TOO_SMALL = "That can make this p-value too small"


@dataclass(frozen=True)
class Method:
    """`draws` gives the statistic with its replicates or its p-value.

    `faults` says, for each fault of the residuals that would mislead the method, what to tell a user who has it.
    `words` are what a paper would say that the p-value came from.
    """

    statistics: tuple[str, ...]
    does: str
    assumes: str
    draws: Any  # a function of the case, or None where the statistic brings its own replicates
    faults: Callable[[Any], Mapping[str, str]] = lambda case: {}
    notes: Callable[[Any], list[str]] = lambda case: []
    words: str = field(kw_only=True)


@dataclass(frozen=True)
class Description:
    """What a paper would call each of a test's `statistics`, and all the `methods` that its results can name."""

    statistics: Mapping[str, str]
    methods: Mapping[str, Method]


def pairs(methods: Mapping[str, Method]) -> Pairs:
    """The methods of each statistic."""
    statistics = dict.fromkeys(name for method in methods.values() for name in method.statistics)
    return {each: ("auto", *(name for name in methods if each in methods[name].statistics)) for each in statistics}


def explained(methods: Mapping[str, Method], default: str = "") -> str:
    """For the help of `--method`. Without a named `default` it is auto."""
    entries = (f"{name}: {method.does}; assumes {method.assumes}." for name, method in methods.items())
    return " ".join([f"By default {default}." if default else "auto (default) chooses by the design.", *entries])
