"""The defaults that go beyond the papers, where they are hardest pressed."""

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.base import clone

import mixedtests as mt
from benchmarks.validation.scenarios import Arms, Cohort, SkewedSlopes, Spreads
from benchmarks.validation.study import HARD, LEVEL, Rate, Simulate, Table

COVERAGE = 93
SLOPES, PROFILES = mt.FixedEffectTest("t * arm", "t + arm"), mt.FixedEffectTest("C(t) * arm", "C(t) + arm")


def fixed_effects() -> Table:
    """The score test beside its companion that trusts the model."""
    rows = [
        ("null, AR(1) with ρ = 0.6, 8 + 16", SLOPES, Arms(rho=0.6), {"at_most": LEVEL}),
        ("null, first arm's sd 3×, 8 + 16", SLOPES, Arms(first_sd=3), {"at_most": LEVEL}),
        ("the same, arm × visit", PROFILES, Arms(first_sd=3), {"at_most": LEVEL}),
        ("null, first arm's sd 3×, 4 + 16", SLOPES, Arms((4, 16), first_sd=3), {"at_most": HARD}),
        ("the same with ρ = 0.9, arm × visit", PROFILES, Arms((4, 16), rho=0.9, first_sd=3), {"at_most": HARD}),
        ("null, log-normal slopes, 10 + 50", SLOPES, SkewedSlopes((10, 50)), {"at_most": LEVEL}),
        ("null, log-normal slopes, 20 + 30", SLOPES, SkewedSlopes((20, 30)), {"at_most": LEVEL}),
        ("null, AR(1), 3 + 3", SLOPES, Arms((3, 3), rho=0.6), {"at_most": LEVEL}),
        ("power, slopes 1 apart, 12 + 12", SLOPES, Arms((12, 12), size=1), {"at_least": 49.7}),
        ("power, slopes 1.5 apart, arm × visit, 8 + 16", PROFILES, Arms(size=1.5), {}),
    ]
    cells = [[label, Rate(test, data, column="lrt"), Rate(test, data, **bound)] for label, test, data, bound in rows]
    return Table(["Scenario", "The model's χ²", "Default"], cells)


def covered(test: mt.ResamplingTest, simulate: Simulate, n_sets: int, seed: int) -> pd.DataFrame:
    """0 where the interval holds the true difference of slopes, and 1 where it does not."""
    assert isinstance(simulate, Arms)
    rng, missed = np.random.default_rng(seed), []
    for _ in range(n_sets):
        estimates = test.set_params(random_state=int(rng.integers(2**31))).fit(*simulate(rng)).test().estimates
        missed.append(not estimates["t:arm lower"] <= simulate.size <= estimates["t:arm upper"])
    return pd.DataFrame({"p": np.array(missed, dtype=float)})


def intervals() -> Table:
    """How often the 95% interval of a difference of slopes holds it."""
    model = mt.FixedEffectTest("t * arm", "t + arm", method="asymptotic")
    rows = {
        "AR(1) with ρ = 0.6": Arms(rho=0.6, size=1),
        "the same, first arm's sd 3×": Arms(rho=0.6, first_sd=3, size=1),
    }
    cells = [
        [label, Rate(model, data, 500, measure=covered), Rate(SLOPES, data, measure=covered, at_least=COVERAGE)]
        for label, data in rows.items()
    ]
    return Table(["Errors, 8 + 16 subjects", "The model's interval", "Default"], cells)


def random_effects() -> Table:
    """Random terms that are not there, tested without `time`."""
    slope, intercept = mt.VarianceComponentTest("t", "1 + t", "1"), mt.VarianceComponentTest("t")
    rough = Cohort(n_times=6, law="lognormal", dropout=True)
    rows = [
        ("slope, sd rising from 0.5 to 2, 300 × 5", slope, Spreads(300, (0.5, 0.875, 1.25, 1.625, 2))),
        ("slope, sd doubled at the last visit, 100 × 6", slope, Spreads(100, (1, 1, 1, 1, 1, 2))),
        ("slope, sd doubled at both ends, 100 × 6", slope, Spreads(100, (2, 1.4, 1, 1, 1.4, 2))),
        ("slope, log-normal with dropout, 10 × 6", slope, replace(rough, n_subjects=10)),
        ("the same, 50 × 6", slope, replace(rough, n_subjects=50)),
        ("intercept, variance by subject, 30 × 8", intercept, Cohort(intercept_sd=0, variances="subject")),
    ]
    cells = [
        [label, Rate(clone(test).set_params(method="permutation"), data, 500), Rate(test, data, at_most=LEVEL)]
        for label, test, data in rows
    ]
    for row in cells[3:5]:
        row[1] = "[elsewhere](options.md#further-methods)"
    return Table(["Null", "`permutation`", "Default"], cells)


def omnibus() -> Table:
    """10 + 14 subjects at 40 times, with AR(1) errors."""
    test, base = mt.FunctionalTreatmentTest(statistic="omnibus"), Arms((10, 14), 40, rho=0.5)
    rows = [
        ("null", base, {"at_most": LEVEL}),
        ("null, first arm's sd 2×", replace(base, first_sd=2), {"at_most": HARD}),
        ("null, first arm's sd 3×, ρ = 0", replace(base, first_sd=3, rho=0), {"at_most": HARD}),
        ("a bump of 1.2, intercept sd 2", replace(base, intercept_sd=2, shape="bump", size=1.2), {}),
        ("a ramp of 1.5, intercept sd 2", replace(base, intercept_sd=2, size=1.5), {}),
        ("a shift of 1, intercept sd 1", replace(base, shape="shift", size=1), {}),
        ("a wave of 0.35, no intercepts", replace(base, intercept_sd=0, shape="wave", size=0.35), {}),
    ]
    cells = []
    for label, data, bound in rows:
        rate = Rate(test, data, 2000 if bound else 500, **bound)
        cells.append([label, replace(rate, column="simple"), rate])
    return Table(["Scenario", "`distance`", "`omnibus`"], cells)


TABLES = {"fixed-effects": fixed_effects, "intervals": intervals, "random-effects": random_effects, "omnibus": omnibus}
