"""The guards of the score test. The test, its intervals, the tables and the screen all read this table."""

from typing import NamedTuple

from mixedtests.models.scores.outcomes import ScoreTest
from mixedtests.models.scores.rearranged import Rearrange
from mixedtests.models.scores.relabel import Arms, Relabelling
from mixedtests.models.scores.shuffle import Permuting, Shuffling
from mixedtests.models.scores.skew import SHUFFLED, WITHIN
from mixedtests.resampling import Resampled
from mixedtests.resampling.combining import Rule

SANDWICH_WORDS = "the CR2 sandwich test (Bell and McCaffrey 2002)"
REWEIGHTED = (
    "The errors are skewed, which ties the estimated variances to the means that they weight, so {} of a test that "
    "weights them by interquartile ranges."
)
_RELABELLED = ", so the p-value is at least that of the guard which relabels subjects."
_PERMUTED = "permutations of whole subjects between the arms"
_REARRANGEMENTS: dict[str, Rearrange] = {
    "relabelled": Relabelling.build,
    "shuffled": Shuffling.build,
    "permuted": Permuting.build,
}


class Rearranging(NamedTuple):
    """A guard's way to draw replicates, which serves any contrast."""

    build: Rearrange
    arms: Arms | None


def rearranging(case: ScoreTest) -> Rearranging | None:
    """That of any guard against skewness, which an interval has to invert as it does the flips."""
    names = [rule.name for rule in SCORE_GUARDS if rule.name in _REARRANGEMENTS and rule.applies(case)]
    return Rearranging(_REARRANGEMENTS[names[0]], case.tests.arms) if names else None


def _rearranged(case: ScoreTest) -> Resampled:
    found = rearranging(case)
    assert found
    return case.rearranged(found.build)


# These are given a `ScoreTest`.
SCORE_GUARDS = (
    Rule(
        "relabelled",
        lambda case: case.tests.arms and case.tests.is_linear,
        f"The arms differ in size or in weight{_RELABELLED}",
        _rearranged,
        words=_PERMUTED,
    ),
    Rule(
        "relabelled",
        lambda case: case.tests.arms and not case.tests.is_linear,
        f"A few subjects can carry the score of such a response{_RELABELLED}",
        _rearranged,
        words=_PERMUTED,
    ),
    Rule(
        "shuffled",
        lambda case: not case.tests.arms and case.tests.are_skewed[0][case.at],
        SHUFFLED,
        _rearranged,
        words=WITHIN,
    ),
    Rule(
        "permuted",
        lambda case: not case.tests.arms and case.tests.are_skewed[1][case.at],
        SHUFFLED.replace("within subjects", "over all rows"),
        _rearranged,
        words="permutations of the whitened residuals",
    ),
    Rule(
        "reweighted",
        lambda case: case.has_skewed_weights,
        REWEIGHTED.format("the p-value is at least that"),
        lambda case: case.reweighted(),
        words="the same flips with the means weighted by their interquartile ranges",
    ),
    Rule(
        "sandwich",
        lambda case: case.sandwich,
        "The tested effect rests on few subjects ({case.sandwich.df:.1f} degrees of freedom), so the p-value is at "
        "least that of the CR2 sandwich test, {case.sandwich_part.pvalue:.3g}.",
        lambda case: case.sandwich_part,
        words=SANDWICH_WORDS,
    ),
)
