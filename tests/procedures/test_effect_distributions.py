"""The likelihood ratio of a random effect that is not normal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import logsumexp

import mixedtests as mt
from mixedtests.models.engines.grouped.convolution import log_density
from tests.cli.support import SLEEP, command
from tests.support import fit, line, panel, replicates, squares_left

SD = np.sqrt(np.e**2 - np.e)
LAWS = {"t3": stats.t(3, scale=3**-0.5), "lognormal": stats.lognorm(1, -np.sqrt(np.e) / SD, 1 / SD)}
each_law = pytest.mark.parametrize("name", LAWS)


def ratio_test(name, fixed="t", random="1", **params):
    params = {"statistic": "lrt", "method": "permutation", "n_resamples": 99, "random_state": 0} | params
    return mt.VarianceComponentTest(fixed, random, effect_distribution=name, **params)


def plain_ratio(name, data, y, z):
    """Every row's density, summed over a fine grid of effects, and maximised by the simplex."""
    steps = np.linspace(-5, 5, 1201)
    effects = np.sinh(steps)[:, None]
    prior = LAWS[name].logpdf(effects) + np.log(np.cosh(steps) / 120)[:, None]
    X, members = line(data), data["subject"].to_numpy()[:, None] == np.unique(data["subject"])

    def deviance(point):
        errors = (y - X @ point[:2] - point[3] * effects * z) / point[2]
        return -2 * logsumexp(prior - (errors**2 / 2 + np.log(point[2])) @ members, axis=0).sum()

    start = [*np.linalg.lstsq(X, y, rcond=None)[0], y.std() / 2, y.std() / 2]
    best = optimize.minimize(deviance, start, method="L-BFGS-B", bounds=2 * [(None, None)] + [(0.01, None), (0, None)])
    return len(y) * (1 + np.log(squares_left(X, y) / len(y))) - best.fun


@each_law
def test_the_table_is_the_integral_from_small_effects_to_huge_ones(name):
    rng, errors = np.random.default_rng(0), np.linspace(-30, 30, 60_001)[:, None]
    sds = np.geomspace(0.1, 1e4, 12)
    z = sds * LAWS[name].rvs(12, random_state=rng) + 2 * rng.normal(size=12)
    expected = logsumexp(LAWS[name].logpdf((z - errors) / sds) - errors**2 / 2, axis=0) + np.log(1e-3 / sds)
    assert_allclose(log_density(name, z, sds), expected, atol=1e-4)


@each_law
@pytest.mark.parametrize("random", ["1", "0 + I(-t)"])
def test_the_statistic_is_the_ratio_by_brute_force(name, random):
    data = panel(n_subjects=10, slope_sd=0.2)
    z = np.ones(len(data)) if random == "1" else -data["t"].to_numpy()
    found = fit(ratio_test(name, random=random), data).statistic_
    assert found == pytest.approx(plain_ratio(name, data, data["y"].to_numpy(), z), abs=2e-3)
    assert found > 5


@each_law
def test_a_replicate_is_the_statistic_of_shuffled_rows(name):
    data = panel()
    draws, found = replicates(fit(ratio_test(name, "1"), data, []), 8)
    y = data.sort_values(["subject", "y"])["y"].to_numpy()
    assert_allclose(
        found, [fit(ratio_test(name, "1"), data.assign(y=y[rows]), []).statistic_ for rows in draws], atol=1e-4
    )
    assert 0 < np.count_nonzero(found) < 8


def test_an_outlying_subject_does_not_lift_the_null():
    """With effects so large, the ratio gains what the subjects' means do from the heavier tail."""
    data = panel(n_subjects=50, missing=0, slope_sd=0)
    data["y"] += 300 * np.r_[40, stats.t(3).rvs(49, random_state=0)][data["subject"]]
    means = data.groupby("subject")["y"].mean()
    gain = (
        stats.t.logpdf(means, *stats.t.fit(means, f0=3)).sum() - stats.norm.logpdf(means, *stats.norm.fit(means)).sum()
    )
    heavy, normal = (fit(ratio_test(name, "1"), data).statistic_ for name in ("t3", "normal"))
    assert heavy - normal == pytest.approx(2 * gain, abs=0.05)


def test_level_with_skewed_errors(assert_level):
    def simulate(rng):
        return None, rng.lognormal(size=40), np.arange(40) // 4

    assert_level(ratio_test("lognormal", "1"), simulate, 25, conservative=True)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"effect_distribution": "t"}, "effect_distribution must be one of"),
        ({"statistic": "f"}, "not available with effect_distribution='t3'"),
        ({"method": "asymptotic"}, "not available with effect_distribution='t3'"),
        ({"random": "1 + t"}, "is for one random effect"),
        ({"random": "1 + t", "null_random": "1"}, "is for one random effect"),
        ({"covariance": "ar1", "time": "t"}, "is for one random effect"),
    ],
)
def test_what_is_not_offered_is_refused(params, message):
    with pytest.raises(ValueError, match=message):
        fit(ratio_test("t3").set_params(**params), panel())


def test_the_command_says_which_distribution_ran():
    flags = ["--fixed", "Days", "--statistic", "lrt", "--effect-distribution", "lognormal", "--n-resamples", 19]
    assert "log-normal" in command("variance-components", *SLEEP[1:], *flags)
