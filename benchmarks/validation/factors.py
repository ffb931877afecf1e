"""The two general tests on nested and crossed factors."""

from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mixedtests as mt
from benchmarks.validation.real import Lot, lots
from benchmarks.validation.scenarios import LAWS
from benchmarks.validation.study import LEVEL, Rate, Simulate, Table

Data = tuple[pd.DataFrame, Any, None]

CROSSED, NESTED = "(1 | subject) + (1 | item)", "(1 | school/room)"
SCHOOLS = (6, 8, 10, 12, 16, 20, 24, 32, 40, 60, 90, 150)  # pupils, in rooms of up to 8


def _recorded(values: np.ndarray, kind: str) -> np.ndarray:
    return {"sparse": np.maximum(values - 2, 0), "ordinal": np.clip(np.round(values), 0, 3)}.get(kind, values)


@dataclass(frozen=True)
class Items:
    """16 subjects answer 12 items, half of which have x = 1; or, `within` items, x alternates over both.

    `sds` are those of the subjects and the items, and `slope_sd` that of x's effect over the levels within which it
    varies. The kind `"uneven"` loses 40% of the rows and gives each subject its own error variance.
    """

    kind: str = "normal"
    sds: tuple[float, float] = (1.0, 0.7)
    slope_sd: float = 0.0
    within: bool = False
    size: float = 0.0

    def __call__(self, rng: np.random.Generator) -> Data:
        (subject, item), draw = np.divmod(np.arange(192), 12), LAWS.get(self.kind, LAWS["normal"])
        x = (item + subject * self.within) % 2
        slopes = self.size + self.slope_sd * (draw(rng, 16)[subject] + self.within * draw(rng, 12)[item])
        errors = draw(rng, 192) * (np.exp(0.5 * rng.normal(size=16))[subject] if self.kind == "uneven" else 1)
        y = self.sds[0] * draw(rng, 16)[subject] + self.sds[1] * draw(rng, 12)[item] + slopes * (x - 0.5) + errors
        y[rng.random(192) < 0.4 * (self.kind == "uneven")] = np.nan
        return pd.DataFrame({"x": x, "subject": subject, "item": item}), _recorded(y, self.kind), None


@dataclass(frozen=True)
class Schools:
    """12 schools of 6 to 150 pupils, `n_treated` of which are drawn to have x = 1. `sds` are of schools and rooms.

    The kind `"uneven"` gives each school its own error variance.
    """

    kind: str = "normal"
    sds: tuple[float, float] = (0.5, 0.5)
    n_treated: int = 6
    size: float = 0.0

    def __call__(self, rng: np.random.Generator) -> Data:
        school, draw = np.repeat(np.arange(12), SCHOOLS), LAWS.get(self.kind, LAWS["normal"])
        room, x = np.concatenate([np.arange(n) // 8 for n in SCHOOLS]), (rng.permutation(12) < self.n_treated)[school]
        errors = draw(rng, len(x)) * (np.exp(0.5 * rng.normal(size=12))[school] if self.kind == "uneven" else 1)
        y = (
            self.sds[0] * draw(rng, 12)[school]
            + self.sds[1] * draw(rng, (12, 19))[school, room]
            + self.size * x
            + errors
        )
        return pd.DataFrame({"x": x.astype(int), "school": school, "room": room}), _recorded(y, self.kind), None


@cache
def _read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path)


@dataclass(frozen=True)
class RealSchools:
    """Yearly marks in 12 real schools, a third of which have x = 1 by lot. A child is a room of its marks.

    If `shuffled`, 96 children of any schools are dealt to 12 schools by lot instead.
    """

    shuffled: bool
    path: Path = field(repr=False)

    def __call__(self, rng: np.random.Generator) -> Data:
        data = _read(self.path)
        codes = pd.factorize(data["childid" if self.shuffled else "schoolid"])[0]
        places = rng.permutation(codes.max() + 1)[codes]
        school = (
            np.searchsorted(np.cumsum([2, 2, 3, 4, 5, 6, 8, 8, 10, 12, 16, 20]), places, "right")
            if self.shuffled
            else places
        )
        X = pd.DataFrame({"x": (school < 4).astype(int), "t": data["year"], "school": school, "room": data["childid"]})
        return X[school < 12], data["math"][school < 12], None


@dataclass(frozen=True)
class RealItems:
    """Ratings from 1 to 5 of 12 lecturers by the 16 students who rated most of them. x = 1 for half, by lot.

    If `shuffled`, each student's ratings are dealt to the lecturers by lot too.
    """

    shuffled: bool
    path: Path = field(repr=False)

    def __call__(self, rng: np.random.Generator) -> Data:
        data = _read(self.path)
        seen = data.loc[data["s"] == rng.choice(_busy_students(self.path)), "d"].to_numpy()
        data = data[data["d"].isin(lecturers := rng.choice(seen, 12, replace=False))]
        data = data[data["s"].isin(data["s"].value_counts().index[:16])].sort_values("s")
        item = data["d"].to_numpy()
        if self.shuffled:
            item = item[np.lexsort((rng.random(len(item)), data["s"]))]
        return (
            pd.DataFrame({"x": np.isin(item, lecturers[:6]).astype(int), "subject": data["s"], "item": item}),
            data["y"],
            None,
        )


@dataclass(frozen=True)
class Sites:
    """Real subjects in arms by lot, dealt to three sites."""

    lot: Lot

    def __call__(self, rng: np.random.Generator) -> Data:
        X, y, subjects = self.lot(rng)
        return X.assign(site=subjects % 3, subject=subjects), y, None


@cache
def _busy_students(path: Path) -> np.ndarray:
    counts = _read(path)["s"].value_counts()
    return counts.index[counts >= 20].sort_values().to_numpy()


def _row(label: str, simulate: Simulate, random: str, is_null: bool = True, kept: str = "1") -> list[str | Rate]:
    default = Rate(mt.FixedEffectTest(f"{kept} + x", kept, random), simulate, 2000 if is_null else 500)
    is_guarded = isinstance(simulate, Items) and simulate.kind == "normal"
    plain = Rate(mt.FixedEffectTest("x", "1", random, method="kenward_roger"), simulate, 500) if is_guarded else ""
    return [label, replace(default, at_most=LEVEL if is_null else 100), plain, replace(default, column="lrt")]


def fixed(folder: Path | None) -> Table:
    """The default, beside the tests that trust the model."""
    rows = [
        _row("between items", Items(), CROSSED),
        _row("between items, log-normal", Items("lognormal"), CROSSED),
        _row("between items, uneven", Items("uneven"), CROSSED),
        _row("between items, sparse", Items("sparse"), CROSSED),
        _row("between items, with subjects' slopes left out", Items(sds=(1, 0.3), slope_sd=1), CROSSED),
        _row("within items, with both slopes left out", Items(slope_sd=0.7, within=True), CROSSED),
        _row("between schools", Schools(), NESTED),
        _row("between schools, log-normal, 4 + 8", Schools("lognormal", n_treated=4), NESTED),
        _row("between schools, sparse", Schools("sparse"), NESTED),
    ]
    if folder and (folder / "insteval.csv.gz").exists():
        rows.append(_row("real ratings, lecturers by lot", RealItems(False, folder / "insteval.csv.gz"), CROSSED))
        rows.append(
            _row("real marks, 4 + 8 schools by lot", RealSchools(False, folder / "egsingle.csv.gz"), NESTED, kept="t")
        )
    sites = Rate(mt.FixedEffectTest("t * arm", "t + arm", "(1 | site/subject)"), Sites(lots(None)[0]), 500)
    rows += [
        ["real chicks in 3 sites, arm × time by lot", replace(sites, at_most=LEVEL), "", ""],
        _row("power: 1.3 between items", Items(size=1.3), CROSSED, False),
        _row("power: 0.4 within items", Items(within=True, size=0.4), CROSSED, False),
        _row("power: 1 between schools", Schools(size=1), NESTED, False),
    ]
    return Table(["Effect", "Default", "Kenward–Roger alone", "The model's χ²"], rows)


def variances(folder: Path | None) -> Table:
    """Each factor's variance, with the other factor kept."""
    cases = {
        "subjects": (CROSSED, "(1 | item)", Items(sds=(0, 0.7)), (0.35, 0.7)),
        "items": (CROSSED, "(1 | subject)", Items(sds=(1, 0)), (1, 0.35)),
        "schools": (NESTED, "(1 | school:room)", Schools(sds=(0, 0.5)), (0.4, 0.5)),
        "rooms": (NESTED, "(1 | school)", Schools(sds=(0.5, 0)), (0.5, 0.3)),
    }
    tests = [mt.VarianceComponentTest("x", random, kept) for random, kept, _, _ in cases.values()]
    nulls = [null for _, _, null, _ in cases.values()]
    rows: list[list[str | Rate]] = [
        [label, *(Rate(test, replace(null, kind=kind), at_most=LEVEL) for test, null in zip(tests, nulls, strict=True))]
        for kind, label in {
            "normal": "normal",
            "lognormal": "log-normal",
            "uneven": "uneven",
            "sparse": "sparse",
        }.items()
    ]
    if folder and (folder / "insteval.csv.gz").exists():
        items = Rate(tests[1], RealItems(True, folder / "insteval.csv.gz"), at_most=LEVEL)
        by_year = mt.VarianceComponentTest("t", NESTED, "(1 | school:room)")
        rows.append(
            ["real, by lot", "", items, Rate(by_year, RealSchools(True, folder / "egsingle.csv.gz"), at_most=LEVEL), ""]
        )
    powers = [
        Rate(test, replace(null, sds=sds), 500) for test, (_, _, null, sds) in zip(tests, cases.values(), strict=True)
    ]
    return Table(["Data", *(name.capitalize() for name in cases)], [*rows, ["power", *powers]])


OF_FILES = {"factors-fixed": fixed, "factors-variances": variances}
