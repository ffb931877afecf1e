"""What was written against release 0.1.0, and what it stored."""

import json
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import mixedtests as mt
from tests.cli.support import DATASETS, command
from tests.support import ROOT

_, *SECTIONS = (ROOT / "tests/reference/examples-0.1.0.md").read_text("utf-8").split("\n## ")
PAGES = dict(section.split("\n", 1) for section in SECTIONS)
STORED = list(map(json.loads, (ROOT / "tests/reference/results-0.1.0.jsonl").read_text("utf-8").splitlines()))


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_of_its_manual_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    for path in DATASETS.glob("*.csv"):
        Path(path.name).write_bytes(path.read_bytes())
    namespace = {"__name__": "example"}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", PAGES[page], re.DOTALL):
        if language == "python":
            exec(code, namespace)
            continue
        for words in map(shlex.split, code.replace("\\\n", " ").splitlines()):
            if words[:1] == ["mixedtests"] and words[1] != "demo":  # which has a test of its own
                print(command(*words[1:]))
    plt.close("all")
    assert capsys.readouterr().out.strip()


@pytest.mark.parametrize("record", STORED, ids=lambda record: record["test_name"])
def test_its_results_open_whole(record):
    result = mt.HypothesisResult.from_dict(record)
    written = result.to_dict(null_distribution=True)
    assert {key: written[key] for key in record} == record | {
        "pvalue_interval": pytest.approx(record["pvalue_interval"])
    }
    assert record["null_hypothesis"][:40] in result.summary()
