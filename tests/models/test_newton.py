import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from mixedtests.data import Subjects
from mixedtests.models import MixedDesign, RandomDesign
from mixedtests.models.newton import maximise
from tests.support import gls, line, panel, relative_covariance


def plain_deviance(relative, X, y, subjects, reml):
    V, df = relative_covariance(X * np.sqrt(subjects.max() + 1), relative, subjects), len(y) - 2 * reml
    residuals = y - X @ gls(X, y, V)
    deviance = np.linalg.slogdet(V)[1] + df * (1 + np.log(2 * np.pi * residuals @ np.linalg.solve(V, residuals) / df))
    return deviance + reml * np.linalg.slogdet(X.T @ np.linalg.solve(V, X))[1]


@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize("missing", [0, 0.4])
def test_a_batch_reaches_the_optimum_of_a_plain_search(reml, missing):
    data = panel(n_subjects=8, n_times=4, missing=missing)
    X, subjects = np.linalg.qr(line(data))[0], data["subject"].to_numpy()
    rng = np.random.default_rng(0)
    responses = rng.normal(size=(len(data), 6)) + rng.normal(size=(8, 6))[subjects] * [0, 0, 0.3, 1, 3, 30]
    design = MixedDesign(X, RandomDesign.from_basis(Subjects(subjects, np.arange(8)), X))
    optimum = maximise(design, design.summarise(responses), reml)

    def of_factor(entries, y):
        factor = np.array([[entries[0], 0], entries[1:]])
        return plain_deviance(factor @ factor.T, X, y, subjects, reml)

    for y, relative, deviance in zip(responses.T, optimum.relative.T, optimum.deviance, strict=True):
        assert_allclose(deviance, plain_deviance(relative, X, y, subjects, reml))
        assert deviance <= minimize(of_factor, [1, 0, 1], (y,)).fun + 1e-6
