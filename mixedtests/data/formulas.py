"""Right-hand-side formulas and lists of columns, turned into matrices.

Only the text of a formula is ever evaluated. A list of columns never passes through the formula parser.
"""

import ast
import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats
from mixedtests.data.subjects import label_text
from mixedtests.data.table import Column, Table
from mixedtests.limits import MAX_FIXED_COLUMNS, MAX_MATRIX_CELLS, check_limit

Terms: TypeAlias = str | Sequence[Column] | None

_QUOTED = re.compile(r"`([^`]*)`")
_BRACKETED = re.compile(r"\([^()]*\)|\{[^{}]*\}")
_BARE_POWER = re.compile(r"([A-Za-z_]\w*)\s*(?:\*\*|\^)\s*(\d+)")


@dataclass(frozen=True)
class Columns:
    """A model matrix. `variables` gives, for each of its columns, the columns of `X` behind it."""

    matrix: Floats
    names: tuple[str, ...]
    variables: tuple[frozenset[str], ...]


@dataclass(frozen=True)
class ColumnList:
    """A sum of columns. Categories become indicators of every level but the first."""

    variables: tuple[str, ...]
    intercept: bool = True
    levels: tuple[tuple[Any, ...] | None, ...] = ()

    def learn(self, table: Table, parameter: str) -> "ColumnList":
        """Fix the levels of the categorical columns."""
        levels = [tuple(table.levels(v)[1]) if table.is_categorical(v) else None for v in self.variables]
        _check_width(sum(len(found or "x") for found in levels), table.n_rows, parameter)
        return ColumnList(self.variables, self.intercept, tuple(levels))

    def evaluate(self, table: Table) -> Columns:
        """The model matrix of `table`."""
        columns = [("Intercept", frozenset[str](), np.ones(table.n_rows))] if self.intercept else []
        skip = int(self.intercept)
        for name, levels in zip(self.variables, self.levels, strict=True):
            if levels is None:
                columns.append((name, frozenset([name]), table.numeric(name)))
                continue
            codes = _known_codes(table, name, levels)
            for code in range(skip, len(levels)):
                label = f"{name}[{'T.' * skip}{label_text(levels[code])}]"
                columns.append((label, frozenset([name]), codes == code))
            skip = 1
        matrix = np.array([values for *_, values in columns], dtype=float).reshape(len(columns), table.n_rows)
        return Columns(matrix.T, tuple(column[0] for column in columns), tuple(c[1] for c in columns))


@dataclass(frozen=True)
class Formula:
    """A formula in formulaic's grammar."""

    text: str
    variables: tuple[str, ...]
    spec: Any = None

    def learn(self, table: Table, parameter: str) -> "Formula":
        """Fix the levels, knots and other state that the formula takes from the data."""
        width = 0
        for term in _parse(self.text):
            width += math.prod(self._width(str(factor.expr), table) for factor in term.factors)
        _check_width(width, table.n_rows, parameter)
        return Formula(self.text, self.variables, self._materialise(_parse(self.text), table).model_spec)

    def evaluate(self, table: Table) -> Columns:
        """The model matrix of `table`."""
        matrix = np.asarray(self._materialise(self.spec, table), dtype=float)
        names = tuple(name.replace(".0]", "]") for name in self.spec.column_names)
        variables = []
        for term, _, columns in self.spec.structure:
            used = frozenset(name for factor in term.factors for name in _names(factor, self.variables))
            variables += [used] * len(columns)
        return Columns(matrix, names, tuple(variables))

    def _width(self, expression: str, table: Table) -> int:
        name = expression.removeprefix("C(").split(",")[0].removesuffix(")").strip("` ")
        if name in self.variables and (expression.startswith("C(") or table.is_categorical(name)):
            return len(table.levels(name)[1])
        size = re.search(r"\b(?:df|degree)\s*=\s*(\d+)|^poly\(.*,\s*(\d+)", expression)
        return int(size[1] or size[2]) if size else 1

    def _materialise(self, source: Any, table: Table) -> Any:
        from formulaic.errors import DataMismatchWarning, FormulaicError

        columns = {
            name: pd.Categorical.from_codes(*table.levels(name)) if table.is_categorical(name) else table.columns[name]
            for name in self.variables
        }
        frame = pd.DataFrame(columns, index=pd.RangeIndex(table.n_rows))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            try:
                return source.get_model_matrix(frame, context={}, output="numpy", na_action="ignore")
            except (FormulaicError, DataMismatchWarning, TypeError) as error:
                cause = str(error).splitlines()[0]
                raise ValueError(f"Cannot evaluate the formula {self.text!r} on these data: {cause}") from error


def parse_terms(terms: Terms, table: Table, parameter: str) -> ColumnList | Formula:
    """Read `terms` and check that its columns exist."""
    if terms is None:
        if "random" in parameter:
            raise ValueError(f'{parameter}=None is ambiguous. Write "0" for no random terms, "1" for an intercept.')
        return ColumnList(tuple(table.columns))
    if not isinstance(terms, str):
        if not np.iterable(terms):
            raise ValueError(f'{parameter} must be a formula such as "1 + time" or a list of columns; got {terms!r}.')
        return ColumnList(tuple(dict.fromkeys(table.name(column, parameter) for column in terms)))
    if terms in table.names and terms not in ("0", "1") and not re.search(r"[-+*:/^(]", terms):
        return ColumnList((terms,))
    first, *rest = (part.strip() for part in terms.split("+"))
    names = rest if first in ("0", "1") else [first, *rest]
    if all(name.isidentifier() for name in names):
        return ColumnList(tuple(dict.fromkeys(table.name(name, parameter) for name in names)), first != "0")
    _refuse_lookalikes(terms, parameter)
    used = (name for term in _parse(terms) for factor in term.factors for name in _names(factor, table.names))
    return Formula(terms, tuple(dict.fromkeys(table.name(name, parameter) for name in used)))


def variables_of(table: Table, **parameters: Terms) -> list[str]:
    """The columns that some formulas or lists read, each given under its parameter's name."""
    return [name for key, terms in parameters.items() for name in parse_terms(terms, table, key).variables]


def named_categories(text: str) -> list[str]:
    """The columns that a formula wraps in C()."""
    return re.findall(r"\bC\(\s*`?([^`,()]+?)`?\s*[,)]", text)


def _refuse_lookalikes(text: str, parameter: str) -> None:
    outer = _QUOTED.sub("quoted", text)
    if "~" in outer or re.fullmatch(r"[^(]*\|.*|(.*\+)?\s*\([^()]*\|[^()]*\)\s*", outer):
        raise ValueError(
            f'{parameter}={text!r} must be a right-hand side alone, such as "1 + time". '
            "Give the response as y, the subject as groups and the random terms as random."
        )
    while _BRACKETED.search(outer):
        outer = _BRACKETED.sub("[]", outer)
    if power := _BARE_POWER.search(outer):
        raise ValueError(
            f"In a formula, {power[0]} crosses {power[1]} with itself and adds nothing. "
            f"For a power in {parameter}, write I({power[1]}**{power[2]})."
        )


@lru_cache(maxsize=256)
def _parse(text: str) -> Any:
    import formulaic

    try:
        return formulaic.Formula(text)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise ValueError(f"Cannot read the formula {text!r}: {str(error).splitlines()[0]}") from error


def _names(factor: Any, known: Sequence[str]) -> list[str]:
    """The columns that one factor of a formula reads."""
    from formulaic.transforms import TRANSFORMS

    if factor.eval_method.value != "python":
        return [factor.expr] if factor.eval_method.value == "lookup" else []
    nodes = list(ast.walk(ast.parse(_QUOTED.sub("None", factor.expr).strip(), mode="eval")))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
    return _QUOTED.findall(factor.expr) + [name for name in names if name in known or name not in TRANSFORMS]


def _known_codes(table: Table, name: str, levels: tuple[Any, ...]) -> Floats:
    codes, labels = table.levels(name)
    positions = pd.Index(levels).get_indexer(labels)
    if (positions < 0).any():
        raise ValueError(
            f"Column {name!r} has the level {labels[positions.argmin()]!r}, which the fit never saw. "
            f"Use one of {list(levels)}."
        )
    return positions[codes]


def _check_width(width: int, n_rows: int, parameter: str) -> None:
    remedy = "Drop terms, and check that no identifier or number is being read as a category."
    check_limit(width, MAX_FIXED_COLUMNS, f"design columns in {parameter}", remedy)
    check_limit(width * n_rows, MAX_MATRIX_CELLS, f"design cells in {parameter}", remedy)
