"""Reference charts of populations that are seen at different ages."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

import mixedtests as mt
from benchmarks.validation import real
from benchmarks.validation.centiles import Growth
from benchmarks.validation.scenarios import Cohort, Data
from benchmarks.validation.study import LEVEL, Rate, Simulate, Table

_ROWS = ("chart", "mean", "spread")


@dataclass(frozen=True)
class Partly:
    """These `shares` of each arm leave at a random time, or else enter then. The first arm is raised by `shift`."""

    source: Simulate
    shares: tuple[float, float]
    enters_late: bool = False
    shift: float = 0.0

    def __call__(self, rng: np.random.Generator) -> Data:
        X, y, subjects = self.source(rng)
        times, arms = X["t"].to_numpy(), X["arm"].to_numpy()
        when, chance = rng.random((2, subjects.max() + 1))[:, subjects]
        is_later = times > times.min() + when * np.ptp(times)
        is_missed = (chance < np.take(self.shares, arms)) & (is_later != self.enters_late)
        return X, np.where(is_missed, np.nan, y + self.shift * (arms == 0)), subjects


@dataclass(frozen=True)
class Staggered:
    """The first arm's visits are all a little later."""

    source: Simulate

    def __call__(self, rng: np.random.Generator) -> Data:
        X, y, subjects = self.source(rng)
        return X.assign(t=X["t"] + 0.02 * (X["arm"] == 0)), y, subjects


def with_and_without(test: mt.ReferenceChartTest, simulate: Simulate, n_sets: int, seed: int) -> pd.DataFrame:
    """The table's p-values, and as `alone` that of the test's hypothesis without the guard, whether it ran or not."""
    found = mt.estimate_power(test, simulate, n_simulations=n_sets, random_state=seed).companions
    return found.assign(alone=found.get(f"{test.hypothesis}_alone", np.nan)).fillna({"alone": found[test.hypothesis]})


def schedules(folder: Path | None) -> Table:
    """The default test without `chart`."""
    lots = {lot.name: lot for lot in real.lots(folder, names=[*real.SETS, *real.INFANTS])}
    nulls: dict[str, Simulate] = {
        f"growth, {first:.0%} and {second:.0%} leave": Growth((10, 20), leaving=(first, second))
        for first, second in [(0.8, 0), (0, 0.8), (0.5, 0.1), (0.4, 0.2), (0.5, 0.5)]
    }
    nulls["the same, 40 + 40, 60% and 30% leave"] = Growth((40, 40), leaving=(0.6, 0.3))
    for name, shares, is_late in [
        ("chickweight", (0.8, 0), False),
        ("berkeley_growth", (0.6, 0.2), False),
        ("cd4_macs", (0.8, 0), False),
        ("smocc", (0.6, 0.1), True),
    ]:
        if name in lots:
            label = f"{lots[name].label}, {shares[0]:.0%} and {shares[1]:.0%} {'enter late' if is_late else 'leave'}"
            nulls[label] = Partly(lots[name], shares, is_late)

    def cells(data: Simulate, bound: float) -> list[Rate]:
        rate = Rate(mt.ReferenceChartTest(), data, 1000, measure=with_and_without)
        return [replace(rate, column="alone"), *(replace(rate, column=name, at_most=bound) for name in _ROWS)]

    def strict(name: str) -> list[Rate]:
        rate = Rate(
            mt.ReferenceChartTest(hypothesis=name), Growth((10, 20), leaving=(0.8, 0)), 1000, measure=with_and_without
        )
        return [replace(rate, column="alone"), replace(rate, column=name, at_most=LEVEL)]

    apart = Partly(Growth((10, 20)), (0.8, 0), shift=60)
    powers = {
        "power: a line, arms 1.2 apart, 80% and 0% leave": Partly(Cohort(signal="arm", size=1.2), (0.8, 0)),
        "power: the same, 50% of each leave": Partly(Cohort(signal="arm", size=1.2), (0.5, 0.5)),
        "power: a line, arms 1.2 apart, on staggered visits": Staggered(Cohort(signal="arm", size=1.2)),
        "power: growth, medians 1 sd apart, 50% of each leave": Growth((10, 20), level=1, leaving=(0.5, 0.5)),
    }
    rows = [
        *([label, *cells(data, LEVEL)] for label, data in nulls.items()),
        ["growth, 80% and 0% leave, means far apart", "", "", "", cells(apart, LEVEL)[-1]],
        *([f"growth, 80% and 0% leave: `{name}`", *strict(name), "", ""] for name in ("components", "distribution")),
        *([label, *cells(data, 100)[:2], "", ""] for label, data in powers.items()),
    ]
    return Table(["Data", "Equal charts, unguarded", "Equal charts", "Equal means", "Equal spreads"], rows)


OF_FILES = {"schedules": schedules}
