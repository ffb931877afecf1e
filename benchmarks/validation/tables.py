"""The default tables where a model's own p-values fail: subjects that it omits, and binary ones who hardly change."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

import mixedtests as mt
from benchmarks.validation import families, real
from benchmarks.validation.scenarios import Cohort, Data, Recorded, long
from benchmarks.validation.study import HARD, LEVEL, Rate, Simulate, Table, pvalues
from mixedtests.data import read_panel
from mixedtests.models.specification import Specification


@dataclass(frozen=True)
class Steady:
    """40 subjects give one answer five times, but for `n_changes` rows."""

    n_changes: int

    def __call__(self, rng: np.random.Generator) -> Data:
        y = np.repeat(rng.random((40, 1)) < 0.5, 5, axis=1)
        y.flat[rng.choice(200, self.n_changes, replace=False)] ^= True
        return long(1.0 * y, t=np.linspace(0, 1, 5), arm=np.arange(40)[:, None] % 2)


@dataclass(frozen=True)
class HalvedLot(real.Lot):
    """Whether a subject is above the median of its time. Subjects keep their ranks, so that seldom changes."""

    def __call__(self, rng: np.random.Generator) -> Data:
        X, y, subjects = super().__call__(rng)
        visits = X.groupby(subjects).cumcount().to_numpy()
        return X, 1.0 * (y > pd.Series(y).groupby(visits).transform("median").to_numpy()), subjects


def omitted_pvalues(test: mt.FixedEffectTest, simulate: Simulate, n_sets: int, seed: int) -> pd.DataFrame:
    """Those of the arm in a model without random terms: its `own`, by `cr2`, and by default."""
    rng, rows, is_normal = np.random.default_rng(seed), [], test.family == "gaussian"
    for _ in range(n_sets):
        X, y, groups = simulate(rng)
        model = mt.fit_formula(f"y ~ {test.fixed}", X.assign(y=y), groups=groups, family=test.family)
        methods = {"own": "satterthwaite" if is_normal else "asymptotic", "cr2": "sandwich", "p": "auto"}
        rows.append({name: model.coef_table(df).loc["arm", "pvalue"] for name, df in methods.items()})
    return pd.DataFrame(rows)


LOGISTIC = Specification.of({"random": "1", "family": "binomial"})


def steady_pvalues(test: mt.FixedEffectTest, simulate: Simulate, n_sets: int, seed: int) -> pd.DataFrame:
    """Those of the arm by `laplace`, in the default `table`, and of the default test. `sd` is Laplace's."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(n_sets):
        X, y, groups = simulate(rng)
        rows.append(row := dict.fromkeys(("laplace", "sd", "table"), np.nan))
        with suppress(ValueError):
            panel = read_panel(X, y, groups, lambda table: table.columns, family="binomial")
            design = panel.design(test.fixed, "fixed")
            fit, arm = LOGISTIC.model(panel, design).fit(panel.y, "ml"), design.to_coef[-1]
            row["laplace"] = 2 * ndtr(-abs(arm @ fit.coef) / np.sqrt(arm @ fit.observed_covariance @ arm))
            row["sd"] = np.sqrt(np.mean(fit.variances() - 1))
            row["table"] = mt.GeneralizedLinearMixedModel(test.fixed).fit(X, y, groups).coef_table()["pvalue"].iloc[-1]
    return pd.DataFrame(rows).assign(p=pvalues(test, simulate, n_sets, seed)["p"])


def omitted(folder: Path | None) -> Table:
    """Real subjects in arms by lot, and the hardest responses of the robustness grid."""
    lots: dict[str, tuple[Simulate, str]] = {
        lot.label: (lot, "gaussian") for lot in real.lots(None, names=("chickweight", "orthodont", "sleepstudy"))
    }
    lots |= {label: (lot, lot.family) for label, lot in families.lots(folder).items()}
    lots |= {f"simulated, {kind}": (Recorded(Cohort(), kind), "gaussian") for kind in ("sparse", "ordinal", "uneven")}
    rows = []
    for label, (lot, family) in lots.items():
        bound = HARD if family == "poisson" else LEVEL
        rate = Rate(mt.FixedEffectTest("t + arm", "t", "0", family=family), lot, 4000, measure=omitted_pvalues)
        rows.append([label, replace(rate, column="own"), replace(rate, column="cr2"), replace(rate, at_most=bound)])
    return Table(["Data", "Rows as independent", '`df="sandwich"`', "Default table"], rows)


def steady() -> Table:
    """The arm has no effect."""
    binary = replace(families.BINARY, n_times=5)
    scenarios: dict[str, Simulate] = {f"one answer each, but for {n} rows": Steady(n) for n in (0, 2)}
    scenarios |= {f"normal effects of sd {sd}": replace(binary, intercept_sd=sd) for sd in (3, 5, 8)}
    scenarios["sd 5, three rows, rare"] = replace(binary, intercept_sd=5, n_times=3, level=-4, sizes=(50, 50))
    scenarios |= {f"{lot.label} by lot, halved": lot for lot in real.lots(None, HalvedLot, ("oxboys", "bodyweight"))}
    rows = []
    for label, data in scenarios.items():
        rate = Rate(mt.FixedEffectTest("t + arm", "t", family="binomial"), data, 300, measure=steady_pvalues)
        held = replace(rate, at_most=LEVEL)
        rows.append([label, replace(rate, column="laplace"), replace(held, column="table"), held])
    return Table(["Data", "Laplace's approximation", "Default table", "Default test"], rows)


TABLES = {"steady-subjects": steady}
OF_FILES = {"omitted-subjects": omitted}
