import csv
import io
import json
import os
import queue
import shlex
import signal
import subprocess
import sys
import time

import psutil
import pytest
import typer
from numpy.testing import assert_allclose

import mixedtests as mt
from mixedtests.cli.registration import repeat_interrupt, reported
from tests.cli.support import SLEEP, command, refusal
from tests.support import ROOT, fit, panel

ROLES = ["--y", "y", "--groups", "subject", "--seed", "3", "--n-resamples", "49"]


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = panel().round(3)
    data.to_csv("data.csv", index=False)
    return data


@pytest.mark.filterwarnings('ignore:method="nominal"')
@pytest.mark.parametrize(
    ("words", "test"),
    [
        ("constant-mean --time t --published", mt.ConstantMeanTest.published(time="t")),
        ("variance-components --fixed t --random '1 + t' --null-random 1", mt.VarianceComponentTest("t", "1 + t", "1")),
        (
            "goodness-of-fit --null 2 --covariates t --bandwidth 2 --published",
            mt.GoodnessOfFitTest.published(null=2, smoother__covariates="t", smoother__bandwidth=2),
        ),
        (
            "functional-treatment --time t --treatment arm --effect main --contrast 1,-1 --ranks",
            mt.FunctionalTreatmentTest(effect="main", contrast=[[1.0, -1.0]], ranks=True),
        ),
        (
            "curve-difference --effect interaction --bandwidth 2 --period 7",
            mt.CurveDifferenceTest(smoother=mt.LocalPolynomialRegressor(2, period=7), effect="interaction"),
        ),
        ("reference-charts --degree 2 --published", mt.ReferenceChartTest.published(degree=2)),
        (
            "fixed-effects --fixed 't * arm' --null-fixed t --statistic wald",
            mt.FixedEffectTest("t * arm", "t", statistic="wald"),
        ),
    ],
)
def test_the_json_of_a_command_is_that_of_the_class(data, words, test):
    name, *flags = shlex.split(words)
    expected = fit(test.set_params(random_state=3, n_resamples=49), data).test().to_dict()
    found = json.loads(command(name, "data.csv", *ROLES, *flags, "--format", "json"))
    again = type(test)().set_params(**found["parameters"])  # which name the columns in other ways
    assert found == fit(again, data).test().to_dict() == expected | {"parameters": found["parameters"]}


def test_the_commands_of_the_demo_give_its_results(tmp_path):
    text = command("demo", "--save", tmp_path)
    lines = [shlex.split(line)[2:] for line in text.splitlines() if line.startswith("$ ")]
    assert len({line[0] for line in lines}) == 9
    assert all(command(*line) in text for line in lines)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "Give --y"),
        (["--y", "y"], "Give --groups"),
        ([*ROLES, "--method", "magic"], "'dip' with 'auto'"),
        ([*ROLES, "--time", "arm"], "column 'arm' has 'a'"),
        ([*ROLES, "--n-resamples", "99999999"], "above the limit"),
        ([*ROLES, "--format", "xml"], "--format must be one of"),
        ([*ROLES, "--output", "data.csv"], "would overwrite the data"),
        ([*ROLES, "--report", "nowhere/page.html"], "a folder that exists"),
    ],
)
def test_bad_flags_get_one_message_and_status_2(data, flags, message):
    assert message in refusal("constant-mean", "data.csv", *flags)


def test_a_missing_file_is_named():
    assert "Cannot read absent.csv" in refusal("constant-mean", "absent.csv", *ROLES)


def test_a_pattern_and_strata_screen_as_the_function_does(data):
    data = data.assign(y2=data["y"].round(), y3=data["y"].astype(object).where(data.index != 2, "lost"))
    data.to_csv("data.csv", index=False)
    text = command("constant-mean", "data.csv", "--y", "y*", *ROLES[2:], "--by", "arm", "--format", "csv")
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [(row["stratum"], row["outcome"]) for row in rows] == [
        (f"arm={a}", y) for a in "ab" for y in ("y", "y2", "y3")
    ]
    assert "Row 4, column 'y3' has 'lost'" in rows[2]["error"]
    part = data[data["arm"] == "b"]
    expected = mt.screen(
        mt.ConstantMeanTest(n_resamples=49, random_state=3), part[["t"]], part[["y", "y2"]], part["subject"]
    )
    assert_allclose([float(row["adjusted_pvalue"]) for row in rows[3:5]], expected["adjusted_pvalue"])


def test_a_screen_keeps_the_keys_of_schema_1():
    stored = json.loads((ROOT / "tests/reference/screen-1.json").read_text())
    written = json.loads(command(*SLEEP[:3], "React*", *SLEEP[4:], "--format", "json"))
    assert written.keys() >= stored.keys()
    assert written["results"][0].keys() >= stored["results"][0].keys()


@pytest.mark.parametrize("screens", [False, True])
def test_text_from_a_file_stays_text(data, tmp_path, screens):
    code, tag = "__import__('pathlib').Path('ran').touch()", '=1+1<script src="x">'
    data.rename(columns={"t": code, "y": tag}).replace({"arm": {"a": "@<i>"}}).to_csv("data.csv", index=False)
    flags = ["--y", "=1*" if screens else tag, *ROLES[2:], "--output", "out.csv", "--report", "page.html"]
    command("fixed-effects", "data.csv", *flags, *["--fixed", code] * screens)
    page, cells = (tmp_path / "page.html").read_text("utf-8"), csv.reader((tmp_path / "out.csv").open(encoding="utf-8"))
    assert not (tmp_path / "ran").exists()
    assert "&lt;script" in page
    assert "<script" not in page
    assert not any(cell.startswith(("=", "@")) for row in cells for cell in row)


def test_a_report_stands_alone_and_its_command_reproduces_it(data, tmp_path):
    text = command(
        "constant-mean", "data.csv", *ROLES[:4], "--report", "page.html", "--plot", "plot.png", "--output", "out.json"
    )
    page = (tmp_path / "page.html").read_text("utf-8")
    assert 'src="data:image/png' in page
    assert "http" not in page.replace("http-equiv", "").split("base64")[0]
    assert command(*shlex.split(page.split("<pre>")[1].split("</pre>")[0])[1:]) == text
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads((tmp_path / "out.json").read_text())["n_subjects"] == 14


def test_a_failed_write_leaves_the_old_file_and_no_other(data, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(AssertionError, match=r"Cannot write .*out\.csv: No space left"):
        command("constant-mean", "data.csv", *ROLES, "--output", "out.csv")
    assert (tmp_path / "out.csv").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "out.csv"]


def _running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_stops_the_workers_and_writes_nothing(data, tmp_path):
    data.assign(**{f"y{power}": data["y"] ** power for power in range(2, 60)}).to_csv("data.csv", index=False)
    words = ["fixed-effects", "data.csv", "--y", "y*", "--groups", "subject", "--n-resamples", "29999", "--jobs", "2"]
    words += ["--method", "bootstrap"]  # slow enough to need workers
    with psutil.Popen(
        [sys.executable, "-m", "mixedtests", *words, "--output", "out.csv"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell's background job ignores it
    ) as process:
        while len(workers := process.children()) < 3 and process.poll() is None:
            time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        try:
            errors = process.communicate(timeout=30)[1]
        except subprocess.TimeoutExpired:
            for each in [*process.children(), process]:
                each.kill()
            raise
    psutil.wait_procs(workers, timeout=2)
    assert process.returncode == 130, errors
    assert not any(map(_running, workers))
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(("first", "expected"), [(KeyboardInterrupt, typer.Exit), (KeyError, RuntimeError)])
def test_a_failure_to_tidy_up_after_an_interrupt_is_still_an_interrupt(first, expected):
    with pytest.raises(expected) as raised, reported():
        try:
            raise first
        finally:
            raise RuntimeError("cannot join thread before it is started")
    assert raised.type is expected


def test_an_interrupt_that_python_would_discard_is_repeated(monkeypatch):
    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    sent = queue.Queue()
    monkeypatch.setattr(sys, "unraisablehook", repeat_interrupt)
    monkeypatch.setattr(signal, "raise_signal", sent.put)
    Interrupted()
    assert sent.get(timeout=10) == signal.SIGINT
