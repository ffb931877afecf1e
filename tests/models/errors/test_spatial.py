"""The exponential correlation on coordinates, in the model and in all that is built on it."""

import json

import numpy as np
import pandas as pd
import pytest

import mixedtests as mt
from tests.cli.support import command
from tests.models.serial import trial
from tests.support import ROOT, real

CASES = json.loads((ROOT / "tests/reference/pieces.json").read_text())["exponential"]
DATA = real("fields")
DECAY = {"covariance": "exponential(east, north)", "groups": "field"}
FEW = {"n_resamples": 199, "random_state": 0}


def fitted(bars="", data=DATA, **params):
    return mt.fit_formula(f"y ~ dose + arm {bars}", data, **DECAY | params)


def dense(model, rows):
    variance, size = model.error_parameters_["estimate"]
    places = rows[["east", "north"]].to_numpy()
    return variance * np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / size)


@pytest.mark.parametrize(
    ("name", "bars", "params"),
    [("alone", "", {}), ("intercept", "+ (1 | field)", {}), ("by_arm", "", {"variance_by": "arm", "method": "ml"})],
)
def test_fits_are_those_of_nlme(name, bars, params):
    model, case = fitted(bars, **params), CASES[name]
    assert model.loglik_ == pytest.approx(case["loglik"], abs=1e-5)
    assert model.error_parameters_.loc["range", "estimate"] == pytest.approx(case["range"], rel=1e-3)
    assert model.coef_ == pytest.approx(np.array(case["coef"])[:, 0], rel=1e-4)


@pytest.mark.parametrize("df", ["satterthwaite", "kenward_roger", "sandwich"])
@pytest.mark.parametrize("written", ["exponential(t)", "exponential"])
def test_along_one_coordinate_its_tables_are_those_of_car1(written, df):
    data, formula = trial(), "y ~ t + arm + (1 | id)"
    ours, theirs = (
        mt.fit_formula(formula, data, covariance=name, time="t", covariance_by="arm") for name in (written, "car1")
    )
    pd.testing.assert_frame_equal(ours.coef_table(df), theirs.coef_table(df), rtol=1e-3)


def test_the_unit_and_the_order_of_the_rows_do_not_matter():
    moved = DATA.assign(east=1e6 + 1e3 * DATA["east"], north=1e3 * DATA["north"]).sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(fitted(data=moved).anova(), fitted().anova(), rtol=1e-4)


def test_new_errors_have_the_fitted_covariance_at_new_places():
    model, few = fitted(), DATA[:4].assign(east=[0, 1, 1, 4], north=[0, 0, 2, 1])
    many = pd.concat([few] * 4000, ignore_index=True).assign(field=np.arange(16_000) // 4)
    draws = model.simulate(many, random_state=0).reshape(4000, 4)
    assert np.cov(draws.T) == pytest.approx(dense(model, few), abs=4 * model.sigma2_ * np.sqrt(2 / 4000))


def test_the_tests_and_screens_take_it():
    model, plain = fitted(), fitted(covariance=None)
    found = mt.compare("y ~ dose + arm", "y ~ dose + arm", DATA, null_covariance=None, **DECAY, **FEW)
    assert found.statistic == pytest.approx(2 * (model.loglik_ - plain.loglik_), abs=1e-4)
    assert found.pvalue == 0.005
    found = mt.compare("y ~ dose + arm + (1 | field)", "y ~ dose + arm", DATA, **DECAY, **FEW)
    gain = 2 * (fitted("+ (1 | field)").loglik_ - model.loglik_)
    assert found.table.loc["rlrt", "statistic"] == pytest.approx(gain, abs=1e-4)
    test = mt.FixedEffectTest("dose + arm", "arm", "0", covariance=DECAY["covariance"], **FEW)
    table = mt.screen(test, DATA, DATA[["y"]], DATA["field"])
    assert table["effect"].iloc[0] == pytest.approx(model.coef_[1])


def test_the_command_takes_it():
    path, model = str(ROOT / "tests/reference/fields.csv"), fitted()
    flags = "--covariance", DECAY["covariance"], "--groups", "field", "--format", "json"
    assert json.loads(command("fit", path, "y ~ dose + arm", *flags))["loglik"] == pytest.approx(model.loglik_)
    terms = "--y", "y", "--fixed", "dose + arm", "--null-fixed", "arm", "--random", "0"
    for words in (["fixed-effects", path, *terms], ["compare", path, "y ~ dose + arm", "y ~ arm"]):
        assert json.loads(command(*words, *flags))["estimates"]["dose"] == pytest.approx(model.coef_[1], rel=1e-4)


@pytest.mark.parametrize(
    ("data", "covariance", "message"),
    [
        (DATA, "exponential(east, nort)", "nort"),
        (DATA, "exponential(east, arm)", "arm"),
        (DATA, "ar1(east)", "takes no coordinates"),
        (DATA, "exponential(east, north", "closing bracket"),
        (pd.concat([DATA, DATA[:1]], ignore_index=True), "exponential(east, north)", "2 rows at east, north"),
    ],
)
def test_bad_coordinates_are_named(data, covariance, message):
    with pytest.raises(ValueError, match=message):
        fitted(data=data, covariance=covariance)


def test_the_default_test_holds_its_level(assert_level):
    rows = DATA[DATA["field"] < 10]
    root = np.linalg.cholesky(dense(fitted(), rows) * np.equal.outer(*2 * [rows["field"].to_numpy()]))
    test = mt.FixedEffectTest("east", "1", "0", covariance=DECAY["covariance"])
    assert_level(test, lambda rng: (rows, root @ rng.normal(size=len(rows)), rows["field"]), 60)


def test_coordinates_may_be_dates_and_have_any_names(tmp_path):
    days = (DATA["east"] * 100).round() + DATA.groupby("field").cumcount() * 1000
    data = DATA.assign(**{"days, all": days, "date": pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")})
    data.to_csv(path := tmp_path / "fields.csv", index=False)
    words = "fit", str(path), "y ~ dose + arm", "--covariance", "exponential(date)", "--groups", "field"
    expected = fitted(data=data, covariance="exponential( `days, all` )").loglik_
    assert json.loads(command(*words, "--format", "json"))["loglik"] == pytest.approx(expected)
