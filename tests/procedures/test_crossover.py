"""Two conditions within subjects, and the comparisons at each time."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixedtests as mt
from tests.support import assert_same_pvalue, fit, panel


def crossover(seed=0, n_subjects=9, gain=0.0):
    """Condition b gains on a with time, while their average stays flat."""
    first, second = (panel(2 * seed + k, n_subjects, 5, missing=0.1, slope_sd=0.1) for k in (0, 1))
    data = pd.concat([first.assign(arm="a"), second.assign(arm="b")], ignore_index=True)
    return data.assign(y=data["y"] + gain * data["t"] * np.where(data["arm"] == "b", 0.5, -0.5))


def side_by_side(data):
    return data.pivot(index=["subject", "t"], columns="arm", values="y").dropna().reset_index()


def paired(data, **params):
    return fit(mt.ConstantMeanTest("t", condition="arm", random_state=0, **params), data)


@pytest.mark.parametrize("statistic", ["dip", "f_linear", "f_anova"])
@pytest.mark.parametrize("method", ["auto", "permutation", "asymptotic"])
def test_it_is_the_test_of_the_differences(statistic, method):
    data, settings = crossover(gain=0.3), {"statistic": statistic, "method": method, "n_resamples": 199}
    pairs = side_by_side(data)
    plain = mt.ConstantMeanTest(random_state=0, **settings).fit(pairs[["t"]], pairs["b"] - pairs["a"], pairs["subject"])
    result = paired(data.sample(frac=1, random_state=0), **settings).test()
    assert (result.statistic, result.pvalue) == pytest.approx((plain.statistic_, plain.test().pvalue))
    assert result.estimates["mean_difference"] == pytest.approx((pairs["b"] - pairs["a"]).mean())
    assert f"Left out {len(data) - 2 * len(pairs)} row(s) with no partner" in " ".join(result.notes)


def test_pooling_the_conditions_hides_the_change_and_is_noted():
    data = crossover(n_subjects=30, gain=1)
    pooled = fit(mt.ConstantMeanTest("t", random_state=0), data).test()
    assert paired(data).test().pvalue < 0.001 < 0.05 < pooled.pvalue
    assert any("name its column as condition" in note for note in pooled.notes)
    assert not any("repeat" in note for note in fit(mt.ConstantMeanTest("t"), panel()).analysis_.notes)


def test_rows_of_one_cell_are_averaged():
    data = crossover()
    twice = pd.concat([data.assign(y=data["y"] + 1), data.assign(y=data["y"] - 1)], ignore_index=True)
    assert paired(twice).statistic_ == pytest.approx(paired(data).statistic_)
    assert any("were averaged" in note for note in paired(twice).analysis_.notes)


def test_the_table_has_the_paired_t_tests_and_max_t_by_flips_and_redraws():
    data = crossover(gain=0.6)
    table, pairs = paired(data).pointwise(), side_by_side(data)
    differences = pairs.assign(d=pairs["b"] - pairs["a"]).pivot(index="subject", columns="t", values="d")
    scaled = differences.fillna(0) / np.sqrt((differences**2).sum())
    largest = np.array([np.abs(np.array(signs) @ scaled).max() for signs in product([1, -1], repeat=9)])
    rng, centred = np.random.default_rng(0), (differences - differences.mean()).fillna(0).to_numpy()
    redrawn = centred[rng.integers(9, size=(20_000, 9))]
    redrawn = (np.abs(redrawn.sum(axis=1)) / np.sqrt((redrawn**2).sum(axis=1) + 1e-300)).max(axis=1)
    for time, rows in pairs.groupby("t"):
        t = stats.ttest_rel(rows["b"], rows["a"])
        described = [len(rows), *(f(rows[arm]) for arm in "ab" for f in (pd.Series.mean, pd.Series.std))]
        adjusted = max(np.mean(null >= abs(scaled[time].sum()) - 1e-9) for null in (largest, redrawn))
        expected = [*described, (rows["b"] - rows["a"]).mean(), t.statistic, t.pvalue]
        assert_allclose(table.loc[time][:-1], expected)
        assert_same_pvalue(table.loc[time, "adjusted_pvalue"], max(adjusted, t.pvalue), 9999, 20_000)
    assert list(table.columns[:5]) == ["n", "mean(a)", "sd(a)", "mean(b)", "sd(b)"]


def test_without_a_condition_each_time_is_compared_with_the_first():
    data = panel().iloc[1:]  # the first subject has no baseline
    table = fit(mt.ConstantMeanTest("t", random_state=0), data).pointwise()
    wide = data.pivot(index="subject", columns="t", values="y")
    assert_allclose(table[["n", "mean", "sd"]].T, [wide.count(), wide.mean(), wide.std()])
    assert table.loc[0, ["difference", "adjusted_pvalue"]].isna().all()
    assert table.loc[3, "pvalue"] == pytest.approx(stats.ttest_rel(wide[3], wide[0], nan_policy="omit").pvalue)
    with pytest.raises(ValueError, match="Round the times"):
        fit(mt.ConstantMeanTest("t"), panel(jitter=0.5)).pointwise()


def test_one_value_among_zeros_and_equal_conditions_are_no_evidence():
    data = crossover().assign(y=0.0)
    data.loc[0, "y"] = 0.1
    assert paired(data).test().pvalue == 1
    assert (paired(data).pointwise()["adjusted_pvalue"] == 1).all()
    shifted = crossover().assign(y=lambda df: 0.1 * df["t"] + 0.7 * df["subject"] + 0.3 * (df["arm"] == "b"))
    assert paired(shifted).test().pvalue == 1


def test_level(assert_level):
    def simulate(rng):
        data = crossover(rng.integers(2**30), 12)
        return data[["t", "arm"]], np.exp(data["y"] / 2) + data["t"] + 5 * (data["arm"] == "b"), data["subject"]

    assert_level(mt.ConstantMeanTest("t", condition="arm"), simulate, 100)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (panel(), "If each subject had one level only"),
        (crossover().assign(arm="a"), "must have two levels, but has 1"),
        (crossover().assign(arm=lambda df: df.index % 3), "must have two levels, but has 3"),
        (crossover().assign(t=lambda df: df["t"] + 10 * (df["arm"] == "b")), "from the start of each period"),
    ],
)
def test_conditions_that_cannot_be_paired_are_refused(data, message):
    with pytest.raises(ValueError, match=message):
        paired(data)
