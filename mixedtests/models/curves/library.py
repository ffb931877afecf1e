"""The self-starting curves, under R's names and with its parameters.

Each turns points of the unit cube into trial values that suit the data. A parameter that enters linearly may have any
value, as the search solves for it.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mixedtests.arrays import Floats


class SelfStarting(NamedTuple):
    """`trials` takes the points, shaped (3, n_trials), the response and the `inputs`.

    A curve that is the same under some exchange of its parameters has the one form that `ordered` gives.
    """

    inputs: tuple[str, ...]
    parameters: tuple[str, ...]
    text: str
    trials: Callable[..., Sequence[Any]]
    ordered: Callable[..., Sequence[float]] = lambda *values: values


def _between(points: Floats, low: float, high: float) -> Floats:
    """Evenly in the logarithm."""
    return low * (high / low) ** points


def _signs(points: Floats) -> Floats:
    return np.where(points < 0.5, 1.0, -1.0)


def _middles(points: Floats, x: Floats) -> Floats:
    return x.min() + np.ptp(x) * (1.5 * points - 0.2)


def _rates(points: Floats, x: Floats) -> Floats:
    """From one that hardly bends over all of x, to one that is over within its first step."""
    first = np.min(x - x.min(), where=x > x.min(), initial=np.ptp(x))
    return _between(points, 0.1 / np.ptp(x), 3 / max(first, 1e-3 * np.ptp(x)))


def _logistic(points: Floats, y: Floats, x: Floats) -> Sequence[Any]:
    return 1, _middles(points[0], x), _signs(points[2]) * np.ptp(x) * _between(points[1], 0.02, 0.7)


def _four_parameters(points: Floats, y: Floats, x: Floats) -> Sequence[Any]:
    return 0, 1, _middles(points[0], x), np.ptp(x) * _between(points[1], 0.02, 0.7)


def _gompertz(points: Floats, y: Floats, x: Floats) -> Sequence[Any]:
    rates = _signs(2 * points[2] % 1) * _between(points[1], 1, 30) / np.ptp(x)
    return 1, _signs(points[2]) * np.exp(rates * _middles(points[0], x)), np.exp(-rates)


def _weibull(points: Floats, y: Floats, x: Floats) -> Sequence[Any]:
    powers = _between(points[1], 0.4, 10)
    return 1, 1, -powers * np.log(x.max() * _between(points[0], 0.03, 2)), powers


def _offset(points: Floats, y: Floats, x: Floats) -> Sequence[Any]:
    rates = _rates(points[0], x)
    return 1, np.log(rates), x.min() + (4 * points[1] - 2.5) / np.maximum(rates, 1 / np.ptp(x))


def _two_rates(points: Floats, x: Floats) -> Floats:
    return np.log(_rates(np.sort(points[:2], axis=0), x))


def _biexponential(points: Floats, y: Floats, x: Floats) -> Sequence[Any]:
    slow, fast = _two_rates(points, x)
    return 1, fast, 1, slow


def _one_compartment(points: Floats, y: Floats, dose: Floats, x: Floats) -> Sequence[Any]:
    """The clearance is that of least squares, given the rates."""
    slow, fast = _two_rates(points, np.r_[0, x])
    ke, ka = np.exp(slow)[:, None], np.exp(fast)[:, None]
    shapes = dose * ke * ka * (np.exp(-ke * x) - np.exp(-ka * x)) / (ka - ke)
    return slow, fast, np.log((shapes**2).sum(axis=1) / (shapes @ y))


_X = ("input",)
CURVES = {
    "SSlogis": SelfStarting(_X, ("Asym", "xmid", "scal"), "Asym * plogis((input - xmid) / scal)", _logistic),
    "SSfpl": SelfStarting(
        _X, ("A", "B", "xmid", "scal"), "A + (B - A) * plogis((input - xmid) / scal)", _four_parameters
    ),
    "SSgompertz": SelfStarting(("x",), ("Asym", "b2", "b3"), "Asym * exp(-b2 * b3^x)", _gompertz),
    "SSweibull": SelfStarting(("x",), ("Asym", "Drop", "lrc", "pwr"), "Asym - Drop * exp(-exp(lrc) * x^pwr)", _weibull),
    "SSasymp": SelfStarting(
        _X,
        ("Asym", "R0", "lrc"),
        "Asym + (R0 - Asym) * exp(-exp(lrc) * input)",
        lambda points, y, x: (1, 0, np.log(_rates(points[0], x))),
    ),
    "SSasympOff": SelfStarting(_X, ("Asym", "lrc", "c0"), "-Asym * expm1(exp(lrc) * (c0 - input))", _offset),
    "SSasympOrig": SelfStarting(
        _X,
        ("Asym", "lrc"),
        "-Asym * expm1(-exp(lrc) * input)",
        lambda points, y, x: (1, np.log(_rates(points[0], np.r_[0, x]))),
    ),
    "SSmicmen": SelfStarting(
        _X, ("Vm", "K"), "Vm * input / (K + input)", lambda points, y, x: (1, 1 / _rates(points[0], np.r_[0, x]))
    ),
    "SSbiexp": SelfStarting(
        _X,
        ("A1", "lrc1", "A2", "lrc2"),
        "A1 * exp(-exp(lrc1) * input) + A2 * exp(-exp(lrc2) * input)",
        _biexponential,
        lambda *values: values if values[1] >= values[3] else (*values[2:], *values[:2]),
    ),
    "SSfol": SelfStarting(
        ("Dose", "input"),
        ("lKe", "lKa", "lCl"),
        "Dose * exp(lKe + lKa - lCl) * (exp(-exp(lKe) * input) - exp(-exp(lKa) * input)) / (exp(lKa) - exp(lKe))",
        _one_compartment,
        lambda *values: (*sorted(values[:2]), values[2]),
    ),
}
