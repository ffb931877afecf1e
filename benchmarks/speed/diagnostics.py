"""Profile intervals, influence and the bootstrap beside lme4, with the same answers. The first fit is never timed."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
from numpy.testing import assert_allclose

import mixedtests as mt
from benchmarks.speed.covariances import TRIALS, VISITS
from benchmarks.speed.standings import record
from benchmarks.speed.tables import trial
from benchmarks.speed.timing import Unavailable, best, by_glmm, in_r

_SLEEP = "Reaction ~ Days + (Days | Subject)"
_CD4 = "sqrt(cd4) ~ time + I(time^2) + (time | subject)"


def _profile() -> None:
    model = mt.fit_formula(_SLEEP, data := mt.datasets.load_sleepstudy(), method="ml")
    ours, table = best(model.variance_intervals)
    theirs, upper = in_r("diagnostics.R", data, "profile", _SLEEP)
    assert_allclose(table["upper"].iloc[0], upper, rtol=1e-3)
    record("`variance_intervals`, sleepstudy", "lme4's `confint`", ours, theirs, 10)


def _influence(cd4: Path | None) -> None:
    if cd4 is None:
        raise Unavailable("needs --cd4")
    ours, table = best(mt.fit_formula(_CD4, data := pd.read_csv(cd4)).influence)
    theirs, largest = in_r("diagnostics.R", data, "influence", _CD4)
    assert_allclose(table["time"].abs().max(), largest, rtol=1e-2)
    record(job := "`influence`, CD4 counts, 369 subjects", "a loop of `lmer`", ours, theirs, 20)
    data = data.assign(subject=data["subject"].astype(str), y=data["cd4"] ** 0.5, square=data["time"] ** 2)
    parts, formula = (
        [data[data["subject"] != each] for each in {*data["subject"]}],
        "y ~ time + square + (time | subject)",
    )
    theirs, slopes = best(lambda: [by_glmm(part, formula).beta[1] for part in parts])
    whole = by_glmm(data, formula)
    assert_allclose(max(abs(slope - whole.beta[1]) for slope in slopes), largest, rtol=1e-2)
    record(job, "a loop of glmm", ours, theirs, 1)


def _bootstrap() -> None:
    model = mt.fit_formula(_SLEEP, data := mt.datasets.load_sleepstudy())
    ours, drawn = best(lambda: model.bootstrap(lambda fit: fit.coef_[1], random_state=0))
    theirs, spread = in_r("diagnostics.R", data, "bootstrap", _SLEEP)
    assert_allclose(drawn.std(), spread, rtol=0.1)  # three Monte Carlo errors of the difference
    record(job := "`bootstrap`, sleepstudy, 999 replicates", "lme4's `bootMer`", ours, theirs, 1)
    record(job, "999 fits by glmm", ours, 999 * best(partial(by_glmm, data.astype({"Subject": str}), _SLEEP), 100)[0])


def _seconds(model: Callable[[], mt.LinearMixedModel], *methods: str) -> str:
    fitted = model()
    return "; ".join(f"`{name}` {best(getattr(fitted, name), 1)[0]:.2g} s" for name in methods)


def _fev(folder: Path | None) -> mt.LinearMixedModel:
    if folder is None:
        raise Unavailable("needs --trials")
    return mt.fit_formula(TRIALS["fev"][0], pd.read_csv(folder / "fev.csv"), **VISITS)


def measures(cd4: Path | None, trials: Path | None) -> dict[str, Callable[[], str | None]]:
    """By description."""
    cohort = partial(mt.fit_formula, "y ~ week * factor(arm) + (week | id)", trial(2000, 10))
    return {
        "`variance_intervals`, sleep study, beside `confint` of the same four": _profile,
        "`influence`, CD4 counts, 369 subjects, beside a loop of `lmer`": partial(_influence, cd4),
        "`bootstrap`, sleep study, 999 replicates, beside `bootMer`": _bootstrap,
        "2,000 subjects × 10, random slopes": partial(_seconds, cohort, "variance_intervals", "influence"),
        "`fev`, 197 subjects × 4, unstructured": partial(
            _seconds, partial(_fev, trials), "variance_intervals", "influence"
        ),
    }
