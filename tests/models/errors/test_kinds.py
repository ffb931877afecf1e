"""ARMA, the spatial correlations and the variance functions: against nlme, and against dense matrices."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

import mixedtests as mt
from tests.cli.support import command
from tests.models.curves.support import ANSWERS, DATA, FEW
from tests.support import real

PLOTS, TREND = real("fields"), "z ~ t + arm + (1 | id)"
SERIES = {
    "arma": {"covariance": "arma(1, 1)"},
    "ar2": {"covariance": "arma(p=2)"},
    "ma2": {"covariance": "arma(0, 2)"},
    "power_of_t": {"variance": "power(t)"},
    "exp_by_arm": {"variance": "exp(t | arm)"},
    "const_power": {"variance": "const_power(t)"},
}
SPATIAL = {
    "exponential": lambda h: np.exp(-h),
    "gaussian": lambda h: np.exp(-(h**2)),
    "linear": lambda h: np.maximum(1 - h, 0),
    "rational": lambda h: 1 / (1 + h**2),
    "spherical": lambda h: (1 - 1.5 * h + 0.5 * h**3) * (h < 1),
}


def field(name, nugget=True, data=PLOTS, **params):
    covariance = f"{name}(east, north, nugget={nugget})"
    return mt.fit_formula(
        "y ~ dose + arm", data, **{"covariance": covariance, "method": "ml", "groups": "field"} | params
    )


def assert_as_nlme(model, name):
    case = ANSWERS["fits"][name]
    assert model.loglik_ == pytest.approx(case["loglik"], abs=1e-3)
    assert model.coef_ == pytest.approx(case["coef"], abs=1e-3)
    ours = model.error_parameters_["estimate"].to_numpy()[1:]
    assert np.sort(ours) == pytest.approx(np.sort(case["errors"]), rel=0.01, abs=1e-3)


def assert_likelihood(model, data, response, within, subject):
    V = within * np.equal.outer(*2 * [data[subject].to_numpy()])
    assert model.loglik_ == pytest.approx(multivariate_normal(model.predict(data), V).logpdf(data[response]))


@pytest.mark.parametrize("name", SERIES)
def test_series_are_fitted_as_by_nlme(name):
    assert_as_nlme(mt.fit_formula(TREND, DATA, time="visit", **SERIES[name]), name)


@pytest.mark.parametrize("name", SPATIAL)
def test_fields_are_fitted_as_by_nlme_and_as_printed(name):
    model = field(name, name != "rational")
    assert_as_nlme(model, name)
    variance, size, nugget = np.r_[model.error_parameters_["estimate"], 0][:3]
    places = PLOTS[["east", "north"]].to_numpy()
    near = SPATIAL[name](np.linalg.norm(places[:, None] - places, axis=2) / size)
    assert_likelihood(model, PLOTS, "y", variance * ((1 - nugget) * near + nugget * np.eye(len(near))), "field")


def test_arma_beside_a_variance_function_is_the_printed_process():
    options = {"covariance": "arma(2, 1)", "time": "visit", "variance": "const_prop(t)"}
    model = mt.fit_formula("z ~ t", DATA, groups="id", method="ml", **options)
    variance, proportion, *ar, ma = model.error_parameters_["estimate"]
    shocks = lfilter([1, ma], np.r_[1, -np.array(ar)], np.arange(5000) == 0)
    by_lag = np.array([shocks[lag:] @ shocks[: 5000 - lag] for lag in range(10)]) / (shocks @ shocks)
    sds, visits = np.hypot(1, proportion * DATA["t"].to_numpy()), DATA["visit"].to_numpy()
    assert_likelihood(model, DATA, "z", variance * np.outer(sds, sds) * by_lag[abs(visits[:, None] - visits)], "id")


def test_one_field_needs_no_groups_in_the_model_a_test_or_the_command(tmp_path):
    joined = PLOTS.assign(east=PLOTS["east"] + 10 * PLOTS["field"])
    joined.to_csv(path := tmp_path / "field.csv", index=False)
    model = field("exponential", data=joined, groups=None)
    assert_as_nlme(model, "one_field")
    assert "as one series" in model.notes_[0]
    covariance = "exponential(east, north, nugget=True)"
    result = mt.compare("y ~ dose + arm", "y ~ arm", joined, covariance=covariance)
    table = field("exponential", data=joined, groups=None, method="reml").coef_table("kenward_roger")
    assert result.pvalue == pytest.approx(table.loc["dose", "pvalue"], rel=1e-2)
    words = "fit", path, "y ~ dose + arm", "--covariance", covariance, "--method", "ml"
    assert json.loads(command(*words, "--format", "json"))["loglik"] == pytest.approx(model.loglik_)


def test_a_range_past_either_end_of_the_distances_is_noted():
    steps = pd.DataFrame({"x": np.arange(40.0), "wave": np.arange(40) % 2 + np.sin(np.arange(40)) / 9})
    steps["drift"] = steps["x"] + steps["wave"]
    for response, words in ("drift", "keeps rising with the range"), ("wave", "below every distance"):
        assert words in mt.fit_formula(f"{response} ~ 1", steps, covariance="spherical(x, nugget=True)").notes_[-1]


def test_two_rows_at_one_place_need_a_nugget():
    twice = pd.concat([PLOTS, PLOTS[:9].assign(y=PLOTS["y"][:9] + 1)], ignore_index=True)
    assert field("gaussian", data=twice).error_parameters_.loc["nugget", "estimate"] > 0.01
    with pytest.raises(ValueError, match="nugget=True"):
        field("gaussian", False, twice)


@pytest.mark.parametrize(
    ("full", "null"),
    [
        ({"covariance": "arma(1, 1)"}, {"covariance": "ar1"}),
        ({"variance": "exp(t | arm)"}, {"variance": "exp(t)"}),
        ({"variance": "const_prop(t)"}, {"variance": None}),
    ],
)
def test_nested_errors_are_compared(full, null):
    large, small = (mt.fit_formula(TREND, DATA, time="visit", **each).loglik_ for each in (full, null))
    result = mt.compare(TREND, TREND, DATA, time="visit", **full, **{f"null_{key}": null[key] for key in null}, **FEW)
    assert result.table.loc["rlrt", "statistic"] == pytest.approx(2 * (large - small), abs=1e-3)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"covariance": "arma(0, 0)"}, "not both 0"),
        ({"covariance": "arma(20, 20)"}, "ARMA parameters"),
        ({"covariance": "ar1(nugget=True)"}, "takes no nugget"),
        ({"variance": "cube(t)"}, "const_power"),
        ({"variance": "power(arm)"}, "variance_by"),
        ({"variance": "power(site)"}, "site is zero"),
        ({"variance": "exp(t)", "variance_power": True}, "Leave one out"),
    ],
)
def test_bad_errors_are_named(params, message):
    with pytest.raises(ValueError, match=message):
        mt.fit_formula(TREND, DATA, time="visit", **params)


def test_a_field_beyond_the_limit_is_refused_at_once():
    large = pd.DataFrame(np.random.default_rng(0).random((5001, 4)), columns=["east", "north", "dose", "y"])
    with pytest.raises(ValueError, match="5,000"):
        mt.fit_formula("y ~ dose", large, covariance="spherical(east, north)")
