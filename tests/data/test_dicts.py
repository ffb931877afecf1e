"""A dict of columns stands for the frame that pandas makes of it."""

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import mixedtests as mt
from tests.support import each_test, panel

DATA = panel().assign(count=lambda df: df["y"].abs().round())
NEW = {"subject": [3, 99], "unused": [0, 0], "arm": "b", "t": [0.5, 2.0]}


@pytest.mark.parametrize(("response", "params"), [("y", {}), ("count", {"family": "poisson"})])
def test_a_model_of_a_dict_predicts_for_one(response, params):
    model = mt.fit_formula(f"{response} ~ t + arm + (1 | subject)", DATA.to_dict("list"), **params)
    for answer in (
        model.predict,
        lambda X: model.predict(X, effects=True),
        lambda X: model.predict_interval(X, kind="observation"),
        lambda X: model.simulate(X, random_state=0),
        lambda X: model.log_density(X, [1, 2]),
    ):
        assert_array_equal(answer(NEW), answer(pd.DataFrame(NEW)))
    assert model.predict({"t": 0.5, "arm": "b"}) == model.predict(NEW)[:1]
    with pytest.raises(ValueError, match="unknown column 'arm'"):
        model.predict({"t": [1.0]})


@pytest.mark.parametrize(
    "estimator",
    [mt.LinearMixedModel("t + arm"), mt.LocalPolynomialRegressor(covariates="t"), mt.CentileChart("t")],
    ids=lambda each: type(each).__name__,
)
def test_estimators_take_one(estimator):
    X, y, groups = DATA[["arm", "t"]], DATA["y"] + 20, DATA["subject"]
    expected = estimator.fit(X, y, groups).predict(pd.DataFrame(NEW))
    assert_array_equal(estimator.fit(X.to_dict("list"), y, groups).predict(NEW), expected)
    assert estimator.feature_names_in_.tolist() == ["arm", "t"]


@each_test
def test_tests_take_one(test):
    X, y, groups = DATA[["t", "arm"]], DATA["y"], DATA["subject"]
    assert test.fit(X.to_dict("list"), y, groups).statistic_ == test.fit(X, y, groups).statistic_


def test_series_in_another_order_are_refused_as_a_frame_is():
    with pytest.raises(ValueError, match="in another order"):
        mt.LinearMixedModel("t").fit({"t": DATA["t"][::-1]}, DATA["y"], DATA["subject"])
