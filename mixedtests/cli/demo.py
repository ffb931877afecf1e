"""Each test of a normal response, a model and a growth chart, on the bundled data."""

import shlex
from importlib.resources import as_file, files
from pathlib import Path

import typer

from mixedtests.cli.registration import app
from mixedtests.saving import write_whole

# Each data set, with the flags for its response and its subjects.
_SLEEP = "sleepstudy.csv --y Reaction --groups Subject"
_JAWS = "orthodont.csv --y distance --groups Subject"
_RATS = "bodyweight.csv --y weight --groups Rat"
_TREES = "orange.csv --y circumference --groups Tree"
_EXAMPLES = {
    "Do reactions slow with lost sleep?": f"constant-mean {_SLEEP} --time Days --seed 0",
    "Do people slow at different rates?": (
        f"variance-components {_SLEEP} --fixed Days --random '1 + Days' --null-random 1 --seed 0"
    ),
    "Do orange trees grow along a line?": (
        f"goodness-of-fit {_TREES} --covariates age --random '0 + age' --bandwidth 500 --seed 0"
    ),
    "Does diet change rats' weight curves?": f"functional-treatment {_RATS} --time Time --treatment Diet --seed 0",
    "Can boys and girls share one chart of jaw growth?": (
        f"reference-charts {_JAWS} --time age --population Sex --seed 0"
    ),
    "At which ages do their jaws differ?": f"curve-difference {_JAWS} --time age --treatment Sex --seed 0",
    "Do their jaws grow at different rates?": (
        f"fixed-effects {_JAWS} --fixed 'age * Sex' --null-fixed 'age + Sex' --random '1 + age' --seed 0"
    ),
    "By how much?": "fit orthodont.csv 'distance ~ age * Sex + (1 | Subject)'",
    "What is a usual jaw at each age?": f"centiles {_JAWS} --time age --quantiles 0.03,0.5,0.97 --by Sex",
}


def run_demo(folder: str | None) -> None:
    """Print each example's question, command and result, and save the data in `folder` if one is given."""
    examples = {question: shlex.split(line) for question, line in _EXAMPLES.items()}
    sources = {name: files("mixedtests.datasets") / name for _, name, *_ in examples.values()}
    if folder:
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name, source in sources.items():
            target = Path(folder, name)
            content = source.read_bytes()
            if target.exists() and target.read_bytes() != content:
                raise ValueError(f"{target} exists and holds other data. Choose another folder.")
            write_whole(target, content)

    for question, (command, name, *flags) in examples.items():
        shown = shlex.join(["mixedtests", command, str(Path(folder or "", name)), *flags])
        typer.echo(f"# {question}\n$ {shown}\n")
        with as_file(sources[name]) as path:
            if status := app([command, str(path), *flags], standalone_mode=False):
                raise typer.Exit(status)
        typer.echo()
    if not folder:
        typer.echo("To try these commands yourself, get the data with: mixedtests demo --save .")
