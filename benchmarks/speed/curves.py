"""The test of curves beside a fit of its smoother, and the likelihood ratio of effects that are not normal."""

from functools import partial

from sklearn.base import clone

import mixedtests as mt
from benchmarks.speed.data import long
from benchmarks.speed.scale import ROWS, alone
from benchmarks.speed.timing import best
from benchmarks.thresholds import at_most


def _seconds(n_subjects: int, n_visits: int, regular: bool = False, repeats: int = 1) -> float:
    data, test = long(n_subjects, n_visits, regular=regular), mt.CurveDifferenceTest(random_state=0)
    return best(lambda: clone(test).fit(data[["t", "arm"]], data["y"], data["subject"]).test().pvalue, repeats)[0]


def _in_fits(n_subjects: int, n_visits: int, regular: bool) -> str:
    data, smoother = long(n_subjects, n_visits, regular=regular), mt.LocalPolynomialRegressor()
    one = best(lambda: smoother.fit(data[["t"]], data["y"], data["subject"]), 5)[0]
    seconds = _seconds(n_subjects, n_visits, regular, 5)
    n_fits = at_most(f"fits that the test of curves takes, {n_subjects} × {n_visits}", seconds / one, 3)
    return f"{seconds:.2f} s, or {n_fits:.1f} fits of its smoother"


def _ratio(distribution: str) -> str:
    data, settings = long(50, 5), {"statistic": "lrt", "method": "permutation", "n_resamples": 200, "random_state": 0}
    test = mt.VarianceComponentTest("1", effect_distribution=distribution, **settings)
    seconds = best(lambda: test.fit(None, data["y"], data["subject"]).test(), 1)[0]
    return f"{at_most(f'seconds of the likelihood ratio with {distribution} effects', seconds, 1):.2f} s"


def measures() -> dict[str, partial]:
    """By description."""
    found = {
        f"`CurveDifferenceTest`, {n:,} subjects × {b} {'shared' if regular else 'own'} times": partial(
            _in_fits, n, b, regular
        )
        for n, b, regular in [
            (10_000, 10, False),
            (10_000, 10, True),
            (1000, 100, False),
            (1000, 100, True),
            (200, 500, False),
        ]
    }
    found |= {
        f"the same, {rows:,} rows, 10 for each subject": partial(alone, _seconds, rows // 10, 10, False, 2)
        for rows in ROWS
    }
    label = "likelihood ratio with `{}` effects, 50 subjects × 5, 200 permutations, with its table"
    return found | {label.format(name): partial(_ratio, name) for name in ("t3", "lognormal")}
