import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.optimize import minimize
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GroupKFold, cross_val_score

import mixedtests as mt
from mixedtests.models.engines.crossed import elimination, products
from mixedtests.models.engines.grouped.engine import GroupedModel
from tests.models.dense import Dense, factors
from tests.support import real

RANDOM = [
    "(1 | a) + (1 | b)",
    "(1 | a/c)",
    "(x || a)",
    "(x | a) + (x | b)",
    "(1 | d) + (x | a) + (1 | a:c)",
    "(1 | d/a/c) + (x || b)",
    "(1 | a) + (1 | a:c) + (1 | a:f)",
]


def line(data):
    return np.column_stack([np.ones(len(data)), data["x"]])


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("random", RANDOM)
def test_the_fit_is_a_maximum_of_the_dense_likelihood(random, method):
    data = factors()
    model = mt.fit_formula(f"y ~ x + {random}", data, weights="w", method=method)
    dense = Dense.of(model, data, line(data), "||" not in random, data["w"])
    assert -2 * model.loglik_ == pytest.approx(dense.deviance(method == "reml"), abs=1e-8)
    assert model.coef_ == pytest.approx(dense.coef())
    assert model.coef_covariance_ == pytest.approx(dense.covariance())
    assert model.aic_ == pytest.approx(2 * (2 + len(dense.G) - model.loglik_))
    errors = model.sigma2_ / data["w"] * np.linalg.solve(dense.V(), dense.y - dense.X @ dense.coef())
    assert model.predict(data, effects=True) == pytest.approx((data["y"] - errors).to_numpy())
    # Inside or on the boundary, no step towards other semidefinite covariances may gain.
    for seed in range(1, 4):
        other = Dense.of(mt.fit_formula(f"y ~ x + {random}", factors(seed)), data, line(data), "||" not in random)
        assert dense.deviance(method == "reml", 0.999 * dense.theta + 0.001 * other.theta) > -2 * model.loglik_ - 1e-8


@pytest.mark.parametrize("seed", range(4))
def test_zero_variances_are_found_as_a_general_optimiser_finds_them(seed):
    data = factors(seed, 60, sds=(0, 0.3, 0, 0))
    model = mt.fit_formula("y ~ x + (1 | a/c) + (1 | b)", data)
    dense = Dense.of(model, data, line(data))
    best = minimize(lambda theta: dense.deviance(True, theta), np.ones(4), bounds=[(0, None)] * 3 + [(0.01, None)])
    assert -2 * model.loglik_ == pytest.approx(best.fun, abs=1e-5)
    assert dense.theta == pytest.approx(best.x, abs=2e-3)


@pytest.mark.parametrize("random", RANDOM)
def test_the_gradient_the_traces_and_the_whitening_of_a_batch_are_the_dense_ones(random, monkeypatch):
    monkeypatch.setattr(products, "_SMALL", 0)  # the paths of large data
    monkeypatch.setattr(products, "_MOST_DENSE", 0 if "(x | b)" in random else 10**6)
    monkeypatch.setattr(elimination, "_LARGE", 5)
    data = factors()
    model = mt.fit_formula(f"y ~ x + {random}", data)._fitted.fit.model
    directions, rng = model.blocks.directions, np.random.default_rng(0)
    roots = np.tensordot(directions.T, rng.normal(size=(len(directions), 3)), 1) * [1, 1, 0]
    relative = np.einsum("abr,cbr->acr", roots, roots)

    def loaded(change):
        pairs = zip(model.terms, model.blocks.slices, strict=True)
        return sum(
            (term.levels.codes[:, None] == term.levels.codes) * (term.columns.T @ change[rows, rows] @ term.columns)
            for term, rows in pairs
        )

    responses = rng.normal(size=(len(data), 3))
    likelihood = model.likelihood(responses, True)
    gradient, _ = likelihood.derivatives(likelihood.at(relative))
    for r, y in enumerate(responses.T):
        V, G = np.eye(len(y)) + loaded(relative[..., r]), list(map(loaded, directions))
        inverse, X = np.linalg.inv(V), model.fixed
        P = inverse - inverse @ X @ np.linalg.solve(X.T @ inverse @ X, X.T @ inverse)
        expected = [np.trace(P @ g) - (len(y) - 2) * (y @ P @ g @ P @ y) / (y @ P @ y) for g in G]
        assert np.tensordot(directions, gradient[..., r]) == pytest.approx(expected)
        pairs = [[np.sum(inverse @ a * (inverse @ b).T) for a in G] for b in G]
        assert model.traces(relative[..., r])[1] == pytest.approx(np.array(pairs), rel=1e-5, abs=1e-5)
        covariance = model.covariance(relative[..., r])
        W = covariance.whiten(np.eye(len(y)))
        assert np.allclose(W @ V @ W.T, np.eye(len(y)))
        assert np.allclose(covariance.colour(W), np.eye(len(y)))
        if model.units:
            assert np.allclose(W[model.units.codes[:, None] != model.units.codes], 0)


def test_one_bar_term_is_the_released_model_on_the_batched_engine():
    data = factors()
    barred, plain = (
        mt.fit_formula("y ~ x + (x | a)", data),
        mt.LinearMixedModel("x", "1 + x").fit(data, data["y"], data["a"]),
    )
    assert isinstance(barred._fitted.fit.model, GroupedModel)
    for name in ("coef_", "random_covariance_", "random_effects_", "subjects_", "loglik_"):
        assert getattr(barred, name) == pytest.approx(getattr(plain, name))
    assert barred.predict(data[["x"]], data["a"]) == pytest.approx(plain.predict(data, data["a"]))


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ (1 | a) + x + (1 | a:c)",
        "y~x+(1|a/c)",
        "y ~ 1 + x + ((1 | c:a)) + (1 | factor(a))",
        "`y` ~ x + (1 | interaction(a, c)) + (1 | `a`) - 0",
        "I(2 * y / 2) ~ . - a - c + (1 | a/c)",
    ],
)
def test_spellings_of_one_model(formula):
    data = factors()[["y", "x", "a", "c"]]
    expected = mt.LinearMixedModel(random="(1 | a/c)").fit(data.drop(columns="y"), data["y"])
    assert mt.fit_formula(formula, data).loglik_ == pytest.approx(expected.loglik_)


def test_order_labels_units_and_libraries_do_not_matter():
    data, formula = factors(), "y ~ x + (x | a) + (1 | b)"
    other = data.assign(
        a=data["a"] + 2**60, b="item " + data["b"].astype(str), x=1e6 + 1e3 * data["x"], y=1e-8 * data["y"]
    )
    expected = mt.fit_formula(formula, data).anova().to_numpy(dtype=float)
    for frame in (other.sample(frac=1, random_state=0), pl.DataFrame(other.to_dict("list")), other.to_dict("list")):
        assert mt.fit_formula(formula, frame).anova().to_numpy(dtype=float) == pytest.approx(expected, rel=1e-4)


def test_a_formula_without_bars_is_least_squares():
    data = factors()
    model = mt.fit_formula("y ~ x", data, weights=data["w"])
    assert model.coef_ == pytest.approx(np.polyfit(data["x"], data["y"], 1, w=data["w"] ** 0.5)[::-1])
    assert model.coef_table("kenward_roger")["df"].tolist() == pytest.approx([148, 148])


def test_rows_without_a_level_or_a_weight_are_dropped_and_counted():
    data, formula = factors(), "y ~ x + (1 | a) + (1 | b)"
    gaps = data.assign(b=data["b"].astype(str).where(data.index != 0, " "), w=data["w"] * (data.index != 1))
    model = mt.fit_formula(formula, gaps, weights="w")
    assert model.loglik_ == pytest.approx(mt.fit_formula(formula, data[2:], weights="w").loglik_)
    assert model.notes_ == ("Dropped 2 row(s) with a missing value or no weight. There are gaps in b.",)


def test_predictions_use_the_effects_of_known_levels_only_when_asked():
    model = pickle.loads(pickle.dumps(mt.fit_formula("y ~ x + (1 | a/c) + (1 | b)", factors())))
    new = pd.DataFrame({"more": "text", "b": [2, 99], "c": [1, 7], "a": 3, "x": 0.0})
    effect = {
        name: dict(zip(model.subjects_[name], each[:, 0], strict=True)) for name, each in model.random_effects_.items()
    }
    assert model.predict(new[["x"]]) == pytest.approx([model.coef_[0]] * 2)
    known = [effect["a"][3] + effect["a:c"][3, 1] + effect["b"][2], effect["a"][3]]
    assert model.predict(new, effects=True) - model.coef_[0] == pytest.approx(known)
    assert model.predict(new, effects="b") - model.coef_[0] == pytest.approx([effect["b"][2], 0])
    with pytest.raises(ValueError, match="need the column"):
        model.predict(new[["x", "a"]], effects=True)


def test_simulated_responses_have_the_models_mean_and_covariance():
    data = factors()
    model = mt.fit_formula("y ~ x + (x | a) + (1 | b)", data)
    few, copies = data.sort_values(["a", "b"])[::12], np.repeat(np.arange(4000), 13)
    many = pd.concat([few] * 4000).assign(a=lambda d: d["a"] + 100 * copies, b=lambda d: d["b"] + 100 * copies)
    model.coef_ = model.coef_ + np.array([0, 5])
    draws, V = model.simulate(many, random_state=0).reshape(4000, -1), Dense.of(model, few, line(few)).V()
    sds = np.sqrt(np.diag(V))
    assert np.abs((draws.mean(axis=0) - line(few) @ model.coef_) / sds).max() < 4 / 4000**0.5
    assert np.abs((np.cov(draws.T) - V) / np.outer(sds, sds)).max() < 4 * (2 / 4000) ** 0.5


def test_cross_validation_and_the_progress_bar(capsys):
    data = factors()
    model = mt.LinearMixedModel("x", "(1 | a) + (1 | b)", verbose=True)
    assert np.isfinite(cross_val_score(model, data, data["y"], groups=data["a"], cv=GroupKFold(2))).all()
    assert "step" in capsys.readouterr().err


def test_a_balanced_crossed_design_gives_the_analysis_of_variance_estimates():
    data = real("ergostool")
    table = data.pivot(index="Subject", columns="Type", values="effort").to_numpy()
    error = ((table - table.mean(0) - table.mean(1)[:, None] + table.mean()) ** 2).sum() / 24
    expected = [table.mean(1).var(ddof=1) - error / 4, table.mean(0).var(ddof=1) - error / 9, error]
    found = mt.fit_formula("effort ~ (1 | Subject) + (1 | Type)", data).variance_components_
    assert found["variance"].tolist() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("formula", "params", "message"),
    [
        ("y + x", {}, "has a response, ~ and terms"),
        ("yy ~ x", {}, "Did you mean 'y'"),
        ("y ~ y + x", {}, "on both sides"),
        ("log(y) ~ x", {}, "undefined in"),
        ("y ~ x + 1 | a", {}, "parentheses of its own"),
        ("y ~ x + (1 | aa)", {}, "unknown column 'aa'"),
        ("y ~ x + (1 | log(x))", {}, "must be made of columns"),
        ("y ~ x + (| a)", {}, "must have terms, one bar and a factor"),
        ("y ~ x + (0 | a)", {}, "no term before its bar"),
        ("y ~ x + (1 | a) + (1 | one)", {}, "factor one has one level"),
        ("y ~ x + (1 | a) + (x | a)", {}, "cannot identify the random term Intercept of a"),
        ("y ~ x + (1 | a) + (1 | row)", {}, "cannot identify the random term Intercept of row"),
        ("y ~ f + (1 | a) + (1 | f)", {}, "cannot identify the random term Intercept of f"),
        ("I(a + b) ~ x + (1 | a) + (1 | b)", {}, "fits the response exactly"),
        ("y ~ x + (1 | a/c)", {"method": "vls"}, "is for one factor"),
        ("y ~ x + (1 | a)", {"weights": "y"}, "weight is negative"),
        ("y ~ x + (1 | a)", {"weights": "ww"}, "unknown column 'ww'"),
        ("y ~ x + (1 | a)", {"random": "1"}, "already gives random"),
        ("y ~ x + (1 | a)", {"colour": "red"}, "Invalid parameter 'colour'"),
    ],
)
def test_refusals(formula, params, message):
    with pytest.raises(ValueError, match=message):
        mt.fit_formula(formula, factors().assign(one=1, row=range(150)), **params)


def test_too_many_crossed_levels_are_refused_at_once_and_leave_no_old_fit():
    rows, data = np.arange(40_000), factors()
    model = mt.LinearMixedModel("1", "(1 | a) + (1 | b)").fit(data, data["y"])
    with pytest.raises(ValueError, match=r"10,007 random effects of factors that cross .* limit of 10,000"):
        model.fit(pd.DataFrame({"a": rows // 3, "b": rows % 10_007}), np.sin(rows))
    with pytest.raises(NotFittedError):
        model.summary()
    with pytest.raises(ValueError, match="which has no factor"):
        model.set_params(random="x + (1 | b)").fit(data, data["y"], data["a"])
