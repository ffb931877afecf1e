import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import mixedtests as mt
from tests.support import fit, fit_case, from_r, gls, line, panel, real, relative_covariance


@from_r("fits")
@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.filterwarnings("error")
def test_fits_match_lme4(case, method):
    model, answer = fit_case(mt.LinearMixedModel(case["fixed"], case["random"], method=method), case), case[method]
    assert -1e-3 < model.loglik_ - answer["loglik"] < 1e-2
    assert_allclose([model.aic_, model.bic_], [answer["aic"], answer["bic"]], atol=2e-2)
    assert_allclose(model.sigma2_, answer["sigma2"], rtol=2e-3)
    scale = np.sqrt(np.diag(answer["covariance"]) + 1e-6 * answer["sigma2"])
    assert_allclose((model.random_covariance_ - answer["covariance"]) / np.outer(scale, scale), 0, atol=1e-2)
    errors = np.sqrt(np.diag(model.coef_covariance_))
    assert_allclose(errors, answer["se"], rtol=5e-3)
    assert_allclose((model.coef_ - answer["coef"]) / errors, 0, atol=5e-3)

    data = real(case["data"])[:12]
    own = model.predict(data.drop(columns=[case["y"], case["groups"]]), groups=data[case["groups"]])
    assert_allclose(own, answer["fitted"], atol=5e-3 * answer["sigma2"] ** 0.5)


@pytest.mark.parametrize("method", ["ml", "vls"])
def test_estimates_equal_the_dense_formulas(method):
    data = panel(jitter=1)
    model, X, y = fit(mt.LinearMixedModel("t", "1 + t", method=method), data), line(data), data["y"].to_numpy()
    V = model.sigma2_ * relative_covariance(X, model.random_covariance_ / model.sigma2_, data["subject"])
    assert_allclose(model.coef_, gls(X, y, V))
    assert_allclose(model.coef_covariance_, np.linalg.inv(X.T @ np.linalg.solve(V, X)))
    assert_allclose(model.loglik_, multivariate_normal(X @ model.coef_, V).logpdf(y))
    rows = data["subject"] == 3
    assert_allclose(
        model.random_effects_[3], model.random_covariance_ @ X[rows].T @ np.linalg.solve(V, y - X @ model.coef_)[rows]
    )


def test_new_subjects_get_the_population_curve():
    data = panel()
    model = fit(mt.LinearMixedModel("t", "1 + t"), data, ["t"])
    assert_allclose(model.predict(data[["t"]]), line(data) @ model.coef_)
    assert_allclose(model.predict(data[["t"]], groups=data["subject"] + 100), line(data) @ model.coef_)


def test_a_huge_mean_costs_no_digits():
    data = panel()
    near, far = (fit(mt.LinearMixedModel("t", "1 + t"), data.assign(y=data["y"] + shift)) for shift in (0, 1e8))
    assert_allclose(far.random_covariance_, near.random_covariance_, rtol=1e-5)


@pytest.mark.parametrize("spread", [0, 1])
def test_an_exact_fit_is_noted_by_the_model_and_refused_by_a_test(spread):
    data = panel().assign(y=lambda df: 2 * df["t"] + spread * df["subject"])
    model = fit(mt.LinearMixedModel("t"), data, ["t"])
    assert_allclose(model.predict(data[["t"]], groups=data["subject"]), data["y"], atol=1e-5)
    assert "exactly" in model.notes_[0]
    with pytest.raises(ValueError, match="no error variance"):
        fit(mt.VarianceComponentTest("t"), data)


@pytest.mark.parametrize("names", [[0, 1, 2], ["x0", "x1", "x2", 2020]])
def test_a_formula_predicts_on_its_frame_with_numbered_columns(names):
    data = mt.datasets.load_sleepstudy()[["Reaction", "Days", "Subject"]].assign(other=1.0)
    numbered = data.iloc[:, : len(names)].set_axis(names, axis=1)
    expected = mt.fit_formula("Reaction ~ Days + (1 | Subject)", data).predict(data)
    assert_allclose(mt.fit_formula("x0 ~ x1 + (1 | x2)", numbered).predict(numbered), expected)
