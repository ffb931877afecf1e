import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad
from sklearn import config_context
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold

import mixedtests as mt
from mixedtests.centiles.distributions import DISTRIBUTIONS
from mixedtests.centiles.fitting import Backfitting
from mixedtests.centiles.splines import AgeScale, Basis
from mixedtests.data import Subjects
from tests.support import ROOT, real

NINE = np.array([0.4, 2, 10, 25, 50, 75, 90, 98, 99.6]) / 100


def truth(t):
    return -1 + 1.5 * t, 10 + 20 * np.sqrt(t + 0.05), 0.08 + 0.1 * t


def children(seed=0, n_subjects=60, n_visits=6, jitter=1.0):
    rng = np.random.default_rng(seed)
    subject, visit = np.divmod(np.arange(n_subjects * n_visits), n_visits)
    t = (visit + jitter * rng.random(len(visit))) / n_visits
    L, M, S = truth(t + 1e-9)
    z = 0.8 * rng.normal(size=n_subjects)[subject] + 0.6 * rng.normal(size=len(t))
    return pd.DataFrame({"t": t, "y": M * (1 + L * S * z) ** (1 / L), "subject": subject})


def chart_of(data, **params):
    return mt.CentileChart(**params).fit(data[["t"]], data["y"], data["subject"])


def test_centiles_z_scores_and_score_follow_cole_and_greens_formulas():
    chart = chart_of(data := children())
    L, M, S = chart.lms_table(data["t"]).to_numpy().T
    y = data["y"].to_numpy()
    z = ((y / M) ** L - 1) / (L * S)
    assert chart.z_scores(data, y) == pytest.approx(z)
    assert chart.predict(data) == pytest.approx(M)
    assert chart.predict_quantiles(data["t"], [0.97])[0.97].to_numpy() == pytest.approx(
        M * (1 + L * S * stats.norm.ppf(0.97)) ** (1 / L)
    )
    assert chart.score(data, y) == pytest.approx(np.mean(np.log(stats.norm.pdf(z) * y ** (L - 1) / (M**L * S))))


@pytest.mark.parametrize("power", [-3.0, -1e-9, 0.0, 0.5, 2.5])
def test_the_distribution_is_proper_and_invertible_beyond_the_end_of_the_box_cox_formula(power):
    distribution, curves = DISTRIBUTIONS["lms"], np.array([[1.0], [np.log(0.15)], [power]])
    z = np.linspace(-7, 7, 57)
    y = distribution.centiles(z, curves)
    assert y[0] > 0
    assert (np.diff(y) > 0).all()
    assert distribution.z_scores(np.log(y), curves) == pytest.approx(z)
    area = quad(
        lambda u: np.exp(u - distribution.deviances(np.array([u]), curves)[0] / 2), -12, 14, points=np.log(y), limit=200
    )
    assert area[0] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_the_fit_is_a_maximum_of_the_penalised_likelihood(name):
    data, distribution = children(), DISTRIBUTIONS[name]
    t, linked = data["t"].to_numpy(), distribution.link(data["y"].to_numpy())
    basis = Basis(AgeScale(t.min(), t.max(), 10), t, Subjects(data["subject"].to_numpy(), np.arange(60)))
    search = Backfitting(distribution, basis, linked, 1.0).choose()
    assert search.converge()

    def objective(coef):
        curves = coef @ basis.rows.T
        rough = [search.choices[k].value * b @ search.smoothness[k].roughness @ b for k, b in enumerate(coef)]
        return distribution.deviances(linked, curves).sum() + search.constraints.total(curves) + sum(rough)

    for curve in range(len(search.coef)):
        for degree in range(4):
            step = np.zeros_like(search.coef)
            step[curve] = 1e-3 * np.cos(degree * np.linspace(0, np.pi, basis.n_terms))
            down, here, up = (objective(search.coef + sign * step) for sign in (-1, 0, 1))
            assert 0 < (up - down) ** 2 / (8 * (up + down - 2 * here)) < 1e-4  # what a Newton step would gain


def test_many_children_give_the_true_curves():
    data, times = children(n_subjects=3000, n_visits=4), np.linspace(0.02, 0.98, 20)
    table = chart_of(data).lms_table(times)
    L, M, S = truth(times)
    assert table["M"].to_numpy() == pytest.approx(M, rel=0.01)
    assert table["S"].to_numpy() == pytest.approx(S, rel=0.05)
    assert table["L"].to_numpy() == pytest.approx(L, abs=0.5)


def test_the_chicks_agree_with_vgam_and_start_near_their_hatching_weight():
    chicks, answers = real("chickweight"), json.loads((ROOT / "tests/reference/lms.json").read_text())
    chart = mt.CentileChart("Time").fit(chicks, chicks["weight"], chicks["Chick"])
    ours = chart.predict_quantiles(answers["times"], [0.1, 0.5, 0.9]).to_numpy()
    sd = (ours[:, 2:] - ours[:, :1]) / 2.56
    assert np.abs((ours - answers["centiles"]) / sd).max() < 0.5  # two standard errors of a 10th centile of 50 chicks
    assert 37 < chart.predict_quantiles([0]).iloc[0, 0] < chart.predict_quantiles([0]).iloc[0, 2] < 45


def test_the_dutch_boys_fit_as_well_as_the_published_chart():
    boys, lms = real("dutch_boys_bmi"), real("dutch_boys_bmi_lms").query("age >= 0.03")
    chart = mt.CentileChart().fit(boys[["age"]], boys["bmi"])
    below = (chart.z_scores(boys, boys["bmi"])[:, None] < stats.norm.ppf(NINE)).mean(axis=0)
    assert below == pytest.approx(NINE, abs=0.015)
    assert -2 * len(boys) * chart.score(boys, boys["bmi"]) <= 29_200.97
    L, M, S = (lms[[name]].to_numpy() for name in "LMS")
    published = M * (1 + L * S * stats.norm.ppf(NINE)) ** (1 / L)
    assert chart.predict_quantiles(lms["age"], NINE).to_numpy() == pytest.approx(published, abs=1)  # kg/m²


@pytest.mark.filterwarnings("ignore:.*outside the chart's range")
@pytest.mark.parametrize(
    "columns",
    [
        ("chickweight", "Chick", "Time", "weight"),
        ("smocc", "subject", "age", "hgt"),
        ("berkeley_growth", "subject", "age", "height_cm"),
    ],
    ids=lambda columns: columns[0],
)
def test_new_subjects_fall_inside_the_centiles(columns):
    name, subject, time, response = columns
    data = real(name).dropna(subset=response)
    z = np.empty(len(data))
    for train, test in GroupKFold(5).split(data, groups=data[subject]):
        known, new = data.iloc[train], data.iloc[test]
        z[test] = mt.CentileChart(time).fit(known, known[response], known[subject]).z_scores(new, new[response])
    outside = pd.Series(np.abs(z) > stats.norm.ppf(0.97)).groupby(pd.qcut(data[time].to_numpy(), 3, labels=False))
    assert outside.mean().between(0.02, 0.12).all()


def test_smoothness_counts_subjects_and_not_rows():
    data = children(n_subjects=150, n_visits=1)
    once, copies = chart_of(data, bend=0), pd.concat([data] * 20, ignore_index=True)
    grouped, ungrouped = chart_of(copies, bend=0), mt.CentileChart(bend=0).fit(copies[["t"]], copies["y"])
    assert grouped.df_["M"] == pytest.approx(once.df_["M"], abs=1)
    assert sum(ungrouped.df_.values()) > 3 * sum(grouped.df_.values())
    assert sum(chart_of(data, bend=0, smoothness=20).df_.values()) < sum(once.df_.values())


@pytest.mark.parametrize("shift", [0, -25])
def test_order_labels_and_units_do_not_matter(shift):
    data = children().assign(y=lambda frame: frame["y"] + shift)
    other = data.assign(t=1e6 + 365 * data["t"], y=1e-7 * data["y"], subject="s" + (-data["subject"]).astype(str))
    z = chart_of(other.sample(frac=1, random_state=0)).z_scores(other, other["y"])
    assert z == pytest.approx(chart_of(data).z_scores(data, data["y"]), abs=1e-5)


def test_values_that_are_not_positive_get_a_location_and_a_scale():
    chart = chart_of(data := children().assign(y=lambda frame: frame["y"] - 20))
    M, SD = chart.lms_table(data["t"])[["M", "SD"]].to_numpy().T
    assert chart.z_scores(data, data["y"]) == pytest.approx(((data["y"] - M) / SD).to_numpy())
    assert chart.score(data, data["y"]) == pytest.approx(stats.norm.logpdf(data["y"], M, SD).mean())
    assert SD[data["t"].argmax()] > 3 * SD[data["t"].argmin()]
    assert "are not positive" in chart.notes_[0]


HARD = {
    "ten subjects at five ages": lambda seed: children(seed, 10, 5, jitter=0),
    "twelve people": lambda seed: children(seed, 12, 1),
    "two ages": lambda seed: children(seed, 20, 2, jitter=0),
    "one value at baseline": lambda seed: children(seed, jitter=0).assign(y=lambda d: d["y"].where(d["t"] > 0, 14)),
    "piled at a floor": lambda seed: children(seed).assign(y=lambda d: np.maximum(d["y"], 22).round()),
    "an outlier": lambda seed: children(seed).assign(y=lambda d: d["y"].where(d.index != 77, 900)),
}


@pytest.mark.parametrize("kind", HARD)
def test_hard_data_give_ordered_positive_centiles_near_the_data(kind):
    for data in map(HARD[kind], range(4)):
        chart = chart_of(data)
        centiles = chart.predict_quantiles(
            np.linspace(*chart.time_range_), [1e-6, 0.03, 0.5, 0.97, 1 - 1e-6]
        ).to_numpy()
        assert (np.diff(centiles, prepend=0) > 0).all()
        assert data["y"].min() / 2 < centiles[:, 1].min() < centiles[:, 3].max() < 2 * data["y"].max()
        assert not any("converged" in note for note in chart.notes_)


@pytest.mark.parametrize(
    ("kind", "note"),
    {
        "ten subjects at five ages": "With 10 subjects",
        "piled at a floor": "have y = 22",
        "an outlier": "y = 900",
    }.items(),
)
def test_doubts_are_noted(kind, note):
    assert note in " ".join(chart_of(HARD[kind](0)).notes_)
    assert not chart_of(children()).notes_


def test_ages_outside_the_data_warn_and_missing_values_stay_missing():
    chart = chart_of(children(jitter=0))
    with pytest.warns(UserWarning, match="1 value.* outside the chart's range, 0 to 0.83"):
        table = chart.predict_quantiles([5 / 6, 3])
    assert table.iloc[1].tolist() == pytest.approx(table.iloc[0].tolist())
    new = pd.DataFrame({"other": "x", "t": [0.5, np.nan, 0.5]})
    assert np.isnan(chart.z_scores(new, [25, 25, np.nan])).tolist() == [False, True, True]
    assert np.isnan(chart.predict(new)).tolist() == [False, True, False]


def test_ages_may_be_durations():
    data = children()
    days = data.assign(t=pd.to_timedelta(1000 * data["t"], "D"))
    chart = chart_of(days)
    expected = chart_of(data).predict_quantiles([0.5]).to_numpy()
    assert chart.predict_quantiles(pd.to_timedelta([500], "D")).to_numpy() == pytest.approx(expected)
    assert chart.lms_table().index.name == "t (days)"


@pytest.mark.parametrize(
    ("change", "params", "message"),
    [
        (lambda d: d[d["subject"] < 4], {}, "at least 5 subjects"),
        (lambda d: d.assign(t=1), {}, "t is 1 in every row"),
        (lambda d: d.assign(y=1 + d["t"]), {}, "the same for all subjects"),
        (lambda d: d.assign(t=d["t"].where(d.index != 7, 99)), {}, "t = 99 lies far"),
        (lambda d: d.assign(y=d["y"].where(d.index != 7, 0)), {"distribution": "lms"}, "y is 0 at row 7"),
        (lambda d: d, {"smoothness": 0}, "smoothness must be"),
        (lambda d: d, {"bend": "log"}, "bend must be"),
    ],
)
def test_refusals_leave_no_old_chart(change, params, message):
    chart, data = chart_of(children()).set_params(**params), change(children(jitter=0))
    with pytest.raises(ValueError, match=message):
        chart.fit(data[["t"]], data["y"], data["subject"])
    with pytest.raises(NotFittedError):
        chart.lms_table()


def test_bad_questions_are_refused():
    chart = pickle.loads(pickle.dumps(chart_of(data := children())))
    with pytest.raises(ValueError, match="between 0 and 1"):
        chart.predict_quantiles([0.5], [3, 97])
    with pytest.raises(ValueError, match="is -1 at row 0"):
        chart.z_scores(data[:1], [-1])
    with pytest.raises(ValueError, match="unknown column 't'"):
        chart.predict(data[["y"]])


@pytest.mark.parametrize("routing", [False, True])
def test_a_search_scores_by_held_out_likelihood(routing):
    data, chart = children(), mt.CentileChart("t", bend=0, group_column=None if routing else "subject")
    with config_context(enable_metadata_routing=routing):
        search = GridSearchCV(chart, {"smoothness": [1e5, 1]}, cv=GroupKFold(3), error_score="raise")
        search.fit(data[["t", "subject"]], data["y"], groups=data["subject"])
    assert search.best_params_ == {"smoothness": 1}
    assert search.best_estimator_.n_subjects_ == 60


def test_the_plot_shows_the_centiles_and_the_z_scores():
    chart = chart_of(data := children())
    fan, check = chart.plot([0.1, 0.9]).axes
    x, y = fan.lines[-1].get_data()
    assert y == pytest.approx(chart.predict_quantiles(x, [0.9])[0.9].to_numpy())
    assert np.sort(check.lines[0].get_ydata()) == pytest.approx(np.sort(chart.z_scores(data, data["y"])))
