"""The flags for crossovers, factors and charts, and the further files that they write."""

import json
import shlex

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixedtests as mt
from tests.cli.support import command, refusal
from tests.procedures.test_crossover import crossover
from tests.support import fit, panel

ROLES = ["--y", "y", "--groups", "subject", "--seed", "3", "--n-resamples", "49"]
COLUMNS = ["t", "arm", "sex", "x"]


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = panel(n_subjects=20, n_times=8).assign(sex=lambda df: df["subject"] % 2, x=lambda df: df.index % 7).round(3)
    data.to_csv("data.csv", index=False)
    return data


def run(words, file="data.csv"):
    name, *flags = shlex.split(words)
    return json.loads(command(name, file, *ROLES, *flags, "--format", "json"))


def seeded(test):
    return test.set_params(random_state=3, n_resamples=49)


@pytest.mark.parametrize(
    ("words", "test"),
    [
        (
            "functional-treatment --treatment arm --treatment sex --term arm:sex",
            mt.FunctionalTreatmentTest("t", ["arm", "sex"], term="arm:sex"),
        ),
        (
            "functional-treatment --treatment arm,sex --term sex",
            mt.FunctionalTreatmentTest("t", ["arm", "sex"], term="sex"),
        ),
        (
            "functional-treatment --treatment 1 --method long_range --blocks 3,1",
            mt.FunctionalTreatmentTest(method="long_range", blocks=(3, 1)),
        ),
        (
            "goodness-of-fit --time t --variance local",
            mt.GoodnessOfFitTest().set_params(smoother__covariates="t", smoother__variance="local"),
        ),
        (
            "reference-charts --hypothesis components --covariates sex+x",
            mt.ReferenceChartTest(hypothesis="components", covariates=["sex", "x"]),
        ),
        (
            "reference-charts --hypothesis distribution --covariates 'log(x + 1)'",
            mt.ReferenceChartTest(hypothesis="distribution", covariates="log(x + 1)"),
        ),
    ],
)
def test_flags_are_the_parameters(data, words, test):
    expected, found = fit(seeded(test), data, COLUMNS).test(), run(words)
    assert (found["statistic"], found["pvalue"]) == pytest.approx((expected.statistic, expected.pvalue))
    assert found["estimates"] == pytest.approx(dict(expected.estimates))


@pytest.mark.parametrize("wide", [False, True])
def test_a_crossover_and_its_table(data, wide):
    rows = crossover().round(3)
    table = rows.pivot(index=["subject", "arm"], columns="t", values="y").add_prefix("y week ").reset_index()
    (table if wide else rows).to_csv("crossover.csv", index=False)
    found = run(f"constant-mean --condition arm --time t --pointwise times.csv {'--wide' * wide}", "crossover.csv")
    test = fit(seeded(mt.ConstantMeanTest("t", condition="arm")), rows)
    assert found["pvalue"] == test.test().pvalue
    assert_allclose(pd.read_csv("times.csv", index_col="time"), test.pointwise())


def test_the_centiles_and_the_autocorrelation_go_to_files(data, tmp_path):
    run("reference-charts --centiles empirical --covariates x --centile-table chart.tsv")
    test = fit(mt.ReferenceChartTest(centiles="empirical", covariates="x"), data, COLUMNS)
    assert_allclose(pd.read_csv("chart.tsv", sep="\t")[["0.03", "0.5", "0.97"]], test.predict_quantiles(range(8)))
    run("functional-treatment --autocorrelation lags.svg --pointwise times.csv")
    assert b"subjects about it" in (tmp_path / "lags.svg").read_bytes()
    assert len(pd.read_csv("times.csv")) == 8


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--pointwise data.csv", "would overwrite"),
        ("--pointwise times.png", "suffix of --pointwise"),
        ("--pointwise times.csv --y x", "is for one outcome"),
    ],
)
def test_a_detail_that_cannot_be_written_is_refused_first(data, flags, message):
    assert message in refusal("constant-mean", "data.csv", *ROLES, *flags.split())
