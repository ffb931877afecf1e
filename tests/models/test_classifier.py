import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit
from sklearn.metrics import log_loss

import mixedtests as mt
from tests.support import fit, panel

DATA = panel(n_subjects=30).assign(y=lambda d: d["y"] + 0.5 * d["t"] > 4)


def labelled(failure, success):
    return DATA.assign(y=[success if each else failure for each in DATA["y"]])


@pytest.mark.parametrize("labels", [(False, True), (-1, 1), (2, 10), ("2", "10"), ("well", "ill"), (0.5, 1.5)], ids=str)
def test_any_two_labels_give_the_same_chances(labels):
    data = labelled(*labels)
    classifier = fit(mt.MixedModelClassifier(), data)
    expected = fit(mt.GeneralizedLinearMixedModel(), DATA).predict(DATA, scale="marginal")
    assert classifier.classes_.tolist() == sorted(labels)
    assert_allclose(classifier.predict_proba(data)[:, sorted(labels).index(labels[1])], expected, atol=1e-4)
    assert classifier.predict(data).tolist() == [labels[int(each > 0.5)] for each in expected]
    assert classifier.score(data, data["y"]) == pytest.approx(np.mean((expected > 0.5) == DATA["y"]))


def test_a_category_in_its_own_order_has_the_columns_that_metrics_expect():
    data = labelled("well", "ill").astype({"y": pd.CategoricalDtype(["well", "unused", "ill"])})
    classifier = fit(mt.MixedModelClassifier(), data)
    assert mt.log_score(classifier, data, data["y"]) == pytest.approx(
        -log_loss(data["y"], classifier.predict_proba(data))
    )
    assert classifier.notes_[0] == "A success is y = 'well'."
    with pytest.raises(ValueError, match="order"):
        mt.log_score(classifier, data, data["y"][::-1])


def test_a_new_subject_is_averaged_over_and_a_known_one_has_its_effects():
    classifier = fit(mt.MixedModelClassifier("t", "1 + t"), DATA)
    model, z = classifier.model_, np.array([1, 4.0])
    sd = np.sqrt(z @ model.random_covariance_ @ z)
    averaged = integrate.quad(lambda b: expit(z @ model.coef_ + sd * b) * stats.norm.pdf(b), -9, 9)[0]
    found = classifier.predict_proba(pd.DataFrame({"t": [4, 4, 4]}), [3, 99, None])[:, 1]
    assert_allclose(found, [expit(z @ (model.coef_ + model.random_effects_[3])), averaged, averaged], atol=1e-5)
    assert abs(averaged - expit(z @ model.coef_)) > 0.02
    assert classifier.score(DATA, DATA["y"], groups=DATA["subject"]) > classifier.score(DATA, DATA["y"]) + 0.1


def test_only_the_new_factor_of_a_row_is_averaged_over():
    data = DATA.assign(item=np.arange(len(DATA)) % 7)
    classifier = mt.MixedModelClassifier("t", "(1 | subject) + (1 | item)").fit(data, data["y"])
    new = data.assign(subject=-1)
    assert_allclose(classifier.predict_proba(new, effects=True), classifier.predict_proba(data, effects="item"))


def test_separated_classes_are_predicted_with_a_note():
    data = DATA.assign(y=DATA["t"] > 2)
    classifier = fit(mt.MixedModelClassifier("t"), data)
    assert classifier.score(data, data["y"]) == 1
    assert "have no test" in " ".join(classifier.notes_)


def test_missing_values_are_counted_and_never_get_a_class():
    data = labelled("no", "yes")
    data.loc[0, "y"], data.loc[1, "t"] = None, np.nan
    classifier = fit(mt.MixedModelClassifier(), data)
    assert "Dropped 2 row(s)" in classifier.notes_[1]
    assert np.isnan(classifier.predict_proba(data)).any(axis=1).tolist()[:3] == [False, True, False]
    assert classifier.score(data, data["y"]) == classifier.score(data[2:], data["y"][2:])
    assert pd.isna(classifier.predict(data)).tolist()[:3] == [False, True, False]
    with pytest.raises(ValueError, match="level 'maybe'"):
        classifier.score(data, data["y"].replace("no", "maybe"))


@pytest.mark.parametrize(
    ("y", "params", "message"),
    [
        (DATA["t"] % 3, {}, "3 class.*OneVsRestClassifier"),
        (DATA["t"] * 0, {}, "one class"),
        (DATA["t"] / 7, {}, "continuous"),
        (DATA["y"], {"family": "poisson"}, "family, for a classifier, must be"),
        (DATA["y"][::-1], {}, "order"),
    ],
)
def test_bad_input_is_named(y, params, message):
    with pytest.raises(ValueError, match=message):
        mt.MixedModelClassifier(**params).fit(DATA[["t"]], y, DATA["subject"])
