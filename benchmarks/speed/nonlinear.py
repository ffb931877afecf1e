"""Curves and fields: beside nlme on its own examples, from poor starts, and at growing sizes."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import mixedtests as mt
from benchmarks.speed.families import read
from benchmarks.speed.scale import alone
from benchmarks.speed.standings import record
from benchmarks.speed.timing import best, in_r
from benchmarks.thresholds import at_least
from benchmarks.validation.nonlinear import DOSED, Doses


class Curve(NamedTuple):
    """Both begin at `start`. `theirs` has nlme's further arguments."""

    data: str
    formula: str
    start: dict[str, float]
    ours: dict[str, Any]
    theirs: str

    def fit(self, data: pd.DataFrame, start: Any) -> float:
        """Our log-likelihood."""
        return mt.fit_nonlinear(self.formula, data, start=start, **self.ours).loglik_

    def call(self, start: str) -> str:
        """That of nlme."""
        return f"nlme({self.formula}, data, fixed = {' + '.join(self.start)} ~ 1, start = {start}, {self.theirs})"


def _diagonal(parameters: str, factor: str) -> tuple[dict[str, Any], str]:
    return {"random": f"({parameters} || {factor})"}, f"random = list({factor} = pdDiag({parameters} ~ 1))"


def _correlated(parameters: str, factor: str) -> tuple[dict[str, Any], str]:
    return {"random": f"({parameters} | {factor})"}, f"random = {parameters} ~ 1 | {factor}"


RATES, WAVES = {"lKe": -2.5, "lKa": 0.5, "lCl": -3.2}, _diagonal("A + B + w", "Mare")
CURVES = {
    "orange trees": Curve(
        "orange",
        "circumference ~ SSlogis(age, Asym, xmid, scal)",
        {"Asym": 190, "xmid": 730, "scal": 350},
        *_correlated("Asym", "Tree"),
    ),
    "pines": Curve(
        "loblolly",
        "height ~ SSasymp(age, Asym, R0, lrc)",
        {"Asym": 103, "R0": -8.5, "lrc": -3.3},
        *_correlated("Asym", "Seed"),
    ),
    "grasses": Curve(
        "co2",
        "uptake ~ SSasympOff(conc, Asym, lrc, c0)",
        {"Asym": 32, "lrc": -4.6, "c0": 48},
        *_correlated("Asym + lrc", "Plant"),
    ),
    "theophylline": Curve(
        "theoph", "conc ~ SSfol(Dose, Time, lKe, lKa, lCl)", RATES, *_diagonal("lKa + lCl", "Subject")
    ),
    "indometacin": Curve(
        "indometh",
        "conc ~ SSbiexp(time, A1, lrc1, A2, lrc2)",
        {"A1": 2.8, "lrc1": 0.8, "A2": 0.5, "lrc2": -1.3},
        *_diagonal("A1 + lrc1 + A2", "Subject"),
    ),
    "mares, with AR(1) errors": Curve(
        "ovary",
        "follicles ~ A + B * sin(2 * pi * w * Time) + C * cos(2 * pi * w * Time)",
        {"A": 12, "B": -3, "w": 1, "C": -1},
        WAVES[0] | {"covariance": "ar1", "time": "visit"},
        f"{WAVES[1]}, correlation = corAR1(0.3)",
    ),
}
WRITTEN_OUT = {  # so that no start is found from the data
    "orange trees": "circumference ~ Asym / (1 + exp((xmid - age) / scal))",
    "pines": "height ~ Asym + (R0 - Asym) * exp(-exp(lrc) * age)",
    "grasses": "uptake ~ Asym * (1 - exp(-exp(lrc) * (conc - c0)))",
    "theophylline": "conc ~ Dose * exp(lKe + lKa - lCl) * (exp(-exp(lKe) * Time) - exp(-exp(lKa) * Time)) / "
    "(exp(lKa) - exp(lKe))",
    "indometacin": "conc ~ A1 * exp(-exp(lrc1) * time) + A2 * exp(-exp(lrc2) * time)",
}
CYCLE = "follicles ~ sin(2 * pi * Time) + cos(2 * pi * Time)"
ERRORS = {  # the data, our formula and options, and nlme's call
    "mares, ARMA(1, 1)": (
        "ovary",
        f"{CYCLE} + (1 | Mare)",
        {"covariance": "arma(1, 1)", "time": "visit"},
        f"lme({CYCLE}, data, ~ 1 | Mare, corARMA(p = 1, q = 1))",
    ),
    "rats, a power of the fitted value": (
        "bodyweight",
        "weight ~ Time * factor(Diet) + (Time | Rat)",
        {"variance": "power(.)"},
        "lme(weight ~ Time * factor(Diet), data, ~ Time | Rat, weights = varPower())",
    ),
    "wheat, 224 plots, spherical": (
        "wheat",
        "yield ~ variety",
        {"covariance": "spherical(latitude, longitude, nugget=True)", "method": "ml"},
        "gls(yield ~ variety, data, corSpher(c(28, 0.2), ~ latitude + longitude, nugget = TRUE), method = 'ML')",
    ),
}
N_STARTS = 200


def _race(name: str, work: Any, data: pd.DataFrame, call: str, least: float, repeats: int) -> None:
    (ours, loglik), (theirs, answer) = best(work, repeats), in_r("nonlinear.R", data, call, repeats)
    assert_allclose(loglik, answer, rtol=1e-5, atol=0.02)
    record(name, "nlme", ours, theirs, least)


def _vector(values: Any) -> str:
    return f"c({', '.join(f'{value:.6g}' for value in values)})"


def _curve(name: str, curve: Curve, data: pd.DataFrame, least: float, repeats: int) -> None:
    _race(
        f"curve: {name}",
        partial(curve.fit, data, curve.start),
        data,
        curve.call(_vector(curve.start.values())),
        least,
        repeats,
    )


def _example(name: str, folder: Path | None) -> None:
    _curve(name, CURVES[name], read(folder, CURVES[name].data), 0.5, 10)


def _errors(name: str, folder: Path | None) -> None:
    source, formula, params, call = ERRORS[name]
    data = read(folder, source)
    _race(f"fit: {name}", lambda: mt.fit_formula(formula, data, **params).loglik_, data, call, 0.5, 5)


def _doses(n_subjects: int) -> tuple[Curve, pd.DataFrame]:
    X, y, _ = Doses((n_subjects // 2,) * 2, sds=(0.15, 0.6, 0.2))(np.random.default_rng(0))
    return Curve("", f"y ~ {DOSED}", RATES, *_correlated("lKe + lKa + lCl", "id")), X.assign(y=y)


def _growth(n_subjects: int) -> float:
    curve, data = _doses(n_subjects)
    return best(partial(curve.fit, data, None), 1)[0]


def _field() -> None:
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(0, 45, (2000, 3)), columns=["x", "y", "z"])
    correlation = 0.8 * np.exp(-np.hypot(*(np.subtract.outer(*2 * [data[c].to_numpy()]) for c in "xy")) / 3)
    data["v"] = np.linalg.cholesky(correlation + 0.2 * np.eye(len(data))) @ rng.normal(size=len(data))
    call = "gls(v ~ z, data, corExp(c(2, 0.3), ~ x + y, nugget = TRUE))"
    fit = partial(mt.fit_formula, "v ~ z", data, covariance="exponential(x, y, nugget=True)")
    _race("fit: a field of 2,000 points, with a nugget", lambda: fit().loglik_, data, call, 5, 1)


def _starts(name: str, folder: Path | None) -> str:
    """The shares of fits that end within 0.02 of the log-likelihood, from the same starts."""
    curve = CURVES[name]._replace(formula=WRITTEN_OUT[name])
    data = read(folder, curve.data)
    answer = mt.fit_nonlinear(curve.formula, data, start=curve.start, **curve.ours)
    values = pd.Series(answer.coef_, answer.coef_names_)[list(curve.start)].to_numpy()
    starts, ours = values * np.random.default_rng(0).uniform(0.4, 2, (N_STARTS, len(values))), 0
    for start in starts:
        try:
            ours += abs(curve.fit(data, dict(zip(curve.start, start, strict=True))) - answer.loglik_) < 0.02
        except ValueError:
            continue
    reaches = f"tryCatch(abs(logLik({curve.call('s')}) - {answer.loglik_}) < 0.02, error = function(e) FALSE)"
    matrix = f"matrix({_vector(starts.ravel())}, {len(values)})"
    theirs = in_r("nonlinear.R", data, f"mean(apply({matrix}, 2, function(s) {reaches}))", 1)[1]
    return f"{at_least(f'{name}, from poor starts', 100 * ours / N_STARTS, 95):.1f}% against {100 * theirs:.1f}%"


def measures(textbook: Path | None) -> dict[str, Any]:
    """By description."""
    return (
        {f"{name}, beside `nlme`": partial(_example, name, textbook) for name in CURVES}
        | {
            "1,000 subjects, three correlated effects, beside `nlme`": lambda: _curve(
                "1,000 subjects, three correlated effects", *_doses(1000), 3, 2
            )
        }
        | {f"three correlated effects, {n:,} subjects": partial(alone, _growth, n) for n in (1000, 10_000, 100_000)}
        | {f"{name}, beside `nlme`": partial(_errors, name, textbook) for name in ERRORS}
        | {"a field of 2,000 points, with a nugget, beside `gls`": _field}
    )


def from_poor_starts(textbook: Path | None) -> dict[str, Any]:
    """By the data's name."""
    return {name: partial(_starts, name, textbook) for name in WRITTEN_OUT}
