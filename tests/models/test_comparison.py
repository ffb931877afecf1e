import numpy as np
import pytest
from scipy import stats

import mixedtests as mt
from tests.support import panel, real

DATA = panel(n_subjects=24, slope_sd=0.15).assign(k=lambda df: np.random.default_rng(0).poisson(np.exp(df["y"] / 3)))
VISITS = {"groups": "subject", "time": "t"}


def fitted(formula, data=DATA, **params):
    return mt.fit_formula(formula, data, **{"method": "ml"} | params)


def test_ratios_of_fixed_terms_are_those_of_compare_in_either_order_of_models_or_rows():
    small, large = "y ~ t + (t | subject)", "y ~ t * arm + (t | subject)"
    result = mt.compare(large, small, DATA, statistic="lrt", method="asymptotic")
    for models in ([fitted(small), fitted(large)], [fitted(large), fitted(small, DATA[::-1])]):
        table = mt.compare_models(*models)
        assert table[["statistic", "df", "pvalue"]].iloc[1].tolist() == pytest.approx(
            [result.statistic, 2, result.pvalue]
        )
        assert table["bic"].tolist() == [model.bic_ for model in models] and np.isnan(table["pvalue"].iloc[0])
    assert table["n_parameters"].tolist() == [8, 6]


@pytest.mark.parametrize(
    ("small", "large", "degrees"),
    [
        (("y ~ t + (1 | subject)", {}), ("y ~ t + (t | subject)", {}), [1, 2]),
        (("y ~ t + (t || subject)", {}), ("y ~ t + (t | subject)", {}), [1]),
        (("y ~ t + (1 | subject)", {}), ("y ~ t", {"covariance": "unstructured", **VISITS}), [19]),
        (("y ~ t", {"covariance": "ar1", **VISITS}), ("y ~ t", {"covariance": "toeplitz", **VISITS}), [4]),
        (("y ~ offset(t) + (1 | subject)", {}), ("y ~ t + (1 | subject)", {}), [1]),
        (("k ~ t", {"family": "poisson"}), ("k ~ t", {"family": "negative_binomial"}), [1e-300, 1]),
        (("y ~ t", {"covariance": "ar1", **VISITS}), ("y ~ t + (t | subject)", {}), []),
        (("y ~ arm + (1 | subject)", {}), ("y ~ t + I(t^2) + (1 | subject)", {}), []),
    ],
)
@pytest.mark.filterwarnings("ignore::mixedtests.CovarianceWarning")
def test_only_nested_models_get_a_test_which_allows_for_a_boundary(small, large, degrees):
    models = [fitted(formula, **params) for formula, params in (small, large)]
    table, ratio = mt.compare_models(*models), 2 * (models[1].loglik_ - models[0].loglik_)
    if degrees:
        assert table["pvalue"].iloc[1] == pytest.approx(stats.chi2.sf(ratio, degrees).mean())
    else:
        assert table["pvalue"].isna().all() and "Compare their aic" in table.attrs["notes"][-1]


def test_a_ratio_of_fixed_terms_checks_the_covariance():
    models = [fitted(f"weight ~ Time {sign} factor(Diet) + (1 | Chick)", real("chickweight")) for sign in "+*"]
    with pytest.warns(mt.CovarianceWarning, match="Use compare"):
        mt.compare_models(*models)


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ({"formula": "y ~ 1", "method": "reml"}, {"method": "reml"}, "differ in their fixed terms"),
        ({"formula": "y ~ I(2 * t)", "method": "reml"}, {"method": "reml"}, "the coding of those"),
        ({"method": "reml"}, {}, "fitted by ml and reml"),
        ({"data": DATA[1:]}, {}, "different responses or rows"),
        ({"formula": "I(y^2) ~ t"}, {}, "different responses or rows"),
        ({"formula": "k ~ t", "family": "poisson"}, {"formula": "k ~ t"}, "a density and a probability"),
        (
            {"formula": "k ~ (1 | subject)", "family": "poisson"},
            {"formula": "k ~ t + (1 | subject)", "family": "poisson", "n_quadrature": 5},
            "same n_quadrature",
        ),
    ],
)
def test_likelihoods_that_cannot_be_compared_are_refused(first, second, words):
    with pytest.raises(ValueError, match=words):
        mt.compare_models(*(fitted(**{"formula": "y ~ t"} | each) for each in (first, second)))


def test_it_takes_two_models_or_more():
    with pytest.raises(ValueError, match="two or more"):
        mt.compare_models(fitted("y ~ t"))
