"""What a model works out when it is first read is what it would have been at the fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError

import mixedtests as mt
from tests.support import fit, panel

DEFERRED = ["notes_", "coef_covariance_", "random_names_", "random_covariance_", "random_effects_", "subjects_"]
MODELS = [mt.LinearMixedModel("t + arm"), mt.GeneralizedLinearMixedModel("t + arm", family="poisson")]


def counts(seed):
    data = panel(seed, 12 + seed)
    return data.assign(y=data["y"].abs().round().mask(data.index < 2 + seed), arm=pd.Categorical(data["arm"]))


def assert_alike(model, other):
    for name in DEFERRED:
        assert_array_equal(getattr(model, name), getattr(other, name))


@pytest.mark.parametrize("model", MODELS)
def test_a_later_change_of_the_data_or_the_coefficients_does_not_reach_it(model):
    data, read = counts(0), fit(type(model)(**model.get_params()), counts(0))
    unread = fit(type(model)(**model.get_params()), data)
    data.loc[:, "y"], data.loc[:, "t"], data.loc[:, "arm"], unread.coef_[:] = 999.0, 0.0, "a", np.inf
    assert_alike(pickle.loads(pickle.dumps(unread)), read)
    assert_alike(unread, read)
    assert "Dropped 2 row(s)" in unread.notes_[0]


@pytest.mark.parametrize("model", MODELS)
def test_a_new_fit_leaves_nothing_of_the_last(model):
    model = type(model)(**model.get_params())
    with pytest.raises(NotFittedError):
        model.notes_  # noqa: B018
    assert_alike(fit(model, counts(0)), model)
    assert_alike(fit(model, counts(1)), fit(type(model)(**model.get_params()), counts(1)))
    assert np.std(model.bootstrap(lambda each: each.coef_covariance_[1, 1], 19, random_state=0)) > 0
