"""A trial's contrasts by visit, beside emmeans and resampled, and the tables of many rows."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import mixedtests as mt
from benchmarks.speed.covariances import TRIALS, VISITS
from benchmarks.speed.scale import alone
from benchmarks.speed.standings import record
from benchmarks.speed.tables import trial
from benchmarks.speed.timing import Unavailable, best, in_r
from benchmarks.thresholds import at_most

_FORMULA = TRIALS["bcva"][0]


def _bcva(folder: Path | None) -> pd.DataFrame:
    if folder is None:
        raise Unavailable("needs --trials")
    return pd.read_csv(folder / "bcva.csv")


def _first_table(data: pd.DataFrame, df: str) -> tuple[float, float, pd.DataFrame]:
    """The least seconds of a fit and of its first table, which has nothing stored to draw on."""
    runs = []
    for _ in range(5):
        fit, model = best(lambda: mt.fit_formula(_FORMULA, data, **VISITS), 1)
        seconds, table = best(partial(model.contrasts, "ARMCD", "AVISIT", df, random_state=0), 1)
        runs.append((fit, seconds))
    return *np.min(runs, axis=0), table


def _beside_emmeans(folder: Path | None) -> None:
    _, ours, table = _first_table(data := _bcva(folder), "satterthwaite")
    theirs, ratio = in_r("estimates.R", data, _FORMULA)
    assert_allclose(table["statistic"].iloc[-1], ratio, rtol=1e-3)
    record("contrasts by visit, bcva", "emmeans", ours, theirs, 10)


def _resampled(folder: Path | None, by_lot: bool = False) -> str:
    data = _bcva(folder)
    if by_lot:
        subjects = pd.factorize(data["USUBJID"])[0]
        data["ARMCD"] = np.random.default_rng(0).permutation(subjects.max() + 1)[subjects] % 2
    fit, table, _ = _first_table(data, "resampling")
    ratio = at_most("resampled contrasts over their fit", table / fit, np.inf if by_lot else 5)
    return f"{table:.2f} s, {ratio:.1f} times the fit"


def _many_rows(n_subjects: int, n_weeks: int, df: str) -> float:
    model = mt.fit_formula("y ~ week * factor(arm) + (1 | id)", trial(n_subjects, n_weeks))
    started = time.perf_counter()
    model.anova(df)
    model.contrasts("arm", "week", df, at={"week": [0, n_weeks - 1]})
    return time.perf_counter() - started


def measures(trials: Path | None) -> dict[str, Callable[[], str | None]]:
    """By description."""
    return {
        "contrasts by visit, `bcva`, 1,000 subjects × 10 visits": partial(_beside_emmeans, trials),
        "contrasts by visit, bcva, resampled": partial(_resampled, trials),
        "the same, with arms by lot": partial(_resampled, trials, True),
        **{
            f'`anova` and two contrasts, {n:,} subjects × {weeks:,} rows, `"{df}"`': partial(
                alone, _many_rows, n, weeks, df
            )
            for n, weeks in [(10_000, 10), (20, 5_000)]
            for df in ("auto", "resampling")
        },
    }
