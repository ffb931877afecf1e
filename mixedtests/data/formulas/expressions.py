"""One factor of a formula, and what it learns from the fitted rows so as to give new rows the same meaning."""

import ast
import hashlib
from dataclasses import dataclass, field
from functools import lru_cache, partial
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.algos.sanitize_tokens import sanitize_python_code

from mixedtests.data.formulas import dialect
from mixedtests.data.formulas.categories import Coded, coded
from mixedtests.data.formulas.functions import FUNCTIONS, check_size
from mixedtests.data.formulas.operators import condition
from mixedtests.data.formulas.parts import Part
from mixedtests.data.table import Table

_WHOLE = 0  # stands for the whole expression, whose calls are numbered from 1


@dataclass(frozen=True)
class Expression:
    """`label` names the factor's coefficients, and `python` computes it."""

    label: str
    python: str
    variables: tuple[str, ...]
    categories: tuple[str, ...] = ()

    @classmethod
    def of_column(cls, name: str) -> "Expression":
        """A column as it is."""
        return cls(name, f"_columns[{name!r}]", (name,))

    @classmethod
    def of_code(cls, code: str, names: tuple[str, ...]) -> "Expression":
        """A call such as `log(dose)`, on a table with the columns `names`."""
        python = dialect.translate(code, names)
        return cls(_label(code), python, dialect.columns_read(python), dialect.columns_categorised(python))

    def learn(self, table: Table) -> "FittedExpression":
        """Fix the levels, knots, means and whatever else the factor takes from the data."""
        learnt = FittedExpression(self)
        whole = learnt.evaluate(table)
        learnt.is_learning = False
        learnt.is_category = isinstance(whole, Coded)
        is_boolean = getattr(whole, "dtype", None) == np.dtype(bool)
        learnt.is_logical = not learnt.is_category and (is_boolean or dialect.is_logical(self.python, table.logicals))
        learnt.width = len(whole.levels) if isinstance(whole, Coded) else _as_matrix(whole).shape[1]
        if self != Expression.of_column(self.label) and not learnt.holds_on_a_part(table, whole):
            learnt.only_for = _fingerprint(table, self.variables)
        return learnt


@dataclass(eq=False)
class FittedExpression:
    """An expression with the memory of each of its calls. `only_for` marks the one table that it has a meaning for.

    A logical is a column of 0 and 1, unless its formula needs both of its levels and makes it a category.
    """

    expression: Expression
    states: dict[int, dict[str, Any]] = field(default_factory=dict)
    summaries: dict[int, Any] = field(default_factory=dict)
    is_learning: bool = True
    is_category: bool = False
    is_logical: bool = False
    width: int = 0
    only_for: str | None = None

    @property
    def is_row_by_row(self) -> bool:
        """Whether it has taken nothing from the data but the labels of categories."""
        is_labels = all(state.keys() <= {"levels", "used", "places"} for state in self.states.values())
        return is_labels and not self.summaries and not self.only_for

    def evaluate(self, table: Table) -> Any:
        """Numbers, with one or several columns, or `Coded` labels."""
        label = self.expression.label
        variables = self.expression.variables
        if self.only_for and self.only_for != _fingerprint(table, variables):
            raise ValueError(
                f"The value of {label} in a row depends on the other rows, so it has no meaning for new data. "
                "Compute it as a column of X, and fit again."
            )
        columns = {name: _series(table, name) for name in variables}
        call = partial(self._call, table.n_rows)
        try:
            with np.errstate(all="ignore"):
                value = eval(_compiled(self.expression.python), {**FUNCTIONS, "_columns": columns, "_call": call})
                value = _for_each_row(value, table.n_rows)
                if self.is_logical and self.is_category:
                    return coded(condition(value), levels=[False, True], _state={})
                # Labels at the fit may come as numbers later.
                return call(_WHOLE, coded, value) if _is_labels(value) or _WHOLE in self.states else value
        except NameError as error:
            instead = f"Write NumPy's as np.{error.name}, or compute" if hasattr(np, str(error.name)) else "Compute"
            raise ValueError(
                f"{label} calls the unknown function {error.name!r}. {instead} the term as a column of X."
            ) from None
        except Exception as error:  # the code is the user's, and may call anything
            raise ValueError(f"Cannot evaluate {label} on these data: {error}") from error

    def part(self, table: Table) -> Part:
        """The factor before any coding. A logical is a category here, whatever columns it gets."""
        label, variables, value = self.expression.label, self.expression.variables, self.evaluate(table)
        if isinstance(value, Coded):
            return Part.of_labels(label, variables, value.codes, np.array(value.levels))
        if self.is_logical:
            return Part.of_labels(label, variables, 1 * (_as_matrix(value)[:, 0] > 0), np.array([False, True]))
        return Part(label, variables, _as_matrix(value))

    def default_columns(self, value: Any) -> list[tuple[str, np.ndarray]]:
        """Its `value` as named columns beside an intercept, if that is one of numbers or a category's indicators."""
        label = self.expression.label
        if isinstance(value, Coded) and value.contrasts is None and value.spans_intercept:
            return [(f"{label}[T.{level}]", value.codes == code) for code, level in enumerate(value.levels) if code]
        is_numbers = type(value) in (pd.Series, np.ndarray) and value.ndim == 1 and value.dtype.kind in "bf"
        return [(label, np.asarray(value))] if is_numbers else []

    def holds_on_a_part(self, table: Table, whole: Any) -> bool:
        """Whether some rows, taken alone and backwards, keep their values. Ranks and lags do not."""
        rows = np.arange(table.n_rows)[:: -max(2, table.n_rows // 20)]
        try:
            part = _as_matrix(self.evaluate(table.take(rows)))
        except ValueError:
            return False
        expected = _as_matrix(whole)[rows]
        return part.shape == expected.shape and np.allclose(part, expected, rtol=1e-9, atol=0, equal_nan=True)

    def _call(self, n_rows: int, number: int, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """Each call keeps a state of its own, and a summary such as a mean keeps its first value."""
        if number in self.summaries:
            return self.summaries[number]
        check_size(function, args, kwargs, n_rows)
        if getattr(function, "__is_stateful_transform__", False):
            return function(*args, **kwargs, _state=self.states.setdefault(number, {}))
        value = function(*args, **kwargs)
        is_short = isinstance(value, np.ndarray | pd.Series | list) and np.shape(value)[:1] != (n_rows,)
        if self.is_learning and (isinstance(value, Number) or is_short):
            self.summaries[number] = value
        return value


class _NumberCalls(ast.NodeTransformer):
    """Turns `f(x)` into `_call(1, f, x)`."""

    count = 0

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        self.count += 1
        return ast.Call(ast.Name("_call", ast.Load()), [ast.Constant(self.count), node.func, *node.args], node.keywords)


@lru_cache(maxsize=1024)
def _compiled(python: str) -> Any:
    return compile(ast.fix_missing_locations(_NumberCalls().visit(ast.parse(python, mode="eval"))), "<formula>", "eval")


def _label(code: str) -> str:
    """The code with regular spacing, so that two spellings of it are one factor."""
    try:
        label = sanitize_python_code(code.replace("^", "**"))
    except SyntaxError:
        return " ".join(code.split())
    return label.replace(" ** ", "^") if "^" in code else label


def _series(table: Table, name: str) -> pd.Series:
    """A column that came as a category has the `places` of all its levels, as an R factor does."""
    if not table.is_categorical(name):
        return pd.Series(table.columns[name], name=name)
    values, declared = table.used_categories(name), table.declared.get(name)
    series = pd.Series(values.as_ordered() if declared and declared.ordered else values, name=name)
    if declared:
        series.attrs = {"places": {level: place for place, level in enumerate(declared.categories)}}
    return series


def _for_each_row(value: Any, n_rows: int) -> Any:
    """Refuse what is no column, such as a function or a pair."""
    if isinstance(value, Number | np.bool_):
        return np.full(n_rows, value)
    is_column = isinstance(value, dict) or np.shape(getattr(value, "codes", value))[:1] == (n_rows,)
    if not is_column or isinstance(value, tuple):
        raise ValueError("it must give a number or a label for each row. Check its brackets, commas and columns.")
    return value


def _is_labels(value: Any) -> bool:
    return type(value) in (pd.Series, pd.Categorical, np.ndarray) and value.dtype.kind in "OUST"


def _as_matrix(value: Any) -> np.ndarray:
    if isinstance(value, Coded):
        return value.codes[:, None]
    if isinstance(value, dict):
        return np.column_stack([np.asarray(column, dtype=float) for column in value.values()])
    return np.asarray(value, dtype=float).reshape(len(value), -1)


def _fingerprint(table: Table, names: tuple[str, ...]) -> str:
    hashes = (pd.util.hash_pandas_object(_series(table, name)).to_numpy().tobytes() for name in names)
    return hashlib.sha256(b"".join(hashes)).hexdigest()
