"""A matrix of outcomes beside a table of samples."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import mixedtests as mt
from mixedtests.cli import app
from mixedtests.report import screens
from tests.cli.support import command, refusal
from tests.support import ROOT, panel

FLAGS = ["--samples", "samples.csv", "--groups", "subject", "--fixed", "t", "--seed", "0", "--n-resamples", "99"]
SAMPLES = panel(0, 10, 3, missing=0).drop(columns="y").assign(sample=[f"S-{at}" for at in range(30)])
GENES = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 4)), SAMPLES["sample"], ["MAX", "g2", "g3", "g4"])
GENES["MAX"] += 3 * SAMPLES["t"].to_numpy()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SAMPLES.sample(frac=1, random_state=0).to_csv("samples.csv", index=False)


def run(*flags):
    outcome = CliRunner().invoke(app, ["fixed-effects", "genes.csv", *FLAGS, *flags, "--format", "json"])
    assert outcome.exit_code == 0, outcome.output
    return pd.DataFrame(json.loads(outcome.stdout)["results"]).set_index("outcome"), outcome.stderr


def assert_as_in_python(table, rows=slice(None)):
    samples = SAMPLES.iloc[rows]
    test = mt.FixedEffectTest("t", n_resamples=99, random_state=0)
    expected = mt.screen(test, samples[["t"]], GENES.to_numpy()[rows], samples["subject"])
    assert_allclose(table[["pvalue", "effect", "effect_upper"]], expected[["pvalue", "effect", "effect_upper"]])


@pytest.mark.parametrize(
    "save",
    [
        lambda: GENES[::-1].to_csv("genes.csv"),
        lambda: GENES.T.to_csv("genes.csv", sep=";", decimal=","),
        lambda: GENES.T.rename(columns=lambda name: name.replace("-", ".")).to_csv(
            "genes.csv", sep="\t", index_label=False
        ),
        lambda: GENES.T.rename_axis("gene").reset_index().assign(note="some text").to_csv("genes.csv"),
        lambda: GENES.T.assign(gene=list(GENES)).to_csv("genes.csv", index=False),
    ],
    ids=["rows", "columns", "as R writes it", "annotated", "names last"],
)
def test_either_orientation_gives_the_screen_of_the_joined_data(save):
    save()
    table, _ = run()
    assert list(table.index) == list(GENES)
    assert_as_in_python(table)


@pytest.mark.parametrize("side", ["row", "column"])
def test_a_sample_that_one_side_lacks_is_reported(side):
    SAMPLES[1:].to_csv("samples.csv", index=False)
    (GENES[:-1] if side == "row" else GENES[:-1].T).to_csv("genes.csv")
    table, notes = run("--report", "page.html")
    assert_as_in_python(table, slice(1, -1))
    page = Path("page.html").read_text("utf-8")
    for words in ("1 sample(s) that the matrix lacks: S-29.", f"1 {side}(s) of the matrix that the samples lack: S-0."):
        assert words in notes
        assert words in page
    assert all(words in page for words in ("volcano", "95% lower", "--samples samples.csv"))


def test_a_pattern_picks_outcomes_and_repeated_names_stay_apart():
    GENES.rename(columns={"g3": "g2"}).T.to_csv("genes.csv")
    table, notes = run("--y", "g*")
    assert list(table.index) == ["g2 (row 3)", "g2 (row 4)", "g4"]
    assert "share a name" in notes


def test_a_last_row_of_totals_is_no_outcome():
    GENES.drop(columns="MAX").assign(Total=GENES.sum(axis=1)).T.to_csv("genes.csv", index_label="gene")
    table, notes = run()
    assert list(table.index) == ["g2", "g3", "g4"]
    assert "as summaries: Total" in notes


def test_numbers_that_match_both_ways_need_a_flag():
    SAMPLES.assign(sample=range(1, 31)).to_csv("samples.csv", index=False)
    pd.DataFrame(np.tile(GENES.to_numpy().T, (8, 1)), range(1, 33), range(1, 31)).to_csv("genes.csv")
    assert "--samples-in" in refusal("fixed-effects", "genes.csv", *FLAGS)
    assert_as_in_python(run("--samples-in", "columns")[0][:4])


@pytest.mark.parametrize(
    ("samples", "genes", "flags", "words"),
    [
        (SAMPLES, GENES.rename(index=lambda name: f"other {name}"), [], "Too few identifiers"),
        (SAMPLES, GENES.rename(index={"S-3": "S-4"}), [], "matrix has the identifier 'S-4' twice"),
        (SAMPLES.replace("S-3", "S-4"), GENES.T, [], "samples have the identifier 'S-4' twice"),
        (SAMPLES.assign(twin=SAMPLES["sample"][::-1].to_numpy()), GENES, [], "--sample-id"),
        (SAMPLES, GENES, ["--sample-id", "tube"], "no column 'tube'"),
        (SAMPLES, GENES, ["--output", "samples.csv"], "overwrite"),
    ],
)
def test_a_doubtful_join_is_refused(samples, genes, flags, words):
    samples.to_csv("samples.csv", index=False)
    genes.to_csv("genes.csv")
    assert words in refusal("fixed-effects", "genes.csv", *FLAGS, *flags)


def test_a_stored_screen_without_effects_is_still_shown():
    record = json.loads((ROOT / "tests/reference/screen-1.json").read_text())
    assert "Reaction  180   180.3      0.0001   0.0001" in screens.summarise(record)


def test_the_vaccine_study_shows_its_response_to_the_vaccine():
    if not (path := ROOT.parent / "shared/data/vac18_genes.csv.gz").exists():
        pytest.skip("the vaccine study is not distributed with the project")
    flags = ["--y", "ILMN_21*", "--groups", "subject", "--fixed", "stimulation", "--n-resamples", "4096"]
    text = command("fixed-effects", path, *flags)
    assert text.splitlines()[2].split()[:3] == ["ILMN_2124802", "42", "stimulation[T.LIPO5]"]
