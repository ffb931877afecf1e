"""The variance functions: log(sd / σ) as a function of parameters θ and of a covariate x, with nlme's likelihoods.

θ is a sequence of arrays that broadcast against x. Any real θ is allowed, and it has no unit. As with the structures,
derivatives come from a complex step.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mixedtests.arrays import Floats

FAR = 40.0  # a logarithm that stands for infinity


class CovariateRange(NamedTuple):
    """Of the fitted rows: the mean and the range of log |x|, the range of x, and the largest |x|."""

    middle: float
    of_logs: float
    of_values: float
    largest: float

    @classmethod
    def of(cls, x: Floats) -> "CovariateRange":
        """Zeros have no say in the logarithms."""
        logs, largest = np.log(np.abs(x[x != 0])) if x.any() else x, float(np.abs(x).max()) or 1.0
        return cls(float(logs.mean()), max(float(np.ptp(logs)), 1e-6), max(float(np.ptp(x)), 1e-6 * largest), largest)


def _power(theta: Sequence[Floats], x: Floats, spread: CovariateRange) -> Floats:
    return theta[0] * (np.log(np.abs(x)) / spread.of_logs)


def _exp(theta: Sequence[Floats], x: Floats, spread: CovariateRange) -> Floats:
    return theta[0] * (x / spread.of_values)


def _const_power(theta: Sequence[Floats], x: Floats, spread: CovariateRange) -> Floats:
    """The constant is exp θ₀ times the power of a middling x."""
    power, logs = theta[1] / spread.of_logs, np.log(np.abs(np.where(x == 0, 1, x))) - spread.middle
    return power * spread.middle + np.log(np.exp(theta[0]) + (x != 0) * np.exp(power * logs))


def _const_prop(theta: Sequence[Floats], x: Floats, spread: CovariateRange) -> Floats:
    return np.log(1 + np.exp(2 * theta[0]) * (x / spread.largest) ** 2) / 2


def _const_and_power(theta: Sequence[Floats], spread: CovariateRange) -> list[Floats]:
    power = theta[1] / spread.of_logs
    return [np.exp(theta[0] + power * spread.middle), power]


@dataclass(frozen=True)
class VarianceFunction:
    """`values` are the parameters under their `names`. Searches begin at `starts`, and `flat` gives one variance."""

    logs: Callable[[Sequence[Floats], Floats, CovariateRange], Floats]
    names: tuple[str, ...]
    values: Callable[[Sequence[Floats], CovariateRange], list[Floats]]
    words: str  # for a paper, of {x}
    starts: tuple[tuple[float, ...], ...] = ((0.0,),)
    flat: tuple[float, ...] = (0.0,)

    @property
    def is_linear(self) -> bool:
        """Whether `logs` is, in θ."""
        return not any(self.flat)

    def like(self, theta: Mapping[str, float]) -> list[float]:
        """The θ that copies another function of the same x, whose own θ comes by name."""
        return [theta.get(name, -FAR) for name in self.names] if theta.keys() & {*self.names} else list(self.flat)


FUNCTIONS = {
    "power": VarianceFunction(_power, ("power",), lambda theta, spread: [theta[0] / spread.of_logs], "a power of {x}"),
    "exp": VarianceFunction(
        _exp, ("exponent",), lambda theta, spread: [theta[0] / spread.of_values], "an exponential function of {x}"
    ),
    "const_power": VarianceFunction(
        _const_power,
        ("constant", "power"),
        _const_and_power,
        "proportional to a constant plus a power of {x}",
        starts=((-1.0, 2.0), (-1.0, -2.0), (1.0, 8.0)),
        flat=(FAR, 0.0),
    ),
    "const_prop": VarianceFunction(
        _const_prop,
        ("proportion",),
        lambda theta, spread: [np.exp(theta[0]) / spread.largest],
        "the root of a constant variance plus one in proportion to the square of {x}",
        starts=((1.0,), (4.0,)),
        flat=(-FAR,),
    ),
}
