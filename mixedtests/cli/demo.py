"""Each test, a model and a growth chart, on the bundled data."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

import typer

from mixedtests.cli import centiles, fit
from mixedtests.cli.options import Options
from mixedtests.cli.output import write_whole
from mixedtests.cli.run import command_line, run

_DATA = {
    "sleepstudy": ("Reaction", "Subject"),
    "orthodont": ("distance", "Subject"),
    "bodyweight": ("weight", "Rat"),
    "orange": ("circumference", "Tree"),
}
_EXAMPLES: list[tuple[str, str, str, str, dict[str, Any]]] = [
    ("Do reactions slow with lost sleep?", "constant-mean", "ConstantMeanTest", "sleepstudy", {"time": "Days"}),
    (
        "Do people slow at different rates?",
        "variance-components",
        "VarianceComponentTest",
        "sleepstudy",
        {"fixed": "Days", "random": "1 + Days", "null_random": "1"},
    ),
    (
        "Do orange trees grow along a line?",
        "goodness-of-fit",
        "GoodnessOfFitTest",
        "orange",
        {"covariates": ["age"], "random": "0 + age", "bandwidth": "500"},
    ),
    (
        "Does diet change rats' weight curves?",
        "functional-treatment",
        "FunctionalTreatmentTest",
        "bodyweight",
        {"time": "Time", "treatment": "Diet"},
    ),
    (
        "Can boys and girls share one chart of jaw growth?",
        "reference-charts",
        "ReferenceChartTest",
        "orthodont",
        {"time": "age", "population": "Sex"},
    ),
    (
        "Do their jaws grow at different rates?",
        "fixed-effects",
        "FixedEffectTest",
        "orthodont",
        {"fixed": "age * Sex", "null_fixed": "age + Sex", "random": "1 + age"},
    ),
]


def run_demo(folder: str | None) -> None:
    """Print each example's question, command and result, and save the data in `folder` if one is given."""
    sources = {name: files("mixedtests.datasets") / f"{name}.csv" for name in _DATA}
    if folder:
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name, source in sources.items():
            target = Path(folder, f"{name}.csv")
            content = source.read_bytes()
            if target.exists() and target.read_bytes() != content:
                raise ValueError(f"{target} exists and holds other data. Choose another folder.")
            write_whole(target, content)

    def show(question: str, command: str, given: dict[str, Any], options: Options, runner: Callable[..., None]) -> None:
        shown = replace(options, file=str(Path(folder or "", f"{options.file}.csv")))
        typer.echo(f"# {question}\n$ {command_line(command, given, shown)}\n")
        with as_file(sources[options.file]) as path:
            runner(given, replace(options, file=str(path)))
        typer.echo()

    for question, command, test_name, data, parameters in _EXAMPLES:
        y, groups = _DATA[data]
        show(question, command, parameters, Options(data, [y], [groups], seed=0), partial(run, command, test_name))
    model = {"formula": "distance ~ age * Sex + (1 | Subject)"}
    show("By how much?", "fit", model, Options("orthodont"), fit.run)
    chart = {"time": "age", "quantiles": "0.03,0.5,0.97"}
    jaws = Options("orthodont", ["distance"], ["Subject"], by=["Sex"])
    show("What is a usual jaw at each age?", "centiles", chart, jaws, centiles.run)
    if not folder:
        typer.echo("To try these commands yourself, get the data with: mixedtests demo --save .")
