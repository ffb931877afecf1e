import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone

import mixedtests as mt
from tests.cli.support import command, refusal
from tests.models.serial import design, errors_matrix, trial
from tests.support import real

AR1 = {"covariance": "ar1", "time": "t"}
UNSTRUCTURED = {"covariance": "unstructured", "time": "t"}
COMPARISONS = [
    ("", {"covariance": "ar1"}, {"covariance": None}, 1),
    ("", {"covariance": "toeplitz"}, {"covariance": "ar1"}, 3),
    ("", {"covariance": "toeplitz"}, {"covariance": "compound"}, 3),
    ("", {"covariance": "antedependence"}, {"covariance": "car1"}, 7),
    ("", {"covariance": "unstructured"}, {"covariance": "toeplitz"}, 10),
    ("", {"covariance": "ar1", "covariance_by": "arm"}, {"covariance_by": None}, 2),
    ("+ (1 | id)", {"covariance": "car1", "variance_by": "visit"}, {"variance_by": None}, 4),
]


def run(test, data):
    return test.fit(data.drop(columns="y"), data["y"], data["id"]).test()


def serial(rng, slope_sd=0.0, leaving=False, n_subjects=30, n_times=6):
    lags, times = np.abs(np.subtract.outer(*2 * [np.arange(n_times)])), np.linspace(0, 1, n_times)
    y = rng.multivariate_normal(np.zeros(n_times), 1 + 0.6**lags + slope_sd**2 * np.outer(times, times), n_subjects)
    leaves = leaving & (y > 0.5) & (rng.random(y.shape) < 0.7)
    y[np.cumsum(leaves, axis=1) > leaves] = np.nan
    return pd.DataFrame({"t": np.tile(times, n_subjects)}), y.ravel(), np.repeat(np.arange(n_subjects), n_times)


def rejections(test, n_sets, **scenario):
    test = clone(test).set_params(n_resamples=99)
    return mt.estimate_power(
        test, lambda rng: serial(rng, **scenario), n_simulations=n_sets, random_state=0
    ).rejection_rate


@pytest.mark.slow
def test_a_random_slope_is_told_from_serial_correlation():
    plain, test = (mt.VarianceComponentTest("t", "1 + t", "1", **params) for params in ({}, AR1))
    assert rejections(test, 50) <= stats.binom.ppf(0.999, 50, 0.05) / 50 < 0.6 < rejections(plain, 20)
    assert rejections(test, 10, slope_sd=3) >= 0.8


@pytest.mark.slow
def test_an_unstructured_covariance_allows_for_subjects_who_leave_after_a_high_value():
    plain, test = mt.FixedEffectTest("t", random="0"), mt.FixedEffectTest("t", random="0", **UNSTRUCTURED)
    scenario = {"leaving": True, "n_subjects": 120, "n_times": 4}
    assert (
        rejections(test, 40, **scenario)
        <= stats.binom.ppf(0.999, 40, 0.05) / 40
        < 0.6
        < rejections(plain, 10, **scenario)
    )


def test_the_notes_name_the_call_that_deals_with_each_fault():
    data = serial(np.random.default_rng(0), leaving=True, n_subjects=300)

    def notes(test):
        return " ".join(test.fit(*data).analysis_.notes)

    for test in (mt.ConstantMeanTest(), mt.FixedEffectTest("t"), mt.FixedEffectTest("t", **AR1)):
        assert '"unstructured"' in notes(test)
    assert "The unstructured covariance allows" in notes(mt.FixedEffectTest("t", random="0", **UNSTRUCTURED))
    assert 'covariance="unstructured"' in mt.LinearMixedModel("t").fit(*data).summary()
    data = serial(np.random.default_rng(0), n_subjects=100, n_times=10)
    assert 'covariance="ar1"' in notes(mt.VarianceComponentTest("t", "1 + t", "1"))
    assert "Neighbouring" not in notes(mt.VarianceComponentTest("t", "1 + t", "1", **AR1))


def dense_scores(V, changes, kept, X, y):
    """Each row's share of the efficient scores along the `changes` that are not `kept`, in standard deviations."""
    white = np.linalg.inv(np.linalg.cholesky(V))
    H = [np.eye(len(V)), *(white @ each @ white.T for each in changes)]
    H = np.linalg.qr(np.reshape(H, (len(H), -1)).T)[0].T.reshape(-1, *V.shape)[1 + kept :]
    basis = np.linalg.qr(white @ X)[0]
    room = np.eye(len(V)) - basis @ basis.T
    w = room @ white @ y
    w /= np.sqrt(w @ w / np.trace(room))
    H = [each - np.eye(len(V)) * np.trace(each @ room) / np.trace(room) for each in H]
    return np.array([w * (each @ w) - np.diag(each @ room) for each in H]).T / np.sqrt(2)


def test_the_scores_are_those_of_dense_formulas():
    data = trial(slope_sd=0.6).sort_values(["id", "t"], ignore_index=True)
    null = mt.fit_formula("y ~ t + arm + (1 | id)", data, **AR1)
    same, errors = np.equal.outer(*2 * [data["id"].to_numpy()]), errors_matrix(null, data)
    lags, t = np.abs(np.subtract.outer(*2 * [data["visit"].to_numpy()])), (data["t"] - data["t"].mean()).to_numpy()
    V, kept = null.random_covariance_[0, 0] * same + errors, [same * 1.0, lags * errors]

    tested = [same * np.outer(t, t), same * np.add.outer(t, t)]
    variance, covariance = np.abs(dense_scores(V, [*kept, *tested], 2, design(data), data["y"]).sum(axis=0))
    slope = run(mt.VarianceComponentTest("t + arm", "1 + t", "1", n_resamples=9, **AR1), data)
    assert (slope.statistic_name, slope.method) == ("score", "sign_flip")
    assert slope.statistic == pytest.approx(variance + covariance / 2, rel=1e-3)

    tested = [errors * np.add.outer(*2 * [1.0 * (data["visit"] == visit).to_numpy()]) for visit in range(1, 5)]
    scores = pd.DataFrame(dense_scores(V, [*kept, *tested], 2, design(data), data["y"])).groupby(data["id"]).sum()
    test = mt.VarianceComponentTest(
        "t + arm", "1", "1", variance_by="visit", null_variance_by=None, n_resamples=9, **AR1
    )
    assert run(test, data).statistic == pytest.approx((scores.sum() ** 2).sum() / (scores**2).sum().sum(), rel=1e-3)


@pytest.mark.parametrize(("bars", "full", "null", "df"), COMPARISONS, ids=str)
def test_nested_covariances_have_the_ratio_of_their_fits(bars, full, null, df):
    data, formula, shared = trial(), f"y ~ t + arm {bars}", {"groups": "id", "time": "t"}
    fits = [mt.fit_formula(formula, data, **shared, **params).loglik_ for params in (full, full | null)]
    params = shared | full | {f"null_{key}": value for key, value in null.items()}
    plain = mt.compare(formula, formula, data, method="asymptotic", **params)
    assert [plain.statistic, plain.pvalue] == pytest.approx(
        [ratio := 2 * np.subtract(*fits), stats.chi2.sf(ratio, df)], rel=1e-4
    )
    default = mt.compare(formula, formula, data, n_resamples=199, random_state=0, **params)
    assert (default.statistic_name, default.method) == ("score", "permutation")
    assert default.table.loc["rlrt", "pvalue"] == pytest.approx(plain.pvalue, rel=1e-4)
    assert np.mean(default.null_distribution) == pytest.approx(1, abs=0.35)


def test_the_power_of_the_rats_variance_has_the_ratio_of_pinheiro_and_bates():
    formula = "weight ~ Time * factor(Diet) + (Time | Rat)"
    found = mt.compare(
        formula, formula, real("bodyweight"), variance_power=True, null_variance_power=False, n_resamples=9
    )
    assert (found.table.loc["rlrt", "statistic"], found.estimates["power"]) == pytest.approx((9.7984, 0.5427), abs=2e-3)


def test_independence_is_the_boundary_of_continuous_time():
    params = {"groups": "id", "time": "t", "covariance": "car1", "null_covariance": None}
    plain = mt.compare("y ~ t", "y ~ t", trial(), method="asymptotic", **params)
    assert plain.pvalue == pytest.approx(stats.chi2.sf(plain.statistic, 1) / 2)
    default = mt.compare("y ~ t", "y ~ t", trial(), n_resamples=19, random_state=0, **params)
    assert (default.statistic_name, default.pvalue, default.n_failed) == ("rlrt", 0.05, 0)


@pytest.mark.parametrize("params", [UNSTRUCTURED | {"random": "0"}, AR1, {"variance_power": True}], ids=str)
def test_a_batch_of_refits_equals_single_fits(params):
    data = trial(n_subjects=24)
    fit = mt.LinearMixedModel("t + arm", **params).fit(data, data["y"], data["id"])._fitted.fit
    responses = fit.covariance.colour(np.random.default_rng(0).normal(size=(len(data), 4)))
    expected = [fit.model.fit(each, "ml").deviance for each in responses.T]
    assert fit.model.likelihood(responses, False).maximise().deviance == pytest.approx(expected, abs=1e-6)


def test_the_fixed_effect_test_agrees_with_the_model_under_every_method():
    data, test = trial(), mt.FixedEffectTest("t * arm", "t + arm", "0", random_state=0, n_resamples=39, **UNSTRUCTURED)
    full, null = (
        mt.fit_formula(f"y ~ {terms}", data, groups="id", method="ml", **UNSTRUCTURED)
        for terms in ("t * arm", "t + arm")
    )
    for method in ("asymptotic", "bootstrap", "permutation", "sign_flip"):
        found = run(test.set_params(method=method), data)
        assert (found.statistic, found.n_failed) == (pytest.approx(2 * (full.loglik_ - null.loglik_), abs=1e-5), 0)
    table = full.set_params(method="reml").fit(data, data["y"], data["id"]).anova("kenward_roger")
    assert run(test.set_params(method="kenward_roger"), data).pvalue == pytest.approx(
        table["pvalue"].iloc[-1], rel=1e-4
    )


@pytest.mark.parametrize(
    "test",
    [
        mt.FixedEffectTest("t * arm", "t + arm", "(1 | site)", **UNSTRUCTURED),
        mt.FixedEffectTest("t + arm", "t", variance_power=True, weights="w"),
        mt.VarianceComponentTest("t", "(1 | site/id)", "(1 | id)", **AR1),
        mt.VarianceComponentTest("t", "(t | id)", "(t || id)", **AR1),
        mt.VarianceComponentTest("t", "0", null_covariance="compound", **UNSTRUCTURED),
    ],
    ids=lambda test: f"{test.random}-{test.covariance}",
)
def test_a_result_keeps_to_its_seed_in_any_order_of_rows_any_unit_and_a_screen(test):
    data, test = trial(), clone(test).set_params(n_resamples=99, random_state=0)
    expected = run(test, data).pvalue
    assert run(test, data[::-1].assign(y=1e5 * data["y"])).pvalue == pytest.approx(expected, rel=1e-9)
    data["y"] = np.random.default_rng(0).permutation(data["y"])  # a small p-value would be found more precisely
    assert mt.screen(test, data.drop(columns="y"), data[["y"]], data["id"])["pvalue"].iloc[0] == run(test, data).pvalue


@pytest.mark.parametrize(
    ("null_formula", "params", "message"),
    [
        ("y ~ t + (1 | id)", {}, "give null_covariance"),
        ("y ~ t + (1 | id)", {"null_covariance": "ar1"}, "same model"),
        ("y ~ t + (1 | id)", {"null_covariance": "car1"}, "no special case"),
        ("y ~ t + (1 | id)", {"null_variance_by": "arm", "null_covariance": None}, "no special case"),
        ("y ~ t + (1 | id)", {"null_covariance": "ar2"}, "null_covariance must be one of"),
        ("y ~ t + (1 | id)", {"null_covariance": None, "method": "sign_flip"}, "cannot test a covariance"),
        ("y ~ 1 + (1 | id)", {"null_covariance": None}, "both their fixed and their random terms or errors"),
        ("y ~ t", {"null_covariance": None}, "Test one at a time"),
        ("y ~ t", {"method": "weighted_flip"}, "variance_by"),
        ("y ~ t", {"statistic": "trace"}, "independent errors"),
        ("y ~ t", {"statistic": "score", "covariance": None}, "Give covariance"),
    ],
)
def test_a_comparison_that_has_no_test_is_refused(null_formula, params, message):
    with pytest.raises(ValueError, match=message):
        mt.compare("y ~ t + (1 | id)", null_formula, trial(), groups="id", **AR1 | params)


def test_the_commands_take_the_flags(tmp_path):
    data = trial().assign(label=lambda frame: np.array(["pre", "early", "mid", "late", "end"])[frame["visit"]])
    data.to_csv(path := tmp_path / "trial.csv", index=False)

    def found(*arguments):
        return json.loads(command(arguments[0], path, *arguments[1:], "--groups", "id", "--format", "json"))

    params = {"covariance": "unstructured", "time": "label", "variance_by": "arm"}
    flags = ["--covariance", "unstructured", "--time", "label", "--variance-by", "arm"]
    model = mt.fit_formula("y ~ label + arm", data, groups="id", **params)
    tables = found("fit", "y ~ label + arm", *flags, "--df", "sandwich")["tables"]
    assert [row["se"] for row in tables["coefficients"]] == pytest.approx(
        model.coef_table("sandwich")["se"].tolist(), rel=1e-4
    )

    flags += ["--seed", "0", "--n-resamples", "99"]
    params |= {"groups": "id", "random_state": 0, "n_resamples": 99}
    expected = mt.compare("y ~ t + arm", "y ~ t", data, **params).statistic
    terms = ["--y", "y", "--fixed", "t + arm", "--random", "0"]
    assert found("fixed-effects", *terms, "--null-fixed", "t", *flags)["statistic"] == pytest.approx(expected)
    expected = mt.compare("y ~ t + arm", "y ~ t + arm", data, null_variance_by=None, **params).statistic
    for arguments in (["compare", "y ~ t + arm", "y ~ t + arm"], ["variance-components", *terms]):
        assert found(*arguments, *flags, "--null-variance-by", "none")["statistic"] == pytest.approx(expected)
    assert "unknown column 'week'" in refusal(
        "fit", path, "y ~ t", "--groups", "id", "--covariance", "ar1", "--time", "week"
    )
