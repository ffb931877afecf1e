import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize_scalar
from statsmodels.nonparametric.kernel_regression import KernelReg

import mixedtests as mt
from mixedtests.smoothing import nodes
from mixedtests.smoothing.kernels import KERNELS
from mixedtests.smoothing.windows import Windows
from tests.smoothing import plain
from tests.support import fit, line, panel, real, relative_covariance

WEIGHTINGS = ["efficient", "marginal", "independent"]
GRID = pd.DataFrame({"t": np.linspace(0.2, 5.8, 9)})


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_curve_derivative_and_band_equal_the_plain_twin(weighting, degree):
    data, twin = panel(jitter=1), weighting.replace("efficient", "recentred")
    model = fit(mt.LocalPolynomialRegressor(1.7, degree, random="1 + t", weighting=weighting), data, ["t"])
    V = relative_covariance(line(data), model.random_covariance_ / model.sigma2_, data["subject"])
    curve, slope = (
        getattr(plain, twin)(data["t"].to_numpy(), GRID["t"].to_numpy(), 1.7, degree, V, term) for term in (0, 1)
    )
    assert_allclose(model.predict(GRID), curve @ data["y"], rtol=1e-6, atol=1e-7)
    assert_allclose(model.predict_derivative(GRID), slope @ data["y"], rtol=1e-6, atol=1e-7)
    low, high = model.predict_band(GRID, errors="model")
    assert_allclose((high - low) / 2, 1.959964 * np.sqrt(model.sigma2_ * np.diag(curve @ V @ curve.T)), rtol=1e-5)

    residuals, own = data["y"] - model.predict(data[["t"]]), [data["subject"] == each for each in range(14)]
    shares = np.array([curve[:, rows] @ residuals[rows] for rows in own])
    variances = np.array([np.diag(curve[:, rows] @ V[rows][:, rows] @ curve[:, rows].T) for rows in own])
    q = variances.sum(axis=0) ** 2 / (variances**2).sum(axis=0)
    low, high = model.predict_band(GRID, errors="subjects")
    assert_allclose((high - low) / 2, stats.t.ppf(0.975, q - 1) * np.sqrt((shares**2).sum(axis=0) * q / (q - 1)), 1e-5)


def test_the_three_step_variances_maximise_the_global_likelihood():
    data = panel(jitter=1, slope_sd=0)
    x, y = data["t"].to_numpy(), data["y"].to_numpy()

    def deviance(ratio):
        V = relative_covariance(np.ones((len(y), 1)), np.array([[ratio]]), data["subject"])
        residuals = y - plain.marginal(x, x, 1.5, 1, V) @ y
        return np.linalg.slogdet(V)[1] + len(y) * np.log(residuals @ np.linalg.solve(V, residuals))

    model = fit(mt.LocalPolynomialRegressor(1.5, weighting="marginal"), data, ["t"])
    best = minimize_scalar(deviance, bounds=(0, 10), method="bounded").x
    assert_allclose(model.random_covariance_ / model.sigma2_, best, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(("degree", "kind"), [(0, "lc"), (1, "ll")])
@pytest.mark.parametrize("shape", [(80, 1), (80, 2), (3000, 1)])
def test_independent_weighting_equals_kernel_reg(shape, degree, kind):
    rng = np.random.default_rng(0)
    X, bandwidth = rng.random(shape), [0.1, 0.3][: shape[1]]
    y = np.sin(5 * X).sum(axis=1) + rng.normal(size=len(X))
    model = mt.LocalPolynomialRegressor(bandwidth, degree, kernel="gaussian", weighting="independent").fit(X, y)
    assert_allclose(model.predict(X[:30]), KernelReg(y, X, "c" * shape[1], kind, bandwidth).fit(X[:30])[0], atol=1e-6)


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize(("degree", "kernel"), list(zip([0, 1, 2, 3, 1, 2, 1], KERNELS, strict=True)))
def test_polynomials_of_its_degree_are_reproduced(weighting, degree, kernel):
    data, polynomial = panel(jitter=1), np.polynomial.Polynomial([1, -2, 0.5, 0.1][: degree + 1])
    model = fit(mt.LocalPolynomialRegressor(1.2, degree, kernel=kernel, weighting=weighting), data, ["t"])
    assert model.random_covariance_ > 0
    smoothed = model._curves.curves[0].fit.smoother.predict(GRID.to_numpy(), polynomial(data[["t"]].to_numpy()))
    assert_allclose(smoothed, polynomial(GRID.to_numpy()), atol=1e-7)


@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_a_sparse_window_widens(weighting):
    model = fit(mt.LocalPolynomialRegressor(1e-3, 2, weighting=weighting), panel(), ["t"])
    assert np.isfinite(model.predict(pd.DataFrame({"t": [-20, 0.5, 2, 50]}))).all()


@pytest.mark.parametrize("degree", [1, 2])
def test_an_arm_among_the_covariates_gives_each_arm_its_own_curve(degree):
    data = panel(jitter=1).assign(arm=lambda df: df["subject"] % 2)
    part, settings = data[data["arm"] == 1], {"degree": degree, "weighting": "independent"}
    both = fit(mt.LocalPolynomialRegressor([1.5, 0.2], **settings), data)
    assert_allclose(
        both.predict(GRID.assign(arm=1)), fit(mt.LocalPolynomialRegressor(1.5, **settings), part, ["t"]).predict(GRID)
    )


def test_interpolation_between_nodes_is_far_below_the_noise(monkeypatch):
    data = panel(n_subjects=100, jitter=1)
    exact = fit(mt.LocalPolynomialRegressor(), data, ["t"])
    monkeypatch.setattr(nodes, "EXACT_UP_TO", 100)
    low, high = exact.predict_band(GRID)
    difference = fit(mt.LocalPolynomialRegressor(), data, ["t"]).predict(GRID) - exact.predict(GRID)
    assert 0 < np.abs(difference / ((high - low) / 4)).max() < 0.02


def test_bandwidths_by_rule_and_by_leaving_subjects_out():
    data = panel(n_subjects=20, jitter=1, slope_sd=0)
    rule = np.ptp(data["t"]) * len(data) ** -0.3
    assert fit(mt.LocalPolynomialRegressor(), data, ["t"]).bandwidth_ == pytest.approx(rule)
    wavy = data.assign(y=data["y"] + 5 * np.sin(4 * data["t"]))
    flat, wavy = (fit(mt.LocalPolynomialRegressor("cv"), each, ["t"]).bandwidth_ for each in (data, wavy))
    assert wavy < rule < flat


@pytest.mark.parametrize(
    ("name", "time", "response", "subject", "random"),
    [
        ("loblolly", "age", "height", "Seed", "1"),
        ("oxboys", "age", "height", "Subject", "1 + age"),
        ("orange", "age", "circumference", "Tree", "1"),
        ("berkeley_growth", "age", "height_cm", "subject", "1"),
        ("canadian_weather", "day", "temp_c", "subject", "1 + day + I(day**2)"),
    ],
)
def test_the_default_curve_stays_on_real_data(name, time, response, subject, random):
    data = real(name)
    X, y = data[[time]], data[response]
    model = mt.LocalPolynomialRegressor(random=random).fit(X, y, data[subject])
    assert model.score(X, y) > mt.LocalPolynomialRegressor().fit(X, y).score(X, y) - 0.05
    assert (model.predict(X, groups=data[subject]) - y).std() < (model.predict(X) - y).std()


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize("params", [{}, {"degree": 2}, {"bandwidth": 1, "kernel": "gaussian"}])
def test_the_curve_and_its_slope_stay_near_the_data_between_clustered_visits(weighting, params):
    rng, subjects = np.random.default_rng(0), np.repeat(np.arange(40), 5)
    month = np.tile([0, 3, 6, 12, 24], 40)[:, None] + 0.1 * rng.normal(size=(200, 1))
    y = 50 + 0.2 * month[:, 0] + 2 * rng.normal(size=40)[subjects] + 2 * rng.normal(size=200)
    model = mt.LocalPolynomialRegressor(weighting=weighting, **params).fit(month, y, subjects)
    grid = np.linspace(0, 24, 97)[:, None]
    assert_allclose(model.predict(grid), 50 + 0.2 * grid[:, 0], atol=4)
    assert_allclose(model.predict_derivative(grid), 0.2, atol=1)


@pytest.mark.parametrize("far", [[100], [-1e5], [300, 400, 500]])
def test_far_values_have_no_say_in_the_bandwidth_and_hide_no_misfit(far):
    rng, subjects = np.random.default_rng(0), np.repeat(np.arange(40), 5)
    dose = pd.DataFrame({"dose": np.r_[rng.uniform(0, 10, 200 - len(far)), far]})
    y = 2 * np.sin(dose["dose"]) + 0.5 * rng.normal(size=40)[subjects] + 0.5 * rng.normal(size=200)
    model = mt.LocalPolynomialRegressor("cv").fit(dose, y, subjects)
    assert_allclose(model.predict(pd.DataFrame({"dose": np.pi * np.array([0.5, 1.5, 2.5])})), [2, -2, 2], atol=0.5)
    assert f"{len(far)} value(s) of dose" in model.notes_[0]
    assert mt.GoodnessOfFitTest(n_resamples=199, random_state=0).fit(dose, y, subjects).test().pvalue <= 0.01


@pytest.mark.parametrize("noise", [1e-7, 1e-5, 1e-3])
def test_the_curve_of_nearly_exact_parallel_lines_is_their_mean(noise):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(12, 1)) + 0.1 * np.arange(5) + noise * rng.normal(size=(12, 5))
    X, y, subjects = mt.to_long(values)
    assert_allclose(mt.LocalPolynomialRegressor().fit(X, y, subjects).predict(X[:5]), values.mean(axis=0), atol=2e-3)


@pytest.mark.parametrize(("kernel", "degree"), [("epanechnikov", 1), ("triangular", 2), ("uniform", 0)])
def test_crowded_values_are_condensed_without_changing_the_curve(kernel, degree, monkeypatch):
    rng, subjects = np.random.default_rng(0), np.arange(9000) // 3
    x = np.r_[rng.random(8997), 1.4, 1.9, 2.5][:, None]  # the last windows have to widen
    y = np.sin(6 * x[:, 0]) + rng.normal(size=3000)[subjects] + rng.normal(size=9000)
    smoother = mt.LocalPolynomialRegressor(0.3, degree=degree, kernel=kernel)
    condensed = smoother.fit(x, y, subjects).predict(x[::50])
    assert Windows(x, np.array([0.3]), KERNELS[kernel], degree).is_crowded
    monkeypatch.setattr(Windows, "is_crowded", False)
    assert_allclose(condensed, smoother.fit(x, y, subjects).predict(x[::50]), atol=1e-7)
