"""Any estimate and any hypothesis, by the model's own standard errors."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import mixedtests as mt
from mixedtests.inference.curved import Curved
from mixedtests.inference.multivariate_t import LargestT
from mixedtests.inference.scales import Transform
from mixedtests.models.families.population import marginal_mean
from tests.support import ROOT, panel, real

pytestmark = pytest.mark.filterwarnings("ignore::mixedtests.CovarianceWarning")

QUESTIONS = json.loads((ROOT / "tests/reference/estimates.json").read_text())["questions"]
FORMULAS = {
    "visits": "log(weight) ~ diet * day + heavy + (1 | Chick)",
    "curves": "sqrt(weight) ~ diet * Time + I(Time^2) + heavy + (1 | Chick)",
    "weighted": "weight ~ heavy * diet + diet * Time + (1 | Chick)",
    "inverse": "I(1 / weight) ~ diet + (1 | Chick)",
    "shifted": "log10(weight + 1) ~ diet + (1 | Chick)",
}


@cache
def chicks(name="visits"):
    data = real("chickweight").query("Time in (0, 6, 12, 20)")
    data = data.assign(diet=pd.Categorical(data["Diet"]), day=pd.Categorical(data["Time"]), w=1 + data["Chick"] % 2)
    data = data.assign(heavy=pd.Categorical(data["Chick"] % 3 == 0))
    return mt.fit_formula(FORMULAS[name], data, weights="w" if name == "weighted" else None)


@pytest.mark.parametrize("question", QUESTIONS, ids=lambda question: question["call"])
def test_tables_are_those_of_emmeans_and_lmertest(question):
    table = eval(f"model.{question['call']}", {"model": chicks(question["model"])})
    for column, values in question["answer"].items():
        theirs = np.array(values, dtype=float)
        if column == "pvalue":  # R's studentised range has about eight decimals, and far tails magnify the df's error
            assert np.log(table[column] + 1e-7).tolist() == pytest.approx(np.log(theirs + 1e-7), abs=2e-3)
        else:
            assert table[column].tolist() == pytest.approx(theirs, rel=2e-4, abs=1e-5)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_one_sample_gets_students_test(alternative):
    y = np.random.default_rng(0).normal(2, 1, 12)
    table = mt.fit_formula("y ~ 1", {"y": y}).coef_table(null=1.5, confidence=0.8, alternative=alternative)
    test = stats.ttest_1samp(y, 1.5, alternative=alternative)
    expected = [test.statistic, test.pvalue, *test.confidence_interval(0.8)]
    assert table.loc["Intercept", ["statistic", "pvalue", "lower", "upper"]].tolist() == pytest.approx(expected)


def test_equivalence_is_the_weaker_of_two_one_sided_tests():
    model, columns = chicks(), ["statistic", "pvalue"]
    both = model.coef_table(alternative="equivalence", null=0.1, margin=0.3)
    above, below = model.coef_table(alternative="greater", null=-0.2), model.coef_table(alternative="less", null=0.4)
    pd.testing.assert_frame_equal(both[columns], above[columns].where(both["estimate"] < 0.1, below[columns], axis=0))
    assert both[["lower", "upper"]].to_numpy() == pytest.approx(np.column_stack([above["lower"], below["upper"]]))
    assert "between -0.2 and 0.4" in both.attrs["hypothesis"] and "90%" in both.attrs["hypothesis"]


def dunnett_tail(t, df, n_ratios, n_sides):
    """With all correlations ½, the ratios are independent given the reference's mean and the common s."""
    z, weights = special.roots_hermitenorm(80)

    def given(s):
        inside = special.ndtr(2**0.5 * t * s + z) - (special.ndtr(z - 2**0.5 * t * s) if n_sides == 2 else 0)
        return weights @ (1 - inside**n_ratios) / weights.sum() * stats.chi.pdf(s, df, scale=df**-0.5)

    return integrate.quad(given, 0, 5, points=[0.5, 1], epsabs=0, epsrel=1e-7)[0]


@pytest.mark.parametrize(("n_ratios", "n_sides"), [(2, 2), (3, 1), (5, 2)])
def test_the_multivariate_t_is_dunnetts_integral(n_ratios, n_sides):
    t, df = np.array([-1 if n_sides == 1 else 0.3, 1.2, 2.4, 3.0, 6.0]), np.array([8, 4.5, 20, 300, 40])
    found = LargestT.of(0.5 + 0.5 * np.eye(n_ratios), n_sides).tail(t, df)
    expected = [dunnett_tail(*each, n_ratios, n_sides) for each in zip(t, df, strict=True)]
    assert found == pytest.approx(expected, abs=1e-4)
    assert found[-1] == pytest.approx(expected[-1], rel=5e-3)


def test_the_multivariate_t_of_all_balanced_pairs_is_tukeys():
    data = pd.DataFrame({"f": np.repeat(list("abcd"), 6), "y": np.random.default_rng(0).normal(size=24)})
    model = mt.fit_formula("y ~ f", data)
    ours, tukey = (model.contrasts("f", adjust=name)[["pvalue", "lower"]] for name in ("dunnett", "tukey"))
    assert ours["pvalue"].tolist() == pytest.approx(tukey["pvalue"].tolist(), abs=1e-4)
    assert ours["lower"].tolist() == pytest.approx(tukey["lower"].tolist(), abs=1e-3)


@pytest.mark.parametrize(
    ("options", "adjust", "first"),
    [
        ({}, "tukey", "1 - 2"),
        ({"reference": "3"}, "multivariate_t", "1 - 3"),
        ({"kind": "consecutive", "scale": "response"}, "multivariate_t", "2 / 1"),
        ({"kind": "polynomial"}, "none", "linear"),
        ({"reference": 1, "adjust": "tukey"}, "sidak", "2 - 1"),
    ],
)
def test_a_table_names_its_rows_and_the_adjustment_that_ran(options, adjust, first):
    table = chicks().contrasts("diet", **options)
    assert (table.attrs["adjust"], table.index[0]) == (adjust, first)


def test_polynomial_scores_are_the_tabulated_whole_numbers():
    data = pd.DataFrame({"dose": np.repeat([0, 1, 2, 3, 4, 5, 6, 14], 2), "y": [-0.1, 0.1] * 7 + [0.9, 1.1]})
    table = mt.fit_formula("y ~ factor(dose)", data).contrasts("dose", kind="polynomial")
    assert table["estimate"].tolist() == pytest.approx([7, 7, 7, 7, 7, 1])
    assert "evenly spaced" in table.attrs["notes"][0]


def test_l_may_be_a_matrix_a_frame_or_a_mapping():
    model = mt.fit_formula("y ~ t * arm + (1 | subject)", panel())
    rows = {"at 2": {"arm[T.b]": 1, "t:arm[T.b]": 2}, "slope": {"t:arm[T.b]": 1}}
    expected = pd.concat(
        [model.contrasts("arm", at={"t": 2}, reference="a").drop(columns="estimable"), model.coef_table()[3:]]
    )
    for L in (rows, pd.DataFrame(rows).T, [[0, 0, 1, 2], [0, 0, 0, 1]]):
        assert model.estimate(L)[expected.columns].to_numpy() == pytest.approx(expected.to_numpy())
    twice = model.joint_test([[0, 0, 0, 1], [0, 0, 0, -2]])
    assert twice.iloc[0].tolist() == pytest.approx(model.anova().iloc[-1, :4].tolist())


def test_a_slope_is_exact_far_from_zero_and_holds_its_bands():
    data = panel().assign(t=lambda df: df["t"] + 2000)
    model = mt.fit_formula("y ~ I((t - 2000)^2) + t + I(t > 2003) + (1 | subject)", data)
    coef = dict(zip(model.coef_names_, model.coef_, strict=True))
    table = model.trends("t", "t", at={"t": [2001, 2003]})
    assert table["estimate"].tolist() == pytest.approx(coef["t"] + model.coef_[1] * np.array([2, 6]), rel=1e-6)
    assert model.trends("t").index.tolist() == ["t"]


def test_the_slope_of_a_logarithm_is_exact_over_many_powers_of_ten():
    data = panel().assign(load=lambda df: np.geomspace(0.01, 1e7, len(df)))
    model, loads = mt.fit_formula("y ~ log(load) + (1 | subject)", data), np.array([0.01, 100, 1e7])
    assert model.trends("load", "load", at={"load": loads})["estimate"].tolist() == pytest.approx(
        model.coef_[1] / loads
    )


def test_type_two_takes_a_spline_as_a_category_so_that_its_basis_does_not_matter():
    data = real("orthodont")
    for basis in ("ns(age, 2)", "poly(age, 2, raw=TRUE)"):
        table = mt.fit_formula(f"distance ~ {basis} * Sex + (1 | Subject)", data).anova(type=2)
        assert table.loc["Sex", "pvalue"] == pytest.approx(0.0054, abs=5e-5)  # lmerTest's


def test_weights_by_label_may_come_in_any_order():
    by_label, in_order = ({"a": each} for each in ({3: 1, 2: 0, 1: -1}, [-1, 0, 1, 0]))
    pd.testing.assert_frame_equal(*(chicks().contrasts("diet", kind=kind) for kind in (by_label, in_order)))


def test_the_margins_of_a_ratio_are_stated_as_ratios():
    table = chicks().contrasts("diet", scale="response", alternative="equivalence", margin=np.log(1.25))
    assert "between 0.8 and 1.25" in table.attrs["hypothesis"]


def test_a_shifted_logarithm_is_undone_and_its_ratios_say_of_what():
    model = chicks("shifted")
    means = model.marginal_means("diet", scale="response")
    assert means["estimate"].tolist() == pytest.approx(10 ** model.marginal_means("diet")["estimate"] - 1)
    ratios = model.contrasts("diet", reference=1, scale="response", alternative="less")
    assert ratios["estimate"].tolist() == pytest.approx((means["estimate"][1:] + 1) / (means["estimate"].iloc[0] + 1))
    assert not ratios["lower"].any() and "ratios of the geometric means of weight + 1" in ratios.attrs["scale"]


def test_differences_that_cannot_be_ratios_stay_and_say_so():
    table = chicks("curves").contrasts("diet", scale="response")
    pd.testing.assert_frame_equal(table, chicks("curves").contrasts("diet"))
    assert "cannot be ratios" in table.attrs["notes"][0] and "sqrt(weight)" in table.attrs["scale"]


@cache
def events(family, link=None):
    rng, (subject, t) = np.random.default_rng(0), np.indices((60, 6)).reshape(2, -1)
    data = pd.DataFrame({"id": subject, "t": t / 5, "arm": np.array(list("abc"))[subject % 3], "n": 1 + subject % 4})
    eta = (data["arm"] == "b") - data["t"] + rng.normal(size=60)[subject] + rng.normal(size=60)[subject] * data["t"]
    data["y"] = rng.random(360) < special.expit(eta) if family == "binomial" else rng.poisson(data["n"] * np.exp(eta))
    formula = "y ~ arm + t + (1 | id)" if family == "binomial" else "y ~ arm + t + offset(log(n)) + (t | id)"
    return data, mt.fit_formula(formula, data, family=family, link=link)


@pytest.mark.parametrize("kind", [("binomial",), ("binomial", "probit"), ("poisson",)], ids=" ".join)
def test_population_means_average_the_predictions_with_the_delta_methods_errors(kind):
    data, model = events(*kind)
    table = model.marginal_means("arm", scale="marginal", at={"t": [0, 1]})
    worlds = [pd.concat([data.assign(arm=arm, t=t) for t in (0.0, 1.0)]) for arm in "abc"]
    assert table["estimate"].tolist() == pytest.approx(
        [model.predict(each, scale="marginal").mean() for each in worlds]
    )
    fit, design = model._state.fit, model._state.design

    def difference(parameters):
        root = fit.objective.trial(parameters[None]).root[0]
        variances = ((fit.model.terms[0].columns.T @ root) ** 2).sum(axis=1)
        tables = [model._complete(data.assign(arm=arm), None)[0] for arm in "ba"]
        etas = [design.encode(each) @ parameters[: len(fit.coef)] + design.offset_at(each) for each in tables]
        return np.subtract(*(marginal_mean(fit.family, {"mean": eta}, {"mean": variances}).mean() for eta in etas))

    point = fit.found.parameters[0]
    gradient = np.array([difference(point + step) - difference(point - step) for step in 1e-4 * np.eye(len(point))])
    row = model.contrasts("arm", scale="marginal", reference="a").iloc[0]
    error = np.sqrt(gradient @ fit.maximum.covariance @ gradient) / 2e-4
    assert [row["estimate"], row["se"]] == pytest.approx([difference(point), error], rel=1e-5)
    robust = model.contrasts("arm", df="sandwich", scale="marginal", reference="a").iloc[0]
    assert robust["estimate"] == pytest.approx(row["estimate"], abs=1e-3 * error) and 0.7 < robust["se"] / error < 1.3


def test_a_population_mean_is_tested_on_the_links_scale():
    model = events("binomial")[1]
    table = model.marginal_means("arm", scale="marginal", null=0.3)
    logits, errors = special.logit(table["estimate"]), table["se"] / table["estimate"] / (1 - table["estimate"])
    assert table["statistic"].tolist() == pytest.approx((logits - special.logit(0.3)) / errors, rel=1e-5)
    assert table["upper"].tolist() == pytest.approx(special.expit(logits + stats.norm.ppf(0.975) * errors), rel=1e-5)
    assert not model.marginal_means("arm", scale="marginal")["pvalue"].any()  # no probability is zero


def test_a_curved_difference_is_as_far_from_a_value_as_the_nearest_means_that_give_it():
    centres, root = np.array([0.2, 1.0]), np.array([[0.4, 0], [0.1, 0.3]])
    curved = Curved(np.array([-1.0, 1.0]), centres, root, Transform.power("", np.e))
    for value in (-0.5, 0, 4):
        first = np.linspace(-2, 3, 100_001)
        first = first[np.exp(first) + value > 0]
        steps = np.linalg.solve(root, np.array([first, np.log(np.exp(first) + value)]) - centres[:, None])
        straight = curved.to_test_scale(value)
        assert abs(straight - curved.estimate) / curved.error == pytest.approx(np.linalg.norm(steps, axis=0).min())
        assert curved.from_test_scale(straight) == pytest.approx(value, abs=1e-6)


def test_a_family_says_whose_means_they_are():
    model = events("binomial")[1]
    typical, everyone = (model.contrasts("arm", scale=scale) for scale in ("response", "marginal"))
    assert typical["estimate"].tolist() == pytest.approx(model.contrasts("arm")["odds_ratio"].tolist())
    assert "odds ratios of y, for a typical subject" in typical.attrs["scale"]
    assert "conditional" in typical.attrs["notes"][0] and "Wald" in everyone.attrs["notes"][0]
    assert "probability of y, averaged over the population" in everyone.attrs["scale"]
    counts = events("poisson")[1].marginal_means("arm", scale="marginal")
    assert "the mean of y" in counts.attrs["scale"] and "keeps its own n" in counts.attrs["notes"][0]


def test_an_arm_without_events_has_no_risk_difference():
    data = events("binomial")[0].assign(y=lambda df: df["y"] & (df["arm"] != "c"))
    model = mt.fit_formula("y ~ arm + t + (1 | id)", data, family="binomial")
    for df in ("auto", "resampling"):
        table = model.contrasts("arm", df=df, scale="marginal", n_resamples=99)
        assert table["estimable"].tolist() == table["pvalue"].notna().tolist() == [True, False, False]
        assert "all alike" in table.attrs["notes"][-1]
    result = mt.compare("y ~ arm + t + (1 | id)", "y ~ t + (1 | id)", data, family="binomial", random_state=0)
    assert model.anova("resampling", random_state=0).loc["arm", "pvalue"] == result.pvalue
    assert 'df="resampling"' in model.anova().attrs["notes"][0]


def test_a_linear_models_population_means_keep_each_rows_covariates():
    data = panel()
    model = mt.fit_formula("y ~ arm * I(t^2) + (1 | subject)", data)
    expected = [model.predict(data.assign(arm=arm)).mean() for arm in "ab"]
    assert model.marginal_means("arm", scale="marginal")["estimate"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda m: m.coef_table(confidence=95), "confidence must lie between 0 and 1; got 95"),
        (lambda m: m.coef_table(null=np.nan), "null must be a finite number"),
        (lambda m: m.coef_table(alternative="lower"), "alternative must be one of"),
        (lambda m: m.coef_table(margin=1), 'margin is for alternative="equivalence"'),
        (lambda m: m.coef_table(alternative="equivalence"), "margin, the largest distance"),
        (lambda m: m.coef_table(alternative="equivalence", margin=-1), "above 0; got -1"),
        (lambda m: m.coef_table(alternative="equivalence", margin=1, confidence=0.4), "must exceed 0.5"),
        (lambda m: m.coef_table("resampling", n_resamples=0), "n_resamples must be"),
        (lambda m: m.anova(type=4), "type must be 1, 2 or 3"),
        (lambda m: m.contrasts("diet", reference=5), "reference has the level '5'.*1, 2, 3, 4"),
        (lambda m: m.contrasts("diet", reference=1, kind="consecutive"), "different contrasts"),
        (lambda m: m.contrasts(["diet", "day"], reference=1), "one level of diet and one of day"),
        (lambda m: m.contrasts("diet", kind="helmert"), "kind, if not a mapping"),
        (lambda m: m.contrasts("diet", kind="interaction"), "two crossed factors"),
        (lambda m: m.contrasts(["diet", "day"], kind="polynomial"), "of one factor"),
        (lambda m: m.contrasts("diet", kind={"a": [1, -1]}), "'a' has 2 weights, and diet has 4 levels"),
        (lambda m: m.contrasts("diet", kind={"a": [0, 0, 0, 0]}), "'a' must have finite weights"),
        (lambda m: m.contrasts("diet", kind={"a": {1: 1, 7: -1}}), "'a' has the level '7'"),
        (lambda m: m.contrasts("diet", kind={"a": "linear"}), "'a' must have a list of weights"),
        (lambda m: m.contrasts("diet", adjust="max_t"), 'needs df="resampling"'),
        (lambda m: m.contrasts("diet", weights="cells"), "weights must be one of"),
        (lambda m: m.contrasts("diet", trend="day", scale="response"), "Slopes are on the scale"),
        (lambda m: m.marginal_means([]), "factor must name"),
        (lambda m: m.trends("day"), "day is no number"),
        (lambda m: m.estimate([1, 2]), "a column for each of the 17 coefficients"),
        (lambda m: m.estimate({"a": {"diet[2]": 1}}), r"Did you mean 'diet\[T.2\]'"),
        (lambda m: m.joint_test(np.zeros(17)), "not all zero"),
        (lambda m: chicks("inverse").marginal_means("diet", scale="response"), r"but not I\(1 / weight\)"),
    ],
)
def test_refusals(ask, words):
    with pytest.raises(ValueError, match=words):
        ask(chicks())
