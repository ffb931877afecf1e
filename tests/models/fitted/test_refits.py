import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixedtests as mt
from mixedtests.models.fitted import refits
from tests.models.fitted.models import DATA, SLEEP, each_kind, fit, fitted


def _coef(model):
    return model.coef_


def _assert_close(ours, theirs, model):
    assert_allclose((np.asarray(ours) - theirs) / np.sqrt(np.diag(model.coef_covariance_)), 0, atol=2e-3)


@each_kind
def test_influence_is_a_loop_of_refits(kind):
    model, unit = fitted(kind), "site" if kind == "nested" else "subject"
    table = model.influence()
    assert table.index.tolist() == sorted(set(DATA[unit]))
    changes = np.array([model.coef_ - fit(kind, DATA[DATA[unit] != label]).coef_ for label in table.index[:4]])
    _assert_close(table[model.coef_names_][:4], changes, model)
    forms = (changes @ np.linalg.inv(model.coef_covariance_) * changes).mean(axis=1)
    assert_allclose(table["cooks_distance"][:4], forms, atol=1e-3)


def test_crossed_factors_need_to_be_named():
    formula = "y ~ t + (1 | subject) + (1 | item)"
    model = mt.fit_formula(formula, DATA)
    with pytest.raises(ValueError, match=r"one of \['subject', 'item'\]"):
        model.influence()
    with pytest.raises(ValueError, match='method="parametric"'):
        model.bootstrap(_coef, method="subjects")
    without = mt.fit_formula(formula, DATA[DATA["item"] != 2])
    _assert_close(model.influence("item").loc[2, model.coef_names_], model.coef_ - without.coef_, model)


def test_a_coefficient_that_rests_on_one_subject_has_no_change_and_a_note():
    data = DATA.assign(arm=DATA["arm"].mask(DATA["subject"] == 3, "A"))  # the reference level
    model = mt.fit_formula("y ~ t + arm + (1 | subject)", data)
    table = model.influence()
    assert table.loc[3].isna().tolist() == [False, True, False, True, True]
    assert table.drop(3).notna().all(axis=None)
    without = mt.fit_formula("y ~ t + arm + (1 | subject)", data[data["subject"] != 3])
    assert_allclose(table.loc[3, "t"], model.coef_[1] - without.coef_[1], atol=1e-7)
    assert table.attrs["notes"][0].startswith("Without 3 some")
    with pytest.warns(UserWarning, match="replicates failed"):
        drawn = model.bootstrap(_coef, 30, method="subjects", random_state=0)
    assert 0 < drawn.attrs["n_failed"] == drawn.isna().all(axis=1).sum() < 30


def test_the_only_subject_of_an_arm_with_events_has_endless_influence():
    data = DATA.assign(count=DATA["count"].mask((DATA["arm"] == "a") & (DATA["subject"] != 0), 0))
    table = mt.fit_formula("count ~ t + arm + (1 | subject)", data, family="poisson").influence()
    assert np.isinf(table["cooks_distance"]).tolist() == [True, *11 * [False]]


@each_kind
def test_each_batched_replicate_is_a_fit_of_its_response(kind):
    model = fitted(kind)
    response = {"binomial": "events", "counts": "count"}.get(kind, "y")
    for state in refits.SCHEMES["parametric"](model._state, np.random.default_rng(0), 3):
        y = state.panel.y + state.offset - 10 * (kind == "power")
        _assert_close(state.coef, fit(kind, DATA.assign(**{response: y})).coef_, model)


@each_kind
def test_a_subject_that_is_drawn_twice_counts_as_two(kind):
    model, unit = fitted(kind), "site" if kind == "nested" else "subject"
    (state,) = refits.SCHEMES["subjects"](model._state, np.random.default_rng(1), 1)
    n_units = DATA[unit].nunique()
    (drawn,) = np.random.default_rng(1).integers(n_units, size=(1, n_units))
    assert len(set(drawn)) < n_units
    copies = [DATA[DATA[unit] == label].assign(copy=at) for at, label in enumerate(drawn)]
    data = pd.concat(copies, ignore_index=True).eval("subject = subject + 100 * copy\nsite = site + 100 * copy")
    _assert_close(state.coef, fit(kind, data).coef_, model)


@pytest.mark.parametrize("method", refits.SCHEMES)
def test_a_seed_gives_one_bootstrap_for_any_workers_and_any_order_of_rows(method):
    options = {"n_resamples": 260 if method == "parametric" else 5, "method": method, "random_state": 0}
    drawn = fitted("slopes").bootstrap(_coef, **options)
    with joblib.parallel_config(backend="threading"):
        again = fit("slopes", DATA.sample(frac=1, random_state=0)).bootstrap(_coef, n_jobs=2, **options)
    assert_allclose(again, drawn, atol=1e-5)
    assert not drawn.duplicated().any()


def test_the_bootstrap_has_the_models_spread_and_the_functions_names():
    model = mt.fit_formula("Reaction ~ Days + (Days | Subject)", SLEEP)
    before = model.coef_.copy()
    drawn = model.bootstrap(lambda fit: {"slope": fit.coef_[1], "error": fit.sigma2_}, 800, random_state=0)
    assert_allclose(drawn["slope"].std(), np.sqrt(model.coef_covariance_[1, 1]), rtol=0.1)  # four standard errors
    assert_allclose(drawn["error"].mean(), model.sigma2_, rtol=0.02)
    assert (model.coef_ == before).all()
    assert isinstance(model.bootstrap(lambda fit: fit.loglik_, 3), pd.Series)
    with pytest.raises(ValueError, match="Take a column"):
        model.bootstrap(lambda fit: fit.coef_table())
