"""What `"auto"` stands for, and the guards. The test, its intervals and the screen all read these tables."""

from mixedtests.procedures.fixed_effects.rearranged import Rearrange
from mixedtests.procedures.fixed_effects.relabel import Relabelling
from mixedtests.procedures.fixed_effects.score_tests import ScoreTest
from mixedtests.procedures.fixed_effects.shuffle import Shuffling
from mixedtests.procedures.fixed_effects.slopes import f_test
from mixedtests.procedures.skew import SHUFFLED
from mixedtests.resampling import Resampled
from mixedtests.resampling.combining import Rule
from mixedtests.thresholds import FEWEST_TO_FLIP

_TRUSTING = "It assumes that the data follow the model, in distribution and in covariance."
_CROSSED = f"Crossed factors leave no independent subjects to flip, so auto uses a method of the model. {_TRUSTING}"
_RELABELLED = ", so the p-value is at least that of the guard which relabels subjects."

# These three are given the `NestedMeans`.
METHOD = (
    Rule("kenward_roger", lambda case: not case.full.model.units and case.offers("kenward_roger"), _CROSSED),
    Rule("bootstrap", lambda case: not case.full.model.units and case.offers("bootstrap"), _CROSSED),
    Rule("kenward_roger", lambda case: case.name == "f", f"This is Kenward and Roger's test. {_TRUSTING}"),
    Rule("bootstrap", lambda case: not case.offers("sign_flip"), f"This is the model's bootstrap. {_TRUSTING}"),
    Rule(
        "bootstrap",
        lambda case: case.offers("bootstrap") and case.n_informative < FEWEST_TO_FLIP,
        f"With fewer than {FEWEST_TO_FLIP} {{case.telling_units}}, flips of their signs cannot reach 5%, so auto uses "
        f"the model's bootstrap. {_TRUSTING}",
    ),
    Rule(
        "sign_flip",
        lambda case: 0 < len(case.outermost) < len(case.full.model.terms),
        "The subjects here are the levels of {case.outermost[0]}, the outermost factor.",
    ),
    Rule("sign_flip"),
)
STATISTIC = (
    Rule("f", lambda case: case.method in case.offered.get("f", ())),
    Rule("lrt", lambda case: case.method != "sign_flip"),
    Rule(
        "lrt",
        lambda case: not case.is_auto and case.method in case.offered["lrt"],
        'With method="sign_flip" named, the statistic is the likelihood ratio, which can reject too often where the '
        'arms differ in size. The default flips statistic="score", which is safer.',
    ),
    Rule("score"),
)
MODEL_GUARDS = (
    Rule(
        "slopes",
        lambda case: len({term.factor for term in case.full.model.terms}) > 1 and case.slopes,
        "The tested effect may differ between the levels of {case.slopes.factors}, so the p-value is at least that of "
        "the guard slopes, whose model allows for that.",
        lambda case: f_test("slopes", case.slopes.reference, case.tested),
    ),
)


def _rearranged(case: ScoreTest) -> Resampled:
    return case.rearranged(*rearrangements(case))


# These are given a `ScoreTest`.
SCORE_GUARDS = (
    Rule(
        "relabelled",
        lambda case: case.tests.arms and case.tests.null.is_linear,
        f"The arms differ in size{_RELABELLED}",
        _rearranged,
    ),
    Rule(
        "relabelled",
        lambda case: case.tests.arms and not case.tests.null.is_linear,
        f"A few subjects can carry the score of such a response{_RELABELLED}",
        _rearranged,
    ),
    Rule("shuffled", lambda case: not case.tests.arms and case.tests.are_skewed[case.at], SHUFFLED, _rearranged),
    Rule(
        "sandwich",
        lambda case: case.sandwich,
        "The tested effect rests on few subjects ({case.sandwich.df:.1f} degrees of freedom), so the p-value is at "
        "least that of the CR2 sandwich test, {case.sandwich.pvalue:.3g}.",
        lambda case: case.sandwich.part,
    ),
)
_REARRANGEMENTS: dict[str, Rearrange] = {"relabelled": Relabelling.build, "shuffled": Shuffling.build}


def rearrangements(case: ScoreTest) -> list[Rearrange]:
    """Those of the guards that apply, which an interval has to invert as it does the flips."""
    return [_REARRANGEMENTS[rule.name] for rule in SCORE_GUARDS if rule.name in _REARRANGEMENTS and rule.applies(case)]
