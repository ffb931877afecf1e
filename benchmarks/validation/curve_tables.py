"""The table of a nonlinear model on nulls by lot: an arm's effect on the level, and on the rate, of a growing curve."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mixedtests as mt
from benchmarks.validation import real
from benchmarks.validation.scenarios import Cohort, Recorded
from benchmarks.validation.study import LEVEL, Rate, Simulate, Table
from mixedtests.models.fitted.answers import unwarned

_BOUNDS = {"auto": LEVEL, "sandwich": 100, "satterthwaite": 100}


def _on_level(X: Any, level: float, rate: float, effect: float) -> Any:
    return (level + effect * X[:, 1]) * np.exp(rate * X[:, 0])


def _on_rate(X: Any, level: float, rate: float, effect: float) -> Any:
    return level * np.exp((rate + effect * X[:, 1]) * X[:, 0])


def _own_level(X: Any, level: float, rate: float, effect: float) -> Any:
    return np.exp(rate * X[:, 0])


def of_arm(test: Any, simulate: Simulate, n_sets: int, seed: int) -> pd.DataFrame:
    """Its p-values: by each `df`."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(n_sets):
        X, y, groups = simulate(rng)
        y = y if np.nanmin(y) > 0 else y - np.nanmin(y) + np.nanstd(y)  # a curve near zero has no rate
        X, row = np.column_stack([(X["t"] - X["t"].min()) / np.ptp(X["t"]), X["arm"]]), {}
        for name, curve in {"level": _on_level, "rate": _on_rate}.items():
            model = mt.NonlinearMixedModel(curve, _own_level, p0=[np.nanmean(y), 0.1, 0]).fit(X, y, groups)
            with unwarned():
                row |= {f"{df} {name}": model.coef_table(df)["pvalue"].iloc[-1] for df in _BOUNDS}
        rows.append(row)
    return pd.DataFrame(rows)


def by_lot(folder: Path | None) -> Table:
    """Real subjects, and simulated ones that are sparse, tied or very uneven."""
    sources: dict[str, Simulate] = {lot.label: lot for lot in real.lots(folder)}
    sources |= {f"simulated, {kind}": Recorded(Cohort(), kind) for kind in ("sparse", "ordinal", "uneven")}
    columns = {f"{df} {name}": bound for name in ("level", "rate") for df, bound in _BOUNDS.items()}
    rows: list[list[str | Rate]] = []
    for label, source in sources.items():
        rate = Rate(mt.FixedEffectTest(), source, 1000, measure=of_arm)
        rows.append([label, *(replace(rate, column=column, at_most=bound) for column, bound in columns.items())])
    others = ["sandwich", "Satterthwaite"]
    return Table(["Data", "Level: default", *others, "Rate: default", *others], rows)


OF_FILES = {"tables-curves": by_lot}
