"""Grades, amounts, shares, and counts with too many zeros."""

from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import mixedtests as mt
from benchmarks.validation.scenarios import Data, long
from benchmarks.validation.study import HARD, LEVEL, Rate, Simulate, Table

REAL = {  # the file, the subject, the covariate within subjects, and the response
    "carrots' scores": ("carrots", "Consumer", "sens2", "Preference"),
    "sureness about soups": ("soup", "RESP", "PROD == 'Test'", "SURENESS"),
    "CD4 counts": ("cd4_macs", "subject", "time", "cd4"),
    "depression scores": ("cd4_macs", "subject", "time", "cesd + 7"),
    "a bacterium's shares": (
        "romero_counts",
        "subject",
        "total_reads > 5000",
        "(Lactobacillus + 0.5) / (total_reads + 1)",
    ),
    "owls' calls": ("owls", "Nest", "FoodTreatment == 'Satiated'", "SiblingNegotiation"),
    "salamanders": ("salamanders", "site", "DOY", "count"),
}
ORDINAL, GAMMA = {"family": "ordinal"}, {"family": "gamma"}
INFLATED = {"family": "poisson", "zero_inflation": "1"}


@cache
def _read(name: str, path: Path) -> Data:
    data, (_, subject, time, response) = pd.read_csv(path), REAL[name]
    return (
        pd.DataFrame({"t": 1.0 * data.eval(time)}),
        data.eval(response).to_numpy(float),
        pd.factorize(data[subject])[0],
    )


@dataclass(frozen=True)
class Lot:
    """Real subjects in two arms by lot."""

    name: str
    sizes: tuple[int, int]
    path: Path = field(repr=False)

    def __call__(self, rng: np.random.Generator) -> Data:
        X, y, subjects = _read(self.name, self.path)
        places = rng.permutation(subjects.max() + 1)[subjects]
        drawn = places < sum(self.sizes)
        return X.assign(arm=1 * (places >= self.sizes[0]))[drawn], y[drawn], subjects[drawn]


@dataclass(frozen=True)
class Drawn:
    """Two arms at 6 times from 0 to 1, with normal intercepts of sd 0.5, or 1 for grades.

    The second arm's slope is higher by `size`. Its log odds of an extra zero are higher by `in_zeros`, its log
    dispersion by `in_dispersion`, and its outer thresholds lie further apart by twice `in_cuts`.
    """

    kind: str
    sizes: tuple[int, int] = (20, 20)
    size: float = 0.0
    slope_sd: float = 0.0
    zeros: float = 0.0
    in_zeros: float = 0.0
    in_dispersion: float = 0.0
    in_cuts: float = 0.0

    def __call__(self, rng: np.random.Generator) -> Data:
        arms, times = np.repeat([0, 1], self.sizes)[:, None], np.linspace(0, 1, 6)
        levels, slopes = rng.normal(size=(2, *arms.shape))
        eta = (0.3 + self.size * arms + self.slope_sd * slopes) * times + (1 if self.kind == "grades" else 0.5) * levels
        size, odds = 3 * np.exp(self.in_dispersion * arms), self.zeros / (1 - self.zeros) * np.exp(self.in_zeros * arms)
        cuts = np.array([-2, -0.6, 0.6, 2]) + self.in_cuts * arms[..., None] * np.array([-1, -0.3, 0.3, 1])
        y = {
            "grades": lambda: 1 + ((eta + rng.logistic(size=eta.shape))[..., None] > cuts).sum(axis=2),
            "amounts": lambda: rng.gamma(size, np.exp(eta) / size),
            "shares": lambda: rng.beta(3 * size * expit(eta - 1), 3 * size * expit(1 - eta)),
            "counts": lambda: rng.poisson(np.exp(eta + 0.5)),
            "rough counts": lambda: rng.poisson(rng.gamma(size / 2, 2 * np.exp(eta + 0.5) / size)),
        }[self.kind]()
        return long(1.0 * y * (rng.random(eta.shape) >= odds / (1 + odds)), t=times, arm=arms)


def _lots(*folders: Path | None) -> Any:
    def find(name: str, *sizes: int) -> Lot | None:
        paths = (folder / f"{REAL[name][0]}.csv" for folder in folders if folder)
        return next((Lot(name, (sizes[0], sizes[1]), path) for path in paths if path.exists()), None)

    return find


def _label(lot: Lot) -> str:
    return f"{lot.name}, {lot.sizes[0]} + {lot.sizes[1]}"


def _words(params: dict[str, str]) -> str:
    return ", ".join([params["family"], *(f"{key}={text}" for key, text in params.items() if key != "family")])


def levels(growth: Path | None, textbook: Path | None) -> Table:
    """The test of arm × t, or of the arm alone, with a random intercept."""
    lot = _lots(growth, textbook)
    rows: list[tuple[Lot | None, dict[str, str], str, float]] = [
        (lot("carrots' scores", 20, 20), ORDINAL, "t * arm", LEVEL),
        (lot("sureness about soups", 8, 16), ORDINAL, "t * arm", LEVEL),
        (lot("sureness about soups", 8, 16), ORDINAL, "t + arm", LEVEL),
        (lot("CD4 counts", 8, 16), GAMMA, "t * arm", LEVEL),
        (lot("depression scores", 20, 20), GAMMA | {"hurdle": "1"}, "t * arm", LEVEL),
        (lot("a bacterium's shares", 8, 16), {"family": "beta"}, "t + arm", LEVEL),
        (lot("owls' calls", 9, 18), INFLATED, "t * arm", HARD),
        (lot("owls' calls", 9, 18), {"family": "negative_binomial_1"}, "t * arm", HARD),
        (lot("salamanders", 11, 12), INFLATED | {"zero_inflation": "arm"}, "t + arm", HARD),
        (lot("salamanders", 11, 12), {"family": "poisson", "hurdle": "1"}, "t * arm", HARD),
    ]
    cells = []
    for data, params, terms, bound in rows:
        if data:
            rate = Rate(mt.FixedEffectTest(terms, "t + arm" if "*" in terms else "t", **params), data, 1000)
            tested = "arm × t" if "*" in terms else "arm"
            cells.append(
                [_label(data), _words(params), tested, replace(rate, column="lrt"), replace(rate, at_most=bound)]
            )
    apart = Drawn("counts", zeros=0.15, in_zeros=1.5)
    rate = Rate(mt.FixedEffectTest("t + arm", "t", **INFLATED | {"zero_inflation": "arm"}), apart, 1000)
    label = "simulated, the arms differ in their zeros alone", "poisson, zero_inflation=arm", "arm"
    cells.append([*label, replace(rate, column="lrt"), replace(rate, at_most=HARD)])
    return Table(["Data", "Model", "Tested", "The model's χ²", "Default"], cells)


def power(growth: Path | None, textbook: Path | None) -> Table:
    """The same test under the right model, with its default number of replicates."""
    rows = [
        (Drawn("grades", size=1.6), ORDINAL),
        (Drawn("amounts", size=0.5), GAMMA),
        (Drawn("shares", size=0.6), {"family": "beta"}),
        (Drawn("counts", size=0.7, zeros=0.25), INFLATED),
        (Drawn("counts", (40, 40), size=0.5, zeros=0.25), INFLATED),
    ]
    cells = []
    for data, params in rows:
        rate = Rate(mt.FixedEffectTest("t * arm", "t + arm", **params), data, 2000, n_resamples=999)
        label = f"{data.kind}, {data.sizes[0]} + {data.sizes[1]}, slopes {data.size:g} apart"
        cells.append([label, _words(params), replace(rate, column="lrt"), replace(rate, column="score"), rate])
    return Table(["Data", "Model", "The model's χ²", "Flips alone", "Default"], cells)


def others(growth: Path | None, textbook: Path | None) -> Table:
    """The tests of proportional odds, of a zero part and its terms, and of variances."""
    lot, odds = _lots(growth, textbook), mt.ProportionalOddsTest("t + arm", terms="arm")
    zeros, of_terms = mt.ZeroInflationTest("t", family="poisson"), {"fixed": "t + arm", "null_fixed": "t + arm"}
    hurdle = mt.FixedEffectTest(**of_terms, family="poisson", hurdle="t + arm", null_hurdle="t")
    spread = mt.FixedEffectTest(**of_terms, **GAMMA, dispersion="arm", null_dispersion="1")
    rows: list[tuple[str, str, Any, Simulate | None, int, float]] = [
        *(
            ("proportional odds of the arm", _label(each), odds, each, 1000, LEVEL)
            for each in (lot("carrots' scores", 20, 20), lot("sureness about soups", 8, 16))
            if each
        ),
        (
            "proportional odds of both terms",
            "grades",
            mt.ProportionalOddsTest("t + arm"),
            Drawn("grades", size=0),
            1000,
            LEVEL,
        ),
        (
            "proportional odds of the arm",
            "power: outer thresholds 1.5 wider",
            odds,
            Drawn("grades", in_cuts=0.75),
            300,
            100,
        ),
        ("a zero part", "counts, 8 + 8", zeros, Drawn("counts", (8, 8)), 400, LEVEL),
        ("a zero part", "power: 10% more zeros", zeros, Drawn("counts", (8, 8), zeros=0.1), 100, 100),
        ("the arm in a hurdle", "owls' calls, 9 + 18", hurdle, lot("owls' calls", 9, 18), 1000, HARD),
        ("the arm in a dispersion", "CD4 counts, 8 + 16", spread, lot("CD4 counts", 8, 16), 1000, LEVEL),
    ]
    for data, params in (
        (Drawn("grades"), ORDINAL),
        (Drawn("amounts"), GAMMA),
        (Drawn("counts", zeros=0.25), INFLATED),
    ):
        rows.append(
            ("a random slope", _words(params), mt.VarianceComponentTest("t", "1 + t", "1", **params), data, 1000, LEVEL)
        )
    cells = [[what, label, Rate(test, data, n, at_most=bound)] for what, label, test, data, n, bound in rows if data]
    return Table(["Test of", "Data", "Default"], cells)


def table_pvalues(test: Any, simulate: Simulate, n_sets: int, seed: int) -> pd.DataFrame:
    """Those of the last coefficient: by default, by default and `unwarned`, and by each sandwich."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(n_sets):
        model = _model_of(test).fit(*simulate(rng))
        tables = {df: model.coef_table(df) for df in ("auto", "sandwich", "jackknife")}
        rows.append(row := {df: table["pvalue"].iloc[-1] for df, table in tables.items()})
        row["unwarned"] = 1 if "contradict" in " ".join(tables["auto"].attrs["notes"]) else row["auto"]
    return pd.DataFrame(rows)


def tables(growth: Path | None, textbook: Path | None) -> Table:
    """The coefficient of arm × t. Too few subjects vary in t to show that for the shares, which have the arm's."""
    lot, cells = _lots(growth, textbook), []
    for data, params in [
        (lot("sureness about soups", 8, 16), ORDINAL),
        (lot("CD4 counts", 8, 16), GAMMA),
        (lot("a bacterium's shares", 8, 16), {"family": "beta"}),
        (lot("owls' calls", 9, 18), INFLATED),
        (lot("owls' calls", 9, 18), {"family": "negative_binomial_1"}),
        (lot("salamanders", 11, 12), {"family": "poisson", "hurdle": "1"}),
    ]:
        if data:
            terms = "t + arm" if params["family"] == "beta" else "t * arm"
            rate = Rate(mt.FixedEffectTest(terms, **params), data, 1000, measure=table_pvalues)
            rates = (replace(rate, column=name) for name in ("auto", "unwarned", "sandwich", "jackknife"))
            cells.append([_label(data), _words(params), *rates])
    return Table(["Data", "Model", "Wald's", "and no warning", '`"sandwich"`', '`"jackknife"`'], cells)


def _model_of(test: Any) -> mt.GeneralizedLinearMixedModel:
    keys = "fixed", "family", "zero_inflation", "hurdle", "dispersion"
    return mt.GeneralizedLinearMixedModel(**{key: getattr(test, key) for key in keys})


def notes_of(test: Any, simulate: Simulate, n_sets: int, seed: int) -> pd.DataFrame:
    """A 0 where the model that `test` describes has a note of that kind, and otherwise a 1."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(n_sets):
        notes = " ".join(_model_of(test).fit(*simulate(rng)).notes_)
        rows.append({"zeros": "zeros:" not in notes, "dispersion": "dispersed" not in notes and "changes" not in notes})
    return 1.0 * pd.DataFrame(rows)


def checks(growth: Path | None, textbook: Path | None) -> Table:
    """How often each note appears."""
    binomial = {"family": "negative_binomial"}
    rows = [
        ("counts", Drawn("counts"), {"family": "poisson"}),
        ("overdispersed counts", Drawn("rough counts"), binomial),
        ("counts, 20% more zeros", Drawn("counts", zeros=0.2), INFLATED),
        ("amounts", Drawn("amounts"), GAMMA),
        ("wrong: counts, 20% more zeros", Drawn("counts", zeros=0.2), {"family": "poisson"}),
        ("wrong: overdispersed counts", Drawn("rough counts"), {"family": "poisson"}),
        ("wrong: amounts, one arm's shape 2.7 times", Drawn("amounts", in_dispersion=1), GAMMA),
    ]
    cells = []
    for label, data, params in rows:
        rate = Rate(mt.FixedEffectTest("t + arm", **params), data, 100 if "wrong" in label else 400, measure=notes_of)
        cells.append([label, _words(params), *(replace(rate, column=name) for name in ("zeros", "dispersion"))])
    return Table(["Data", "Model", "Note on the zeros", "Note on the dispersion"], cells)


OF_BOTH_FOLDERS = {
    "distributions-levels": levels,
    "distributions-power": power,
    "distributions-others": others,
    "distributions-tables": tables,
    "distributions-checks": checks,
}
