import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixedtests as mt
from tests.models.dense import Dense, factors, indicators
from tests.support import matrix_power, real, replicates, squares_left

CROSSED, NESTED = "(1 | a) + (1 | b)", "(1 | a/c)"


def fitted(test, data, groups=None):
    return test.set_params(n_resamples=49, random_state=0).fit(data.drop(columns="y"), data["y"], groups)


def compared(full, null, data, **params):
    return mt.compare(f"y ~ {full}", f"y ~ {null}", data, **{"n_resamples": 49, "random_state": 0} | params)


def line(data):
    return np.column_stack([np.ones(len(data)), data["x"]])


@pytest.mark.parametrize("random", [NESTED, "(1 | a) + (1 | a:c) + (1 | a:f)"])
def test_nested_factors_flip_the_scores_of_the_outermost(random):
    data = factors()
    test = fitted(mt.FixedEffectTest("x + g", "x", random, weights="w"), data)
    null = Dense.of(
        mt.fit_formula(f"y ~ x + {random}", data, weights="w", method="ml"), data, line(data), weights=data["w"]
    )
    whiten, members = matrix_power(null.V(), -0.5), indicators(data, "a")
    Q = np.linalg.qr(whiten @ np.column_stack([null.X, data["g"] == "v"]))[0]
    for signs, found in zip(*replicates(test), strict=True):
        y = members @ signs * (whiten @ (null.y - null.X @ null.coef()))
        assert found == pytest.approx(
            (Q[:, 2] @ y) ** 2 / ((members.T @ (Q[:, 2] * (y - Q @ Q.T @ y))) ** 2).sum(), rel=1e-5
        )
    assert test.n_subjects_ == 12


def test_groups_may_name_a_factor_or_coarser_units_but_not_a_factor_that_was_left_out():
    data, test = factors(), mt.FixedEffectTest("x", "1", NESTED)
    expected = fitted(test, data).test().to_dict()
    assert fitted(test, data, data[["a", "c"]]).test().to_dict() == expected
    assert fitted(test, data, data["d"]).n_subjects_ == 4
    with pytest.raises(ValueError, match="have no term there"):
        fitted(test, data, data["b"])


@pytest.mark.parametrize("params", [{"method": "sign_flip"}, {"statistic": "score"}])
def test_subjects_are_never_flipped_where_a_factor_crosses_them(params):
    with pytest.raises(ValueError, match="crossed factors leave none"):
        fitted(mt.FixedEffectTest("x", "1", CROSSED, **params), data := factors(), data["a"])


def test_the_crossed_default_is_kenward_rogers_test_guarded_by_the_missing_slopes():
    data = factors(sds=(1, 0.7, 0, 1)).assign(x=lambda frame: frame["x"] - frame["x"].mean())
    result = compared(f"x + {CROSSED}", CROSSED, data)
    plain, wide = (
        mt.fit_formula(f"y ~ x + {each}", data).coef_table("kenward_roger").loc["x"]
        for each in (CROSSED, "(x || a) + (x || b)")
    )
    assert (result.method, result.n_resamples) == ("kenward_roger", 0)
    assert result.table.loc["slopes", "pvalue"] == pytest.approx(wide["pvalue"], rel=1e-4)
    assert result.pvalue == pytest.approx(max(plain["pvalue"], wide["pvalue"]), rel=1e-4)
    assert result.estimates["x upper"] == pytest.approx(max(plain["upper"], wide["upper"]), rel=1e-4)
    assert compared(f"x + {CROSSED}", CROSSED, data, method="kenward_roger").pvalue == pytest.approx(plain["pvalue"])
    assert "slopes" not in compared("x + (x | a) + (x | b)", "(x | a) + (x | b)", data).table.index


def test_with_few_outer_levels_the_bootstrap_is_guarded_by_the_inner_factors_slopes():
    data = factors(sds=(1, 0, 0, 1)).assign(x=lambda frame: frame["x"] - frame["x"].mean())
    result = compared("x + (1 | d/a)", "(1 | d/a)", data)
    wide = mt.fit_formula("y ~ x + (1 | d) + (x || d:a)", data).coef_table("kenward_roger")
    assert result.method == "bootstrap"
    assert result.table.loc["slopes", "pvalue"] == pytest.approx(wide.loc["x", "pvalue"], rel=1e-4)
    assert result.pvalue >= result.table.loc["slopes", "pvalue"]


def test_many_tested_columns_are_guarded_by_an_intercept_for_each_cell():
    data = factors(n_rows=300).assign(k=np.arange(300) % 5)
    wide = mt.fit_formula(f"y ~ factor(k) + {CROSSED} + (1 | a:k) + (1 | b:k)", data).anova("kenward_roger")
    found = compared(f"factor(k) + {CROSSED}", CROSSED, data).table.loc["slopes", "pvalue"]
    assert found == pytest.approx(wide["pvalue"].iloc[0], rel=1e-4)


@pytest.mark.parametrize(
    ("full", "null", "statistic"),
    [
        (f"x + {CROSSED}", CROSSED, "lrt"),
        (f"x + {CROSSED}", "x + (1 | b)", "rlrt"),
        ("x + (x | a)", "x + (x || a)", "lrt"),
    ],
)
def test_batched_refits_are_single_fits(full, null, statistic):
    data = factors().sort_values(["a", "x", "b"])
    test, X, y, _ = mt.formula.comparison(
        f"y ~ {full}", f"y ~ {null}", data, None, {"statistic": statistic, "method": "bootstrap"}
    )
    part = test.fit(X, y).analysis_.main
    draws, found = replicates(test, 3)
    method = "reml" if statistic == "rlrt" else "ml"
    fit, rows = (
        mt.fit_formula(f"y ~ {null}", data := data.iloc[test.read(X, y, None).rows], method=method)._fitted.fit,
        data,
    )
    for normals, ratio in zip(draws, found, strict=True):
        drawn = rows.assign(y=fit.covariance.colour(fit.sigma2**0.5 * normals[:, None])[:, 0])
        big, small = (mt.fit_formula(f"y ~ {each}", drawn, method=method).loglik_ for each in (full, null))
        assert ratio == pytest.approx(2 * (big - small), abs=1e-4)
    assert part.iterates


@pytest.mark.parametrize(
    ("kept", "tested"),
    [(["a"], ["b"]), (["b"], ["a"]), (["a"], ["a:c"]), (["a:c", "f"], ["b"]), ([], ["a", "a:c", "b"])],
)
def test_f_compares_least_squares_fits_with_the_effects_fixed(kept, tested):
    data = factors()
    small, big = (
        np.hstack([line(data), *(indicators(data, name) for name in names)]) for names in (kept, kept + tested)
    )
    df = np.linalg.matrix_rank(big) - np.linalg.matrix_rank(small), len(data) - np.linalg.matrix_rank(big)
    f = (squares_left(small, data["y"]) / squares_left(big, data["y"]) - 1) * df[1] / df[0]
    full, null = (" + ".join(["x", *(f"(1 | {name})" for name in names)]) for names in (kept + tested, kept))
    result = compared(full, null, data, method="asymptotic")
    assert [result.statistic, result.pvalue] == pytest.approx([f, stats.f.sf(f, *df)])


def test_flips_keep_the_variances_of_a_crossed_factors_levels_apart():
    (a, b), rng = np.divmod(np.arange(240), 60), np.random.default_rng(0)
    data = pd.DataFrame({"a": a, "b": b, "y": 9 * rng.normal(size=60)[b] + np.where(a, 1, 8) * rng.normal(size=240)})
    part = fitted(mt.VarianceComponentTest("1", CROSSED, "(1 | b)"), data).analysis_.main
    errors = part.statistic.args[0][0](part.scheme.draw(rng, 200)).reshape(4, 60, -1)
    # Two quiet levels differ with a variance of 2. The rest leaks from the noisy one, and plain flips leak far more.
    plain = data.pivot(index="a", columns="b", values="y").pipe(lambda table: table - table.mean()).to_numpy()
    assert np.var(errors[1] - errors[2]) - 2 < ((plain[1:3] ** 2).sum(axis=0).mean() - 2) / 2


def test_an_outer_factor_is_tested_against_the_inner_one_whose_levels_flip_whole():
    data = real("machines").rename(columns={"score": "y"})
    cells = data.groupby(["Worker", "Machine"])["y"].mean().unstack().to_numpy()
    test = mt.VarianceComponentTest("1", "(1 | Worker/Machine)", "(1 | Worker:Machine)")
    assert fitted(test, data).statistic_ == pytest.approx(stats.f_oneway(*cells).statistic)
    for signs, found in zip(*replicates(test), strict=True):
        assert found == pytest.approx(stats.f_oneway(*(signs.reshape(6, 3) * (cells - cells.mean()))).statistic)
    assert fitted(test.set_params(method="asymptotic"), data).test().pvalue == pytest.approx(
        stats.f_oneway(*cells).pvalue
    )


@pytest.mark.parametrize(
    ("full", "null", "tail"),
    [
        (CROSSED, "(1 | a)", lambda ratio: stats.chi2.sf(ratio, 1) / 2),
        ("(x | a) + (1 | b)", CROSSED, lambda ratio: stats.chi2.sf(ratio, [1, 2]).mean()),
        ("(x | a)", "(x || a)", lambda ratio: stats.chi2.sf(ratio, 1)),
    ],
)
def test_the_mixture_counts_the_parameters_on_the_boundary(full, null, tail):
    data = factors()
    ratio = 2 * np.subtract(*(mt.fit_formula(f"y ~ x + {each}", data, method="ml").loglik_ for each in (full, null)))
    result = compared(f"x + {full}", f"x + {null}", data, statistic="lrt", method="asymptotic")
    assert [result.statistic, result.pvalue] == pytest.approx([ratio, tail(ratio)], rel=1e-4)


@pytest.mark.parametrize(
    ("full", "null"), [("(x | a)", "(x || a)"), ("(1 | a/c) + (1 | a:f)", "(1 | a:c) + (1 | a:f)")]
)
def test_without_an_f_the_default_is_the_bootstrap_of_the_likelihood_ratio(full, null):
    result = compared(f"x + {full}", f"x + {null}", factors())
    assert (result.statistic_name, result.method, result.n_failed) == ("rlrt", "bootstrap", 0)
    with pytest.raises(ValueError, match='Use statistic="rlrt"'):
        compared(f"x + {full}", f"x + {null}", factors(), method="permutation")


def test_one_bar_term_gives_the_answers_of_groups_and_weights_those_of_scaled_rows():
    data = factors().assign(s=lambda frame: frame["w"] ** 0.5)
    for kind, terms, bars in [
        (mt.VarianceComponentTest, ("x", "1 + x", "1"), ("x", "(x | a)", "(1 | a)")),
        (mt.FixedEffectTest, ("x + g", "x", "1"), ("x + g", "x", "(1 | a)")),
    ]:
        of_bars, of_groups = fitted(kind(*bars), data).test(), fitted(kind(*terms), data, data["a"]).test()
        assert of_bars.to_dict() == of_groups.to_dict() | {"parameters": of_bars.parameters}
    weighted = compared(f"x + {CROSSED}", "x + (1 | a)", data, weights="w", method="asymptotic")
    scaled = compared(
        "0 + s + s:x + (0 + s | a) + (0 + s | b)",
        "0 + s + s:x + (0 + s | a)",
        data.assign(y=data["y"] * data["s"]),
        method="asymptotic",
    )
    assert weighted.statistic == pytest.approx(scaled.statistic)


TESTS = [
    mt.FixedEffectTest("x + g", "x", NESTED),
    mt.FixedEffectTest("x + g", "x", CROSSED, method="bootstrap"),
    mt.VarianceComponentTest("x", CROSSED, "(1 | a)"),
    mt.VarianceComponentTest("x", NESTED, "(1 | a:c)", method="weighted_flip"),
]


@pytest.mark.parametrize("test", TESTS, ids=lambda test: f"{type(test).__name__}-{test.random}")
def test_order_and_labels_do_not_matter_and_screens_and_plots_work(test):
    data = factors(sds=(0.2, 0.2, 0.5, 0))
    result = pickle.loads(pickle.dumps(fitted(test, data))).test()
    other = data.assign(a=data["a"].astype(str), b=pd.Categorical(data["b"], range(9, -1, -1))).sample(
        frac=1, random_state=0
    )
    assert fitted(test, other).test().null_distribution == pytest.approx(result.null_distribution, abs=1e-6)
    assert mt.screen(test, data, data[["y", "w"]]).loc["y", "pvalue"] == result.pvalue
    assert len(result.plot().axes) == 2


def test_a_screen_whose_default_draws_nothing_says_that_it_takes_holms_adjustment():
    data, test = factors(), mt.FixedEffectTest("g", "1", CROSSED)
    with pytest.warns(UserWarning, match="holm"):
        table = mt.screen(test, data, data[["y", "w"]])
    pd.testing.assert_frame_equal(table, mt.screen(test, data, data[["y", "w"]], adjust="holm"))


@pytest.mark.slow
def test_the_level_of_an_outer_variance_holds_on_skewed_data(assert_level):
    school, room = np.repeat(np.arange(8), [4, 4, 6, 6, 8, 12, 20, 40]), np.arange(100) // 2

    def rooms_only(rng):
        return pd.DataFrame({"a": school, "c": room}), rng.exponential(size=50)[room] + rng.exponential(size=100), None

    assert_level(mt.VarianceComponentTest("1", NESTED, "(1 | a:c)"), rooms_only, 100)


@pytest.mark.parametrize(
    ("full", "null", "params", "message"),
    [
        (f"x + {CROSSED}", "1 + (1 | a)", {}, "differ in both"),
        (f"x + {CROSSED}", "(1 | b) + x + (1 | a)", {}, "same model"),
        (f"x + {CROSSED}", "x + (1 | c)", {}, "not nested"),
        ("x + (1 | a)", "x + (1 | b)", {}, "not nested"),
        ("x + (x || a)", "x + (x | a)", {}, "not nested"),
        (f"x + {CROSSED}", "x", {"statistic": "trace"}, "for one factor"),
        (f"x + {CROSSED}", "x", {"statistic": "rlrt", "method": "exact"}, "for one factor"),
    ],
)
def test_refusals(full, null, params, message):
    with pytest.raises(ValueError, match=message):
        compared(full, null, factors(), **params)


def test_bars_in_one_model_need_bars_in_the_other():
    with pytest.raises(ValueError, match="null_random has no bar"):
        fitted(mt.VarianceComponentTest("x", CROSSED, "1"), factors())
