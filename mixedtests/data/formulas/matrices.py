"""Model matrices, from a list of columns or from the terms of a formula."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats
from mixedtests.data.formulas import margins
from mixedtests.data.formulas.parts import Part
from mixedtests.data.labels import label_text, match_labels
from mixedtests.data.table import Table
from mixedtests.limits import check_width

if TYPE_CHECKING:
    from mixedtests.data.formulas.expressions import Expression, FittedExpression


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
    levels: tuple[np.ndarray | None, ...] = ()

    def learn(self, table: Table, parameter: str) -> "ColumnList":
        """Fix the levels of the categorical columns. Where nothing else spans the constant, a logical does."""
        levels = [table.levels(name)[1] if table.is_categorical(name) else None for name in self.variables]
        logicals = [at for at, name in enumerate(self.variables) if name in table.logicals]
        if logicals and not self.intercept and all(found is None for found in levels):
            levels[logicals[0]] = np.array([False, True])
        check_width(sum(1 if found is None else len(found) for found in levels), table.n_rows, parameter)
        return ColumnList(self.variables, self.intercept, tuple(levels))

    def evaluate(self, table: Table) -> Columns:
        """The model matrix of `table`."""
        columns: list[tuple[str, frozenset[str], Any]] = (
            [("Intercept", frozenset[str](), 1.0)] if self.intercept else []
        )
        skip = int(self.intercept)
        for name, levels in zip(self.variables, self.levels, strict=True):
            if levels is None:
                columns.append((name, frozenset([name]), table.numeric(name)))
                continue
            codes, labels = table.levels(name)
            codes = match_labels(labels, levels, f"Column {name!r}")[codes]
            for code in range(skip, len(levels)):
                label = f"{name}[{'T.' * skip}{label_text(levels[code])}]"
                columns.append((label, frozenset([name]), codes == code))
            skip = 1
        return _stacked(columns, table.n_rows)

    def parts(self, table: Table) -> list[tuple[Part, ...]]:
        """The factors of each term. The intercept has none."""
        found: list[tuple[Part, ...]] = [()] if self.intercept else []
        for name in self.variables:
            is_category = table.is_categorical(name) or name in table.logicals
            values, levels = table.levels(name) if is_category else (table.numeric(name)[:, None], None)
            found.append((Part(name, (name,), values, levels),))
        return found

    def check_response(self, response: str, parameter: str) -> None:
        """A list names no response."""


@dataclass(frozen=True)
class Formula:
    """Terms, each a product of factors and of numbers given as text. `response` is the left-hand side, if any."""

    text: str
    terms: tuple[tuple["Expression | str", ...], ...]
    response: str | None = None
    learnt: Mapping[str, "FittedExpression"] = field(default_factory=dict, compare=False)
    offsets: "Formula | None" = None  # the terms whose coefficient is 1

    @cached_property
    def factors(self) -> tuple["Expression", ...]:
        """Each factor once."""
        return tuple(dict.fromkeys(factor for term in self.terms for factor in term if not isinstance(factor, str)))

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The columns that the terms read."""
        names = [name for factor in self.factors for name in factor.variables]
        return tuple(dict.fromkeys([*names, *(self.offsets.variables if self.offsets else ())]))

    def learn(self, table: Table, parameter: str) -> "Formula":
        """Fix the levels, knots and other state that the formula takes from the data."""
        learnt = {factor.label: factor.learn(table) for factor in self.factors}
        terms = [frozenset(factor.label for factor in term if not isinstance(factor, str)) for term in self.terms]
        if not margins.has_all_margins(terms):
            _code_as_in_r(terms, learnt, parameter)
        check_width(_n_columns(terms, learnt), table.n_rows, parameter)
        return replace(self, learnt=learnt)

    def evaluate(self, table: Table, apart: Mapping[str, Table] | None = None) -> Columns:
        """The model matrix of `table`. The factors are computed here; formulaic codes and multiplies them.

        A factor whose label is in `apart` reads that table instead.
        """
        values = {label: learnt.evaluate((apart or {}).get(label, table)) for label, learnt in self.learnt.items()}
        return self._multiplied(values, table.n_rows) or self._by_formulaic(values, table.n_rows)

    def _multiplied(self, values: Mapping[str, Any], n_rows: int) -> Columns | None:
        """A short cut for the usual formula, in which every term follows its margins and has the default coding."""
        coded = {label: self.learnt[label].default_columns(value) for label, value in values.items()}
        seen: set[frozenset[Any]] = set()
        columns = []
        for term in self.terms:
            factors = [factor for factor in term if not isinstance(factor, str)]
            is_usual = len(factors) == len(term) and all(coded[factor.label] for factor in factors)
            if term != ("1",) and not (is_usual and all(frozenset(factors) - {each} in seen for each in factors)):
                return None
            seen.add(frozenset(factors))
            used = frozenset(name for factor in factors for name in factor.variables)
            for parts in product(*(coded[factor.label] for factor in reversed(factors))):
                name = ":".join(part[0] for part in reversed(parts)) or "Intercept"
                columns.append((name, used, reduce(np.multiply, [part[1] for part in reversed(parts)] or [1.0])))
        return _stacked(columns, n_rows)

    def _by_formulaic(self, values: Mapping[str, Any], n_rows: int) -> Columns:
        import formulaic
        from formulaic.parser.types import Factor, Term

        def looked_up(factor: "Expression | str") -> Any:
            if isinstance(factor, str):
                return Factor(factor, eval_method="literal")
            return Factor(factor.label, eval_method="lookup")

        rows = pd.DataFrame(index=pd.RangeIndex(n_rows))
        try:
            context = {label: v.for_formulaic() if hasattr(v, "for_formulaic") else v for label, v in values.items()}
            formula = formulaic.Formula([Term(map(looked_up, term)) for term in self.terms], _ordering="none")
            matrix = formula.get_model_matrix(rows, context=context, output="numpy", na_action="ignore")
        except (formulaic.errors.FormulaicError, TypeError, ValueError) as error:
            cause = str(error).splitlines()[0]
            raise ValueError(f"Cannot evaluate the formula {self.text!r} on these data: {cause}") from error
        names, variables = [], []
        for term, (*_, columns) in zip(self.terms, matrix.model_spec.structure, strict=True):
            used = frozenset(name for factor in term if not isinstance(factor, str) for name in factor.variables)
            names += columns
            variables += [used] * len(columns)
        return Columns(np.asarray(matrix, dtype=float), _distinct(names), tuple(variables))

    def parts(self, table: Table) -> list[tuple[Part, ...]]:
        """The factors of each term. The intercept has none."""
        found = {each: self.learnt[each.label].part(table) for each in self.factors}
        return [tuple(found[factor] for factor in term if not isinstance(factor, str)) for term in self.terms]

    def check_response(self, response: str, parameter: str) -> None:
        """Refuse a left-hand side that is not the response. One without a name, called y, fits any plain name."""
        left = self.response
        if left is None or left == response or (response == "y" and left.replace(".", "_").isidentifier()):
            return
        raise ValueError(
            f"{parameter}={self.text!r} has {left} on its left, but the response is {response}. Give the response "
            "as y, already transformed, and a right-hand side alone."
        )


def _code_as_in_r(terms: Sequence[margins.Term], learnt: Mapping[str, "FittedExpression"], parameter: str) -> None:
    """Give logicals both their levels if one column will not do, and refuse what R would code with too few."""
    categories = {label for label, each in learnt.items() if each.is_category}
    logicals = {label for label, each in learnt.items() if each.is_logical}
    check_width(max(2 ** len(term & (categories | logicals)) for term in terms), 1, parameter)
    in_r = margins.span_in_r(terms, categories | logicals)
    if in_r == margins.span(terms, categories):
        return
    if lost := sorted(margins.span(terms, categories | logicals) - in_r - {frozenset()}, key=sorted):
        spelt = " + ".join(":".join(label for label in learnt if label in term) for term in lost)
        raise ValueError(
            f"An interaction in {parameter} lacks its margin {spelt}. R would then drop one of its levels, or not, by "
            f"the order of the terms. Add {spelt} to the formula."
        )
    for label in logicals:
        learnt[label].is_category = True


def _n_columns(terms: Sequence[margins.Term], learnt: Mapping[str, "FittedExpression"]) -> int:
    """Before any is built. In each margin that the model spans, a category has all levels but one."""
    categories = {label for label, each in learnt.items() if each.is_category}
    widths = {label: 1 if each.is_logical else each.width - each.is_category for label, each in learnt.items()}
    return sum(math.prod(widths[label] for label in margin) for margin in margins.span(terms, categories))


def _stacked(columns: Sequence[tuple[str, frozenset[str], Any]], n_rows: int) -> Columns:
    """From each column's name, variables and values."""
    matrix = np.empty((len(columns), n_rows))
    for row, (*_, values) in zip(matrix, columns, strict=True):
        row[:] = values
    return Columns(matrix.T, _distinct(column[0] for column in columns), tuple(column[1] for column in columns))


def _distinct(names: Iterable[str]) -> tuple[str, ...]:
    """A name that is taken, as that of a column called Intercept is, gets backticks."""
    found: dict[str, None] = {}
    for name in names:
        while name in found:
            name = f"`{name}`"
        found[name] = None
    return tuple(found)
