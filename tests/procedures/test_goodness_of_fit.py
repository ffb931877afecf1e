import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import mixedtests as mt
from tests.smoothing import plain
from tests.support import (
    assert_same_pvalue,
    fit,
    from_r,
    gls,
    line,
    matrix_power,
    null_model,
    panel,
    real,
    relative_covariance,
    replicates,
)


def distances(null, smooth):
    def gap(at):
        return (null <= at[:, None]).mean(axis=1) - (smooth <= at[:, None]).mean(axis=1)

    ks = np.sqrt(len(null)) * np.abs(gap(np.r_[null, smooth])).max()
    return [null @ null / (smooth @ smooth), (gap(null) ** 2).sum(), ks]


def goodness(*args, bandwidth=1.5, weighting="efficient", **params):
    smoother = mt.LocalPolynomialRegressor(bandwidth, covariates="t", weighting=weighting)
    return mt.GoodnessOfFitTest(*args, smoother=smoother, random_state=0, **params)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(("weighting", "twin"), [("efficient", plain.recentred), ("independent", plain.independent)])
def test_permuted_replicates_equal_the_plain_twin(weighting, twin, degree):
    data = panel(jitter=1)
    x, y = data["t"].to_numpy(), data["y"].to_numpy()
    X, model = np.vander(x, degree + 1), fit(mt.LinearMixedModel(f"poly(t, {degree})", "1 + t", method="ml"), data)
    V = relative_covariance(line(data), model.random_covariance_ / model.sigma2_, data["subject"])
    S, whiten, mean = twin(x, x, 1.5, 1, V), matrix_power(V, -0.5), X @ gls(X, y, V)

    def statistics(y):
        return distances(whiten @ (y - S @ X @ gls(X, y, V)), whiten @ (y - S @ y))

    test = fit(goodness(degree, "1 + t", weighting=weighting, method="permutation", n_resamples=9), data)
    draws, values = replicates(test)
    assert_allclose(test.test().table.loc[["glr", "cvm", "ks"], "statistic"], statistics(y), rtol=1e-6)
    expected = [statistics(mean + matrix_power(V, 0.5) @ (whiten @ (y - mean))[rows]) for rows in draws]
    assert_allclose(values.T, expected, rtol=1e-6)


def test_published_replicates_reestimate_everything():
    data = panel(n_subjects=10, n_times=4, jitter=1, slope_sd=0)
    x, ones = data["t"].to_numpy(), np.ones((len(data), 1))

    def three_steps(y):
        def at(ratio):
            V = relative_covariance(ones, np.array([[ratio]]), data["subject"])
            S = plain.marginal(x, x, 1.5, 1, V)
            white = matrix_power(V, -0.5) @ (y - S @ y)
            return np.linalg.slogdet(V)[1] + len(y) * np.log(white @ white), V, S, white

        return at(minimize_scalar(lambda ratio: at(ratio)[0], bounds=(0, 20), method="bounded").x)[1:]

    def statistics(y):
        V, S, white = three_steps(y)
        return distances(matrix_power(V, -0.5) @ (y - S @ null_model(data.assign(y=y), "1", "ml")[0]), white)

    test = fit(mt.GoodnessOfFitTest.published(smoother__bandwidth=1.5), data, ["t"])
    draws, values = replicates(test, 2)
    V, _, white = three_steps(data["y"].to_numpy())
    responses = null_model(data, "1", "ml")[0] + np.sqrt(np.mean(white**2)) * draws @ matrix_power(V, 0.5)
    assert_allclose(list(test.analysis_.main.observed.values()), statistics(data["y"].to_numpy()), rtol=1e-3)
    assert_allclose(values.T, list(map(statistics, responses)), rtol=1e-3)


def test_cumulative_residuals_equal_the_plain_twin():
    data = panel()
    test, X = fit(goodness(statistic="cusum", method="multiplier"), data), line(data)
    mean, V, _ = null_model(data, "1", "ml")

    def supremum(y):
        residuals = y - X @ gls(X, y, V)
        return max(abs(residuals[data["t"] <= t].sum()) for t in data["t"]) / np.sqrt(14)

    draws, values = replicates(test)
    residuals = data["y"].to_numpy() - mean
    assert_allclose(test.statistic_, supremum(residuals))
    assert_allclose(values, [supremum(residuals * each[data["subject"]]) for each in draws])


@from_r("spline")
def test_the_spline_test_agrees_with_rlrsim(case):
    data = real(case["data"])
    test = mt.GoodnessOfFitTest(statistic="rlrt", method="exact", n_resamples=9999, random_state=0)
    result = test.fit(data[[case["time"]]], data[case["y"]], data[case["groups"]]).test()
    assert result.statistic == pytest.approx(case["rlrt"], abs=1e-3)
    # RLRsim takes a statistic of 10⁻¹² at face value, where it is a rounding of zero.
    assert_same_pvalue(result.pvalue, case["pvalue"] if case["rlrt"] > 1e-6 else 1, 9999, 10**5)


def logistic(X, asymptote, middle, scale):
    return asymptote / (1 + np.exp((middle - X[:, 0]) / scale))


def asymptote_varies(X, asymptote, middle, scale):
    return logistic(X, 1, middle, scale)


def on_orange(**params):
    data = real("orange")
    test = mt.GoodnessOfFitTest.published(null=logistic, random=asymptote_varies, smoother__bandwidth=500)
    return test.set_params(random_state=0, **params).fit(data[["age"]], data["circumference"], data["Tree"])


def test_the_logistic_curve_fits_the_orange_trees():
    result = on_orange(p0=[200, 700, 350], n_resamples=99).test()
    printed = {
        "asymptote": 192.053,
        "middle": 727.906,
        "scale": 348.073,
        "var(z0)": 1001.49,
        "sigma2": 61.513,
        "loglik": -131.572,
    }
    assert {name: result.estimates[name] for name in printed} == pytest.approx(printed, rel=2e-5)
    assert_allclose(result.table.loc[["ks", "cvm"], "statistic"], [0.507, 0.047], atol=6e-4)
    assert result.n_failed == 0
    assert_same_pvalue(result.pvalue, 0.43, 99, 1000)
    assert_same_pvalue(result.estimates["ks_mid_pvalue"], 0.58, 99, 1000)


def test_a_nonlinear_null_that_does_not_converge_blames_p0():
    with pytest.raises(ValueError, match="p0"):
        on_orange(p0=[1, -1e6, 1e-3])


@pytest.mark.parametrize(
    ("name", "time", "response", "subject"),
    [
        ("cd4_macs", "time", "cd4", "subject"),
        ("berkeley_growth", "age", "height_cm", "subject"),
        ("oxboys", "age", "height", "Subject"),
    ],
)
def test_a_line_is_rejected_on_real_data(name, time, response, subject):
    data = real(name)
    test = mt.GoodnessOfFitTest(random=f"1 + {time}", n_resamples=199, random_state=0)
    assert test.fit(data[[time]], data[response], data[subject]).test().pvalue <= 0.01


def test_large_differences_between_subjects_do_not_hide_a_bend():
    data = panel(n_subjects=20, slope_sd=0)
    data["y"] += 0.4 * data["t"] ** 2 + 100 * np.cos(data["subject"])
    assert fit(goodness(bandwidth=3, n_resamples=99), data).test().pvalue == 0.01


def test_a_degree_a_formula_and_a_function_are_one_null():
    data = panel(jitter=1)
    nulls = [{"null": 1}, {"null": "t"}, {"null": lambda X, a, b: a + b * X[:, 0], "p0": [1, 1]}]
    first, *others = (fit(goodness(n_resamples=99, **null), data, ["t"]).test() for null in nulls)
    for other in others:
        assert_allclose([other.statistic, other.pvalue], [first.statistic, first.pvalue], rtol=1e-4)
        assert_allclose(pickle.loads(pickle.dumps(other)).picture().curves[1].y, first.picture().curves[1].y, rtol=1e-4)


def test_terms_that_are_not_smoothed_stay_parametric():
    data = panel(jitter=1)
    shifted = data.assign(y=data["y"] + 50 * (data["arm"] == "a"))
    first, second = (fit(mt.GoodnessOfFitTest("t + arm"), each).statistic_ for each in (data, shifted))
    assert_allclose(first, second)


@pytest.mark.parametrize(
    "settings",
    [{"bandwidth": "cv"}, {"method": "sign_flip"}, {"method": "smoothed_bootstrap", "weighting": "marginal"}],
    ids=str,
)
def test_other_calibrations_tell_a_wave_from_a_line(settings):
    data = panel(jitter=1)
    wavy = data.assign(y=data["y"] + 2 * np.sin(1.5 * data["t"]))
    null, false = (fit(goodness(1, "1 + t", n_resamples=99, **settings), each).test() for each in (data, wavy))
    assert null.n_failed == 0
    assert false.pvalue == 0.01 < null.pvalue


def test_the_default_holds_its_level_with_skewed_errors(assert_level):
    def simulate(rng):
        x, groups = rng.random((60, 1)), rng.integers(15, size=60)
        return x, x[:, 0] + rng.normal(size=15)[groups] + rng.exponential(size=60), groups

    assert_level(mt.GoodnessOfFitTest(), simulate, 150)


@pytest.mark.parametrize("bandwidth", [1.5, "cv"])
@pytest.mark.parametrize(("n_subjects", "flips"), [(6, "sign_flip"), (5, "row_flip")])
def test_auto_flips_for_the_ratio_and_permutes_for_the_distances(n_subjects, flips, bandwidth):
    data = panel(n_subjects=n_subjects, jitter=1)
    auto, flipped, permuted = (
        fit(goodness(method=method, bandwidth=bandwidth, n_resamples=49), data).test()
        for method in ("auto", flips, "permutation")
    )
    assert (auto.method, auto.pvalue) == (flips, flipped.pvalue)
    assert_allclose(auto.null_distribution, flipped.null_distribution)
    assert_allclose(auto.table.loc[["cvm", "ks"]], permuted.table.loc[["cvm", "ks"]])
