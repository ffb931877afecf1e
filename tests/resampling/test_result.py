import dataclasses
import json

import numpy as np
import pytest
from sklearn.base import clone

import mixedtests as mt
from tests.support import ROOT, each_test, fit, panel


@each_test
def test_json_is_strict_and_reads_back(test):
    result = fit(clone(test), panel()).test()
    record = json.loads(json.dumps(result.to_dict(null_distribution=True), allow_nan=False))
    assert mt.HypothesisResult.from_dict(record).to_dict(null_distribution=True) == record
    assert list(result.table.columns) == ["statistic", "pvalue"]
    assert result.table.loc[result.decided_by or result.statistic_name, "pvalue"] == result.pvalue


def test_a_stored_result_of_schema_1_opens_whole():
    record = json.loads((ROOT / "tests/reference/result-1.json").read_text())
    written = mt.HypothesisResult.from_dict(record).to_dict(null_distribution=True)
    assert written.pop("pvalue_interval") == pytest.approx(record.pop("pvalue_interval"))
    assert {key: written[key] for key in record} == record
    with pytest.raises(ValueError, match="Upgrade mixedtests"):
        mt.HypothesisResult.from_dict(record | {"schema_version": 99})


def test_a_result_is_frozen():
    result = fit(mt.ConstantMeanTest(n_resamples=9), panel()).test()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 0.01
    with pytest.raises(ValueError, match="read-only"):
        result.null_distribution[0] = 0


def test_without_resampling_there_is_no_null_distribution():
    result = fit(mt.ConstantMeanTest(method="asymptotic"), panel()).test()
    assert (result.null_distribution, result.n_resamples, result.exact) == (None, 0, False)


@each_test
@pytest.mark.parametrize("random_state", [None, np.random.default_rng(0)], ids=["none", "generator"])
def test_a_stored_result_says_how_to_make_it_again(test, random_state):
    result = fit(clone(test).set_params(random_state=random_state), panel()).test()
    stored = mt.HypothesisResult.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    assert (stored.version, stored.seed) == (mt.__version__, stored.parameters["random_state"])
    again = getattr(mt, stored.test_name)().set_params(**stored.parameters)
    assert fit(again, panel()).test().to_dict(null_distribution=True) == result.to_dict(null_distribution=True)


def test_the_parameters_are_those_of_the_fit_and_name_a_function():
    def straight(X, a, b):
        return a + b * X[:, 0]

    test = fit(mt.GoodnessOfFitTest(straight, p0=np.array([0.0, 1.0]), n_resamples=9), panel(), ["t"])
    found = test.set_params(statistic="ks", n_resamples=19).test().parameters
    assert [found[key] for key in ("null", "p0", "statistic", "n_resamples")] == ["<straight>", [0, 1], "glr", 19]


def test_a_constructor_that_keeps_no_parameters_still_gives_a_result():
    class OfDays(mt.ConstantMeanTest):
        def __init__(self, column):
            super().__init__(column, n_resamples=9, random_state=0)

    assert fit(OfDays("t"), panel()).test().parameters == {"n_resamples": 9, "random_state": 0}
