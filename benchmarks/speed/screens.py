"""Screens of 36 subjects × 5: beside loops of fits, at the scale of a genome, and on a cluster."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest.mock import patch

import joblib
import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone

import mixedtests as mt
from benchmarks.speed.scale import alone
from benchmarks.speed.standings import duration, record
from benchmarks.speed.timing import best, by_glmm, in_r, in_turns
from benchmarks.thresholds import at_least, at_most
from benchmarks.validation.screening import Outcomes

INTERACTION = mt.FixedEffectTest("t * arm", "t + arm", random_state=0)
_FORMULA = "y ~ t * arm + (1 | subject)"


def _data(n_outcomes: int, **options: float) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """One outcome in 250 has a strong effect."""
    return Outcomes(n_outcomes, "t3", n_planted=n_outcomes // 250, size=7, **options)(np.random.default_rng(0))


def _counts(n_outcomes: int) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    (X, _, groups), rng = _data(n_outcomes), np.random.default_rng(1)
    levels = 2 + rng.normal(size=n_outcomes) + 0.5 * rng.normal(size=(36, n_outcomes))
    return X, rng.poisson(np.exp(levels[groups])), groups


def _beside_loops(family: str) -> None:
    is_normal = family == "gaussian"
    (X, Y, groups), test = (_data if is_normal else _counts)(5000), clone(INTERACTION).set_params(family=family)
    seconds, table = best(lambda: mt.screen(test, X, Y, groups))
    data = X.assign(subject=groups.astype(str))
    frames = [data.assign(y=1.0 * y) for y in Y.T[:100]]
    total, fits = best(lambda: [by_glmm(each, _FORMULA, family, satterthwaite=is_normal) for each in frames])
    in_lme4 = in_r("screens.R", data.join(pd.DataFrame(Y[:, :100]).add_prefix("y")), family)
    for peer, least, (theirs, answer) in [
        ("lmerTest" if is_normal else "`glmer`", 100, in_lme4),
        ("glmm", 0, (total / 100, sum(fit.beta[-1] for fit in fits))),
    ]:
        assert_allclose(table["effect"][:100].sum(), answer, rtol=1e-6, atol=0 if is_normal else 2e-3)
        record(
            f"an outcome of a screen of 5,000, {'normal' if is_normal else 'counts'}",
            peer,
            seconds / 5000,
            theirs,
            least,
        )


def _per_outcome(test: mt.ResamplingTest, n_outcomes: int, most: float = 8, **options: float) -> str:
    jobs = partial(mt.screen, test, *_data(n_outcomes, **options)), partial(mt.screen, INTERACTION, *_data(n_outcomes))
    own, plain = in_turns(*jobs, n_turns=1)
    ratio = at_most(f"a screen of {test} with {options}, over a plain one", own / plain, most)
    return f"{duration(own / n_outcomes)}, or {ratio:.1f} times a plain one"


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
    single, serial = best(lambda: mt.screen(INTERACTION, *data), 2)
    # Dask leaves settings in the environment that would slow every later child, R included.
    with (
        patch.dict(os.environ),
        Client(n_workers=2, threads_per_worker=1, dashboard_address=None),
        joblib.parallel_config(backend="dask"),
    ):
        seconds, table = best(lambda: mt.screen(INTERACTION, *data), 2)
    assert_frame_equal(table, serial, check_exact=True)
    return f"{at_least('two Dask workers', single / seconds, 1):.2f}× as fast, and the same table"


def measures() -> dict[str, partial]:
    """By description."""
    slope = mt.VarianceComponentTest("t", "1 + t", "1", random_state=0)
    return {
        **{f"{family} outcomes, beside loops": partial(_beside_loops, family) for family in ("gaussian", "poisson")},
        "50,000 outcomes": partial(alone, _genome),
        "the same on two local Dask workers": partial(_on_a_cluster),
        "the same from CSV files to a report": partial(alone, _from_files),
        "an outcome, arms of 9 and 27": partial(_per_outcome, INTERACTION, 2000, n_first_arm=9),
        "an outcome with gaps of its own": partial(_per_outcome, INTERACTION, 2000, missing=0.1),
        "an outcome, constant mean": partial(_per_outcome, mt.ConstantMeanTest("t", random_state=0), 2000, np.inf),
        "an outcome, random slope": partial(_per_outcome, slope, 2000),
    }
