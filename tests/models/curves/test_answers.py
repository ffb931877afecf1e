"""What a fitted curve answers, and the tests and commands that take one."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GroupKFold, cross_val_score
from typer.testing import CliRunner

import mixedtests as mt
from mixedtests.cli import app
from tests.cli.support import command, refusal
from tests.models.curves.support import CURVE, DATA, FEW, MEAN, TWO, fitted, growth, logistic
from tests.support import ROOT

PATH = ROOT / "tests/reference/curves.csv"


@pytest.fixture(scope="module")
def model():
    return fitted(fixed={"a": "arm"})


def test_means_contrasts_and_terms_are_those_of_a_parameter(model):
    table = model.coef_table()
    assert model.coef_table("resampling", **FEW)["estimate"].to_numpy() == pytest.approx(model.coef_, rel=1e-4)
    assert table.index.tolist() == ["a", "a:arm[T.b]", "m", "s"]
    assert model.marginal_means("arm")["estimate"].to_numpy() == pytest.approx(model.coef_[:2].cumsum())
    contrast = model.contrasts("arm", reference="a").iloc[0]
    assert contrast["estimate"] == pytest.approx(model.coef_[1])
    assert [contrast["pvalue"], model.anova().loc["a:arm", "pvalue"]] == pytest.approx(2 * [table["pvalue"].iloc[1]])


def test_a_factor_in_two_parameters_needs_a_choice_and_a_logarithm_gives_ratios():
    model = mt.fit_nonlinear("y ~ SSlogis(t, a, m, exp(s))", DATA, random=TWO, fixed="a + s ~ arm", start={"s": 0})
    with pytest.raises(ValueError, match=r"model\.parameter"):
        model.contrasts("arm")
    ratio = model.parameter("s").contrasts("arm", reference="a", scale="response")
    assert ratio["estimate"].item() == pytest.approx(np.exp(model.coef_[-1]))


def test_predictions_put_the_effects_inside_the_curve(model):
    typical = np.array(
        [model.coef_[0] + model.coef_[1] * (DATA["arm"] == "b"), *model.coef_[2:, None] + 0 * DATA["t"].values]
    )
    own = typical + np.c_[model.random_effects_, np.zeros(24)][DATA["id"] - 1].T
    assert pickle.loads(pickle.dumps(model)).predict(DATA) == pytest.approx(logistic(DATA["t"], *typical))
    assert model.predict(DATA, effects=True) == pytest.approx(logistic(DATA["t"], *own), abs=1e-3)
    assert np.array(model.residuals()) == pytest.approx(DATA["y"] - logistic(DATA["t"], *own), abs=1e-3)


def test_new_subjects_are_drawn_and_predicted_through_the_curve(model):
    rng, n = np.random.default_rng(1), 40_000
    rows = pd.DataFrame({"t": 1.0, "arm": "a", "id": 100 + np.arange(n)})
    a, m = rng.multivariate_normal(model.coef_[[0, 2]], model.random_covariance_, n).T
    plain = logistic(1, a, m, model.coef_[3]) + np.sqrt(model.sigma2_) * rng.normal(size=n)
    ends = np.quantile(plain, [0.025, 0.975])
    assert np.quantile(model.simulate(rows, random_state=0), [0.025, 0.975]) == pytest.approx(ends, abs=0.1)
    centre, _, lower, upper = model.predict_interval(rows[["t", "arm"]][:1], kind="observation").iloc[0]
    assert [lower, upper] == pytest.approx(ends, abs=0.3)
    assert lower < ends[0] and upper - centre > 1.15 * (centre - lower)


def test_checks_plots_and_the_paragraph(model):
    intervals = model.variance_intervals()
    assert ((intervals["lower"] < intervals["estimate"]) & (intervals["estimate"] < intervals["upper"])).all()
    (axes,) = model.plot("means").axes
    t, curve = axes.lines[0].get_data()
    assert curve == pytest.approx(logistic(t, *model.coef_[[0, 2, 3]]))
    paragraph = model.methods_text().paragraph
    assert all(words in paragraph for words in (MEAN, "Lindstrom and Bates 1990", "a had the fixed terms arm"))
    scores = cross_val_score(mt.NonlinearMixedModel(MEAN, TWO), DATA, DATA["y"], groups=DATA["id"], cv=GroupKFold(2))
    assert scores.min() > 0.5


def test_compare_tests_a_covariate_and_a_random_parameter(model):
    result = mt.compare(CURVE, None, DATA, fixed={"a": "arm"}, random=TWO, **FEW)
    assert result.estimates["a:arm[T.b]"] == pytest.approx(model.coef_[1], rel=1e-3)
    assert result.table.loc["lrt", "statistic"] == pytest.approx(2 * (model.loglik_ - fitted().loglik_), abs=1e-2)
    assert mt.compare_models(fitted(), model)["pvalue"].iloc[1] == pytest.approx(
        result.table.loc["lrt", "pvalue"], 1e-2
    )
    assert mt.compare(CURVE, None, DATA, random=TWO, null_random="(a | id)", **FEW).pvalue <= 0.005
    with pytest.raises(ValueError, match="differ in both"):
        mt.compare(CURVE, None, DATA, fixed="arm", null_fixed=None, random=TWO, null_random="(a | id)")


def test_goodness_of_fit_tells_a_wrong_curve():
    X, y, _ = growth(np.random.default_rng(0), 60)
    wrong = mt.NonlinearMixedModel("a * t^k", "(a | id)", p0={"a": 1, "k": 1})
    assert mt.GoodnessOfFitTest(wrong, **FEW).fit(X, y).test().pvalue == 0.005


def test_a_fitted_null_loses_neither_its_weights_nor_its_transformation_in_silence():
    with pytest.raises(ValueError, match="fitted with weights"):
        mt.GoodnessOfFitTest(fitted(weights="visit")).fit(DATA, DATA["y"])
    test = mt.GoodnessOfFitTest(mt.fit_nonlinear(f"I(y / 2) ~ {MEAN}", DATA, random=TWO), **FEW)
    noted = ["fitted anew" in " ".join(test.fit(DATA, y).test().notes) for y in (DATA["y"], DATA["y"] / 2)]
    assert noted == [True, False]


def test_many_subjects_do_not_turn_the_approximation_into_a_finding():
    """Arms with other visits have other biases, and the model's own table mistakes that for an effect."""
    X, y, _ = growth(np.random.default_rng(0), 6000, kept=(1, 0.25), sds=(2, 1.2, 0))
    terms = {"fixed": {"s": "arm"}, "random": TWO}
    model = mt.NonlinearMixedModel(MEAN, **terms).fit(X, y)
    assert model.coef_table("sandwich").loc["s:arm", "pvalue"] < 1e-3
    assert model.coef_table().loc["s:arm", "pvalue"] > 0.01
    assert mt.FixedEffectTest(mean=MEAN, **terms, **FEW).fit(X, y).test().pvalue > 0.01


@pytest.mark.parametrize(
    "test",
    [
        mt.FixedEffectTest({"s": "arm"}, random="(a | id)", mean=MEAN),
        mt.VarianceComponentTest(None, "(a + m + s || id)", TWO, mean=MEAN),
        mt.GoodnessOfFitTest(MEAN, TWO),
    ],
    ids=lambda test: type(test).__name__,
)
def test_the_default_tests_hold_their_level(test, assert_level):
    assert_level(test, lambda rng: growth(rng, 12), 25, conservative=True)


def test_a_screen_has_each_outcome_s_own_fit(model):
    test = mt.FixedEffectTest({"a": "arm"}, random=TWO, mean=MEAN, **FEW)
    table = mt.screen(
        test, DATA[["t", "arm", "id"]], pd.DataFrame({"y": DATA["y"], "twice": 2 * DATA["y"]}), DATA["id"]
    )
    assert table.loc[["y", "twice"], "effect"].to_numpy() == pytest.approx(model.coef_[1] * np.array([1, 2]), rel=1e-3)


def test_the_command_fits_and_tests_curves(model, tmp_path):
    def run(*words):
        return json.loads(command(*words, "--random", TWO, "--format", "json"))

    written, arm = "y ~ a / (1 + exp((m - t) / s))", ("--fixed", "a ~ arm")
    found = run(
        "fit", PATH, written, *arm, "--start", "a=20,m=4,s=1", "--contrasts", "arm", "--report", tmp_path / "r.html"
    )
    assert found["loglik"] == pytest.approx(model.loglik_, abs=1e-3)
    assert "Lindstrom" in (tmp_path / "r.html").read_text("utf-8")
    for words in (["compare", PATH, CURVE], ["fixed-effects", PATH, "--y", "y", "--mean", MEAN]):
        assert run(*words, *arm)["estimates"]["a:arm[T.b]"] == pytest.approx(model.coef_[1], rel=1e-3)
    assert run("compare", PATH, CURVE, "--null-random", "(a | id)")["pvalue"] < 0.005
    found = run("goodness-of-fit", PATH, "--y", "y", "--null", MEAN)
    assert found["estimates"]["m"] == pytest.approx(fitted().coef_[1], rel=1e-3)
    assert "--start gives parameters numbers" in refusal("fit", PATH, written, "--start", "a=high")
    assert "is for a curve" in refusal("fit", PATH, "y ~ t", "--random", TWO)


def test_the_command_keeps_parameters_apart_from_columns_and_notes_a_repeated_flag(tmp_path):
    DATA.assign(A=1, M=2).to_csv(path := tmp_path / "growth.csv", index=False)
    outcome = CliRunner().invoke(app, ["fit", str(path), CURVE, "--random", "(s | id)", "--random", TWO])
    assert f"{fitted().loglik_:.2f}" in outcome.stdout
    assert "--random takes one value" in outcome.stderr
    assert "cannot call 'SSlogistic'" in refusal("fit", PATH, "y ~ SSlogistic(t, a, m, s)")
    assert "before the bar" in refusal("fit", PATH, CURVE, "--random", "a ~ 1 | id")
