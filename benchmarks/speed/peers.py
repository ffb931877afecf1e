"""Our work and a peer's on the same data. Each race checks that the answers agree before it reports a time."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy.stats import permutation_test

import mixedtests as mt
from benchmarks.speed.data import long
from benchmarks.speed.standings import record
from benchmarks.speed.timing import Unavailable, best, by_glmm, glmm_ratio, lme4
from mixedtests.datasets import load_sleepstudy

Times = tuple[float, float]  # ours and the peer's, in seconds
SLOPE, INTERCEPT = "y ~ t + (1 + t | subject)", "y ~ t + (1 | subject)"


@dataclass(frozen=True)
class Race:
    """`run` takes the path of the CD4 counts. The ratio of the peer's time to ours must reach `least`."""

    work: str
    peer: str
    least: float
    run: Callable[[Path | None], Times]
    is_yardstick: bool = False

    def record(self, cd4: Path | None) -> None:
        """Run it without the peers' warnings."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            record(self.work, self.peer, *self.run(cd4), self.least, is_yardstick=self.is_yardstick)


def read(name: str, cd4: Path | None) -> pd.DataFrame:
    """sleepstudy or the CD4 counts, with the columns `y`, `t` and `subject`."""
    if name == "sleepstudy":
        return load_sleepstudy().rename(columns={"Reaction": "y", "Days": "t", "Subject": "subject"})
    if cd4 is None:
        raise Unavailable("needs --cd4")
    return pd.read_csv(cd4).rename(columns={"cd4": "y", "time": "t"})[["y", "t", "subject"]]


def run_test(test: mt.ResamplingTest, data: pd.DataFrame, repeats: int = 3) -> tuple[float, mt.HypothesisResult]:
    """The time of `fit` and `test` together."""
    return best(lambda: test.set_params(random_state=0).fit(data[["t"]], data["y"], data["subject"]).test(), repeats)


def _bootstrap_lrt(data: pd.DataFrame) -> tuple[float, float]:
    seconds, result = run_test(mt.VarianceComponentTest("t", "1 + t", "1", statistic="lrt", method="bootstrap"), data)
    assert not result.n_failed
    return seconds / result.n_resamples, result.statistic


def _refit_loop(name: str, cd4: Path | None) -> Times:
    data = read(name, cd4)
    (ours, statistic), (theirs, answer) = _bootstrap_lrt(data), lme4(data, "ratio", SLOPE, INTERCEPT, 100)
    assert_allclose(statistic, answer, atol=2e-3)
    return ours, theirs


def _glmm_loop(name: str, cd4: Path | None) -> Times:
    data = read(name, cd4)
    (ours, statistic), (theirs, answer) = _bootstrap_lrt(data), glmm_ratio(_labelled(data), SLOPE, INTERCEPT)
    assert_allclose(statistic, answer, atol=2e-3)
    return ours, theirs


def _labelled(data: pd.DataFrame) -> pd.DataFrame:
    return data.assign(subject=data["subject"].astype(str))


def _boot_mer(_: Path | None) -> Times:
    import mixedlm

    data = read("sleepstudy", None)
    ours, statistic = _bootstrap_lrt(data)
    full, null = (mixedlm.lmer(formula, data, REML=False) for formula in (SLOPE, INTERCEPT))
    assert_allclose(statistic, null.deviance - full.deviance, atol=2e-3)
    return ours, sum(best(partial(mixedlm.bootMer, model, nsim=100, seed=0), 2)[0] for model in (full, null)) / 100


def _one_fit(data: pd.DataFrame, random: str) -> tuple[float, float]:
    return best(lambda: mt.LinearMixedModel("t", random).fit(data[["t"]], data["y"], data["subject"]).loglik_, 5)


def _statsmodels_fit(_: Path | None) -> Times:
    from statsmodels.formula.api import mixedlm

    data = long(2000, 5)
    ours, loglik = _one_fit(data, "1 + t")
    theirs, answer = best(lambda: mixedlm("y ~ t", data, groups="subject", re_formula="~t").fit().llf, 1)
    assert -1e-3 < loglik - answer < 0.05
    return ours, theirs


def _lme4_fit(random: str, _: Path | None) -> Times:
    data = long(125_000, 2)
    ours, loglik = _one_fit(data, random)
    theirs, answer = lme4(data, "fit", f"y ~ t + ({random} | subject)", "-", 2)
    assert -1e-3 < loglik - answer < 0.05
    return ours, theirs


def _glmm_fit(n_subjects: int, n_visits: int, random: str, _: Path | None) -> Times:
    data = _labelled(long(n_subjects, n_visits))
    ours, loglik = _one_fit(data, random)
    theirs, answer = best(lambda: by_glmm(data, f"y ~ t + ({random} | subject)").loglik, 5)
    assert -1e-3 < loglik - answer < 0.05
    return ours, theirs


def _kernel_reg(_: Path | None) -> Times:
    from statsmodels.nonparametric.kernel_regression import KernelReg

    data = long(20_000, 1)
    x, bandwidth = data[["t"]], 2 * len(data) ** -0.3
    smoother = mt.LocalPolynomialRegressor(bandwidth, kernel="gaussian", weighting="independent")
    ours, curve = best(lambda: smoother.fit(x, data["y"]).predict(x))
    theirs, answer = best(lambda: KernelReg(data["y"], x, "c", bw=[bandwidth]).fit()[0], 1)
    assert_allclose(curve, answer, atol=1e-6)
    return ours, theirs


def _shuffles(cd4: Path | None) -> Times:
    data, rng = read("cd4", cd4), np.random.default_rng(0)
    block = np.tile(data["y"].to_numpy(float), (101, 1))
    shuffles, _ = best(lambda: [rng.permuted(block, axis=1, out=block) for _ in range(99)])
    return run_test(mt.VarianceComponentTest("t", "1 + t", "1"), data)[0], shuffles


def _score_test(random: str, cd4: Path | None) -> Times:
    data, test = read("cd4", cd4), mt.FixedEffectTest("t", "1", random)
    ours, result = run_test(test, data, 10)
    theirs, answer = run_test(test.set_params(method="bootstrap"), data, 10)
    assert_allclose([result.table.loc["lrt", "statistic"], result.pvalue], [answer.statistic, answer.pvalue])
    return ours, theirs


def _scipy_dip(test: mt.ConstantMeanTest, _: Path | None) -> Times:
    profiles = np.random.default_rng(0).normal(size=(100, 20))
    X, y, groups = mt.to_long(profiles)
    ours, result = best(lambda: test.set_params(random_state=0).fit(X, y, groups).test())

    def dip(*columns: np.ndarray, axis: int) -> np.ndarray:
        return np.abs(np.cumsum([column.sum(axis) for column in columns], axis=0)).max(axis=0) / np.sqrt(2000)

    centred = (profiles - profiles.mean(axis=1, keepdims=True)).T
    settings = {"permutation_type": "samples", "alternative": "greater", "batch": 500, "rng": 0}
    theirs, answer = best(lambda: permutation_test(centred, dip, **settings))
    assert_allclose(result.statistic, answer.statistic)
    assert_allclose(result.pvalue, answer.pvalue, atol=0.05 if test.method == "auto" else 0.025)
    return ours, theirs


def _goodness(test: mt.GoodnessOfFitTest, n_refits: int, _: Path | None) -> Times:
    rng = np.random.default_rng(0)
    subject, t = np.repeat(np.arange(200), 3), rng.normal(0, 0.6**0.5, 600)
    data = pd.DataFrame(
        {"t": t, "subject": subject, "y": 1 + t + rng.normal(0, 0.6, 200)[subject] + rng.normal(0, 0.3, 600)}
    )
    ours, result = run_test(test.set_params(smoother__bandwidth=3 * 600**-0.3), data)
    theirs, answer = lme4(data, "refit", "-", INTERCEPT, 100)
    assert_allclose(result.estimates["loglik"], answer, atol=1e-3)
    return ours, n_refits * theirs


def _screen(_: Path | None) -> Times:
    data = long(30, 10, regular=True)
    X, groups, Y = data[["t"]], data["subject"], np.random.default_rng(0).normal(size=(len(data), 2000))
    test = mt.ConstantMeanTest(random_state=0)
    rounds = []
    for _round in range(3):  # in turn, since the machine's speed drifts
        ours, table = best(lambda: mt.screen(test, X, Y, groups), 1)
        theirs, pvalues = best(lambda: [test.fit(X, y, groups).test().pvalue for y in Y.T], 1)
        assert_allclose(table["pvalue"][np.array(pvalues) > 0.01], [each for each in pvalues if each > 0.01])
        rounds.append((ours, theirs))
    return tuple(np.min(rounds, axis=0))


def measures(cd4: Path | None) -> dict[str, partial]:
    """By name."""
    return {name: partial(race.record, cd4) for name, race in RACES.items()}


_SLEEP, _CD4 = (f"a replicate of the bootstrap LRT of a random slope, {name}" for name in ("sleepstudy", "CD4 counts"))
_SLOPES, _PAIRS = "fit: 2,000 subjects × 5, slopes", "fit: 125,000 subjects × 2, intercepts"
_LOOP, _FITS, _SCIPY = "lme4's `refit`", "glmm's two fits", "SciPy's `permutation_test`"
_SCORE = "default fixed-effect test, CD4 counts, random"
RACES = {
    "lrt": Race(_SLEEP, _LOOP, 1000, partial(_refit_loop, "sleepstudy")),
    "lrt-glmm": Race(_SLEEP, _FITS, 1, partial(_glmm_loop, "sleepstudy")),
    "bootmer": Race(_SLEEP, "mixedlm's `bootMer`", 20, _boot_mer),
    "lrt-cd4": Race(_CD4, _LOOP, 300, partial(_refit_loop, "cd4")),
    "lrt-cd4-glmm": Race(_CD4, _FITS, 1, partial(_glmm_loop, "cd4")),
    "fit": Race(_SLOPES, "statsmodels' `MixedLM`", 50, _statsmodels_fit),
    "fit-glmm": Race(_SLOPES, "glmm", 0, partial(_glmm_fit, 2000, 5, "1 + t")),
    "big-fit": Race(_PAIRS, "lme4", 3, partial(_lme4_fit, "1")),
    "big-fit-glmm": Race(_PAIRS, "glmm", 1, partial(_glmm_fit, 125_000, 2, "1")),
    "smoother": Race("smoother, 20,000 independent rows", "statsmodels' `KernelReg`", 50, _kernel_reg),
    "dip": Race("default DIP test, 100 × 20", _SCIPY, 10, partial(_scipy_dip, mt.ConstantMeanTest())),
    "dip-published": Race(
        "published DIP test, 100 × 20", _SCIPY, 1, partial(_scipy_dip, mt.ConstantMeanTest.published())
    ),
    "score": Race(f"{_SCORE} slopes", "its bootstrap", 10, partial(_score_test, "1 + t"), True),
    "score-intercept": Race(f"{_SCORE} intercepts", "its bootstrap", 10, partial(_score_test, "1"), True),
    "f": Race("default variance-component test, CD4 counts", "NumPy's shuffles alone", 1 / 3, _shuffles, True),
    "fit-test": Race(
        "default goodness of fit, 600 rows", "20 lme4 refits", 1, partial(_goodness, mt.GoodnessOfFitTest(), 20), True
    ),
    "fit-test-published": Race(
        "published goodness of fit, 600 rows",
        "300 lme4 refits",
        1,
        partial(_goodness, mt.GoodnessOfFitTest.published(), 300),
        True,
    ),
    "screen": Race("constant mean of 2,000 outcomes, 30 × 10", "a loop of `fit` and `test`", 5, _screen, True),
}
