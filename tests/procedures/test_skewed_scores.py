"""The guards of tests whose subjects' scores are skewed, by a model of the errors or by a rare covariate."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixedtests as mt
from tests.support import real, replicates

UNSTRUCTURED = {"random": "0", "covariance": "unstructured", "time": "time"}
DRAWN = {"n_resamples": 199, "random_state": 0}


def series(rng, n_subjects=40, draw="lognormal"):
    values = getattr(rng, draw)(size=(n_subjects, 4))
    values -= np.exp(0.5) * (draw == "lognormal")
    for visit in range(1, 4):
        values[:, visit] = 0.6 * values[:, visit - 1] + 0.8 * values[:, visit]
    X, y, groups = mt.to_long(values)
    return X.assign(arm=groups % 2), y, groups


def test_change_under_an_unstructured_covariance_holds_its_level_on_skewed_data(assert_level):
    assert_level(mt.FixedEffectTest("C(time)", **UNSTRUCTURED), series, 40, conservative=True)


def test_on_complete_data_the_reweighted_guard_weights_the_means_by_their_quartiles():
    X, y, groups = series(np.random.default_rng(0))
    test = mt.FixedEffectTest("C(time)", **UNSTRUCTURED).fit(X, y, groups)
    (guard,) = (each.test for each in test.analysis_.guards if each.name == "reweighted")
    values = y.reshape(-1, 4)
    ranges = stats.iqr(values, axis=0)
    rows = (values - np.average(values, axis=1, weights=ranges**-2)[:, None]) / ranges

    def plain(signs):
        flipped = signs[:, None] * rows
        return (flipped.sum(axis=0) ** 2).sum() / ((flipped - flipped.mean(axis=0)) ** 2).sum()

    draws, found = replicates(test, part=guard)
    assert_allclose([guard.observed["reweighted"], *found], list(map(plain, [np.ones(len(rows)), *draws])), rtol=1e-6)


def test_visits_that_are_mostly_zero_count_alike():
    values = np.maximum(np.random.default_rng(0).normal(size=(60, 4)) - 1.3, 0)
    test = mt.FixedEffectTest("C(time)", **UNSTRUCTURED).fit(*mt.to_long(values))
    (guard,) = (each.test for each in test.analysis_.guards if each.name == "reweighted")
    rows = values - values.mean(axis=1, keepdims=True)
    plain = (rows.sum(axis=0) ** 2).sum() / ((rows - rows.mean(axis=0)) ** 2).sum()
    assert_allclose(guard.observed["reweighted"], plain, rtol=1e-6)


def test_it_keeps_a_plain_effect_at_a_quiet_visit():
    rng = np.random.default_rng(0)
    X, y, groups = mt.to_long(2.0 ** np.arange(5) * (rng.exponential(size=(40, 5)) - 1) + [0, 3, 0, 0, 0])
    result = mt.FixedEffectTest("C(time)", **UNSTRUCTURED, **DRAWN).fit(X, y, groups).test()
    assert "reweighted" in result.guards and result.pvalue <= 0.01


def test_a_resampled_table_has_that_guard_too():
    X, y, groups = series(np.random.default_rng(0))
    y = y + 0.15 * (X["time"] == 1)
    result = mt.FixedEffectTest("C(time)", **UNSTRUCTURED, **DRAWN).fit(X, y, groups).test()
    table = mt.LinearMixedModel("C(time)", **UNSTRUCTURED).fit(X, y, groups).anova("resampling", **DRAWN)
    assert table["pvalue"].item() == result.pvalue >= result.table.loc["reweighted", "pvalue"]
    assert "weights them by interquartile ranges" in " ".join(table.attrs["notes"])


@pytest.mark.parametrize(
    ("terms", "params", "draw"),
    [
        (("C(time)", "1"), UNSTRUCTURED, "normal"),
        (("C(time)", "1"), {"covariance": "ar1", "time": "time"}, "lognormal"),
        (("C(time) * arm", "C(time)"), UNSTRUCTURED, "lognormal"),
        (("time", "1"), UNSTRUCTURED, "lognormal"),
    ],
    ids=["symmetric", "one variance", "arms", "one term"],
)
def test_it_runs_nowhere_else(terms, params, draw):
    test = mt.FixedEffectTest(*terms, **params).fit(*series(np.random.default_rng(0), draw=draw))
    assert "reweighted" not in [each.name for each in test.analysis_.guards]


def rare_mark(rng):
    subjects, visits = np.arange(60)[:, None], np.arange(2)
    X, y, groups = mt.to_long(np.where(visits <= subjects // 30, rng.lognormal(size=(60, 2)), np.nan))
    return X.assign(x=1.0 * (groups % 30 < 10) * (X["time"] == 0)), y, groups


def test_a_rare_mark_holds_its_level_where_many_are_seen_once(assert_level):
    assert_level(mt.FixedEffectTest("x"), rare_mark, 50, conservative=True)


def test_its_guard_permutes_all_rows_in_a_test_a_table_and_a_screen():
    X, y, groups = rare_mark(np.random.default_rng(0))
    y, test = y + 1.2 * X["x"], mt.FixedEffectTest("x", random="0", **DRAWN)
    result = test.fit(X, y, groups).test()
    (guard,) = (each.test for each in test.analysis_.guards if each.name == "permuted")
    rows = pd.DataFrame({"x": X["x"], "y": y, "id": groups}).loc[test.read(X, y, groups).rows]

    def plain(order):
        x, values = rows["x"] - rows["x"].mean(), (rows["y"] - rows["y"].mean()).to_numpy()[order]
        left = values - x * (x @ values) / (x @ x)
        return (x @ values) ** 2 / ((x * left).groupby(rows["id"]).sum() ** 2).sum()

    draws, found = replicates(test, part=guard)
    assert_allclose(found, list(map(plain, draws)))
    table = mt.LinearMixedModel("x", "0").fit(X, y, groups).coef_table("resampling", **DRAWN)
    assert table.loc["x", "pvalue"] == result.pvalue
    assert (table.loc["x", "lower"] > 0) == (result.pvalue <= 0.05)
    assert "over all rows" in mt.screen(test, X, np.column_stack([y, y + groups % 2]), groups)["notes"].iloc[0]


def chicks(rng, n_first=8):
    data = real("chickweight").assign(place=lambda df: rng.permutation(50)[df["Chick"] - 1]).query("place < 24")
    return pd.DataFrame({"t": data["Time"], "arm": data["place"] < n_first}), data["weight"], data["Chick"]


def by_arm(parameter, **params):
    return mt.VarianceComponentTest("t", "0", "0", time="t", **{parameter: "arm", f"null_{parameter}": None}, **params)


def test_a_covariance_for_each_arm_holds_its_level_on_real_chicks(assert_level):
    assert_level(by_arm("covariance_by", covariance="car1"), chicks, 30, conservative=True)


def test_the_relabelled_guard_of_two_variances_is_the_studentised_difference_of_the_subjects_squares():
    X, y, groups = chicks(np.random.default_rng(0))
    test = by_arm("variance_by", method="auto", covariance="car1").fit(X, y, groups)
    null = mt.LinearMixedModel("t", "0", covariance="car1", time="t").fit(X, y, groups)
    white = null.residuals("normalized").to_numpy()
    (guard,) = (each.test for each in test.analysis_.guards)
    rho = np.exp(np.log(null.error_covariance_.iloc[0, 1] / null.sigma2_) / 2)
    gaps = X["t"].groupby(groups).diff().to_numpy()
    step = np.nan_to_num(rho**gaps)[:, None]
    design = np.column_stack([np.ones(len(y)), X["t"]])
    basis = np.linalg.qr((design - step * np.roll(design, 1, axis=0)) / np.sqrt(1 - step**2))[0]
    scores = pd.Series(white**2 - 1 + (basis**2).sum(axis=1)).groupby(groups.to_numpy()).sum().to_numpy()

    def plain(arms):
        shares = (arms - arms.mean()) * scores
        return shares.sum() ** 2 / (shares**2).sum()

    draws, found = replicates(test, part=guard)
    arms = X["arm"].groupby(groups).first().to_numpy()
    assert_allclose([guard.observed["relabelled"], *found], list(map(plain, [arms, *draws])), rtol=1e-3)


def test_equal_arms_or_a_further_difference_leave_that_guard_out():
    rng = np.random.default_rng(0)
    assert not by_arm("covariance_by", covariance="car1").fit(*chicks(rng, 12)).analysis_.guards
    assert not by_arm("variance_by", covariance="ar1", null_covariance=None).fit(*chicks(rng)).analysis_.guards
