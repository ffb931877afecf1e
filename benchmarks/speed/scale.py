"""Growth of time and memory. Each size runs in a process of its own, so that its peak memory is its own."""

import cProfile
import pstats
import resource
import tempfile
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib.externals.loky import get_reusable_executor

import mixedtests as mt
from benchmarks.speed.data import long
from benchmarks.speed.peers import read, run_test
from benchmarks.speed.standings import record
from benchmarks.speed.timing import Unavailable, best, in_turns, one_core
from benchmarks.thresholds import at_least, at_most

ROWS = (10**4, 10**5, 10**6)
N_RESAMPLES = 199
_MOST_MB = 2048
_MOST_SECONDS = {"GoodnessOfFitTest": 9.6}  # a third of its time at commit ef00691
_OWN_AND_CHILDREN = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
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


def _read_csv() -> str:
    with tempfile.TemporaryDirectory() as folder, one_core():
        long(100_000, 10).to_csv(path := Path(folder, "clean.csv"), index=False)
        read = partial(mt.read_table, path, groups="subject")
        record(
            "`read_table`, a clean CSV of 10⁶ rows × 4",
            "pandas' `read_csv`",
            *in_turns(read, partial(pd.read_csv, path)),
            1 / 4,
        )
        tracemalloc.start()
        size, peak = read().memory_usage(deep=True).sum(), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return f"{at_most('the memory of read_table over its frame', peak / size, 3):.1f} times its frame"


def _with_peak(work: partial) -> tuple[float, float]:
    seconds = work()
    return seconds, max(resource.getrusage(who).ru_maxrss for who in _OWN_AND_CHILDREN) / 1024


def alone(function: Any, *arguments: Any, most_seconds: float = np.inf) -> str:
    """The seconds that `function` returns, with the peak memory of a process that does nothing else."""
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        seconds, peak = pool.submit(_with_peak, partial(function, *arguments)).result()
    what = f"{function.__name__}{arguments}"
    at_most(f"seconds of {what}", seconds, most_seconds)
    return f"{seconds:.2f} s, {at_most(f'MB of {what}', peak, _MOST_MB):,.0f} MB"


def growth(name: str) -> list[str]:
    """Subjects of 10 rows at times of their own; for the functional test, 20 subjects on one grid."""
    estimator, functional = GROWING[name], name.startswith("Functional")
    if hasattr(estimator, "test"):
        estimator.set_params(n_resamples=N_RESAMPLES, random_state=0)
    shapes = [(20, rows // 20) if functional else (rows // 10, 10) for rows in ROWS]
    most = _MOST_SECONDS.get(name, np.inf)
    return [f"`{name}`", *(alone(_analyse, estimator, *shape, functional, most_seconds=most) for shape in shapes)]


def _per_permutation(kind: type[mt.ResamplingTest], n_subjects: int, n_times: int) -> str:
    data = long(n_subjects, n_times, regular=True)
    test = kind(random_state=0).fit(data[["t", "arm"]], data["y"], data["subject"])
    return f"{best(test.test)[0] / 9999 * 1e6:,.1f} µs"


def _speed_up(n_resamples: int, **params: str) -> str:
    data, test = long(300, 6), mt.VarianceComponentTest("t", "1 + t", "1", n_resamples=n_resamples, **params)
    get_reusable_executor().shutdown()  # so that the first job pays for the workers' start
    one, first, again = (run_test(test.set_params(n_jobs=n_jobs), data, 1)[0] for n_jobs in (1, 2, 2))
    at_least(f"two workers on {n_resamples} replicates", one / first, 1.6 if one > 10 else 0)
    return f"{one:.2f} s; with two workers {one / first:.2f}× as fast at first, then {one / again:.2f}×"


def _bootstrap_profile(cd4: Path | None) -> str:
    data, test = read("cd4", cd4), mt.VarianceComponentTest("t", "1 + t", "1", statistic="lrt", method="bootstrap")
    with cProfile.Profile() as profile:
        run_test(test, data, 1)
    seconds = {name: entry.cumtime for name, entry in pstats.Stats(profile).get_stats_profile().func_profiles.items()}
    steps = {
        "Newton's steps": "next_move",
        "likelihoods": "profile",
        "draws": "_evaluate_block",
        "starts": "other_starts",
    }
    seconds["_evaluate_block"] -= seconds["evaluate"]
    return ", ".join(f"{label} {seconds[name] / seconds['run_test']:.0%}" for label, name in steps.items())


def _boys_chart(path: Path | None) -> str:
    if path is None:
        raise Unavailable("needs --boys")
    boys = pd.read_csv(path)
    return f"{best(lambda: mt.CentileChart().fit(boys[['age']], boys['bmi']))[0]:.2f} s for {len(boys):,} boys"


def _published_slopes(cd4: Path | None) -> str:
    test = mt.GoodnessOfFitTest.published(random="1 + t", n_resamples=199)
    return f"{run_test(test, read('cd4', cd4), 1)[0] / 199 * 1e3:.0f} ms"


def other_measures(cd4: Path | None, boys: Path | None) -> dict[str, partial]:
    """The rest, by description."""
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
        "`read_table`, peak memory for a clean CSV of 10⁶ rows × 4": _read_csv,
        "`CentileChart`, Dutch boys, with the choice of its smoothness": partial(_boys_chart, boys),
        "a bootstrap LRT of a random slope on the CD4 counts, by share of its time": partial(_bootstrap_profile, cd4),
        "default constant-mean test, 10⁶ rows, 9,999 replicates": partial(
            alone, _analyse, mt.ConstantMeanTest(random_state=0), 100_000, 10, True
        ),
        "one replicate of the published goodness of fit, random slopes, CD4 counts": partial(_published_slopes, cd4),
        "default variance-component test, 300 subjects, 1,499,999 replicates": partial(_speed_up, 1_499_999),
        "bootstrap LRT of the same, 199 replicates": partial(_speed_up, 199, statistic="lrt", method="bootstrap"),
        "the same, 199,999 replicates": partial(_speed_up, 199_999, statistic="lrt", method="bootstrap"),
    }
