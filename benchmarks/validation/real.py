"""Real nulls: real subjects drawn into arms by lot, so that the data keep their faults and the arm has no effect."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import mixedtests as mt
from benchmarks.validation.scenarios import Data
from benchmarks.validation.study import LEVEL, Rate, Table

ROOT = Path(__file__).parents[2]
MOST_SUBJECTS = 24
SETS = {  # what was measured, and the columns of the subject, the time and the response
    "chickweight": ("chicks' weights", "Chick", "Time", "weight"),
    "bodyweight": ("rats' weights", "Rat", "Time", "weight"),
    "oxboys": ("boys' heights", "Subject", "age", "height"),
    "orthodont": ("children's jaws", "Subject", "age", "distance"),
    "sleepstudy": ("reaction times", "Subject", "Days", "Reaction"),
    "kenward_cattle": ("calves' weights", "subject", "day", "weight"),
    "berkeley_growth": ("children's heights", "subject", "age", "height_cm"),
    "cd4_macs": ("CD4 counts", "subject", "time", "cd4"),
}
INFANTS = {"smocc": ("infants' lengths", "subject", "age", "hgt")}


@cache
def read(path: Path) -> Data:
    """A data set, with its times called t and its subjects numbered."""
    data, (_, subject, time, response) = pd.read_csv(path), (SETS | INFANTS)[path.stem]
    return pd.DataFrame({"t": data[time]}), data[response].to_numpy(float), pd.factorize(data[subject])[0]


@dataclass(frozen=True)
class Lot:
    """Up to 24 subjects of a data set, a third of them in the first arm."""

    name: str
    path: Path = field(repr=False)

    @property
    def label(self) -> str:
        """What was measured."""
        return (SETS | INFANTS)[self.name][0]

    def __call__(self, rng: np.random.Generator) -> Data:
        X, y, subjects = read(self.path)
        places = rng.permutation(subjects.max() + 1)[subjects]
        size = min(subjects.max() + 1, MOST_SUBJECTS)
        drawn = places < size
        return X.assign(arm=(places >= size // 3).astype(int))[drawn], y[drawn], subjects[drawn]


@dataclass(frozen=True)
class FactorialLot(Lot):
    """Each arm is halved by a second factor, whose one level gains three standard deviations over time."""

    def __call__(self, rng: np.random.Generator) -> Data:
        X, y, subjects = super().__call__(rng)
        arms = X["arm"].groupby(subjects).first().sample(frac=1, random_state=rng)
        times = X["t"].to_numpy()
        other = (arms.groupby(arms).cumcount() % 2)[subjects].to_numpy()
        return X.assign(other=other), y + 3 * y.std() * other * (times - times.min()) / np.ptp(times), subjects


@dataclass(frozen=True)
class PairedLot(Lot):
    """Pairs of subjects drawn by lot stand for one subject under two conditions."""

    def __call__(self, rng: np.random.Generator) -> Data:
        X, y, subjects = super().__call__(rng)
        places = rng.permutation(len(np.unique(subjects)))[pd.factorize(subjects)[0]]
        return X.assign(arm=places % 2), y, places // 2


@dataclass(frozen=True)
class DosedLot(Lot):
    """Every visit gets a dose by lot, which therefore has neither a curve nor a random slope."""

    def __call__(self, rng: np.random.Generator) -> Data:
        X, y, subjects = super().__call__(rng)
        return X.assign(dose=rng.random(len(y))), y, subjects


@dataclass(frozen=True)
class MarkedLot(Lot):
    """One visit of each subject is marked by lot, which is a lopsided comparison without an effect."""

    def __call__(self, rng: np.random.Generator) -> Data:
        X, y, subjects = super().__call__(rng)
        places = pd.Series(rng.random(len(y))).groupby(subjects).rank().to_numpy()
        return X.assign(marked=places == 1), y, subjects


def lots(folder: Path | None, kind: type[Lot] = Lot, names: Iterable[str] = SETS) -> list[Lot]:
    """Those of the data sets that are at hand."""
    folders = [ROOT / "mixedtests/datasets", ROOT / "tests/reference", *filter(None, [folder])]
    return [kind(name, path) for name in names for each in folders if (path := each / f"{name}.csv").exists()]


def doses(folder: Path | None) -> Table:
    """The defaults that compare no arms."""
    drawn = lots(folder, DosedLot)
    tests = {
        "random slope of the dose": mt.VarianceComponentTest("t + dose", "1 + dose", "1"),
        "goodness of fit in the dose": mt.GoodnessOfFitTest("t + dose").set_params(smoother__covariates="dose"),
    }
    rows = [[label, *(Rate(test, lot, at_most=LEVEL) for lot in drawn)] for label, test in tests.items()]
    return Table(["Test", *(lot.label for lot in drawn)], rows)


def marks(folder: Path | None) -> Table:
    """One visit against the others, where skewness could mislead the flips."""
    drawn, test = lots(folder, MarkedLot), mt.FixedEffectTest("marked")
    rates = [Rate(test, lot, 1000, at_most=LEVEL) for lot in drawn]
    return Table(["Test", *(lot.label for lot in drawn)], [["fixed effect of the mark", *rates]])


def nulls(folder: Path | None) -> Table:
    """A column for each data set that is at hand."""
    drawn = lots(folder)
    slopes, curves, charts = (
        mt.FixedEffectTest("t * arm", "t + arm"),
        mt.FunctionalTreatmentTest(),
        mt.ReferenceChartTest(),
    )
    tests = [
        ("fixed effect: arm × time", slopes, "p"),
        ("fixed effect: arm", mt.FixedEffectTest("t + arm", "t"), "p"),
        *((f"functional: {effect}", curves, effect) for effect in ("simple", "main", "interaction")),
        ("functional: omnibus", mt.FunctionalTreatmentTest(statistic="omnibus"), "p"),
        *((f"charts: {hypothesis}", charts, hypothesis) for hypothesis in ("chart", "mean", "spread")),
        *((f"charts: {name}", mt.ReferenceChartTest(hypothesis=name), "p") for name in ("components", "distribution")),
    ]
    rows: list[list[str | Rate]] = [
        [label, *(Rate(test, lot, column=column, at_most=LEVEL) if _fits(test, lot) else "" for lot in drawn)]
        for label, test, column in tests
    ]
    term = mt.FunctionalTreatmentTest(treatment=["arm", "other"], term="arm")
    others = [(f"functional, beside a second factor: {each}", term, each, FactorialLot) for each in ("simple", "main")]
    for label, test, column, kind in [*others, ("crossover", mt.ConstantMeanTest(condition="arm"), "p", PairedLot)]:
        rates = [Rate(test, lot, column=column, at_most=LEVEL) for lot in lots(folder, kind)]
        rows.append([label, *(rate if _fits(test, lot) else "" for rate, lot in zip(rates, drawn, strict=True))])
    trusting = [replace(rate, column="lrt", at_most=100) for rate in rows[0][1:] if isinstance(rate, Rate)]
    return Table(["Test", *(lot.label for lot in drawn)], [*rows, ["arm × time by the model's χ²", *trusting]])


def _fits(test: mt.ResamplingTest, lot: Lot) -> bool:
    """The CD4 counts share no grid of times."""
    return lot.name != "cd4_macs" or not isinstance(test, mt.FunctionalTreatmentTest | mt.ConstantMeanTest)
