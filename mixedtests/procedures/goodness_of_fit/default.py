"""What `"auto"` stands for, and its guard."""

from typing import NamedTuple

from mixedtests.resampling.combining import Rule, first
from mixedtests.thresholds import FEWEST_TO_FLIP


class Setting(NamedTuple):
    """What the rules are given. Errors are exchangeable unless the residuals or a local variance say not."""

    statistic: str
    n_subjects: int
    are_exchangeable: bool = True


METHOD = (
    # Flips allow unequal variances, but they make skewed errors symmetric, which these two would notice.
    Rule("permutation", lambda case: case.statistic in ("cvm", "ks")),
    Rule("exact", lambda case: case.statistic == "rlrt"),
    Rule("sign_flip", lambda case: case.n_subjects >= FEWEST_TO_FLIP),
    Rule("row_flip"),
)
GUARDS = (
    Rule(
        "glr",
        lambda case: case.statistic in ("cvm", "ks") and not case.are_exchangeable,
        "The errors are not exchangeable, which makes permutations of cvm and ks reject too often. The p-value is "
        "therefore the larger of this statistic's and that of glr.",
    ),
)


def auto_method(statistic: str, n_subjects: int) -> str:
    """That of the test, or of a companion."""
    return first(METHOD, Setting(statistic, n_subjects)).name
