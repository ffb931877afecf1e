"""Every way in which a subclass may give a guard, alone and in a screen."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import mixedtests as mt
from mixedtests.resampling import Analysis, Component, Resampled, SignFlips, Tabulated, TailGuard

FLIPS = Resampled({"total": 10.0}, SignFlips(10), partial(np.sum, axis=1))  # p = 1 / 1024
WEAKER = replace(FLIPS, observed={"total": 6.0})  # p = 56 / 1024
OTHER = Tabulated("other", 1.0, 0.3)


class Given(mt.ResamplingTest):
    def analyse(self, panel):
        return replace(Analysis("total", [FLIPS, OTHER], "sign_flip", "Nothing."), **self.changes)


@pytest.mark.parametrize(
    ("changes", "own", "pvalue"),
    [
        ({}, 1, 1 / 1024),
        ({"guards": ["other"]}, 1, 0.3),
        ({"guards": [Component("weaker", WEAKER, "A reason.")]}, 1, 56 / 1024),
        ({"guards": [Component("weaker", WEAKER), "other"], "least_pvalue": 0.2}, 1, 0.3),
        ({"least_pvalue": 0.2}, 1, 0.2),
        ({"parts": [replace(FLIPS, least_pvalue=0.2)]}, 1, 0.2),
        ({"tail_guard": lambda: TailGuard(WEAKER, "A reason.")}, 1, 56 / 1024),
        ({"tail_guard": lambda: None}, 1, 1 / 1024),
        ({"parts": [WEAKER], "tail_guard": lambda: [Component("other", OTHER)]}, 56, 56 / 1024),
    ],
)
def test_the_largest_p_value_counts_and_the_main_test_keeps_its_own(changes, own, pvalue, monkeypatch):
    monkeypatch.setattr(Given, "changes", changes, raising=False)
    y = np.arange(10.0)
    result, row = Given().fit(None, y, y).test(), mt.screen(Given(), None, y[:, None], y).iloc[0]
    assert result.pvalue == row["pvalue"] == pvalue
    assert result.table.loc["total", "pvalue"] == own / 1024
    assert result.table.loc[result.decided_by or "total", "pvalue"] == pvalue
    assert ("A reason." in result.notes) == ("A reason." in row["notes"]) == (pvalue * 1024 == 56 != own)
