"""Every combination of test, random terms, errors and family, on small awkward data."""

import re
import zlib
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import mixedtests as mt
from mixedtests.models.errors.structures import STRUCTURES
from mixedtests.models.families import FAMILIES

RANDOM = {  # and what a test of variances keeps
    "0": "0",
    "1": "0",
    "1 + t": "1",
    "(t || id)": "(1 | id)",
    "(1 | site/id)": "(1 | id)",
    "(1 | id) + (1 | item)": "(1 | id)",
}
ERRORS = [
    {},
    *({"covariance": name} for name in STRUCTURES if name),
    {"variance_by": "arm"},
    {"variance_power": True},
    {"covariance": "ar1", "covariance_by": "arm"},
]
FAULTS = ("gaps", "few", "tied", "outlier", "uneven", "sparse")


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
    for random, family in product(["0", "1", "1 + t"], ["gaussian", *FAMILIES]):
        yield mt.GoodnessOfFitTest("t", random, family=family)
    yield from (mt.ConstantMeanTest("t"), mt.FunctionalTreatmentTest("t", "arm"))
    yield from (mt.ReferenceChartTest("t", "arm", random=random) for random in "01")
    yield mt.ReferenceChartTest("t", "arm", chart=mt.CentileChart())


def awkward(rng, fault, family):
    n_subjects = 4 if fault == "few" else 12
    subject, t = np.divmod(np.arange(4 * n_subjects), 4)
    data = pd.DataFrame({"id": subject, "t": t, "arm": subject % 2, "site": subject // 2, "item": (subject + t) % 5})
    eta = rng.normal(size=n_subjects)[subject] / 2 - 2 * (fault == "sparse")
    y = {
        "gaussian": 5 + eta + rng.normal(size=len(t)),
        "binomial": rng.random(len(t)) < 1 / (1 + np.exp(-eta)),
    }.get(family, rng.poisson(np.exp(eta + 1)))
    if family == "gaussian" and fault in ("tied", "sparse"):
        y = np.round(y) if fault == "tied" else np.maximum(y - 4, 0)
    data["y"] = 1.0 * y
    if fault == "outlier" and family != "binomial":
        data.loc[5, "y"] = 300
    kept = {"gaps": rng.random(len(t)) > 0.25, "uneven": (subject < 4) | (t <= subject % 3)}.get(fault, t >= 0)
    return data[kept]


def arguments(test, data):
    columns = ["t"] if isinstance(test, mt.GoodnessOfFitTest) else ["t", "arm", "id", "site", "item"]
    return data[columns], data["y"], data["id"]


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


def check(test, fault, seed):
    rng = np.random.default_rng(seed)
    data = awkward(rng, fault, getattr(test, "family", "gaussian"))
    found = outcome(test, data)
    if isinstance(found, str):
        assert re.fullmatch(r".{15,}[.:] [A-Z].+\.", found), "a cause, and then a remedy"
    else:
        assert 0 <= found <= 1
        shuffled = data.iloc[rng.permutation(len(data))]
        assert rows_seen(test, shuffled) == rows_seen(test, data)
        if seed % 5 == 0:  # the rest is a function of those rows, and slow
            assert outcome(test, shuffled) == found


def name(test):
    return re.sub(r"\s", "", repr(test))


@pytest.mark.parametrize("test", list(combinations()), ids=name)
def test_a_finite_pvalue_in_any_order_of_rows_or_a_reason(test):
    seed = zlib.crc32(name(test).encode())
    check(test, FAULTS[seed % len(FAULTS)], seed)
