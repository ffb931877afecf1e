import pickle
from typing import ClassVar

import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import mixedtests as mt
from tests.models.test_nonlinear import straight
from tests.support import each_test, fit, panel


class SuppliesGroups:
    """scikit-learn's checks pass no groups, so pairs of rows take turns among three subjects."""

    def fit(self, X, y, groups=None):
        n_rows = len(np.asarray(y)) if np.asarray(y).ndim else 0
        return super().fit(X, y, np.arange(n_rows) // 2 % 3 if groups is None else groups)


class GroupedConstantMean(SuppliesGroups, mt.ConstantMeanTest):
    pass


class GroupedVarianceComponent(SuppliesGroups, mt.VarianceComponentTest):
    pass


class GroupedFixedEffect(SuppliesGroups, mt.FixedEffectTest):
    pass


class GroupedModel(SuppliesGroups, mt.LinearMixedModel):
    pass


class GroupedClassifier(SuppliesGroups, mt.MixedModelClassifier):
    pass


class GroupedCounts(mt.GeneralizedLinearMixedModel):
    """scikit-learn's checks give real numbers, so these are made counts."""

    def fit(self, X, y, groups=None):
        if y is not None and np.asarray(y).dtype.kind in "fiO" and np.isfinite(y := np.asarray(y, dtype=float)).all():
            y = np.round(3 * np.abs(y)) + 1 if y.size else y
        return super().fit(X, y, np.arange(len(np.atleast_1d(y))) // 2 % 3 if groups is None else groups)

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # of the numbers that it was not fitted to
        return tags


class GroupedNonlinearModel(SuppliesGroups, mt.NonlinearMixedModel):
    pass


class Straight:
    """A function's repr holds its address, and parallel workers must agree on the names of the tests."""

    def __call__(self, X, intercept, slope):
        return straight(X, intercept, slope)

    def __repr__(self):
        return "straight"


@parametrize_with_checks(
    [
        GroupedConstantMean(),
        GroupedVarianceComponent(),
        GroupedFixedEffect(),
        GroupedModel(),
        GroupedCounts(family="poisson"),
        GroupedClassifier(),
        mt.LinearMixedModel(random="0"),
        mt.LocalPolynomialRegressor(),
        mt.CentileChart(),
        GroupedNonlinearModel(Straight(), p0=(0, 1)),
        mt.NonlinearMixedModel(Straight(), "0", p0=(0, 1)),
    ],
)
def test_estimator_checks(estimator, check):
    check(estimator)


@each_test
def test_clones_and_pickles(test):
    fitted = fit(clone(test), panel())
    before = dict(vars(fitted))
    result = fitted.test()
    assert vars(fitted).keys() == before.keys()
    assert all(vars(fitted)[name] is value for name, value in before.items())
    assert pickle.loads(pickle.dumps(fitted)).test().to_dict() == result.to_dict()
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    with pytest.raises(NotFittedError):
        clone(fitted).test()


@each_test
@pytest.mark.parametrize("routing", [False, True])
def test_ends_a_pipeline(test, routing):
    data, pipeline = panel(), make_pipeline(FunctionTransformer(), clone(test))
    key = "groups" if routing else f"{pipeline.steps[-1][0]}__groups"
    with config_context(enable_metadata_routing=routing):
        pipeline.fit(data[["t", "arm"]], data["y"], **{key: data["subject"]})
    assert pipeline[-1].test().pvalue == fit(clone(test), data).test().pvalue


class WatchedSmoother(mt.LocalPolynomialRegressor):
    seen: ClassVar[list[int]] = []

    def fit(self, X, y, groups=None):
        self.seen.append(len(super().fit(X, y, groups).subjects_))
        return self


class WatchedTest(mt.GoodnessOfFitTest):
    def fit(self, X, y, groups=None):
        WatchedSmoother.seen.append(super().fit(X, y, groups).n_subjects_)
        return self


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("kind", ["smoother", "pipeline", "test"])
def test_a_search_finds_the_bandwidth_and_groups_reach_every_fit(kind, routing):
    data = panel(n_subjects=12, jitter=1, slope_sd=0)
    data["y"] += 6 * np.sin(2 * data["t"])
    settings = {"covariates": "t", "group_column": None if routing else "subject"}
    estimator, parameter = {
        "smoother": (WatchedSmoother(**settings), "bandwidth"),
        "pipeline": (
            make_pipeline(StandardScaler().set_output(transform="pandas"), WatchedSmoother(**settings)),
            "watchedsmoother__bandwidth",
        ),
        "test": (WatchedTest(smoother=mt.LocalPolynomialRegressor(**settings)), "smoother__bandwidth"),
    }[kind]
    WatchedSmoother.seen.clear()
    with config_context(enable_metadata_routing=routing):
        search = GridSearchCV(estimator, {parameter: [20.0, 0.4]}, cv=GroupKFold(3), error_score="raise")
        search.fit(data[["t"] if routing else ["t", "subject"]], data["y"], groups=data["subject"])
    assert search.best_params_ == {parameter: 0.4}
    assert len(WatchedSmoother.seen) == 7
    assert sum(WatchedSmoother.seen[:3]) == 2 * 12
    assert WatchedSmoother.seen[-1] == 12


@pytest.mark.parametrize(
    "estimator", [mt.LinearMixedModel(), mt.LocalPolynomialRegressor(random="1"), mt.ConstantMeanTest()], ids=repr
)
def test_missing_groups_show_both_remedies(estimator):
    data = panel()
    with pytest.raises(ValueError, match=r"enable_metadata_routing.*group_column"):
        estimator.fit(data[["t"]], data["y"])
