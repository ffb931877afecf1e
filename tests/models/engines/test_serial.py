import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixedtests as mt
from mixedtests.models.engines.serial.likelihood import SerialLikelihood
from tests.models.dense import Dense
from tests.models.serial import TIMES, design, errors_matrix, trial
from tests.support import ROOT, real

NLME, MMRM = (json.loads((ROOT / f"tests/reference/{name}.json").read_text()) for name in ("covariances", "mmrm"))
STRUCTURES = ["ar1", "car1", "compound", "toeplitz", "antedependence", "unstructured"]
MODELS = [
    *(("", {"covariance": name}) for name in STRUCTURES),
    *(("", {"covariance": name, "covariance_by": "arm"}) for name in ("ar1", "compound", "unstructured")),
    ("", {"covariance": "toeplitz", "variance_by": "half"}),
    ("", {"covariance": "antedependence", "variance_by": "arm"}),
    ("", {"covariance": "car1", "variance_power": True}),
    ("", {"variance_power": True}),
    ("+ (t | id)", {"covariance": "ar1"}),
    ("+ (t || id)", {"variance_by": "visit"}),
    ("+ (1 | id)", {"variance_power": True, "covariance_by": "arm"}),
    ("+ (1 | id:half)", {"covariance": "car1"}),
    ("+ (t | site)", {"covariance": "unstructured"}),
    ("+ (1 | site/id)", {"covariance": "ar1"}),
    ("+ (1 | id) + (1 | item)", {"covariance": "car1", "variance_by": "arm"}),
]


def fitted(bars="", data=None, **params):
    params = {"groups": "id", "time": "t"} | params
    return mt.fit_formula(f"y ~ t + arm {bars}", trial() if data is None else data, **params)


def dense(model, data, weights=1.0):
    """The random terms' parameters, then a multiple of the errors."""
    found = Dense(design(data), data["y"].to_numpy(), [0], np.ones(1))
    if model.random_names_:
        found = Dense.of(model, data, design(data), correlated="||" not in model.random)
    found.G[-1] = errors_matrix(model, data, fitted=model.predict(data, effects=True)) / np.sqrt(
        np.outer(weights, weights)
    )
    found.theta[-1] = 1
    return found


@pytest.mark.parametrize(("bars", "params"), MODELS, ids=str)
@pytest.mark.parametrize("method", ["reml", "ml"])
def test_the_fit_is_a_maximum_of_the_dense_likelihood(bars, params, method):
    data, reml = trial(), method == "reml"
    model = fitted(bars, weights="w", method=method, **params)
    plain = dense(model, data, data["w"])
    assert -2 * model.loglik_ == pytest.approx(best := plain.deviance(reml), abs=1e-4)
    assert model.coef_ == pytest.approx(plain.coef(), rel=1e-5)
    assert model.coef_covariance_ == pytest.approx(plain.covariance(), rel=1e-4, abs=1e-8)
    found, means, rng = model.error_parameters_["estimate"], model.predict(data, effects=True), np.random.default_rng(0)
    # Variances by visit and by arm multiply, so their table has more rows than there are parameters.
    free = ~found.index.get_level_values("parameter").str.contains(r"var\(.*,")
    for step in 1e-3 * rng.normal(size=(2, len(found))) * free:
        for moved in (found * (1 + step), found * (1 - step)):
            plain.G[-1] = errors_matrix(model, data, moved, means) / np.sqrt(np.outer(data["w"], data["w"]))
            assert plain.deviance(reml) > best - 1e-4 * model.variance_power - 1e-6


@pytest.mark.parametrize(("bars", "params"), MODELS, ids=str)
def test_the_gradient_and_the_traces_are_those_of_the_dense_covariance(bars, params):
    fit = fitted(bars, **params)._fitted.fit
    model, (psi, theta), rows = fit.model, fit.model.shape.split(fit.relative), np.eye(fit.model.n_rows)
    psi, theta, n_entries = psi + np.eye(len(psi)), theta + 0.1, model.shape.n_entries
    likelihood = model.likelihood(fit.residuals, True)

    def at(move):
        return model.shape.join(
            psi + np.tensordot(move[:n_entries], model.blocks.directions, 1), theta + move[n_entries:]
        )

    def covariance(move):
        root = model.covariance(at(move)).colour(rows)
        return root @ root.T

    def deviance(move):
        return likelihood.at(at(move)[..., None]).deviance[0]

    steps, centre = 1e-5 * model.shape.axes, 0 * model.shape.axes[0]
    expected = [(deviance(step) - deviance(-step)) / 2e-5 for step in steps]
    assert likelihood.at(at(centre)[..., None]).gradient[0] == pytest.approx(expected, abs=1e-5)
    whiten = model.covariance(at(centre)).whiten(rows)
    changes = np.array([whiten @ (covariance(step) - covariance(-step)) @ whiten.T / 2e-5 for step in steps])
    assert np.allclose(model.covariance(at(centre)).changes(rows, model.shape.axes), changes.T, atol=1e-6)
    assert np.allclose(model.changes(at(centre), model.shape.axes)(rows), changes.T, atol=1e-6)
    assert np.allclose(model.covariance(at(centre)).solve(covariance(centre)), rows, atol=1e-8)
    if model.units:
        assert model.traces(at(centre))[1] == pytest.approx(np.einsum("aij,bij->ab", changes, changes), abs=1e-5)


def thinned(name, drop):
    data = real(name)
    return data[(data.index + 1) % drop != 0]


JAWS = {"formula": "distance ~ age + Sex", "groups": "Subject", "time": "age"}
OF_NLME = {
    "ar1": JAWS | {"covariance": "ar1"},
    "arh1_ml": JAWS | {"covariance": "ar1", "variance_by": "age", "method": "ml"},
    "toeplitz": JAWS | {"covariance": "toeplitz"},
    "compound": JAWS | {"covariance": "compound", "variance_by": "Sex"},
    "unstructured": JAWS | {"covariance": "unstructured"},
    "by_sex": {"formula": "distance ~ age + Sex + (age | Subject)", "variance_by": "Sex"},
    "car1": {"formula": "weight ~ Time + factor(Diet) + (Time | Rat)", "covariance": "car1"},
    "power": {"formula": "weight ~ Time + factor(Diet)", "variance_power": True},
    "nested": {"formula": "pixel ~ day + I(day^2) + (day | Dog) + (1 | Dog:Side)", "covariance": "car1", "time": "day"},
}


@pytest.mark.parametrize("name", OF_NLME)
def test_fits_are_those_of_nlme(name):
    others = {"car1": thinned("bodyweight", 5), "power": real("chickweight"), "nested": real("pixel")}
    model, answer = mt.fit_formula(data=others.get(name, thinned("orthodont", 7)), **OF_NLME[name]), NLME["fits"][name]
    assert [model.loglik_, model.aic_] == pytest.approx([answer["loglik"], answer["aic"]], abs=1e-3)
    coef, errors = np.transpose(answer["coef"])
    errors *= np.sqrt(1 - 3 / 93) if name == "arh1_ml" else 1  # nlme's summary corrects ML's errors
    assert pytest.approx(np.array([coef, errors]), rel=1e-3) == model.coef_table()[["estimate", "se"]].to_numpy().T
    if "variance_by" not in OF_NLME[name]:
        assert model.sigma2_ == pytest.approx(answer["sigma"] ** 2, rel=2e-3)


OF_MMRM = {
    "us(Time | Chick)": {"covariance": "unstructured"},
    "adh(Time | Chick)": {"covariance": "antedependence"},
    "toeph(Time | Chick)": {"covariance": "toeplitz", "variance_by": "Time"},
    "cs(Time | Chick)": {"covariance": "compound"},
    "ar1(Time | Diet / Chick)": {"covariance": "ar1", "covariance_by": "Diet"},
}


@pytest.mark.parametrize("term", OF_MMRM)
def test_degrees_of_freedom_are_those_of_mmrm(term):
    data = real("chickweight").query("Time in [2, 8, 14, 20]").reset_index()
    data = data.assign(w=1 + (data.index + 1) % 3)[(data.index + 1) % 9 != 0]
    formula, answer = "log(weight) ~ factor(Diet) + factor(Time)", MMRM["fits"][term]
    model = mt.fit_formula(formula, data, groups="Chick", time="Time", weights="w", **OF_MMRM[term])
    assert model.loglik_ == pytest.approx(answer["loglik"], abs=1e-5)
    for df in ("satterthwaite", "kenward_roger"):
        assert model.coef_table(df)[["estimate", "se", "df"]].to_numpy() == pytest.approx(
            np.array(answer[df]), rel=1e-3
        )
        diet = model.anova(df).loc["factor(Diet)", ["statistic", "df_den"]]
        assert diet.tolist() == pytest.approx(answer[f"{df}_diet"], rel=1e-3)


def test_satterthwaites_degrees_beside_random_terms_are_those_of_the_plain_engine():
    data = trial()
    pair = [fitted("+ (t | id) + (1 | site)", data.assign(one=1), **params) for params in ({}, {"variance_by": "one"})]
    pd.testing.assert_frame_equal(*(model.coef_table() for model in pair), rtol=1e-3)


def test_complete_unstructured_data_have_hotellings_exact_test():
    table = real("orthodont").pivot(index="Subject", columns="age", values="distance")
    changes = np.diff(table, axis=1)
    f = 27 * changes.mean(0) @ np.linalg.solve(np.cov(changes.T), changes.mean(0)) * 24 / (3 * 26)
    model = mt.fit_formula("distance ~ factor(age)", real("orthodont"), groups="Subject", covariance="unstructured")
    assert model.anova("kenward_roger").iloc[0].tolist() == pytest.approx([f, 3, 24, stats.f.sf(f, 3, 24), 1], rel=1e-3)
    assert model.error_covariance_.to_numpy() == pytest.approx(table.cov().to_numpy(), rel=1e-4)
    assert "taken from age" in model.notes_[0]


def test_a_covariance_with_many_parameters_for_its_subjects_gets_kenward_and_rogers_tables():
    crowded, roomy = (fitted("", trial(n_subjects=n), covariance="unstructured") for n in (24, 72))
    pd.testing.assert_frame_equal(crowded.anova(), crowded.anova("kenward_roger"))
    pd.testing.assert_frame_equal(roomy.anova(), roomy.anova("satterthwaite"))
    assert "too small. Use df" in " ".join(crowded.record("satterthwaite")["notes"])


def test_sandwich_errors_are_those_of_clubsandwich():
    model, answer = (
        mt.fit_formula("weight ~ Time + factor(Diet)", thinned("bodyweight", 5), groups="Rat"),
        NLME["sandwich"],
    )
    assert (
        pytest.approx(np.array([answer["se"], answer["df"]])) == model.coef_table("sandwich")[["se", "df"]].to_numpy().T
    )
    assert model.anova("sandwich").iloc[1][["statistic", "df_den", "pvalue"]].tolist() == pytest.approx(answer["diet"])


def test_the_empirical_sandwich_is_the_plain_one_on_the_degrees_of_freedom_between_subjects():
    data = trial()
    plain = dense(model := fitted(covariance="ar1", weights="w"), data, data["w"])
    residuals = plain.y - plain.X @ plain.coef()
    weighted = np.linalg.solve(plain.V(), plain.X) * residuals[:, None]
    scores = pd.DataFrame(weighted).groupby(data["id"]).sum().to_numpy() @ plain.covariance()
    table = model.coef_table("empirical")
    assert table["se"].tolist() == pytest.approx(np.linalg.norm(scores, axis=0))
    assert set(table["df"]) == {34}


def test_sandwich_errors_are_refused_where_they_would_be_wrong():
    with pytest.raises(ValueError, match="crossed factors leave none"):
        fitted("+ (1 | id) + (1 | item)").coef_table("sandwich")


@pytest.mark.parametrize("name", STRUCTURES)
def test_the_order_of_rows_the_unit_and_the_form_of_a_missed_visit_change_nothing(name):
    data = trial()
    expected = fitted(covariance=name).anova("kenward_roger")
    whole = pd.MultiIndex.from_product([range(36), TIMES], names=["id", "t"])
    other = data.set_index(["id", "t"]).reindex(whole).reset_index()
    other = other.assign(y=1e6 * other["y"] + 1e9, id=other["id"].map("s{}".format), day=1e-4 * other["t"])
    pd.testing.assert_frame_equal(
        fitted("", other, covariance=name, time="day").anova("kenward_roger"), expected, rtol=1e-4
    )


def test_visits_may_be_labels_and_an_order_is_never_guessed_from_the_alphabet():
    names = np.array(["screen", "base", "mid", "late", "end"])
    data = trial().assign(label=lambda frame: names[frame["visit"]])
    expected = fitted(covariance="unstructured").loglik_
    assert fitted("", data, covariance="unstructured", time="label").loglik_ == pytest.approx(expected)
    with pytest.raises(ValueError, match="ordered category"):
        fitted("", data, covariance="ar1", time="label")
    data["label"] = pd.Categorical(data["label"], names, ordered=True)
    assert fitted("", data, covariance="ar1", time="label").loglik_ == pytest.approx(fitted(covariance="ar1").loglik_)


@pytest.mark.parametrize("params", [each for bars, each in MODELS if not bars], ids=str)
def test_simulated_errors_have_the_fitted_covariance(params):
    model = pickle.loads(pickle.dumps(fitted(**params)))
    one = pd.DataFrame({"id": 0, "visit": [4, 0, 3], "t": TIMES[[4, 0, 3]], "arm": 1, "half": [1, 0, 1]})
    rows = pd.concat([one] * 20_000, ignore_index=True)
    errors = (model.simulate(rows, rows.index // 3, random_state=0) - model.predict(rows)).reshape(-1, 3)
    expected = errors_matrix(model, one, fitted=model.predict(one))
    assert np.cov(errors.T) == pytest.approx(expected, abs=0.04 * expected.max())
    if not model.variance_power and model.variance_by != "half":
        found = model.error_covariance_
        found = found["1"] if isinstance(found, dict) else found
        assert found.to_numpy()[np.ix_(one["visit"], one["visit"])] == pytest.approx(expected)


def test_the_summary_shows_the_errors_and_checks_what_they_leave():
    data = trial(n_subjects=150, rho=0.9, slope_sd=0)
    model = fitted("", data, covariance="unstructured")
    assert "corr(2, 3.5)" in model.summary()
    assert "Neighbouring" not in model.summary()
    assert 'covariance="ar1"' in " ".join(
        mt.fit_formula("weight ~ Time + (1 | Chick)", real("chickweight")).summary().split()
    )
    assert (
        json.loads(json.dumps(model.record(), allow_nan=False))["tables"]["error_parameters"][0]["parameter"]
        == "var(0)"
    )
    assert (fitted().error_covariance_, len(fitted().error_parameters_)) == (None, 1)


def test_a_long_series_needs_no_matrix_of_its_length():
    rng, n = np.random.default_rng(0), 40_000
    y = pd.Series(rng.normal(size=2 * n)).ewm(alpha=0.3).mean()
    data = pd.DataFrame({"y": y, "t": np.tile(np.arange(n), 2), "id": np.repeat([0, 1], n)})
    model = mt.fit_formula("y ~ t", data, groups="id", covariance="ar1")
    assert model.error_parameters_.loc["corr(lag 1)", "estimate"] == pytest.approx(0.7, abs=0.01)
    assert model.coef_table("kenward_roger")["df"].min() > 1000


REFUSALS = [
    ("", {"covariance": "ar2"}, None, "must be one of 'ar1'"),
    ("", {"variance_power": "yes"}, None, "True or False"),
    ("", {"covariance": "ar1", "time": "half"}, None, r"Subject \d+ has 3 rows at half = 0"),
    ("", {"covariance": "ar1", "time": "week"}, None, "unknown column 'week'"),
    ("+ w", {"covariance": "ar1", "time": None}, None, "Name their column with time"),
    ("", {"covariance": "ar1", "time": "w"}, None, 'times of their own.*"car1"'),
    ("", {"covariance": "ar1", "groups": None}, None, "There are 32 rows at t = 0.*name those in groups"),
    ("", {"covariance": "toeplitz", "groups": None}, None, "none has two rows"),
    ("", {"covariance": "ar1", "covariance_by": "half"}, None, "in two arms"),
    ("", {"covariance": "ar1", "method": "vls"}, None, "independent errors"),
    ("", {"covariance": "unstructured", "time": "w"}, None, "above the limit of 30"),
    ("+ (1 | id) + (1 | item)", {"covariance": "ar1", "groups": None}, None, "The factors cross"),
    *(
        ("+ (1 | id)", {"covariance": name}, None, "imply the same")
        for name in ("compound", "toeplitz", "unstructured")
    ),
    ("+ (1 | id) + (1 | item)", {"covariance": "unstructured"}, None, "Intercept of id"),
    ("+ (0 + t | id)", {"covariance": "unstructured"}, None, "random term t of id"),
    ("", {"covariance": "unstructured"}, "visit != 4 * (id % 2)", "no subject has both visit 0 and 6"),
    ("", {"covariance": "unstructured"}, "id < 4", "cannot identify|did not converge"),
    ("- t - arm", {"variance_power": True}, None, "do not vary"),
]


@pytest.mark.parametrize(("bars", "params", "rows", "message"), REFUSALS)
def test_a_model_that_cannot_be_fitted_is_refused_with_its_cause(bars, params, rows, message):
    with pytest.raises(ValueError, match=message):
        fitted(bars, trial().query(rows or "id >= 0"), **params)


def test_a_likelihood_without_a_maximum_and_a_search_cut_short_give_no_fit(monkeypatch):
    data = trial()
    with pytest.raises(ValueError, match="reach zero"):
        fitted("", data.assign(y=data["y"] - 22), variance_power=True)
    with pytest.raises(ValueError, match="did not converge"):
        mt.fit_formula("y ~ C(t)", data.assign(y=data["y"] * (data["t"] > 0)), groups="id", covariance="unstructured")
    monkeypatch.setattr(SerialLikelihood, "most_steps", 2)
    with pytest.raises(ValueError, match="did not converge"):
        fitted(covariance="toeplitz")


@pytest.mark.parametrize("random", ["0", "1", "(t || id)"])
def test_visits_of_nothing_but_zeros_are_refused(random):
    """The likelihood has no bound, and far along it the information is mere rounding."""
    y = np.zeros((12, 4))
    y[[0, 4, 6, 7, 8, 8, 9], [1, 1, 0, 0, 0, 1, 0]] = (
        0.784703,
        2.032956,
        0.025101,
        0.327567,
        1.28521,
        0.591023,
        0.450697,
    )
    subject, t = np.divmod(np.arange(48), 4)
    X = pd.DataFrame({"t": t, "arm": subject % 2, "id": subject})
    with pytest.raises(ValueError, match="tends to a singular one"):
        mt.LinearMixedModel("t * arm", random, covariance="antedependence", time="t").fit(X, y.ravel(), subject)
