import html
import json
import re
import shlex

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mixedtests as mt
from mixedtests.models.fitted.pictures import KINDS
from tests.cli.support import DATASETS, SLEEP, command, refusal

FORMULA = "distance ~ age * Sex + (1 | Subject)"
FIT = ["fit", DATASETS / "orthodont.csv", FORMULA]


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_each_plot_has_a_flag(tmp_path):
    command(
        *FIT, "--contrasts", "Sex", "--by", "age", *(w for kind in KINDS for w in (f"--plot-{kind}", f"{kind}.svg"))
    )
    assert len({path.read_text("utf-8") for path in tmp_path.glob("*.svg")}) == len(KINDS)
    assert "--contrasts" in refusal(*FIT, "--plot-contrasts", "a.png")
    assert "--plot-means" in refusal(*FIT, "--plot-means", "a.jpg")
    assert "another output" in refusal(*FIT, "--plot-means", "a.png", "--plot", "a.png")


def test_the_further_tables_are_the_models():
    names = ("residuals", "random-effects", "influence", "autocorrelation", "variogram")
    flags = [word for name in names for word in (f"--{name}", f"{name}.csv")]
    record = json.loads(
        command(*FIT, *flags, "--variance-intervals", "profile", "--fit-statistics", "--format", "json")
    )
    model = mt.fit_formula(FORMULA, mt.datasets.load_orthodont())
    assert_allclose(pd.read_csv("residuals.csv")["pearson_residual"], model.residuals("pearson"), atol=1e-7)
    for name in names[1:]:
        table = getattr(model, name.replace("-", "_"))()
        assert_allclose(pd.read_csv(f"{name}.csv")[table.columns], table, atol=1e-6)
    assert_allclose(
        [row["upper"] for row in record["tables"]["variance_intervals"]], model.variance_intervals()["upper"]
    )
    assert_allclose([row["value"] for row in record["tables"]["fit_statistics"]], model.fit_statistics())


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ([*FIT, "--where", "age>8", "--variance-intervals", "bootstrap", "--n-resamples", "19"], "rows with age>8"),
        ([*SLEEP, "--where", "Days>1"], "144 observations of 18 subjects"),
        (["fixed-effects", FIT[1], "--y", "distance", "--groups", "Subject", "--by", "Sex"], "2 tests"),
    ],
    ids=["model", "result", "screen"],
)
def test_a_report_has_the_methods_and_a_call_that_gives_the_same_tables(tmp_path, words, said):
    printed = command(
        *words, "--format", "markdown", "--output", "a.tex", "--methods-text", "m.txt", "--report", "a.html"
    )
    page, paragraph = html.unescape((tmp_path / "a.html").read_text("utf-8")), (tmp_path / "m.txt").read_text("utf-8")
    assert said in paragraph
    assert paragraph.splitlines()[0] in page
    assert "--:" in printed
    assert command(*shlex.split(re.search("<pre>(.*)</pre>", page)[1])[1:], "--format", "latex") == (
        tmp_path / "a.tex"
    ).read_text("utf-8")
