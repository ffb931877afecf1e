import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize

import mixedtests as mt
from tests.models.dense import Dense, factors, indicators
from tests.models.fitted.models import DATA, FROM_R, SLEEP, each_kind, fitted
from tests.support import real

RISE = stats.chi2.ppf(0.95, 1)
IN_R = {
    "slopes": lambda: mt.fit_formula("Reaction ~ Days + (Days | Subject)", SLEEP, method="ml"),
    "nested": lambda: mt.fit_formula("score ~ Machine + (1 | Worker/Machine)", real("machines"), method="ml"),
    "slow": lambda: mt.fit_formula("I(Reaction > 300) ~ Days + (1 | Subject)", SLEEP, family="binomial"),
}


@pytest.mark.parametrize("name", IN_R)
def test_profiles_and_the_effects_errors_are_lme4s(name):
    model = IN_R[name]()
    assert_allclose(model.variance_intervals()[["lower", "upper"]], FROM_R["profiles"][name], rtol=1e-3, atol=1e-3)
    if name in FROM_R["condsd"]:
        assert_allclose(
            model.random_effects()["se"].to_numpy().reshape(18, -1).T.ravel(), FROM_R["condsd"][name], rtol=1e-3
        )


def _assert_ends(table, deviance, bounds):
    """At an end the least deviance has risen by χ², and at a boundary by no more."""
    best = np.nan_to_num(table["estimate"].to_numpy())
    rng, (low, high) = np.random.default_rng(0), np.transpose(bounds)

    def rise(rest, at, end):
        return deviance(np.insert(np.delete(low + (high - low) * np.insert(rest, at, 0), at), at, end)) - least

    least, box = deviance(best), (len(best) - 1) * [(0, 1)]
    for at, ends in enumerate(table[["lower", "upper"]].to_numpy()):
        for end in ends:
            starts = [np.delete((best - low) / (high - low), at), *rng.random((2, len(box)))]
            found = min(minimize(rise, start, (at, end), "SLSQP", bounds=box, tol=1e-8).fun for start in starts)
            assert found < RISE + 0.02 if end in (0, -1, 1) else abs(found - RISE) < 0.02, (at, end, found)


@pytest.mark.parametrize(("sds", "has_boundary"), [((2, 1), False), ((1, 0), True), ((0, 0), True)])
def test_the_restricted_profile_is_the_plain_one_up_to_any_boundary(sds, has_boundary):
    rng, (subject, t) = np.random.default_rng(3), np.divmod(np.arange(50), 5)
    effects = rng.normal(size=(2, 10))[:, subject]
    data = pd.DataFrame(
        {"a": subject, "x": t, "y": sds[0] * effects[0] + sds[1] * effects[1] * t + rng.normal(size=50)}
    )
    model = mt.fit_formula("y ~ x + (x | a)", data)
    table, dense = model.variance_intervals(), Dense.of(model, data, np.column_stack([np.ones(50), t]))
    bounds = [(0, 6), (0, 3), (-1, 1), (0.3, 3)]
    _assert_ends(table, lambda p: dense.deviance(True, [p[0] ** 2, p[0] * p[1] * p[2], p[1] ** 2, p[3] ** 2]), bounds)
    assert (table["lower"].iloc[1] == 0) == has_boundary
    assert (table.iloc[2, 1:].tolist() == [-1, 1]) == has_boundary


@pytest.mark.parametrize("covariance", ["ar1", "car1"])
def test_so_is_that_of_correlated_errors(covariance):
    data = SLEEP[:60]
    model = mt.fit_formula("Reaction ~ Days + (1 | Subject)", data, covariance=covariance, time="Days")
    same, t = indicators(data, "Subject") @ indicators(data, "Subject").T, data["Days"].to_numpy()
    X, y = np.column_stack([np.ones(60), t]), data["Reaction"].to_numpy()

    def deviance(p):
        return Dense(X, y, [same * (p[0] ** 2 + p[1] ** 2 * p[2] ** np.abs(t[:, None] - t))], [1]).deviance(True)

    table = model.variance_intervals()
    _assert_ends(table, deviance, [(0, 150), (10, 150), (0.01, 0.99)])
    wald, steps = model.variance_intervals("wald").to_numpy(), 1e-3 * np.eye(3)
    scaled = np.vstack([np.log(wald[:2]), np.arctanh(wald[2:])])
    at = lambda move: deviance(np.r_[np.exp((scaled[:, 0] + move)[:2]), np.tanh((scaled[:, 0] + move)[2])])  # noqa: E731
    hessian = np.array([[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for a in steps] for b in steps]) / 4e-6
    assert_allclose(scaled[:, 2] - scaled[:, 0], np.sqrt(2 * RISE * np.diag(np.linalg.inv(hessian))), rtol=5e-3)


def test_a_correlation_that_is_estimated_as_none_still_widens_the_other_intervals():
    rng, (subject, t) = np.random.default_rng(0), np.divmod(np.arange(40), 4)
    errors = rng.normal(size=(10, 4))
    y = rng.normal(size=10)[subject] + (errors - 0.4 * np.roll(errors, 1, axis=1)).ravel()
    model = mt.fit_formula("y ~ 1 + (1 | a)", pd.DataFrame({"a": subject, "t": t, "y": y}), covariance="car1", time="t")
    assert model.error_parameters_["estimate"].iloc[1] < 1e-6
    same, gaps = subject[:, None] == subject, np.abs(t[:, None] - t)

    def deviance(p):
        return Dense(np.ones((40, 1)), y, [same * (p[0] ** 2 + p[1] ** 2 * p[2] ** gaps)], [1]).deviance(True)

    _assert_ends(model.variance_intervals(), deviance, [(0, 4), (0.3, 4), (0, 0.99)])
    assert model.variance_intervals("wald").iloc[2, 1:].isna().all()
    drawn = model.bootstrap(
        lambda fit: fit.error_parameters_["estimate"].iloc[1], 20, method="subjects", random_state=0
    )
    assert drawn.max() > 0.05


def test_a_later_visit_can_be_predicted_if_the_variance_does_not_follow_the_visits():
    model = fitted("ar1")
    mean, observation = (model.predict_interval(DATA[:1].assign(t=9), kind=kind) for kind in ("mean", "observation"))
    assert_allclose(observation["se"] ** 2 - mean["se"] ** 2, model.sigma2_ + model.random_covariance_[0, 0])


@each_kind
def test_every_model_has_all_three_and_they_hold_its_estimates(kind):
    model = fitted(kind)
    for method in ("profile", "wald", "bootstrap"):
        table = model.variance_intervals(method, n_resamples=19, random_state=0)
        known = table if method == "profile" else table.dropna()
        assert not (known["estimate"] < known["lower"] - 1e-6).any()
        assert not (known["estimate"] > known["upper"] + 1e-6).any()
        assert (known["lower"] < known["upper"]).all()
    assert_allclose(table["estimate"].iloc[0], model.variance_components_["sd"].iloc[0], atol=1e-9)


def test_walds_interval_is_refused_at_a_boundary_and_an_infinite_dispersion_has_a_lower_end():
    model = mt.fit_formula("Yield ~ 1 + (1 | Batch)", real("dyestuff2"))
    assert model.variance_intervals("wald").iloc[0, 1:].isna().all()
    assert "sd(Intercept) for Batch" in model.variance_intervals("wald").attrs["notes"][0]
    counts = mt.fit_formula("round(Reaction / 30) ~ Days", SLEEP, family="negative_binomial")
    estimate, lower, upper = counts.variance_intervals().iloc[0]
    assert estimate == upper == np.inf
    y, X = (SLEEP["Reaction"] / 30).round(), np.column_stack([np.ones(180), SLEEP["Days"]])
    held = minimize(lambda b: -stats.nbinom.logpmf(y, lower, 1 / (1 + np.exp(X @ b) / lower)).sum(), counts.coef_)
    assert_allclose(2 * (counts.loglik_ + held.fun), RISE, atol=0.02)


@pytest.mark.parametrize("bars", [{"a": "x"}, {"a": "1", "b": "1"}, {"d": "1", "a": "x"}], ids=str)
def test_effects_and_predictions_have_the_errors_of_the_mixed_model_equations(bars):
    data = factors(sds=(1, 0.7, 0, 0.5)).assign(y=lambda d: d["y"] + d["d"] ** 2 / 2)
    model = mt.fit_formula("y ~ x + " + " + ".join(f"({t} | {f})" for f, t in bars.items()), data, weights="w")
    X, covariances = np.column_stack([np.ones(150), data["x"]]), model.random_covariance_
    parts = [(indicators(data, f)[:, :, None] * X[:, None, : 1 + (t == "x")]).reshape(150, -1) for f, t in bars.items()]
    own = [covariances[f] if len(bars) > 1 else covariances for f in bars]
    D = np.zeros(2 * [sum(each.shape[1] for each in parts)])
    for part, block, end in zip(parts, own, np.cumsum([each.shape[1] for each in parts]), strict=True):
        D[end - part.shape[1] : end, end - part.shape[1] : end] = np.kron(np.eye(part.shape[1] // len(block)), block)
    Z, errors = np.hstack(parts), model.sigma2_ / data["w"].to_numpy()
    gain = D @ Z.T @ np.linalg.inv(Z @ D @ Z.T + np.diag(errors))
    given, table = D - gain @ Z @ D, model.random_effects()
    assert_allclose(table["estimate"], gain @ (data["y"] - X @ model.coef_), atol=1e-7)
    assert_allclose(table["se"], np.sqrt(np.diag(given)), atol=1e-7)
    slopes = table.xs("Intercept", level="term")
    assert_allclose(slopes["coefficient"], slopes["estimate"] + model.coef_[0])

    left = X - Z @ gain @ X
    variances = np.diag(left @ model.coef_covariance_ @ left.T + Z @ given @ Z.T)
    assert_allclose(model.predict_interval(data, effects=True)["se"] ** 2, variances, rtol=1e-6)
    assert_allclose(
        model.predict_interval(data, effects=True, kind="observation")["se"] ** 2, variances + errors, rtol=1e-6
    )
    new = model.predict_interval(data, kind="observation")
    assert_allclose(new["se"] ** 2, np.diag(X @ model.coef_covariance_ @ X.T + Z @ D @ Z.T) + errors, rtol=1e-6)
    strangers = data.assign(**dict.fromkeys(bars, 99))
    assert_allclose(model.predict_interval(strangers, effects=True, kind="observation"), new)


def test_the_interval_of_a_mean_is_the_tables_and_a_gap_stays_one():
    model, rows = fitted("slopes"), pd.DataFrame({"t": [2, np.nan], "arm": "a"}, ["p", "q"])
    table, columns = model.predict_interval(rows, confidence=0.9), ["estimate", "se", "lower", "upper"]
    assert_allclose(table.loc["p"], model.marginal_means("arm", at={"t": 2}, confidence=0.9)[columns].iloc[0])
    assert table.loc["q"].isna().all()
    with pytest.raises(ValueError, match="Give sample_weight"):
        fitted("weights and offset").predict_interval(DATA[["t", "n"]], kind="observation")


@pytest.mark.parametrize("kind", ["binomial", "counts"])
def test_a_familys_observation_has_the_quantiles_of_simulated_ones(kind):
    model, rng, row = fitted(kind), np.random.default_rng(0), DATA[:1].assign(n=40, events=0, w=6.0)
    mean = model.predict_interval(row).iloc[0]
    link = stats.norm.ppf if kind == "binomial" else np.log
    error = (link(mean["upper"]) - link(mean["lower"])) / 2 / stats.norm.ppf(0.975)
    eta = rng.normal(link(mean["estimate"]), np.sqrt(error**2 + model.random_covariance_[0, 0]), 400_000)
    if kind == "binomial":
        drawn, step = rng.binomial(40, stats.norm.cdf(eta)) / 40, 1 / 40
    else:
        drawn, step = rng.negative_binomial(model.dispersion_, 1 / (1 + np.exp(eta) / model.dispersion_)), 1
    found = model.predict_interval(row, kind="observation", confidence=0.8).iloc[0]
    assert_allclose(found[["estimate", "se"]], [drawn.mean(), drawn.std()], rtol=0.01)
    for end, share in zip(found[["lower", "upper"]], (0.1, 0.9), strict=True):
        assert np.mean(drawn < end - step / 2) - 0.002 < share < np.mean(drawn < end + step / 2) + 0.002


def test_a_curves_interval_is_by_the_delta_method():
    model, t = fitted("curve"), np.array([0.0, 7.0])
    slopes = np.exp(model.coef_[1] * t)[:, None] * np.column_stack([np.ones(2), model.coef_[0] * t])
    found = model.predict_interval(pd.DataFrame({"t": t, "subject": 0}))
    assert_allclose(found["se"] ** 2, np.diag(slopes @ model.coef_covariance_ @ slopes.T), rtol=1e-5)
    with pytest.warns(mt.CovarianceWarning, match='df="sandwich"'):
        table = model.coef_table("satterthwaite")
    assert_allclose(table["se"], model.standard_errors_)
    assert table["df"].max() == 11
    with pytest.raises(ValueError, match="no terms or levels"):
        model.anova()


def test_a_curves_default_table_does_not_take_subjects_own_rates_for_an_arms():
    rng, (subject, t) = np.random.default_rng(0), np.divmod(np.arange(160), 8)
    X, rejected = np.column_stack([t / 7, subject % 2]), []
    model = mt.NonlinearMixedModel(lambda X, a, r, arm: a * np.exp((r + arm * X[:, 1]) * X[:, 0]), p0=[10, 1, 0])
    for _ in range(40):
        y = 10 * np.exp(rng.normal(1, 0.2, 20)[subject] * X[:, 0]) + rng.normal(0, 0.5, 160)
        rejected.append(model.fit(X, y, subject).coef_table()["pvalue"].iloc[-1] < 0.05)
    assert sum(rejected) <= 5  # a level of 5% passes this with a chance of 99%


def test_a_curves_robust_estimates_are_those_of_least_squares_and_say_when_they_are_not_the_fits():
    table = fitted("curve").coef_table()
    assert_allclose(table["estimate"], fitted("curve").coef_, rtol=1e-4)
    assert not table.attrs["notes"]

    trees = mt.datasets.load_orange()
    t, y, tree = (trees[name].to_numpy() for name in ("age", "circumference", "Tree"))
    model = mt.NonlinearMixedModel(lambda X, a, b: a * X[:, 0] ** b, lambda X, a, b: X[:, 0] ** b, p0=[1, 0.7])
    (a, b), table = model.fit(t[:, None], y, tree).coef_, model.coef_table()
    slopes = np.column_stack([t**b, a * t**b * np.log(t)])
    V = (tree[:, None] == tree) * np.outer(t**b, t**b) * model.random_covariance_ + model.sigma2_ * np.eye(len(t))
    weighted = np.linalg.solve(V, slopes).T
    step = np.linalg.solve(weighted @ slopes, weighted @ (y - a * t**b))
    assert_allclose(table["estimate"] - model.coef_, step, rtol=1e-2)
    assert "differ from coef_" in table.attrs["notes"][0]
    assert "generalised least squares" in model.methods_text(table)
