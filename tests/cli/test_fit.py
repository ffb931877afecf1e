import html
import io
import json
import re
import shlex
from importlib import import_module
from pkgutil import iter_modules

import pandas as pd
import pytest

import mixedtests as mt
import mixedtests.methods
from mixedtests.report import tables
from mixedtests.report.models import Summary, stacked
from tests.cli.support import command, refusal
from tests.models.dense import factors
from tests.support import ROOT

FORMULA = "y ~ f * g + x + (1 | a/c) + (1 | b)"
TABLES = ["--anova", "--means", "f", "--contrasts", "f", "--by", "g", "--at", "x=2", "--adjust", "holm"]


@pytest.fixture
def path(tmp_path):
    factors().to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


def test_every_format_has_the_models_tables(path):
    model = mt.fit_formula(FORMULA, factors(), weights="w")
    flags = ["fit", path, FORMULA, "--weights", "w", "--df", "kenward_roger", *TABLES]
    stored = json.loads(command(*flags, "--format", "json", "--output", path.with_name("out.tsv")))
    pairs = model.contrasts("f", "g", "kenward_roger", "holm", at={"x": 2}).reset_index()
    pd.testing.assert_frame_equal(pd.DataFrame(stored["tables"]["contrasts of f, adjusted by holm"]), pairs, rtol=1e-5)
    assert (stored["schema_version"], stored["loglik"]) == (1, pytest.approx(model.loglik_))
    rows = pd.read_csv(path.with_name("out.tsv"), sep="\t")
    assert rows.query("table == 'anova'")["pvalue"].tolist() == pytest.approx(
        model.anova("kenward_roger")["pvalue"].tolist(), rel=1e-5
    )
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(command(*flags, "--format", "csv"))), rows)
    assert all(heading in command(*flags) for heading in ("Variance components", "Type III tests", "Means of f"))


def test_a_stored_model_of_the_first_version_keeps_its_keys(path):
    stored = json.loads((ROOT / "tests/reference/model-1.json").read_text())
    now = json.loads(command("fit", path, FORMULA, *TABLES, "--format", "json"))
    assert stored.keys() <= now.keys()
    assert all(rows[0].keys() <= now["tables"][name][0].keys() for name, rows in stored["tables"].items())


@pytest.mark.parametrize("words", [["fit", FORMULA, "--anova"], ["compare", "y ~ x + (1 | a/c)", "y ~ x + (1 | a)"]])
def test_the_report_holds_the_command_that_repeats_it(path, words):
    report = path.with_name("report.html")
    printed = command(words[0], path, *words[1:], "--report", report, "--plot", path.with_name("plot.png"))
    again = shlex.split(html.unescape(re.search("<pre>(.*)</pre>", report.read_text())[1]))
    assert command(*again[1:]) == printed
    assert re.search(r"\b0\.\d{4}\b", printed.partition("Coefficients")[2] or printed)[0] in report.read_text()
    assert path.with_name("plot.png").stat().st_size


def test_compare_and_the_tests_own_commands_agree_with_the_library(path):
    expected = mt.compare("y ~ x + g + (1 | a/c)", "y ~ x + (1 | a/c)", factors(), weights="w", random_state=0).pvalue
    shared = ["--weights", "w", "--seed", 0, "--format", "json"]
    own = ["fixed-effects", path, "--y", "y", "--fixed", "x + g", "--null-fixed", "x", "--random", "(1 | a/c)"]
    for words in (["compare", path, "y ~ x + g + (1 | a/c)", "y ~ x + (1 | a/c)"], own, [*own, "--groups", "a"]):
        assert json.loads(command(*words, *shared))["pvalue"] == expected


@pytest.mark.parametrize("name", ["rate", "se", "df", "table", "contrast", "estimable", "pvalue", "term"])
def test_a_factor_that_is_named_like_a_column_of_a_table_keeps_its_labels(path, name):
    data = factors()
    data.assign(y=data["y"].abs().round(), **{name: data["g"].map({"u": "slow", "v": "fast"})}).to_csv(
        path, index=False
    )
    flags = ["--family", "poisson", "--means", "f", "--contrasts", "f", "--by", name, "--format", "json"]
    record = json.loads(command("fit", path, f"y ~ f * {name}", *flags))
    for heading in ("means of f", "contrasts of f, adjusted by tukey"):
        rows = record["tables"][heading]
        assert [next(iter(row.values())) for row in rows] == 3 * ["fast"] + 3 * ["slow"]
        assert all(isinstance(row["se"], float) and row["estimable"] is True for row in rows)
    for text in (Summary(record), Summary(record)._repr_html_(), tables.delimited(stacked(record), "csv")):
        assert text.count("fast") == 6
    assert {row["table"] for row in stacked(record)} <= set(record["tables"])


def test_the_means_of_a_band_and_its_notes_reach_the_command(path):
    band, condition = "cut(x, c(-9, 0, 9))", "I(w >= 1)"
    formula = f"I(sin(9 * y) > 0) ~ f * {band} + {condition} + (1 | a)"
    model = mt.fit_formula(formula, factors(), family="binomial")
    first = model.marginal_means(band).index[0]
    flags = ["--family", "binomial", "--means", f"f:{band}", "--at", f"{condition}=TRUE", "--at", f"{band}={first}"]
    record = json.loads(command("fit", path, formula, *flags, "--at", "f=r", "--at", "f=p", "--format", "json"))
    expected = model.marginal_means("f", at={band: first, condition: True, "f": ["r", "p"]})["estimate"]
    assert [row["estimate"] for row in record["tables"][f"means of f:{band}"]] == pytest.approx(expected, rel=1e-4)
    assert "random effects are zero" in " ".join(record["notes"])


def test_a_factors_labels_stay_text(tmp_path):
    data = factors()
    data.assign(b=data["b"].map(lambda level: "0" * level + "7")).to_csv(tmp_path / "zeros.csv", index=False)
    assert "7 levels of b" in command("fit", tmp_path / "zeros.csv", "exp(y / 9) ~ x + (1 | b)")


WITHOUT_CHOICE = {"paragraph", "curve_difference", "zero_inflation"}
WITH_METHODS = {module.name for module in iter_modules(mixedtests.methods.__path__)} - WITHOUT_CHOICE


@pytest.mark.parametrize("name", sorted(WITH_METHODS))
def test_the_help_says_what_each_method_assumes(name):
    methods, name = import_module(f"mixedtests.methods.{name}").METHODS, name.replace("_", "-")
    text = "".join(command(name, "--help").split())
    assert all("".join(f"{key}: {each.does}; assumes {each.assumes}".split()) in text for key, each in methods.items())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["y ~ x + (1 | aa)"], "Did you mean 'a'"),
        (["f ~ x"], "not a number"),
        (["y ~ x", "--by", "g"], "--by is for --means, --contrasts"),
        (["y ~ x + f", "--means", "f", "--at", "x"], "as in week=0,12"),
        (["y ~ x + (1 | a)", "--method", "ml", "--df", "kenward_roger"], "needs a fit by REML"),
    ],
)
def test_refusals(path, words, message):
    assert message in refusal("fit", path, *words)
