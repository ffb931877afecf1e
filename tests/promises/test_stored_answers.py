"""Answers change only on purpose."""

import pytest

from tests.promises.analyses import ANALYSES, answer, stored

STORED = stored()


def test_every_analysis_has_an_answer():
    assert STORED.keys() == ANALYSES.keys()


@pytest.mark.filterwarnings('ignore:method="nominal"')
@pytest.mark.parametrize("name", ANALYSES)
def test_an_analysis_gives_its_stored_answer(name):
    found = answer(ANALYSES[name])
    assert found.keys() - {"notes"} == STORED[name].keys()
    for key, values in STORED[name].items():
        is_text = key in ("words", "refused")
        assert found[key] == (values if is_text else pytest.approx(values, rel=1e-4, abs=1e-5, nan_ok=True)), key
