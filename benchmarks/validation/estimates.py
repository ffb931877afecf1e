"""The tables of a fitted model: resampled ones and the model's own on real nulls, and both under the right model."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import mixedtests as mt
from benchmarks.validation import families, real
from benchmarks.validation.scenarios import Cohort, Data, Recorded
from benchmarks.validation.study import HARD, LEVEL, Rate, Simulate, Table
from mixedtests.models.scores.inversion import Inversion

UNWARNED_COUNTS, WARNED = 9.0, 7.0
_MOST_VISITS = 12


@dataclass(frozen=True)
class ThreeArms:
    """The subjects of some data in three new arms by lot. The first, which is the reference, has this `share`."""

    source: Simulate
    share: float = 1 / 4

    def __call__(self, rng: np.random.Generator) -> Data:
        X, y, subjects = self.source(rng)
        codes = pd.factorize(subjects)[0]
        places = rng.permutation(codes.max() + 1)[codes]
        return X.assign(arm=np.where(places < self.share * (codes.max() + 1), 0, 1 + places % 2)), y, subjects


@dataclass(frozen=True)
class TwoDoses:
    """The second arm of some data, split into two that have the same effect."""

    source: Simulate

    def __call__(self, rng: np.random.Generator) -> Data:
        X, y, subjects = self.source(rng)
        return X.assign(arm=X["arm"] * (1 + subjects % 2)), y, subjects


def _fit(test: mt.FixedEffectTest, X: pd.DataFrame, y: Any, groups: Any, fixed: str | None = None) -> Any:
    params = (
        {"family": test.family} if test.family != "gaussian" else {"covariance": test.covariance, "time": test.time}
    )
    kind = mt.LinearMixedModel if test.family == "gaussian" else mt.GeneralizedLinearMixedModel
    return kind(fixed or test.fixed, test.random, **params).fit(X, y, groups)


def _each(ask: Callable[..., dict[str, float]], test: Any, simulate: Simulate, n_sets: int, seed: int) -> pd.DataFrame:
    """A data set that has no tables is refused in every column."""
    rng, rows = np.random.default_rng(seed), []
    for at in range(n_sets):
        X, y, groups = simulate(rng)
        drawn = {"df": "resampling", "n_resamples": test.n_resamples, "random_state": at}
        try:
            rows.append(ask(partial(_fit, test, X, y, groups), X, y, drawn))
        except ValueError:
            rows.append({})
    return pd.DataFrame(rows)


@contextmanager
def _without_intervals() -> Iterator[None]:
    """They take most of the time, and no p-value depends on them."""
    with patch.object(Inversion, "agreeing", lambda *_: np.zeros(2)):
        yield


def _warned(make: Callable[[], pd.DataFrame]) -> tuple[pd.DataFrame, bool]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mt.CovarianceWarning)
        table = make()
    return table, any(each.category is mt.CovarianceWarning for each in caught)


def _own(name: str, make: Callable[[], pd.DataFrame]) -> dict[str, float]:
    """The last row's p-value; that, or 1 if the table warns; and 0 if it warns."""
    table, is_warned = _warned(make)
    pvalue = table["pvalue"].iloc[-1]
    return {f"own {name}": pvalue, f"unwarned {name}": 1.0 if is_warned else pvalue, f"warns {name}": 1.0 - is_warned}


def _two_arms(fit: Callable[..., Any], X: pd.DataFrame, y: Any, drawn: dict[str, Any]) -> dict[str, float]:
    model, last = fit(), {"t": X["t"].max()}
    terms, at_last = model.anova(**drawn)["pvalue"], partial(model.contrasts, "arm", at=last)
    found = {"arm": terms["factor(arm)"], "slopes": terms.iloc[-1]}
    for alternative in ("two-sided", "greater"):
        found[alternative] = at_last(alternative=alternative, **drawn)["pvalue"].iloc[0]
    margin = 2.0 if hasattr(model, "family") else 2 * np.nanstd(y)  # the truth, which is zero, lies on the upper one
    found["equivalence"] = at_last(alternative="equivalence", null=-margin, margin=margin, **drawn)["pvalue"].iloc[0]
    if X["t"].nunique() <= _MOST_VISITS:
        found["visits"] = fit("factor(t) * factor(arm)").anova(**drawn)["pvalue"].iloc[-1]
    return found


def _trusting(fit: Callable[..., Any], X: pd.DataFrame, y: Any, drawn: dict[str, Any]) -> dict[str, float]:
    model = fit()
    found = _own("slopes", model.anova) | _own("last", partial(model.contrasts, "arm", at={"t": X["t"].max()}))
    if X["t"].nunique() <= _MOST_VISITS:
        found |= _own("visits", fit("factor(t) * factor(arm)").anova)
    return found | {"robust": model.anova("sandwich")["pvalue"].iloc[-1]}


def trusting(*arguments: Any) -> pd.DataFrame:
    """The p-values of the arm in the model's own tables, and whether those warn."""
    return _each(_trusting, *arguments)


def population(test: mt.FixedEffectTest, simulate: Any, n_sets: int, seed: int) -> pd.DataFrame:
    """The p-values of the true difference of the population means, and of the second mean if that is known."""
    is_known = isinstance(simulate, families.Events)
    first, second = (
        np.exp(simulate.level + 0.3 + simulate.intercept_sd**2 / 2 + np.array([0, simulate.size]))
        if is_known
        else (0, 0)
    )

    def ask(fit: Callable[..., Any], X: pd.DataFrame, y: Any, drawn: dict[str, Any]) -> dict[str, float]:
        model, last, found = fit(), {"t": X["t"].max()}, {}
        for df in ("auto", "resampling"):
            options = {**drawn, "df": df, "scale": "marginal"}
            found[df] = model.contrasts("arm", at=last, reference=0, null=second - first, **options)["pvalue"].iloc[0]
            if is_known:
                found[f"mean {df}"] = model.marginal_means("arm", at=last | {"arm": 1}, null=second, **options)[
                    "pvalue"
                ].iloc[0]
        return found

    with _without_intervals():
        return _each(ask, test, simulate, n_sets, seed)


def two_arms(*arguments: Any) -> pd.DataFrame:
    """The p-values of the arm in resampled tables."""
    with _without_intervals():
        return _each(_two_arms, *arguments)


def _three_arms(fit: Callable[..., Any], X: pd.DataFrame, y: Any, drawn: dict[str, Any]) -> dict[str, float]:
    ask = partial(fit().contrasts, "arm", at={"t": X["t"].max()}, reference=0, **drawn)
    return {side: ask(alternative=side)["pvalue"].min() for side in ("two-sided", "greater")}


def three_arms(*arguments: Any) -> pd.DataFrame:
    """The least p-value of each family."""
    with _without_intervals():
        return _each(_three_arms, *arguments)


def _described(fit: Callable[..., Any], X: pd.DataFrame, y: Any, drawn: dict[str, Any]) -> dict[str, float]:
    model, by_visit = fit(), fit("factor(t) * factor(arm)")
    at_last = partial(model.contrasts, "arm", at={"t": 1}, reference=0)
    found = _own("slopes", model.anova) | _own("last", at_last) | _own("long", partial(by_visit.contrasts, "t", "arm"))
    found |= {"own last": _warned(at_last)[0]["pvalue"].min(), "last": at_last(**drawn)["pvalue"].min()}
    return found | {"slopes": model.anova(**drawn)["pvalue"].iloc[-1]}


def described(*arguments: Any) -> pd.DataFrame:
    """Whether tables warn, and the p-values of the model's and of resampled ones."""
    with _without_intervals():
        return _each(_described, *arguments)


def _rate(simulate: Simulate, n_sets: int = 1000, **params: Any) -> Rate:
    test = mt.FixedEffectTest("t * factor(arm)", family=getattr(simulate, "family", "gaussian"), **params)
    return Rate(test, simulate, n_sets, measure=two_arms)


def _real(growth: Path | None, events: Path | None) -> dict[str, Rate]:
    found = {lot.label: _rate(lot) for lot in real.lots(growth)}
    for label, lot in families.lots(events).items():
        found[label.removeprefix("real ")] = _rate(lot, 500 if lot.family == "poisson" else 1000)
    return found


def _cells(rate: Rate, columns: dict[str, float]) -> list[str | Rate]:
    """With the bound of each column, for those that these data have."""
    lacking = ["visits"] if rate.simulate(np.random.default_rng(0))[0]["t"].nunique() > _MOST_VISITS else []
    return [
        "" if name.split()[-1] in lacking else replace(rate, column=name, at_most=bound)
        for name, bound in columns.items()
    ]


def _bound(rate: Rate, of_counts: float = HARD) -> float:
    return of_counts if rate.test.family == "poisson" else LEVEL


def resampled(growth: Path | None, events: Path | None) -> Table:
    """Real subjects in two arms by lot, and simulated ones that are sparse, tied or very uneven."""
    rates = _real(growth, events)
    rates |= {f"simulated, {kind}": _rate(Recorded(Cohort(), kind), 500) for kind in ("sparse", "ordinal", "uneven")}
    names = {"arm": "Arm", "slopes": "Arm × time", "visits": "Arm × visit", "two-sided": "Last time"}
    names |= {"greater": "One-sided", "equivalence": "Equivalence"}
    rows = [[label, *_cells(rate, dict.fromkeys(names, _bound(rate)))] for label, rate in rates.items()]
    return Table(["Data", *names.values()], rows)


def families_of_rows(growth: Path | None, events: Path | None) -> Table:
    """Any rejection among two arms against a reference."""
    rows = []
    for label, rate in _real(growth, events).items():
        rate = replace(rate, simulate=ThreeArms(rate.simulate), measure=three_arms, at_most=_bound(rate))
        rate = rate if rate.test.family == "gaussian" else replace(rate, n_sets=500)
        cells = [replace(rate, column=name) for name in ("two-sided", "greater")]
        rows.append([label, *cells])
    return Table(["Data", "Two-sided", "One-sided"], rows)


def own(growth: Path | None, events: Path | None) -> Table:
    """The model's tables on the same data sets: what they reject, and what they reject without a warning."""
    rows, names = [], {"slopes": "Arm × time", "visits": "Arm × visit", "last": "Last time"}
    for label, rate in _real(growth, events).items():
        bounds = {"own": 100, "unwarned": _bound(rate, UNWARNED_COUNTS)}
        columns = {f"{kind} {name}": bound for name in names for kind, bound in bounds.items()}
        rows.append([label, *_cells(replace(rate, measure=trusting), columns | {"robust": 100})])
    header = [each for name in names.values() for each in (name, f"{name}, unwarned")]
    return Table(["Data", *header, "`robust_pvalue`"], rows)


def population_means(growth: Path | None, events: Path | None) -> Table:
    """Real subjects by lot, whose difference is zero; and skewed counts under the right model, with a large one."""
    rates = {label: rate for label, rate in _real(None, events).items() if rate.test.family != "gaussian"}
    rates = {label: replace(rate, n_sets=500, at_most=_bound(rate)) for label, rate in rates.items()}
    for size in (10, 30):
        rates[f"Poisson, {size} + {size}"] = _rate(families.Events("poisson", (size, size), 4, level=-1, size=1.5), 500)
    rows = []
    for label, rate in rates.items():
        rate = replace(rate, measure=population)
        of_mean = [replace(rate, column=f"mean {df}") if "Poisson" in label else "" for df in ("auto", "resampling")]
        rows.append([label, replace(rate, column="auto", at_most=100), replace(rate, column="resampling"), *of_mean])
    return Table(["Data", "Difference: model", "Difference: resampled", "Mean: model", "Mean: resampled"], rows)


def right_model() -> Table:
    """How often a table warns, and the power of both kinds. Middling power is where a table is likeliest to warn."""
    cohort = Cohort(24, 6, signal="arm slope", size=1.0)
    rates = {
        "intercepts, 10 + 14": _rate(cohort),
        "slopes, 10 + 14": _rate(replace(cohort, slope_sd=1, size=1.3), random="1 + t"),
        "dropout, 24 + 36": _rate(replace(cohort, n_subjects=60, dropout=True, size=0.8)),
        "two doses, 18 + 14 + 13": _rate(TwoDoses(replace(cohort, n_subjects=45, size=0.8))),
        "binary, 20 + 20": _rate(replace(families.BINARY, size=1.6), 500),
        "counts, 20 + 20": _rate(replace(families.COUNTS, size=0.35), 500),
    }
    columns = {f"warns {name}": WARNED for name in ("slopes", "last", "long")}
    columns |= dict.fromkeys(("own slopes", "slopes", "own last", "last"), 100)
    rows = [[label, *_cells(replace(rate, measure=described), columns)] for label, rate in rates.items()]
    warns = ["Warns: `anova`", "last time", "all pairs of visits"]
    powers = [f"Power, {name}: {kind}" for name in ("arm × time", "last time") for kind in ("model", "resampled")]
    return Table(["Data", *warns, *powers], rows)


TABLES = {"tables-right": right_model}
OF_BOTH_FOLDERS = {
    "tables-resampled": resampled,
    "tables-families": families_of_rows,
    "tables-own": own,
    "tables-population": population_means,
}
