"""Bands and differences of smooth curves, on real subjects and in scenarios that are hard for them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mixedtests as mt
from benchmarks.thresholds import at_least
from benchmarks.validation.real import MOST_SUBJECTS, Lot, lots, read
from benchmarks.validation.scenarios import Data, long, noise
from benchmarks.validation.study import HARD, LEVEL, Rate, Table
from mixedtests.arrays import Floats
from mixedtests.thresholds import LARGE_ARM

GROWTH = ("chickweight", "oxboys", "kenward_cattle", "berkeley_growth", "smocc")
N_SAMPLES, N_POINTS = 2000, 25
SIMPLE, INTERACTION = mt.CurveDifferenceTest(), mt.CurveDifferenceTest(effect="interaction")


@dataclass(frozen=True)
class HardLot(Lot):
    """Arms with these `shares` of the subjects. In the first `n_leaving` arms, half leave at a time drawn by lot."""

    shares: tuple[float, ...] = (1 / 3, 2 / 3)
    n_leaving: int = 0

    def __call__(self, rng: np.random.Generator) -> Data:
        X, y, subjects = super().__call__(rng)
        subjects, times = pd.factorize(subjects)[0], X["t"].to_numpy()
        n_subjects = subjects.max() + 1
        arms = np.searchsorted(np.cumsum(self.shares) * n_subjects, rng.permutation(n_subjects) + 0.5)
        ends = np.where(arms < self.n_leaving, rng.uniform(0.2, 1.8, n_subjects), 1)
        kept = times <= np.quantile(times, np.minimum(ends, 1))[subjects]
        return X.assign(arm=arms[subjects])[kept], y[kept], subjects[kept]


@dataclass(frozen=True)
class Arms:
    """Random intercepts, slopes of sd 0.5 and errors of sd 0.3 about a curve that rises steeply and levels off.

    The first arm's noise is multiplied by `spread`, and it gains a `shift` and a `bump` in the middle. Its `design`
    may be "between" the other arm's visits, a little "late" for them, or "short".
    """

    sizes: tuple[int, ...] = (8, 16)
    n_times: int = 8
    design: str = "own"
    spread: float = 1.0
    law: str = "normal"
    shift: float = 0.0
    bump: float = 0.0
    is_binary: bool = False

    def __call__(self, rng: np.random.Generator) -> Data:
        arms = np.repeat(np.arange(len(self.sizes)), self.sizes)[:, None]
        shape, is_first = (len(arms), self.n_times), arms == 0
        times = rng.random(shape)
        if self.design == "between":
            times = (np.arange(self.n_times) + is_first / 2) / self.n_times
        elif self.design == "late":
            times = (np.arange(self.n_times) + is_first / 7 * (np.arange(self.n_times) > 0)) / (self.n_times - 1)
        elif self.design == "short":
            times *= np.where(is_first, 0.6, 1)
        levels, slopes = noise(rng, (2, len(arms)), self.law)[..., None]
        values = (levels + 0.5 * slopes * times + 0.3 * noise(rng, shape, self.law)) * np.where(
            is_first, self.spread, 1
        )
        values += is_first * (self.shift + self.bump * np.exp(-(((times - 0.5) / 0.15) ** 2)))
        values = 1.0 * (values + times > 1.5) if self.is_binary else values + 10 * (1 - np.exp(-4 * times))
        return long(values, t=times, arm=arms)


@dataclass(frozen=True)
class Concentrations:
    """A drug's sharp early peak of 67, in two arms of 30 with their own schedules. Levels and errors have one `sd`."""

    sd: float

    def __call__(self, rng: np.random.Generator) -> Data:
        arms = np.arange(60)[:, None] % 2
        times = np.array([[0, 0.5, 1, 2, 4, 8, 12, 24], [0, 1, 2, 3, 6, 12, 24, np.nan]])[arms[:, 0]]
        values = 100 * (np.exp(-times / 6) - np.exp(-1.5 * times))
        return long(values + self.sd * (noise(rng, (60, 1)) + noise(rng, times.shape)), t=times, arm=arms)


@dataclass(frozen=True)
class Leaving:
    """Two arms of 30 at 10 visits, whose levels have 10 times the errors' sd. One arm's last visits are uniform."""

    def __call__(self, rng: np.random.Generator) -> Data:
        arms, times = np.arange(60)[:, None] % 2, np.arange(10.0)
        values = 10 * noise(rng, (60, 1)) + noise(rng, (60, 10))
        return long(
            np.where(times <= np.where(arms, rng.integers(10, size=(60, 1)), 9), values, np.nan), t=times, arm=arms
        )


def real_differences(folder: Path | None) -> Table:
    """Arms by lot."""
    drawn = lots(folder, HardLot, [*GROWTH, "cd4_macs"])
    cases = [
        ("8 + 16", SIMPLE, {}),
        ("5 + 19, with dropout", SIMPLE, {"shares": (0.2, 0.8), "n_leaving": 2}),
        ("8 + 16, dropout in the first", SIMPLE, {"n_leaving": 1}),
        ("6 + 6 + 12", SIMPLE, {"shares": (0.25, 0.25, 0.5)}),
        ("8 + 16, interaction", INTERACTION, {}),
        ("the same, dropout in the first", INTERACTION, {"n_leaving": 1}),
    ]
    rows = [
        [label, *(Rate(test, replace(lot, **how), 1000, at_most=LEVEL) for lot in drawn)] for label, test, how in cases
    ]
    return Table(["Arms", *(lot.label for lot in drawn)], rows)


def differences() -> Table:
    """The default, beside each of its two tests alone."""
    large = Arms((200, 400))
    nulls = [
        ("8 + 16", SIMPLE, Arms(), LEVEL),
        ("5 + 25, log-normal", SIMPLE, Arms((5, 25), law="lognormal"), LEVEL),
        ("8 + 16, the first 3 times as noisy", SIMPLE, Arms(spread=3), LEVEL),
        ("4 + 20, the first 3 times as noisy", SIMPLE, Arms((4, 20), spread=3), HARD),
        ("20 + 40, 3 rows each", SIMPLE, Arms((20, 40), 3), LEVEL),
        ("20 + 40, binary", SIMPLE, Arms((20, 40), is_binary=True), LEVEL),
        ("500 + 2,500, log-normal, 3 rows each", SIMPLE, Arms((500, 2500), 3, law="lognormal"), LEVEL),
        ("200 + 400, visits in turn", SIMPLE, replace(large, design="between"), LEVEL),
        ("the same, interaction, 3 apart", INTERACTION, replace(large, design="between", shift=3), LEVEL),
        ("200 + 400, the first ends early", SIMPLE, replace(large, design="short"), LEVEL),
        ("the same, interaction, 3 apart", INTERACTION, replace(large, design="short", shift=3), LEVEL),
        ("30 + 60, 5 visits, the first's late", SIMPLE, Arms((30, 60), 5, "late"), LEVEL),
        ("the same, interaction", INTERACTION, Arms((30, 60), 5, "late"), LEVEL),
        ("a sharp peak, on two schedules", SIMPLE, Concentrations(5), LEVEL),
        ("the same, interaction, a fifth of the noise", INTERACTION, Concentrations(1), LEVEL),
        ("30 + 30, interaction, one arm dwindles to 3", INTERACTION, Leaving(), LEVEL),
        ("8 + 16, interaction, 3 apart", INTERACTION, Arms(shift=3), LEVEL),
        ("power: 8 + 16, 1.2 apart", SIMPLE, Arms(shift=1.2), 100),
        ("power: 8 + 16, interaction, a bump of 0.5", INTERACTION, Arms(bump=0.5), 100),
        ("power: the same, 30 + 60, the first's visits late", INTERACTION, Arms((30, 60), 5, "late", bump=0.5), 100),
    ]
    rows: list[list[str | Rate]] = []
    for label, test, scenario, most in nulls:
        sizes = getattr(scenario, "sizes", (30, 30))
        rate = Rate(test, scenario, 1000)
        guard = replace(rate, column="relabelled") if min(sizes) < LARGE_ARM else ""
        rows.append([label, replace(rate, at_most=most), replace(rate, column="max_z"), guard])
    return Table(["Scenario", "Default", "Flips alone", "Relabelling alone"], rows)


def calves(folder: Path | None) -> Table:
    """How often Kenward's effect is found when a third of the rows are left out by lot, of 100 times."""
    rows = []
    for lot in lots(folder, names=["kenward_cattle"]):
        samples = [pd.read_csv(lot.path).sample(frac=2 / 3, random_state=seed) for seed in range(100)]
        for effect in ("simple", "interaction"):
            test = mt.CurveDifferenceTest("day", "group", effect=effect, random_state=0)
            results = [test.fit(each, each["weight"], each["subject"]).test() for each in samples]
            pointing = sum('effect="interaction"' in " ".join(result.notes) for result in results)
            rows.append([f"`{effect}`", str(sum(result.pvalue <= 0.05 for result in results)), str(pointing)])
    return Table(["`effect`", "Found", "Has a note that points to the interaction"], rows)


def _covered(lot: Lot, n_samples: int) -> Floats:
    """The least coverage over the points of the curve's band and of the model's; then of all points at once, and the
    same two for the slope."""
    X, y, subjects = (each[~np.isnan(read(lot.path)[1])] for each in read(lot.path))
    members, rng = list(pd.Series(subjects).groupby(subjects).indices.values()), np.random.default_rng(0)
    bandwidth = np.ptp(X["t"]) * (MOST_SUBJECTS * len(y) / len(members)) ** -0.3
    smoother, grid = mt.LocalPolynomialRegressor(bandwidth), pd.DataFrame({"t": _points(X["t"])})
    truth = [smoother.fit(X, y, subjects).predict_derivative(grid, order) for order in (0, 1)]
    bands = [(0, False, "auto"), (0, False, "model"), (0, True, "auto"), (1, False, "auto"), (1, True, "auto")]
    inside = np.empty((len(bands), n_samples, N_POINTS), dtype=bool)
    for sample in range(n_samples):
        drawn = [members[at] for at in rng.integers(len(members), size=MOST_SUBJECTS)]
        rows = np.concatenate(drawn)
        smoother.fit(X.to_numpy()[rows], y[rows], np.repeat(np.arange(MOST_SUBJECTS), list(map(len, drawn))))
        for at, (order, simultaneous, errors) in enumerate(bands):
            lower, upper = smoother.predict_band(grid.to_numpy(), simultaneous=simultaneous, order=order, errors=errors)
            inside[at, sample] = (lower <= truth[order]) & (truth[order] <= upper)
    pairs = zip(inside, bands, strict=True)
    return 100 * np.array([each.all(axis=1).mean() if band[1] else each.mean(axis=0).min() for each, band in pairs])


def _points(times: pd.Series) -> Floats:
    return np.linspace(*times.quantile([0.02, 0.98]), N_POINTS)


def real_bands(folder: Path | None, share: float) -> Table:
    """Samples of 24 subjects, drawn with replacement, against the curve of all subjects at the same bandwidth."""
    drawn, rows = lots(folder, names=GROWTH), []
    found = Parallel(-1)(delayed(_covered)(lot, max(20, round(share * N_SAMPLES))) for lot in drawn)
    for lot, figures in zip(drawn, found, strict=True):
        at_least(f"the worst pointwise coverage: {lot.label}", figures[0], 92)
        at_least(f"the simultaneous coverage: {lot.label}", figures[2], 93)
        rows.append([lot.label, *(f"{each:.1f}" for each in figures)])
    return Table(
        ["Data", "Pointwise", '`errors="model"`', "Simultaneous", "Slope, pointwise", "Slope, simultaneous"], rows
    )
