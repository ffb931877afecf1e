"""A result says truly what ran, and one hypothesis has one p-value."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone

import mixedtests as mt
from tests.support import assert_same_pvalue, fit, panel, real

FEW = {"n_resamples": 199, "random_state": 0}
CROSSED = "y ~ x + (1 | subject) + (1 | item)", "y ~ (1 | subject) + (1 | item)"


def crossed():
    """The effect of x differs between subjects."""
    (subject, item), rng = np.divmod(np.arange(160), 10), np.random.default_rng(1)
    x, (levels, slopes, items) = (subject + item) % 2, rng.normal(size=(3, 16))
    y = levels[subject] + items[item] + x * (0.5 + slopes[subject]) + rng.normal(size=160) / 2
    return pd.DataFrame({"y": y, "x": x, "subject": subject, "item": item})


def visits(n_subjects, n_times):
    subject, t = np.divmod(np.arange(n_subjects * n_times), n_times)
    return pd.DataFrame({"subject": subject, "t": t})


def test_an_f_that_decides_is_reported_with_its_own_degrees_of_freedom():
    result, own = mt.compare(*CROSSED, crossed()), mt.compare(*CROSSED, crossed(), method="kenward_roger")
    degrees = result.estimates["df_num"], result.estimates["df_den"]
    assert stats.f.sf(result.statistic, *degrees) == pytest.approx(result.pvalue)
    assert result.table.loc["f"].tolist() == [own.statistic, own.pvalue]
    assert result.table.loc[result.decided_by].tolist() == [result.statistic, result.pvalue]
    assert (result.decided_by, own.decided_by) == ("slopes", None)
    assert result.pvalue > own.pvalue


def test_a_screen_reports_that_f_too():
    data, test = crossed(), mt.FixedEffectTest("x", "1", "(1 | subject) + (1 | item)")
    row, alone = mt.screen(test, data, data[["y"]], adjust="holm").iloc[0], test.fit(data, data["y"]).test()
    assert [row["statistic"], row["pvalue"]] == pytest.approx([alone.statistic, alone.pvalue])


def test_flips_keep_their_own_p_value_beside_a_sandwich_that_decides():
    data, rng = visits(11, 3), np.random.default_rng(0)
    data["dose"] = np.r_[np.linspace(0, 1, 9), 5, 7][data["subject"]]
    data["y"] = data["dose"] + rng.normal(size=11)[data["subject"]] + rng.normal(size=33)
    result = fit(mt.FixedEffectTest("dose", n_resamples=1999, random_state=0), data, ["dose"]).test()
    counted = (1 + (result.null_distribution >= result.statistic * (1 - 1e-9)).sum()) / 2000
    assert result.table.loc["score", "pvalue"] == counted < result.pvalue == result.table.loc["sandwich", "pvalue"]
    assert result.pvalue_interval() == (result.pvalue, result.pvalue)
    text = " ".join(result.summary().split())
    assert f"alone has the p-value {counted:.4f}" in text and "that of the guard sandwich" in text
    assert mt.HypothesisResult.from_dict(json.loads(json.dumps(result.to_dict()))).summary() == result.summary()


def test_an_effect_of_a_term_has_one_p_value_whichever_effect_was_asked_for():
    data = panel(n_subjects=20, missing=0).assign(sex=lambda df: df["subject"] % 2)
    test = mt.FunctionalTreatmentTest("t", ["arm", "sex"], term="arm", **FEW)
    effects = "simple", "interaction"
    results = {each: fit(clone(test).set_params(effect=each), data, ["t", "arm", "sex"]).test() for each in effects}
    for effect, other in product(effects, results.values()):
        found = other.table["pvalue"]
        assert results[effect].pvalue == found[effect] == max(found[f"{effect}_alone"], found[f"{effect}_f"])


def test_named_flips_keep_the_likelihood_ratio_and_point_to_the_score():
    test = mt.FixedEffectTest("t * arm", "t + arm", **FEW)
    auto, named = (fit(test.set_params(method=method), panel()).test() for method in ("auto", "sign_flip"))
    assert (auto.method, auto.statistic_name, named.statistic_name) == ("sign_flip", "score", "lrt")
    assert 'statistic="score"' in " ".join(named.notes)
    assert fit(test.set_params(statistic="score"), panel()).test().pvalue == auto.pvalue


@pytest.mark.parametrize("test", [mt.ConstantMeanTest("t"), mt.VarianceComponentTest("t", "1 + t", "1")], ids=repr)
@pytest.mark.slow
def test_skewed_outcomes_have_the_same_guard_alone_and_in_a_screen(test):
    data, rng = visits(30, 6), np.random.default_rng(0)
    levels, slopes = rng.normal(size=(2, 30, 40))[:, data["subject"]]
    t = data[["t"]].to_numpy()
    Y = levels + rng.lognormal(0, 1.5, (180, 40)) * (t > 0) + slopes * t * isinstance(test, mt.VarianceComponentTest)
    table = mt.screen(test.set_params(n_resamples=999, random_state=0), data[["t"]], Y, data["subject"])
    n_decided = 0
    for at in np.flatnonzero(table["notes"].str.contains("shuffles within") & (table["pvalue"] > 0.02))[:4]:
        alone = test.fit(data[["t"]], Y[:, at], data["subject"]).test()
        if alone.table["pvalue"].iloc[0] <= 0.01:
            assert (alone.decided_by, alone.pvalue) == ("shuffled", table["pvalue"][at])
            n_decided += 1
    assert n_decided


@pytest.mark.parametrize(("jitter", "covariance"), [(0, "ar1"), (0.9, "car1")])
def test_a_slope_in_time_is_also_tested_beside_serial_correlation(jitter, covariance):
    data, test = panel(n_subjects=20, jitter=jitter, slope_sd=1), mt.VarianceComponentTest("t", "1 + t", "1", **FEW)
    result = fit(test, data).test()
    direct = fit(test.set_params(covariance=covariance, time="t"), data).test()
    assert result.table.loc[covariance].tolist() == pytest.approx([direct.statistic, direct.pvalue])
    assert result.null_hypothesis.endswith("given independent errors.")
    assert "subjects differ in their slopes, and serial correlation does not" in result.notes[-1]
    assert covariance not in direct.table.index


def test_among_crossed_factors_the_series_are_those_of_the_slope():
    data = panel(n_subjects=20, slope_sd=1).assign(item=lambda df: df.index % 7)
    formulas = "y ~ t + (1 | item) + (t | subject)", "y ~ t + (1 | item) + (1 | subject)"
    direct = mt.compare(*formulas, data, groups="subject", covariance="ar1", time="t", **FEW)
    # The rows are sorted otherwise, which changes the random probes of the traces and the flips.
    assert_same_pvalue(mt.compare(*formulas, data, **FEW).table.loc["ar1", "pvalue"], direct.pvalue, 199, 199)


def test_serial_correlation_alone_supports_no_claim_of_a_slope():
    data, test = visits(30, 8), mt.VarianceComponentTest("t", "1 + t", "1", **FEW)
    rng, root = np.random.default_rng(0), np.linalg.cholesky(0.7 ** np.abs(np.arange(8)[:, None] - np.arange(8)))
    results = [fit(test, data.assign(y=(rng.normal(size=(30, 8)) @ root.T).ravel()), ["t"]).test() for _ in range(12)]
    assert all(result.pvalue <= 0.05 for result in results)
    assert sum("may be serial correlation and not a slope" in result.notes[-1] for result in results) >= 9


@pytest.mark.parametrize(("random", "kept"), [("1", "0"), ("1 + t", "0"), ("1 + x", "1"), ("1 + t + x", "1 + t")])
def test_other_terms_get_no_such_companion(random, kept):
    data = panel().assign(x=lambda df: np.cos(df.index))
    result = fit(mt.VarianceComponentTest("t + x", random, kept, **FEW), data, ["t", "x"]).test()
    assert result.table.filter(like="ar1", axis=0).empty


def test_a_companion_that_the_data_cannot_identify_says_so():
    data = panel(n_subjects=30, n_times=2, missing=0)
    result = fit(mt.VarianceComponentTest("t", "(t || subject)", "(1 | subject)", **FEW), data, ["t", "subject"]).test()
    assert np.isfinite(result.pvalue) and np.isnan(result.table.loc["ar1", "pvalue"])
    assert "cannot tell a slope from serial correlation" in result.notes[-1]


def test_cumulative_residuals_that_the_null_leaves_nothing_of_are_refused():
    data = real("events").assign(t=lambda df: df.groupby("a").cumcount() % 3)
    test = mt.GoodnessOfFitTest(1, family="binomial", random="1 + t", statistic="cusum", **FEW)
    with pytest.raises(ValueError, match="cusum has nothing to test"):
        test.fit(data[["t"]], data["e"], data["a"])
    assert 0 < test.set_params(statistic="glr").fit(data[["t"]], data["e"], data["a"]).test().pvalue <= 1


@pytest.mark.parametrize(
    ("full", "kept"),
    [
        ("(1 | subject) + (1 | item)", "(1 | item)"),
        ("(1 | site/subject)", "(1 | site)"),
        ("(t || subject)", "(0 + t | subject)"),
    ],
)
def test_the_guard_does_not_hide_plain_intercepts_among_skewed_errors(full, kept):
    data, rng = (
        visits(30, 6).assign(item=lambda df: df.index % 7, site=lambda df: df["subject"] // 5),
        np.random.default_rng(0),
    )
    data["y"] = 4 * rng.normal(size=30)[data["subject"]] + rng.lognormal(size=180)
    assert mt.compare(f"y ~ t + {full}", f"y ~ t + {kept}", data, **FEW).pvalue == 0.005
