import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixedtests as mt
from mixedtests.data import Subjects
from mixedtests.procedures.reference_charts.trends import trend_totals
from tests.centiles.test_chart import chart_of, children
from tests.support import fit, matrix_power, panel, real, replicates


def smooth(**params):
    return mt.ReferenceChartTest(
        "t", "arm", **{"chart": mt.CentileChart(), "n_resamples": 199, "random_state": 0} | params
    )


def in_arms(data, n_arms=2):
    return data.assign(arm=data["subject"] % n_arms)


def welch_score(first, second):
    return stats.chi2.isf(stats.ttest_ind(first, second, equal_var=False).pvalue, 1)


def test_on_a_common_grid_the_scores_are_welchs_tests_of_subjects_contrasts():
    data = in_arms(children(n_subjects=15, jitter=0))
    test = fit(smooth(), data)
    z = chart_of(data).z_scores(data, data["y"]).reshape(15, 6)
    contrasts = np.linalg.qr(np.vander(np.arange(6), 5, increasing=True))[0]
    for labels, found in zip(replicates(test)[0], replicates(test)[1].T, strict=True):
        median, spread, skew = (
            welch_score(*((values @ contrasts)[labels == arm] for arm in (0, 1)))
            for values in (z, np.abs(z), z**3 - 3 * z)
        )
        parts = [median @ [1, 1, 1 / 2, 1 / 4, 1 / 4], spread[:3] @ [1, 1 / 2, 1 / 4]]
        assert found == pytest.approx([*parts, sum(parts) + skew[0] / 2])


def test_uneven_subjects_are_weighted_as_by_a_random_intercept():
    data = panel(missing=0.4, jitter=1)
    codes, X, y = data["subject"].to_numpy(), np.vander(data["t"], 2, increasing=True), data["y"].to_numpy()
    by_subject = data.groupby("subject")["y"]
    within = ((y - by_subject.transform("mean")) ** 2).sum() / (len(y) - 14)
    between = by_subject.mean().var(ddof=0) - within * (1 / by_subject.size()).mean()
    whiten = matrix_power(np.eye(len(y)) + between / within * (codes[:, None] == codes), -0.5)
    Q = np.linalg.qr(whiten @ X)[0] * np.sqrt(len(y))
    left = whiten @ y - Q @ Q.T @ whiten @ y / len(y)
    totals = trend_totals(Subjects(codes, np.arange(14)), X, y)
    assert totals.sums == pytest.approx(pd.DataFrame(Q * left[:, None]).groupby(codes).sum().to_numpy())


def test_the_level_holds_on_chicks_by_lot(assert_level):
    chicks = real("chickweight").query("Chick <= 20")

    def by_lot(rng):
        arms = (rng.permutation(21) < 8)[chicks["Chick"]]
        return pd.DataFrame({"t": chicks["Time"], "arm": arms}), chicks["weight"], chicks["Chick"]

    assert_level(smooth(chart=mt.CentileChart(bend=10)), by_lot)


def test_medians_and_spreads_are_told_apart():
    data = in_arms(children(n_subjects=120), 3)
    first, median = data["arm"] == 0, chart_of(data).predict(data)
    larger = fit(smooth(), data.assign(y=data["y"] * np.where(first, 1.6, 1))).test().table["pvalue"]
    wider = (
        fit(smooth(), data.assign(y=median * (data["y"] / median) ** np.where(first, 2.5, 1))).test().table["pvalue"]
    )
    assert larger["mean"] == larger["chart"] == wider["spread"] == wider["chart"] == 0.005
    assert min(larger["spread"], wider["mean"]) > 0.05


def test_each_population_has_its_own_centiles_and_a_small_one_is_told_why_not():
    data = in_arms(children())
    test = pickle.loads(pickle.dumps(fit(smooth(), data)))
    own = chart_of(data[data["arm"] == 1]).predict_quantiles([0.5])
    assert test.predict_quantiles([0.5]).loc["1"].to_numpy() == pytest.approx(own.to_numpy())
    assert len(test.test().plot().axes[0].get_legend().get_texts()) == 2
    test = fit(test, data.assign(arm=data["subject"] < 3))
    assert test.test().plot().axes[0].get_legend().get_texts()[0].get_text().startswith("all")
    with pytest.raises(ValueError, match="arm = 1 cannot have a chart of its own"):
        test.predict_quantiles([0.5])


def test_a_screen_gives_the_same_answers_and_a_refit_forgets_the_other_kind():
    data = in_arms(children(n_subjects=20))
    table = mt.screen(smooth(), data[["t", "arm"]], data[["y"]].assign(less=data["y"] - 20), data["subject"])
    test = fit(smooth(), data)
    assert table.loc["y", "pvalue"] == test.test().pvalue
    assert table["error"].isna().all()
    assert not hasattr(fit(test.set_params(chart=None), data), "chart_")


def test_notes_point_to_the_chart_and_to_ages_that_are_not_shared():
    def notes(test, data):
        return " ".join(fit(test, data).test().notes)

    data = in_arms(children())
    assert "CentileChart()" in notes(smooth(chart=None), data)
    assert "CentileChart()" not in notes(smooth(chart=None), panel(n_subjects=200, slope_sd=0))
    assert not notes(smooth(), data)
    assert "did not reach" in notes(smooth(), data[(data["t"] < 0.5) == (data["arm"] == 0)])


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"degree": 2}, "degree=2 is for charts of one variance"),
        ({"covariates": ["t"]}, "covariates=.* is for charts of one variance"),
        ({"method": "asymptotic"}, "method='asymptotic' is for"),
        ({"hypothesis": "components"}, "With a chart, hypothesis must be"),
        ({"chart": "lms"}, "must be a CentileChart"),
        ({"chart": mt.CentileChart("arm")}, "The chart's time is 'arm'"),
    ],
)
def test_options_that_a_chart_would_ignore_are_refused(params, message):
    with pytest.raises(ValueError, match=message):
        fit(smooth(**params), panel())
