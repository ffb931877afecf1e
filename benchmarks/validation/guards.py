"""What each guard buys, on either side of its threshold; and a random slope beside serial correlation."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone

import mixedtests as mt
from benchmarks.validation import covariances, families, real
from benchmarks.validation.factors import Items
from benchmarks.validation.scenarios import Arms, Cohort, Data, Recorded, SkewedSlopes, Spreads, long, noise
from benchmarks.validation.study import HARD, LEVEL, Rate, Simulate, Table
from benchmarks.validation.tables import HalvedLot, Steady

ARMS, SLOPE = mt.FixedEffectTest("t * arm", "t + arm"), mt.VarianceComponentTest("t", "1 + t", "1")
_GUARDS = ["relabelled", "shuffled", "sandwich", "slopes", "permuted", "reweighted"]


@dataclass(frozen=True)
class Cells:
    """Two factors without any effect, with random intercepts and AR(1) errors at 30 times."""

    sizes: tuple[int, int, int, int]
    first_sd: float = 1.0

    def __call__(self, rng: np.random.Generator) -> Data:
        cells = np.repeat(np.arange(4), self.sizes)[:, None]
        values = rng.normal(size=cells.shape) + noise(rng, (len(cells), 30), rho=0.5)
        return long(np.where(cells, 1, self.first_sd) * values, t=np.arange(30), a=cells // 2, b=cells % 2)


@dataclass(frozen=True)
class OneCellsLevels:
    """The same in two or four cells, of which only the first has random intercepts, with an sd of 3."""

    sizes: tuple[int, ...]

    def __call__(self, rng: np.random.Generator) -> Data:
        cells = np.repeat(np.arange(len(self.sizes)), self.sizes)[:, None]
        values = 3 * (cells == 0) * rng.normal(size=cells.shape) + noise(rng, (len(cells), 30), rho=0.5)
        return long(values, t=np.arange(30), a=cells // 2, b=cells % 2)


@dataclass(frozen=True)
class LateVisit:
    """30 subjects with log-normal errors at the times 0 to 4, and 30."""

    def __call__(self, rng: np.random.Generator) -> Data:
        return long(noise(rng, (30, 6), "lognormal"), t=[0, 1, 2, 3, 4, 30])


@dataclass(frozen=True)
class RareMark:
    """30 subjects are seen once and 30 twice, with log-normal errors. The first visit of 10 of each is marked."""

    def __call__(self, rng: np.random.Generator) -> Data:
        subjects, visits = np.arange(60)[:, None], np.arange(2)
        values = 0.3 * rng.normal(size=subjects.shape) + rng.lognormal(size=(60, 2))
        return long(np.where(visits <= subjects // 30, values, np.nan), x=1.0 * (subjects % 30 < 10) * (visits == 0))


def without_each(test: mt.ResamplingTest, simulate: Simulate, n_sets: int, seed: int) -> pd.DataFrame:
    """The p-value, and under each guard's name what it would be with the other guards alone."""
    found = mt.estimate_power(test, simulate, n_simulations=n_sets, random_state=seed)
    own, guards = found.companions.iloc[:, 0], found.companions.reindex(columns=_GUARDS)
    without = {name: guards.assign(**{name: own}).max(axis=1) for name in _GUARDS}
    return found.companions.assign(**without, p=found.pvalues)


def guards(folder: Path | None) -> Table:
    """True nulls, with and without one guard."""
    trend = mt.ConstantMeanTest(statistic="f_linear")
    baseline = mt.FixedEffectTest("I(t == 0)")
    crossed = mt.FixedEffectTest("x", "1", "(1 | subject) + (1 | item)")
    serial = clone(SLOPE).set_params(covariance="ar1", time="t")
    skewed, unequal = Cohort(law="lognormal"), Cohort(variances="subject")
    change = mt.FixedEffectTest("C(t)", **covariances.UNSTRUCTURED)
    by_visit = mt.FixedEffectTest("C(t)", variance_by="t", time="t")
    by_arm = mt.VarianceComponentTest(
        "t", "0", "0", covariance="car1", time="t", covariance_by="arm", null_covariance_by=None
    )
    cases = [
        ("relabelled", "log-normal slopes, 10 + 50", ARMS, SkewedSlopes((10, 50)), 0.05),
        ("relabelled", "the same, 15 + 30", ARMS, SkewedSlopes((15, 30)), 0.05),
        ("relabelled", "the same, 20 + 30, where it does not run", ARMS, SkewedSlopes((20, 30)), 0.05),
        ("relabelled", "`covariance_by` arm, chicks' weights", by_arm, real.lots(None, names=["chickweight"])[0], 0.05),
        ("sandwich", "first arm's sd 3×, 3 + 16", ARMS, Arms((3, 16), first_sd=3), 0.05),
        ("sandwich", "the same, 4 + 16", ARMS, Arms((4, 16), first_sd=3), 0.05),
        ("sandwich", "the same, 8 + 16, where it does not run", ARMS, Arms(first_sd=3), 0.05),
        ("shuffled", "baseline against later, log-normal", baseline, skewed, 0.05),
        ("permuted", "a rare mark, log-normal", mt.FixedEffectTest("x"), RareMark(), 0.05),
        ("reweighted", "change, unstructured, log-normal, 60 × 4", change, Cohort(60, 4, "lognormal", 0.6), 0.05),
        (
            "reweighted",
            "change, unstructured, log-normal, sd from 0.5 to 2",
            change,
            Cohort(60, 4, "lognormal", 0.6, "time"),
            0.05,
        ),
        ("reweighted", "change, a variance for each visit, sparse", by_visit, Recorded(Cohort(60, 4), "sparse"), 0.05),
        ("slopes", "an effect that varies over subjects and items", crossed, Items(slope_sd=0.7, within=True), 0.05),
        ("permuted", "a slope beside AR(1), log-normal", serial, replace(skewed, rho=0.6), 0.05),
        ("shuffled", "a constant mean, log-normal, at 1%", mt.ConstantMeanTest(), skewed, 0.01),
        ("shuffled", "a trend with one late visit, log-normal, at 1%", trend, LateVisit(), 0.01),
        ("shuffled", "a slope, log-normal with dropout, at 1%", SLOPE, replace(skewed, dropout=True), 0.01),
        ("shuffled", "a slope, variance by subject, at 1%", SLOPE, unequal, 0.01),
    ]
    if counts := families.lots(folder).get("real seizure counts, 8 + 8"):
        cases.insert(
            3, ("relabelled", "real seizure counts, 8 + 8", clone(ARMS).set_params(family="poisson"), counts, 0.05)
        )
    rows: list[list[str | Rate]] = []
    for guard, label, test, data, alpha in cases:
        is_slow = test in (crossed, by_arm, by_visit, change) or data is counts
        rate = Rate(test, data, 1000 if is_slow else 2000, alpha=alpha, measure=without_each)
        rows.append([f"`{guard}`", label, replace(rate, column=guard), replace(rate, at_most=HARD)])

    last = Spreads(100, (1, 1, 1, 1, 1, 2))
    plain = Rate(clone(SLOPE).set_params(method="sign_flip"), last)
    rows.append(["`weighted_flip`", "a slope, sd doubled at the last visit", plain, Rate(SLOPE, last, at_most=HARD)])
    curve = mt.GoodnessOfFitTest(statistic="cvm", smoother=mt.LocalPolynomialRegressor(covariates="t"))
    for label, cohort in {"variance by time": Cohort(variances="time"), "ρ = 0.6": Cohort(rho=0.6)}.items():
        rate = Rate(curve, cohort, 1000)
        rows.append(["`glr`", f"`cvm`, {label}", replace(rate, column="cvm"), replace(rate, at_most=HARD)])
    cells = {
        "2 × 2 cells of 2": Cells((2, 2, 2, 2)),
        "of 3, 9, 9 and 9, the first's sd 3×": Cells((3, 9, 9, 9), 3),
    }
    for label, layout in cells.items():
        rate = Rate(mt.FunctionalTreatmentTest("t", ["a", "b"], term="a"), layout)
        rows.append(
            ["`simple_f`", f"one factor, {label}", replace(rate, column="simple_alone"), replace(rate, at_most=HARD)]
        )
    arms = mt.FunctionalTreatmentTest("t", "b")
    for sizes in [(3, 12), (7, 14), (5, 5), (4, 9, 9, 9)]:
        term = mt.FunctionalTreatmentTest("t", ["a", "b"], term="a") if sizes[2:] else arms
        rate, label = Rate(term, OneCellsLevels(sizes)), f"functional, {' + '.join(map(str, sizes))}"
        label += ", intercepts in the first alone"
        permuted = Rate(clone(term).set_params(method="permutation"), rate.simulate)
        rows.append(["`welch`", label, permuted, replace(rate, at_most=HARD)])
    return Table(["Guard", "Null", "Without it", "With it"], rows)


def both_questions(test: mt.ResamplingTest, simulate: Simulate, n_sets: int, seed: int) -> pd.DataFrame:
    """The p-value, that of its companion with AR(1) errors, and the larger of them."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(n_sets):
        result = test.set_params(random_state=int(rng.integers(2**31))).fit(*simulate(rng)).test()
        rows.append({"p": result.pvalue, "ar1": result.table.loc["ar1", "pvalue"]})
    return pd.DataFrame(rows).assign(both=lambda found: found.max(axis=1, skipna=False))


def slope_or_serial() -> Table:
    """30 subjects at 8 times."""
    scenarios = {f"no slope, ρ = {rho}": Cohort(rho=rho) for rho in (0, 0.2, 0.4, 0.7)}
    rows: list[list[str | Rate]] = []
    for label, data in (scenarios | {"slope sd 1, ρ = 0": Cohort(slope_sd=1)}).items():
        rate = Rate(SLOPE, data, 1000, measure=both_questions)
        claim = replace(rate, column="both", at_most=100 if data.slope_sd else LEVEL)
        rows.append([label, rate, replace(rate, column="ar1"), claim])
    return Table(["Scenario", "`pvalue`", "The row `ar1`", "Both, as the note requires"], rows)


def with_table(test: mt.FixedEffectTest, simulate: Simulate, n_sets: int, seed: int) -> pd.DataFrame:
    """The arm's p-value in the default table, and that of the default test."""
    rng, table = np.random.default_rng(seed), []
    model = mt.GeneralizedLinearMixedModel(test.fixed, link=test.link)
    for _ in range(n_sets):
        try:
            table.append(model.fit(*simulate(rng)).coef_table().loc["arm", "pvalue"])
        except ValueError:
            table.append(np.nan)
    found = mt.estimate_power(test, simulate, n_simulations=n_sets, random_state=seed)
    return pd.DataFrame({"table": table, "p": found.pvalues})


def probit(folder: Path | None) -> Table:
    """An arm without an effect."""
    test = mt.FixedEffectTest("t + arm", "t", family="binomial", link="probit")
    scenarios: dict[str, Simulate] = {name: lot for name, lot in families.lots(folder).items() if "infections" in name}
    scenarios |= {f"{lot.label} by lot, halved": lot for lot in real.lots(None, HalvedLot, ("oxboys", "sleepstudy"))}
    scenarios["one answer each, but for 2 rows"] = Steady(2)
    rates = {label: Rate(test, data, 300, measure=with_table, at_most=HARD) for label, data in scenarios.items()}
    rows = [[label, replace(rate, column="table"), rate] for label, rate in rates.items()]
    return Table(["Data", "Default table", "Default test"], rows)


TABLES = {"slope-or-serial": slope_or_serial}
OF_FILES = {"guards": guards, "probit": probit}
