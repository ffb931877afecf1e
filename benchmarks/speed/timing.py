"""Clocks for Python and for the peers."""

import os
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

T = TypeVar("T")
MMRM_RSCRIPT = os.environ.get("MMRM_RSCRIPT", "Rscript")
_R_PACKAGES = ["base", "lme4", "lmerTest", "pbkrtest", "nlme", "emmeans", "glmmTMB", "ordinal"]


class Unavailable(Exception):
    """A peer or a data set is not on this machine."""


def best(work: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The shortest of some runs, in seconds, and what the work returns."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - started)
    return min(seconds), answer


@contextmanager
def one_core() -> Iterator[None]:
    """For a peer with threads of its own, as pandas' parser has."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def lme4(data: pd.DataFrame, task: str, formula: str, null: str, repeats: int) -> tuple[float, float]:
    """The seconds of one repeat of a task of `lme4.R`, and its answer."""
    return in_r("lme4.R", data, task, formula, null, repeats)


def in_r(script: str, data: pd.DataFrame, *arguments: object, rscript: str = "Rscript") -> tuple[float, float]:
    """The seconds and the answer that a script of this folder prints."""
    if not shutil.which(rscript):
        raise Unavailable("R is not installed")
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "data.csv"), index=False)
        command = [rscript, Path(__file__).with_name(script), path, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if "there is no package called" in done.stderr:
        raise Unavailable("R lacks a package")
    done.check_returncode()
    seconds, answer = done.stdout.split()
    return float(seconds), float(answer)


def in_turns(*works: Callable[[], object], n_turns: int = 3, seconds: float = 0.3) -> list[float]:
    """The shortest run of each work. They take turns of some `seconds`, since the machine's speed drifts."""
    shortest = [best(work, 1)[0] for work in works]
    for _ in range(n_turns):
        shortest = [
            min(so_far, best(work, int(seconds / so_far) + 1)[0]) for work, so_far in zip(works, shortest, strict=True)
        ]
    return shortest


def by_glmm(data: pd.DataFrame, formula: str, family: str = "gaussian", **options: Any) -> Any:
    """A fit by the fastest peer that we know, without the tables that cost it further fits."""
    import glmm

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return glmm.fit(data, formula, family, **{"satterthwaite": False, "anova_test": "Wald"} | options)


def glmm_ratio(data: pd.DataFrame, formula: str, null: str, family: str = "gaussian") -> tuple[float, float]:
    """The seconds of the two fits of a likelihood ratio, which a bootstrap by hand would repeat, and the ratio."""
    options = {"reml": False} if family == "gaussian" else {}
    seconds, (full, smaller) = best(lambda: [by_glmm(data, each, family, **options) for each in (formula, null)], 20)
    return seconds, 2 * (full.loglik - smaller.loglik)


def versions() -> str:
    """Those of R and of the peers in it."""
    found = []
    for rscript, packages in [("Rscript", _R_PACKAGES), (MMRM_RSCRIPT, ["mmrm"])]:
        for name in packages if shutil.which(rscript) else ():
            done = subprocess.run(
                [rscript, "-e", f"cat(format(packageVersion('{name}')))"], capture_output=True, check=False
            )
            found += [f"{name.replace('base', 'R')} {done.stdout.decode()}"] if done.stdout else []
    return ", ".join(found)
