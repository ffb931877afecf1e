"""A screen's small p-values beside brute force."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from sklearn.base import clone

import mixedtests as mt
from benchmarks.thresholds import at_most
from benchmarks.validation.scenarios import Data
from benchmarks.validation.study import Table

_MOST = 10**7  # the replicates of one run of brute force
_PER_CASE = 8


@dataclass(frozen=True)
class Case:
    """Outcomes with t₃ errors and an effect of this `kind`. `exact` is a test whose p-value needs no brute force."""

    label: str
    test: mt.ResamplingTest
    shape: tuple[int, int]
    kind: str
    n_runs: int = 1
    exact: mt.ResamplingTest | None = None
    is_sparse: bool = False

    def outcome(self, rng: np.random.Generator, size: float) -> Data:
        """One data set."""
        n_subjects, n_times = self.shape
        subject, t = np.repeat(np.arange(n_subjects), n_times), np.tile(np.arange(n_times), n_subjects)
        effects = {
            "trend": t,
            "arm": t * (subject % 2),
            "slopes": (t - t.mean()) * rng.normal(size=n_subjects)[subject],
            "levels": rng.normal(size=n_subjects)[subject],
        }
        y = size * effects[self.kind] + rng.standard_t(3, len(t))
        y += 0 if self.kind == "levels" else rng.normal(size=n_subjects)[subject]
        return pd.DataFrame({"t": t, "arm": subject % 2}), y * (y > 1) if self.is_sparse else y, subject

    def errors(self) -> pd.DataFrame:
        """Each outcome's effect is tuned until its p-value is near a goal from 10⁻³ to 10⁻⁵."""
        rows, seeds = [], iter(range(1000))
        for goal in np.linspace(-3, -5, _PER_CASE):
            seed, size = next((seed, size) for seed in seeds if (size := self._tuned(seed, goal)))
            data = self.outcome(np.random.default_rng(seed), size)
            found = self._screen(data, seed + 1)
            rows.append((found["pvalue"], self._truth(*data), found["pvalue_method"]))
        return pd.DataFrame(rows, columns=["screen", "truth", "method"])

    def _screen(self, data: Data, seed: int) -> pd.Series:
        return mt.screen(clone(self.test).set_params(random_state=seed), data[0], data[1][:, None], data[2]).iloc[0]

    def _tuned(self, seed: int, goal: float) -> float | None:
        """By bisection. A guard would make the p-value that of another test, so such outcomes are passed over."""
        low, high = 0.1, 6.0
        for _ in range(8):
            size = np.sqrt(low * high)
            found = self._screen(self.outcome(np.random.default_rng(seed), size), 0)
            if abs(gap := np.log10(found["pvalue"]) - goal) < 0.25:
                return None if "at least" in found["notes"] else size
            low, high = (size, high) if gap > 0 else (low, size)
        return None

    def _truth(self, *data: object) -> float:
        if self.exact:
            return self.exact.fit(*data).test().pvalue
        test = clone(self.test).set_params(n_resamples=_MOST).fit(*data)
        test.analysis_ = replace(test.analysis_, intervals=None)
        return float(np.mean([test.set_params(random_state=run).test().pvalue for run in range(self.n_runs)]))


_SLOPE = ("t", "1 + t", "1")
CASES = [
    Case("fixed effect, one term", mt.FixedEffectTest("t * arm", "t + arm"), (22, 5), "arm"),
    Case("the same, two in three values zero", mt.FixedEffectTest("t", "1"), (22, 5), "trend", is_sparse=True),
    Case("fixed effect, three terms", mt.FixedEffectTest("C(t)", "1"), (22, 4), "trend"),
    Case("fixed effect, seven terms", mt.FixedEffectTest("C(t)", "1"), (21, 8), "trend"),
    Case("constant mean", mt.ConstantMeanTest(), (22, 6), "trend"),
    Case("the same, by permutation", mt.ConstantMeanTest.published(), (10, 4), "trend", 3),
    Case("functional treatment", mt.FunctionalTreatmentTest(), (22, 6), "arm"),
    Case("random slope, by flips", mt.VarianceComponentTest(*_SLOPE, method="sign_flip"), (12, 5), "slopes", 3),
    Case(
        "the same, by bootstrap, beside the exact F test",
        mt.VarianceComponentTest(*_SLOPE, method="bootstrap"),
        (20, 5),
        "slopes",
        exact=mt.VarianceComponentTest(*_SLOPE, method="asymptotic"),
    ),
    Case(
        "random intercept, from the spectrum, beside the same",
        mt.VarianceComponentTest("1", statistic="rlrt", method="exact"),
        (20, 5),
        "levels",
        exact=mt.VarianceComponentTest("1", method="asymptotic"),
    ),
]


def against_brute_force() -> Table:
    """Eight outcomes for each test."""
    rows = []
    for case in CASES:
        found = case.errors()
        errors = 100 * (found["screen"] / found["truth"] - 1)
        methods = ", ".join(f"`{name}`" for name in sorted(set(found["method"])))
        rows.append([case.label, methods, f"{errors.mean():+.1f}", f"{errors.abs().max():.1f}"])
        at_most(f"the error of a tail, {case.label}", errors.abs().max(), 10)
    return Table(["Test", "Found by", "Mean error, %", "Largest error, %"], rows)


TABLES = {"screen-tails": against_brute_force}
