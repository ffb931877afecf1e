"""Held-out likelihoods, scores with subjects' effects, and the importance of columns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logsumexp
from sklearn.metrics import r2_score

import mixedtests as mt
from tests.models.test_nonlinear import straight
from tests.support import fit, line, panel, squares_left

DATA = panel()


@pytest.mark.parametrize(
    "model",
    [mt.LinearMixedModel("t", "1 + t"), mt.NonlinearMixedModel(straight, "1 + t", p0=(0, 1))],
    ids=["line", "curve"],
)
def test_a_normal_row_has_the_variance_of_its_effects_and_its_error(model):
    fit(model, DATA, ["t"])
    variances = np.diag(line(DATA) @ model.random_covariance_ @ line(DATA).T) + model.sigma2_
    expected = stats.norm.logpdf(DATA["y"], model.predict(DATA), np.sqrt(variances))
    assert_allclose(model.log_density(DATA, DATA["y"]), expected)
    assert mt.log_score(model, DATA, DATA["y"].mask(DATA.index == 0)) == pytest.approx(expected[1:].mean())
    own = r2_score(DATA["y"], model.predict(DATA, DATA["subject"]))
    assert model.score(DATA, DATA["y"], groups=DATA["subject"]) == pytest.approx(own)


def test_each_visit_has_its_own_error_variance():
    model = fit(
        mt.LinearMixedModel("t", "0", covariance="unstructured", time="t"), data := panel(n_subjects=30, n_times=3)
    )
    sds = np.sqrt(np.diag(model.error_covariance_))[data["t"].astype(int)]
    assert_allclose(model.log_density(data, data["y"]), stats.norm.logpdf(data["y"], model.predict(data), sds))


@pytest.mark.parametrize("family", ["binomial", "poisson", "negative_binomial"])
def test_counts_are_integrated_over_their_effects(family):
    """The large counts have a likelihood far narrower than the effects' density."""
    rng, effects = np.random.default_rng(0), np.linspace(-9, 9, 20_001)[:, None]
    y = rng.binomial(40, expit(DATA["y"] - 3)) if family == "binomial" else rng.poisson(np.exp(DATA["y"]))
    response = np.column_stack([y, 40 - y]) if family == "binomial" else y
    model = mt.GeneralizedLinearMixedModel("t", family=family).fit(DATA, response, DATA["subject"])
    eta, size = model.predict(DATA, scale="link") + np.sqrt(model.random_covariance_[0, 0]) * effects, model.dispersion_
    given = {
        "binomial": lambda: stats.binom.logpmf(y, 40, expit(eta)),
        "poisson": lambda: stats.poisson.logpmf(y, np.exp(eta)),
        "negative_binomial": lambda: stats.nbinom.logpmf(y, size, size / (size + np.exp(eta))),
    }[family]()
    expected = logsumexp(given + stats.norm.logpdf(effects), axis=0) + np.log(18 / 20_000)
    assert_allclose(model.log_density(DATA, response), expected, atol=1e-5)


def test_a_wide_smoother_of_counts_scores_as_the_model_does():
    data = DATA.assign(y=DATA["y"].abs().round())
    models = mt.LocalPolynomialRegressor(1e4, family="poisson"), mt.GeneralizedLinearMixedModel(family="poisson")
    assert_allclose(*(fit(model, data, ["t"]).log_density(data, data["y"]) for model in models), atol=1e-3)


def test_a_test_has_no_log_score():
    with pytest.raises(ValueError, match="log_score needs a model or a classifier"):
        mt.log_score(fit(mt.ConstantMeanTest(), DATA), DATA, DATA["y"])


def test_importance_is_what_the_mean_loses_without_a_column_in_any_units():
    data = DATA.assign(x=np.sin(np.arange(len(DATA))), idle=1.0)
    columns = ["x", "idle", "t", "arm", "subject"]
    model = mt.LinearMixedModel("t * arm + x", group_column="subject").fit(data[columns], data["y"])
    one, x, t, arm = np.ones(len(data)), data["x"], data["t"], data["arm"] == "b"
    without = [[one, t, arm, t * arm], [one, x, t, arm, t * arm], [one, x, arm], [one, x, t]]
    lost = np.sqrt([squares_left(np.column_stack(each), model.predict(data)) for each in without])
    assert_allclose(model.feature_importances_, np.r_[lost, lost.max()] / lost.sum(), atol=1e-8)
    rescaled = data.assign(x=1e6 * x, t=1.8 * t + 32)
    again = mt.LinearMixedModel(**model.get_params()).fit(rescaled[columns], 5 * data["y"] + 100)
    assert_allclose(again.feature_importances_, model.feature_importances_, atol=1e-6)


def test_the_intercept_is_the_mean_at_zero():
    model = fit(mt.LinearMixedModel("t"), DATA)
    assert model.intercept_ == pytest.approx(model.predict(pd.DataFrame({"t": [0]}))[0])
    assert fit(mt.LinearMixedModel("0 + t"), DATA).intercept_ == 0
    assert not hasattr(mt.LinearMixedModel(), "intercept_")
