"""Generalised models: beside lme4's glmer, and at growing sizes."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy.special import expit

import mixedtests as mt
from benchmarks.speed.scale import ROWS, alone
from benchmarks.speed.standings import record
from benchmarks.speed.timing import Unavailable, best, glmm_ratio, in_r

ANSWERS = "r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)"
HERDS = [f"cbind(incidence, size - incidence) ~ {terms} + (1 | herd)" for terms in ("factor(period)", "1")]


def read(folder: Path | None, name: str) -> pd.DataFrame:
    """A textbook's data set."""
    if folder is None:
        raise Unavailable("needs --textbook")
    return pd.read_csv(folder / f"{name}.csv")


def with_errors(formula: str, data: pd.DataFrame, **params: Any) -> float:
    """The log-likelihood of a fit whose standard errors are read too, since R's fits include theirs."""
    model = mt.fit_formula(formula, data, **params)
    assert np.isfinite(model.coef_covariance_).any()
    return model.loglik_


def _crossed(folder: Path | None) -> None:
    data = read(folder, "verbagg")
    ours, loglik = best(partial(with_errors, ANSWERS, data, family="binomial"))
    theirs, answer = in_r("families.R", data, ANSWERS, "", 2)
    assert_allclose(loglik, answer, rtol=0, atol=0.1)  # glmer's inner search stops a little short
    record("fit: VerbAgg, 7,584 binary rows, crossed", "`glmer`", ours, theirs, 5)


def _replicate(folder: Path | None) -> None:
    data = read(folder, "cbpp")
    seconds, found = best(partial(mt.compare, *HERDS, data, family="binomial", method="bootstrap", random_state=0))
    labelled = data.astype({"herd": str, "period": str}).assign(rest=data["size"] - data["incidence"])
    plain = (f"cbind(incidence, rest) ~ {terms} + (1 | herd)" for terms in ("period", "1"))
    for peer, least, (theirs, answer) in [
        ("lme4's `refit`", 50, in_r("families.R", data, *HERDS, 50)),
        ("glmm's two fits", 1, glmm_ratio(labelled, *plain, "binomial")),
    ]:
        assert_allclose(found.statistic, answer, rtol=0, atol=0.01)
        record("a replicate of a binomial bootstrap LRT, cbpp", peer, seconds / found.n_resamples, theirs, least)


def _growth(n_rows: int) -> float:
    rng, subjects = np.random.default_rng(0), np.arange(n_rows) // 10
    data = pd.DataFrame({"x": rng.normal(size=n_rows), "arm": subjects % 2, "id": subjects})
    data["y"] = rng.random(n_rows) < expit(data["x"] / 2 + rng.normal(size=n_rows // 10)[subjects])
    return best(lambda: with_errors("y ~ x * arm + (1 | id)", data, family="binomial"), 1)[0]


def measures(textbook: Path | None) -> dict[str, partial]:
    """By description."""
    return {
        "VerbAgg, 7,584 binary answers of 316 subjects to 24 items, beside `glmer`": partial(_crossed, textbook),
        "cbpp, a bootstrap replicate with both refits, beside `refit`": partial(_replicate, textbook),
        **{f"binary, one factor, {n:,} rows": partial(alone, _growth, n) for n in ROWS},
    }
