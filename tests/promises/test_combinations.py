"""Every combination of test, random terms, errors, family, link and curve, on small awkward data.

Each gives a p-value, unless `REFUSALS` says why it must not.
"""

import re
import zlib
from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import mixedtests as mt
from mixedtests.models.errors.structures import STRUCTURES
from mixedtests.models.families import FAMILIES
from mixedtests.models.families.links import OF_GRADES

RANDOM = {  # and what a test of variances keeps
    "0": "0",
    "1": "0",
    "1 + t": "1",
    "(t || id)": "(1 | id)",
    "(1 | site/id)": "(1 | id)",
    "(1 | id) + (1 | item)": "(1 | id)",
}
WRITTEN = {
    "exponential": "exponential(t)",
    "arma": "arma(0, 1)",
    "spherical": "spherical(t, nugget=True)",
}  # beyond their names
ERRORS = [
    {},
    *({"covariance": WRITTEN.get(name, name)} for name in STRUCTURES if name),
    {"variance_by": "arm"},
    {"variance_power": True},
    {"variance": "exp(t | arm)"},
    {"variance": "const_prop(t)"},
    {"covariance": "ar1", "covariance_by": "arm"},
]
PARTS = [("poisson", {"zero_inflation": "1"}), ("negative_binomial", {"hurdle": "t"}), ("gamma", {"dispersion": "arm"})]
CURVE = {"mean": "a * exp(k * t)", "p0": {"a": 5, "k": 0}}
OF_CURVES = {"(a | id)": "0", "(a + k || id)": "(a | id)", "(a | site/id)": "(a | id)"}  # as RANDOM
FAULTS = ("gaps", "few", "tied", "outlier", "uneven", "sparse")

FIXED, VARIANCE, FIT = mt.FixedEffectTest, mt.VarianceComponentTest, mt.GoodnessOfFitTest
SAME, SINGULAR, INDEPENDENT = "imply the same covariances", "tends to a singular one", "takes their rows as independent"
AT_THE_BOUND = {
    (FIT, "binomial", "log", "outlier"),
    (FIT, "beta_binomial", "log", "gaps"),
    (FIT, "binomial", "identity", "few"),
    (FIT, "poisson", "identity", "sparse"),
    (VARIANCE, "poisson", "identity", "sparse"),
}
REFUSALS = [  # the first whose condition holds gives a part of the message
    # An unstructured covariance holds any random term of the subjects.
    (lambda c: c.covariance == "unstructured" and c.random != "0", SAME),
    # These two hold a random intercept. One that is correlated with a slope adds something, and only the split is lost.
    (lambda c: c.covariance in ("compound", "toeplitz") and c.random not in ("0", "1 + t"), SAME),
    (lambda c: c.covariance in ("compound", "toeplitz") and c.random == "1 + t" and c.kind is VARIANCE, "its split"),
    # Nothing in the model ties a subject's rows together, and this test trusts the model.
    (lambda c: c.kind in (VARIANCE, mt.ZeroInflationTest) and c.random == "0" and not c.covariance, INDEPENDENT),
    (lambda c: c.case == (FIXED, "0", None, "few") and c.family != "gaussian", INDEPENDENT),  # too few to flip
    (lambda c: c.chart and c.fault == "few", "at least 5 subjects"),
    # The rest are the luck of one data set each.
    # Only three subjects have all four visits, so the likelihood has no bound.
    (lambda c: c.case == (FIXED, "0", "unstructured", "gaps"), SINGULAR),
    # Four subjects, for a mean of four terms and a covariance of nine.
    (lambda c: c.case == (FIXED, "(1 | id) + (1 | item)", "antedependence", "few"), SINGULAR),
    # A visit, or an arm, has a variance of its own and nothing but zeros.
    (lambda c: c.case == (FIXED, "(1 | site/id)", "antedependence", "sparse"), SINGULAR),
    (lambda c: c.case == (FIXED, "(t || id)", "ar1", "sparse") and c.covariance_by, SINGULAR),
    # The line through values that are mostly zero reaches zero, where the sd would vanish.
    (lambda c: c.case == (FIXED, "1", None, "sparse") and c.variance_power, "these reach zero"),
    # Under a link with a bound, some subject's best mean lies on it: one has no events, or nothing else.
    (lambda c: (c.kind, c.family, c.link, c.fault) in AT_THE_BOUND, "at the end of its range"),
    # One value of 300 among those near 5 bends a curve without end, or makes its variance a huge power of the mean.
    (lambda c: c.mean and c.case == (FIXED, "(a | id)", "ar1", "outlier"), "was still moving"),
    (lambda c: c.case == (FIXED, "(a | id)", None, "outlier") and c.variance, "cannot allow for its bias"),
    # Values that are mostly zero leave a flat curve, the same for all.
    (lambda c: c.case == (VARIANCE, "(a + k || id)", None, "sparse") and c.variance, "do not vary enough"),
]


def combinations():
    models = [("gaussian", errors | {"time": "t"} if errors else {}) for errors in ERRORS]
    models += [(family, {}) for family in FAMILIES]
    for (random, kept), (family, errors) in product(RANDOM.items(), models):
        yield mt.FixedEffectTest("t * arm", "t + arm", random, family=family, **errors)
        simpler = {f"null_{key}": False if value is True else None for key, value in errors.items() if key != "time"}
        if random != "0" or errors:
            yield mt.VarianceComponentTest(
                "t", random, kept, family=family, **errors, **simpler if random == "0" else {}
            )
    for random, kept in RANDOM.items():
        yield from (mt.ZeroInflationTest("t", random), mt.ProportionalOddsTest("t + arm", random))
        for family, part in PARTS:
            yield mt.FixedEffectTest("t * arm", "t + arm", random, family=family, **part)
            if random != "0":
                yield mt.VarianceComponentTest("t", random, kept, family=family, **part)
    for random, family in product(["0", "1", "1 + t"], ["gaussian", *FAMILIES]):
        yield mt.GoodnessOfFitTest("t", random, family=family)
    yield from (mt.ConstantMeanTest("t"), mt.FunctionalTreatmentTest("t", "arm"))
    yield from (mt.ReferenceChartTest("t", "arm", random=random) for random in "01")
    yield mt.ReferenceChartTest("t", "arm", chart=mt.CentileChart())
    for effect, degree in product(("simple", "interaction"), range(3)):
        yield mt.CurveDifferenceTest("t", "arm", effect=effect, smoother=mt.LocalPolynomialRegressor(degree=degree))
    yield from (mt.CurveDifferenceTest("t", "arm", effect=effect) for effect in ("simple", "interaction"))
    for family, entry in FAMILIES.items():
        for link in (OF_GRADES if family == "ordinal" else entry.distribution.links)[1:]:
            yield mt.FixedEffectTest("t * arm", "t + arm", family=family, link=link.name)
            yield mt.VarianceComponentTest("t", family=family, link=link.name)
            yield mt.GoodnessOfFitTest("t", family=family, link=link.name)
    for random, kept in OF_CURVES.items():
        for errors in ({}, {"covariance": "ar1", "time": "t"}, {"variance_by": "arm"}, {"variance": "power(.)"}):
            yield mt.FixedEffectTest({"k": "arm"}, random=random, **CURVE, **errors)
            yield mt.VarianceComponentTest(None, random, kept, **CURVE, **errors)
        yield mt.GoodnessOfFitTest(CURVE["mean"], random, p0=CURVE["p0"])


def awkward(rng, fault, family):
    n_subjects = 4 if fault == "few" else 12
    subject, t = np.divmod(np.arange(4 * n_subjects), 4)
    data = pd.DataFrame({"id": subject, "t": t, "arm": subject % 2, "site": subject // 2, "item": (subject + t) % 5})
    eta = rng.normal(size=n_subjects)[subject] / 2 - 2 * (fault == "sparse")
    y = {
        "gaussian": 5 + eta + rng.normal(size=len(t)),
        "binomial": rng.random(len(t)) < 1 / (1 + np.exp(-eta)),
    }.get(family, rng.poisson(np.exp(eta + 1)))
    if family in ("gamma", "beta"):
        y = y + (0.5 if fault == "tied" else rng.random(len(t)))
    y = {"beta": y / (y + 3), "beta_binomial": np.minimum(y, 8), "ordinal": np.minimum(y, 4)}.get(family, y)
    if family == "gaussian" and fault in ("tied", "sparse"):
        y = np.round(y) if fault == "tied" else np.maximum(y - 4, 0)
    data["y"] = 1.0 * y
    if fault == "outlier" and family != "binomial":
        data.loc[5, "y"] = {"beta": 1 - 1e-9, "beta_binomial": 8}.get(family, 300)
    data["failures"] = 8 - data["y"]
    kept = {"gaps": rng.random(len(t)) > 0.25, "uneven": (subject < 4) | (t <= subject % 3)}.get(fault, t >= 0)
    return data[kept]


def arguments(test, data):
    columns = ["t", "arm", "id", "site", "item"]
    if isinstance(test, mt.GoodnessOfFitTest):
        columns = [name for name in columns if name == "t" or name in re.findall(r"\w+", test.random)]
    response = ["y", "failures"] if getattr(test, "family", None) == "beta_binomial" else "y"
    return data[columns], data[response], data["id"]


def rows_seen(test, data):
    """Those that `analyse` gets, in its order."""
    panel = test.read(*arguments(test, data))
    return data.index[panel.rows].tolist(), panel.subjects.codes.tolist()


def outcome(test, data):
    """The p-value, or the message of a refusal."""
    try:
        test = clone(test).set_params(n_resamples=19, random_state=0).fit(*arguments(test, data))
        test.analysis_ = replace(test.analysis_, intervals=None)  # which take most of the time
        effect = test.analysis_.effect() if test.analysis_.effect else None
        assert not effect or not (effect.estimate < effect.lower or effect.estimate > effect.upper)
        return test.test().pvalue
    except ValueError as error:
        assert type(error) is ValueError, "not one of ours"
        return str(error)


def name(test):
    return re.sub(r"\s", "", repr(test))


def describe(test, fault):
    """What the conditions of `REFUSALS` read."""
    settings = ["random", "mean", "family", "link", "chart"]
    settings += ["covariance", "covariance_by", "variance", "variance_power"]
    c = SimpleNamespace(kind=type(test), fault=fault, **{key: getattr(test, key, None) for key in settings})
    c.case = (c.kind, c.random, c.covariance, fault)
    return c


def cases():
    for test in combinations():
        seed = zlib.crc32(name(test).encode())
        c = describe(test, FAULTS[seed % len(FAULTS)])
        is_slow = c.mean or (c.link and c.kind is not FIXED)
        yield pytest.param(test, c, seed, id=f"{name(test)}-{c.fault}", marks=[pytest.mark.slow] if is_slow else [])


@pytest.mark.parametrize(("test", "c", "seed"), list(cases()))
def test_a_pvalue_in_any_order_of_rows_or_the_right_refusal(test, c, seed):
    rng = np.random.default_rng(seed)
    data = awkward(rng, c.fault, getattr(test, "family", "gaussian"))
    found = outcome(test, data)
    if reason := next((words for applies, words in REFUSALS if applies(c)), None):
        assert reason in str(found)
        assert re.fullmatch(r".{15,}[.:] [A-Z].+\.", found), "a cause, and then a remedy"
        return
    assert not isinstance(found, str), found
    assert 0 <= found <= 1
    shuffled = data.iloc[rng.permutation(len(data))]
    assert rows_seen(test, shuffled) == rows_seen(test, data)
    if seed % 5 == 0:  # the rest is a function of those rows, and slow
        assert outcome(test, shuffled) == found


def test_every_refusal_applies_somewhere():
    described = [case.values[1] for case in cases()]
    assert all(any(map(applies, described)) for applies, _ in REFUSALS)
