import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixedtests as mt
from mixedtests.procedures.curve_difference import grid
from mixedtests.smoothing.smoother import Smoother
from tests.cli.support import DATASETS, command, refusal
from tests.smoothing import plain
from tests.support import fit, panel, real, relative_covariance, replicates


def curves(**params):
    return mt.CurveDifferenceTest(**{"time": "t", "treatment": "arm", "n_resamples": 199, "random_state": 0} | params)


def trial(rng, sizes=(8, 16), n_times=8, *, times=None, mean=lambda t, arm: 0, draw=None):
    """Random intercepts of sd 1 and errors of sd 0.3, by default at times of each subject's own from 0 to 1."""
    subject, visit = np.divmod(np.arange(sum(sizes) * n_times), n_times)
    arm, draw = np.repeat(np.arange(len(sizes)), sizes)[subject], draw or rng.standard_normal
    t = rng.random(len(arm)) if times is None else times(visit, arm)
    y = mean(t, arm) + draw(size=sum(sizes))[subject] + 0.3 * draw(size=len(t))
    return pd.DataFrame({"t": t, "arm": arm, "y": y, "subject": subject})


def bump(t, arm):
    return 3 * (arm == 1) * np.maximum(1 - ((t - 0.5) / 0.2) ** 2, 0)


def steep(t, arm):
    return 10 * (1 - np.exp(-4 * t))


def late(visit, arm):
    return (visit + (arm == 0) * (visit > 0) / 7) / 4


@pytest.mark.parametrize("effect", ["simple", "interaction"])
def test_a_window_of_one_visit_gives_welchs_t(effect):
    data = panel(missing=0)
    values = data.pivot(index="subject", columns="t", values="y")
    values = values.sub(values.mean(axis=1), axis=0) if effect == "interaction" else values
    is_later = data.groupby("subject")["arm"].first() == "b"
    expected = stats.ttest_ind(values[is_later], values[~is_later], equal_var=False)
    smoother = mt.LocalPolynomialRegressor(0.9, 0, weighting="independent")
    table = fit(curves(smoother=smoother, effect=effect), data).pointwise()
    assert_allclose(table["estimate"] / table["se"], expected.statistic)
    assert_allclose(table["df"], expected.df)


def test_the_estimates_and_their_replicates_equal_the_plain_twin():
    data = panel(n_subjects=20)
    test = fit(curves(smoother=mt.LocalPolynomialRegressor(1.7)), data)
    pooled, times = fit(mt.LocalPolynomialRegressor(1.7), data, ["t"]), np.arange(6.0)
    arms = []
    for _, rows in data.groupby("arm"):
        V = relative_covariance(np.ones((len(rows), 1)), pooled.random_covariance_ / pooled.sigma2_, rows["subject"])
        line, cubic = (plain.recentred(rows["t"].to_numpy(), times, *how, V) for how in [(1.7, 1), (3.4, 3)])
        arms.append((rows, line, cubic @ rows["y"]))
    common = np.average([curve - curve.mean() for *_, curve in arms], axis=0, weights=[len(arm[0]) for arm in arms])

    signs, statistics = replicates(test)
    parts = []
    for (rows, line, _), own in zip(arms, np.split(signs, [8], axis=1), strict=True):
        visits, members = rows["t"].astype(int), pd.get_dummies(rows["subject"]).to_numpy(float).T
        departure = line @ (residuals := rows["y"].to_numpy() - common[visits])
        shares = members @ (line * (residuals - departure[visits])).T
        ordinary = plain.independent(rows["t"].to_numpy(), times, 1.7, 1, None)
        leverages = pooled.random_covariance_ * (members @ line.T) ** 2 + pooled.sigma2_ * members @ ordinary.T**2
        leverages /= leverages.sum(axis=0)
        q = 1 / (leverages**2).sum(axis=0)
        flipped = np.vstack([np.ones(len(shares)), own])[..., None] * (shares - leverages * shares.sum(axis=0))
        variances = ((flipped - leverages * flipped.sum(axis=1, keepdims=True)) ** 2).sum(axis=1) * q / (q - 1)
        parts.append([np.vstack([departure, flipped[1:].sum(axis=1)]), variances, q - 1])
    estimates, variances, df = map(np.array, zip(*parts, strict=True))
    df = variances.sum(axis=0) ** 2 / (variances**2 / df[:, None]).sum(axis=0)
    variances = variances.sum(axis=0)
    z = np.sqrt((df - 0.5) * np.log1p((estimates[1] - estimates[0]) ** 2 / variances / df))
    assert_allclose([test.statistic_, *statistics], z.max(axis=1), rtol=1e-5)
    assert_allclose(
        test.pointwise()[["estimate", "se"]].T, [estimates[1, 0] - estimates[0, 0], variances[0] ** 0.5], 1e-5
    )


@pytest.mark.parametrize("params", [{"random": "1 + t"}, {"weighting": "independent"}, {"period": 6}], ids=str)
def test_the_shares_by_site_are_those_by_row(params):
    data = panel(jitter=1).round({"t": 1})
    fitted = fit(mt.LocalPolynomialRegressor(**params), data, ["t"])._curves.curves[0].fit
    arguments = np.array([[0.5], [1.0], [3.3]]), data[["y", "t"]].to_numpy(), fitted.covariance.terms.subjects
    assert_allclose(fitted.smoother.by_subject(*arguments), Smoother.by_subject(fitted.smoother, *arguments), atol=1e-9)


def test_binning_the_times_hardly_moves_a_difference(monkeypatch):
    data = trial(np.random.default_rng(0), (20, 20), mean=lambda t, arm: steep(t, arm) + bump(t, arm))
    binned = fit(curves(), data).pointwise()
    monkeypatch.setattr(grid, "_BINS_IN_BANDWIDTH", 1000)
    exact = fit(curves(), data).pointwise()
    assert 0 < (np.abs(binned["estimate"] - exact["estimate"]) / exact["se"]).max() < 0.2


@pytest.mark.parametrize("effect", ["simple", "interaction"])
@pytest.mark.parametrize("size", [0, 0.3, 1])
def test_the_limits_the_windows_and_the_pvalue_agree(effect, size):
    data = trial(np.random.default_rng(0), (8, 12, 10), mean=lambda t, arm: size * bump(t, arm))
    test = fit(curves(effect=effect), data)
    for confidence in (0.5, 0.95):
        table, windows = test.pointwise(confidence), test.windows(round(1 - confidence, 2))
        is_found = table["adjusted_pvalue"] <= round(1 - confidence, 2)
        assert is_found.equals((table["lower"] > 0) | (table["upper"] < 0))
        inside = [
            (table["contrast"] == row.contrast) & (row.start <= table.index) & (table.index <= row.end)
            for row in windows.itertuples()
        ]
        assert is_found.tolist() == np.any([np.zeros(len(table)), *inside], axis=0).tolist()
    assert table["adjusted_pvalue"].min() == test.test().pvalue
    assert list(table["contrast"].unique()) == ["1 - 0", "2 - 0", "2 - 1"]


def test_the_windows_and_the_plot_show_where_one_arm_departs():
    test = fit(curves(), trial(np.random.default_rng(0), (15, 20, 15), mean=bump))
    windows = test.windows()
    assert windows["contrast"].tolist() == ["1 - 0", "2 - 1"]
    assert_allclose(windows[["start", "peak", "end"]], 2 * [[0.38, 0.5, 0.62]], atol=0.08)
    assert_allclose(windows["estimate"], [2.7, -2.7], atol=0.8)
    figure, ax = plt.subplots()
    test.test().plot(ax=ax)
    (shade,) = ax.collections[0].get_paths()
    ends = [windows["start"].min(), windows["end"].max()]
    assert_allclose([shade.vertices[:, 0].min(), shade.vertices[:, 0].max()], ends, atol=0.02)
    plt.close(figure)


def test_curves_are_compared_only_where_both_arms_are():
    data = trial(np.random.default_rng(0), (10, 10, 10)).query("arm != 2 or t < 0.5")
    test = fit(curves(), data)
    last = test.pointwise().reset_index().groupby("contrast")["time"].max()
    assert (last > 0.9).tolist() == [True, False, False]
    assert last["2 - 0"] < 0.5
    assert sum("2 - 0 is compared from t" in note for note in test.test().notes) == 1


def test_a_stray_time_does_not_blur_the_others():
    data = trial(np.random.default_rng(0), (15, 20), mean=bump)
    test, without = fit(curves(), data.assign(t=data["t"].mask(data.index == 0, 1e5))), fit(curves(), data[1:])
    assert_allclose(*(each.windows()[["start", "peak", "end"]] for each in (test, without)), atol=0.03)
    assert "far from the rest" in " ".join(test.test().notes)


def test_three_against_three_cannot_reject_and_say_so():
    result = fit(curves(), trial(np.random.default_rng(0), (3, 3), mean=lambda t, arm: 100 * arm)).test()
    assert result.pvalue == pytest.approx(0.1)
    assert "floor: 0.1" in result.notes[-1]


def test_visits_that_alternate_do_not_hide_a_difference():
    data = trial(np.random.default_rng(0), (30, 60), 5, times=late, mean=lambda t, arm: 2 * t + bump(t, arm) / 3)
    test = fit(curves(effect="interaction"), data)
    assert test.windows()["estimate"].max() > 0.4
    assert_allclose(test.windows().query("estimate > 0")["peak"], 0.5, atol=0.04)


@pytest.mark.parametrize("effect", ["simple", "interaction"])
def test_a_sharp_peak_on_two_schedules_is_no_difference(effect):
    """The peak is 67 high, and a common curve that is only smooth leaves differences of several units."""
    schedules = np.array([[0, 0.5, 1, 2, 4, 8, 12, 24], [0, 1, 2, 3, 6, 12, 24, np.nan]])
    peak = {"times": lambda visit, arm: schedules[arm, visit], "mean": lambda t, _: 100 * (0.85**t - 0.22**t)}
    test = fit(curves(effect=effect), trial(np.random.default_rng(0), (30, 30), **peak))
    assert test.pointwise()["estimate"].abs().max() < 1
    assert test.windows().empty


def test_a_visit_that_one_subject_reaches_is_not_taken_as_precise():
    data = trial(np.random.default_rng(0), (20, 20), 6, times=lambda visit, arm: visit)
    data = data.query("arm == 0 or t < 5 or subject == 39")
    table = fit(curves(effect="interaction").set_params(smoother__bandwidth=1.4), data).pointwise()
    assert table.loc[5, "se"] > 0.25
    assert table.loc[5, "df"] < 2 < 30 < table.loc[2, "df"]


def test_without_a_seed_the_tables_and_the_result_still_agree():
    test = fit(curves(random_state=None, n_resamples=999), panel())
    result = test.test()
    assert test.pointwise()["adjusted_pvalue"].min() == result.pvalue
    assert test.pointwise().equals(fit(curves(random_state=result.seed, n_resamples=999), panel()).pointwise())
    assert fit(test, panel()).test().seed != result.seed


def test_a_season_that_spans_the_turn_of_the_year_is_found_on_both_sides():
    data = trial(np.random.default_rng(0), (15, 15), 12, mean=lambda t, arm: bump((3 * t + 0.5) % 1, arm))
    windows = fit(
        curves(smoother=mt.LocalPolynomialRegressor(period=365)), data.assign(t=3 * 365 * data["t"])
    ).windows()
    assert_allclose(windows[["start", "end"]], [[0, 45], [320, 365]], atol=25)


def test_the_calves_gap_changes_late_with_a_third_of_the_rows_gone():
    calves = real("kenward_cattle").sample(frac=2 / 3, random_state=0)
    arguments = calves, calves["weight"], calves["subject"]
    test = mt.CurveDifferenceTest("day", "group", effect="interaction", random_state=0).fit(*arguments)
    assert test.test().pvalue < 0.01
    assert test.windows()["peak"].tolist()[-1] == 112
    assert 'effect="interaction"' in test.set_params(effect="simple").fit(*arguments).test().notes[-1]


def test_arms_without_noise_give_ordinary_answers():
    data = panel(missing=0).assign(y=lambda d: d["t"] ** 2)
    assert fit(curves(), data).test().pvalue == 1
    assert fit(curves(effect="interaction"), data.assign(y=data["y"] + np.sin(data["subject"]))).test().pvalue == 1
    assert fit(curves(), data.assign(y=data["y"] + (data["arm"] == "a"))).test().pvalue <= 0.01


def _null(effect="simple", **params):
    def simulate(rng):
        data = trial(rng, **params | ({"draw": rng.lognormal} if params.get("draw") else {}))
        return data[["t", "arm"]], data["y"], data["subject"]

    return curves(effect=effect), simulate


@pytest.mark.slow
def test_level_with_a_small_skewed_arm(assert_level):
    """The flips alone reject about a tenth of such data sets."""
    assert_level(*_null(sizes=(5, 25), n_times=4, draw="lognormal"), 40, conservative=True)


@pytest.mark.slow
def test_parallel_steep_curves_at_other_visits_are_not_told_apart():
    """The arms' own smooths differ in their bias by many standard errors."""
    test, simulate = _null(
        "interaction", sizes=(30, 60), n_times=5, times=late, mean=lambda t, arm: steep(t, arm) + arm
    )
    assert mt.estimate_power(test, simulate, n_simulations=300, random_state=0).power < 0.07


@pytest.mark.parametrize(
    ("params", "change", "message"),
    [
        ({"effect": "main"}, {}, "effect must be one of 'simple', 'interaction'"),
        ({"smoother": "loess"}, {}, "smoother must be a LocalPolynomialRegressor"),
        ({"smoother__family": "poisson"}, {}, "Leave the smoother's family out"),
        ({"smoother__covariates": ["t", "arm"]}, {}, "Leave the smoother's covariates out"),
        ({"smoother__by": "t"}, {}, "Leave the smoother's by out"),
        ({"treatment": "t"}, {}, "both 't'"),
        ({}, {"arm": lambda d: d["t"] > 2}, "Subject 0 is in two arms"),
        ({}, {"t": lambda d: d["t"] + 9 * (d["arm"] == "a")}, "too few times near which both a and b"),
        ({"effect": "interaction"}, {"t": 1.0}, "too few times"),
    ],
)
def test_bad_input_is_named(params, change, message):
    with pytest.raises(ValueError, match=message):
        fit(curves().set_params(**params), panel().assign(**change))


@pytest.mark.parametrize(
    ("name", "kind"),
    [("curve-difference", mt.CurveDifferenceTest), ("functional-treatment", mt.FunctionalTreatmentTest)],
)
def test_the_command_writes_the_tables(name, kind, tmp_path):
    jaws, paths = real("orthodont"), [tmp_path / "times.csv", tmp_path / "windows.csv"]
    words = [name, DATASETS / "orthodont.csv", "--y", "distance", "--groups", "Subject", "--time", "age"]
    command(*words, "--treatment", "Sex", "--seed", 0, "--pointwise", paths[0], "--windows", paths[1])
    test = kind("age", "Sex", random_state=0).fit(jaws, jaws["distance"], jaws["Subject"])
    assert_allclose(pd.read_csv(paths[0])["estimate"].abs(), test.pointwise()["estimate"].abs())
    assert_allclose(pd.read_csv(paths[1])[["start", "end"]], test.windows()[["start", "end"]])
    assert test.windows()["end"].tolist() == [14]
    assert "effect must be one of" in refusal(*words, "--treatment", "Sex", "--effect", "none")
