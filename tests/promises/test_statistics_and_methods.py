"""Every statistic with every method, by name, for each kind of model.

Each pair gives a p-value and says what ran, unless it is not among the `PAIRS` or `REFUSALS` says why it must not.
"""

import re
from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.base import clone

import mixedtests as mt
from tests.promises.test_tables_of_every_model import trial

DATA = trial(np.random.default_rng(0), n_subjects=15).assign(early=lambda df: df["y"].where(df["t"] < 3))
FIXED, VARIANCE, FIT = mt.FixedEffectTest, mt.VarianceComponentTest, mt.GoodnessOfFitTest
PAIRS = {  # for a normal response that is linear in its terms
    FIXED: {
        "auto": "auto sign_flip bootstrap permutation asymptotic kenward_roger satterthwaite",
        "score": "auto sign_flip",
        "lrt": "auto sign_flip bootstrap permutation asymptotic",
        "wald": "auto sign_flip bootstrap permutation asymptotic",
        "f": "auto kenward_roger satterthwaite",
    },
    VARIANCE: {
        "f": "auto sign_flip weighted_flip permutation bootstrap asymptotic",
        "trace": "auto sign_flip weighted_flip permutation bootstrap blup_permutation",
        **dict.fromkeys(("lrt", "rlrt"), "auto sign_flip weighted_flip permutation bootstrap asymptotic exact"),
        "score": "auto sign_flip permutation bootstrap",
    },
    FIT: {
        **dict.fromkeys(("glr", "cvm", "ks"), "auto sign_flip row_flip permutation bootstrap smoothed_bootstrap"),
        "cusum": "auto sign_flip row_flip permutation bootstrap multiplier",
        "rlrt": "auto exact",
    },
    mt.ConstantMeanTest: dict.fromkeys(("dip", "f_linear", "f_anova", "lrt"), "auto sign_flip permutation asymptotic"),
    mt.FunctionalTreatmentTest: {"distance": "auto permutation weak long_range", "omnibus": "auto permutation"},
    mt.ReferenceChartTest: {  # which has hypotheses in place of statistics
        **dict.fromkeys(("mean", "spread", "chart"), "permutation asymptotic nominal"),
        "components": "permutation asymptotic",
        "distribution": "permutation",
    },
}
FOR_ANY_RESPONSE = {
    FIXED: {
        "auto": "auto sign_flip bootstrap asymptotic",
        "score": "auto sign_flip",
        "lrt": "auto bootstrap asymptotic",
        "wald": "asymptotic",
    },
    VARIANCE: {"f": "auto sign_flip bootstrap asymptotic", "lrt": "auto bootstrap asymptotic"},
    FIT: {"glr": "auto sign_flip row_flip", "cusum": "auto sign_flip multiplier"},
}
CURVE = {"mean": "a * exp(k * t)", "p0": {"a": 10, "k": 0}}
AR1 = {"covariance": "ar1", "time": "t"}
SETTINGS = [  # a name, the response, and the test
    ("one factor", "y", FIXED("t * arm", "t + arm")),
    ("nested", "y", FIXED("t + drug", "t", "(1 | site/id)")),
    ("crossed", "y", FIXED("t + drug", "t", "(1 | id) + (1 | item)")),
    ("errors", "y", FIXED("t + arm", "t", **AR1)),
    ("family", "count", FIXED("t + arm", "t", family="poisson")),
    ("curve", "y", FIXED({"a": "arm"}, random="(a | id)", **CURVE)),
    ("one factor", "y", VARIANCE("t")),
    ("slopes", "y", VARIANCE("t", "1 + t", "1")),
    ("nested", "y", VARIANCE("t", "(1 | site/id)", "(1 | id)")),
    ("crossed", "y", VARIANCE("t", "(1 | id) + (1 | item)", "(1 | id)")),
    ("errors", "y", VARIANCE("t", **AR1)),
    ("family", "count", VARIANCE("t", family="poisson")),
    ("curve", "y", VARIANCE(None, "(a + k || id)", "(a | id)", **CURVE)),
    ("one factor", "y", FIT(smoother=mt.LocalPolynomialRegressor(covariates="x"))),
    ("family", "count", FIT(family="poisson", smoother=mt.LocalPolynomialRegressor(covariates="x"))),
    ("curve", "y", FIT(CURVE["mean"], "(a | id)", p0=CURVE["p0"])),
    ("missed visits", "y", mt.ConstantMeanTest("t")),
    ("complete", "early", mt.ConstantMeanTest("t")),
    ("one factor", "y", mt.FunctionalTreatmentTest("t", "arm")),
    ("one factor", "y", mt.ReferenceChartTest("t", "arm")),
]
NOT_A_PAIR, OF_ONE_FACTOR = "is not available", "is for one factor with correlated terms"


def is_among(c, pairs):
    return c.method in pairs[c.kind].get(c.statistic, "").split()


def is_beyond_one_factor(c):
    return c.kind is VARIANCE and c.setting not in ("one factor", "slopes")


REFUSALS = [  # the first whose condition holds gives a part of the message
    (lambda c: not is_among(c, PAIRS), f"{NOT_A_PAIR}. Choose"),
    # The rest need normal errors about a linear mean. A test of a curve's variances has those, in its tangent.
    (lambda c: c.setting == "family" and not is_among(c, FOR_ANY_RESPONSE), f"{NOT_A_PAIR} with a family"),
    (
        lambda c: c.setting == "curve" and c.kind is not VARIANCE and not is_among(c, FOR_ANY_RESPONSE),
        f"{NOT_A_PAIR} for a curve",
    ),
    # A term is tested by flipping whole subjects, and its score in no other way.
    (
        lambda c: (c.kind, c.setting) == (FIXED, "crossed") and (c.method == "sign_flip" or c.statistic == "score"),
        "crossed factors leave none",
    ),
    # The weights stand in for a model of the errors, and the score is that of one.
    (lambda c: c.setting == "errors" and c.method == "weighted_flip", "is for independent errors"),
    (lambda c: c.kind is VARIANCE and c.setting != "errors" and c.statistic == "score", "is for a model of the errors"),
    # The papers' own procedures, and the exact distribution, which is that of a single variance.
    (lambda c: is_beyond_one_factor(c) and (c.statistic == "trace" or c.method == "exact"), OF_ONE_FACTOR),
    (lambda c: c.setting == "slopes" and c.method == "exact", "with one random term"),
    (lambda c: c.setting == "missed visits" and c.statistic == "lrt", "each subject once at every time"),
]


def name_of_what_runs(c):
    """F is the default of a test of variances, and gives way where the model has none."""
    if (c.kind, c.statistic, c.setting) == (VARIANCE, "f", "errors"):
        return "rlrt" if c.method == "asymptotic" else "score"
    if (c.kind, c.statistic, c.setting) == (VARIANCE, "f", "family"):
        return "lrt" if c.method in ("bootstrap", "asymptotic") else "f"
    return "simple" if c.statistic == "distance" else c.statistic


def cases():
    for setting, response, test in SETTINGS:
        pairs = PAIRS[kind := type(test)]
        for statistic, method in product(pairs, dict.fromkeys(" ".join(pairs.values()).split())):
            c = SimpleNamespace(kind=kind, setting=setting, statistic=statistic, method=method)
            yield pytest.param(test, response, c, id=f"{kind.__name__}-{setting}-{statistic}-{method}")


def result(test, response, c):
    key = "hypothesis" if c.kind is mt.ReferenceChartTest else "statistic"
    test = clone(test).set_params(**{key: c.statistic}, method=c.method, n_resamples=19, random_state=0)
    test.fit(DATA[["t", "x", "arm", "drug", "id", "site", "item"]], DATA[response], DATA["id"])
    test.analysis_ = replace(test.analysis_, intervals=None)  # which take most of the time
    return test.test()


@pytest.mark.filterwarnings('ignore:method="nominal"')
@pytest.mark.parametrize(("test", "response", "c"), list(cases()))
def test_the_pair_runs_or_has_the_right_refusal(test, response, c):
    if reason := next((words for applies, words in REFUSALS if applies(c)), None):
        with pytest.raises(ValueError, match=re.escape(reason)) as refusal:
            result(test, response, c)
        assert refusal.type is ValueError, "not one of ours"
        assert re.fullmatch(r".{15,}\. [A-Z].+\.", str(refusal.value)), "a cause, and then a remedy"
        return
    found = result(test, response, c)
    assert 0 <= found.pvalue <= 1 and np.isfinite(found.statistic)
    assert c.method in ("auto", found.method)
    assert name_of_what_runs(c) in ("auto", found.statistic_name)


def test_every_refusal_is_the_first_to_apply_somewhere():
    described = [case.values[-1] for case in cases()]
    firsts = {next((at for at, (applies, _) in enumerate(REFUSALS) if applies(c)), None) for c in described}
    assert firsts == {None, *range(len(REFUSALS))}


@pytest.mark.parametrize("kind", PAIRS)
def test_no_pair_is_left_out_here(kind):
    """The refusal of a pair lists all that there are."""
    first, *_, last = PAIRS[kind]
    method = min(set(PAIRS[kind][first].split()) - set(PAIRS[kind][last].split()), default="other")
    test = next(test for *_, test in SETTINGS if type(test) is kind)
    with pytest.raises(ValueError, match=NOT_A_PAIR) as refusal:
        result(test, "y", SimpleNamespace(kind=kind, statistic=last, method=method))
    listed = [re.findall(r"'(\w+)'", each) for each in str(refusal.value).partition("Choose")[2].split(";")]
    expected = {name: set(methods.split()) for name, methods in PAIRS[kind].items()}
    assert {name: set(methods) for name, *methods in listed} == expected
