import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import mixedtests as mt
from mixedtests.data import Subjects
from mixedtests.models import MixedDesign, RandomDesign, stacks
from mixedtests.models.engines.grouped.likelihood import profile
from mixedtests.models.engines.grouped.search import GroupedLikelihood, maximise
from mixedtests.models.engines.grouped.starts import deviances
from mixedtests.models.optimise import minimise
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

    for y, relative, deviance in zip(responses.T, optimum.point.T, optimum.deviance, strict=True):
        assert_allclose(deviance, plain_deviance(relative, X, y, subjects, reml))
        assert deviance <= minimize(of_factor, [1, 0, 1], (y,)).fun + 1e-6


def test_the_fit_beside_two_large_clusters_is_that_of_lme4_and_rlrsim():
    rng, clinics = np.random.default_rng(104), np.repeat(np.arange(24), [300, 200, *[2] * 22])
    y = rng.normal(size=24)[clinics] + rng.normal(size=len(clinics))
    model = mt.LinearMixedModel("1").fit(None, y, clinics)
    assert_allclose([model.loglik_, model.random_covariance_[0, 0]], [-794.4734, 0.86884], atol=1e-3)  # lme4 1.1-31
    test = mt.VarianceComponentTest("1", statistic="rlrt", method="exact", n_resamples=199, random_state=0)
    result = test.fit(None, y, clinics).test()
    assert result.statistic == pytest.approx(11.824, abs=1e-2)  # RLRsim
    assert result.pvalue < 0.05


def uneven(sizes, n_random, n_responses):
    """Responses whose large subjects may be far more alike than the small ones."""
    rng, sizes = np.random.default_rng(n_random), np.array(sizes)
    subjects = np.repeat(np.arange(len(sizes)), sizes)
    X = np.linalg.qr(np.vander(rng.random(len(subjects)), 2, increasing=True))[0]
    design = MixedDesign(X, RandomDesign.from_basis(Subjects(subjects, np.arange(len(sizes))), X[:, :n_random]))
    shrunk = np.where((sizes > np.median(sizes))[:, None], rng.choice([1, 0.1], n_responses), 1)
    sds = rng.choice([0, 0.3, 1, 3], (n_random, 1, n_responses)) * shrunk
    effects = sds * rng.normal(size=sds.shape) * np.sqrt(len(subjects) / len(sizes))
    return design, design.summarise(rng.normal(size=(len(X), n_responses)) + design.random.expand(effects))


@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize("n_random", [1, 2])
@pytest.mark.parametrize("sizes", [[300, 200, *[2] * 22], [1000, *[3] * 60]], ids=["two large", "one large"])
def test_no_other_start_finds_a_higher_maximum_on_uneven_designs(sizes, n_random, reml):
    design, summary = uneven(sizes, n_random, 100)
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(12, n_random, n_random, 100)) * np.logspace(-2, 1.5, 12)[:, None, None, None]
    reached = [minimise(GroupedLikelihood(design, summary, reml), stacks.outer(factor)).deviance for factor in factors]
    best = np.fmin.reduce(reached)
    assert (np.fmax.reduce(reached) > best + 0.01).any()
    assert (maximise(design, summary, reml).deviance < best + 1e-4).all()


@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize("rank", [1, 2])
def test_shared_probes_give_each_responses_own_deviance(rank, reml):
    design, summary = uneven([9, 9, 2, 2, 2, 5], 2, 3)
    root, scales = np.random.default_rng(0).normal(size=(2, rank)), np.array([0.01, 1, 300])
    each = [profile(design, summary, np.dstack([scale * root @ root.T] * 3), reml).deviance for scale in scales]
    assert_allclose(deviances(design, summary, root, scales, reml), each)
