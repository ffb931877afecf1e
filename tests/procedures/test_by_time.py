"""Tables and pictures by time show what their test is about."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import mixedtests as mt
from tests.cli.support import command
from tests.support import by_subject

ARMS = np.repeat([0, 1], 8)


def functional(values, arms=ARMS, **params):
    subjects, times = np.indices(values.shape).reshape(2, -1)
    test = mt.FunctionalTreatmentTest(**{"n_resamples": 199, "random_state": 0} | params)
    return test.fit(pd.DataFrame({"time": times, "arm": arms[subjects]}), values.ravel(), subjects)


def marked(test):
    found = test.pointwise()["adjusted_pvalue"].to_numpy() <= 0.05
    assert np.array_equal(test.test().picture().marked, found)
    return np.flatnonzero(found).tolist()


def three_effects():
    """The arms lie far apart throughout. At times 3 and 4 their gap changes, and at 8 and 9 their mean."""
    values = np.random.default_rng(0).normal(size=(16, 12)) + 30 * ARMS[:, None]
    values[:, 3:5] += np.outer(2 * ARMS - 1, [3, -3])
    values[:, 8:10] += [4, -4]
    return values


@pytest.mark.parametrize(
    ("effect", "times"), {"simple": range(12), "main": range(12), "interaction": [3, 4], "time": [8, 9]}.items()
)
def test_each_effect_marks_its_own_times(effect, times):
    assert marked(functional(three_effects(), effect=effect)) == list(times)


def test_the_statistics_are_squared_t_of_curves_about_their_averages():
    values = three_effects()
    centred = values - values.mean(axis=1, keepdims=True)
    interaction, time = (functional(values, effect=each).pointwise()["statistic"] for each in ("interaction", "time"))
    assert_allclose(interaction, stats.ttest_ind(centred[:8], centred[8:], equal_var=False).statistic ** 2)
    assert_allclose(time, stats.ttest_1samp(centred, 0).statistic ** 2)


def test_a_large_arm_counts_no_more_than_a_small_one_in_the_time_effect():
    arms = np.repeat([0, 1], [10, 60])
    values = np.random.default_rng(0).normal(size=(70, 6)) + np.outer(2 * arms - 1, np.arange(6))
    assert marked(functional(values, arms, effect="time")) == []


def test_the_contrast_of_a_main_effect_is_what_is_compared_at_each_time():
    arms = np.repeat([0, 1, 2], 8)
    values = np.random.default_rng(0).normal(size=(24, 6)) + 9 * (arms == 2)[:, None]
    values[arms == 1, 2] += 5
    assert marked(functional(values, arms, effect="main", contrast=[1, -1, 0])) == [2]


@pytest.mark.parametrize("effect", ["simple", "interaction"])
def test_skewed_arms_of_unequal_spread_rarely_differ_anywhere(effect):
    """Permutations alone reject about a quarter of these."""
    rng, arms = np.random.default_rng(0), np.repeat([0, 1], [8, 12])
    sets = ((rng.lognormal(size=(20, 40)) - np.e**0.5) * (2 - arms[:, None]) for _ in range(40))
    tables = (functional(values, arms, effect=effect, n_resamples=39).pointwise() for values in sets)
    assert sum(table["adjusted_pvalue"].min() <= 0.05 for table in tables) <= 5


def test_the_command_writes_the_table_of_its_effect(tmp_path):
    values, data, table = three_effects(), tmp_path / "data.csv", tmp_path / "times.csv"
    subjects, times = np.indices(values.shape).reshape(2, -1)
    pd.DataFrame({"id": subjects, "t": times, "arm": ARMS[subjects], "y": values.ravel()}).to_csv(data, index=False)
    flags = "--y y --groups id --time t --treatment arm --effect interaction --n-resamples 199 --seed 0"
    command("functional-treatment", str(data), *flags.split(), "--pointwise", str(table))
    assert_allclose(pd.read_csv(table, index_col="time"), functional(values, effect="interaction").pointwise())


def visits(design):
    """Four visits of 60 subjects, some of which `design` moves or drops."""
    rng, (subject, visit) = np.random.default_rng(0), np.divmod(np.arange(240), 4)
    level = rng.normal(size=60)[subject]
    t = visit + {"staggered": subject // 6, "irregular": subject / 6, "cohorts": 10 * (subject // 30)}.get(design, 0)
    t = t + (0.3 * rng.random(240) if design == "irregular" else 0)
    data = pd.DataFrame({"t": t, "arm": subject % 2, "subject": subject, "y": level + 0.1 * rng.normal(size=240)})
    return data[(visit < 2) | (level < 0)] if design == "dropout" else data


@pytest.mark.parametrize("design", ["staggered", "irregular", "cohorts", "dropout"])
def test_the_mean_in_a_picture_is_that_of_all_subjects(design):
    data = visits(design)
    y = data["y"] + 2 * data["t"]
    _, mean = mt.ConstantMeanTest("t", n_resamples=9).fit(data, y, data["subject"]).test().picture().curves
    assert_allclose(mean.y, 2 * mean.x, atol=0.4)
    test = mt.FunctionalTreatmentTest("t", "arm", n_resamples=9).fit(data, y + data["arm"] * data["t"], data["subject"])
    for slope, curve in zip([2, 3], test.test().picture().curves, strict=True):
        assert_allclose(curve.y, slope * curve.x, atol=0.6)


def test_that_mean_is_the_two_way_least_squares_fit():
    data = visits("staggered")
    design = np.hstack([by_subject(np.ones((240, 1)), data[name]) for name in ("t", "subject")])
    coef = np.linalg.lstsq(design, data["y"], rcond=None)[0]
    test = mt.ConstantMeanTest("t", n_resamples=9).fit(data, data["y"], data["subject"])
    assert_allclose(test.test().picture().curves[1].y, coef[:13] + coef[13:].mean(), atol=1e-7)


def test_serial_correlation_does_not_mark_a_true_line_as_misfit():
    rng, (subjects, times) = np.random.default_rng(0), np.divmod(np.arange(1200), 60)
    shares = []
    for _ in range(10):
        errors = signal.lfilter([1], [1, -0.9], rng.normal(size=(20, 100)))[:, 40:].ravel()
        test = mt.GoodnessOfFitTest(n_resamples=9).fit(times[:, None], times + errors, subjects)
        shares.append(test.test().picture().marked.mean())
    assert np.mean(shares) < 0.12


@pytest.mark.parametrize("effect", ["simple", "interaction"])
def test_the_limits_of_a_difference_leave_out_zero_where_it_is_marked(effect):
    values = three_effects() - 29 * ARMS[:, None]
    table = functional(values, effect=effect).pointwise()
    values -= values.mean(axis=1, keepdims=True) * (effect == "interaction")
    assert_allclose(table["estimate"], values[8:].mean(axis=0) - values[:8].mean(axis=0))
    assert ((table["lower"] > 0) | (table["upper"] < 0)).equals(table["adjusted_pvalue"] <= 0.05)
    assert 0 < (table["adjusted_pvalue"] <= 0.05).sum() < 12


@pytest.mark.parametrize(
    ("params", "ends"),
    [
        ({}, [[0, 11]]),
        ({"effect": "interaction"}, [[3, 3], [4, 4]]),
        ({"effect": "time"}, [[8, 8], [9, 9]]),
        ({"ranks": True}, [[0, 11]]),
        ({"n_resamples": 9}, []),
    ],
)
def test_windows_are_the_runs_of_marked_times_of_one_sign(params, ends):
    windows = functional(three_effects(), **params).windows()
    assert windows[["start", "end"]].to_numpy().tolist() == ends
    assert np.sign(windows["estimate"]).tolist() == [1, -1][: len(ends)]
