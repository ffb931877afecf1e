"""The simulated data. Each scenario is a `simulate(rng)` whose `repr` identifies it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats

Data = tuple[pd.DataFrame, Floats, np.ndarray]

# Each has mean 0 and variance 1.
LAWS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "uniform": lambda rng, shape: rng.uniform(-(3**0.5), 3**0.5, shape),
    "laplace": lambda rng, shape: rng.laplace(0, 0.5**0.5, shape),
    "t3": lambda rng, shape: rng.standard_t(3, shape) / 3**0.5,
    "lognormal": lambda rng, shape: (rng.lognormal(size=shape) - np.e**0.5) / (np.e**2 - np.e) ** 0.5,
}


def noise(rng: np.random.Generator, shape: tuple[int, int], law: str = "normal", rho: Any = 0.0) -> Floats:
    """Errors of variance 1, shaped (n_subjects, n_times), with the AR(1) correlation `rho`."""
    errors = LAWS[law](rng, shape)
    for time in range(1, shape[1]) if np.any(rho) else ():
        errors[:, time] = rho * errors[:, time - 1] + np.sqrt(1 - np.square(rho)) * errors[:, time]
    return errors


def long(values: Floats, **columns: Any) -> Data:
    """A subjects × times table in long form. `columns` broadcast against it."""
    X = pd.DataFrame({name: np.broadcast_to(column, values.shape).ravel() for name, column in columns.items()})
    return X, values.ravel(), np.repeat(np.arange(len(values)), values.shape[1])


@dataclass(frozen=True)
class Trend:
    """Lim et al.: random intercepts about a mean that is flat, rises by 0.5, or steps up by 0.5 for two times."""

    n_subjects: int
    n_times: int
    mean: str = "flat"
    errors: str = "normal"
    effects: str = "normal"
    error_sd: float = 1.0
    rho: float = 0.0
    slope_sd: float = 0.0
    missing: float = 0.0

    def __call__(self, rng: np.random.Generator) -> Data:
        shape, times = (self.n_subjects, self.n_times), np.arange(1, self.n_times + 1)
        mean = {"flat": 0, "linear": 0.5 * times / self.n_times, "step": 0.5 * (times > self.n_times - 2)}[self.mean]
        levels, slopes = LAWS[self.effects](rng, (2, self.n_subjects, 1))
        values = mean + levels + self.slope_sd * slopes * times / self.n_times
        values += self.error_sd * noise(rng, shape, self.errors, self.rho)
        return long(np.where(rng.random(shape) < self.missing, np.nan, values), t=times)


@dataclass(frozen=True)
class Slopes:
    """Drikvandi et al.: (3.10) for a 2 × 2 `covariance`, (3.11) for 3 × 3, and (3.13) for 1 × 1."""

    n_subjects: int
    n_times: int
    covariance: tuple[tuple[float, ...], ...]
    effects: str = "normal"
    errors: str = "normal"
    rising_sd: bool = False

    def __call__(self, rng: np.random.Generator) -> Data:
        shape, order = (self.n_subjects, self.n_times), len(self.covariance)
        times = np.arange(1.0, self.n_times + 1) * np.ones(shape)
        x, z1, z2 = rng.random((3, *shape))
        scales, axes = np.linalg.eigh(self.covariance)
        standard = LAWS["normal" if self.effects == "t3" else self.effects](rng, (self.n_subjects, order))
        if self.effects == "t3":  # the multivariate t shares one divisor
            standard /= np.sqrt(rng.chisquare(3, (self.n_subjects, 1)))
        effects = standard @ (axes * np.sqrt(np.maximum(scales, 0))).T
        columns = [np.ones(shape), *([z1, z2] if order == 3 else [times])][:order]
        values = 1 + 2 * [0, times, x][order - 1] + np.einsum("ia,aij->ij", effects, columns)
        sd = np.linspace(0.5, 2, self.n_times) if self.rising_sd else 1
        return long(values + sd * noise(rng, shape, self.errors), t=times, x=x, z1=z1, z2=z2)


CURVES = {
    "line": lambda x: 1 + x,
    "sine": lambda x: 1 + 0.8 * x + 0.2 * np.sin(np.pi * x),
    "quadratic": lambda x: 1 + 0.8 * x + 0.2 * x**2,
    "absolute value": lambda x: 1 - 0.2 * np.abs(0.5 - x),
    "jump": lambda x: np.where(x <= 0.5, 1 - 0.2 * x, 1.2),
}


@dataclass(frozen=True)
class Curve:
    """González-Manteiga et al.: models (7) and (8), with 3 rows a subject and a normal covariate."""

    mean: str = "line"
    intercept_sd: float = 0.6
    slope_sd: float = 0.0
    errors: str = "normal"
    n_subjects: int = 50

    def __call__(self, rng: np.random.Generator) -> Data:
        x, (levels, slopes) = rng.normal(0, 0.6**0.5, (self.n_subjects, 3)), rng.normal(size=(2, self.n_subjects, 1))
        values = CURVES[self.mean](x) + self.intercept_sd * levels + self.slope_sd * slopes * x
        return long(values + 0.3 * noise(rng, x.shape, self.errors), x=x)


@dataclass(frozen=True)
class Series:
    """Two arms of AR(1) series at 132 times, as in Wang et al. `wave` sin(j/4) is added to the first."""

    sizes: tuple[int, int] = (6, 7)
    rhos: tuple[float, float] = (0.5, 0.5)
    sds: tuple[float, float] = (1.0, 1.0)
    intercept_sd: float = 0.0
    wave: float = 0.0

    def __call__(self, rng: np.random.Generator) -> Data:
        arms, times = np.repeat([0, 1], self.sizes), np.arange(1, 133)
        values = np.take(self.sds, arms)[:, None] * noise(rng, (len(arms), 132), rho=np.take(self.rhos, arms))
        values += self.intercept_sd * rng.normal(size=(len(arms), 1))
        return long(values + self.wave * np.outer(arms == 0, np.sin(times / 4)), t=times, arm=arms[:, None])


@dataclass(frozen=True)
class Charts:
    """Chen: two populations of `size` subjects about lines in t = 1, 2, … Each pair is (first, second)."""

    size: int = 10
    n_times: int = 30
    intercepts: tuple[float, float] = (1.0, 1.0)
    slopes: tuple[float, float] = (1.0, 1.0)
    between: tuple[float, float] = (1.0, 1.0)
    within: tuple[float, float] = (1.0, 1.0)
    law: str = "normal"

    def __call__(self, rng: np.random.Generator) -> Data:
        arms, times = np.repeat([0, 1], self.size)[:, None], np.arange(1, self.n_times + 1)
        values = np.take(self.intercepts, arms) + np.take(self.slopes, arms) * times
        values = values + np.sqrt(np.take(self.between, arms)) * noise(rng, arms.shape, self.law)
        values += np.sqrt(np.take(self.within, arms)) * noise(rng, values.shape, self.law)
        return long(values, t=times, arm=arms)


@dataclass(frozen=True)
class Cohort:
    """Two arms, of 2/5 and 3/5 of the subjects, with random intercepts at times from 0 to 1.

    `signal` names what departs from a flat mean, by `size`. `variances` are equal, rise with `"time"` (sd 0.5 to
    2), differ at random by `"subject"` (log sd has sd 0.5), or have twice the sd in the smaller `"arm"`.
    With `dropout`, half the subjects leave at a random time, and a tenth of the other visits are missed.
    """

    n_subjects: int = 30
    n_times: int = 8
    law: str = "normal"
    rho: float = 0.0
    variances: str = "equal"
    dropout: bool = False
    intercept_sd: float = 1.0
    slope_sd: float = 0.0
    signal: str = "none"
    size: float = 0.0

    def __call__(self, rng: np.random.Generator) -> Data:
        shape, times = (self.n_subjects, self.n_times), np.linspace(0, 1, self.n_times)
        arms = (np.arange(self.n_subjects) >= round(0.4 * self.n_subjects))[:, None].astype(int)
        levels, slopes = LAWS[self.law](rng, (2, self.n_subjects, 1))
        by_subject = np.exp(0.5 * rng.normal(size=arms.shape) - 0.25)
        sd = {"equal": 1, "time": 0.5 + 1.5 * times, "subject": by_subject, "arm": 2 - arms}[self.variances]
        signals = {
            "none": 0,
            "trend": times,
            "slopes": slopes * times,
            "bend": 4 * (times - 0.5) ** 2,
            "arm": arms,
            "arm slope": arms * times,
        }
        values = self.intercept_sd * levels + self.slope_sd * slopes * times + self.size * signals[self.signal]
        values = values + sd * noise(rng, shape, self.law, self.rho)
        if self.dropout:
            leaves = np.where(rng.random(arms.shape) < 0.5, rng.integers(1, self.n_times, arms.shape), self.n_times)
            missed = (np.arange(self.n_times) >= leaves) | ((rng.random(shape) < 0.1) & (times > 0))
            values[missed] = np.nan
        return long(values, t=times, arm=arms)


@dataclass(frozen=True)
class Recorded:
    """A cohort as real records hold it.

    `"sparse"` keeps what exceeds a floor of 2.2, and is 94% zeros. `"ordinal"` rounds to the scores 0 to 3.
    `"uneven"` has 100 times, at which two subjects are always seen and the others 2 to 6 times. Under `"leaving"`, a
    subject whose value exceeds 1 leaves with probability 0.5.
    """

    cohort: Cohort
    kind: str

    def __call__(self, rng: np.random.Generator) -> Data:
        cohort = replace(self.cohort, n_times=100) if self.kind == "uneven" else self.cohort
        X, y, groups = cohort(rng)
        values = y.reshape(cohort.n_subjects, -1)
        if self.kind == "sparse":
            return X, np.maximum(y - 2.2, 0), groups
        if self.kind == "ordinal":
            return X, np.clip(np.round(y), 0, 3), groups
        if self.kind == "uneven":
            sizes = rng.permutation(np.r_[100, 100, rng.integers(2, 7, len(values) - 2)])
            seen = rng.random(values.shape).argsort(axis=1) < sizes[:, None]
        else:
            leaves = (values > 1) & (rng.random(values.shape) < 0.5)
            seen = np.cumsum(leaves, axis=1) - leaves == 0
        return X, np.where(seen, values, np.nan).ravel(), groups


@dataclass(frozen=True)
class Arms:
    """Two arms with random intercepts and AR(1) errors, whose sd is `first_sd` in the first, at times from 0 to 1.

    The second arm gains `size` times a `shape`.
    """

    sizes: tuple[int, int] = (8, 16)
    n_times: int = 8
    rho: float = 0.0
    first_sd: float = 1.0
    intercept_sd: float = 1.0
    shape: str = "ramp"
    size: float = 0.0

    def __call__(self, rng: np.random.Generator) -> Data:
        arms, times = np.repeat([0, 1], self.sizes)[:, None], np.linspace(0, 1, self.n_times)
        shapes = {"ramp": times, "shift": 1, "bump": np.exp(-(((times - 0.5) / 0.1) ** 2)), "wave": np.sin(12 * times)}
        errors = np.where(arms, 1, self.first_sd) * noise(rng, (len(arms), self.n_times), rho=self.rho)
        values = self.intercept_sd * rng.normal(size=arms.shape) + errors + self.size * arms * shapes[self.shape]
        return long(values, t=times, arm=arms)


@dataclass(frozen=True)
class SkewedSlopes:
    """Two arms that share log-normal slopes, with normal intercepts and small errors at 8 times from 0 to 1."""

    sizes: tuple[int, int]

    def __call__(self, rng: np.random.Generator) -> Data:
        arms, times = np.repeat([0, 1], self.sizes)[:, None], np.linspace(0, 1, 8)
        lines = rng.normal(size=arms.shape) + rng.lognormal(size=arms.shape) * times
        return long(lines + 0.1 * rng.normal(size=lines.shape), t=times, arm=arms)


@dataclass(frozen=True)
class Spreads:
    """Random intercepts of sd 2, and independent errors with these sds at evenly spaced times."""

    n_subjects: int
    sds: tuple[float, ...]

    def __call__(self, rng: np.random.Generator) -> Data:
        errors = self.sds * noise(rng, (self.n_subjects, len(self.sds)))
        return long(2 * rng.normal(size=(self.n_subjects, 1)) + errors, t=np.linspace(0, 1, len(self.sds)))
