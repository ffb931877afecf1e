"""P-values below 1 / (n_resamples + 1), against those that are known."""

from functools import partial

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone

import mixedtests as mt
from mixedtests.batch.adjust import step_down
from mixedtests.resampling import ChiSquares, Normals, Redraw, Relabel, Resampled, Resampler, Shuffle, SignFlips
from mixedtests.resampling.blocks import Blocks
from mixedtests.resampling.tails import DEEPEST, Tail
from tests.support import each_test, fit, panel


def weighted_sum(weights, draws):
    return draws @ weights


def tail(scheme, statistic, threshold, **options):
    return Tail(
        Resampled({"sum": threshold}, scheme, statistic, **options), threshold - 1e-9, Resampler(999, 0), 1000
    ).find()


def firsts_in_place(draws):
    return (draws[:, ::3] % 3 == 0).sum(axis=1)


@pytest.mark.parametrize(
    ("scheme", "statistic", "threshold", "expected"),
    [
        (SignFlips(30), partial(weighted_sum, np.ones(30)), 22, stats.binom.sf(25, 30, 0.5)),
        (Normals(5), partial(weighted_sum, np.ones(5)), 9, stats.norm.sf(9 / 5**0.5)),
        (ChiSquares(np.array([1.0, 0, 6])), partial(weighted_sum, np.ones(3)), 30, stats.chi2.sf(30, 7)),
        (Relabel(np.arange(30) % 2), partial(weighted_sum, np.arange(30) < 15), 13, stats.hypergeom.sf(12, 30, 15, 15)),
        (Shuffle(np.arange(36) // 3), firsts_in_place, 10, stats.binom.sf(9, 12, 1 / 3)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_splitting_finds_known_tails(scheme, statistic, threshold, expected):
    assert tail(scheme, statistic, threshold) == (pytest.approx(expected, rel=0.1), "splitting")


def test_a_scheme_that_cannot_be_nudged_gets_more_replicates():
    found = tail(Redraw(6), lambda counts: counts[:, 0], 4)
    assert found == (pytest.approx(stats.binom.sf(3, 6, 1 / 6), rel=0.1), "more_replicates")


def test_a_subclass_that_draws_otherwise_is_not_nudged_as_its_parent():
    class Biased(SignFlips):
        def draw(self, rng, n_replicates):
            return np.ones((n_replicates, self.width))

    assert SignFlips(3).can_nudge
    assert not Biased(3).can_nudge


def test_the_search_ends_at_a_bound_and_counts_failures():
    assert tail(Normals(2), lambda draws: draws[:, 0], 40) == (DEEPEST, "upper_bound")
    failing = tail(Normals(2), lambda draws: np.where(draws[:, 1] > 3, np.nan, draws[:, 1]), 40)
    assert failing.pvalue == pytest.approx(stats.norm.sf(3), rel=0.1)


@pytest.mark.parametrize("test", [mt.FixedEffectTest("t"), mt.FixedEffectTest("C(t)"), mt.ConstantMeanTest("t")])
def test_importance_sampling_agrees_with_all_the_flips(test):
    data = panel(3, 18, 4, missing=0, slope_sd=0)
    X, Y = data[["t"]], data[["y"]].to_numpy() + data[["t"]].to_numpy() * [0.55, 0.7, 3]
    found, exact = (
        mt.screen(test.set_params(n_resamples=n, random_state=0), X, Y, data["subject"]) for n in (99, 2**18)
    )
    assert set(found["pvalue_method"]) == {"importance_sampling"}
    assert set(exact["pvalue_method"]) == {"enumeration"}
    assert exact["pvalue"].min() < 1e-5
    np.testing.assert_allclose(found["pvalue"], exact["pvalue"], rtol=0.1)


@each_test
def test_nineteen_replicates_do_not_stop_any_test(test):
    data, rng = panel(0, 40, 4, missing=0), np.random.default_rng(0)
    arm = np.where(data["subject"] % 2, "a", "b")
    y = data["y"] + 200 * (arm == "a") + 9 * data["t"] ** 2 + 99 * (data["t"] - 1.5) * rng.random(40)[data["subject"]]
    row = mt.screen(
        clone(test).set_params(n_resamples=19), data[["t"]].assign(arm=arm), y.to_frame(), data["subject"]
    ).iloc[0]
    assert row["pvalue"] == row["adjusted_pvalue"] < 1e-5


@pytest.mark.parametrize("adjust", ["max_t", "holm", "fdr_bh"])
def test_planted_effects_are_found_among_thousands(adjust):
    data, rng = panel(0, 36, 5, missing=0), np.random.default_rng(0)
    X = data[["t"]].assign(arm=data["subject"] % 2)
    Y = rng.standard_t(3, (180, 2000)) + rng.normal(size=(36, 2000))[data["subject"]]
    Y[:, :20] += 1.3 * X.prod(axis=1).to_numpy()[:, None]
    table = mt.screen(mt.FixedEffectTest("t * arm", "t + arm", random_state=0), X, Y, data["subject"], adjust=adjust)
    is_found = table["adjusted_pvalue"] <= 0.05
    assert is_found[:20].sum() >= 15
    assert is_found[20:].sum() <= 4


def test_skewed_errors_do_not_mislead_a_comparison_with_baseline():
    """Flips alone reject 12% of these."""
    data, rng = panel(0, 36, 5, missing=0), np.random.default_rng(0)
    Y = (rng.random((180, 300)) < 0.1) * rng.lognormal(size=(180, 300))
    test = mt.FixedEffectTest("I(t > 0)", n_resamples=499, random_state=0)
    table = mt.screen(test, data[["t"]], Y, data["subject"])
    assert (table["pvalue"] <= 0.05).mean() <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / 300)
    guarded = table[table["notes"].str.contains("shuffles")]["pvalue"].idxmax()
    result = test.fit(data[["t"]], Y[:, guarded], data["subject"]).test()
    lower, upper = (value for name, value in result.estimates.items() if name.endswith(("lower", "upper")))
    assert result.pvalue == table["pvalue"][guarded] >= result.table.loc["shuffled", "pvalue"]
    assert lower < 0 < upper


def test_the_tail_of_a_trend_over_uneven_times_is_guarded():
    """No subject has an event at the last time, which is likelier than flips make it."""
    values = np.zeros((16, 5))
    values[np.arange(12), np.arange(12) % 3] = 1
    X, y, groups = mt.to_long(values, [0, 1, 2, 3, 50])
    test = mt.ConstantMeanTest(statistic="f_linear", n_resamples=999, random_state=0)
    row = mt.screen(test, X, y[:, None], groups).iloc[0]
    alone = test.fit(X, y, groups).test()
    assert alone.table["pvalue"].iloc[0] < 0.01 < row["pvalue"] == alone.pvalue
    assert "shuffles within subjects" in row["notes"]


def test_a_guard_is_adjusted_too():
    """Flips put this outcome at their floor, but relabelling unequal arms leaves it unremarkable among 60."""
    own = np.r_[1e-6, np.linspace(0.1, 1, 59)]
    joint, counts = Blocks(SignFlips(30), 999, 999, False, 0), np.r_[0, np.full(59, 990)]
    guards = np.full(60, np.nan)
    assert step_down(counts, joint, own, guards)[0] == pytest.approx(6e-5)
    assert step_down(counts, joint, np.r_[0.01, own[1:]], np.r_[0.01, guards[1:]])[0] == pytest.approx(0.6)


def test_too_few_subjects_for_holm_are_reported():
    data = panel(0, 8)
    with pytest.warns(UserWarning, match="only 256 resamples"):
        mt.screen(mt.ConstantMeanTest(), data[["t"]], np.outer(data["y"], range(1, 20)), data["subject"], adjust="holm")


@pytest.mark.parametrize(
    ("test", "n_subjects", "n_times"),
    [
        (mt.FixedEffectTest("t * arm", "t + arm"), 22, 4),
        (mt.VarianceComponentTest("t", "1 + t", "1", method="sign_flip"), 6, 3),
    ],
    ids=["relabelled arms", "flips of rows"],
)
@pytest.mark.parametrize("law", ["standard_normal", "lognormal"])
def test_biased_draws_agree_with_all_the_resamples(test, n_subjects, n_times, law):
    data = panel(0, n_subjects, n_times, missing=0)
    data["arm"], noise = data["subject"] < 6, getattr(np.random.default_rng(1), law)(size=len(data))
    slopes = 1.0 * data["arm"] if n_subjects > 6 else data["subject"] % 3 - 1
    found = []
    for size in (1, 2, 4):
        analysis = fit(test, data.assign(y=noise + size * slopes * data["t"])).analysis_
        part = next((guard.test for guard in analysis.guards if guard.name == "relabelled"), analysis.main)
        threshold = next(iter(part.observed.values())) * (1 - 1e-8)
        found.append(Tail(part, threshold, Resampler(999, 0), 1000).find())
        assert found[-1].pvalue == pytest.approx(np.mean(Resampler(2**18, 0).null(part)[0] >= threshold), rel=0.1)
    assert min(pvalue for pvalue, method in found if method == "importance_sampling") < 0.01
