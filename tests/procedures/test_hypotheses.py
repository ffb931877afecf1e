"""Shifted nulls, one-sided tests and equivalence in `FixedEffectTest`."""

import numpy as np
import pytest

import mixedtests as mt
from tests.models.dense import factors
from tests.support import assert_same_pvalue, fit, panel

pytestmark = pytest.mark.filterwarnings("ignore::mixedtests.CovarianceWarning")

DATA = panel(1, 20, slope_sd=0)
COUNTS = DATA.assign(y=np.random.default_rng(0).poisson(np.exp(DATA["y"] / 3)))
HYPOTHESES = [
    {"null": 0.1, "confidence": 0.8},
    {"alternative": "less", "null": 0.2},
    {"alternative": "greater"},
    {"alternative": "equivalence", "margin": 0.3},
]


def run(data=DATA, **params):
    return fit(mt.FixedEffectTest("t * arm", "t + arm", random_state=0, **params), data).test()


@pytest.mark.parametrize("hypothesis", HYPOTHESES, ids=str)
def test_the_models_methods_give_the_row_of_its_table(hypothesis):
    linear = fit(mt.LinearMixedModel("t * arm"), DATA).coef_table("kenward_roger", **hypothesis).iloc[-1]
    counts = fit(mt.GeneralizedLinearMixedModel("t * arm", family="poisson"), COUNTS).coef_table(**hypothesis).iloc[-1]
    wald = run(COUNTS, family="poisson", statistic="wald", method="asymptotic", **hypothesis)
    for row, result in [(linear, run(method="kenward_roger", **hypothesis)), (counts, wald)]:
        assert result.pvalue == pytest.approx(row["pvalue"], rel=1e-3)
        assert list(result.estimates.values())[:3] == pytest.approx(
            row[["estimate", "lower", "upper"]].tolist(), rel=1e-3
        )


@pytest.mark.parametrize("statistic", ["lrt", "wald"])
@pytest.mark.parametrize("hypothesis", HYPOTHESES[1:3], ids=str)
def test_signed_replicates_of_the_right_model_give_about_its_t_test(hypothesis, statistic):
    drawn = run(statistic=statistic, method="bootstrap", **hypothesis)
    assert_same_pvalue(drawn.pvalue, run(method="kenward_roger", **hypothesis).pvalue, 999, 10**6)
    assert 0.4 < np.mean(drawn.null_distribution > 0) < 0.6


@pytest.mark.slow
def test_a_familys_bootstrap_is_signed_too():
    params = {"family": "poisson", "statistic": "lrt", "alternative": "less", "null": 0.1}
    assert_same_pvalue(
        run(COUNTS, method="bootstrap", **params).pvalue, run(COUNTS, method="asymptotic", **params).pvalue, 999, 10**6
    )


def test_a_shifted_null_is_the_plain_test_of_shifted_data():
    shifted = DATA.assign(y=DATA["y"] - 0.25 * DATA["t"] * (DATA["arm"] == "b"))
    ours, plain = run(null=0.25), run(shifted)
    assert ours.pvalue == plain.pvalue and ours.null_hypothesis.endswith("t:arm[T.b] is 0.25.")
    assert list(ours.estimates.values()) == pytest.approx(0.25 + np.array(list(plain.estimates.values())))


def test_equivalence_keeps_both_tests_and_takes_the_larger_pvalue():
    both = run(alternative="equivalence", margin=0.2)
    sides = [run(alternative="greater", null=-0.2).pvalue, run(alternative="less", null=0.2).pvalue]
    assert both.pvalue == max(sides) and both.table["pvalue"].filter(like="other_margin").max() == min(sides)


def test_the_guard_of_crossed_factors_takes_the_same_side():
    formulas = "y ~ x + (1 | a) + (1 | b)", "y ~ (1 | a) + (1 | b)"
    both, above, below = (
        mt.compare(*formulas, factors(), alternative=each) for each in ("two-sided", "greater", "less")
    )
    assert above.table["pvalue"].tolist() == pytest.approx(both.table["pvalue"] / 2)
    assert below.pvalue > 0.5 and "slopes" in above.table.index


def test_a_screen_tests_the_same_side():
    test = mt.FixedEffectTest("t * arm", "t + arm", alternative="greater", random_state=0)
    Y = DATA[["y"]].assign(negated=-DATA["y"])
    table = mt.screen(test, DATA[["t", "arm"]], Y, DATA["subject"])
    assert table.loc["y", "pvalue"] == run(alternative="greater").pvalue and table["pvalue"].sum() >= 1


def test_several_coefficients_have_no_side():
    with pytest.raises(ValueError, match="for one coefficient, and 2 are tested"):
        fit(mt.FixedEffectTest("t * arm", "t", alternative="less"), DATA)
    with pytest.raises(ValueError, match="alternative is for a test of fixed terms"):
        mt.compare("y ~ t + (t | subject)", "y ~ t + (1 | subject)", DATA, alternative="less")
