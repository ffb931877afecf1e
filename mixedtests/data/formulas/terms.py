"""From a parameter such as `fixed` to the columns that it reads and the terms that it asks for."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from mixedtests.data.formulas.matrices import ColumnList, Formula
from mixedtests.data.table import Column, Table

Terms: TypeAlias = str | Sequence[Column] | None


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
    if terms in table.names and terms not in ("0", "1") and not _also_a_formula(terms, table, parameter):
        return ColumnList((terms,))
    if plain := _plain_sum(terms):
        return ColumnList(tuple(table.name(name, parameter) for name in plain.variables), plain.intercept)
    return _formula(terms, table, parameter)


def variables_of(table: Table, **parameters: Terms) -> list[str]:
    """The columns that some formulas or lists read, each given under its parameter's name."""
    return [name for key, terms in parameters.items() for name in parse_terms(terms, table, key).variables]


def term_set(terms: Terms, table: Table) -> frozenset[frozenset[str]]:
    """The terms, in a form that is equal for two spellings of them."""
    parsed = parse_terms(terms, table, "the formula")
    if isinstance(parsed, ColumnList):
        labels = [[name] for name in parsed.variables] + ([[]] if parsed.intercept else [])
    else:
        every = (*parsed.terms, *(parsed.offsets.terms if parsed.offsets else ()))
        labels = [[factor.label for factor in term if not isinstance(factor, str)] for term in every]
    return frozenset(map(frozenset, labels))


def named_categories(terms: Terms, table: Table) -> list[str]:
    """The columns that a formula turns into categories, as `C(dose)` and `factor(dose)` do."""
    parsed = parse_terms(terms, table, "the formula")
    factors = parsed.factors if isinstance(parsed, Formula) else ()
    return [name for factor in factors for name in factor.categories]


def possible_columns(text: str) -> list[str]:
    """The words of a formula that could name columns, for use before any table is at hand."""
    if plain := _plain_sum(text):
        return list(plain.variables)
    from mixedtests.data.formulas.syntax import words

    return words(text)


@lru_cache(maxsize=256)
def _plain_sum(text: str) -> ColumnList | None:
    first, *rest = (part.strip() for part in text.split("+"))
    names = rest if first in ("0", "1") else [first, *rest]
    return ColumnList(tuple(dict.fromkeys(names)), first != "0") if all(map(str.isidentifier, names)) else None


def _formula(text: str, table: Table, parameter: str) -> Formula:
    from mixedtests.data.formulas.syntax import parse

    formula = parse(text, table.names, tuple(name for name in table.names if name in table.columns), parameter)
    for name in formula.variables:
        table.name(name, parameter)
    calls = {factor for factor in formula.factors if factor.label.startswith("offset(")}
    offsets = tuple(term for term in formula.terms if calls.intersection(term))
    if any(len(term) > 1 for term in offsets):
        raise ValueError(f"An offset in {parameter} must stand alone, as in arm + offset(log(weeks)).")
    if not offsets:
        return formula
    others = tuple(term for term in formula.terms if term not in offsets)
    return replace(formula, terms=others, offsets=replace(formula, terms=offsets))


def _also_a_formula(name: str, table: Table, parameter: str) -> bool:
    """Whether a column's name reads as a formula in other columns, as "a:b" does beside a and b. The formula wins."""
    try:
        return not name.isidentifier() and _formula(name, table, parameter).variables not in ((), (name,))
    except ValueError:
        return False
