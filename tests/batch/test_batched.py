"""The batched path against the loop, and the effect sizes of both."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import mixedtests as mt
from mixedtests.batch.fitting import Fitter
from mixedtests.batch.outcomes import Outcomes
from tests.support import each_test, fit, panel

FEW = {"n_resamples": 499, "random_state": 0}


def awkward(data, n_each=2):
    """Outcomes that call for every note and guard, and some that no batch can take."""
    rng, t, subject = np.random.default_rng(0), data["t"].to_numpy(), data["subject"].to_numpy()
    columns = {"flat": np.ones(len(t)), "exact": 2 * t + subject}
    for at in range(n_each):
        level, noise = rng.normal(size=subject.max() + 1)[subject], rng.normal(size=len(t))
        last = data.groupby("subject")["t"].transform("max").to_numpy()
        columns |= {
            f"large{at}": 1e9 + 1e3 * (level + noise),
            f"skewed{at}": np.exp(1.5 * noise) + 1.2 * (t > 0),
            f"serial{at}": pd.Series(noise).groupby(subject).cumsum().to_numpy() + level,
            f"binary{at}": 1.0 * (level + noise > 1),
            f"counts{at}": rng.poisson(np.exp(level)),
            f"leaving{at}": noise - 2 * last,
            f"gaps{at}": np.where(np.arange(len(t)) % 7 == 3, np.nan, level + noise),
        }
    return pd.DataFrame(columns)


def n_batched(test, X, Y, groups):
    outcomes = Outcomes.read(Y, test._family())[1].readable()
    fitted = Fitter(test, test.read(X, np.nan_to_num(outcomes.values[0]), groups))(outcomes)
    return sum(len(rows) for rows, batch in fitted.batches if batch.notes)


def one_by_one(test):
    """A subclass that defines `analyse` again, which rules its parent's batches out."""
    kind = type(test)
    return type("Looped", (kind,), {"analyse": lambda self, panel: kind.analyse(self, panel)})(**test.get_params())


@pytest.mark.parametrize(
    ("test", "n_subjects"),
    [
        (mt.FixedEffectTest("t * arm", "t + arm", "1 + t"), 20),
        (mt.FixedEffectTest("t + arm", "t"), 7),
        (mt.FixedEffectTest("C(t) + offset(w)", "offset(w)", weights="w"), 14),
        (mt.FixedEffectTest("I(t > 0)", random="0"), 14),
        (mt.FixedEffectTest("C(t) * arm", "C(t) + arm"), 17),
        (mt.VarianceComponentTest("t", "1 + t", "1"), 20),
        (mt.VarianceComponentTest("t + arm + offset(w)", "1", "0", weights="w"), 9),
        (mt.ConstantMeanTest("t"), 20),
        (mt.ConstantMeanTest("t", statistic="f_anova"), 8),
        (mt.ConstantMeanTest("t", statistic="f_linear"), 13),
    ],
)
def test_a_batch_equals_the_loop(test, n_subjects):
    data = panel(1, n_subjects, 5, missing=0.35).assign(w=lambda df: 1 + df["t"] / 3)
    X, Y, groups = data[["t", "arm", "w"]], awkward(data), data["subject"]
    assert n_batched(test.set_params(**FEW), X, Y, groups) >= (8 if hasattr(test, "null_random") else 14)
    batched, looped = (mt.screen(each, X, Y, groups) for each in (test, one_by_one(test)))
    usable = batched.index != "exact"  # whose interval is rounding
    assert_frame_equal(batched[usable], looped[usable], rtol=1e-5)
    assert batched.loc["exact", "notes"] == looped.loc["exact", "notes"]
    assert "skewed" not in looped.loc["exact", "notes"]
    assert batched["notes"].nunique() > 2


def with_gaps(data, Y):
    """Each outcome lacks rows of its own. Some also lack subjects, the last visit, or all rows of an arm at a visit."""
    rng, t, subject = np.random.default_rng(1), data["t"], data["subject"]
    Y = Y.mask((rng.random(Y.shape) < 0.15) & (t.round() != subject % 3).to_numpy()[:, None])
    leaves = Y.iloc[:, -1].where(t.round() == 1).groupby(subject).transform("max") > Y.iloc[:, -1].median()
    lacking = [subject == 3, subject == 3, subject < 4, t >= 4, (t >= 4) & (data["arm"] == "a"), leaves & (t >= 2)]
    return Y.assign(**{f"lacking{at}": Y.iloc[:, -1].mask(rows) for at, rows in enumerate(lacking)})


@pytest.mark.parametrize(
    ("test", "options", "least"),
    [
        (mt.FixedEffectTest("t * arm", "t + arm"), {}, 17),
        (mt.FixedEffectTest("t * arm", "t + arm"), {"n_subjects": 16, "jitter": 0.4}, 15),
        (mt.FixedEffectTest("t * arm", "t + arm", "1 + t"), {"n_subjects": 45}, 15),
        (mt.FixedEffectTest("C(t) * arm", "C(t) + arm"), {}, 15),
        (mt.FixedEffectTest("I(t > 0) + offset(w)", "offset(w)", weights="w"), {}, 15),
        (mt.FixedEffectTest("t + x + arm", "t + x"), {}, 15),
        (mt.FixedEffectTest("t + dose", "t"), {}, 0),
        (mt.FixedEffectTest("t + arm", "t", random="0"), {}, 0),
        (mt.FixedEffectTest("scale(t) * arm", "scale(t) + arm"), {}, 0),
    ],
)
def test_outcomes_with_gaps_of_their_own_equal_the_loop(test, options, least):
    data = panel(2, **{"n_subjects": 26, "n_times": 5, "missing": 0} | options)
    data = data.assign(w=1 + data["t"] / 3, x=np.arange(len(data)) % 3 - 1, dose=data["subject"] % 3)
    X, Y, groups = data.drop(columns=["y", "subject"]), with_gaps(data, awkward(data)), data["subject"]
    assert n_batched(test.set_params(**FEW), X, Y, groups) >= least
    batched, looped = (mt.screen(each, X, Y, groups).drop("exact") for each in (test, one_by_one(test)))
    assert_frame_equal(batched, looped, rtol=1e-5)


def test_a_treatment_that_is_an_arm_on_the_rows_of_an_outcome_is_relabelled():
    rng, (groups, t) = np.random.default_rng(0), np.indices((24, 5)).reshape(2, -1)
    X = pd.DataFrame({"t": t, "treated": 1.0 * ((groups % 4 == 0) & (t > 0))})
    Y = pd.DataFrame(rng.lognormal(size=(24, 6))[groups] + rng.normal(size=(120, 6)) - X[["treated"]].to_numpy())
    Y.iloc[t == 0, :3] = np.nan
    Y = Y.mask(np.arange(120)[:, None] == 6 + 5 * np.arange(6))
    test = mt.FixedEffectTest("t + treated", "t", **FEW)
    assert n_batched(test, X, Y, groups) == 3
    assert_frame_equal(mt.screen(test, X, Y, groups), mt.screen(one_by_one(test), X, Y, groups), rtol=1e-5)


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize(
    "params",
    [
        {"family": "poisson"},
        {"family": "poisson", "random": "1 + t"},
        {"family": "poisson", "random": "0"},
        {"family": "negative_binomial"},
        {"family": "binomial", "link": "probit"},
        {"family": "gamma"},
    ],
    ids=str,
)
def test_a_batch_of_a_family_equals_the_loop(params, has_gaps):
    data, rng = panel(3, 24, 5, missing=0), np.random.default_rng(0)
    effects = rng.normal(size=(24, 10))[data["subject"]] * np.linspace(0, 1.5, 10)
    means = np.exp(effects + 0.1 * data[["t"]].to_numpy()) * rng.gamma(4, 1 / 4, effects.shape)
    Y = {"gamma": means, "binomial": 1 * (rng.poisson(means) > 0)}.get(params["family"], rng.poisson(3 * means))
    Y = pd.DataFrame(Y).add_prefix("y")
    Y.insert(0, "one arm", Y["y0"].where(data["arm"] == "a", 0))
    Y = with_gaps(data, Y) if has_gaps else Y
    X, test = (
        data[["t", "arm"]].assign(weeks=1 + data["t"] % 2),
        mt.FixedEffectTest("t * arm", "t + arm", **params | FEW),
    )
    if params == {"family": "poisson"}:
        test.set_params(fixed="arm + offset(log(weeks))", null_fixed="offset(log(weeks))")
    assert n_batched(test, X, Y.iloc[:, 1:], data["subject"]) >= 9
    batched, looped = (mt.screen(each, X, Y, data["subject"]) for each in (test, one_by_one(test)))
    assert_frame_equal(batched, looped, rtol=1e-3, atol=1e-4)


def test_the_fixed_effect_is_the_reml_estimate_with_a_paired_interval():
    values = np.random.default_rng(0).normal(size=(12, 2, 3))
    X, _, groups = mt.to_long(values[..., 0])
    table = mt.screen(mt.FixedEffectTest(**FEW), X, values.reshape(24, 3), groups)
    expected = stats.ttest_rel(values[:, 1], values[:, 0]).confidence_interval()
    assert_allclose(table[["effect_lower", "effect_upper"]].T, expected)
    data = panel()
    test = mt.FixedEffectTest("t * arm", "t + arm", "1 + t", **FEW)
    row = mt.screen(test, data[["t", "arm"]], data[["y"]].assign(twice=2 * data["y"]), data["subject"]).iloc[0]
    assert row["effect"] == pytest.approx(fit(test, data).test().estimates[row["effect_name"]])


@pytest.mark.parametrize(
    "test", [mt.FunctionalTreatmentTest("t", "arm", effect="main"), mt.ReferenceChartTest("t", "arm")]
)
def test_a_difference_between_arms_has_welchs_interval(test):
    data = panel(missing=0)
    means = data.groupby(["arm", "subject"])["y"].mean()
    row = mt.screen(test.set_params(**FEW), data[["t", "arm"]], data[["y"]], data["subject"], adjust="holm").iloc[0]
    expected = stats.ttest_ind(means["b"], means["a"], equal_var=False).confidence_interval()
    assert_allclose([row["effect_lower"], row["effect_upper"]], expected)


def test_the_interval_of_a_large_variance_is_that_of_the_subjects_own_means():
    rng = np.random.default_rng(0)
    values = 30 * rng.normal(size=(40, 1)) + rng.normal(size=(40, 5))
    X, y, groups = mt.to_long(values)
    row = mt.screen(mt.VarianceComponentTest("1", method="asymptotic"), X, y[:, None], groups, adjust="holm").iloc[0]
    expected = 39 * values.mean(axis=1).var(ddof=1) / stats.chi2.ppf([0.975, 0.025], 39)
    assert_allclose([row["effect_lower"], row["effect_upper"]], expected, rtol=0.01)


@each_test
def test_an_effect_lies_in_its_interval_and_follows_the_unit(test):
    data = panel(2)
    table = mt.screen(test, data[["t", "arm"]], np.outer(data["y"], [1, 1000]), data["subject"])
    small, large = table[["effect_lower", "effect", "effect_upper"]].to_numpy()
    assert small[0] <= small[1] < small[2]
    assert_allclose(large, small * 1000 ** (2 if "var(" in table["effect_name"][0] else 1), rtol=1e-5)
