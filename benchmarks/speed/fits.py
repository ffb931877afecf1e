"""Whole fits from a frame with text labels, beside glmm, the fastest peer that we know."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import mixedtests as mt
from benchmarks.speed.standings import duration, record
from benchmarks.speed.timing import Unavailable, by_glmm, in_turns

_LONG = 0.02  # seconds of the peer's, beyond which we must be ahead


@dataclass(frozen=True)
class Job:
    """`data` is the name of a textbook's file, or a function that simulates them."""

    data: str | Callable[[], pd.DataFrame]
    formula: str
    family: str = "gaussian"

    def frame(self, textbook: Path | None) -> pd.DataFrame:
        """With text for the labels of every factor, and numbers for the response."""
        if callable(self.data):
            data = self.data()
        elif textbook is None:
            raise Unavailable("needs --textbook")
        else:
            data = pd.read_csv(next(textbook.glob(f"{self.data}.csv*")))
        labels = [name for name in data if f"| {name})" in self.formula or name in ("dept", "service", "YEAR")]
        data = data.assign(**{name: name[0].upper() + data[name].astype(str) for name in labels})
        return data.assign(r2=(data["r2"] == "Y").astype(int)) if "r2" in data else data

    def fit(self, data: pd.DataFrame) -> Any:
        """Our model."""
        return mt.fit_formula(self.formula, data, family=self.family)

    def read(self, data: pd.DataFrame) -> list[Any]:
        """What it works out only when that is read."""
        model = self.fit(data)
        return [model.coef_covariance_, model.random_effects_, model.notes_]


def _simulated(n_subjects: int, n_visits: int, n_slopes: int, is_binary: bool) -> pd.DataFrame:
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(n_subjects), n_visits)
    x = rng.normal(size=(len(subject), max(n_slopes, 1)))
    effects = rng.normal(size=(n_subjects, 1 + n_slopes))[subject]
    mean = 0.5 * x[:, 0] + 0.3 * (subject % 2) + effects[:, 0] + 0.5 * (effects[:, 1:] * x[:, :n_slopes]).sum(axis=1)
    y = (rng.random(len(mean)) < expit(mean)).astype(int) if is_binary else mean + rng.normal(size=len(mean))
    return pd.DataFrame(x).add_prefix("x").assign(arm=np.array(["control", "drug"])[subject % 2], id=subject, y=y)


JOBS = {
    "sleepstudy, 180 rows": Job("sleepstudy", "Reaction ~ Days + (Days | Subject)"),
    "penicillin, 144 rows, crossed": Job("penicillin", "diameter ~ 1 + (1 | plate) + (1 | sample)"),
    "egsingle, 7,230 rows, nested": Job("egsingle", "math ~ year * size + female + (1 | childid) + (1 | schoolid)"),
    "InstEval, 73,421 rows, crossed": Job("insteval", "y ~ service * dept + (1 | s) + (1 | d)"),
    "200,000 rows, slopes": Job(partial(_simulated, 20_000, 10, 1, False), "y ~ x0 * arm + (x0 | id)"),
    "contraception, 1,934 binary rows": Job(
        "contraception", "use ~ urban + age + livch + (urban | district)", "binomial"
    ),
    "VerbAgg, 7,584 binary rows, crossed": Job(
        "verbagg", "r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)", "binomial"
    ),
    "grouseticks, 403 counts, nested": Job(
        "grouseticks", "TICKS ~ YEAR + HEIGHT + (1 | BROOD) + (1 | INDEX) + (1 | LOCATION)", "poisson"
    ),
    "8,000 binary rows, four random slopes": Job(
        partial(_simulated, 200, 40, 4, True), "y ~ x0 + x1 + x2 + x3 + arm + (x0 + x1 + x2 + x3 | id)", "binomial"
    ),
    "200,000 binary rows": Job(partial(_simulated, 20_000, 10, 0, True), "y ~ x0 * arm + (1 | id)", "binomial"),
}


def _race(name: str, textbook: Path | None) -> str:
    job = JOBS[name]
    data = job.frame(textbook)
    by_peer = partial(by_glmm, data, job.formula, job.family)
    np.testing.assert_allclose(job.fit(data).loglik_, by_peer().loglik, rtol=0, atol=1e-3)
    ours, theirs, whole = in_turns(partial(job.fit, data), by_peer, partial(job.read, data))
    record(f"fit: {name}", "glmm", ours, theirs, 1 if theirs > _LONG else 0)
    return duration(whole)


def measures(textbook: Path | None) -> dict[str, partial]:
    """By description: the time with all that is put off."""
    return {name: partial(_race, name, textbook) for name in JOBS}
