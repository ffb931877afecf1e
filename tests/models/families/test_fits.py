"""Whole fits, against R, against brute force, and against models that must be the same."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.linalg import block_diag
from scipy.special import logsumexp

import mixedtests as mt
from tests.models.dense import indicators
from tests.models.families.support import MODELS, each_model, fitted, plain_log_density, plain_predictors, stored
from tests.support import ROOT

ANSWERS = json.loads((ROOT / "tests/reference/outcomes.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::mixedtests.CovarianceWarning")


@pytest.mark.parametrize("case", ANSWERS["cases"], ids=lambda case: case["name"])
def test_fits_are_those_of_glmmtmb(case):
    model = fitted(case["name"], case["terms"])
    assert [model.loglik_, model.aic_] == pytest.approx([case["loglik"], case["aic"]], abs=1e-4)
    for part, key in [(model, "coef"), *([(model.part("zero"), "zero")] if case["zero"] else [])]:
        table, (estimates, errors) = part.coef_table(), np.transpose(case[key])
        assert_allclose((table["estimate"] - estimates) / errors, 0, atol=1e-3)
        assert_allclose(table["se"], errors, rtol=2e-3)
    assert_allclose(model.dispersion_coef_ if case["dispersion"] else [], case["dispersion"], atol=1e-3)
    assert_allclose(model.predict(stored()[:8], effects=True), case["fitted"], rtol=1e-3)


@pytest.mark.parametrize("case", ANSWERS["grades"], ids=lambda case: case["name"])
def test_grades_are_those_of_clmm_and_emmeans(case):
    model = fitted(case["name"], case["terms"])
    assert [model.loglik_, model.aic_] == pytest.approx([case["loglik"], case["aic"]], abs=1e-4)
    assert_allclose(model.coef_table()[["estimate", "se"]], case["coef"], atol=2e-4)
    assert_allclose(model.threshold_table()["estimate"], case["thresholds"], atol=2e-4)
    chances = model.marginal_means("arm", scale="response").swaplevel().sort_index()
    assert_allclose(chances[["estimate", "se"]], case["chances"], atol=1e-4)


@pytest.mark.parametrize("name", [name for name, (_, params) in MODELS.items() if "|" not in str(params)])
def test_quadrature_equals_brute_force_integration(name):
    model, data = fitted(name, n_quadrature=25), stored()
    grid, at = np.linspace(-6, 6, 601)[:, None], plain_predictors(model, data)
    at["mean"] = at["mean"] + np.sqrt(model.random_covariance_[0, 0]) * grid
    with np.errstate(all="ignore"):
        logs = np.where((at["mean"] > 0) | ("inverse" not in name), plain_log_density(name, data, at), -1e3)
    by_subject = logs @ indicators(data, "id") - grid**2 / 2 + np.log(0.02 / np.sqrt(2 * np.pi))
    assert model.loglik_ == pytest.approx(logsumexp(by_subject, axis=0).sum(), abs=1e-5)
    assert model.random_covariance_[0, 0] > 0


@pytest.mark.parametrize(
    ("name", "more"),
    [("grades", {}), ("costs", {}), ("inflated", {"zero_inflation": "arm + (1 | id)"}), ("beta", {"dispersion": "t"})],
)
def test_laplaces_approximation_follows_its_dense_formula(name, more):
    """The effects of all parts are one vector, whose Hessian has the parts' mixed derivatives."""
    data = stored()
    model = fitted(name, "t + (1 | site) + (1 | rater)", data, **more)
    fixed, columns = plain_predictors(model, data), {}
    for (factor, _), sd in model.variance_components_["sd"].items():
        factor, _, part = factor.rstrip(")").partition(" (")
        columns.setdefault(part or "mean", []).append(sd * indicators(data, factor))
    Z = block_diag(*map(np.hstack, columns.values()))
    axes = np.eye(len(columns))[..., None]

    def rows(u, step=0):
        moves = (Z @ u).reshape(len(columns), -1) + step
        at = {part: fixed[part] + move for part, move in zip(columns, moves, strict=True)}
        return plain_log_density(name, data, fixed | at, **more)

    def slopes(u, step=0):
        return np.array([rows(u, step + 1e-4 * axis) - rows(u, step - 1e-4 * axis) for axis in axes]) / 2e-4

    def penalised(u):
        return u @ u / 2 - rows(u).sum(), u - Z.T @ slopes(u).ravel()

    mode = optimize.minimize(penalised, np.zeros(Z.shape[1]), jac=True, method="L-BFGS-B", tol=1e-13)
    bends = [(slopes(mode.x, -1e-3 * axis) - slopes(mode.x, 1e-3 * axis)) / 2e-3 for axis in axes]
    hessian = np.eye(Z.shape[1]) + Z.T @ np.block([list(map(np.diag, each)) for each in bends]) @ Z
    assert model.loglik_ == pytest.approx(-mode.fun - np.linalg.slogdet(hessian)[1] / 2, abs=1e-4)
    assert all(np.abs(each).max() > 0.05 for each in map(np.hstack, columns.values()))


@each_model
@pytest.mark.parametrize("bars", ["(t | id)", "(1 | site/id) + (1 | rater)"])
def test_the_gradient_is_the_numerical_one(name, bars):
    fit = fitted(name, f"t + {bars}")._fitted.fit
    deviance, rng = fit.objective, np.random.default_rng(0)
    sizes = np.sqrt(np.abs(np.diag(fit.maximum.rough)) + 1)
    at, way = fit.found.parameters + 0.5 * rng.normal(size=len(sizes)) / sizes, rng.normal(size=len(sizes)) / sizes
    above, below = (deviance.at(at + step * way, fit.found.mode).deviance for step in (1e-3, -1e-3))
    gradient = deviance.gradient(at, deviance.at(at, fit.found.mode))
    assert gradient @ way == pytest.approx((above - below) / 2e-3, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("name", ["grades", "beta", "hurdle"])
def test_a_weight_counts_a_row_so_many_times(name):
    data = stored()
    weighted, repeated = fitted(name, weights="w"), fitted(name, data=data.loc[data.index.repeat(data["w"])])
    assert [weighted.loglik_, weighted.bic_] == pytest.approx([repeated.loglik_, repeated.bic_], abs=1e-5)
    assert_allclose(weighted.coef_table()[["estimate", "se"]], repeated.coef_table()[["estimate", "se"]], atol=1e-4)
    assert_allclose(weighted.fit_statistics(), repeated.fit_statistics(), atol=1e-4)
    means = (each.marginal_means("arm", scale="marginal")[["estimate", "se"]] for each in (weighted, repeated))
    assert_allclose(*means, rtol=1e-3)


def test_two_grades_are_a_binary_response():
    grades, binary = (
        mt.fit_formula("high ~ t + (1 | id)", stored().assign(high=lambda df: 1 * (df["grade"] > 3)), family=family)
        for family in ("ordinal", "binomial")
    )
    assert [grades.loglik_, -grades.thresholds_[0], *grades.coef_] == pytest.approx(
        [binary.loglik_, *binary.coef_], abs=1e-4
    )


def test_a_gamma_beyond_a_hurdle_is_two_models():
    data = stored()
    both = mt.fit_formula("cost ~ t + (1 | id)", data, family="gamma", hurdle="arm + (1 | id)")
    amounts = mt.fit_formula("cost ~ t + (1 | id)", data[data["cost"] > 0], family="gamma")
    zeros = mt.fit_formula("cost == 0 ~ arm + (1 | id)", data, family="binomial")
    assert both.loglik_ == pytest.approx(amounts.loglik_ + zeros.loglik_, abs=1e-5)
    for ours, theirs in ((both, amounts), (both.part("zero"), zeros)):
        assert_allclose(ours.coef_table()[["estimate", "se"]], theirs.coef_table()[["estimate", "se"]], atol=2e-4)


def test_labelled_grades_keep_their_order_and_any_unit_of_amounts_will_do():
    data, labels = stored(), ["none", "mild", "moderate", "bad", "awful"]
    data["grade"] = pd.Categorical.from_codes(data["grade"] - 1, labels, ordered=True)
    model = fitted("grades", data=data)
    assert model.loglik_ == pytest.approx(fitted("grades").loglik_) and list(model.grades_) == labels
    assert model.threshold_table().index[0] == "none|mild"
    assert list(model.simulate(data, random_state=0).categories) == labels
    small = fitted("inverse gamma", data=data.assign(amount=1e-9 * data["amount"]))
    assert_allclose(small.coef_table()["statistic"], fitted("inverse gamma").coef_table()["statistic"], atol=1e-3)


def test_equidistant_thresholds_are_so_and_nested_in_free_ones():
    tied, free = fitted("grades", thresholds="equidistant"), fitted("grades")
    assert_allclose(np.diff(tied.thresholds_, 2), 0, atol=1e-9)
    assert tied.loglik_ < free.loglik_ and tied.aic_ + 2 * tied.loglik_ == pytest.approx(2 * 5)
