"""All that a curve may compute, and a program of such steps with its derivatives."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr

from mixedtests.arrays import Floats
from mixedtests.models.curves.syntax import Call, Node

Function = Callable[..., Any]


class Operation(NamedTuple):
    """A `function`, and its derivative in each argument, given its value and then the arguments."""

    function: Function
    slopes: tuple[Function, ...]


def _of_one(function: Function, slope: Function) -> Operation:
    return Operation(function, (slope,))


def _comparison(function: Function) -> Operation:
    return Operation(lambda a, b: 1.0 * function(a, b), 2 * (lambda *_: 0.0,))


def _density(x: Floats) -> Floats:
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


FUNCTIONS = {
    "exp": _of_one(np.exp, lambda value, x: value),
    "expm1": _of_one(np.expm1, lambda value, x: value + 1),
    "log": _of_one(np.log, lambda value, x: 1 / x),
    "log1p": _of_one(np.log1p, lambda value, x: 1 / (1 + x)),
    "log2": _of_one(np.log2, lambda value, x: 1 / (x * np.log(2))),
    "log10": _of_one(np.log10, lambda value, x: 1 / (x * np.log(10))),
    "sqrt": _of_one(np.sqrt, lambda value, x: 0.5 / value),
    "abs": _of_one(np.abs, lambda value, x: np.sign(x)),
    "sin": _of_one(np.sin, lambda value, x: np.cos(x)),
    "cos": _of_one(np.cos, lambda value, x: -np.sin(x)),
    "tan": _of_one(np.tan, lambda value, x: 1 + value**2),
    "asin": _of_one(np.arcsin, lambda value, x: (1 - x**2) ** -0.5),
    "acos": _of_one(np.arccos, lambda value, x: -((1 - x**2) ** -0.5)),
    "atan": _of_one(np.arctan, lambda value, x: 1 / (1 + x**2)),
    "sinh": _of_one(np.sinh, lambda value, x: np.cosh(x)),
    "cosh": _of_one(np.cosh, lambda value, x: np.sinh(x)),
    "tanh": _of_one(np.tanh, lambda value, x: 1 - value**2),
    "plogis": _of_one(expit, lambda value, x: value * (1 - value)),
    "qlogis": _of_one(logit, lambda value, x: 1 / (x * (1 - x))),
    "pnorm": _of_one(ndtr, lambda value, x: _density(x)),
    "dnorm": _of_one(_density, lambda value, x: -x * value),
    "I": _of_one(np.positive, lambda value, x: 1.0),
    "pmin": Operation(np.minimum, (lambda value, a, b: 1.0 * (a <= b), lambda value, a, b: 1.0 * (a > b))),
    "pmax": Operation(np.maximum, (lambda value, a, b: 1.0 * (a >= b), lambda value, a, b: 1.0 * (a < b))),
    "ifelse": Operation(
        lambda test, yes, no: np.where(test != 0, yes, no),
        (lambda *_: 0.0, lambda value, test, *_: 1.0 * (test != 0), lambda value, test, *_: 1.0 * (test == 0)),
    ),
}
_COMPARISONS = {"==": np.equal, "!=": np.not_equal, "<": np.less, "<=": np.less_equal}
_COMPARISONS |= {">": np.greater, ">=": np.greater_equal}
OPERATIONS = {
    **FUNCTIONS,
    **{name: _comparison(function) for name, function in _COMPARISONS.items()},
    "negative": _of_one(np.negative, lambda value, x: -1.0),
    "+": Operation(np.add, (lambda *_: 1.0, lambda *_: 1.0)),
    "-": Operation(np.subtract, (lambda *_: 1.0, lambda *_: -1.0)),
    "*": Operation(np.multiply, (lambda value, a, b: b, lambda value, a, b: a)),
    "/": Operation(np.divide, (lambda value, a, b: 1 / b, lambda value, a, b: -value / b)),
    "^": Operation(np.power, (lambda value, a, b: b * a ** (b - 1), lambda value, a, b: value * np.log(a))),
}


class Program:
    """A tree as steps on numbered cells, of which the parameters are the first. All else is computed once."""

    def __init__(self, tree: Node, parameters: Sequence[str], known: Mapping[Node, Floats]) -> None:
        """`known` has the columns, and anything else that is no arithmetic."""
        self._cells: list[Any] = [*(None for _ in parameters), *known.values()]
        self._steps: list[tuple[int, str, list[int]]] = []
        with np.errstate(all="ignore"):
            self._last = self._cell(tree, {node: at for at, node in enumerate([*parameters, *known])})

    def __call__(self, parameters: Sequence[Floats]) -> Floats:
        """The curve, for arrays that broadcast against the rows, which are the last axis."""
        return self._forward(parameters)[self._last]

    def with_slopes(self, parameters: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The same, and its derivatives along a further axis. One of the form 0 · ∞ is that of a curve at its limit."""
        cells = self._forward(parameters)
        slopes = self._backward(cells, len(parameters), np.multiply)
        if np.isnan(slopes).any():
            slopes = self._backward(cells, len(parameters), lambda a, b: np.where(np.isnan(a * b), 0.0, a * b))
        return cells[self._last], slopes

    def _cell(self, node: Node, places: dict[Node, int]) -> int:
        if node not in places:
            value: Any = None
            if isinstance(node, Call):
                own = [self._cell(each, places) for each in node.arguments]
                if any(self._cells[at] is None for at in own):
                    self._steps.append((len(self._cells), node.name, own))
                else:
                    value = OPERATIONS[node.name].function(*(self._cells[at] for at in own))
            else:
                value = np.float64(node)  # type: ignore[arg-type]
            places[node] = len(self._cells)
            self._cells.append(value)
        return places[node]

    def _forward(self, parameters: Sequence[Floats]) -> list[Any]:
        cells = [*parameters, *self._cells[len(parameters) :]]
        for at, name, own in self._steps:
            cells[at] = OPERATIONS[name].function(*[cells[each] for each in own])
        return cells

    def _backward(self, cells: list[Any], n_parameters: int, times: Function) -> Floats:
        rates: dict[int, Any] = {self._last: 1.0}
        for at, name, own in reversed(self._steps):
            rate, arguments = rates.pop(at), [cells[each] for each in own]
            for each, slope in zip(own, OPERATIONS[name].slopes, strict=True):
                if self._cells[each] is None:
                    more = times(rate, slope(cells[at], *arguments))
                    rates[each] = rates[each] + more if each in rates else more
        slopes = np.empty((*np.shape(cells[self._last]), n_parameters))
        for at in range(n_parameters):
            slopes[..., at] = rates[at]
        return slopes
