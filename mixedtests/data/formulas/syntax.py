"""The operators of a formula, which formulaic parses, and the factors between them, which are set aside first."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import formulaic
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import ASTNode, Token

from mixedtests.data.formulas.dialect import names_in
from mixedtests.data.formulas.expressions import Expression
from mixedtests.data.formulas.matrices import Formula

_PLACEHOLDER = re.compile(r"\bf(\d+)\b")


@lru_cache(maxsize=256)
def parse(text: str, names: tuple[str, ...], available: tuple[str, ...], parameter: str) -> Formula:
    """Parse `text` for a table with the columns `names`. A dot stands for those `available`, but the response."""
    factors: list[Expression] = []
    try:
        left, _, right = _skeleton(text, names, factors).rpartition("~")
        if "|" in right or "~" in left:
            raise ValueError(
                f'{parameter}={text!r} must be a right-hand side without bars, such as "1 + time". '
                "Bar terms are for fit_formula, and for random in LinearMixedModel, FixedEffectTest and "
                "VarianceComponentTest. Elsewhere give the subject as groups."
            )
        response = _spelt(left, factors).strip() or None
        if "." in (parts := right.split()):
            others = [_place(Expression.of_column(name), factors) for name in available if name != response]
            right = " ".join(f"( {' + '.join(others) or 1} )" if part == "." else part for part in parts)
        _refuse_arithmetic(DefaultFormulaParser().get_ast(right), factors, parameter)
        terms = tuple(
            tuple(_factor(factor.expr, factors) for factor in term.factors) for term in formulaic.Formula(right)
        )
    except (FormulaicError, SyntaxError) as error:
        cause = _spelt(str(error).splitlines()[0], factors).rstrip(".")
        raise ValueError(
            f"Cannot read the formula {text!r}: {cause}. A column whose name has spaces or signs needs `backticks`."
        ) from error
    return Formula(text, terms, response)


def words(text: str) -> list[str]:
    """Every name in `text` that is not called, as far as the text can be read."""
    found = []
    try:
        for token in tokenize(text):
            if token.kind is Token.Kind.NAME:
                found.append(token.token)
            elif token.kind is Token.Kind.PYTHON:
                found += names_in(token.token)
    except FormulaicError:  # the text may yet prove to be a column's name
        pass
    return found


def _skeleton(text: str, names: tuple[str, ...], factors: list[Expression]) -> str:
    """The formula with f0, f1, … for its `factors`, so that no column's name can disturb the parser."""
    parts = []
    for token in tokenize(text):
        if token.kind is Token.Kind.NAME:
            parts.append(_place(Expression.of_column(token.token), factors))
        elif token.kind is Token.Kind.PYTHON:
            parts.append(_place(Expression.of_code(token.token, names), factors))
        elif token.token == "::" and parts:  # splines::ns
            parts.pop()
        else:
            parts.append(f"%{token.token}%" if token.token.isalpha() else token.token)
    return " ".join(parts)


def _place(factor: Expression, factors: list[Expression]) -> str:
    labels = [known.label for known in factors]
    if factor.label not in labels:
        factors.append(factor)
    return f"f{[*labels, factor.label].index(factor.label)}"


def _factor(placeholder: str, factors: list[Expression]) -> Expression | str:
    """The factor, or the text of a number."""
    return factors[int(placeholder[1:])] if _PLACEHOLDER.fullmatch(placeholder) else placeholder


def _spelt(skeleton: str, factors: list[Expression]) -> str:
    return _PLACEHOLDER.sub(
        lambda found: factors[int(found[1])].label if factors[int(found[1]) :] else found[0], skeleton
    )


def _refuse_arithmetic(node: Any, factors: list[Expression], parameter: str) -> None:
    """Operators on terms that look like sums of numbers, and would do nothing: t^2, t * t, t - 2."""
    if not isinstance(node, ASTNode):
        return
    symbol = node.operator.symbol
    operands = [list(_leaves(operand)) for operand in node.args]
    is_power = symbol in ("**", "^") and len(set(filter(_PLACEHOLDER.fullmatch, operands[0]))) == 1
    is_square = symbol in ("*", ":") and operands[0] == operands[1] and len(operands[0]) == 1
    if is_power or is_square:
        base = _spelt(min(operands[0], key=lambda leaf: leaf[0] != "f"), factors)
        exponent = operands[1][0] if is_power else 2
        raise ValueError(
            f"In a formula, {symbol} crosses {base} with itself and adds nothing. "
            f"For a power in {parameter}, write I({base}**{exponent})."
        )
    if symbol == "-" and len(operands[-1]) == 1 and operands[-1][0][0].isdigit() and operands[-1][0] != "1":
        raise ValueError(
            f"In a formula, - removes terms and subtracts nothing. For a difference in {parameter}, "
            f"write I({_spelt(operands[0][-1], factors)} - {operands[-1][0]})."
        )
    for operand in node.args:
        _refuse_arithmetic(operand, factors, parameter)


def _leaves(node: Any) -> Iterator[str]:
    if isinstance(node, ASTNode):
        for operand in node.args:
            yield from _leaves(operand)
    else:
        yield node.token
