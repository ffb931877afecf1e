"""What `"auto"` stands for, given the `Visits`, and its guard, given the `Profiles`."""

from typing import Any

from mixedtests.models.scores.skew import SHUFFLED, WITHIN
from mixedtests.resampling.combining import Component, Rule, components
from mixedtests.thresholds import FEWEST_FOR_SIGNS

METHOD = (
    Rule("sign_flip", lambda visits: visits.informative.sum() >= FEWEST_FOR_SIGNS),
    Rule("permutation"),
)
TAIL_GUARDS = (Rule("shuffled", lambda case: case.is_skewed, SHUFFLED, lambda case: case.shuffled(), words=WITHIN),)


def tail_guards(case: Any) -> list[Component]:
    """Those that apply. A fitted test keeps this function, which pickles as rules do not."""
    return components(TAIL_GUARDS, case)
