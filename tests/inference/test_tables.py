import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import mixedtests as mt
from tests.models.dense import Dense, factors
from tests.support import ROOT, real

CASES = json.loads((ROOT / "tests/reference/factors.json").read_text())["cases"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['data']}-{case['method']}-{case['weighted']}")
def test_fits_and_tables_are_those_of_lmertest_and_emmeans(case):
    data = real(case["data"]).assign(w=lambda frame: 1 + (frame.index + 1) % 3)
    data = data[(data.index + 1) % case["drop"] != 0] if case["drop"] else data
    model = mt.fit_formula(case["formula"], data, weights="w" if case["weighted"] else None, method=case["method"])
    assert [model.loglik_, model.aic_] == pytest.approx([case["loglik"], case["aic"]], abs=1e-6)
    assert model.predict(data[:8], effects=True) == pytest.approx(case["fitted"], rel=1e-5)
    assert model.coef_table()[["estimate", "se", "df"]].to_numpy() == pytest.approx(np.array(case["coef"]), rel=1e-3)
    assert model.anova()["statistic"].tolist() == pytest.approx(case["f"], rel=1e-4)
    assert model.anova()["df_den"].tolist() == pytest.approx(case["df_den"], rel=1e-3)
    if "kenward_roger" in case:
        ours = model.anova("kenward_roger")[["statistic", "df_den"]].to_numpy()
        assert ours == pytest.approx(np.array(case["kenward_roger"]), rel=1e-4)
    if "factor" in case:
        means = model.marginal_means(case["factor"], df="kenward_roger")[["estimate", "se", "df"]]
        assert means.to_numpy() == pytest.approx(np.array(case["means"]), rel=1e-4)
        pairs = model.contrasts(case["factor"], df="kenward_roger")[["estimate", "pvalue", "lower"]]
        assert pairs.to_numpy() == pytest.approx(np.array(case["pairs"]), rel=1e-3)


def design(data):
    return np.column_stack([np.ones(len(data)), data["x"], data["f"] == "q", data["f"] == "r", data["g"] == "v"])


@pytest.mark.parametrize("sds", [(1.0, 0.7, 0.6, 0.5), (0, 0, 0, 0)], ids=["inside", "singular"])
@pytest.mark.parametrize("random", ["(x | a)", "(x | a) + (1 | b)", "(1 | a/c) + (1 | b)"])
def test_degrees_of_freedom_follow_their_dense_formulas(random, sds):
    data = factors(n_rows=100, sds=sds)
    data["y"] -= 0 if any(sds) else data.groupby("a")["y"].transform("mean")
    model = mt.fit_formula(f"y ~ x + f + g + {random}", data, weights="w")
    dense, axes = Dense.of(model, data, design(data), weights=data["w"]), np.eye(5)
    expected = [dense.kenward_roger(L) for L in (axes[1:2], axes[2:4], axes[4:])]
    assert model.anova("kenward_roger")[["statistic", "df_den"]].to_numpy() == pytest.approx(
        np.array(expected), rel=1e-5
    )
    if any(sds):
        expected = [min(dense.satterthwaite(axes[at]), 95) for at in (1, 4)]
        assert model.coef_table()["df"].iloc[[1, 4]].tolist() == pytest.approx(expected, rel=1e-3)
    else:
        assert np.linalg.eigvalsh(model._fitted.fit.relative)[0] < 1e-8


@pytest.mark.parametrize("df", ["satterthwaite", "kenward_roger"])
def test_a_balanced_split_plot_has_the_exact_f_tests(df):
    data = real("machines")
    cells = data.groupby(["Worker", "Machine"])["score"].mean().unstack().to_numpy()
    error = ((cells - cells.mean(0) - cells.mean(1)[:, None] + cells.mean()) ** 2).sum() / 10
    f = 6 * cells.mean(0).var(ddof=1) / error
    row = mt.fit_formula("score ~ Machine + (1 | Worker/Machine)", data).anova(df).loc["Machine"]
    assert row.tolist() == pytest.approx([f, 2, 10, stats.f.sf(f, 2, 10), True], rel=1e-4)


@pytest.mark.parametrize("df", ["satterthwaite", "kenward_roger"])
def test_type_three_tests_and_means_do_not_depend_on_the_coding(df):
    data = factors()
    expected = mt.fit_formula("y ~ f * g + x:f + x + (1 | a) + (1 | b)", data)
    # Satterthwaite's denominator takes the label that sorts first as its reference, as lmerTest's does.
    labels = pd.Categorical(data["f"], list("rpq")) if df == "satterthwaite" else data["f"].replace({"p": "z"})
    renamed = data.assign(f=labels, g=pd.Categorical(data["g"], ["v", "u"]))
    for fixed, frame in [("C(f, Sum) * relevel(g, 'v') + x:C(f, Sum) + x", data), ("f * g + x:f + x", renamed)]:
        model = mt.fit_formula(f"y ~ {fixed} + (1 | a) + (1 | b)", frame)
        assert model.anova(df).to_numpy(dtype=float) == pytest.approx(
            expected.anova(df).to_numpy(dtype=float), rel=1e-5
        )
        ours, theirs = (
            each.marginal_means("g", df=df).sort_index().to_numpy(dtype=float) for each in (model, expected)
        )
        assert ours == pytest.approx(theirs, rel=1e-5)


def test_means_weight_levels_equally_and_hold_numbers_at_their_means():
    data = factors()
    model = mt.fit_formula("y ~ f * g + factor(c) * I(x^2) + (1 | a)", data)
    grid = pd.MultiIndex.from_product([list("uv"), list("pqr"), range(3)], names=list("gfc")).to_frame(index=False)
    for at, x in [(None, data["x"].mean()), ({"x": 3}, 3)]:
        expected = grid.assign(mean=model.predict(grid.assign(x=x))).groupby(["g", "f"])["mean"].mean()
        pd.testing.assert_series_equal(
            model.marginal_means("f", "g", at=at)["estimate"], expected, check_names=False, check_index_type=False
        )
    assert model.marginal_means("factor(c)").index.tolist() == [0, 1, 2]


def test_adjustments_apply_within_each_stratum():
    model = mt.fit_formula("y ~ f * g + (1 | a)", factors())
    plain, holm, tukey = (model.contrasts("f", "g", adjust=name).loc["v"] for name in ("none", "holm", "tukey"))
    means = model.marginal_means("f", "g").loc["v", "estimate"]
    assert plain["estimate"].to_dict() == pytest.approx(
        {f"{a} - {b}": means[a] - means[b] for a, b in ("pq", "pr", "qr")}
    )
    assert holm["pvalue"].to_numpy() == pytest.approx(multipletests(plain["pvalue"], method="holm")[1])
    at_ends = stats.studentized_range.sf(2**0.5 * (tukey["upper"] - tukey["estimate"]) / tukey["se"], 3, tukey["df"])
    assert at_ends == pytest.approx(0.05, abs=1e-6)


def test_what_an_empty_cell_leaves_undetermined_is_marked():
    data = factors().query("f != 'r' or g != 'v'")
    model = mt.fit_formula("y ~ f * g + (1 | a)", data)
    assert model.marginal_means("f")["estimable"].tolist() == [True, True, False]
    pairs = model.contrasts("f", "g")
    assert pairs["estimable"].tolist() == pairs["pvalue"].notna().tolist() == [True] * 4 + [False] * 2
    assert pairs.loc[("v", "p - q"), "pvalue"] == model.contrasts("f", "g", adjust="none").loc[("v", "p - q"), "pvalue"]
    anova = model.anova()
    assert anova["df_num"].tolist() == [2, 1, 1]
    assert not anova["estimable"].any()
    assert anova.loc["f:g", "pvalue"] == pytest.approx(model.coef_table().loc["f[T.q]:g[T.v]", "pvalue"])


def test_the_summary_has_the_tables_the_assumptions_and_the_residual_checks():
    data = real("sleepstudy").rename(columns={"Days": "<b>"})
    model = mt.fit_formula("Reaction ~ `<b>` + (`<b>` | Subject)", data)
    summary = pickle.loads(pickle.dumps(model.summary()))
    for words in ("180 rows, 18 levels of Subject", "251.41", "trust the model", "FixedEffectTest", "are correlated"):
        assert words in " ".join(summary.split())
    assert "&lt;b&gt;" in summary._repr_html_()
    assert "<b>" not in summary._repr_html_()
    variances = model.variance_components_.loc["Subject"].to_numpy()
    assert variances[1] == pytest.approx([35.072, 5.922, 0.066], abs=1e-3)
    crossed = mt.fit_formula("y ~ x + (1 | a/c) + (1 | b)", factors()).summary()
    assert "a:c is nested in a; a:c crosses b" in " ".join(crossed.split())


def test_the_plot_shows_the_errors_and_each_terms_effects():
    model = mt.fit_formula("y ~ x + (x | a) + (1 | b)", data := factors())
    residuals, _, *effects = model.plot().axes
    assert model.predict(data, effects=True) == pytest.approx(residuals.lines[1].get_xdata())
    assert [axes.get_ylabel() for axes in effects] == ["Intercept of a", "x of a", "Intercept of b"]
    assert effects[2].lines[0].get_ydata() == pytest.approx(np.sort(model.random_effects_["b"][:, 0]))


@pytest.mark.parametrize(
    ("method", "ask", "message"),
    [
        ("ml", lambda model: model.anova("kenward_roger"), "needs a fit by REML"),
        ("vls", lambda model: model.summary(), "need a likelihood"),
        ("reml", lambda model: model.coef_table("residual"), "df must be one of"),
        ("reml", lambda model: model.contrasts("f", adjust="scheffe"), "adjust must be one of"),
        ("reml", lambda model: model.marginal_means("g"), "unknown column 'g'"),
        ("reml", lambda model: model.marginal_means("f", "f"), "different columns"),
        ("reml", lambda model: model.marginal_means("x"), "Choose some"),
        ("reml", lambda model: model.marginal_means("f", at={"f": "z"}), "has the level 'z'"),
    ],
)
def test_refusals(method, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(mt.fit_formula("y ~ x + f + (1 | a)", factors(), method=method))


def test_a_level_of_one_subject_has_no_sandwich_error_and_leaves_the_others_theirs():
    data = factors().assign(alone=lambda frame: frame["a"] == frame["a"].iloc[0])
    model = mt.fit_formula("y ~ x + alone", data, groups="a")
    table = model.coef_table("sandwich")
    assert table["estimate"].notna().all()
    assert table["se"].isna().tolist() == table["pvalue"].isna().tolist() == [False, False, True]
    assert model.anova("sandwich")["pvalue"].tolist() == pytest.approx([table.loc["x", "pvalue"], np.nan], nan_ok=True)
    assert "one subject alone" in " ".join(model.record("sandwich")["notes"])


def test_a_category_with_too_few_contrasts_is_tested_as_the_numbers_that_they_are():
    model = mt.fit_formula("y ~ C(c, [[-1], [0], [1]]) * g + x + (1 | a)", factors(), weights="w")
    expected = mt.fit_formula("y ~ I(c - 1) * g + x + (1 | a)", factors(), weights="w")
    assert model.anova().to_numpy(dtype=float) == pytest.approx(expected.anova().to_numpy(dtype=float), rel=1e-5)
