import inspect
import re
import subprocess
import sys

import pytest

import mixedtests as mt
from mixedtests import datasets, resampling

ERRORS = "covariance=None, time=None, variance=None, variance_by=None, variance_power=False, covariance_by=None"
PARTS = "zero_inflation=None, hurdle=None, dispersion=None"
FAMILY = f"family='gaussian', link=None, {PARTS}, thresholds='flexible'"
FAMILIES = f"{FAMILY}, null_zero_inflation='same', null_hurdle='same', null_dispersion='same'"
COMMON = "random_state=None, n_jobs=None, verbose=False, group_column=None"
CONTRACT = {
    "ConstantMeanTest": f"time=0, condition=None, statistic='dip', method='auto', n_resamples=9999, {COMMON}",
    "VarianceComponentTest": f"fixed=None, random='1', null_random='0', mean=None, p0=None, {FAMILIES}, {ERRORS}, "
    "null_covariance='same', null_variance='same', "
    "null_variance_by='same', null_variance_power='same', null_covariance_by='same', weights=None, statistic='f', "
    f"method='auto', effect_distribution='normal', n_resamples=9999, {COMMON}",
    "CurveDifferenceTest": f"time=0, treatment=1, smoother=None, effect='simple', n_resamples=999, {COMMON}",
    "GoodnessOfFitTest": f"null=1, random='1', {FAMILY}, p0=None, smoother=None, statistic='glr', method='auto', "
    f"n_resamples=999, {COMMON}",
    "FunctionalTreatmentTest": "time=0, treatment=1, term=None, effect='simple', contrast=None, ranks=False, "
    f"window=None, blocks=None, statistic='distance', method='auto', n_resamples=9999, {COMMON}",
    "ReferenceChartTest": "time=0, population=1, degree=1, covariates=None, random='1', hypothesis='chart', "
    f"centiles='normal', chart=None, estimator='moments', method='permutation', n_resamples=9999, {COMMON}",
    "FixedEffectTest": f"fixed=None, null_fixed='1', random='1', mean=None, p0=None, {FAMILIES}, {ERRORS}, "
    "weights=None, statistic='auto', method='auto', confidence=0.95, null=0.0, alternative='two-sided', margin=None, "
    f"n_resamples=999, {COMMON}",
    "ZeroInflationTest": f"fixed=None, random='1', family='negative_binomial', link=None, {PARTS}, weights=None, "
    f"n_resamples=999, {COMMON}",
    "ProportionalOddsTest": "fixed=None, random='1', terms=None, link=None, thresholds='flexible', weights=None, "
    f"method='auto', n_resamples=999, {COMMON}",
    "LocalPolynomialRegressor": "bandwidth='rule', degree=1, kernel='epanechnikov', covariates=None, random='auto', "
    "p0=None, variance='constant', weighting='efficient', family='gaussian', group_column=None, by=None, period=None",
    "MixedModelClassifier": "fixed=None, random='1', family='binomial', link=None, thresholds='flexible', "
    "n_quadrature=1, group_column=None, verbose=False",
    "GeneralizedLinearMixedModel": f"fixed=None, random='1', family='binomial', link=None, {PARTS}, "
    "thresholds='flexible', n_quadrature=1, group_column=None, verbose=False",
    "NonlinearMixedModel": "mean=<class 'inspect._empty'>, random='1', p0=None, fixed=None, "
    f"approximation='lindstrom_bates', method='ml', {ERRORS}, group_column=None, verbose=False",
    "LinearMixedModel": f"fixed=None, random='1', {ERRORS}, method='reml', group_column=None, verbose=False",
}


@pytest.mark.parametrize("name", CONTRACT)
def test_parameters_and_defaults_are_kept(name):
    parameters = inspect.signature(getattr(mt, name)).parameters.values()
    assert ", ".join(f"{each.name}={each.default!r}" for each in parameters) == CONTRACT[name]


def test_every_public_name_loads_and_none_looks_like_a_test():
    assert all(getattr(mt, name) and not name.lower().startswith("test") for name in mt.__all__)


def _loaded_by(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    return set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stderr.split()
    )


def test_help_loads_no_numerical_stack():
    loaded = _loaded_by("from mixedtests.cli import app; app(['reference-charts', '--help'])")
    assert "typer" in loaded
    assert not loaded & {"numpy", "scipy", "pandas", "sklearn"}


def test_importing_everything_loads_no_matplotlib():
    loaded = _loaded_by("exec('from mixedtests import *')")
    assert "sklearn" in loaded
    assert "matplotlib" not in loaded


@pytest.mark.parametrize(
    ("name", "n_rows"), {"sleepstudy": 180, "orange": 35, "orthodont": 108, "bodyweight": 176}.items()
)
def test_bundled_data_are_complete(name, n_rows):
    assert len(getattr(datasets, f"load_{name}")().dropna()) == n_rows


def test_a_subclass_may_have_a_family_of_its_own():
    class OfSiblings(mt.ConstantMeanTest):
        family = "siblings"

    data = mt.datasets.load_sleepstudy()
    arguments = data[["Days"]], data["Reaction"], data["Subject"]
    assert OfSiblings().fit(*arguments).statistic_ == mt.ConstantMeanTest().fit(*arguments).statistic_


def _public_callables():
    """By name: the functions, the classes, and each method with the docstring that it has or inherits."""
    found = {name: getattr(datasets, name) for name in dir(datasets) if name.startswith("load_")}
    for module in (mt, resampling):
        for name in module.__all__:
            found[name] = owner = getattr(module, name)
            for key, method in inspect.getmembers(owner, inspect.isroutine) if inspect.isclass(owner) else ():
                if not key.startswith("_") and str(getattr(method, "__module__", "")).startswith("mixedtests"):
                    found[f"{name}.{key}"] = method
    del found["Panel"], found["CovarianceWarning"]  # users are handed those, and never build them
    return found


def _sections(function):
    """The text under each numpydoc heading."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(function) or "", flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


PUBLIC = _public_callables()


@pytest.mark.parametrize("name", PUBLIC)
def test_docstrings_name_every_parameter_and_say_what_is_returned(name):
    function, sections = PUBLIC[name], _sections(PUBLIC[name])
    signature = inspect.signature(function)
    # The fields of a record are both its parameters and its attributes.
    listed = sections.get("Parameters", sections.get("Attributes", "") if inspect.isclass(function) else "")
    headings = [line.partition(" :")[0] for line in listed.splitlines() if not line.startswith(" ")]
    assert set(signature.parameters) - {"self"} <= set(re.findall(r"\w+", " ".join(headings)))
    if not inspect.isclass(function) and signature.return_annotation is not None:
        assert sections.get("Returns")
