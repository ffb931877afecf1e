"""Grades and zero parts: beside clmm and glmmTMB on their own examples, and at growing sizes."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from benchmarks.speed.families import read, with_errors
from benchmarks.speed.scale import ROWS, alone
from benchmarks.speed.standings import record
from benchmarks.speed.timing import best, in_r


class Job(NamedTuple):
    """`theirs` has the arguments of the peer's call, after its formula and data."""

    data: str
    formula: str
    ours: dict[str, Any]
    theirs: str = ""


COUNT, GRADES = "count ~ spp + mined + (1 | site)", {"family": "ordinal"}
WINE = "rating ~ temp + contact + (1 | judge)"
JOBS = {
    "salamanders, zero-inflated Poisson": Job(
        "salamanders",
        "count ~ mined + (1 | site)",
        {"family": "poisson", "zero_inflation": "mined"},
        ", poisson, ~mined",
    ),
    "salamanders, zero-inflated negative binomial": Job(
        "salamanders",
        COUNT,
        {"family": "negative_binomial", "zero_inflation": "spp + mined"},
        ", nbinom2, ~spp + mined",
    ),
    "salamanders, hurdle": Job(
        "salamanders", COUNT, {"family": "poisson", "hurdle": "spp + mined"}, ", truncated_poisson, ~spp + mined"
    ),
    "owls, zero-inflated linear negative binomial": Job(
        "owls",
        "SiblingNegotiation ~ FoodTreatment * SexParent + offset(log(BroodSize)) + (1 | Nest)",
        {"family": "negative_binomial_1", "zero_inflation": "1"},
        ", nbinom1, ~1",
    ),
    "wine, 72 grades": Job("wine", WINE, GRADES),
    "wine, at 10 nodes": Job("wine", WINE, GRADES | {"n_quadrature": 10}, ", nAGQ = 10"),
    "soup, 1,847 grades, two nested factors": Job(
        "soup",
        "SURENESS ~ PROD + (1 | RESP) + (1 | RESP:PROD)",
        GRADES | {"link": "probit", "thresholds": "equidistant"},
        ', link = "probit", threshold = "equidistant"',
    ),
}
GROWING = {"grades": GRADES, "zero-inflated counts": {"family": "negative_binomial", "zero_inflation": "x"}}


def _peer(job: Job) -> str:
    return "clmm" if job.ours["family"] == "ordinal" else "glmmTMB"


def _race(name: str, folder: Path | None) -> None:
    job, peer = JOBS[name], _peer(JOBS[name])
    data, (response, terms) = read(folder, job.data), job.formula.split("~")
    ours, loglik = best(partial(with_errors, job.formula, data, **job.ours), 10)
    formula = f"ordered({response}) ~ {terms}" if peer == "clmm" else job.formula
    labelled = data.assign(**{key: "n" + data[key].astype(str) for key in ("judge", "RESP") if key in data})
    theirs, answer = in_r("distributions.R", labelled, f"{peer}({formula}, data{job.theirs})", 5)
    assert_allclose(loglik, answer, rtol=0, atol=0.01)
    record(f"fit: {name}", f"`{peer}`", ours, theirs, 10 if peer == "clmm" else 3)


def _growth(kind: str, n_rows: int) -> float:
    rng, subjects = np.random.default_rng(0), np.arange(n_rows) // 10
    data = pd.DataFrame({"x": rng.normal(size=n_rows), "arm": subjects % 2, "id": subjects})
    eta = data["x"] / 2 + rng.normal(size=n_rows // 10)[subjects]
    if kind == "grades":
        data["y"] = np.digitize(eta + rng.logistic(size=n_rows), [-2, -0.6, 0.6, 2])
    else:
        data["y"] = rng.poisson(rng.gamma(3, np.exp(eta / 2))) * (rng.random(n_rows) > 0.2)
    return best(lambda: with_errors("y ~ x * arm + (1 | id)", data, **GROWING[kind]), 1)[0]


def measures(textbook: Path | None) -> dict[str, partial]:
    """By description."""
    return {f"{name}, beside `{_peer(job)}`": partial(_race, name, textbook) for name, job in JOBS.items()} | {
        f"{kind}, one factor, {n:,} rows": partial(alone, _growth, kind, n) for kind in GROWING for n in ROWS
    }
