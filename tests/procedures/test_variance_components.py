import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

import mixedtests as mt
from tests.support import (
    ANSWERS,
    assert_same_pvalue,
    by_subject,
    fit,
    fit_case,
    from_r,
    gls,
    line,
    matrix_power,
    null_model,
    panel,
    real,
    relative_covariance,
    replicates,
    squares_left,
)


def variance_least_squares(data, y):
    """Equate Σ Zᵢ′eᵢeᵢ′Zᵢ and e′e to their expectations, then take the nearest semidefinite matrix."""
    Z, subjects = line(data), data["subject"].to_numpy()
    M, same = np.eye(len(Z)) - Z @ np.linalg.pinv(Z), subjects[:, None] == subjects
    shapes = [np.outer(a, b) * same for a in Z.T for b in Z.T] + [np.eye(len(Z))]
    expectations = [[np.trace(A.T @ M @ B @ M) for B in shapes] for A in shapes]
    D = np.linalg.solve(expectations, [y @ M @ A @ M @ y for A in shapes])[:4].reshape(2, 2)
    values, vectors = np.linalg.eigh(D)
    return vectors * np.maximum(values, 0) @ vectors.T


def trace(data, y, n_kept):
    tested, D = line(data)[:, n_kept:], variance_least_squares(data, y)[n_kept:, n_kept:]
    return np.trace(tested @ D @ tested.T) / data["subject"].nunique()


def f_ratio(data, y, n_kept):
    X = line(data)
    null, full = (np.hstack([X, by_subject(X[:, :width], data["subject"])]) for width in (n_kept, 2))
    low, high = map(np.linalg.matrix_rank, (null, full))
    return (squares_left(null, y) / squares_left(full, y) - 1) * (len(y) - high) / (high - low)


def ratio(method):
    def twin(data, y, n_kept):
        null, full = (fit(mt.LinearMixedModel("t", r, method=method), data.assign(y=y)) for r in (str(n_kept), "1 + t"))
        return 2 * (full.loglik_ - null.loglik_)

    return twin


TWINS = {"f": f_ratio, "trace": trace, "lrt": ratio("ml"), "rlrt": ratio("reml")}


@pytest.mark.parametrize("n_kept", [0, 1])
@pytest.mark.parametrize("method", ["permutation", "sign_flip", "bootstrap"])
@pytest.mark.parametrize("statistic", TWINS)
def test_replicates_equal_the_plain_twin(statistic, method, n_kept):
    data, twin = panel(n_subjects=9), TWINS[statistic]
    test = fit(mt.VarianceComponentTest("t", "1 + t", str(n_kept), statistic=statistic, method=method), data)
    draws, values = replicates(test, 3)
    mean, V, sigma2 = null_model(data, str(n_kept), "ml" if statistic == "lrt" else "reml")
    white = matrix_power(V, -0.5) @ (data["y"].to_numpy() - mean)
    errors = white[draws] if method == "permutation" else draws * (white if method == "sign_flip" else sigma2**0.5)
    assert_allclose(test.statistic_, twin(data, data["y"].to_numpy(), n_kept), rtol=1e-6)
    expected = [twin(data, mean + matrix_power(V, 0.5) @ each, n_kept) for each in errors]
    assert_allclose(values, expected, rtol=1e-6, atol=2e-6)


def test_the_published_replicates_add_the_kept_effects_back():
    data = panel()
    test = fit(mt.VarianceComponentTest.published(fixed="t", random="1 + t", null_random="1", time="t"), data)
    X, y, subjects = line(data), data["y"].to_numpy(), data["subject"].to_numpy()
    D, full = variance_least_squares(data, y), by_subject(X, subjects)
    sigma2 = squares_left(full, y) / (len(y) - full.shape[1])
    V = sigma2 * relative_covariance(X, D / sigma2, subjects)
    residuals = y - X @ gls(X, y, V)
    effects = (full.T @ np.linalg.solve(V, residuals)).reshape(-1, 2) @ D
    assert_allclose(test.random_covariance_, D)
    assert_allclose([*test.coef_, test.sigma2_], [*gls(X, y, V), sigma2])
    assert_allclose(test.random_effects_, effects)

    draws, values = replicates(test)
    visits, kept = data.groupby("subject").cumcount().to_numpy(), effects[subjects, 0]
    assert (visits[draws] == visits).all()
    assert_allclose(values, [trace(data, kept + (residuals - kept)[rows], 1) for rows in draws], atol=1e-10)


def from_case(case, **params):
    test = mt.VarianceComponentTest(case["fixed"], case["random"], case["null_random"], random_state=0, **params)
    return fit_case(test, case).test()


@from_r("variance")
def test_statistics_equal_anova_and_lme4(case):
    exact = from_case(case, method="asymptotic")
    assert_allclose([exact.statistic, exact.pvalue], [case["f"], case["f_pvalue"]], rtol=1e-6)
    for statistic in ("lrt", "rlrt"):
        result = from_case(case, statistic=statistic, method="bootstrap", n_resamples=199)
        assert result.statistic == pytest.approx(case[statistic], abs=2e-3)
        assert result.n_failed == 0


@pytest.mark.parametrize(
    "case", [case for case in ANSWERS["variance"] if "exact" in case], ids=lambda case: case["data"]
)
@pytest.mark.parametrize("statistic", ["lrt", "rlrt"])
@pytest.mark.parametrize("method", ["exact", "bootstrap"])
def test_pvalues_agree_with_rlrsim(case, statistic, method):
    result = from_case(case, statistic=statistic, method=method)
    assert_same_pvalue(result.pvalue, case["exact"][statistic], 9999, 10**5)
    assert (result.null_distribution == 0).mean() > 0.4


def on_phosphate(null_random, **params):
    data = real("phosphate")
    fixed, random = "0 + C(group) + C(group):time + C(group):I(time**2)", "1 + time + I(time**2)"
    test = mt.VarianceComponentTest.published(fixed=fixed, random=random, null_random=null_random, time="time")
    return test.set_params(random_state=0, **params).fit(data[["group", "time"]], data["phosphate"], data["subject"])


@pytest.mark.parametrize(
    ("kept", "statistic", "pvalue"), [("0", 2.4757, 0.002), ("1", 1.0783, 0.035), ("1 + time", 1.743, 0.56)]
)
def test_the_phosphate_figures(kept, statistic, pvalue):
    test = on_phosphate(kept)
    assert_allclose([test.statistic_, test.sigma2_], [statistic, 0.1660], atol=5e-5)
    printed = [0.3778, -0.0788, 0.0092, 0.0795, -0.0115, 0.0018]
    assert_allclose(test.random_covariance_[np.triu_indices(3)], printed, atol=5e-5)
    assert_same_pvalue(test.test().pvalue, pvalue, 9999, 1000)


def test_the_phosphate_mixture():
    result = on_phosphate("1 + time", statistic="lrt", method="asymptotic").test()
    assert result.pvalue == pytest.approx(chi2.sf(result.statistic, [2, 3]).mean())
    assert round(result.pvalue, 2) == 0.22


def test_the_mixture_for_two_terms_matches_the_bootstrap_of_many_subjects():
    data = panel(n_subjects=1000, n_times=4, missing=0)
    data["y"] = np.random.default_rng(0).normal(size=len(data)) + 0.2 * np.cos(data["subject"])
    test = mt.VarianceComponentTest("t", "1 + t", statistic="rlrt", n_resamples=1999, random_state=0)
    mixture, bootstrap = (fit(test.set_params(method=m), data).test().pvalue for m in ("asymptotic", "bootstrap"))
    assert 0.02 < mixture < 0.8
    assert_same_pvalue(bootstrap, mixture, 1999, 20_000)


def test_without_residual_degrees_of_freedom_another_statistic_is_named():
    data = panel(n_subjects=40, n_times=2, jitter=3)
    with pytest.raises(ValueError, match='statistic="rlrt"'):
        fit(mt.VarianceComponentTest("t", "1 + t", "1"), data)
    assert fit(mt.VarianceComponentTest("t", "1 + t", "1", statistic="rlrt", n_resamples=99), data).test().n_failed == 0


def test_serial_correlation_is_noted():
    data = panel(n_subjects=30, n_times=10)
    walks = data.assign(y=data.groupby("subject")["y"].transform(lambda y: (y - y.mean()).cumsum()))
    for each, expected in [(data, False), (walks, True)]:
        notes = fit(mt.VarianceComponentTest("t", "1 + t", "1", n_resamples=99), each).test().notes
        assert any("Neighbouring residuals" in note for note in notes) == expected


@pytest.mark.parametrize("time", [None, "t"])
def test_a_variance_that_grows_is_noted_unless_visits_are_kept_apart(time):
    data = panel(n_subjects=40, n_times=8)
    data["y"] = np.random.default_rng(0).normal(size=len(data)) * (1 + data["t"])
    notes = fit(mt.VarianceComponentTest("t", time=time, method="permutation", n_resamples=99), data).test().notes
    assert any("changes over the visits" in note for note in notes) == (time is None)


@pytest.mark.parametrize("law", ["normal", "lognormal"])
def test_strong_skew_is_noted(law):
    data = panel(n_subjects=30)
    data["y"] = getattr(np.random.default_rng(0), law)(size=len(data))
    notes = fit(mt.VarianceComponentTest("t", "1 + t", "1", method="permutation", n_resamples=99), data).test().notes
    assert any("strongly skewed" in note for note in notes) == (law == "lognormal")


def test_the_default_holds_its_level_with_skewed_errors_and_gaps(assert_level):
    def simulate(rng):
        values = rng.lognormal(size=(15, 5)) + 2 * rng.normal(size=(15, 1))
        return mt.to_long(np.where(rng.random(values.shape) < 0.15, np.nan, values))

    assert_level(mt.VarianceComponentTest("time", "1 + time", "1"), simulate)


def test_weighted_flips_equal_the_plain_twin():
    data = panel(n_subjects=30, slope_sd=0)
    data["y"] += np.random.default_rng(1).normal(size=len(data)) * data["t"]
    test = fit(mt.VarianceComponentTest("t", "1 + t", "1"), data)
    assert test.analysis_.method == "weighted_flip"

    # Each visit's variance equates its squared residuals within subjects to their expectation.
    X, y, subjects = line(data), data["y"].to_numpy(), data["subject"].to_numpy()
    levels, visits = by_subject(X[:, :1], subjects), by_subject(X[:, :1], data["t"])
    within, centre = (np.eye(len(y)) - D @ np.linalg.pinv(D) for D in (np.hstack([X, levels]), levels))
    sds = np.sqrt(visits @ np.linalg.solve(visits.T @ centre**2 @ visits, visits.T @ (within @ y) ** 2))
    scaled = data.assign(one=1 / sds, time=data["t"] / sds, y=y / sds)
    model = fit(mt.LinearMixedModel("0 + one + time", "0 + one"), scaled, ["one", "time"])
    V = relative_covariance(1 / sds[:, None], model.random_covariance_ / model.sigma2_, subjects)
    white = matrix_power(V, -0.5) @ ((y - X @ model.coef_) / sds)
    draws, values = replicates(test)
    assert_allclose(values, [f_ratio(data, sds * (matrix_power(V, 0.5) @ (white * s)), 1) for s in draws], rtol=1e-4)


@pytest.mark.parametrize("sds", [[2, 1.4, 1, 1, 1.4, 2], np.geomspace(0.2, 5, 150)[:, None]], ids=["time", "subject"])
@pytest.mark.slow
def test_the_default_holds_its_level_with_unequal_variances(sds):
    def simulate(rng):
        return mt.to_long(2 * rng.normal(size=(150, 1)) + sds * rng.normal(size=(150, 6)))

    test = mt.VarianceComponentTest("time", "1 + time", "1", n_resamples=39)
    assert mt.estimate_power(test, simulate, n_simulations=150, random_state=0).rejection_rate < 0.11
