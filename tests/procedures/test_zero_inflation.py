import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import mixedtests as mt
from tests.models.families.support import stored


def counts(rng, zeros=0.0, shape=None):
    subject, t = np.divmod(np.arange(80), 5)
    means = np.exp(0.8 + 0.1 * t + rng.normal(0, 0.4, 16)[subject]) * (rng.gamma(shape, 1 / shape, 80) if shape else 1)
    return pd.DataFrame({"t": t}), rng.poisson(means) * (rng.random(80) >= zeros), subject


def test_the_statistic_is_the_plain_likelihood_ratio():
    y = counts(np.random.default_rng(0), 0.3)[1]

    def deviance(x):
        return -2 * np.log(x[0] * (y == 0) + (1 - x[0]) * stats.poisson.pmf(y, x[1])).sum()

    best = optimize.minimize(deviance, [0.3, 3], bounds=[(0, 0.9), (0.1, 9)])
    test = mt.ZeroInflationTest("1", "0", family="poisson", n_resamples=99, random_state=0)
    result = test.fit(None, y, np.arange(80)).test()
    assert result.statistic == pytest.approx(deviance([0, y.mean()]) - best.fun, abs=1e-5) and result.pvalue == 0.01
    assert list(result.estimates.values()) == pytest.approx(
        [(y == 0).mean(), np.exp(-y.mean()), (y == 0).mean()], abs=1e-5
    )
    assert len(result.plot().axes[0].lines) >= 3


@pytest.mark.parametrize("part", ["zero_inflation", "hurdle"])
def test_compare_runs_it_for_a_null_without_the_part(part):
    formula, data = "sparse ~ t + (1 | id)", stored()
    result = mt.compare(
        formula, formula, data, family="poisson", **{part: "arm", f"null_{part}": None}, n_resamples=19, random_state=0
    )
    full, null = (mt.fit_formula(formula, data, family="poisson", **each) for each in ({part: "arm"}, {}))
    assert result.statistic == pytest.approx(2 * (full.loglik_ - null.loglik_), abs=1e-4)
    assert (result.method, result.pvalue) == ("bootstrap", 0.05)


def test_overdispersion_is_not_taken_for_extra_zeros_by_default_and_a_poisson_says_so():
    data = counts(np.random.default_rng(0), shape=1)
    default, poisson = (
        mt.ZeroInflationTest("t", n_resamples=39, random_state=0, **each).fit(*data).test()
        for each in ({}, {"family": "poisson"})
    )
    assert poisson.pvalue < 0.05 < min(default.pvalue, poisson.table.loc["negative_binomial", "pvalue"])
    assert any("Overdispersion" in note for note in poisson.notes)


def test_counts_without_a_zero_have_no_evidence_of_extra_ones():
    X, y, groups = counts(np.random.default_rng(0))
    assert mt.ZeroInflationTest("t", n_resamples=19, random_state=0).fit(X, y + 1, groups).test().pvalue == 1


def test_amounts_are_refused():
    with pytest.raises(ValueError, match="no zeros of its own"):
        mt.ZeroInflationTest("t", family="gamma").fit(*counts(np.random.default_rng(0)))


@pytest.mark.slow
def test_the_level_holds():
    test = mt.ZeroInflationTest("t", family="poisson", n_resamples=39)
    found = mt.estimate_power(test, counts, n_simulations=200, random_state=0)
    assert found.rejection_rate <= stats.binom.ppf(0.999, 200, 0.05) / 200
