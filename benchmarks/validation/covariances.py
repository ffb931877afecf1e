"""Models of the errors: a slope beside serial correlation, dropout that follows the response, and their tests."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mixedtests as mt
from benchmarks.validation.real import DosedLot, Lot, lots
from benchmarks.validation.scenarios import Cohort, Data, Recorded
from benchmarks.validation.study import LEVEL, Rate, Simulate, Table

SERIAL = Cohort(rho=0.6)
UNSTRUCTURED = {"random": "0", "covariance": "unstructured", "time": "t"}
REAL = ("chickweight", "orthodont", "kenward_cattle", "sleepstudy")


@dataclass(frozen=True)
class Raised:
    """A cohort about a mean that rises from 10 to 20."""

    cohort: Cohort

    def __call__(self, rng: np.random.Generator) -> Data:
        X, y, groups = self.cohort(rng)
        return X, y + 10 + 10 * X["t"].to_numpy(), groups


@dataclass(frozen=True)
class LeavingLot(Lot):
    """At each visit, a subject in the highest third of that visit's values leaves with probability 0.3."""

    def __call__(self, rng: np.random.Generator) -> Data:
        X, y, subjects = super().__call__(rng)
        is_high = pd.Series(y, X.index).groupby(X["t"]).rank(pct=True) > 2 / 3
        last = X["t"].where(is_high & (rng.random(len(y)) < 0.3), np.inf).groupby(subjects).transform("min")
        return X, np.where(X["t"] <= last, y, np.nan), subjects


def slopes() -> Table:
    """30 subjects at 8 times."""
    plain = mt.VarianceComponentTest("t", "1 + t", "1", time="t")
    test = mt.VarianceComponentTest("t", "1 + t", "1", covariance="ar1", time="t")
    rows: list[tuple[str, Simulate, int]] = [
        ("null, ρ = 0.6", SERIAL, 2000),
        ("the same, with dropout", replace(SERIAL, dropout=True), 2000),
        ("the same, leaving after a high value", Recorded(SERIAL, "leaving"), 1000),
        ("null, ρ = 0.9", Cohort(rho=0.9), 1000),
        ("null, ρ = 0.6, log-normal", replace(SERIAL, law="lognormal"), 1000),
        ("null, ρ = 0.6, variance by subject", replace(SERIAL, variances="subject"), 1000),
        ("null, ρ = 0.6, variance by time", replace(SERIAL, variances="time"), 1000),
        ("null, ρ = 0, sparse", Recorded(Cohort(), "sparse"), 1000),
        ("null, ρ = 0.6, 2 to 100 rows a subject", Recorded(SERIAL, "uneven"), 1000),
    ]
    rates = [(label, Rate(test, data, n_sets, at_most=LEVEL)) for label, data, n_sets in rows]
    rates.append(("power, slope sd 1, ρ = 0", Rate(test, Cohort(slope_sd=1), at_least=60)))
    cells = [
        [label, Rate(plain, rate.simulate, 500), replace(rate, column="rlrt", at_most=100, at_least=0), rate]
        for label, rate in rates
    ]
    cells[0][1] = cells[7][1] = "[elsewhere](assumptions.md#when-assumptions-fail)"
    return Table(["Scenario", "No `covariance`", '`"ar1"`, the model\'s χ²', '`"ar1"`, default'], cells)


def dropout() -> Table:
    """Random intercepts and AR(1) errors. A subject whose value exceeds 1 leaves with probability 0.5."""
    change, arm = (mt.FixedEffectTest(*terms, **UNSTRUCTURED) for terms in (("C(t)", "1"), ("C(t) * arm", "C(t)")))
    rows = [
        ("null, 30 × 5", Cohort(30, 5, rho=0.6), 2000),
        ("null, 30 × 8", SERIAL, 1000),
        ("null, 100 × 5", Cohort(100, 5, rho=0.6), 1000),
        ("null, log-normal, 60 × 4", Cohort(60, 4, "lognormal", 0.6), 1000),
    ]
    cells: list[list[str | Rate]] = []
    for label, cohort, n_sets in rows:
        data = Recorded(cohort, "leaving")
        own = [Rate(test, data, n_sets, at_most=LEVEL) for test in (change, arm)]
        cells.append(
            [
                label,
                Rate(mt.FixedEffectTest("C(t)"), data, 500),
                own[0],
                own[1],
                replace(own[1], column="lrt", at_most=100),
            ]
        )
    rising, apart = (
        Recorded(Cohort(30, 5, rho=0.6, signal=each, size=1), "leaving") for each in ("trend", "arm slope")
    )
    cells.append(["power, a rise or a gap of 1, 30 × 5", "", Rate(change, rising, 500), Rate(arm, apart, 500), ""])
    return Table(["Scenario", "Change, random intercept", "Change", "Arm", "Arm, the model's χ²"], cells)


def _comparison(random: str, **params: Any) -> mt.VarianceComponentTest:
    return mt.VarianceComponentTest("t", random, random, time="t", **params)


def comparisons() -> Table:
    """30 subjects at 5 times. Each cell is the default, then the model's χ²."""
    base, alone = Cohort(30, 5), Cohort(30, 5, rho=0.6, intercept_sd=0)
    cases = {
        "AR(1) against none": (_comparison("1", covariance="ar1", null_covariance=None), base, {"rho": 0.4}),
        "variances by visit": (_comparison("1", variance_by="t", null_variance_by=None), base, {"variances": "time"}),
        "unstructured against AR(1)": (
            _comparison("0", covariance="unstructured", null_covariance="ar1"),
            alone,
            {"intercept_sd": 1, "rho": 0},
        ),
        "a power of the mean": (
            _comparison("1", variance_power=True, null_variance_power=False),
            base,
            {"variances": "time"},
        ),
    }
    rows: list[list[str | Rate]] = []
    for label, (test, null, changes) in cases.items():
        rough = [replace(null, law="lognormal", dropout=True), replace(null, variances="subject")]
        rates = [Rate(test, Raised(data), 1000, at_most=LEVEL) for data in (null, *rough)]
        rates.append(Rate(test, Raised(replace(null, **changes)), 300))
        rows += [
            [label, *rates],
            ["… by the model's χ²", *(replace(each, column="rlrt", at_most=100) for each in rates)],
        ]
    return Table(["Test", "Normal", "Log-normal, dropout", "Variance by subject", "Power"], rows)


def in_tables(test: mt.ResamplingTest, simulate: Simulate, n_sets: int, seed: int) -> pd.DataFrame:
    """The p-value of the last term in the type III table of the test's full model, by each kind of `df`."""
    rng, rows, params = np.random.default_rng(seed), [], test.get_params()
    model = mt.LinearMixedModel(**{key: params[key] for key in ("fixed", *UNSTRUCTURED)})
    for _ in range(n_sets):
        try:
            model.fit(*simulate(rng))
            rows.append(
                {df: model.anova(df)["pvalue"].iloc[-1] for df in ("satterthwaite", "kenward_roger", "sandwich")}
            )
        except ValueError:
            rows.append({})
    return pd.DataFrame(rows)


def real(folder: Path | None) -> Table:
    """Arms of a third and two thirds of up to 24 real subjects."""
    drawn, leaving, dosed = (lots(folder, kind, REAL) for kind in (Lot, LeavingLot, DosedLot))
    serial = {"covariance": "car1", "time": "t"}
    whole, trend = (
        mt.FixedEffectTest("C(t) * arm", "C(t)", **UNSTRUCTURED),
        mt.FixedEffectTest("t * arm", "t + arm", **serial),
    )
    tests = [
        ("arm, unstructured", whole, drawn),
        ("arm × time, `car1`, the highest leave", trend, leaving),
        ("random slope of a dose, `car1`", mt.VarianceComponentTest("t + dose", "1 + dose", "1", **serial), dosed),
        (
            "`covariance_by` arm, `car1`",
            _comparison("0", covariance="car1", covariance_by="arm", null_covariance_by=None),
            drawn,
        ),
    ]
    rows: list[list[str | Rate]] = [
        [label, *(Rate(test, lot, 1000, at_most=LEVEL) for lot in own)] for label, test, own in tests
    ]
    for df in ("satterthwaite", "kenward_roger", "sandwich"):
        rates = [Rate(whole, lot, 500, df, measure=in_tables) for lot in drawn]
        rows.append([f"`anova`, arm × visit, unstructured, `{df}`", *rates])
    return Table(["Test", *(lot.label for lot in drawn)], rows)


TABLES = {"serial-slopes": slopes, "dropout": dropout, "covariances": comparisons}
