"""What every test promises about its input."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone

import mixedtests as mt
from tests.support import each_test, fit, panel

seeds = st.integers(1, 10**6)
LABELS = {
    "text": lambda labels: labels.astype(str),
    "floats": lambda labels: labels.astype(float),
    "categories": lambda labels: pd.Categorical(labels, categories=[99, *range(20, -1, -1)]),
}


def run(test, data):
    return fit(clone(test), data).test()


def assert_same(result, expected):
    assert_allclose(result.statistic, expected.statistic, rtol=1e-5, atol=1e-7)
    assert_allclose(result.pvalue, expected.pvalue)


@each_test
@given(seeds, st.sampled_from(list(LABELS)))
def test_row_order_and_label_type_do_not_matter(test, seed, kind):
    data = panel(seed)
    shuffled = data.sample(frac=1, random_state=seed).assign(subject=lambda df: LABELS[kind](df["subject"]))
    assert_same(run(test, shuffled), run(test, data))


@each_test
@given(seeds)
def test_a_missed_visit_may_be_a_nan_row_or_no_row(test, seed):
    data = panel(seed, missing=0)
    gaps = data.sample(9, random_state=seed).index
    result = run(test, data.assign(y=data["y"].drop(gaps)))
    assert_same(result, run(test, data.drop(gaps)))
    assert "Dropped 9 row(s)" in result.notes[0]


@each_test
@given(seeds, st.integers(-12, 12), st.integers(-9, 9), st.integers(0, 6))
def test_shifts_and_scales_keep_the_pvalue(test, seed, y_scale, t_scale, shift):
    data = panel(seed)
    moved = data.assign(y=(data["y"] + 10.0**shift) * 10.0**y_scale, t=(data["t"] + 10.0**shift) * 10.0**t_scale)
    assert_allclose(run(test, moved).pvalue, run(test, data).pvalue)


@each_test
@given(seeds)
def test_unequal_visits_and_subjects_seen_once_are_used(test, seed):
    data = panel(seed, jitter=0.9)
    data = data[(data["subject"] > 1) | (data["t"] < 1)]
    result = run(test, data)
    assert (result.n_subjects, result.n_observations, result.n_failed) == (14, len(data), 0)


@each_test
@pytest.mark.parametrize(
    "origin", [pd.Timestamp("2021-03-01"), pd.Timestamp("2021-01-01", tz="Asia/Tokyo"), pd.Timedelta(0)]
)
def test_times_may_be_dates_or_durations(test, origin):
    data = panel()
    result = run(test, data.assign(t=origin + pd.to_timedelta(data["t"], "D")))
    assert_same(result, run(test, data))
    assert "t is measured in days" in result.notes[0]


@each_test
def test_polars_frames_give_the_same_result(test):
    data = panel()
    frame = pl.DataFrame(data.to_dict("list"))
    assert_same(clone(test).fit(frame[["t", "arm"]], frame["y"], frame["subject"]).test(), run(test, data))


def test_an_arrays_columns_are_called_x0_x1():
    data = panel()
    result = mt.VarianceComponentTest("x0", "1 + x0", "1", random_state=0).fit(
        data[["t"]].to_numpy(), data["y"], data["subject"]
    )
    assert_same(result.test(), run(mt.VarianceComponentTest(["t"], [0], "1", random_state=0), data))


@each_test
@pytest.mark.filterwarnings("error")
def test_a_zero_variance_is_an_ordinary_result(test):
    data = panel(slope_sd=0)
    data["y"] -= data.groupby("subject")["y"].transform("mean")
    result = run(test, data)
    assert result.n_failed == 0
    assert 0 < result.pvalue <= 1


@pytest.mark.parametrize("make", [mt.VarianceComponentTest, mt.FixedEffectTest])
def test_aliased_columns_are_dropped_and_named(make):
    data = panel().assign(hours=lambda df: 24 * df["t"] + 1)
    result = fit(make("t + hours", n_resamples=49, random_state=0), data, ["t", "hours"]).test()
    assert_same(result, run(make("t", n_resamples=49, random_state=0), data))
    assert any("aliased" in note and "hours" in note for note in result.notes)


@each_test
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda df: df.assign(y=df["y"].where(df.index != 3, np.inf)), "y is infinite at row 3"),
        (lambda df: df.assign(t=df["t"].where(df.index != 3, -np.inf)), "'t' is infinite at row 3"),
        (lambda df: df.assign(y=2.0), "y is constant"),
        (lambda df: df.assign(y=np.nan), "Every row has a missing value"),
        (lambda df: df[df["subject"] == 4], r"only one subject \(4"),
        (lambda df: df.assign(y=df["y"].astype(object).where(df.index != 3, "high")), "has 'high'"),
        (lambda df: df.assign(subject=df["subject"].where(df.index != 3)), "groups is missing at row 3"),
    ],
)
def test_bad_data_are_refused_by_name(test, spoil, message):
    with pytest.raises(ValueError, match=message):
        run(test, spoil(panel()))


@each_test
def test_unequal_lengths_and_unknown_columns_are_refused(test):
    data = panel()
    with pytest.raises(ValueError, match="same length"):
        clone(test).fit(data[["t", "arm"]], data["y"][1:], data["subject"])
    with pytest.raises(ValueError, match="same length"):
        clone(test).fit(data[["t", "arm"]], data["y"], data["subject"][1:])
    with pytest.raises(ValueError, match=r"unknown column 't'\. Did you mean 'T'"):
        fit(clone(test), data.rename(columns={"t": "T"}), ["T", "arm"])


@pytest.mark.parametrize("test", [mt.FunctionalTreatmentTest(), mt.ReferenceChartTest()], ids=repr)
def test_a_subject_in_two_arms_is_named(test):
    data = panel()
    data.loc[data.index[-1], "arm"] = "a"
    with pytest.raises(ValueError, match="Subject 13 is in two arms of 'arm'"):
        run(test, data)


@pytest.mark.parametrize(
    ("test", "message"),
    [
        (mt.VarianceComponentTest("t", "1 + arm", "1"), r"cannot identify the random term arm\[T.b\]"),
        (mt.VarianceComponentTest("t", "1", "0 + t"), "not nested"),
        (mt.VarianceComponentTest("t", "1", "1"), "nothing to test"),
        (mt.FixedEffectTest("t", "arm"), "not nested"),
        (mt.FixedEffectTest("log(y) ~ t"), "right-hand side"),
        (mt.FixedEffectTest("t + t**2"), r"write I\(t\*\*2\)"),
        (mt.FixedEffectTest("log(t)"), "infinite or undefined"),
        (mt.FixedEffectTest("bs(t, df=5000)"), "above the limit"),
        (mt.VarianceComponentTest(statistic="trace", method="exact"), "'rlrt' with .*'exact'"),
        (mt.ConstantMeanTest(n_resamples=10**9), "above the limit of 10,000,000"),
        (mt.ConstantMeanTest(n_resamples=0), "n_resamples must be an integer of at least 1"),
        (mt.ConstantMeanTest(random_state="x"), "random_state must be"),
    ],
)
def test_models_that_make_no_sense_are_refused(test, message):
    with pytest.raises(ValueError, match=message):
        run(test, panel())


def test_to_long_keeps_labels_times_and_gaps():
    X, y, groups = mt.to_long(pd.DataFrame({"0": [1, 3], "14": [2, None]}, ["p", "q"]))
    assert X["time"].tolist() == [0, 14, 0, 14]
    assert_allclose(y, [1, 2, 3, np.nan])
    assert groups.tolist() == ["p", "p", "q", "q"]
    with pytest.raises(ValueError, match="one time for each column"):
        mt.to_long(np.ones((2, 3)), [1, 2])
