from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats import chi2, norm, rankdata, ttest_ind

import mixedtests as mt
from tests.support import ANSWERS, assert_same_pvalue, matrix_power, real, replicates

ARMS = np.repeat([0, 1, 2], [4, 5, 4])


def curves(n_times=20, arms=ARMS):
    return np.random.default_rng(0).exponential(size=(len(arms), n_times)).cumsum(axis=1) % 4 * (1 + arms[:, None])


def on_curves(values, arms=ARMS, **params):
    X, y, groups = mt.to_long(values)
    return mt.FunctionalTreatmentTest(random_state=0, **params).fit(X.assign(arm=arms[groups]), y, groups)


def fourfold(values):
    """Equation (3.2), by brute force."""
    terms = [
        np.outer(*[(values[a] - values[b]) * (values[c] - values[d])] * 2)
        for a, b, c, d in permutations(range(len(values)), 4)
    ]
    return np.mean(terms, axis=0) / 4


def plain(values, arms, effect, kept=1, variance_of=None):
    """The studentised difference of mean squares; `kept` flags the pairs of times in its variance."""
    n_times, labels = values.shape[1], np.unique(arms)
    tested = values if effect == "simple" else values - values.mean(axis=1, keepdims=True)
    means, sizes = np.array([tested[arms == i].mean(axis=0) for i in labels]), np.bincount(arms)
    a, df = len(labels), n_times - (effect != "simple")
    between = a * (means.mean(axis=0) ** 2).sum() if effect == "time" else means.var(axis=0, ddof=1).sum()
    error = np.mean([tested[arms == i].var(axis=0, ddof=1).sum() / sizes[i] for i in labels])

    parts = [(tested if variance_of is None else variance_of)[arms == i] for i in labels]
    own = sum((fourfold(parts[i]) * kept).sum() / (sizes[i] * (sizes[i] - 1)) for i in labels)
    cross = sum(
        (np.cov(parts[i].T) * np.cov(parts[j].T) * kept).sum() / (sizes[i] * sizes[j])
        for i, j in permutations(labels, 2)
    )
    return (
        n_times * (between - error) / df / np.sqrt(2 / a**2 * (own + cross / (1 if effect == "time" else (a - 1) ** 2)))
    )


def kept_pairs(method, n_times):
    times = np.arange(n_times)
    if method == "weak":
        return np.abs(times[:, None] - times) <= int(n_times**0.25) + 1
    q = n_times ** (3 / 8)
    K = round(0.5 + 0.75 * np.log(q))
    p = int(n_times / K - q)
    blocks = np.array([(times >= int(k * (p + q))) & (times < int(k * (p + q)) + p) for k in range(K)], dtype=float)
    return blocks.T @ blocks


@pytest.mark.parametrize("method", ["weak", "long_range"])
def test_the_theorems_equal_the_plain_twin(method):
    values, kept = curves(50), kept_pairs(method, 50)
    table = on_curves(values, method=method).test().table
    for effect in ("simple", "interaction", "time"):
        statistic = plain(values, ARMS, effect, kept, values)
        assert_allclose(table.loc[effect], [statistic, norm.sf(statistic)])
    contrast, parts = np.diff(np.eye(3), axis=0), [values[arm == ARMS] for arm in range(3)]
    variances = [(np.cov(part.T) * kept).sum() / (50**2 * len(part)) for part in parts]
    differences = contrast @ [part.mean() for part in parts]
    wald = differences @ np.linalg.solve(contrast @ np.diag(variances) @ contrast.T, differences)
    assert_allclose(table.loc["main"], [wald, chi2.sf(wald, 2)])


@pytest.mark.parametrize("distance", [0, 1e4])
@pytest.mark.parametrize("effect", ["simple", "interaction", "time"])
def test_replicates_equal_the_plain_twin(effect, distance):
    values = curves() + distance * np.outer(ARMS, np.arange(20) / 20)
    test = on_curves(values, effect=effect)
    draws, found = replicates(test)
    expected = [
        plain(values * d[:, None], ARMS, effect) if effect == "time" else plain(values, d, effect) for d in draws
    ]
    assert_allclose(test.statistic_, plain(values, ARMS, effect), rtol=1e-6)
    assert_allclose(found, expected, rtol=1e-6)


def test_the_main_effect_equals_oneway_test():
    data = real("bodyweight")
    result = (
        mt.FunctionalTreatmentTest(effect="main", n_resamples=9)
        .fit(data[["Time", "Diet"]], data["weight"], data["Rat"])
        .test()
    )
    assert_allclose([result.statistic, result.pvalue], ANSWERS["welch"])


def test_a_contrast_is_welchs_t_test():
    means = curves().mean(axis=1)
    result = on_curves(curves(), effect="main", contrast=[1, 0, -1], n_resamples=9).test()
    assert_allclose(result.pvalue, ttest_ind(means[ARMS == 0], means[ARMS == 2], equal_var=False).pvalue)
    assert_allclose(result.estimates["contrast1"], means[ARMS == 0].mean() - means[ARMS == 2].mean())
    with pytest.raises(ValueError, match="3 numbers that sum to zero"):
        on_curves(curves(), contrast=[1, 1, 0])


@pytest.mark.parametrize("distance", [30, 1e7])
def test_two_distant_arms_of_four_give_two_in_seventy(distance):
    arms = np.repeat([0, 1], 4)
    result = on_curves(curves(arms=arms) + distance * arms[:, None], arms).test()
    assert (result.exact, result.pvalue) == (True, 2 / 70)


def test_ranks_are_mid_ranks_of_all_values():
    values = curves().round()
    assert_allclose(
        on_curves(values, ranks=True).statistic_, plain(rankdata(values).reshape(values.shape), ARMS, "simple")
    )


def test_a_gap_is_interpolated_and_counted():
    values = curves()
    filled = values.copy()
    filled[2, 5], values[2, 5] = values[2, [4, 6]].mean(), np.nan
    result = on_curves(values, n_resamples=9).test()
    assert_allclose(result.statistic, plain(filled, ARMS, "simple"))
    assert any("1 gap(s)" in note for note in result.notes)


def test_gaps_in_one_arm_are_noted():
    values = curves()
    values[ARMS == 1, 5:8] = np.nan
    assert any("more gaps than others" in note for note in on_curves(values, n_resamples=9).test().notes)


def test_only_the_times_that_differ_are_marked():
    arms, differs = np.repeat([0, 1], 8), (np.arange(40) >= 10) & (np.arange(40) < 15)
    test = on_curves(
        np.random.default_rng(0).normal(size=(16, 40)) + 5 * np.outer(arms, differs), arms, n_resamples=999
    )
    assert np.array_equal(test.pointwise()["adjusted_pvalue"] <= 0.05, differs)
    assert np.array_equal(test.test().picture().marked, differs)


@pytest.mark.parametrize("smallest", [2, 3])
def test_small_arms_work_by_default_and_weak_says_why_not(smallest):
    arms = np.repeat([0, 1], [smallest, 9])
    values = curves(arms=arms) + 9 * arms[:, None]
    assert on_curves(values, arms).test().pvalue < 0.02
    with pytest.raises(ValueError, match=f"at least 4 subjects an arm.*0 has {smallest}"):
        on_curves(values, arms, method="weak")


@pytest.mark.parametrize(
    ("name", "time", "response"),
    [
        ("canadian_weather", "day", "temp_c"),
        ("berkeley_growth", "age", "height_cm"),
        ("kenward_cattle", "day", "weight"),
    ],
)
def test_arms_differ_in_shape_on_real_data(name, time, response):
    data = real(name)
    test = mt.FunctionalTreatmentTest(effect="interaction", n_resamples=999, random_state=0)
    assert test.fit(data[[time, "group"]], data[response], data["subject"]).test().pvalue < 0.1


def test_the_default_holds_its_level_on_random_walks(assert_level):
    def simulate(rng):
        X, y, groups = mt.to_long(rng.exponential(size=(11, 30)).cumsum(axis=1))
        return X.assign(arm=groups < 4), y, groups

    assert_level(mt.FunctionalTreatmentTest(), simulate)


def with_levels(seed, bump, level_sd=2):
    rng, arms, times = np.random.default_rng(seed), np.repeat([0, 1], [10, 14]), np.linspace(0, 1, 40)
    values = level_sd * rng.normal(size=(24, 1)) + rng.normal(size=(24, 40))
    X, y, groups = mt.to_long(values + bump * np.outer(arms, np.exp(-(((times - 0.5) / 0.1) ** 2))))
    return X.assign(arm=arms[groups]), y, groups


@pytest.mark.parametrize(("seed", "bump"), [(0, 0), (1, 0.5), (2, 0.8), (3, 1)])
def test_the_omnibus_agrees_with_the_smallest_p_of_three_views(seed, bump):
    X, y, groups = with_levels(seed, bump)
    raw = y.reshape(24, 40) - y.reshape(24, 40).mean(axis=0)
    values = np.linalg.eigvalsh(raw.T @ raw)
    white = raw @ matrix_power(raw.T @ raw + np.median(values[-23:]) * np.eye(40), -0.5)
    test, ranks = mt.FunctionalTreatmentTest(n_resamples=1999, random_state=0), []
    for view in (raw, raw - raw.mean(axis=1, keepdims=True), white):
        result = test.fit(X, view.ravel(), groups).test()
        ranks.append(rankdata(-np.r_[result.statistic, result.null_distribution]))
    smallest = np.min(ranks, axis=0)
    ours = test.set_params(statistic="omnibus").fit(X, y, groups).test()
    assert_same_pvalue(ours.pvalue, np.mean(smallest <= smallest[0]), 1999, 1999)
    assert list(ours.table.index) == ["omnibus", "simple", "main", "interaction", "time"]


def test_the_omnibus_finds_the_treatment_of_kenwards_cattle():
    cattle = real("kenward_cattle")
    data, test = (cattle[["day", "group"]], cattle["weight"], cattle["subject"]), mt.FunctionalTreatmentTest()
    assert test.set_params(random_state=0).fit(*data).test().pvalue > 0.3
    assert test.set_params(statistic="omnibus").fit(*data).test().pvalue < 0.002


@pytest.mark.parametrize("level_sd", [0, 2])
def test_the_notes_point_to_the_omnibus_whatever_the_arms(level_sd):
    X, y, groups = with_levels(0, 1, level_sd)
    notes, relabelled = (
        mt.FunctionalTreatmentTest().fit(x, y, groups).analysis_.notes for x in (X, X.assign(arm=groups % 2))
    )
    assert notes == relabelled
    assert any("omnibus" in note for note in notes) == (level_sd > 0)


@pytest.mark.parametrize("params", [{"effect": "main"}, {"method": "weak"}])
def test_the_omnibus_refuses_what_it_cannot_test(params):
    with pytest.raises(ValueError, match="omnibus"):
        mt.FunctionalTreatmentTest(statistic="omnibus", **params).fit(*with_levels(0, 0))


def test_the_omnibus_does_not_take_unequal_variances_for_an_effect():
    arms = np.repeat([0, 1], [10, 14])

    def simulate(rng):
        X, y, groups = mt.to_long(rng.normal(size=(24, 40)) * (3 - 2 * arms[:, None]))
        return X.assign(arm=arms[groups]), y, groups

    test = mt.FunctionalTreatmentTest(statistic="omnibus", n_resamples=39)
    assert mt.estimate_power(test, simulate, n_simulations=60, random_state=0).rejection_rate < 0.14


def small_arm(rng):
    """Only the first arm's subjects differ in their levels."""
    arms = np.repeat([0, 1], (3, 12))
    X, y, groups = mt.to_long(
        rng.normal(size=(len(arms), 12)) + (3 * (arms == 0) * rng.normal(size=len(arms)))[:, None]
    )
    return X.assign(arm=arms[groups]), y, groups


def test_level_beside_a_small_arm_whose_levels_vary(assert_level):
    assert_level(mt.FunctionalTreatmentTest(), small_arm, conservative=True)


@pytest.mark.parametrize("effect", ["simple", "interaction"])
def test_a_small_arms_guard_is_welchs_test_along_the_difference(effect):
    X, y, groups = small_arm(np.random.default_rng(0))
    values = y.reshape(15, -1)
    values = values - (effect == "interaction") * values.mean(axis=1, keepdims=True)
    lengths = values @ (values[:3].mean(axis=0) - values[3:].mean(axis=0))
    result = mt.FunctionalTreatmentTest(effect=effect, random_state=0).fit(X, y, groups).test()
    expected = stats.ttest_ind(lengths[:3], lengths[3:], equal_var=False)
    assert_allclose(result.table.loc["welch"], [expected.statistic**2, expected.pvalue])
    assert result.pvalue == result.table.loc[[effect, "welch"], "pvalue"].max()


@pytest.mark.parametrize("params", [{"method": "permutation"}, {"effect": "main"}, {"statistic": "omnibus"}])
def test_named_methods_and_other_statistics_have_no_guard(params):
    assert not mt.FunctionalTreatmentTest(**params).fit(*small_arm(np.random.default_rng(0))).analysis_.guards
