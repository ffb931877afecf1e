"""Growth of time and memory. Each size runs in a process of its own, so that its peak memory is its own."""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mixedtests as mt
from benchmarks.speed.data import long
from benchmarks.speed.peers import read, run_test
from benchmarks.speed.timing import best

ROWS = (10**4, 10**5, 10**6)
N_RESAMPLES = 199
GROWING = {
    "ConstantMeanTest": mt.ConstantMeanTest(),
    "VarianceComponentTest": mt.VarianceComponentTest("t", "1 + t", "1"),
    "FixedEffectTest": mt.FixedEffectTest("t + arm", "t"),
    "GoodnessOfFitTest": mt.GoodnessOfFitTest(smoother=mt.LocalPolynomialRegressor(covariates="t")),
    "FunctionalTreatmentTest": mt.FunctionalTreatmentTest(),
    "ReferenceChartTest": mt.ReferenceChartTest(),
    "CentileChart": mt.CentileChart("t"),
    "LinearMixedModel": mt.LinearMixedModel("t", "1 + t"),
    "LocalPolynomialRegressor": mt.LocalPolynomialRegressor(covariates="t"),
}


def _analyse(estimator: Any, n_subjects: int, n_visits: int, regular: bool) -> float:
    data = long(n_subjects, n_visits, regular=regular)
    started = time.perf_counter()
    estimator.fit(data[["t", "arm"]], data["y"], data["subject"])
    estimator.test() if hasattr(estimator, "test") else estimator.predict(data[["t", "arm"]])
    return time.perf_counter() - started


def _screen(n_outcomes: int) -> float:
    data = long(30, 10, regular=True)
    Y = np.random.default_rng(0).normal(size=(len(data), n_outcomes))
    return best(lambda: mt.screen(mt.ConstantMeanTest(random_state=0), data[["t"]], Y, data["subject"]), 1)[0]


def _read_csv() -> str:
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in ROWS:
            long(rows // 10, 10).to_csv(path := Path(folder, "clean.csv"), index=False)
            seconds.append(best(partial(mt.read_table, path, groups="subject"))[0])
    return ", ".join(f"{each:.2f} s" for each in seconds)


def _with_peak(work: partial) -> str:
    return f"{work():.2f} s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:,.0f} MB"


def alone(function: Any, *arguments: Any) -> str:
    """The seconds that `function` returns, with the peak memory of a process that does nothing else."""
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(_with_peak, partial(function, *arguments)).result()


def growth(name: str) -> list[str]:
    """Subjects of 10 rows at times of their own; for the functional test, 20 subjects on one grid."""
    estimator, functional = GROWING[name], name.startswith("Functional")
    if hasattr(estimator, "test"):
        estimator.set_params(n_resamples=N_RESAMPLES, random_state=0)
    shapes = [(20, rows // 20) if functional else (rows // 10, 10) for rows in ROWS]
    return [f"`{name}`", *(alone(_analyse, estimator, *shape, functional) for shape in shapes)]


def _per_permutation(kind: type[mt.ResamplingTest], n_subjects: int, n_times: int) -> str:
    data = long(n_subjects, n_times, regular=True)
    test = kind(random_state=0).fit(data[["t", "arm"]], data["y"], data["subject"])
    return f"{best(test.test)[0] / 9999 * 1e6:,.1f} µs"


def _speed_up(n_resamples: int, **params: str) -> str:
    data, test = long(300, 6), mt.VarianceComponentTest("t", "1 + t", "1", n_resamples=n_resamples, **params)
    one, first, again = (run_test(test.set_params(n_jobs=n_jobs), data, 1)[0] for n_jobs in (1, 2, 2))
    return f"{one:.2f} s; with two workers {one / first:.2f}× as fast at first, then {one / again:.2f}×"


def boys_chart(path: Path) -> str:
    """The whole fit of a chart of `bmi` by `age`, with the choice of its smoothness."""
    boys = pd.read_csv(path)
    return f"{best(lambda: mt.CentileChart().fit(boys[['age']], boys['bmi']))[0]:.2f} s for {len(boys):,} boys"


def _published_slopes(cd4: Path | None) -> str:
    test = mt.GoodnessOfFitTest.published(random="1 + t", n_resamples=199)
    return f"{run_test(test, read('cd4', cd4), 1)[0] / 199 * 1e3:.0f} ms"


def other_measures(cd4: Path | None) -> dict[str, partial]:
    """What else is promised, by description."""
    measures = {
        f"functional test, 20 subjects × 100,000 times, `{method}`": partial(
            alone, _analyse, mt.FunctionalTreatmentTest(method=method, random_state=0), 20, 100_000, True
        )
        for method in ("auto", "permutation", "weak", "long_range")
    }
    for name, kind, shapes in [
        ("functional", mt.FunctionalTreatmentTest, [(20, 100), (20, 100_000), (200, 100), (2000, 100)]),
        ("chart", mt.ReferenceChartTest, [(20, 100), (20, 100_000)]),
    ]:
        for n, b in shapes:
            measures[f"one permutation of the {name} test, {n:,} subjects × {b:,} times"] = partial(
                _per_permutation, kind, n, b
            )
    return measures | {
        "`read_table`, a clean CSV of four columns and 10⁴, 10⁵ and 10⁶ rows": _read_csv,
        "`screen`, 20,000 outcomes, 30 × 10": partial(alone, _screen, 20_000),
        "default constant-mean test, 10⁶ rows, 9,999 replicates": partial(
            alone, _analyse, mt.ConstantMeanTest(random_state=0), 100_000, 10, True
        ),
        "one replicate of the published goodness of fit, random slopes, CD4 counts": partial(_published_slopes, cd4),
        "default variance-component test, 300 subjects, 749,999 replicates": partial(_speed_up, 749_999),
        "bootstrap LRT of the same, 199 replicates": partial(_speed_up, 199, statistic="lrt", method="bootstrap"),
        "the same, 39,999 replicates": partial(_speed_up, 39_999, statistic="lrt", method="bootstrap"),
    }
