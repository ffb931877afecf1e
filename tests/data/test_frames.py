"""Frames and columns as their libraries hand them over, and the notes of the data checks."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import mixedtests as mt
from mixedtests.data.visits import times_of
from tests.support import each_test, fit, panel, real

DATA = panel(missing=0)
X, Y, GROUPS = DATA[["t", "arm"]], DATA["y"], DATA["subject"]
GAPS = DATA.index % 9 == 0


def model(X=X, y=Y, groups=GROUPS, fixed="t + arm"):
    return mt.LinearMixedModel(fixed).fit(X, y, groups)


def over_time(times, y=Y, statistic="f_linear"):
    return (
        mt.ConstantMeanTest(statistic=statistic, method="asymptotic").fit(pd.DataFrame({"t": times}), y, GROUPS).test()
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda: model(y=Y.sort_values()),
        lambda: model(groups=GROUPS[::-1]),
        lambda: model().predict(X, GROUPS[::-1]),
        lambda: model().score(X, Y[::-1]),
        lambda: mt.screen(mt.ConstantMeanTest(), X, DATA[["y"]][::-1], GROUPS),
    ],
)
def test_an_index_in_another_order_is_refused(call):
    with pytest.raises(ValueError, match="index of X in another order"):
        call()


def test_unrelated_indexes_pair_by_position():
    assert_allclose(model(y=Y.set_axis(Y.index + 5)).coef_, model().coef_)


def test_masked_values_are_missing():
    expected = model(y=Y.mask(GAPS), fixed="t").coef_
    assert_allclose(model(y=np.ma.masked_array(Y, GAPS), fixed="t").coef_, expected)
    assert_allclose(model(np.ma.masked_array(DATA[["t"]].astype(int), GAPS), fixed="x0").coef_, expected)


@pytest.mark.parametrize("dtype", ["timedelta64[us]", "duration[ns][pyarrow]"])
def test_a_response_of_durations_is_in_days(dtype):
    days = Y.round(3).mask(GAPS)
    fitted = model(y=pd.to_timedelta(days, "D").dt.round("ms").astype(dtype))
    assert_allclose(fitted.coef_, model(y=days).coef_)
    assert "y is measured in days." in fitted.notes_


DATES = pd.Timestamp("2024-03-01") + pd.to_timedelta(DATA["t"] ** 2, "D")


@pytest.mark.parametrize(
    "times",
    [
        DATES.astype("category"),
        DATES.astype(pd.CategoricalDtype(ordered=True)),
        DATES.astype("date32[pyarrow]"),
        (DATES - DATES.min()).astype("duration[s][pyarrow]"),
        "Week " + (DATA["t"] ** 2).astype(int).astype(str),
        ("score_" + (DATA["t"] ** 2).astype(int).astype(str)).replace("score_0", "score_baseline"),
        pd.Categorical.from_codes((DATA["t"] ** 2).astype(int), list("ABCDEFGHIJKLMNOPQRSTUVWXYZ"), ordered=True),
    ],
)
def test_times_keep_their_spacing_and_say_how_they_were_read(times):
    result, expected = over_time(times), over_time(DATA["t"] ** 2)
    assert (result.statistic, result.estimates) == (
        pytest.approx(expected.statistic),
        pytest.approx(expected.estimates),
    )
    assert result.notes[0].startswith("t ")


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        ("Baseline|Week 10|week 2", [0, 10, 2]),
        ("Day -1|Day 3|Week 2|1 month", [-1, 3, 14, 30.4375]),
        ("D1|W1|M12", [1, 7, 365.25]),
        ("30 min|1.5 hours", [30, 90]),
        ("IL6_0|IL6_12", [0, 12]),
        ("t0_IL6|t12_IL6", [0, 12]),
        ("FEV1.2|FEV1.10", [2, 10]),
        ("t0.25|t0.5", [0.25, 0.5]),
        ("Visit 1 (Week 0)|Visit 2 (Week 6)", [0, 6]),
        ("post|pre", [1, 0]),
        ("Baseline|Week 0|Week 2", None),
        ("Week 2|Follow-up", None),
        ("Visit 1|Week 2", None),
        ("2|4|<5", None),
        ("d1|d2|w1|w2", None),
    ],
)
def test_the_times_of_labels(labels, times):
    found = times_of(labels.split("|"))
    assert (found and found.values.tolist()) == times


def test_labels_that_are_no_times_are_refused():
    with pytest.raises(ValueError, match=r"'Final'.*ordered category"):
        over_time(np.array(["Week 1", "Week 2", "Final"])[DATA.index % 3])
    with pytest.raises(ValueError, match="not to be smoothed over"):
        mt.LocalPolynomialRegressor().fit(X.assign(arm="dose" + (GROUPS % 2).astype(str)), Y, GROUPS)


@pytest.mark.parametrize("other", [DATA["t"] * 0.1, (DATA["t"] / 10).astype("float32").astype(float)])
def test_times_that_differ_by_rounding_are_one_visit(other):
    times = np.where(GROUPS % 2, other, DATA["t"] / 10)
    assert len(set(times)) > 6
    assert over_time(times, statistic="f_anova").pvalue == pytest.approx(
        over_time(DATA["t"], statistic="f_anova").pvalue
    )
    assert_allclose(model(X.assign(t=times), fixed="C(t)").predict(X.assign(t=times)), model(fixed="C(t)").predict(X))


def test_enums_and_dictionaries_keep_their_reference_level():
    enum = pl.DataFrame({"t": X["t"].to_numpy(), "arm": pl.Series(X["arm"].tolist(), dtype=pl.Enum(["b", "a"]))})
    arrow = pa.table({"t": X["t"], "arm": pd.Categorical(X["arm"], ["b", "a"])})
    for frame in (enum, arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype)):
        assert_allclose(model(frame).coef_[-1], -model().coef_[-1])


@pytest.mark.parametrize("make", [pl.Series, pa.array, lambda ids: pd.array(ids, "int64[pyarrow]")])
def test_long_ids_stay_apart_beside_a_null(make):
    assert len(model(y=Y.mask(Y.index == 0), groups=make([None, *(2**53 + GROUPS[1:]).tolist()])).subjects_) == 14


def test_a_subject_may_be_named_by_several_columns():
    pairs = pd.DataFrame({"site": X["arm"], "id": GROUPS.groupby(X["arm"]).rank(method="dense")})
    for groups in (pairs, pairs.to_numpy(), list(pairs.itertuples(index=False)), pd.MultiIndex.from_frame(pairs)):
        fitted = model(groups=groups)
        assert_allclose(fitted.predict(X[-2:], pairs[-2:]), model().predict(X, GROUPS)[-2:], rtol=1e-6)
    assert fitted.subjects_[0] == ("a", 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"groups": GROUPS.astype(str).mask(GAPS, " ")}, "groups is missing at row 0"),
        ({"X": X.assign(t=np.nan)}, "'t' has no value"),
        ({"X": X.assign(t=[[1, 2]] * len(X))}, "'t' holds lists"),
    ],
)
def test_unusable_columns_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        model(**changes)


TWICE = DATA.iloc[[*range(len(DATA)), 7, 8]].reset_index(drop=True)


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"y": Y > 3}, "takes only the values 0 and 1"),
        ({"X": TWICE[["t", "arm"]], "y": TWICE["y"], "groups": TWICE["subject"]}, "2 row(s) duplicate another"),
        ({"groups": GROUPS.groupby(X["arm"]).rank(method="dense")}, "under both a and b of 'arm'"),
        ({"X": X.assign(arm=X["arm"].mask(GAPS, "B "))}, "both 'B ' and 'b'"),
        ({"X": X.assign(arm=X["arm"].mask(GAPS, ""))}, "blank label"),
        ({"X": X.assign(arm=GROUPS.astype(str).mask(GAPS, "<1"))}, "holds text, such as '<1'"),
        ({"X": X.assign(t=X["t"].where(X["arm"] == "a"))}, "arm is a in every complete row"),
        ({"X": X.assign(arm=X["arm"].mask(GAPS))}, "There are gaps in arm"),
    ],
)
def test_what_looks_like_a_slip_is_noted(changes, note):
    assert note in " ".join(model(**changes).notes_)


@pytest.mark.parametrize(
    ("name", "y", "groups", "fixed"),
    [
        ("orthodont", "distance", "Subject", "Sex"),
        ("machines", "score", "Worker", "Machine"),
        ("ergostool", "effort", "Subject", "Type"),
        ("chickweight", "weight", "Chick", "Time * C(Diet)"),
        ("dyestuff2", "Yield", "Batch", "1"),
    ],
)
def test_textbook_data_get_no_note(name, y, groups, fixed):
    data = real(name)
    assert model(data.drop(columns=[y, groups]), data[y], data[groups], fixed).notes_ == ()


def test_crossovers_and_genotypes_get_no_note():
    assert model(X.assign(arm=(X["t"] > 2) == GROUPS % 2)).notes_ == ()
    assert model(X.assign(arm=np.array(["AA", "Aa", "aa"])[GROUPS % 3])).notes_ == ()


def test_to_long_warns_of_labels_that_spell_uneven_times():
    with pytest.warns(UserWarning, match=r"pass times=\[0.0, 2.0, 10.0\]"):
        mt.to_long(pd.DataFrame(np.eye(3), columns=["week 0", "week 2", "week 10"]))


def test_a_null_in_another_coding_gives_the_difference_that_is_tested():
    recoded, plain = (fit(mt.FixedEffectTest(f, "t", random_state=0), DATA).test() for f in ("0 + arm + t", "arm + t"))
    assert "arm[a] - arm[b]" in recoded.null_hypothesis
    estimate, lower, upper = plain.estimates.values()
    assert_allclose(list(recoded.estimates.values())[:3], [-estimate, -upper, -lower], rtol=1e-4)
    assert recoded.estimates["arm[a]"] == pytest.approx(model().coef_[0])


@each_test
def test_an_arm_whose_label_starts_with_an_underscore_is_in_the_legend(test):
    from matplotlib.figure import Figure

    def legend(label):
        figure = fit(test, DATA.assign(arm=DATA["arm"].replace("a", label))).test().plot(Figure())
        return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]

    assert legend("_first") == [text.replace("Afirst", "_first") for text in legend("Afirst")]
