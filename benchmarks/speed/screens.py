"""Screens of 36 subjects × 5: beside lmerTest, at the scale of a genome, and on a cluster."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mixedtests as mt
from benchmarks.speed.scale import alone
from benchmarks.speed.timing import best, in_r
from benchmarks.thresholds import at_least
from benchmarks.validation.screening import Outcomes

INTERACTION = mt.FixedEffectTest("t * arm", "t + arm", random_state=0)


def _data(n_outcomes: int, **options: float) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """One outcome in 250 has a strong effect."""
    return Outcomes(n_outcomes, "t3", n_planted=n_outcomes // 250, size=7, **options)(np.random.default_rng(0))


def _beside_lmertest() -> str:
    X, Y, groups = _data(5000)
    seconds, table = best(lambda: mt.screen(INTERACTION, X, Y, groups))
    theirs, answer = in_r("screens.R", X.assign(subject=groups).join(pd.DataFrame(Y[:, :100]).add_prefix("y")))
    assert_allclose(table["effect"][:100].sum(), answer, rtol=1e-6)
    ratio = at_least("a screen beside lmerTest", theirs * 5000 / seconds, 100)
    return f"{seconds / 5000 * 1e6:.0f} µs against {1000 * theirs:.0f} ms: **{ratio:,.0f}×**"


def _per_outcome(test: mt.ResamplingTest, n_outcomes: int, **options: float) -> str:
    data = _data(n_outcomes, **options)
    return f"{best(lambda: mt.screen(test, *data), 1)[0] / n_outcomes * 1e3:.2g} ms"


def _genome() -> float:
    data = _data(50_000)
    return best(lambda: mt.screen(INTERACTION, *data), 1)[0]


def _from_files() -> float:
    X, Y, groups = _data(50_000)
    samples = X.assign(subject=groups).rename(index="S{}".format)
    flags = ["--groups", "subject", "--fixed", "t * arm", "--null-fixed", "t + arm", "--report", "page.html"]
    command = [sys.executable, "-m", "mixedtests", "fixed-effects", "genes.csv", "--samples", "samples.csv", *flags]
    with tempfile.TemporaryDirectory() as folder:
        samples.to_csv(Path(folder, "samples.csv"))
        genes = pd.DataFrame(Y.T, columns=samples.index).rename(index="gene{}".format)
        genes.to_csv(Path(folder, "genes.csv"), float_format="%.5f")
        return best(partial(subprocess.run, command, cwd=folder, check=True, capture_output=True), 1)[0]


def _on_a_cluster() -> str:
    from distributed import Client

    data = _data(50_000)
    serial = mt.screen(INTERACTION, *data)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None), joblib.parallel_config(backend="dask"):
        seconds, table = best(lambda: mt.screen(INTERACTION, *data), 2)
    assert_frame_equal(table, serial, check_exact=True)
    return f"{seconds:.2f} s, and the same table"


def measures() -> dict[str, partial]:
    """By description."""
    slope = mt.VarianceComponentTest("t", "1 + t", "1", random_state=0)
    return {
        "arm × time, an outcome of 5,000, beside lmerTest": partial(_beside_lmertest),
        "50,000 outcomes": partial(alone, _genome),
        "the same on two local Dask workers": partial(_on_a_cluster),
        "the same from CSV files to a report": partial(alone, _from_files),
        "an outcome, arms of 9 and 27": partial(_per_outcome, INTERACTION, 1000, n_first_arm=9),
        "an outcome with gaps of its own": partial(_per_outcome, INTERACTION, 500, missing=0.1),
        "an outcome, constant mean": partial(_per_outcome, mt.ConstantMeanTest("t", random_state=0), 5000),
        "an outcome, random slope": partial(_per_outcome, slope, 250),
    }
