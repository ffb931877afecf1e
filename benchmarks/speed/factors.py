"""Several factors and Kenward and Roger's test: beside R, and at growing sizes. Each run has a process of its own."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import mixedtests as mt
from benchmarks.speed.scale import ROWS, alone
from benchmarks.speed.standings import record
from benchmarks.speed.timing import Unavailable, best, lme4

RATINGS = "y ~ service * factor(dept) + (1 | s) + (1 | d)"
LEVELS = "y ~ x + (1 | school/pupil)"
SLOPES, NULL = "y ~ x + factor(arm) + (x | pupil) + (1 | school)", "y ~ x + (x | pupil) + (1 | school)"


def pupils(n_rows: int) -> pd.DataFrame:
    """About 10 rows a pupil and 10 pupils a school, in three arms of schools."""
    rng = np.random.default_rng(0)
    pupil, x = rng.integers(0, n_rows // 10, n_rows), rng.normal(size=n_rows)
    school = rng.integers(0, n_rows // 100, n_rows // 10)[pupil]
    levels, slopes, schools = rng.normal(size=(3, n_rows // 10))
    y = x + levels[pupil] + 0.5 * slopes[pupil] * x + schools[school] + rng.normal(size=n_rows)
    return pd.DataFrame({"y": y, "x": x, "arm": school % 3, "school": school, "pupil": pupil})


def _fit(formula: str, data: pd.DataFrame) -> tuple[float, float]:
    return best(lambda: mt.fit_formula(formula, data).loglik_)


def _levels(n_rows: int) -> float:
    return _fit(LEVELS, pupils(n_rows))[0]


def _ratings(path: Path) -> float:
    return _fit(RATINGS, pd.read_csv(path))[0]


def _kenward_roger(n_rows: int) -> tuple[float, float]:
    """The test alone, on a model that is already fitted, as pbkrtest is timed."""
    models = (mt.fit_formula(SLOPES, pupils(n_rows)) for _ in range(3))
    return min(best(partial(_arms_df, model), 1) for model in models)


def _arms_df(model: mt.LinearMixedModel) -> float:
    return float(model.anova("kenward_roger").loc["factor(arm)", "df_den"])


def _kenward_roger_seconds(n_rows: int) -> float:
    return _kenward_roger(n_rows)[0]


def _beside_lme4(path: Path | None) -> str:
    if path is None:
        raise Unavailable("needs --insteval")
    (ours, loglik), (theirs, answer) = _fit(RATINGS, data := pd.read_csv(path)), lme4(data, "fit", RATINGS, "", 2)
    assert_allclose(loglik, answer, rtol=0, atol=1e-3)
    record("fit: InstEval, 73,421 rows, crossed", "lme4", ours, theirs, 5)
    return alone(_ratings, path).partition(" s, ")[2]


def _beside_pbkrtest() -> None:
    (ours, df), (theirs, answer) = _kenward_roger(3000), lme4(pupils(3000), "kenward_roger", SLOPES, NULL, 2)
    assert_allclose(df, answer, rtol=1e-3)
    record("Kenward–Roger F, three levels with slopes, 3,000 rows", "pbkrtest", ours, theirs, 20)


def measures(insteval: Path | None) -> dict[str, partial]:
    """By description."""
    return {
        "memory for InstEval, 73,421 ratings by 2,972 students of 1,128 lecturers": partial(_beside_lme4, insteval),
        **{f"three levels, {rows:,} rows": partial(alone, _levels, rows) for rows in ROWS},
        "Kenward–Roger F, three levels with slopes, 3,000 rows, beside pbkrtest": partial(_beside_pbkrtest),
        "Kenward–Roger F, three levels with slopes, 100,000 rows": partial(alone, _kenward_roger_seconds, 100_000),
    }
