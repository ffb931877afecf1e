"""A family's whole weights stand for so many rows, also where a method draws each row anew."""

import numpy as np
import pandas as pd
import pytest

import mixedtests as mt
from tests.support import assert_same_pvalue

POISSON = {"family": "poisson", "n_resamples": 39, "random_state": 0}


def counts():
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(10), 16)
    rows = pd.DataFrame({"id": subject, "x": np.tile([0, 1], 80)})
    rows["y"] = rng.poisson(np.exp(0.3 * rng.normal(size=10)[subject] + 0.2 * rows["x"]))
    return rows.assign(w=1), rows.value_counts().rename("w").reset_index()


@pytest.mark.parametrize(
    "test",
    [
        mt.FixedEffectTest("x", method="bootstrap", **POISSON),
        mt.VarianceComponentTest("x", **POISSON | {"n_resamples": 9999}),
        mt.ZeroInflationTest("x", **POISSON),
    ],
    ids=lambda test: type(test).__name__,
)
def test_a_table_of_frequencies_has_the_answer_of_its_rows(test):
    rows, table = (test.set_params(weights="w").fit(each, each["y"], each["id"]).test() for each in counts())
    assert_same_pvalue(table.pvalue, rows.pvalue, test.n_resamples, test.n_resamples)
    assert table.method == "sign_flip" or table.null_distribution == pytest.approx(rows.null_distribution, abs=1e-4)
    assert table.statistic == pytest.approx(rows.statistic)
    assert table.estimates == pytest.approx(rows.estimates)


def test_more_rows_than_can_be_drawn_are_refused():
    table = counts()[1].assign(w=lambda df: 10**6 * df["w"])
    with pytest.raises(ValueError, match="rows, which the weights stand for, is above the limit"):
        mt.ZeroInflationTest("x", weights="w", **POISSON).fit(table, table["y"], table["id"])
