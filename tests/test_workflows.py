"""scikit-learn's tools, with subjects kept apart between the folds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer
from sklearn.feature_selection import RFE, RFECV, SelectFromModel
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_predict, cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import mixedtests as mt
from tests.support import each_test, fit, panel, real

FOLDS = GroupKFold(3)


def cohort():
    """Only `small` and `t` matter, and the coefficient of `small` is the least in its own units."""
    data, rng = panel(n_subjects=36), np.random.default_rng(1)
    data["small"], data["noise"] = rng.normal(size=(2, len(data))) * [[1000], [0.001]]
    data["y"] += data["small"] / 500 + 0.8 * data["t"]
    return data.assign(label=np.where(data["y"] > 5, "ill", "well"))


DATA = cohort()
GROUPS, NUMBERS = DATA["subject"], ["noise", "small", "t"]


@pytest.fixture
def routing():
    with config_context(enable_metadata_routing=True):
        yield


@pytest.mark.parametrize(("kind", "y"), [(mt.LinearMixedModel, "y"), (mt.MixedModelClassifier, "label")])
def test_a_search_by_the_log_score_finds_the_formula(kind, y):
    search = GridSearchCV(
        kind(group_column="subject"), {"fixed": ["noise", "small + t"]}, scoring=mt.log_score, cv=FOLDS
    )
    search.fit(DATA[[*NUMBERS, "subject"]], DATA[y], groups=GROUPS)
    assert search.best_params_ == {"fixed": "small + t"}
    assert search.best_score_ < mt.log_score(search, DATA, DATA[y]) < 0


def test_cross_val_predict_gives_each_fold_the_chances_of_new_subjects(routing):
    X, classifier = DATA[NUMBERS], mt.MixedModelClassifier()
    found = cross_val_predict(classifier, X, DATA["label"], cv=FOLDS, params={"groups": GROUPS}, method="predict_proba")
    train, test = next(FOLDS.split(X, groups=GROUPS))
    alone = classifier.fit(X.iloc[train], DATA["label"][train], GROUPS[train])
    assert_allclose(found[test], alone.predict_proba(X.iloc[test]))


def test_rfe_drops_the_noise_whatever_its_units_and_keeps_the_subject():
    X, by_importance = DATA[["subject", *NUMBERS]], {"importance_getter": "feature_importances_"}
    classifier = RFE(mt.MixedModelClassifier(group_column=0), n_features_to_select=3).fit(X, DATA["label"])
    regressor = RFE(mt.LinearMixedModel(), n_features_to_select=2, **by_importance)
    assert list(classifier.get_feature_names_out()) == ["subject", "small", "t"]
    assert list(regressor.fit(X[NUMBERS], DATA["y"], groups=GROUPS).get_feature_names_out()) == ["small", "t"]
    assert mt.log_score(regressor, X[NUMBERS], DATA["y"]) == pytest.approx(
        mt.log_score(fit(mt.LinearMixedModel(), DATA, ["small", "t"]), DATA, DATA["y"])
    )
    search = RFECV(mt.LinearMixedModel(group_column=0), cv=FOLDS, scoring=mt.log_score, **by_importance)
    assert {"subject", "small", "t"} <= set(search.fit(X, DATA["y"], groups=GROUPS).get_feature_names_out())


def test_a_selection_keeps_a_named_subject_and_warns_of_a_position_that_can_move():
    X = DATA[["noise", "subject", "small"]]
    selection = SelectFromModel(mt.MixedModelClassifier(group_column="subject")).fit(X, DATA["label"])
    assert list(selection.get_feature_names_out()) == ["subject", "small"]
    with pytest.warns(UserWarning, match="group_column=1 can come to mean another"):
        RFE(mt.MixedModelClassifier(group_column=1), n_features_to_select=2).fit(
            X[["small", "subject", "noise"]], DATA["label"]
        )


@pytest.mark.parametrize("is_routed", [False, True])
def test_a_classifier_is_calibrated_on_other_subjects(is_routed):
    X = DATA[NUMBERS if is_routed else [*NUMBERS, "subject"]]
    classifier = mt.MixedModelClassifier(group_column=None if is_routed else "subject")
    folds = FOLDS if is_routed else list(FOLDS.split(X, groups=GROUPS))
    with config_context(enable_metadata_routing=is_routed):
        calibrated = CalibratedClassifierCV(classifier, cv=folds)
        calibrated.fit(X, DATA["label"], **({"groups": GROUPS} if is_routed else {}))
    assert [len(each.estimator.model_.subjects_) for each in calibrated.calibrated_classifiers_] == [24, 24, 24]
    assert calibrated.predict_proba(X)[:, 0].mean() == pytest.approx((DATA["label"] == "ill").mean(), abs=0.03)
    assert mt.log_score(calibrated, X, DATA["label"]) > np.log(0.5) + 0.1


@pytest.mark.parametrize("is_routed", [False, True])
@pytest.mark.parametrize(("kind", "y"), [(mt.LinearMixedModel, "y"), (mt.MixedModelClassifier, "label")])
def test_a_column_transformer_changes_no_score(kind, y, is_routed):
    steps = [("scale", StandardScaler(), NUMBERS), ("code", OneHotEncoder(drop="first", sparse_output=False), ["arm"])]
    columns = ColumnTransformer(steps, remainder="drop" if is_routed else "passthrough")
    X, model = DATA[[*NUMBERS, "arm", "subject"]], kind(group_column=None if is_routed else -1)
    expected = cross_val_score(kind(group_column="subject"), X, DATA[y], groups=GROUPS, scoring=mt.log_score, cv=FOLDS)
    with config_context(enable_metadata_routing=is_routed):
        given = {"params": {"groups": GROUPS}} if is_routed else {"groups": GROUPS}
        found = cross_val_score(make_pipeline(columns, model), X, DATA[y], scoring=mt.log_score, cv=FOLDS, **given)
    assert_allclose(found, expected, rtol=1e-3)


def test_three_classes_go_through_one_against_the_rest():
    X, grades = DATA[["small", "t", "subject"]], pd.qcut(DATA["y"], 3, ["low", "middle", "high"]).astype(str)
    assert OneVsRestClassifier(mt.MixedModelClassifier(group_column="subject")).fit(X, grades).score(X, grades) > 0.55


@each_test
def test_every_test_finds_its_subjects_in_a_column(test):
    data = panel()
    named = clone(test).set_params(group_column="subject").fit(data[["t", "arm", "subject"]], data["y"]).test()
    given = fit(clone(test), data).test()
    assert named.table.equals(given.table)
    assert named.notes == given.notes


def test_compare_does_not_take_a_group_column_for_independent_rows():
    with pytest.raises(ValueError, match="named by groups"):
        mt.compare("y ~ t", "y ~ 1", DATA, group_column="subject")


@pytest.mark.slow
@pytest.mark.parametrize("scoring", [None, mt.log_score], ids=["r2", "log_score"])
def test_a_bandwidth_search_on_long_series_ends_at_a_curve_that_follows_the_data(scoring):
    """A curve that is not recentred drifts by about 100 here."""
    cells = real("mco_intact")
    smoother, grid = mt.LocalPolynomialRegressor(group_column="subject"), {"bandwidth": [30, 100, 300, 1000, 3000]}
    search = GridSearchCV(smoother, grid, scoring=scoring, cv=GroupKFold(5))
    search.fit(cells[["second", "subject"]], cells["calcium"], groups=cells["subject"])
    means = cells.groupby("second", as_index=False)["calcium"].mean()
    assert search.best_params_["bandwidth"] <= 100
    assert np.sqrt(np.mean((search.predict(means) - means["calcium"]) ** 2)) < 0.2 * means["calcium"].std()
