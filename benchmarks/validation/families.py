"""Binary and count responses."""

from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.base import clone

import mixedtests as mt
from benchmarks.validation.scenarios import Data, long
from benchmarks.validation.study import HARD, LEVEL, Rate, Simulate, Table

REAL = {  # the family, and the columns of the subject, the time and the response
    "epil": ("poisson", "subject", "period", "y"),
    "bacteria": ("binomial", "ID", "week", "y"),
}


@dataclass(frozen=True)
class Events:
    """Two arms at times from 0 to 1, with a normal intercept and slope in η. `shape` is that of overdispersed counts.

    `signal` names what is added to η, times `size`.
    """

    family: str
    sizes: tuple[int, int] = (20, 20)
    n_times: int = 6
    level: float = 0.0
    intercept_sd: float = 1.0
    slope_sd: float = 0.0
    shape: float | None = None
    signal: str = "arm slope"
    size: float = 0.0

    def __call__(self, rng: np.random.Generator) -> Data:
        arms, times = np.repeat([0, 1], self.sizes)[:, None], np.linspace(0, 1, self.n_times)
        levels, slopes = rng.normal(size=(2, *arms.shape))
        signal = {"arm slope": arms * times, "bend": 4 * (times - 0.5) ** 2}[self.signal]
        eta = (
            self.level + 0.3 * times + self.intercept_sd * levels + self.slope_sd * slopes * times + self.size * signal
        )
        if self.family == "binomial":
            return long(1.0 * (rng.random(eta.shape) < expit(eta)), t=times, arm=arms)
        frailty = 1 if self.shape is None else rng.gamma(self.shape, 1 / self.shape, eta.shape)
        return long(1.0 * rng.poisson(np.exp(eta) * frailty), t=times, arm=arms)


@dataclass(frozen=True)
class Answers:
    """16 subjects answer 10 items, half of which are in the second arm."""

    def __call__(self, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray, None]:
        subject, item = np.indices((16, 10)).reshape(2, -1)
        eta = rng.normal(size=16)[subject] + 0.7 * rng.normal(size=10)[item]
        return pd.DataFrame({"subject": subject, "item": item, "arm": item % 2}), rng.random(160) < expit(eta), None


@cache
def _read(path: Path) -> Data:
    data, (family, subject, time, response) = pd.read_csv(path), REAL[path.stem]
    y = pd.factorize(data[response], sort=True)[0] if family == "binomial" else data[response].to_numpy()
    return pd.DataFrame({"t": data[time]}), 1.0 * y, pd.factorize(data[subject])[0]


@dataclass(frozen=True)
class EventLot:
    """Real subjects in two arms by lot, with a dose by lot at each visit."""

    name: str
    sizes: tuple[int, int]
    path: Path = field(repr=False)

    @property
    def family(self) -> str:
        """That of the test."""
        return REAL[self.name][0]

    def __call__(self, rng: np.random.Generator) -> Data:
        X, y, subjects = _read(self.path)
        places = rng.permutation(subjects.max() + 1)[subjects]
        drawn = places < sum(self.sizes)
        X = X.assign(arm=1 * (places >= self.sizes[0]), dose=rng.random(len(y)))
        return X[drawn], y[drawn], subjects[drawn]


BINARY, COUNTS = Events("binomial"), Events("poisson", level=1, intercept_sd=0.7)
RARE, ROUGH = replace(BINARY, level=-3.5), replace(COUNTS, shape=2)


def lots(folder: Path | None) -> dict[str, EventLot]:
    sets = {"real seizure counts, 25 + 25": ("epil", (25, 25)), "real infections, 25 + 25": ("bacteria", (25, 25))}
    sets |= {"real seizure counts, 8 + 8": ("epil", (8, 8)), "real seizure counts, 12 + 36": ("epil", (12, 36))}
    paths = {label: folder / f"{name}.csv" for label, (name, _) in sets.items() if folder}
    return {label: EventLot(*sets[label], path) for label, path in paths.items() if path.exists()}


def fixed(folder: Path | None) -> Table:
    """The test of arm × time, with a random intercept."""
    rows: list[tuple[str, Events | EventLot, float]] = [
        *((label, lot, HARD if lot.name == "epil" else LEVEL) for label, lot in lots(folder).items()),
        ("counts, overdispersed, slopes left out", replace(ROUGH, slope_sd=0.7), HARD),
        ("binary, slopes left out", replace(BINARY, slope_sd=2.5), LEVEL),
        ("binary, rare", RARE, LEVEL),
        ("binary, 8 + 8", replace(BINARY, sizes=(8, 8)), LEVEL),
        ("power: counts, slopes 0.4 apart", replace(COUNTS, size=0.4), 100),
        ("power: binary, slopes 2 apart", replace(BINARY, size=2), 100),
    ]
    cells: list[list[str | Rate]] = []
    for label, data, bound in rows:
        rate = Rate(mt.FixedEffectTest("t * arm", "t + arm", family=data.family), data, 1000)
        rate = rate if bound < 100 else replace(rate, n_sets=2000, n_resamples=rate.test.n_resamples)
        cells.append([label, replace(rate, column="lrt"), replace(rate, at_most=bound)])
    others: list[tuple[str, mt.FixedEffectTest, Simulate]] = [
        *(
            (f"{label}: the arm alone", mt.FixedEffectTest("t + arm", "t", family=lot.family), lot)
            for label, lot in [*lots(folder).items()][:1]
        ),
        (
            "counts, overdispersed, as negative binomial",
            mt.FixedEffectTest("t * arm", "t + arm", family="negative_binomial"),
            replace(ROUGH, slope_sd=0.7),
        ),
    ]
    for label, test, simulate in others:
        cells.insert(-2, [label, Rate(test, simulate, 1000, "lrt"), Rate(test, simulate, 1000, at_most=LEVEL)])
    crossed = mt.FixedEffectTest("arm", "1", "(1 | subject) + (1 | item)", family="binomial")
    plain = Rate(clone(crossed).set_params(method="asymptotic"), Answers(), 400)
    cells.insert(
        -2, ["binary, between 10 items that cross 16 subjects", plain, Rate(crossed, Answers(), 400, at_most=LEVEL)]
    )
    return Table(["Scenario", "The model's χ²", "Default"], cells)


def variances(folder: Path | None) -> Table:
    """An intercept against none, and a slope beside an intercept."""
    rows = {"binary": BINARY, "binary, rare": RARE, "counts": COUNTS, "counts, overdispersed": ROUGH}

    def pair(kept: str, data: Simulate, family: str, is_null: bool = True, slope: str = "t") -> list[Rate]:
        test = mt.VarianceComponentTest(
            "t" if slope == "t" else f"t + {slope}", "1" if kept == "0" else f"1 + {slope}", kept, family=family
        )
        rate = Rate(test, data, 1000 if is_null else 300, at_most=LEVEL if is_null else 100)
        return [rate, replace(rate, column="lrt", at_most=100)]

    cells: list[list[str | Rate]] = [
        [label, *pair("0", replace(data, intercept_sd=0), data.family), *pair("1", data, data.family)]
        for label, data in rows.items()
    ]
    for label, lot in [*lots(folder).items()][:1]:
        cells.append([f"{label}, slope of a dose by lot", "", "", *pair("1", lot, lot.family, slope="dose")])
    for data, sds in {BINARY: (0.8, 3), COUNTS: (0.2, 0.5)}.items():
        rates = pair("0", replace(data, intercept_sd=sds[0]), data.family, False)
        rates += pair("1", replace(data, slope_sd=sds[1]), data.family, False)
        cells.append([f"power, {data.family}, sds {sds[0]:g} and {sds[1]:g}", *rates])
    return Table(["Data", "Intercept", "its χ²", "Slope", "its χ²"], cells)


def curves(folder: Path | None) -> Table:
    """A line in time, on the scale of the link."""
    rows: list[tuple[str, Events | EventLot, str]] = [
        ("binary", BINARY, "t"),
        ("binary, rare", RARE, "t"),
        ("counts, overdispersed", ROUGH, "t"),
        *((f"{label}, in a dose by lot", lot, "dose") for label, lot in [*lots(folder).items()][:1]),
        ("power: binary, a bend of 1", replace(BINARY, signal="bend", size=1), "t"),
        ("power: counts, a bend of 0.2", replace(COUNTS, signal="bend", size=0.2), "t"),
    ]
    cells = []
    for label, data, x in rows:
        null, is_null = "t" if x == "t" else "t + dose", not label.startswith("power")
        tests = [
            mt.GoodnessOfFitTest(null, family=data.family, statistic=name).set_params(smoother__covariates=x)
            for name in ("glr", "cusum")
        ]
        cells.append(
            [label, *(Rate(test, data, 1000 if is_null else 300, at_most=LEVEL if is_null else 100) for test in tests)]
        )
    return Table(["Data", "`glr`", "`cusum`"], cells)


OF_FILES = {"families-fixed": fixed, "families-variances": variances, "families-curves": curves}
