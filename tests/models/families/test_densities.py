"""Every distribution with every link and kind of zeros, against SciPy and against numerical derivatives."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from mixedtests.models.families import FAMILIES, find_family
from mixedtests.models.families.jets import up_to
from mixedtests.models.families.special import log_rising, stirling
from tests.models.families.support import INVERSES, distribution, log_density

TRIALS = 9.0
CASES = [
    (name, link.name, zeros)
    for name, family in FAMILIES.items()
    if name != "ordinal"
    for link in family.distribution.links
    for zeros in (None, "zero_inflation", "hurdle")
    if zeros is None or link == family.link or link.name == "identity"
]
each_case = pytest.mark.parametrize(("name", "link", "zeros"), CASES)


def rows(name, link, zeros):
    family, rng = (
        find_family({"family": name, "link": link} | ({zeros: "1"} if zeros else {})),
        np.random.default_rng(0),
    )
    is_share = ("binomial" in name.split("_")[-1:] and "negative" not in name) or name == "beta"
    means = rng.uniform(0.03, 0.95, 40) if is_share else np.exp(rng.normal(1, 1, 40))
    at = {"mean": family.link(means), "zero": rng.normal(-0.5, 1, 40), "dispersion": rng.normal(1, 1, 40)}
    at, trials = {key: at[key] for key in family.parameters}, TRIALS if family.has_trials else 1.0
    return family, at, family.draw(rng, at, trials), trials


def assert_derivatives(family, at, y, trials, steps):
    keys = up_to(*combinations_with_replacement(family.variables, 3))
    found = family.local(at, y, trials, keys)
    for key in keys[1:]:
        name, step = key[0], steps.get(key[0], 1e-5)
        above, below = (family.local(at | {name: at.get(name, 0) + each}, y, trials, keys) for each in (step, -step))
        expected = (above.derivative(*key[1:]) - below.derivative(*key[1:])) / (2 * step)
        assert_allclose(found.derivative(*key) + 0 * y, expected + 0 * y, rtol=2e-5, atol=2e-6, err_msg=str(key))
        assert_allclose(family.local(at, y, trials, up_to(key), False).derivative(*key), found.derivative(*key))


@each_case
def test_the_density_is_scipys_and_has_its_own_derivatives(name, link, zeros):
    family, at, y, trials = rows(name, link, zeros)
    found = family.local(at, y, trials, up_to()).value + family.constant(y, trials)
    assert_allclose(found, log_density(name, link, zeros, at, y, trials), atol=1e-8)
    assert_derivatives(family, at, y, trials, {"mean": 1e-6})


@each_case
def test_the_moments_the_cdf_and_the_draws_belong_together(name, link, zeros):
    family, at, y, trials = rows(name, link, zeros)
    plain = distribution(name, INVERSES[link](at["mean"]), np.exp(at.get("dispersion", 0)), trials)
    zero = np.exp(log_density(name, link, zeros, at, 0 * y, trials)) if zeros else plain.cdf(0)
    multiple = (1 - zero) / plain.sf(0)
    assert_allclose(family.cdf(at, y, trials), 1 - multiple * plain.sf(y), atol=1e-9)
    assert_allclose(trials * family.mean(at, trials), multiple * plain.mean())
    assert_allclose(family.variance(at, trials), multiple * plain.moment(2) - (multiple * plain.mean()) ** 2, rtol=1e-5)
    rng, many = np.random.default_rng(1), at | {"mean": np.tile(at["mean"], (100, 1))}
    drawn = family.draw(rng, many, trials)
    below, upto = (family.cdf(many, each, trials) for each in (np.nextafter(drawn, -1), drawn))
    assert stats.kstest((below + (upto - below) * rng.random(drawn.shape)).ravel(), "uniform").statistic < 0.035


@pytest.mark.parametrize("zeros", ["zero_inflation", "hurdle"])
@pytest.mark.parametrize("parameter", ["mean", "zero"])
def test_a_poisson_with_zeros_has_fishers_information(zeros, parameter):
    family, at, _, _ = rows("poisson", "log", zeros)
    every = family.local(at, np.arange(300.0)[:, None], 1.0, up_to((parameter,)))
    chances = np.exp(every.value + family.constant(np.arange(300.0)[:, None], 1.0))
    assert_allclose(family.information(parameter, at, 1.0), (chances * every.derivative(parameter) ** 2).sum(axis=0))


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_grades_have_the_differences_of_a_cdf_far_into_its_tails(link):
    family = replace(find_family({"family": "ordinal", "link": link}), grades=(1.0, 2.0, 4.0, 8.0))
    cuts, codes = np.array([-1.5, 0.2, 1.3]), np.arange(60) % 4
    at, y = {"mean": np.linspace(-3 if link == "cloglog" else -20, 20, 60), "cuts": cuts[None]}, 2.0**codes
    latent = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}[link]
    lower, upper = (np.r_[-np.inf, cuts, np.inf][each] - at["mean"] for each in (codes, codes + 1))
    expected = np.where(upper < 0, latent.cdf(upper) - latent.cdf(lower), latent.sf(lower) - latent.sf(upper))
    assert_allclose(family.local(at, y, 1.0, up_to()).value, np.log(expected), atol=1e-9)
    assert_allclose(family.chances(at)[np.arange(60), codes], expected, atol=1e-12)
    assert_allclose(family.cdf(at, y + 0.5, 1.0), latent.cdf(upper))
    assert_derivatives(family, at, y, 1.0, {})
    middle = {"mean": np.full(20_000, 0.3), "cuts": cuts[None]}
    counts = np.unique(family.draw(np.random.default_rng(0), middle, 1.0), return_counts=True)[1]
    assert stats.chisquare(counts, 20_000 * family.chances(middle)[0]).pvalue > 1e-4


def test_the_probit_holds_far_into_the_tails():
    family, at, y = (
        find_family({"family": "binomial", "link": "probit"}),
        {"mean": np.linspace(-30, 30, 41)},
        np.arange(41) % 4.0,
    )
    expected = y * stats.norm.logcdf(at["mean"]) + (3 - y) * stats.norm.logsf(at["mean"])
    assert_allclose(family.local(at, y, 3.0, up_to()).value, expected, atol=1e-9)
    assert_derivatives(family, at, y, 3.0, {"mean": 1e-4})


@pytest.mark.parametrize(("mean", "size"), [(0.3, 0.2), (40, 2e3), (1e6, 5), (3, 1e5)])
def test_the_negative_binomial_keeps_its_digits(mean, size):
    family, y = FAMILIES["negative_binomial"], np.round(mean * np.array([0, 0.5, 1, 4]))
    at = {"mean": np.log(np.full(4, mean)), "dispersion": np.log([size])}
    found = family.local(at, y, 1.0, up_to()).value + family.constant(y, 1.0)
    assert_allclose(found, stats.nbinom.logpmf(y, size, size / (size + mean)), atol=1e-7)
    assert_derivatives(family, at, y, 1.0, {"mean": 1e-4, "dispersion": 1e-3})


@pytest.mark.parametrize(
    ("name", "way", "limit"), [("negative_binomial_1", -1, "poisson"), ("beta_binomial", 1, "binomial")]
)
def test_a_dispersion_at_its_limit_gives_the_simpler_density(name, way, limit):
    _, at, y, trials = rows(limit, FAMILIES[limit].link.name, None)
    keys = up_to(("mean",) * 3)
    found, expected = (
        FAMILIES[name].local(at | {"dispersion": np.array([30.0 * way])}, y, trials, keys),
        FAMILIES[limit].local(at, y, trials, keys),
    )
    assert_allclose([found.derivative(*key) for key in keys], [expected.derivative(*key) for key in keys], atol=1e-9)


def test_the_gamma_functions_are_scipys():
    x = np.geomspace(1e-6, 3e3, 200)
    first, second = x * (special.digamma(x) - np.log(x)), x**2 * special.polygamma(1, x) - x
    expected = (
        special.gammaln(x) - x * np.log(x) + x,
        first,
        first + second,
        first + 3 * second + x**3 * special.polygamma(2, x) + x,
    )
    assert_allclose(stirling(np.log(x), 3), expected, atol=1e-8)
    assert_allclose(log_rising(3.0, np.log(x), 0)[0], np.log1p(1 / x) + np.log1p(2 / x), atol=1e-10)
