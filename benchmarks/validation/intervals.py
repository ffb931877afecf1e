"""How often the intervals of variances and predictions cover: under known models, and on real subjects left out."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mixedtests as mt
from benchmarks.validation.scenarios import Data
from benchmarks.validation.study import Rate, Table

_COVERS = {"at_least": 93, "at_most": 97}
_N_FOLDS = 20


@dataclass(frozen=True)
class Known:
    """A model whose truth is its own fit to one large pilot, and which draws studies of `n_subjects` from that.

    A `kept` share of the rows is seen. Effects with `heavy_tails` are t on 4 degrees of freedom.
    """

    formula: str
    n_subjects: int
    n_visits: int
    options: tuple[tuple[str, str], ...] = ()
    kept: float = 1.0
    heavy_tails: bool = False

    def rows(self, n_subjects: int) -> pd.DataFrame:
        """Five subjects share a site."""
        subject, t = np.divmod(np.arange(n_subjects * self.n_visits), self.n_visits)
        return pd.DataFrame({"id": subject, "t": 1.0 * t, "site": subject // 5, "item": t})

    def fit(self, data: pd.DataFrame) -> Any:
        """The model of some data."""
        return mt.fit_formula(self.formula, data, **dict(self.options))

    def __call__(self, rng: np.random.Generator) -> Data:
        rows = self.rows(self.n_subjects)
        y = _truth(self).simulate(rows, random_state=rng)
        if self.heavy_tails:
            sds = np.sqrt([_truth(self).random_covariance_[0, 0] / 2, _truth(self).sigma2_])
            effects = rng.standard_t(4, self.n_subjects)[rows["id"]]
            y = _truth(self).predict(rows) + sds[0] * effects + sds[1] * rng.standard_normal(len(rows))
        return rows, np.where(rng.random(len(rows)) < self.kept, y, np.nan), None


@cache
def _truth(known: Known) -> Any:
    rng, rows, options = np.random.default_rng(0), known.rows(200), dict(known.options)
    own = rng.multivariate_normal([0, 0], [[1, 0.1], [0.1, 0.09]], 200)[rows["id"]]
    eta = own[:, 0] + 0.1 * rows["t"] + ("t | id" in known.formula) * own[:, 1] * rows["t"]
    eta += sum(rng.standard_normal(200)[rows[name]] for name in ("site", "item") if name in known.formula)
    errors = rng.standard_normal((200, known.n_visits))
    for visit in range(1, known.n_visits) if "covariance" in options else ():
        errors[:, visit] += 0.5 * errors[:, visit - 1]
    family = options.get("family")
    if family == "binomial":
        y = 1.0 * (eta + rng.logistic(size=len(rows)) > 0)
    else:
        y = rng.poisson(np.exp(1.5 + eta / 2) * rng.gamma(4, 1 / 4, len(rows))) if family else eta + errors.ravel()
    return known.fit(rows.assign(y=y))


_VISITS = (("groups", "id"), ("time", "t"))
MODELS = {
    "intercepts, 12 × 4": Known("y ~ t + (1 | id)", 12, 4),
    "intercepts, 60 × 5, 60% missing": Known("y ~ t + (1 | id)", 60, 5, kept=0.4),
    "slopes, 18 × 10": Known("y ~ t + (t | id)", 18, 10),
    "8 sites of 5 × 4": Known("y ~ t + (1 | site/id)", 40, 4),
    "20 subjects crossed with 12 items": Known("y ~ 1 + (1 | id) + (1 | item)", 20, 12),
    "intercepts and AR(1), 30 × 8": Known("y ~ t + (1 | id)", 30, 8, (("covariance", "ar1"), ("time", "t"))),
    "unstructured, 40 × 3, 20% missing": Known("y ~ factor(t)", 40, 3, (("covariance", "unstructured"), *_VISITS), 0.8),
    "binary, 60 × 8": Known("y ~ t + (1 | id)", 60, 8, (("family", "binomial"),)),
    "negative binomial, 40 × 5": Known("y ~ t + (1 | id)", 40, 5, (("family", "negative_binomial"),)),
    "heavy-tailed intercepts, 60 × 5": Known("y ~ t + (1 | id)", 60, 5, heavy_tails=True),
}


def _misses(table: pd.DataFrame, truth: Any) -> Any:
    """0 where an interval covers, and 1 where it misses or does not exist."""
    return 1.0 - ((table["lower"] <= truth) & (truth <= table["upper"])).to_numpy()


def variances_covered(test: Any, known: Any, n_sets: int, seed: int) -> pd.DataFrame:
    """For each method and parameter."""
    rng, truth, found = np.random.default_rng(seed), _truth(known).variance_intervals("wald")["estimate"].to_numpy(), []
    for _ in range(n_sets):
        rows, y, _ = known(rng)
        model = known.fit(rows.assign(y=y))
        misses = {method: _misses(model.variance_intervals(method), truth) for method in ("profile", "wald")}
        found.append({f"{method} {at}": each for method, own in misses.items() for at, each in enumerate(own)})
    return pd.DataFrame(found)


def predictions_covered(test: Any, known: Any, n_sets: int, seed: int) -> pd.DataFrame:
    """One row of a subject that the fit never saw, the mean there, and a row that is held out of a subject it saw."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(n_sets):
        rows, y, _ = known(rng)
        others, new, _ = known(rng)
        own, other = (rng.choice(np.flatnonzero(~np.isnan(each))) for each in (y, new))
        model = known.fit(rows.assign(y=np.where(np.arange(len(y)) == own, np.nan, y)))
        row = others.iloc[[other]]
        misses = {
            "new": _misses(model.predict_interval(row, kind="observation"), new[other]),
            "mean": _misses(model.predict_interval(row), _truth(known).predict(row)),
            "seen": _misses(model.predict_interval(rows.iloc[[own]], kind="observation", effects=True), y[own]),
        }
        found.append({name: each[0] for name, each in misses.items()})
    return pd.DataFrame(found)


def variances() -> Table:
    """Only the profile is held to the bounds, and only where the model is right."""
    rows: list[list[str | Rate]] = []
    for label, known in MODELS.items():
        rate = Rate(mt.FixedEffectTest(), known, 1000, measure=variances_covered)
        for at, (factor, name) in enumerate(_truth(known).variance_intervals("wald").index):
            bounds = {} if known.heavy_tails else _COVERS
            cells = replace(rate, column=f"profile {at}", **bounds), replace(rate, column=f"wald {at}")
            rows.append(["" if at else label, f"{name} of {factor}".removesuffix(" of Residual"), *cells])
    return Table(["Data", "Parameter", "Profile", "Wald"], rows)


def predictions() -> Table:
    """The intervals of a discrete response hold whole steps of it, and so cover more."""
    rows: list[list[str | Rate]] = []
    for label, known in MODELS.items():
        rate = Rate(mt.FixedEffectTest(), known, 2000, measure=predictions_covered)
        bounds = {"at_least": 93} if "family" in dict(known.options) else _COVERS
        rows.append(
            [label, replace(rate, column="new", **bounds), *(replace(rate, column=c) for c in ("seen", "mean"))]
        )
    return Table(["Data", "A new subject's row", "A known subject's row", "The mean"], rows)


_REAL = {
    "CD4 counts": ("cd4_macs", "subject", "sqrt(cd4) ~ ns(time, df=4) + (time | subject)", {}),
    "Berkeley heights": (
        "berkeley_growth",
        "subject",
        "height_cm ~ group * ns(age, df=6) + (ns(age, df=3) | subject)",
        {},
    ),
    "calves' weights": (
        "kenward_cattle",
        "subject",
        "weight ~ group * factor(day)",
        {"covariance": "antedependence", "time": "day", "groups": "subject"},
    ),
    "FEV₁": (
        "fev",
        "USUBJID",
        "FEV1 ~ FEV1_BL + ARMCD * AVISIT",
        {"covariance": "unstructured", "time": "AVISIT", "groups": "USUBJID"},
    ),
}


def real(folder: Path | None) -> Table:
    """Each twentieth of the subjects is predicted from the others. The standard error is that between subjects."""
    rows: list[list[str | Rate]] = []
    for label, (name, subject, formula, options) in _REAL.items() if folder else ():
        data = pd.read_csv(Path(str(folder), f"{name}.csv"))
        y = data.eval(formula.partition("~")[0].strip()).dropna()
        data, codes = data.loc[y.index], pd.factorize(data.loc[y.index, subject])[0]
        covered = np.empty(len(y))
        for fold in range(_N_FOLDS):
            is_out = codes % _N_FOLDS == fold
            table = mt.fit_formula(formula, data[~is_out], **options).predict_interval(data[is_out], kind="observation")
            covered[is_out] = 1 - _misses(table, y[is_out])
        error = np.linalg.norm(np.bincount(codes, covered - covered.mean())) / len(y)
        model = f"`{formula}`".replace("|", "\\|") + (f", {options['covariance']}" if options else "")
        rows.append([f"{label}, {codes.max() + 1} subjects", model, f"{100 * covered.mean():.1f} ± {100 * error:.1f}"])
    return Table(["Data", "Model", "Rows covered"], rows)


TABLES = {"intervals-variances": variances, "intervals-predictions": predictions}
OF_FILES = {"intervals-real": real}
