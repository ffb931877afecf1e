"""Centile charts: their fit to real data, and the level and power of the test that compares them."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

import mixedtests as mt
from benchmarks.thresholds import at_least, at_most
from benchmarks.validation import real
from benchmarks.validation.scenarios import Cohort, Data, Recorded, long, noise
from benchmarks.validation.study import LEVEL, Rate, Simulate, Table

SMOOTH, PLAIN = mt.ReferenceChartTest(chart=mt.CentileChart()), mt.ReferenceChartTest()
HYPOTHESES = {"mean": "medians", "spread": "spreads", "chart": "charts"}
N_SPLITS, N_FOLDS = 20, 5


@dataclass(frozen=True)
class Growth:
    """Log-normal weights at 8 ages, which grow fivefold while their coefficient of variation goes from 4% to 24%.

    The first arm's z-scores are scaled by `spread`, and gain `level`, `slope` times the age, and `early` at the first
    three ages. `leaving` is each arm's share that leaves at a random age.
    """

    sizes: tuple[int, int] = (15, 15)
    level: float = 0.0
    slope: float = 0.0
    early: float = 0.0
    spread: float = 1.0
    leaving: tuple[float, float] = (0.0, 0.0)

    def __call__(self, rng: np.random.Generator) -> Data:
        arms, ages = np.repeat([0, 1], self.sizes)[:, None], np.linspace(0, 1, 8)
        z = 0.7**0.5 * rng.normal(size=arms.shape) + 0.3**0.5 * noise(rng, (len(arms), 8), rho=0.5)
        z = np.where(arms, z, self.spread * z + self.level + self.slope * ages + self.early * (ages < 0.3))
        leaves = np.where(rng.random(arms.shape) < np.take(self.leaving, arms), rng.integers(1, 8, arms.shape), 8)
        weights = 40 * np.exp(1.6 * ages + (0.04 + 0.2 * ages) * z)
        return long(np.where(np.arange(8) < leaves, weights, np.nan), t=ages, arm=arms)


def published(folder: Path | None) -> Table:
    """Our chart of the Dutch boys beside the study's own."""
    if folder is None:
        return Table(["not run: give --data"], [])
    boys, lms = (pd.read_csv(folder / f"dutch_boys_bmi{suffix}.csv") for suffix in ("", "_lms"))
    age, bmi, chart = boys["age"], boys["bmi"], mt.CentileChart().fit(boys[["age"]], boys["bmi"])
    L, M, S = (np.interp(age, lms["age"], lms[name]) for name in "LMS")
    theirs, ours = ((bmi / M) ** L - 1) / (L * S), chart.z_scores(boys, bmi)
    deviances = (
        -2 * len(boys) * chart.score(boys, bmi),
        np.sum(theirs**2 + np.log(2 * np.pi * (S * bmi / (bmi / M) ** L) ** 2)),
    )
    quantiles, lms = np.array([0.4, 2, 10, 25, 50, 75, 90, 98, 99.6]) / 100, lms[lms["age"] >= age.min()]
    L, M, S = (lms[[name]].to_numpy() for name in "LMS")
    gaps = (chart.predict_quantiles(lms["age"], quantiles) - M * (1 + L * S * ndtri(quantiles)) ** (1 / L)).abs()
    shares = [[f"{100 * np.mean(z < cut):.1f}" for cut in ndtri(quantiles)] for z in (ours, theirs)]
    at_most("the deviance of the Dutch boys' chart", deviances[0], deviances[1])
    at_most("its largest error of a share", np.abs(np.array(shares[0], float) - 100 * np.array(quantiles)).max(), 1.5)
    rows = [
        ["% of boys below ours", *shares[0], f"{deviances[0]:,.1f}"],
        ["% below the published", *shares[1], f"{deviances[1]:,.1f}"],
        ["largest gap, kg/m²", *(f"{gap:.2f}" for gap in gaps.max()), ""],
        ["at the age of", *(f"{at:.2g}" for at in gaps.idxmax()), ""],
    ]
    return Table(["Centile", *(f"{100 * quantile:g}" for quantile in quantiles), "Deviance"], rows)


def _outside(data: Data, rng: np.random.Generator) -> list[float]:
    X, y, subjects = data
    folds, z = (rng.permutation(subjects.max() + 1) % N_FOLDS)[subjects], np.empty(len(y))
    for held in (folds == fold for fold in range(N_FOLDS)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the oldest subject is sometimes held out
            z[held] = mt.CentileChart().fit(X[~held], y[~held], subjects[~held]).z_scores(X[held], y[held])
    thirds = np.searchsorted(X["t"].quantile([1 / 3, 2 / 3]), X["t"])
    return [100 * np.mean(np.abs(z[(thirds == third) & ~np.isnan(z)]) > ndtri(0.97)) for third in range(3)]


def coverage(folder: Path | None) -> Table:
    """The share of held-out rows outside the 3rd to 97th centiles: its mean and range over random splits."""
    rows = []
    for lot in real.lots(folder, names=[*real.SETS, *real.INFANTS]):
        data, rng = real.read(lot.path), np.random.default_rng(0)
        shares = np.array([_outside(data, rng) for _ in range(N_SPLITS)]).T
        if lot.name in ("smocc", "berkeley_growth", "chickweight"):
            at_least(f"{lot.label} outside the centiles", shares.min(), 2)
            at_most(f"{lot.label} outside the centiles", shares.max(), 12)
        cells = [f"{each.mean():.1f} ({each.min():.1f} to {each.max():.1f})" for each in shares]
        rows.append([lot.label, str(data[2].max() + 1), *cells])
    return Table(["Data", "Subjects", "Youngest third", "Middle", "Oldest"], rows)


def _levels(simulate: Simulate, true: tuple[str, ...] = tuple(HYPOTHESES)) -> list[str | Rate]:
    return [Rate(SMOOTH, simulate, column=name, at_most=LEVEL) if name in true else "" for name in HYPOTHESES]


def levels(folder: Path | None) -> Table:
    """On real subjects in arms by lot, then on simulated ones."""
    nulls: dict[str, Simulate] = {lot.label: lot for lot in real.lots(folder, names=[*real.SETS, *real.INFANTS])}
    nulls |= {
        "growth, half of each arm leaves": Growth((10, 20), leaving=(0.5, 0.5)),
        "growth, 80% of the smaller arm leaves": Growth((10, 20), leaving=(0.8, 0)),
        "growth, 80% of the larger arm leaves": Growth((10, 20), leaving=(0, 0.8)),
        "subjects leave after a high value": Recorded(Cohort(), "leaving"),
        **{f"{kind}, with dropout": Recorded(Cohort(dropout=True), kind) for kind in ("sparse", "ordinal", "uneven")},
    }
    rows = [[label, *_levels(simulate)] for label, simulate in nulls.items()]
    rows += [
        ["growth, 8 + 16, spreads differ twofold", *_levels(Growth((8, 16), spread=2), ("mean",))],
        ["growth, 8 + 16, medians differ by 1.2 sd", *_levels(Growth((8, 16), level=1.2), ("spread",))],
        ["growth, 8 + 16, medians differ by 3 sd", *_levels(Growth((8, 16), level=3), ("spread",))],
    ]
    return Table(["Data", *(f"Equal {words}" for words in HYPOTHESES.values())], rows)


def power() -> Table:
    """Of the test of whole charts, with and without `chart`."""
    cases = {
        "nothing": Growth(),
        "nothing, but 80% of the smaller arm of 10 + 20 leaves": Growth((10, 20), leaving=(0.8, 0)),
        "the median, by 0.8 sd at all ages": Growth(level=0.8),
        "the median, by 0 to 1 sd with age": Growth(slope=1),
        "the median, by 0.8 sd at the first three ages": Growth(early=0.8),
        "the spread, 1.7-fold": Growth(spread=1.7),
    }
    tests = [SMOOTH, PLAIN, mt.ReferenceChartTest(degree=3)]
    rows = [[label, *(Rate(test, simulate, 1000) for test in tests)] for label, simulate in cases.items()]
    return Table(["What differs", "`chart=CentileChart()`", "Default", "`degree=3`"], rows)


TABLES = {"centile-power": power}
OF_FILES = {"centile-boys": published, "centile-coverage": coverage, "centile-levels": levels}
