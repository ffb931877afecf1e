"""Time the work of the performance page here and in another checkout, taking turns. Over 15% more is a miss.

Each kind of work is timed at one size, without its peer.
"""

import argparse
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.base import clone

import mixedtests as mt
from benchmarks.speed import covariances, factors, families, fits, scale, screens, tables
from benchmarks.speed.data import long
from benchmarks.speed.peers import SLOPE, read, run_test
from benchmarks.speed.timing import best
from benchmarks.thresholds import at_most, exit_on_a_miss

_ROWS, _N_TURNS, _SECONDS = 100_000, 3, 1.0


def works(data: Path, textbook: Path) -> dict[str, Callable[[], Any]]:
    """By description."""
    cd4, sleep = read("cd4", data / "cd4_macs.csv"), read("sleepstudy", None)
    slope, files = mt.VarianceComponentTest("t", "1 + t", "1", random_state=0), sorted(textbook.glob("*.csv*"))
    frames = {path.name.partition(".")[0]: pd.read_csv(path) for path in [*files, data / "fev.csv", data / "bcva.csv"]}
    tests = {
        "bootstrap LRT, sleepstudy": (clone(slope).set_params(statistic="lrt", method="bootstrap"), sleep),
        "bootstrap LRT, CD4": (clone(slope).set_params(statistic="lrt", method="bootstrap", n_resamples=999), cd4),
        "default fixed effect, CD4": (mt.FixedEffectTest("t", "1", "1 + t"), cd4),
        "default slope, CD4": (slope, cd4),
        "its flips alone": (clone(slope).set_params(method="sign_flip"), cd4),
        "default DIP": (mt.ConstantMeanTest(), long(100, 20, regular=True)),
        "published DIP": (mt.ConstantMeanTest.published(), long(100, 20, regular=True)),
        "default goodness of fit": (mt.GoodnessOfFitTest(), long(200, 3)),
        "published goodness of fit": (mt.GoodnessOfFitTest.published(), long(200, 3)),
        "the same with slopes, CD4": (mt.GoodnessOfFitTest.published(random="1 + t", n_resamples=19), cd4),
    }
    found: dict[str, Callable[[], Any]] = {name: partial(run_test, *pair, 1) for name, pair in tests.items()}
    for name, estimator in scale.GROWING.items():
        estimator.set_params(**{"n_resamples": scale.N_RESAMPLES} if hasattr(estimator, "test") else {})
        shape = (20, _ROWS // 20, True) if name.startswith("Functional") else (_ROWS // 10, 10, False)
        found[name] = partial(scale._analyse, estimator, *shape)
    for name, test, size, options in [
        ("arm × time", screens.INTERACTION, 5000, {}),
        ("unequal arms", screens.INTERACTION, 100, {"n_first_arm": 9}),
        ("own gaps", screens.INTERACTION, 100, {"missing": 0.1}),
        ("constant mean", mt.ConstantMeanTest("t", random_state=0), 1000, {}),
        ("random slope", slope, 50, {}),
    ]:
        found[f"screen, {name}"] = partial(mt.screen, test, *screens._data(size, **options))
    for name, (formula, _) in covariances.TRIALS.items():
        found[name] = partial(mt.fit_formula, formula, frames[name], **covariances.VISITS)
    found |= {f"fit: {name}": partial(job.fit, job.frame(textbook)) for name, job in fits.JOBS.items()}
    of_tables = {name: work for name, work in tables.measures().items() if "50,000" not in name}
    return (
        found
        | of_tables
        | {
            "one fit, 2,000 subjects": partial(mt.fit_formula, SLOPE, long(2000, 10)),
            "three levels": partial(factors._levels, _ROWS),
            "Kenward–Roger": partial(factors._kenward_roger_seconds, _ROWS),
            "AR(1), long series": partial(covariances._long, _ROWS),
            "unstructured, 5 visits": partial(covariances._wide, _ROWS),
            "slope with AR(1)": covariances._slope,
            "cbpp, bootstrap": partial(
                mt.compare, *families.HERDS, frames["cbpp"], family="binomial", method="bootstrap"
            ),
            "binary, one factor": partial(families._growth, _ROWS),
        }
    )


def _serve(found: dict[str, Callable[[], Any]]) -> None:
    for line in sys.stdin:
        once = best(work := found[line.strip()], 1)[0]
        print(min(once, best(work, min(int(_SECONDS / once), 20))[0]) if once < _SECONDS else once, flush=True)


def main() -> None:
    """Print the least seconds on either side, and their ratio."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder of the other checkout")
    parser.add_argument("data", type=Path, help="a folder with cd4_macs.csv, fev.csv and bcva.csv")
    parser.add_argument("textbook", type=Path, help="a folder with cbpp.csv and the data sets of the fits")
    parser.add_argument("--only", default="", help="a part of the descriptions to time")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments, here = parser.parse_args(), Path(__file__).parents[2]
    found = works(arguments.data, arguments.textbook)
    if arguments.serve:
        return _serve(found)
    # Each side imports its own package first, and then these benchmarks.
    start = f"import sys, mixedtests; sys.path[0] = {str(here)!r}; from benchmarks.speed.beside import main; main()"
    command = [
        sys.executable,
        "-c",
        start,
        "--serve",
        *(str(path.resolve()) for path in (here, arguments.data, arguments.textbook)),
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": os.environ | {"OPENBLAS_NUM_THREADS": "1"}}
    sides = [subprocess.Popen(command, cwd=folder, text=True, **pipes) for folder in (here, arguments.other)]
    for name in (name for name in found if arguments.only in name):
        ours, theirs = map(min, zip(*([_ask(side, name) for side in sides] for _ in range(_N_TURNS)), strict=True))
        print(f"{name}: {ours:.4g} s against {theirs:.4g} s, {at_most(name, ours / theirs, 1.15):.2f}×", flush=True)
    for side in sides:
        side.communicate()
    exit_on_a_miss()


def _ask(side: subprocess.Popen, name: str) -> float:
    print(name, file=side.stdin, flush=True)
    return float(side.stdout.readline())


if __name__ == "__main__":
    main()
