"""Data, R's answers, and the dense algebra from which the plain twins are written."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mixedtests as mt

ROOT = Path(__file__).parents[1]
ANSWERS = json.loads((ROOT / "tests/reference/answers.json").read_text())
FOLDERS = [ROOT / "mixedtests/datasets", ROOT / "tests/reference", ROOT.parent / "shared/data"]


def real(name):
    for folder in FOLDERS:
        if (path := folder / f"{name}.csv").exists():
            return pd.read_csv(path)
    pytest.skip(f"{name}.csv is not distributed with the project")


def from_r(kind):
    return pytest.mark.parametrize("case", ANSWERS[kind], ids=lambda case: case["data"])


def fit_case(estimator, case):
    data = real(case["data"])
    return estimator.fit(data.drop(columns=[case["y"], case["groups"]]), data[case["y"]], data[case["groups"]])


def panel(seed=0, n_subjects=14, n_times=6, *, missing=0.2, slope_sd=0.4, jitter=0.0):
    """Two arms about a flat mean, sorted by subject and time. Each subject keeps its first two visits."""
    rng = np.random.default_rng(seed)
    subject, visit = np.divmod(np.arange(n_subjects * n_times), n_times)
    t = visit + jitter * rng.random(len(visit))
    effects = rng.normal(size=(2, n_subjects))[:, subject]
    y = 3 + effects[0] + slope_sd * effects[1] * t + rng.normal(size=len(t))
    data = pd.DataFrame({"t": t, "arm": np.where(subject % 5 < 2, "a", "b"), "y": y, "subject": subject})
    return data[(rng.random(len(t)) >= missing) | (visit < 2)].reset_index(drop=True)


def fit(estimator, data, columns=("t", "arm")):
    return estimator.fit(data[list(columns)], data["y"], data["subject"])


def all_tests(**params):
    """Each test with its default method, set up for `panel`."""
    tests = [
        mt.ConstantMeanTest("t"),
        mt.VarianceComponentTest("t + arm", "1 + t", "1"),
        mt.GoodnessOfFitTest(smoother=mt.LocalPolynomialRegressor(covariates="t")),
        mt.FunctionalTreatmentTest("t", "arm"),
        mt.ReferenceChartTest("t", "arm"),
        mt.FixedEffectTest("t + arm", "t"),
        mt.CurveDifferenceTest("t", "arm"),
    ]
    return [test.set_params(**{"n_resamples": 49, "random_state": 0} | params) for test in tests]


each_test = pytest.mark.parametrize("test", all_tests(), ids=lambda test: type(test).__name__)


def replicates(test, n_replicates=4, part=None):
    """Some draws of a fitted test's scheme, with the statistics that it gives them."""
    part = part or test.analysis_.main
    draws = part.scheme.draw(np.random.default_rng(1), n_replicates)
    return draws, np.reshape(part.statistic(draws), (-1, n_replicates)).squeeze()


def assert_same_pvalue(ours, theirs, n_ours, n_theirs):
    """Within four standard errors of the difference of two Monte Carlo p-values."""
    mean = (ours + theirs) / 2
    assert abs(ours - theirs) <= 4 * np.sqrt(mean * (1 - mean) * (1 / n_ours + 1 / n_theirs)) + 1 / n_ours


def line(data):
    return np.column_stack([np.ones(len(data)), data["t"]])


def relative_covariance(Z, relative, subjects):
    """I + Z Ψ Z′ within subjects."""
    subjects = np.asarray(subjects)
    return np.eye(len(Z)) + Z @ relative @ Z.T * (subjects[:, None] == subjects)


def matrix_power(matrix, exponent):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T


def gls(X, y, V):
    weighted = np.linalg.solve(V, X)
    return np.linalg.solve(X.T @ weighted, weighted.T @ y)


def squares_left(X, y):
    return ((y - X @ np.linalg.lstsq(X, y, rcond=None)[0]) ** 2).sum()


def by_subject(Z, subjects):
    """The design in which every subject has its own coefficients of Z."""
    return np.hstack([Z * (np.asarray(subjects) == each)[:, None] for each in np.unique(subjects)])


def null_model(data, random, method):
    """The mean, V / σ² and σ² of a mixed model about a line in `t`, which R's answers vouch for."""
    model = fit(mt.LinearMixedModel("t", random, method=method), data)
    Z = line(data)[:, : len(model.random_names_)]
    V = relative_covariance(Z, model.random_covariance_ / model.sigma2_, data["subject"])
    return line(data) @ model.coef_, V, model.sigma2_
