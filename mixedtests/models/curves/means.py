"""A mean that is written as a curve, or given as a function, on the columns of some table."""

import inspect
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache
from numbers import Real
from typing import Any, Protocol, TypeGuard

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Table
from mixedtests.data.labels import find_labels, label_text, match_labels
from mixedtests.data.table import check_columns
from mixedtests.models.curves.library import CURVES, SelfStarting
from mixedtests.models.curves.operations import FUNCTIONS, OPERATIONS, Program
from mixedtests.models.curves.syntax import Call, Label, Node, names, nodes, parse, substituted
from mixedtests.report.literature import listed

Function = Callable[..., Any]

_INVERSES: dict[str, Function] = {"log": np.exp, "log10": lambda y: 10**y, "log2": np.exp2, "sqrt": np.square}
_STEP = 1e-5
_START = "start (p0)"  # as `fit_nonlinear` and the classes call it


class Evaluator(Protocol):
    """A mean on some rows, for parameters that are each shaped (n_points, n_rows) or (n_points, 1)."""

    def __call__(self, parameters: Sequence[Floats]) -> Floats:
        """Its values."""

    def with_slopes(self, parameters: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Those, and its derivatives along a further axis."""


@dataclass(frozen=True, eq=False)
class Mean(ABC):
    """It reads some `columns`. `start` has the user's value of each of its `parameters`, or NaN."""

    text: str
    parameters: tuple[str, ...]
    columns: tuple[str, ...]
    start: Floats

    @property
    @abstractmethod
    def identity(self) -> object:
        """What is equal for two spellings of one curve."""

    @abstractmethod
    def on(self, table: Table) -> Evaluator:
        """For these rows."""

    def check(self, table: Table) -> None:  # noqa: B027
        """Refuse what the fitted rows show to be a slip."""

    def trials(self, points: Floats, table: Table, y: Floats) -> Floats | None:
        """Its own starts from points of the unit cube, shaped (n_parameters, n_trials), if it has any."""
        return None

    def ordered(self, values: Floats) -> Floats:
        """The usual one of several sets of values that give the same curve."""
        return values

    def is_logarithm(self, parameter: str) -> bool:
        """Whether that is only ever exponentiated."""
        return False


@dataclass(frozen=True, eq=False)
class Written(Mean):
    """`tree` has only plain operations. `call` is a self-starting curve that is all of it, but for any `outer` one."""

    tree: Node
    call: Call | None
    outer: str

    @property
    def identity(self) -> object:
        return self.tree, self.parameters

    def on(self, table: Table) -> Program:
        return _program(self.tree, self.parameters, table)

    def check(self, table: Table) -> None:
        for column, label in map(_compared, filter(_has_label, nodes(self.tree))):
            if column in table.columns:
                match_labels(np.array([label.text], dtype=object), table.levels(str(column))[1], "The curve")

    def trials(self, points: Floats, table: Table, y: Floats) -> Floats | None:
        if not self.call:
            return None
        inputs = [
            _program(_expanded(each), (), table)([]) + 0 * y for each in self.call.arguments[: len(self._own.inputs)]
        ]
        rows = np.isfinite(inputs).all(axis=0)
        if not rows.any():
            return np.full((len(self.parameters), 1), np.nan)
        y = _INVERSES[self.outer](y) if self.outer else y
        trials = self._own.trials(points[:3], y[rows], *(each[rows] for each in inputs))
        found = dict(zip(self._slots, np.broadcast_arrays(*trials), strict=True))
        return np.array(
            [found.get(name, at + 0 * points[0]) for name, at in zip(self.parameters, self.start, strict=True)]
        )

    def ordered(self, values: Floats) -> Floats:
        if not self.call or set(self._slots) != set(self.parameters):
            return values
        places = [self.parameters.index(str(name)) for name in self._slots]
        return np.array(self._own.ordered(*values[places]))[np.argsort(places)]

    def is_logarithm(self, parameter: str) -> bool:
        def is_bare(node: Node, is_exponent: bool) -> bool:
            if not isinstance(node, Call):
                return node == parameter and not is_exponent
            is_inner = node.name == "exp" or (is_exponent and node.name in ("+", "-", "negative"))
            return any(is_bare(each, is_inner) for each in node.arguments)

        return not is_bare(self.tree, False)

    @property
    def _own(self) -> SelfStarting:
        assert self.call
        return CURVES[self.call.name]

    @property
    def _slots(self) -> tuple[Node, ...]:
        return own_parameters(self.text) if self.call else ()


@dataclass(frozen=True, eq=False)
class Called(Mean):
    """The `function` gets all the columns as X, with NaN for labels, and each parameter as a value for each row."""

    function: Function

    @property
    def identity(self) -> object:
        return self.function

    def on(self, table: Table) -> "_Differences":
        columns = [np.nan if table.is_categorical(name) else table.numeric(name) for name in self.columns]
        x = np.column_stack([each + np.zeros(table.n_rows) for each in columns])
        return _Differences(self.function, x, np.where(self.start == 0, 1, np.abs(self.start)) / 100)


@dataclass(frozen=True, eq=False)
class _Differences:
    function: Function
    x: Floats
    least: Floats  # the size of each parameter, below which its step no longer shrinks

    def __call__(self, parameters: Sequence[Floats]) -> Floats:
        own = np.array(np.broadcast_arrays(*parameters, np.zeros((1, len(self.x))))[:-1]).swapaxes(0, 1)
        try:
            return np.array([self.function(self.x, *each) for each in own], dtype=float).reshape(own[:, 0].shape)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"mean(X, *theta) must give one mean for each row, when each of its {own.shape[1]} parameters has a "
                f"value for each row: {error}. Use NumPy's functions in it, and X[:, 0] for the first column."
            ) from error

    def with_slopes(self, parameters: Sequence[Floats]) -> tuple[Floats, Floats]:
        slopes = []
        for at, value in enumerate(parameters):
            step = _STEP * np.maximum(np.abs(value), self.least[at])
            above, below = (self([*parameters[:at], value + each, *parameters[at + 1 :]]) for each in (step, -step))
            slopes.append((above - below) / (2 * step))
        return self(parameters), np.stack(slopes, axis=-1)


def read_mean(mean: Any, p0: Any, table: Table) -> Mean:
    """The parameters of a curve are its names that are no columns."""
    if callable(mean):
        if p0 is None:
            raise ValueError(f"A mean that is a function needs {_START}, the start values of its parameters.")
        own = parameter_names(mean, len(p0) if isinstance(p0, Mapping) else np.size(p0))
        start = _start(p0, own, (), ())
        return Called(getattr(mean, "__name__", "<lambda>"), tuple(own), tuple(table.columns), start, mean)
    if not isinstance(mean, str):
        raise ValueError(f'mean must be a curve such as "a * exp(-b * t)", or a function f(X, *theta); got {mean!r}.')
    written, (tree, call, outer) = names(parse(mean)), _read(mean)
    columns = tuple(name for name in written if name in table.names)
    parameters = tuple(name for name in written if name not in (*columns, "pi"))
    if not parameters:
        raise ValueError(
            f"The curve {mean!r} has no parameter, as all its names are columns. Rename any column that has a "
            "parameter's name; or for a linear model, use fit_formula."
        )
    inputs = call.arguments[: len(CURVES[call.name].inputs)] if call else ()
    slots = own_parameters(mean)
    if call and p0 is None:
        check_columns((name for each in inputs for name in names(each) if name != "pi"), table.names, call.name)
    if p0 is None and (taken := [name for name in columns if name in slots]):
        raise ValueError(f"{taken[0]} is a column, and stands where {mean!r} has a parameter. Rename one of them.")
    call = None if any(name in parameters for each in inputs for name in names(each)) else call
    start = _start(p0, parameters, slots if call else (), table.names)
    return Written(mean, parameters, columns, start, tree, call, outer)


def is_self_starting(text: Any) -> bool:
    """Whether a formula calls one of those curves, or misspells one."""
    return isinstance(text, str) and bool(re.search(r"(?<![\w.`])SS[a-z]\w*\s*\(", text))


def own_parameters(text: str) -> tuple[Node, ...]:
    """What stands in the places of a self-starting curve's parameters."""
    call = _read(text)[1]
    return call.arguments[len(CURVES[call.name].inputs) :] if call else ()


def parameter_names(function: Function, n_parameters: int) -> list[str]:
    """Those in the function's signature, or else theta0, theta1, …"""
    found: list[str] = []
    with suppress(TypeError, ValueError):
        found = list(inspect.signature(function).parameters)[1 : 1 + n_parameters]
    usable = len(found) == n_parameters and not {"sigma2", "loglik", "bandwidth"} & set(found)
    return found if usable else [f"theta{position}" for position in range(n_parameters)]


def unknown_parameter(owner: str, name: Any, parameters: Sequence[str]) -> ValueError:
    """The error for a name that `owner` takes for one."""
    near = "".join(f" Did you mean {each!r}?" for each in get_close_matches(str(name), parameters, 1))
    return ValueError(f"{owner} has {name!r}, which is none of the curve's parameters, {listed(parameters)}.{near}")


def _start(p0: Any, parameters: Sequence[str], own: Collection[Node], columns: Sequence[str]) -> Floats:
    """The curve starts its `own` parameters."""
    if p0 is not None and not hasattr(p0, "keys"):
        if np.ndim(p0) > 1 or np.size(p0) != len(parameters):
            raise ValueError(f"{_START} must have one number for each of {listed(parameters)}; got {p0!r}.")
        p0 = dict(zip(parameters, np.ravel(p0), strict=True))
    given = {} if p0 is None else dict(p0)
    for name, value in given.items():
        if name in columns:
            raise ValueError(f"{_START} has {name!r}, which is a column, and so no parameter. Rename one of them.")
        if name not in parameters:
            raise unknown_parameter(_START, name, parameters)
        if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
            raise ValueError(f"{_START} must give {name} one finite number, which starts its intercept; got {value!r}.")
    if lacking := [name for name in parameters if name not in given and name not in own]:
        near = [(name, each) for name in lacking for each in get_close_matches(name, columns, 1, 0.7)]
        hint = "".join(f" If {name} is the column {each!r}, spell it so." for name, each in near[:1])
        raise ValueError(
            f"A name in the curve that is no column is a parameter, and needs a start: give {_START} a value for "
            f"{listed(lacking)}.{hint}"
        )
    return np.array([given.get(name, np.nan) for name in parameters], dtype=float)


@lru_cache(maxsize=256)
def _read(text: str) -> tuple[Node, Call | None, str]:
    try:
        tree = inner = parse(text)
        expanded, outer = _expanded(tree), ""
    except RecursionError:
        raise ValueError(f"Cannot read the curve {text!r}: it is nested beyond the limit.") from None
    if isinstance(tree, Call) and tree.name in _INVERSES:
        inner, outer = tree.arguments[0], tree.name
    return expanded, _in_order(inner) if isinstance(inner, Call) and inner.name in CURVES else None, outer


def _expanded(tree: Node) -> Node:
    """With the self-starting curves written out, and all calls checked."""
    if not isinstance(tree, Call):
        return tree
    if tree.name in CURVES:
        own, arguments = CURVES[tree.name], map(_expanded, _in_order(tree).arguments)
        return substituted(parse(own.text), dict(zip((*own.inputs, *own.parameters), arguments, strict=True)))
    if tree.name not in OPERATIONS:
        raise ValueError(
            f"A curve cannot call {tree.name!r}. It may call {', '.join([*FUNCTIONS, *CURVES])}. For anything else, "
            "compute a column, or give NonlinearMixedModel a function."
        )
    if len(tree.arguments) != (size := len(OPERATIONS[tree.name].slopes)) or tree.keywords:
        raise ValueError(f"In a curve, {tree.name} takes {size} argument(s), without names. Check its commas.")
    return Call(tree.name, tuple(map(_expanded, tree.arguments)))


def _in_order(call: Call) -> Call:
    own = CURVES[call.name]
    wanted = [*own.inputs, *own.parameters]
    free = (name for name in wanted if name not in call.keywords)
    keywords = [keyword or next(free, "") for keyword in call.keywords or ["" for _ in call.arguments]]
    if sorted(keywords) != sorted(wanted):
        raise ValueError(f"{call.name} takes {len(wanted)} arguments. Write it as {call.name}({', '.join(wanted)}).")
    return Call(call.name, tuple(call.arguments[keywords.index(name)] for name in wanted))


def _program(tree: Node, parameters: Sequence[str], table: Table) -> Program:
    """Labels may only be compared."""
    known: dict[Node, Any] = {"pi": np.float64(np.pi)}
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        if _has_label(node):
            known[node] = _matches(node, table)
        elif isinstance(node, Call):
            waiting += node.arguments
        elif isinstance(node, str) and node in table.columns:
            if table.is_categorical(node):
                level = label_text(table.levels(node)[1][0])
                raise ValueError(
                    f"The curve needs numbers, and {node} has labels. Give it to a parameter with fixed, or compare "
                    f'it, as in ({node} == "{level}").'
                )
            known[node] = table.numeric(node)
    return Program(tree, parameters, known)


def _compared(call: Call) -> tuple[Node | None, Label]:
    label = next(each for each in call.arguments if isinstance(each, Label))
    return next((each for each in call.arguments if each is not label), None), label


def _has_label(node: Node) -> TypeGuard[Call]:
    return isinstance(node, Call) and any(isinstance(each, Label) for each in node.arguments)


def _matches(call: Call, table: Table) -> Floats:
    column, label = _compared(call)
    if call.name not in ("==", "!=") or column not in table.columns or not table.is_categorical(str(column)):
        raise ValueError('In a curve, a label in quotes is for a comparison with a column of labels: arm == "drug".')
    codes, labels = table.levels(str(column))
    return 1.0 * ((codes == find_labels(np.array([label.text], dtype=object), labels)[0]) == (call.name == "=="))
