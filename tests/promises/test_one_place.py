"""A new structure or family is one entry in one table."""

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
