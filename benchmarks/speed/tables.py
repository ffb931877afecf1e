"""The time of a model's tables beside that of its fit, where coefficients, levels or visits are many."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import mixedtests as mt
from benchmarks.thresholds import at_most

_MOST_RATIO = 10
_MEANS = "y ~ factor(week) * arm"


def trial(n_subjects: int, n_weeks: int, n_covariates: int = 0, n_raters: int = 2) -> pd.DataFrame:
    """Complete data with random intercepts. Each row has a rater by lot."""
    rng, (ids, weeks) = np.random.default_rng(0), np.indices((n_subjects, n_weeks)).reshape(2, -1)
    data = pd.DataFrame(rng.normal(size=(len(ids), n_covariates))).add_prefix("x")
    data = data.assign(id=ids, week=weeks, arm=ids % 2, rater=rng.permutation(len(ids)) % n_raters)
    return data.assign(y=rng.normal(size=n_subjects)[ids] + rng.normal(size=len(ids)))


def _beside_the_fit(
    formula: str, sizes: tuple[int, ...], ask: Callable[[Any], object], covariance: str = "", most: float = _MOST_RATIO
) -> str:
    data, visits = trial(*sizes), {"groups": "id", "time": "week", "covariance": covariance} if covariance else {}
    started = time.process_time()
    model = mt.fit_formula(formula, data, **visits)
    fitted = time.process_time()
    ask(model)
    fit, table = fitted - started, time.process_time() - fitted
    at_most(f"the table of {formula[:30]} over its fit", table / max(fit, 0.1), most)
    return f"{table:.2f} s; the fit {fit:.2f} s"


def _sampling_error() -> str:
    """Where the sandwich's F takes its degrees of freedom from the pairs of some subjects."""
    model = mt.fit_formula("y ~ factor(rater) + (1 | id)", trial(2000, 5, 0, 160))
    sampled = model.anova("sandwich")["df_den"].iloc[0]
    with patch("mixedtests.inference.wishart._QUICK", np.inf):
        exact = model.anova("sandwich")["df_den"].iloc[0]
    at_most("the error of sampled degrees of freedom", abs(sampled / exact - 1), 1e-3)
    return f"{sampled:,.2f} against {exact:,.2f}"


def measures() -> dict[str, Callable[[], str]]:
    """By description."""
    covariates = "y ~ " + " + ".join(f"x{at}" for at in range(600)) + " + (1 | id)"
    raters = "y ~ factor(rater) + (1 | id)"
    works = {
        "`anova` of 600 covariates, 1,000 rows": (covariates, (200, 5, 600), lambda model: model.anova()),
        "4,950 contrasts with Tukey's adjustment": (raters, (400, 5, 0, 100), lambda model: model.contrasts("rater")),
        # Each contrast has a sum over the subjects of its own, so this table has no bound.
        "the same with sandwich errors": (
            raters,
            (400, 5, 0, 100),
            lambda model: model.contrasts("rater", df="sandwich"),
            "",
            np.inf,
        ),
        **{
            f"sandwich `anova` of 160 levels, {5 * n:,} rows": (raters, (n, 5, 0, 160), lambda m: m.anova("sandwich"))
            for n in (400, 10_000)
        },
        "`summary` of 30 unstructured visits, 200 subjects": (_MEANS, (200, 30), lambda m: m.summary(), "unstructured"),
        "`summary` of 60 Toeplitz visits, 100 subjects": (_MEANS, (100, 60), lambda m: m.summary(), "toeplitz"),
    }
    found: dict[str, Callable[[], str]] = {name: partial(_beside_the_fit, *work) for name, work in works.items()}
    return found | {"the sandwich's denominator for 160 levels, 2,000 subjects: sampled against exact": _sampling_error}
