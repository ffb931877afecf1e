import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixedtests as mt
from mixedtests import limits
from mixedtests.data import Subjects
from mixedtests.inference import Whitened, tukey, wishart
from mixedtests.inference.anova import nesting_of, term_hypotheses
from mixedtests.inference.multiplicity import Ratios
from mixedtests.models.engines.serial import information
from mixedtests.subspaces import null_space, orth
from tests.models.dense import factors


@pytest.mark.parametrize(("n_means", "df"), [(3, 1.0), (6, 7.5), (100, 300.0)])
def test_the_studentised_range_is_scipys(n_means, df):
    t = np.array([0, 1.5, 3, 5])
    expected = stats.studentized_range.sf(np.sqrt(2) * t, n_means, df)
    assert_allclose(tukey.tail(-t, np.full(4, df), n_means), expected, rtol=1e-7)


def test_tukeys_intervals_end_where_the_pvalue_is_five_percent_and_far_tails_are_bonferronis():
    df = np.r_[np.linspace(3, 60, 40), 1e12]
    ratios = Ratios("tukey", df, 8, None)
    pvalues, multiples = ratios.pvalues(np.full(41, 30.0), 2), ratios.multiples(0.05, 2)
    assert_allclose(tukey.tail(multiples, df, 8), 0.05, rtol=1e-6)
    assert pvalues[-1] == pytest.approx(28 * 2 * stats.norm.sf(30), rel=1e-5, abs=0)


def whitened(sizes, n_fixed):
    rng, codes = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    fixed = rng.normal(size=(len(codes), n_fixed)) * rng.lognormal(0, 0.5, (len(codes), 1))
    subjects = Subjects(rng.permutation(codes), np.arange(len(sizes)))
    return Whitened.build(lambda values: values, subjects, fixed, rng.normal(size=len(codes)))


@pytest.mark.parametrize("largest_gram", [0, 10**6], ids=["pairs", "gram"])
@pytest.mark.parametrize("q", [1, 3, 6])
def test_the_sandwichs_degrees_of_freedom_follow_their_dense_formula(q, largest_gram, monkeypatch):
    monkeypatch.setattr(wishart, "_LARGEST_GRAM", largest_gram)
    monkeypatch.setattr(limits, "BATCH_CELLS", 50)
    model, directions = whitened([1, 1, 2, 3, 3, 4, 5, 7, 8, 12, 20], 6), np.eye(6)[:, :q]
    residual, loads = np.eye(66) - model.basis @ model.basis.T, []
    for rows in map(np.flatnonzero, np.eye(11)[:, model.subjects.codes]):
        values, vectors = np.linalg.eigh(residual[np.ix_(rows, rows)])
        loads.append(residual[:, rows] @ (vectors / np.sqrt(values)) @ vectors.T @ model.basis[rows] @ directions)
    total = sum(np.trace(a.T @ b) ** 2 + np.trace(a.T @ b @ a.T @ b) for a in loads for b in loads)
    assert wishart.wishart_df(model.stacks, directions) == pytest.approx(q * (q + 1) / total)
    scores, expected = model.adjusted(directions).scores, np.array([model.y @ each for each in loads])
    assert_allclose(scores.T @ scores, expected.T @ expected)


def test_a_sample_of_many_subjects_gives_nearly_the_exact_degrees_of_freedom(monkeypatch):
    model = whitened([2, 3] * 400, 70)
    exact = wishart.wishart_df(model.stacks, np.eye(70))
    monkeypatch.setattr(wishart, "_QUICK", 0)
    sampled = wishart.wishart_df(model.stacks, np.eye(70))
    assert sampled != exact
    assert sampled == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize(
    ("bars", "params"),
    [
        ("+ (1 | site)", {"covariance": "unstructured", "variance_by": "arm", "weights": "w"}),
        ("+ (x | site)", {"covariance": "toeplitz", "variance_by": "week", "method": "ml"}),
        ("+ (0 + x | id)", {"covariance": "antedependence", "covariance_by": "arm"}),
        ("+ (1 | id)", {"variance_by": "week"}),
    ],
)
def test_the_closed_information_of_visits_is_the_difference_of_gradients(bars, params, monkeypatch):
    rng, (ids, weeks) = np.random.default_rng(0), np.indices((60, 5)).reshape(2, -1)
    data = pd.DataFrame({"id": ids, "week": weeks, "arm": ids % 2, "site": ids // 6, "x": rng.normal(size=300)})
    lines = rng.normal(size=(2, 60))[:, ids] + rng.normal(size=(2, 10))[:, ids // 6]
    data["y"] = rng.normal(size=(60, 5)).cumsum(axis=1).ravel() + lines[0] + lines[1] * data["x"]
    data = data.assign(w=rng.uniform(1, 2, 300))[rng.random(300) > 0.15]
    fit = mt.fit_formula(f"y ~ factor(week) * arm + x {bars}", data, groups="id", time="week", **params)._fitted.fit
    found = []
    for fewest in (1, np.inf):
        monkeypatch.setattr(information, "_FEWEST", fewest)
        found.append(fit.model.curvature(fit))
    closed, differenced = (np.einsum("apq,ars->pqrs", each.slopes, each.slopes) for each in found)
    assert 0 < np.abs(closed - differenced).max() < 1e-5 * np.abs(differenced).max()
    if "method" not in params:
        closed, differenced = (each.inflation() for each in found)
        assert_allclose(closed, differenced, atol=1e-5 * np.abs(differenced).max())


@pytest.mark.parametrize("keep", ["x == x", "f != 'r' or g != 'v'", "f != 'r' or g != 'v' or c != 0"])
def test_type_three_hypotheses_are_goodnights(keep):
    state = mt.fit_formula("y ~ f * g * factor(c) + x * f + w", factors().query(keep))._fitted
    terms, basis = state.parts, state.design.basis

    def cells(term):
        columns = np.ones((len(basis), 1))
        for part in term:
            own = np.eye(len(part.levels))[part.values] if part.is_category else part.values
            columns = np.einsum("ia,ib->iab", columns, own).reshape(len(basis), -1)
        return basis.T @ columns

    def joined(some):
        return np.hstack([basis.T[:, :0], *map(cells, some)])

    for term, found in zip(
        terms[1:], term_hypotheses(3, terms, nesting_of(terms), basis, state.panel.scales), strict=True
    ):
        above = [each for each in terms if set(term) < set(each) and all(p.is_category for p in set(each) - set(term))]
        apart = [each for each in terms if each != term and each not in above]
        allowed, higher = (null_space(joined(some).T, 1e-9) for some in (apart, [*apart, term]))
        functions = joined([term, *above]).T
        expected = orth(allowed @ null_space((functions @ higher).T @ functions @ allowed, 1e-9))
        assert_allclose(orth(found.contrasts.T) @ orth(found.contrasts.T).T, expected @ expected.T, atol=1e-8)
