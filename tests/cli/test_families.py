"""Grades, zero parts and dispersions from a file."""

import json

import numpy as np
import pandas as pd
import pytest

import mixedtests as mt
from tests.cli.support import command, refusal
from tests.models.families.support import fitted, stored
from tests.support import ROOT

PATH, WORDS = ROOT / "tests/reference/outcomes.csv", ["none", "mild", "moderate", "bad", "awful"]
SEEDED = ["--n-resamples", 39, "--seed", 0, "--format", "json"]


@pytest.fixture
def labelled():
    return stored().assign(grade=lambda df: np.array(WORDS)[df["grade"] - 1])[["id", "t", "arm", "grade"]]


def test_fit_takes_every_part():
    flags = ["--family", "gamma", "--hurdle", "arm", "--dispersion", "1 + (1 | id)", "--format", "json"]
    record = json.loads(command("fit", PATH, "cost ~ t + arm + (1 | id)", *flags))
    assert record["loglik"] == pytest.approx(fitted("costs").loglik_)
    assert {"zero_coefficients", "dispersion_coefficients"} <= set(record["tables"])


def test_grades_in_words_need_their_order(labelled, tmp_path):
    labelled.to_csv(path := tmp_path / "pain.csv", index=False)
    words = "fit", path, "grade ~ t + arm + (1 | id)", "--family", "ordinal"
    assert "--levels" in refusal(*words)
    text = command(*words, "--levels", f"grade={','.join(WORDS)}", "--means", "arm", "--scale", "marginal")
    assert f"log-likelihood {fitted('grades').loglik_:.2f}" in text and "bad|awful" in text


def test_grades_in_words_are_read_from_a_wide_file(labelled, tmp_path):
    wide = labelled.assign(t=(5 * labelled["t"]).round().astype(int)).pivot(index=["id", "arm"], columns="t")
    wide.columns = [f"grade{visit}" for _, visit in wide.columns]
    wide.reset_index().to_csv(path := tmp_path / "wide.csv", index=False)
    flags = ["--family", "ordinal", "--wide", "--levels", f"grade={','.join(WORDS)}", "--format", "json"]
    record = json.loads(command("fit", path, "grade ~ time + arm + (1 | id)", *flags))
    assert record["loglik"] == pytest.approx(fitted("grades").loglik_)


@pytest.mark.parametrize(
    ("words", "test", "response"),
    [
        (["proportional-odds", "--terms", "arm"], mt.ProportionalOddsTest(terms="arm"), "grade"),
        (["zero-inflation", "--hurdle", "1"], mt.ZeroInflationTest(hurdle="1"), "sparse"),
        (
            [
                "fixed-effects",
                "--null-fixed",
                "t + arm",
                "--family",
                "beta",
                "--dispersion",
                "t",
                "--null-dispersion",
                1,
            ],
            mt.FixedEffectTest(null_fixed="t + arm", family="beta", dispersion="t", null_dispersion="1"),
            "share",
        ),
    ],
    ids=lambda each: each[0] if isinstance(each, list) else "",
)
def test_a_command_gives_its_classs_answer(words, test, response):
    data = pd.read_csv(PATH)
    record = json.loads(command(*words, PATH, "--y", response, "--groups", "id", "--fixed", "t + arm", *SEEDED))
    result = (
        test.set_params(fixed="t + arm", n_resamples=39, random_state=0).fit(data, data[response], data["id"]).test()
    )
    assert [record["statistic"], record["pvalue"]] == pytest.approx([result.statistic, result.pvalue])
