import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from scipy.special import expit
from sklearn.model_selection import GroupKFold, cross_val_score

import mixedtests as mt
from tests.models.dense import indicators
from tests.models.events import RESPONSES, events
from tests.support import ROOT, real

CASES = json.loads((ROOT / "tests/reference/families.json").read_text())["cases"]
each_family = pytest.mark.parametrize("family", RESPONSES)


def fitted(family, terms, data=None, **params):
    return mt.fit_formula(f"{RESPONSES[family]} ~ {terms}", events() if data is None else data, family=family, **params)


def log_density(family, data, eta, shape):
    if family == "binomial":
        return stats.binom.logpmf(data["s"], data["n"], expit(eta))
    if family == "poisson":
        return stats.poisson.logpmf(data["k"], np.exp(eta))
    return stats.nbinom.logpmf(data["m"], shape, shape / (shape + np.exp(eta)))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["formula"])
def test_fits_and_ratios_are_those_of_glmmtmb_and_emmeans(case):
    model = mt.fit_formula(case["formula"], data := real("events"), family=case["family"])
    assert [model.loglik_, model.aic_] == pytest.approx([case["loglik"], case["aic"]], abs=1e-4)
    assert model.coef_table()[["estimate", "se"]].to_numpy() == pytest.approx(np.array(case["coef"]), abs=2e-4)
    assert model.predict(data[:8], effects=True) == pytest.approx(case["fitted"], rel=1e-3)
    assert (model.dispersion_ or 1) == pytest.approx(case["sigma"], rel=1e-3)
    pairs = model.contrasts("f")
    assert pairs.filter(like="_ratio").iloc[:, 0].tolist() == pytest.approx(case["ratios"], rel=1e-3)
    assert pairs["pvalue"].tolist() == pytest.approx(case["pvalues"], rel=5e-3)


@each_family
def test_quadrature_equals_brute_force_integration(family):
    data = events()
    model = fitted(family, "x + (1 | a)", data, n_quadrature=30)
    sd, total = np.sqrt(model.random_covariance_[0, 0]), 0
    for _, rows in data.groupby("a"):
        grid = np.linspace(-8, 8, 801)[:, None]
        logs = log_density(family, rows, model.predict(rows, scale="link") + sd * grid, model.dispersion_).sum(axis=1)
        total += np.log(integrate.simpson(np.exp(logs) * stats.norm.pdf(grid[:, 0]), x=grid[:, 0]))
    assert model.loglik_ == pytest.approx(total, abs=1e-6)
    assert sd > 0.1


@each_family
def test_laplaces_approximation_follows_its_dense_formula(family):
    data = events(n_rows=80)
    model = fitted(family, "x + (1 | a/c) + (1 | b)", data)
    Z = np.hstack(
        [np.sqrt(variance[0, 0]) * indicators(data, name) for name, variance in model.random_covariance_.items()]
    )

    def rows(eta):
        return log_density(family, data, eta, model.dispersion_)

    def penalised(u):
        eta = fixed + Z @ u
        return u @ u / 2 - rows(eta).sum(), u - Z.T @ (rows(eta + 1e-5) - rows(eta - 1e-5)) / 2e-5

    fixed = model.predict(data, scale="link")
    mode = optimize.minimize(penalised, np.zeros(Z.shape[1]), jac=True)
    eta = fixed + Z @ mode.x
    weights = (2 * rows(eta) - rows(eta + 1e-3) - rows(eta - 1e-3)) / 1e-6
    expected = -mode.fun - np.linalg.slogdet(np.eye(Z.shape[1]) + Z.T * weights @ Z)[1] / 2
    assert model.loglik_ == pytest.approx(expected, abs=1e-4)
    assert model.predict(data, effects=True, scale="link") == pytest.approx(eta, abs=1e-4)


@each_family
@pytest.mark.parametrize(
    ("bars", "n_nodes"),
    [("", 1), ("+ (0 + x | a)", 3), ("+ (x | a) + (1 | d)", 1), ("+ (1 | a/c) + (x | b) + (1 | f)", 1)],
)
def test_the_gradient_is_that_of_the_deviance(family, bars, n_nodes):
    fit = fitted(family, f"x {bars}", n_quadrature=n_nodes)._fitted.fit
    point = fit.found.parameters + 0.3
    steps = 1e-5 * np.eye(point.shape[1])
    points = np.vstack([point, point + steps, point - steps])
    deviance = fit.objective.take(np.zeros(len(points), dtype=int))
    value = deviance.at(points, np.tile(fit.found.mode, (len(points), 1)))
    expected = np.subtract(*np.split(value.deviance[1:], 2)) / 2e-5
    assert deviance.gradient(points, value)[0] == pytest.approx(expected, abs=1e-4)


def test_a_binary_response_has_many_spellings():
    data = events()
    expected = mt.fit_formula("e ~ x + (1 | a)", data, family="binomial").coef_
    words = data["e"].map({True: "yes", False: "no"})
    flipped = pd.Categorical(data["e"].map({True: "dead", False: "well"}), ["well", "dead"])
    for y in (1.0 * data["e"], words, flipped, np.column_stack([data["e"], ~data["e"]]), words.tolist()):
        model = mt.GeneralizedLinearMixedModel("x").fit(data[["x"]], y, data["a"])
        assert model.coef_ == pytest.approx(expected)
    assert "A success is y = 'yes'" in model.notes_[0]
    for response in ("factor(word)", "word == 'yes'"):
        assert mt.fit_formula(
            f"{response} ~ x + (1 | a)", data.assign(word=words), family="binomial"
        ).coef_ == pytest.approx(expected)


def test_trials_give_the_estimates_of_their_single_rows_and_none_are_dropped_aloud():
    data = events()
    single = data.loc[data.index.repeat(data["n"])]
    single = single.assign(e=single.groupby(level=0).cumcount() < single["s"])
    model = fitted("binomial", "x + (1 | a)", pd.concat([data, data[:2].assign(s=0, n=0)], ignore_index=True))
    expected = mt.fit_formula("e ~ x + (1 | a)", single, family="binomial")
    pd.testing.assert_frame_equal(model.coef_table(), expected.coef_table(), rtol=1e-3)
    assert "2 row(s) with a missing value or no trial" in model.notes_[0]


def test_an_offset_of_a_linear_model_is_taken_from_the_response():
    data = events()
    model, plain = (
        mt.fit_formula(f"{sides} + (1 | a)", data) for sides in ("m ~ x + offset(2 * w)", "I(m - 2 * w) ~ x")
    )
    assert model.predict(data) == pytest.approx(plain.predict(data) + 2 * data["w"].to_numpy())
    found = [
        mt.compare(f"{left} x + (1 | a)", f"{left} (1 | a)", data).statistic
        for left in ("m ~ offset(w) +", "I(m - w) ~")
    ]
    assert found[0] == pytest.approx(found[1])


@each_family
def test_simulated_responses_have_the_marginal_mean(family):
    model = pickle.loads(pickle.dumps(fitted(family, "x + (x | a)")))
    rows = pd.DataFrame({"x": 2.0, "a": np.arange(40_000)})
    drawn = model.simulate(rows, random_state=0, **({"trials": 1} if family == "binomial" else {}))
    drawn = drawn.reshape(len(rows), -1)[:, 0]
    assert drawn.mean() == pytest.approx(model.predict(rows[:1], scale="marginal")[0], abs=4 * drawn.std() / 200)
    assert json.loads(json.dumps(model.record(), allow_nan=False))["family"] == family
    assert len(model.plot().axes) == 6


def test_a_model_may_have_no_coefficient():
    full, null = (fitted("poisson", f"{intercept} + offset(log(w)) + (1 | a)") for intercept in "10")
    test = mt.FixedEffectTest("1 + offset(log(w))", "0 + offset(log(w))", family="poisson", method="asymptotic")
    data = events()
    assert test.fit(data, data["k"], data["a"]).statistic_ == pytest.approx(2 * (full.loglik_ - null.loglik_))


def test_huge_counts_keep_their_digits():
    data = events().assign(k=lambda frame: 100_000 * frame["k"])
    pair = [fitted("poisson", f"{x} + (x | a)", data).coef_table().iloc[1] for x in ("x", "I(x + 1e6)")]
    assert pair[0][["estimate", "se"]].tolist() == pytest.approx(pair[1][["estimate", "se"]].tolist(), rel=1e-2)


def test_it_works_in_cross_validation():
    data, model = events(), mt.GeneralizedLinearMixedModel("x", "(1 | a)", family="poisson")
    assert np.isfinite(cross_val_score(model, data[["x", "a"]], data["k"], groups=data["a"], cv=GroupKFold(3))).all()


def test_overdispersion_is_noted_where_the_model_lacks_it():
    data = events(n_rows=400).assign(row=range(400))
    formula = "m ~ x + offset(log(w)) + (1 | a) + (1 | b)"
    assert 'family="negative_binomial"' in mt.fit_formula(formula, data, family="poisson").notes_[0]
    assert not mt.fit_formula(formula, data, family="negative_binomial").notes_
    assert not mt.fit_formula(f"{formula} + (1 | row)", data, family="poisson").notes_


def test_counts_without_overdispersion_give_the_poisson_fit():
    data = events().assign(m=lambda frame: frame["s"] + 5)
    pair = [mt.fit_formula("m ~ x + (1 | a)", data, family=family) for family in ("poisson", "negative_binomial")]
    assert pair[1].loglik_ == pytest.approx(pair[0].loglik_, abs=1e-3)
    pd.testing.assert_frame_equal(*(model.coef_table() for model in pair), rtol=1e-2)


def test_a_normal_model_names_the_family_of_a_binary_or_count_response():
    data = events()
    assert 'family="binomial"' in " ".join(mt.fit_formula("e ~ x + (1 | a)", data).notes_)
    assert '"poisson"' in " ".join(mt.compare("m ~ x + (1 | a)", "m ~ (1 | a)", data).notes)
    assert not mt.fit_formula("distance ~ age + (1 | Subject)", real("orthodont").round()).notes_


@pytest.mark.parametrize(
    ("formula", "params", "message"),
    [
        ("I(k - 1) ~ x", {"family": "poisson"}, r"-1 at row \d+ .* is negative"),
        ("w ~ x", {"family": "negative_binomial"}, "not a whole number. For a rate, use an offset"),
        ("I(s / n) ~ x", {}, "not a whole number.*cbind"),
        ("s ~ x", {}, "successes in the one trial"),
        ("cbind(n, s - n) ~ x", {}, "more successes than trials"),
        ("cbind(s) ~ x", {}, "two arguments"),
        ("f ~ x", {}, "two labels, but f has 3"),
        ("cbind(s, n) ~ x", {"family": "gaussian"}, 'need family="binomial"'),
        (
            "I(k * (g == 'u')) ~ g + (1 | a)",
            {"family": "poisson"},
            r"is 0 in all \d+ rows with g = v, so g\[T.v\] is infinite",
        ),
        ("I(e | (f == 'p')) ~ f + (1 | a)", {}, r"is a success in all \d+ rows with f = p"),
        ("I(x > 1) ~ x + (1 | a)", {}, "Separation: the fit of .* is best at an infinite predictor"),
        ("e ~ x + (1 | w)", {}, "each level has one row"),
        ("e ~ x + (x | a)", {"n_quadrature": 5}, "one random effect"),
        ("e ~ x", {"family": "gammma"}, "family must be one of"),
        ("s / n ~ x", {"weights": "w"}, "trials.* not a whole number"),
        ("s ~ x", {"weights": "n"}, "is no share of"),
        ("e ~ x", {"covariance": "ar1"}, "covariance is for a normal response"),
        ("e ~ x", {"method": "reml"}, "method is for a normal response"),
        ("k ~ offset(log(c))", {"family": "poisson"}, "offset of fixed is infinite"),
        ("k ~ x:offset(w)", {"family": "poisson"}, "must stand alone"),
        ("k ~ (offset(w) | a)", {"family": "poisson"}, "offset in random"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(formula, params, message):
    with pytest.raises(ValueError, match=message):
        mt.fit_formula(formula, events(), **{"family": "binomial"} | params)


def test_correlated_effects_do_not_stop_at_a_lesser_maximum_on_the_boundary():
    """The long steps end at a correlation of 1, where the log-likelihood is 0.034 lower."""
    rng = np.random.default_rng(315)
    n_subjects = rng.choice([4, 6, 10, 20, 40])
    ids = np.repeat(np.arange(n_subjects), rng.integers(1, rng.choice([4, 8, 25]), n_subjects) + rng.integers(0, 3))
    t = rng.uniform(0, 5, len(ids)) * rng.choice([1, 10])
    _, ward, sds = rng.normal(size=len(ids)), rng.integers(0, 6, len(ids)), rng.choice([0, 0.3, 1, 4], 3)
    levels, slopes, wards = (sd * rng.normal(size=n) for sd, n in zip(sds, [n_subjects, n_subjects, 6], strict=True))
    rng.standard_t(4, len(ids))
    y = rng.poisson(np.exp(np.clip((levels[ids] + slopes[ids] * t / t.max() + 0.3 * wards[ward]) / 2, -4, 4)))
    model = mt.fit_formula("y ~ t + (t | id)", {"y": y, "t": t, "id": ids}, family="poisson")
    assert model.loglik_ == pytest.approx(-509.5964, abs=1e-3)
