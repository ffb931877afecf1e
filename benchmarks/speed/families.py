"""Generalised models: beside lme4's glmer, and at growing sizes."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy.special import expit

import mixedtests as mt
from benchmarks.speed.scale import ROWS, alone
from benchmarks.speed.timing import Unavailable, best, in_r
from benchmarks.thresholds import at_least

ANSWERS = "r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)"
HERDS = [f"cbind(incidence, size - incidence) ~ {terms} + (1 | herd)" for terms in ("factor(period)", "1")]


def read(folder: Path | None, name: str) -> pd.DataFrame:
    """A textbook's data set."""
    if folder is None:
        raise Unavailable("needs --textbook")
    return pd.read_csv(folder / f"{name}.csv")


def _crossed(folder: Path | None) -> str:
    data = read(folder, "verbagg")
    ours, loglik = best(lambda: mt.fit_formula(ANSWERS, data, family="binomial").loglik_)
    theirs, answer = in_r("families.R", data, ANSWERS, "", 2)
    assert_allclose(loglik, answer, rtol=0, atol=0.1)  # glmer's inner search stops a little short
    at_least("VerbAgg beside glmer", theirs / ours, 5)
    return f"{ours:.2f} s against {theirs:.1f} s: **{theirs / ours:.0f}×**"


def _replicate(folder: Path | None) -> str:
    data = read(folder, "cbpp")
    seconds, found = best(partial(mt.compare, *HERDS, data, family="binomial", method="bootstrap", random_state=0))
    ours, (theirs, answer) = seconds / found.n_resamples, in_r("families.R", data, *HERDS, 50)
    assert_allclose(found.statistic, answer, rtol=0, atol=0.01)
    at_least("a replicate of cbpp beside refit", theirs / ours, 50)
    return f"{1000 * ours:.2f} ms against {1000 * theirs:.0f} ms: **{theirs / ours:.0f}×**"


def _growth(n_rows: int) -> float:
    rng, subjects = np.random.default_rng(0), np.arange(n_rows) // 10
    data = pd.DataFrame({"x": rng.normal(size=n_rows), "arm": subjects % 2, "id": subjects})
    data["y"] = rng.random(n_rows) < expit(data["x"] / 2 + rng.normal(size=n_rows // 10)[subjects])
    return best(lambda: mt.fit_formula("y ~ x * arm + (1 | id)", data, family="binomial"), 1)[0]


def measures(textbook: Path | None) -> dict[str, partial]:
    """By description."""
    return {
        "VerbAgg, 7,584 binary answers of 316 subjects to 24 items, beside `glmer`": partial(_crossed, textbook),
        "cbpp, a bootstrap replicate with both refits, beside `refit`": partial(_replicate, textbook),
        **{f"binary, one factor, {n:,} rows": partial(alone, _growth, n) for n in ROWS},
    }
