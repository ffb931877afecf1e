"""A new structure or family is one entry in one table."""

import pickle
from dataclasses import replace

import pytest

import mixedtests as mt
from mixedtests.models.errors.structures import STRUCTURES
from mixedtests.models.families import FAMILIES
from mixedtests.models.families.links import LINKS
from tests.cli.support import command
from tests.support import fit, panel


@pytest.mark.parametrize(
    ("table", "parameter", "model", "entry"),
    [
        (STRUCTURES, "covariance", "ar1", replace(STRUCTURES["ar1"])),
        (FAMILIES, "family", "poisson", replace(FAMILIES["poisson"])),
    ],
)
def test_a_copy_of_an_entry_works_as_its_model_does(table, parameter, model, entry, monkeypatch):
    monkeypatch.setitem(table, "new", entry)
    data = panel().assign(y=lambda df: df["y"].abs().round())
    options = {"time": "t"} if parameter == "covariance" else {}
    for test in (mt.FixedEffectTest("t", "1", **options), mt.VarianceComponentTest("t", **options)):
        new, old = (fit(test.set_params(**{parameter: name}), data).statistic_ for name in ("new", model))
        assert new == old


def test_the_help_names_every_entry():
    text = command("fit", "--help")
    assert all(name in text for name in [*FAMILIES, *LINKS, *STRUCTURES] if name)


@pytest.mark.parametrize("covariance", [name.replace("arma", "arma(1, 1)") for name in STRUCTURES if name])
def test_a_fit_with_any_structure_pickles(covariance):
    model = fit(mt.LinearMixedModel("t", "0", covariance=covariance, time="t"), panel(n_subjects=30))
    assert pickle.loads(pickle.dumps(model)).summary() == model.summary()
    assert "satterthwaite degrees of freedom" in model.summary() or covariance == "unstructured"
