"""Arms that combine factors, the paper's blocks, and the description of the curves."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import mixedtests as mt
from tests.procedures.test_functional_treatment import ARMS, curves, fourfold, kept_pairs, on_curves, plain
from tests.support import replicates

CELLS = np.repeat(np.arange(6), [4, 5, 4, 4, 6, 4])  # three diets by two sexes
CENTRE = {size: np.eye(size) - 1 / size for size in (2, 3)}
PROJECTIONS = {
    "diet": np.kron(CENTRE[3], np.full((2, 2), 1 / 2)),
    "sex": np.kron(np.full((3, 3), 1 / 3), CENTRE[2]),
    "diet:sex": np.kron(CENTRE[3], CENTRE[2]),
}
each_term = pytest.mark.parametrize("term", PROJECTIONS)


def frame(values, cells=CELLS):
    X, y, groups = mt.to_long(values)
    return X.assign(diet=cells[groups] // 2, sex=np.array(["f", "m"])[cells[groups] % 2]), y, groups


def factorial(values, cells=CELLS, **params):
    settings = {"treatment": ["diet", "sex"], "n_resamples": 99, "random_state": 0} | params
    return mt.FunctionalTreatmentTest(**settings).fit(*frame(values, cells))


def moments(values, cells, projection, kept=1):
    """The mean square of the term, its expectation, and the variances of both."""
    parts, sizes = [values[cells == cell] for cell in range(6)], np.bincount(cells)
    means, own = np.array([part.mean(axis=0) for part in parts]), np.diag(projection) / sizes
    squared = np.array([(fourfold(part) * kept).sum() for part in parts])
    cross = sum(
        projection[i, j] ** 2 * (np.cov(parts[i].T) * np.cov(parts[j].T) * kept).sum() / (sizes[i] * sizes[j])
        for i, j in permutations(range(6), 2)
    )
    error = own @ [part.var(axis=0, ddof=1).sum() for part in parts]
    return (
        np.trace(means.T @ projection @ means),
        error,
        2 * (own**2 @ squared + cross),
        2 * own**2 / (sizes - 1) @ squared,
    )


def studentised(values, cells, projection, kept=1):
    between, error, *variances = moments(values, cells, projection, kept)
    return (between - error) / np.sqrt(sum(variances))


@each_term
def test_the_statistic_its_replicates_and_its_guard_equal_the_plain_twin(term):
    values, projection = curves(8, CELLS), PROJECTIONS[term]
    test = factorial(values, term=term)
    assert_allclose(test.statistic_, studentised(values, CELLS, projection))

    allowed = (np.eye(6) - projection)[CELLS]
    hat = allowed @ np.linalg.pinv(allowed)
    residuals = values - hat @ values
    padded = np.hstack([residuals, np.sqrt((residuals**2).sum() / (len(hat) - np.trace(hat))) * (hat - 1 / len(hat))])
    draws, found = replicates(test, 2)
    assert_allclose(found, [studentised(padded, cells, projection) for cells in draws])

    between, error, *variances = moments(values, CELLS, projection)
    first, second = 2 * (error**2 - variances[1]) / np.array(variances)
    parts, df = [values[cell == CELLS] for cell in range(6)], np.bincount(CELLS) - 1
    traces = np.array([part.var(axis=0, ddof=1).sum() for part in parts])
    concentrations = np.clip([fourfold(part).sum() for part in parts] / traces**2, 0, 1)
    first = min(first, 1 / np.average(concentrations, weights=df))
    welch = error**2 / ((np.diag(projection) / (df + 1) * traces) ** 2 / df).sum()
    guard = stats.f.sf(between / error, first, min(second, first * welch))
    assert_allclose(test.analysis_.guards_of(test.analysis_.name)[0].test.pvalue, guard)
    assert factorial(values, term=term, effect="main").test().table.loc["simple", "pvalue"] >= guard - 1e-12


@each_term
def test_the_normal_limit_of_a_term_equals_the_plain_twin(term):
    values = curves(20, CELLS)
    expected = studentised(values, CELLS, PROJECTIONS[term], kept_pairs("weak", 20))
    assert_allclose(factorial(values, term=term, method="weak").statistic_, expected)


@each_term
def test_other_effects_of_any_size_change_nothing(term):
    values = curves(8, CELLS)
    others = ((np.eye(6) - PROJECTIONS[term]) @ np.random.default_rng(1).normal(0, 1000, (6, 8)))[CELLS]
    small, large = (factorial(each, term=term) for each in (values, values + others))
    assert_allclose(small.test().table[:3], large.test().table[:3], rtol=1e-6)
    assert_allclose(small.pointwise(), large.pointwise(), rtol=1e-6)


@pytest.mark.parametrize("effect", ["simple", "main"])
def test_level_beside_a_large_effect(effect, assert_level):
    def simulate(rng):
        return frame(rng.normal(size=(len(CELLS), 12)).cumsum(axis=1) + 20 * np.outer(CELLS // 2, np.arange(12)))

    test = mt.FunctionalTreatmentTest(treatment=["diet", "sex"], term="sex", effect=effect)
    assert_level(test, simulate, conservative=effect == "simple")


def test_level_beside_a_small_and_noisy_cell(assert_level):
    cells = np.repeat(np.arange(4), [3, 9, 9, 9])

    def simulate(rng):
        return frame(np.where(cells, 1, 3)[:, None] * (rng.normal(size=(30, 1)) + rng.normal(size=(30, 12))), cells)

    assert_level(mt.FunctionalTreatmentTest(treatment=["diet", "sex"], term="diet"), simulate, conservative=True)


def test_without_a_term_the_combinations_are_plain_arms():
    values = curves(8, CELLS)
    test = factorial(values)
    assert test.arms_ == ["0/f", "0/m", "1/f", "1/m", "2/f", "2/m"]
    assert_allclose(test.test().table, on_curves(values, CELLS, n_resamples=99).test().table)
    alone = (factorial(values, treatment=["diet"], term=term).test().table for term in (None, "diet"))
    assert_allclose(*alone)


def test_contrasts_have_welchs_intervals():
    means = curves().mean(axis=1)
    found = on_curves(curves(), effect="main", contrast=[1, 0, -1], n_resamples=9).test().estimates
    expected = stats.ttest_ind(means[ARMS == 0], means[ARMS == 2], equal_var=False).confidence_interval()
    assert_allclose([found["contrast1 lower"], found["contrast1 upper"]], expected)


def test_a_terms_interval_agrees_with_its_main_effect():
    values = curves(8, CELLS)
    cells = pd.Series(values.mean(axis=1)).groupby(CELLS).mean().to_numpy()
    found = factorial(values, term="sex", effect="main").test().estimates
    assert_allclose(found["sex[m - f]"], cells[1::2].mean() - cells[::2].mean())
    at_limit = values - found["sex[m - f] lower"] * (CELLS % 2)[:, None]
    assert_allclose(factorial(at_limit, term="sex", effect="main").test().pvalue, 0.05)
    crossed = factorial(values, term=["sex", "diet"]).test().estimates
    assert_allclose(crossed["diet[2 - 0]:sex[m - f]"], cells[5] - cells[4] - cells[1] + cells[0])


def test_one_value_among_zeros_is_no_evidence_of_a_term():
    values = np.zeros((len(CELLS), 8))
    values[3, 2] = 0.7
    assert (factorial(values, term="diet:sex").test().table["pvalue"] > 0.3).all()


@pytest.mark.parametrize(
    ("params", "cells", "message"),
    [
        ({"term": "time"}, CELLS, "not in treatment"),
        ({"term": "diet:age"}, CELLS, "unknown column 'age'"),
        ({"term": "sex", "effect": "time"}, CELLS, "with a term"),
        ({"term": "sex", "statistic": "omnibus"}, CELLS, "with a term"),
        ({"term": "sex", "contrast": [1, -1, 0, 0, 0, 0]}, CELLS, "Give one of them"),
        ({"term": "sex"}, np.minimum(CELLS, 4), "no subject is in 2/m"),
        ({}, np.r_[CELLS[:-4], 4, 4, 4, 5], "The arm 2/m of diet/sex has one subject"),
        ({"treatment": ["sex", "sex"]}, CELLS, "different columns"),
        ({"blocks": (3, 1)}, CELLS, "long_range"),
        ({"blocks": (2.5, 1), "method": "long_range"}, CELLS, "two numbers"),
        ({"blocks": (8, 1), "method": "long_range"}, CELLS, "needs 9 times"),
    ],
)
def test_refusals(params, cells, message):
    with pytest.raises(ValueError, match=message):
        factorial(curves(8, CELLS), cells, **params)


def test_blocks_set_the_pairs_of_times_in_the_variance():
    times = np.arange(50)
    inside = (times % 15 < 12) & (times < 45)
    kept = np.outer(inside, inside) & (times[:, None] // 15 == times // 15)
    test = on_curves(curves(50), method="long_range", blocks=(12, 3))
    assert_allclose(test.statistic_, plain(curves(50), ARMS, "simple", kept))
    assert any("hold 72% of the times" in note for note in test.analysis_.notes)


@pytest.mark.parametrize("method", ["weak", "long_range"])
def test_the_main_effects_theorems_need_two_subjects_an_arm(method):
    arms = np.array([0, 0, 1, 1, 1])
    values, kept = curves(50, arms), kept_pairs(method, 50)
    first, second = values[:2], values[2:]
    variance = sum((np.cov(part.T) * kept).sum() / (50**2 * len(part)) for part in (first, second))
    table = on_curves(values, arms, method=method, effect="main").test().table
    wald = (first.mean() - second.mean()) ** 2 / variance
    assert_allclose(table, [[wald, stats.chi2.sf(wald, 1)]])


def test_autocorrelations_are_the_usual_ones_and_are_drawn():
    values, test = curves(), on_curves(curves())
    mean = values[ARMS == 1].mean(axis=0)
    found, left = test.autocorrelation(5).loc["1"], values[ARMS == 1] - mean
    products = np.correlate(mean - mean.mean(), mean - mean.mean(), "full")[19:25]
    assert_allclose(found["mean_curve"], products / products[0])
    assert_allclose(found["subjects"][3], np.corrcoef(left[:, 3:].ravel(), left[:, :-3].ravel())[0, 1])
    levels = on_curves(np.arange(13.0)[:, None] ** 2 + np.arange(20))
    assert_allclose(levels.autocorrelation()["subjects"], 1)
    assert [axes.get_title() for axes in test.plot_autocorrelation(figure=Figure()).axes] == ["0", "1", "2"]
