"""Fits of textbook data beside those of R's packages."""

import shutil
import subprocess
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import mixedtests as mt
from benchmarks.thresholds import at_most
from benchmarks.validation.real import ROOT
from benchmarks.validation.study import Table


class Case(NamedTuple):
    """`call` is R's, and has `{}` for our `formula`."""

    model: str
    data: str
    formula: str
    params: dict[str, Any]
    call: str


_LMER = "lmer({}, d)"
CASES = [
    Case("random slopes", "sleepstudy", "Reaction ~ Days + (Days | Subject)", {}, _LMER),
    Case("nested factors", "pixel", "pixel ~ day + I(day^2) + (day | Dog) + (1 | Dog:Side)", {}, _LMER),
    Case("crossed factors", "insteval", "y ~ service + (1 | s) + (1 | d)", {}, _LMER),
    Case(
        "serial errors",
        "bodyweight",
        "weight ~ Time + (1 | Rat)",
        {"covariance": "car1", "time": "Time"},
        "lme(weight ~ Time, d, ~ 1 | Rat, corCAR1(form = ~ Time))",
    ),
    Case(
        "a curve",
        "loblolly",
        "height ~ SSasymp(age, Asym, R0, lrc)",
        {"random": "(Asym | Seed)"},
        "nlme({}, d, Asym + R0 + lrc ~ 1, Asym ~ 1 | Seed, start = c(103, -8.5, -3.3))",
    ),
    Case(
        "binomial, by quadrature",
        "bacteria",
        "y ~ week + (1 | ID)",
        {"family": "binomial", "n_quadrature": 25},
        "glmer({}, d, binomial, nAGQ = 25)",
    ),
    Case("Poisson", "epil", "y ~ period + (1 | subject)", {"family": "poisson"}, "glmmTMB({}, d, poisson)"),
    Case(
        "zero-inflated negative binomial",
        "salamanders",
        "count ~ mined + (1 | site)",
        {"family": "negative_binomial", "zero_inflation": "mined"},
        "glmmTMB({}, d, nbinom2, ~ mined)",
    ),
    Case(
        "ordinal",
        "wine",
        "rating ~ temp + contact + (1 | judge)",
        {"family": "ordinal"},
        "clmm({}, data = transform(d, rating = factor(rating), judge = factor(judge)))",
    ),
]


def against_r(folder: Path | None) -> Table:
    """A row for each data set that is at hand."""
    if not shutil.which("Rscript"):
        return Table(["not run: R is not installed"], [])
    folders = [ROOT / "mixedtests/datasets", ROOT / "tests/reference", *filter(None, [folder])]
    paths = (
        (case, next((path for each in folders for path in each.glob(f"{case.data}.csv*")), None)) for case in CASES
    )
    rows = [
        [case.model, case.data, f"`{case.call.partition('(')[0]}`", *_gaps(case, path)] for case, path in paths if path
    ]
    header = ["Log-likelihood", "Estimates, in standard errors", "Standard errors", "Degrees of freedom"]
    return Table(["Model", "Data", "In R", *header], rows)


def _gaps(case: Case, path: Path) -> list[str]:
    command = ["Rscript", Path(__file__).with_name("peers.R"), path, case.call.format(case.formula)]
    loglik, *others = map(float, subprocess.run(command, check=True, capture_output=True, text=True).stdout.split())
    coef, errors, df = np.reshape(others, (-1, 3)).T
    fit = mt.fit_nonlinear if "random" in case.params else mt.fit_formula
    model = fit(case.formula, pd.read_csv(path), **case.params)
    gaps = {
        "log-likelihood": (model.loglik_ - loglik, 1e-3),
        "estimates": ((model.coef_ - coef) / errors, 1e-2),
        "standard errors": (np.sqrt(np.diag(model.coef_covariance_)) / errors - 1, 1e-2),
    }
    if np.isfinite(df).all():
        with warnings.catch_warnings(action="ignore", category=mt.CovarianceWarning):
            gaps["degrees of freedom"] = model.coef_table()["df"].to_numpy() / df - 1, 1e-2
    cells = [at_most(f"{case.model} beside R: {name}", np.abs(gap).max(), most) for name, (gap, most) in gaps.items()]
    return [f"{cell:.1e}" for cell in cells] + [""] * (4 - len(cells))
