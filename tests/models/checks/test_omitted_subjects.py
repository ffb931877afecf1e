"""Subjects that are named by `groups` but have no term in the model, and the remedies that notes offer."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixedtests as mt
from tests.models.dense import factors
from tests.support import real

TEETH = real("orthodont").assign(site=lambda frame: pd.factorize(frame["Subject"])[0] % 9)


@pytest.mark.parametrize(
    ("formula", "params"),
    [
        ("distance ~ age + Sex", {}),
        ("distance ~ age + Sex", {"variance_by": "Sex"}),
        ("distance ~ age + Sex + (1 | site)", {}),
        ("I(distance > 24) ~ age + Sex", {"family": "binomial"}),
    ],
)
def test_the_default_tables_are_the_jackknifes(formula, params):
    model = mt.fit_formula(formula, TEETH, groups="Subject", **params)
    pd.testing.assert_frame_equal(model.coef_table(), model.coef_table("jackknife"))
    pd.testing.assert_frame_equal(model.anova(), model.anova("jackknife"))
    assert model.record()["df"] == "jackknife" and "no random term or covariance" in model.notes_[-1]


def test_the_sandwich_of_a_balanced_trial_is_welchs_test_of_the_subjects_means():
    means = TEETH.groupby(["Sex", "Subject"], observed=True)["distance"].mean().groupby("Sex", observed=True)
    table = mt.fit_formula("distance ~ age + Sex", TEETH, groups="Subject").coef_table("sandwich")
    assert_allclose(table.loc["Sex[T.Male]", "se"], np.sqrt((means.sem() ** 2).sum()))


def uneven(rng):
    """Two subjects have 100 rows, and the others 2 to 6."""
    ids = np.repeat(np.arange(30), rng.permutation(np.r_[100, 100, rng.integers(2, 7, 28)]))
    y = rng.normal(size=30)[ids] + rng.normal(size=len(ids))
    return pd.DataFrame({"id": ids, "arm": ids % 2, "t": rng.random(len(ids)), "y": y})


def test_the_jackknife_leaves_out_each_subject_in_turn():
    data = uneven(np.random.default_rng(0))
    model = mt.fit_formula("y ~ arm + t", data, groups="id")
    moves = np.array([mt.fit_formula("y ~ arm + t", data[data["id"] != at]).coef_ - model.coef_ for at in range(30)])
    assert_allclose(model.coef_table()["se"], np.sqrt(29 / 30 * (moves**2).sum(axis=0)))
    assert_allclose(model.coef_table()["df"], model.coef_table("sandwich")["df"])


@pytest.mark.slow
def test_the_default_table_keeps_its_level_where_two_subjects_have_most_rows():
    rng = np.random.default_rng(0)
    models = [mt.fit_formula("y ~ arm + t", uneven(rng), groups="id") for _ in range(600)]
    assert np.mean([model.coef_table().loc["arm", "pvalue"] <= 0.05 for model in models]) <= 0.065


@pytest.mark.parametrize(
    ("formula", "params"),
    [
        ("distance ~ age + Sex", {}),
        ("distance ~ age + Subject", {"groups": "Subject"}),
        ("distance ~ age + (1 | Subject)", {"groups": "Subject"}),
        ("distance ~ age", {"groups": "Subject", "covariance": "compound"}),
    ],
)
def test_a_model_that_allows_for_its_subjects_or_has_none_keeps_its_own_errors(formula, params):
    assert mt.fit_formula(formula, TEETH, **params).record()["df"] == "satterthwaite"


@pytest.mark.parametrize("outlier", [30, 400])
def test_one_subject_with_most_counts_costs_the_jackknife_its_degrees_of_freedom(outlier):
    totals = np.r_[outlier, 1 + np.arange(19) % 7 * 3].reshape(2, 10)
    data = pd.DataFrame({"id": np.arange(20), "arm": np.repeat([0, 1], 10), "y": totals.ravel()})
    row = mt.fit_formula("y ~ arm", pd.concat([data, data]), groups="id", family="poisson").coef_table().loc["arm"]
    squares = (totals / totals.mean(axis=1, keepdims=True) - 1) ** 2 / 81 * 19 / 20
    assert row["se"] == pytest.approx(np.sqrt(squares.sum()), rel=1e-4)
    assert row["df"] == pytest.approx(2 * squares.sum() ** 2 / (squares**2).sum(), rel=1e-4)


def test_omitted_subjects_that_cross_a_factor_have_no_default_table():
    with pytest.raises(ValueError, match=r"no random term or covariance.*Add one"):
        mt.fit_formula("y ~ x + (1 | b)", factors(), groups="a").coef_table()


def test_a_default_test_never_takes_the_rows_of_a_subject_as_independent():
    formulas, few = ("distance ~ Sex", "distance ~ 1"), TEETH[TEETH["Subject"].isin(["M01", "M02", "F01", "F02"])]
    for data, params in ((few, {}), (TEETH, {"statistic": "f"})):
        with pytest.raises(ValueError, match="takes their rows as independent"):
            mt.compare(*formulas, data, groups="Subject", **params)
    with pytest.raises(ValueError, match="takes their rows as independent"):
        mt.compare("distance ~ age + (1 | site)", "distance ~ age", TEETH, groups="Subject")
    assert "rows as independent" in " ".join(mt.compare(*formulas, TEETH, groups="Subject", method="asymptotic").notes)


def test_a_note_on_too_few_subjects_names_the_factor_that_it_counts():
    formulas = "distance ~ age + (1 | site / Subject)", "distance ~ (1 | site / Subject)"
    assert "levels of site" in " ".join(mt.compare(*formulas, TEETH.query("site < 4"), n_resamples=9).notes)


def wandering(jitter):
    """Random walks, of which the higher end early."""
    rng = np.random.default_rng(0)
    y = rng.normal(size=(60, 8)).cumsum(axis=1)
    seen = np.c_[np.ones((60, 3)), np.minimum.accumulate(y[:, 2:-1] < 1.5, axis=1)] > 0
    subjects, times = np.nonzero(seen)
    return pd.DataFrame({"id": subjects, "t": times + jitter * rng.random(len(times)), "y": y[seen]})


@pytest.mark.parametrize(("jitter", "expected"), [(0, {"ar1", "unstructured"}), (0.5, {"car1"})])
def test_the_covariances_that_notes_offer_suit_the_visits(jitter, expected):
    data = wandering(jitter)
    test = mt.compare("y ~ t + (t | id)", "y ~ t + (1 | id)", data, n_resamples=9)
    for notes in (mt.fit_formula("y ~ t + (1 | id)", data).record()["notes"], test.notes):
        assert set(re.findall(r'covariance="(\w+)"', " ".join(notes))) == expected
    for covariance in expected:
        assert np.isfinite(mt.fit_formula("y ~ t", data, groups="id", time="t", covariance=covariance).loglik_)


def test_no_note_offers_a_sandwich_for_crossed_factors():
    data = factors(n_rows=400)
    data["y"] += np.random.default_rng(0).normal(size=400) * 8 * (pd.factorize(data["a"])[0] % 3 == 0)
    notes = " ".join(mt.fit_formula("y ~ x + (1 | a) + (1 | b)", data).record()["notes"])
    assert "differs between subjects" in notes and "sandwich" not in notes
