"""The default fixed-effect test, its guard and its intervals."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import ttest_rel

import mixedtests as mt
from tests.support import ROOT, fit, line, matrix_power, panel, real, relative_covariance, replicates


def plain_score(data, tested, signs):
    """Flip the whitened null residuals, refit the full model, and studentise by the subjects' scores."""
    null = fit(mt.LinearMixedModel("t + arm", "1 + t", method="ml"), data)
    V = relative_covariance(line(data), null.random_covariance_ / null.sigma2_, data["subject"])
    whiten, kept = matrix_power(V, -0.5), np.column_stack([line(data), data["arm"] == "b"])
    Q = np.linalg.qr(whiten @ np.column_stack([kept, tested]))[0]
    y = whiten @ data["y"].to_numpy()
    flipped = (y - Q[:, :3] @ Q[:, :3].T @ y) * signs[data["subject"]]
    refitted = flipped - Q @ Q.T @ flipped
    scores = [Q[rows, 3:].T @ refitted[rows] for rows in data.groupby("subject").indices.values()]
    return np.sum((Q[:, 3:].T @ flipped) ** 2) / np.sum(np.square(scores))


@pytest.mark.parametrize("terms", [1, 2])
def test_replicates_equal_the_plain_twin(terms):
    data = panel(jitter=1)
    test = fit(mt.FixedEffectTest("t * arm" + " + I(t**2)" * (terms - 1), "t + arm", "1 + t"), data)
    tested = np.column_stack([data["t"] * (data["arm"] == "b"), data["t"] ** 2])[:, :terms]
    draws, values = replicates(test)
    assert_allclose(test.statistic_, plain_score(data, tested, np.ones(14)), rtol=1e-6)
    assert_allclose(values, [plain_score(data, tested, signs) for signs in draws], rtol=1e-6)


def test_auto_names_what_ran():
    def ran(n_subjects, **params):
        result = fit(mt.FixedEffectTest("t", n_resamples=99, **params), panel(n_subjects=n_subjects)).test()
        return result.statistic_name, result.method, any("cannot reach 5%" in note for note in result.notes)

    assert ran(6) == ("score", "sign_flip", False)
    assert ran(5) == ("lrt", "bootstrap", True)
    assert ran(6, statistic="wald") == ("wald", "sign_flip", False)
    assert ran(6, method="sign_flip") == ("lrt", "sign_flip", False)
    with pytest.raises(ValueError, match="'score' with 'auto', 'sign_flip'"):
        ran(6, statistic="score", method="bootstrap")


def test_the_guard_is_the_cr2_test_of_clubsandwich():
    answer, rats = json.loads((ROOT / "tests/reference/cr2.json").read_text()), real("bodyweight")
    rats = rats[(rats["Time"] + rats["Rat"]) % 5 != 0].assign(last=lambda df: 1.0 * (df["Diet"] == 3))
    test = mt.FixedEffectTest("Time + C(Diet) + Time:last", "Time + C(Diet)", "0", random_state=0)
    result = test.fit(rats[["Time", "Diet", "last"]], rats["weight"], rats["Rat"]).test()
    assert test.analysis_.guards[-1].test.pvalue == pytest.approx(answer["pvalue"])
    assert result.estimates["Time:last"] == pytest.approx(answer["estimate"])
    assert result.pvalue >= test.analysis_.guards[-1].test.pvalue
    assert any(f"{answer['df']:.1f} degrees of freedom" in note for note in result.notes)
    table = mt.screen(test, rats[["Time", "Diet", "last"]], rats[["weight"]], rats["Rat"])
    assert table.loc["weight", "pvalue"] == result.pvalue


def test_for_six_pairs_the_guard_is_the_paired_t_test():
    data = panel(n_subjects=6, n_times=2, missing=0)
    test = fit(mt.FixedEffectTest("t"), data)
    assert test.analysis_.guards[-1].test.pvalue == pytest.approx(
        ttest_rel(*data["y"].to_numpy().reshape(6, 2).T).pvalue
    )


@pytest.mark.parametrize("n_subjects", [7, 9, 30])
@pytest.mark.parametrize("missing", [0, 0.3])
def test_an_interval_holds_the_values_that_are_not_rejected(n_subjects, missing):
    data = panel(n_subjects=n_subjects, missing=missing)
    test, column = mt.FixedEffectTest("t * arm", "t + arm", random_state=0), data["t"] * (data["arm"] == "b")
    estimate, lower, upper = fit(test, data.assign(y=data["y"] + 5 * column)).test().estimates.values()
    assert lower < estimate < upper
    for end in (lower, upper):
        for stretch in (0.99, 0.99999, 1.00001, 1.01):
            value = estimate + stretch * (end - estimate) - 5
            result = fit(test, data.assign(y=data["y"] - value * column)).test()
            _, low, high = result.estimates.values()
            assert (low <= 0 <= high) == (result.pvalue > 0.05)
            if stretch in (0.99, 1.01):
                assert (result.pvalue > 0.05) == (stretch < 1)


def test_each_of_several_coefficients_gets_the_interval_of_its_own_test():
    data, test = panel(n_subjects=25, missing=0), mt.FixedEffectTest("t * arm", "t", random_state=0)
    joint = fit(test, data).test().estimates
    alone = fit(test.set_params(null_fixed="t + arm"), data).test().estimates
    assert len(joint) == 6
    assert_allclose([joint[name] for name in alone], list(alone.values()), rtol=1e-5)


def test_too_few_replicates_give_an_endless_interval():
    estimates = fit(mt.FixedEffectTest("t", n_resamples=9), panel()).test().estimates
    assert (estimates["t lower"], estimates["t upper"]) == (-np.inf, np.inf)


def test_the_level_holds_for_real_chicks_in_arms_drawn_by_lot(assert_level):
    chicks = real("chickweight")

    def draw(rng):
        places = rng.permutation(50)[chicks["Chick"] - 1]
        drawn = chicks.assign(arm=places < 8)[places < 24]
        return drawn[["Time", "arm"]], drawn["weight"], drawn["Chick"]

    assert_level(mt.FixedEffectTest("Time * arm", "Time + arm"), draw, 100)
