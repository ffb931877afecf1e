"""Models of the errors: beside nlme and mmrm, and at growing sizes."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import mixedtests as mt
from benchmarks.speed.scale import ROWS, alone
from benchmarks.speed.standings import record
from benchmarks.speed.timing import MMRM_RSCRIPT, Unavailable, best, in_r

TRIALS = {  # the formula, and how often gls is timed
    "fev": ("FEV1 ~ RACE + SEX + ARMCD * AVISIT", 10),
    "bcva": ("BCVA_CHG ~ RACE + BCVA_BL + ARMCD * AVISIT", 1),
}
SIZES = {"fev": "197 subjects × 4 visits", "bcva": "1,000 subjects × 10 visits"}
LEAST = {"fev": 12, "bcva": 50}  # times as fast as gls
VISITS = {"groups": "USUBJID", "time": "AVISIT", "covariance": "unstructured"}


def _beside(folder: Path | None, name: str) -> None:
    if folder is None:
        raise Unavailable("needs --trials")
    (formula, repeats), data = TRIALS[name], pd.read_csv(folder / f"{name}.csv")
    fit = partial(best, lambda: mt.fit_formula(formula, data, **VISITS).loglik_, 50 if name == "fev" else 10)
    before = fit()
    peers = {"`gls`": in_r("covariances.R", data, "nlme", formula, repeats)}
    with suppress(Unavailable):
        peers["mmrm"] = in_r("covariances.R", data, "mmrm", formula, 5, rscript=MMRM_RSCRIPT)
    ours, loglik = min(before, fit())  # on both sides of the peers, since the machine's speed drifts
    assert_allclose([answer for _, answer in peers.values()], loglik, rtol=0, atol=1e-2)
    for peer, (theirs, _) in peers.items():
        record(f"fit: {name}, {SIZES[name]}, unstructured", peer, ours, theirs, LEAST[name] if "gls" in peer else 1)


def series(n_subjects: int, n_times: int) -> pd.DataFrame:
    """Random intercepts, and AR(1) errors with ρ = 0.6."""
    rng = np.random.default_rng(0)
    y = lfilter([1], [1, -0.6], rng.normal(size=(n_subjects, n_times))) + rng.normal(size=(n_subjects, 1))
    subjects, times = np.indices(y.shape).reshape(2, -1)
    return pd.DataFrame({"y": y.ravel(), "t": times, "arm": subjects % 2, "id": subjects})


def _long(n_rows: int) -> float:
    data = series(10, n_rows // 10)
    return best(lambda: mt.fit_formula("y ~ t * arm + (1 | id)", data, covariance="ar1", time="t").anova(), 2)[0]


def _wide(n_rows: int) -> float:
    data = series(n_rows // 5, 5)
    return best(lambda: mt.fit_formula("y ~ C(t) * arm", data, groups="id", covariance="unstructured", time="t"), 2)[0]


def _slope() -> float:
    data, test = series(30, 8), mt.VarianceComponentTest("t", "1 + t", "1", covariance="ar1", time="t")
    return best(lambda: test.fit(data[["t"]], data["y"], data["id"]).test())[0]


def measures(trials: Path | None) -> dict[str, partial]:
    """By description."""
    return {
        **{f"unstructured, `{name}`, {SIZES[name]}": partial(_beside, trials, name) for name in TRIALS},
        **{f"AR(1) and an intercept, with `anova`, 10 series of {n // 10:,}": partial(alone, _long, n) for n in ROWS},
        **{f"unstructured, 5 visits, {n:,} rows": partial(alone, _wide, n) for n in ROWS},
        "the random-slope test with AR(1), 30 × 8, 9,999 replicates": partial(alone, _slope),
    }
