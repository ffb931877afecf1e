"""What `"auto"` stands for, and the guards of the model's methods. Those of the flips are in `models.scores.guards`."""

from mixedtests.procedures.fixed_effects.slopes import f_test
from mixedtests.resampling.combining import Rule
from mixedtests.thresholds import FEWEST_TO_FLIP

_TRUSTING = "It assumes that the data follow the model, in distribution and in covariance."
_CROSSED = f"{{case.joined}} no independent subjects to flip, so auto uses a method of the model. {_TRUSTING}"

# These three are given the `NestedMeans`.
METHOD = (
    Rule("kenward_roger", lambda case: not case.full.model.units and case.offers("kenward_roger"), _CROSSED),
    Rule("bootstrap", lambda case: not case.full.model.units and case.offers("bootstrap"), _CROSSED),
    Rule("kenward_roger", lambda case: case.name == "f", f"This is Kenward and Roger's test. {_TRUSTING}"),
    Rule("bootstrap", lambda case: not case.offers("sign_flip"), f"This is the model's bootstrap. {_TRUSTING}"),
    Rule(
        "bootstrap",
        lambda case: case.offers("bootstrap") and case.n_informative < FEWEST_TO_FLIP,
        f"With fewer than {FEWEST_TO_FLIP} {{case.informative_units}}, flips of their signs cannot reach 5%, so auto "
        f"uses the model's bootstrap. {_TRUSTING}",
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
        lambda case: f_test("slopes", case.slopes.reference, case.tested, case.side),
        words="an F test in a model that adds random slopes of the tested terms",
    ),
)
