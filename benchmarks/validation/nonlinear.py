"""Curves with random parameters, and fields."""

from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mixedtests as mt
from benchmarks.validation.scenarios import Data
from benchmarks.validation.study import HARD, LEVEL, Rate, Simulate, Table

REAL = {  # the file, the subject, the response, the curve and the parameters that vary
    "theophylline": ("theoph", "Subject", "conc", "SSfol(Dose, Time, lKe, lKa, lCl)", "(lKa + lCl || id)"),
    "grasses": ("co2", "Plant", "uptake", "SSasympOff(conc, Asym, lrc, c0)", "(Asym | id)"),
    "pines": ("loblolly", "Seed", "height", "SSasymp(age, Asym, R0, lrc)", "(Asym | id)"),
    "dialysers": ("dialyzer", "Subject", "rate", "SSasympOff(pressure, Asym, lrc, c0)", "(Asym + lrc | id)"),
    "soybeans": ("soybean", "Plot", "weight", "SSlogis(Time, Asym, xmid, scal)", "(Asym | id)"),
    "infants": ("smocc", "subject", "hgt", "SSasymp(age, Asym, R0, lrc)", "(Asym + R0 | id)"),
    "calves": ("kenward_cattle", "subject", "weight", "SSfpl(day, A, B, xmid, scal)", "(A + B | id)"),
}
DOSED, VARYING = "SSfol(dose, t, lKe, lKa, lCl)", "(lKa + lCl || id)"
GROWING = "SSlogis(t, Asym, xmid, scal)"


@cache
def _read(name: str, path: Path) -> pd.DataFrame:
    data = pd.read_csv(path).dropna(subset=REAL[name][2])
    return data.assign(id=pd.factorize(data[REAL[name][1]])[0])


@dataclass(frozen=True)
class Lot:
    """Real subjects in two arms by lot."""

    name: str
    sizes: tuple[int, int]
    path: Path = field(repr=False)

    def __call__(self, rng: np.random.Generator) -> Data:
        data = _read(self.name, self.path)
        places = rng.permutation(data["id"].max() + 1)[data["id"]]
        data = data.assign(arm=1 * (places >= self.sizes[0]))[places < sum(self.sizes)]
        return data.drop(columns=REAL[self.name][2]), data[REAL[self.name][2]], data["id"]


@dataclass(frozen=True)
class Doses:
    """Theophylline's curve at 10 times, of which a share is `kept`, perhaps by arm. `sds` are those of lKe, lKa, lCl.

    The second arm's lCl is higher by `size`, and its sds are `wider` times as large. The errors' sd is 0.7, or 15% of
    the curve. A `bump` at 9 hours is added to it. Effects that are skewed are exponential.
    """

    sizes: tuple[int, int] = (12, 12)
    sds: tuple[float, float, float] = (0, 0.6, 0.2)
    size: float = 0.0
    wider: float = 1.0
    kept: float | tuple[float, float] = 1.0
    is_proportional: bool = False
    bump: float = 0.0
    is_skewed: bool = False

    def __call__(self, rng: np.random.Generator) -> Data:
        arms, t = np.repeat([0, 1], self.sizes)[:, None], np.array([0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])
        draws = rng.exponential(size=(len(arms), 3)) - 1 if self.is_skewed else rng.normal(size=(len(arms), 3))
        effects = draws * self.sds * self.wider**arms + [0, 0, self.size] * arms
        ke, ka, clearance = np.exp(np.array([-2.45, 0.47, -3.23]) + effects).T[..., None]
        curve = 4.5 * ke * ka / clearance * (np.exp(-ke * t) - np.exp(-ka * t)) / (ka - ke)
        y = curve + self.bump * np.exp(-((t - 9) ** 2) / 18)
        return _long(
            rng, y + rng.normal(size=y.shape) * (0.15 * curve if self.is_proportional else 0.7), t, arms, self.kept
        )


@dataclass(frozen=True)
class Growth:
    """A logistic curve at 8 times, of which a share is `kept`. `sds` are those of its three parameters."""

    n_subjects: int
    sds: tuple[float, float, float] = (2, 1, 0)
    kept: float = 1.0

    def __call__(self, rng: np.random.Generator) -> Data:
        t = np.arange(8.0)
        top, middle, scale = ([10, 3.5, 1] + rng.normal(size=(self.n_subjects, 3)) * self.sds).T[..., None]
        y = top / (1 + np.exp((middle - t) / scale)) + 0.7 * rng.normal(size=(self.n_subjects, 8))
        return _long(rng, y, t, np.arange(self.n_subjects)[:, None] % 2, self.kept)


def _long(rng: np.random.Generator, y: np.ndarray, t: np.ndarray, arms: np.ndarray, kept: Any) -> Data:
    subjects, visits = np.nonzero(rng.random(y.shape) < np.resize(kept, 2)[arms])
    X = pd.DataFrame({"t": t[visits], "dose": 4.5, "arm": arms[subjects, 0], "id": subjects})
    return X, y[subjects, visits], subjects


@dataclass(frozen=True)
class Plots:
    """A square of plots whose errors are exponentially correlated over 3 plots, with a nugget of 0.2.

    The arms are drawn by lot for each plot, or are the two halves of the field.
    """

    side: int
    are_halves: bool = False

    def __call__(self, rng: np.random.Generator) -> Data:
        x, y = np.divmod(np.arange(self.side**2), self.side)
        correlation = 0.8 * np.exp(-np.hypot(x - x[:, None], y - y[:, None]) / 3) + 0.2 * np.eye(len(x))
        arms = x >= self.side / 2 if self.are_halves else rng.permutation(len(x)) % 2
        return (
            pd.DataFrame({"x": x, "y": y, "arm": 1 * arms}),
            np.linalg.cholesky(correlation) @ rng.normal(size=len(x)),
            None,
        )


def of_tables(test: Any, simulate: Simulate, n_sets: int, seed: int) -> pd.DataFrame:
    """The p-value of the arm in the table of the model that `test` describes, by default and by Satterthwaite."""
    keys = ("fixed", "random", "covariance", "variance", *(["mean"] if test.mean else []))
    model = (mt.NonlinearMixedModel if test.mean else mt.LinearMixedModel)(**{key: getattr(test, key) for key in keys})
    rng, rows = np.random.default_rng(seed), []
    for _ in range(n_sets):
        try:
            tables = {
                df: model.coef_table(df) for model in [model.fit(*simulate(rng))] for df in ("auto", "satterthwaite")
            }
        except ValueError:
            tables = {}
        rows.append({df: table["pvalue"].filter(like="arm").iloc[0] for df, table in tables.items()})
    return pd.DataFrame(rows, columns=["auto", "satterthwaite"])


def _arm_row(label: str, test: mt.FixedEffectTest, data: Simulate, n_sets: int, bound: float) -> list[str | Rate]:
    rate, table = Rate(test, data, n_sets, at_most=bound), Rate(test, data, n_sets, "auto", measure=of_tables)
    return [label, rate, replace(rate, column="lrt", at_most=100), table, replace(table, column="satterthwaite")]


_OF_ARMS = ["Default test", "Likelihood ratio", "Default table", "Table by Satterthwaite"]


def levels(growth: Path | None, textbook: Path | None) -> Table:
    """The test of the arm in one parameter, which in the rows that say so has no random effect."""
    asked = [
        ("theophylline", (6, 6), "lCl"),
        ("theophylline", (6, 6), "lKe"),
        ("theophylline", (4, 8), "lKa"),
        ("grasses", (6, 6), "Asym"),
        ("grasses", (6, 6), "lrc"),
        ("pines", (7, 7), "lrc"),
        ("dialysers", (10, 10), "Asym"),
        ("soybeans", (20, 20), "xmid"),
        ("calves", (15, 15), "B"),
        ("infants", (10, 40), "lrc"),
    ]
    rows = []
    for name, sizes, parameter in asked:
        paths = (folder / f"{REAL[name][0]}.csv" for folder in (growth, textbook) if folder)
        if path := next((path for path in paths if path.exists()), None):
            test = mt.FixedEffectTest({parameter: "arm"}, random=REAL[name][4], mean=REAL[name][3])
            label = f"{name}, {sizes[0]} + {sizes[1]}: {parameter}{'' if parameter in test.random else ', not random'}"
            rows.append(_arm_row(label, test, Lot(name, sizes, path), 1000, HARD if sum(sizes) <= 12 else LEVEL))
    return Table(["Subjects and parameter", *_OF_ARMS], rows)


def simulated(growth: Path | None, textbook: Path | None) -> Table:
    """The same in lCl or lKa, where the arms are not alike."""
    asked = [
        ("one arm's sds doubled, 8 + 16", Doses((16, 8), wider=2), "lCl", LEVEL),
        ("one arm's sds doubled, 3 visits each, 40 + 40", Doses((40, 40), wider=2, kept=0.3), "lKa", LEVEL),
        ("one arm's sds doubled, 500 + 500", Doses((500, 500), wider=2), "lKa", HARD),
        ("10 visits against 3, 500 + 500", Doses((500, 500), kept=(1, 0.3)), "lKa", HARD),
        ("power: lCl higher by 0.2, 12 + 12", Doses(size=0.2), "lCl", 100),
    ]
    tests = {name: mt.FixedEffectTest({name: "arm"}, random=VARYING, mean=DOSED) for name in ("lCl", "lKa")}
    return Table(
        ["Data", *_OF_ARMS],
        [_arm_row(label, tests[name], data, 1000 if most != HARD else 500, most) for label, data, name, most in asked],
    )


def others(growth: Path | None, textbook: Path | None) -> Table:
    """The tests of a random effect, and of the curve."""
    varies = mt.VarianceComponentTest(None, "(lKe + lKa + lCl || id)", VARYING, mean=DOSED)
    bends = mt.VarianceComponentTest(None, "(Asym + xmid + scal || id)", "(Asym + xmid || id)", mean=GROWING)
    doses, logistic = mt.GoodnessOfFitTest(DOSED, VARYING), mt.GoodnessOfFitTest(GROWING, "(Asym + xmid || id)")
    asked = [
        ("lKe varies; 12 subjects", varies, Doses((6, 6)), LEVEL),
        ("the same; 100", varies, Doses((50, 50)), LEVEL),
        ("the same; 24, errors in proportion", varies, Doses(is_proportional=True), LEVEL),
        ("scal varies; 100", bends, Growth(100), LEVEL),
        ("the same; 100, 5 visits each", bends, Growth(100, kept=0.6), LEVEL),
        ("power: lKe has the sd 0.2; 24", varies, Doses(sds=(0.2, 0.6, 0.2)), 100),
        ("the curve of doses fits; 12", doses, Doses((6, 6)), LEVEL),
        ("the same; 200", doses, Doses((100, 100)), LEVEL),
        ("the same; 200, skewed effects", doses, Doses((100, 100), is_skewed=True), HARD),
        ("the same; 200, errors in proportion", doses, Doses((100, 100), is_proportional=True), HARD),
        ("the logistic fits; 5", logistic, Growth(5), HARD),
        ("the same; 300, 3 visits each", logistic, Growth(300, kept=0.4), LEVEL),
        ("power: a bump of 0.7; 24", doses, Doses(bump=0.7), 100),
    ]
    return Table(
        ["Question; subjects", "Rejected"], [[label, Rate(*own, 1000, at_most=most)] for label, *own, most in asked]
    )


def fields(growth: Path | None, textbook: Path | None) -> Table:
    """The test of the arm in one field."""
    asked = [
        ("64 plots by lot", Plots(8), "exponential"),
        ("144 plots by lot, fitted as spherical", Plots(12), "spherical"),
        ("144 plots in halves", Plots(12, are_halves=True), "exponential"),
    ]
    rows = []
    for label, data, name in asked:
        test = mt.FixedEffectTest("arm", "1", "0", covariance=f"{name}(x, y, nugget=True)")
        rows.append(_arm_row(label, test, data, 1000, HARD))
    return Table(["Field", *_OF_ARMS], rows)


OF_BOTH_FOLDERS = {
    "nonlinear-levels": levels,
    "nonlinear-simulated": simulated,
    "nonlinear-others": others,
    "fields": fields,
}
