"""The fixed and the random terms of a curve's parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Design, Panel, Table, Terms
from mixedtests.data.formulas import possible_columns
from mixedtests.data.formulas.bars import Bar
from mixedtests.data.formulas.lexemes import split_outermost
from mixedtests.models.curves.means import unknown_parameter
from mixedtests.models.curves.syntax import names, parse
from mixedtests.models.terms import RandomTerm, check_factor, check_not_aliased

ADDED = ""  # the owner of effects that are added to the curve


@dataclass(frozen=True, eq=False)
class ParameterTerm(RandomTerm):
    """Its `columns` are the named ones. Each moves the parameter that `owners` numbers, or past those the curve."""

    owners: Ints = field(kw_only=True)


def fixed_terms(fixed: Any, parameters: Sequence[str], word: str) -> dict[str, Terms]:
    """Those of each parameter, from a dict, from text such as "a + b ~ arm; c ~ sex", or from the terms of all."""
    if isinstance(fixed, list | tuple) and fixed and all("~" in str(each) for each in fixed):
        fixed = "; ".join(fixed)
    if isinstance(fixed, str) and "~" in fixed.strip().removeprefix("~"):
        parts = [_cut(part, "~") for part in _cut(fixed, ";,")]
        if any(len(part) != 2 for part in parts):
            raise ValueError(f'{word}={fixed!r} must give parameters their terms, as in "a + b ~ arm; c ~ sex".')
        pairs = [(name.strip("`"), terms) for left, terms in parts for name in _cut(left, "+")]
    elif hasattr(fixed, "keys"):
        pairs = list(fixed.items())
    else:
        pairs = [(name, fixed) for name in parameters]
    found: dict[str, Terms] = {}
    for name, terms in pairs:
        if name not in parameters:
            raise unknown_parameter(word, name, parameters)
        if name in found:
            raise ValueError(f"{word} gives {name} terms twice. Join them in one sum.")
        found[name] = terms
    return {name: "1" if found.get(name) is None else found[name] for name in parameters}


def check_random(random: Any, word: str) -> None:
    """Refuse nlme's spelling."""
    if isinstance(random, str) and "~" in random.strip().removeprefix("~"):
        raise ValueError(f'{word}={random!r} has a ~. Put the parameters before the bar, as in "(Asym + lrc | id)".')


def bar_terms(bar: Bar, parameters: Sequence[str], table: Table, word: str) -> dict[str, Terms]:
    """By owner. `a` is the intercept of a, and `a:x` its slope in x; terms that name no parameter are `ADDED`."""
    if not isinstance(bar.terms, str):
        return {ADDED: bar.terms}
    own: dict[str, list[str]] = {}
    for term in _cut(bar.terms.strip().removeprefix("~"), "+"):
        factors = _cut(term, ":")
        owners = [each.strip("`") for each in factors if each.strip("`") in parameters]
        if owners[1:]:
            raise ValueError(f"{word} has {term}, which joins two parameters. Write them as a sum.")
        if not owners and term.isidentifier() and term not in table.names:
            raise unknown_parameter(word, term, parameters)
        others = ":".join(each for each in factors if each.strip("`") not in parameters)
        own.setdefault(owners[0] if owners else ADDED, []).append(others or "1")
    if own.keys() == {ADDED}:
        return {ADDED: bar.terms}
    own = {owner: terms for owner, terms in own.items() if terms != ["0"]}
    return {
        owner: " + ".join(["1" if "1" in terms else "0", *(t for t in terms if t != "1")])
        for owner, terms in own.items()
    }


def parameter_terms(panel: Panel, bar: Bar, parameters: Sequence[str], word: str) -> list[ParameterTerm]:
    """One for a bar whose effects are correlated, and otherwise one for each effect."""
    designs = {
        owner: panel.design(terms, word) for owner, terms in bar_terms(bar, parameters, panel.table, word).items()
    }
    check_not_aliased([named(owner, name) for owner, design in designs.items() for name in design.aliased], word)
    levels = panel.factor(bar.factor)
    every = [(owner, each, at) for owner, each in designs.items() for at in range(len(each.names))]
    check_factor(bar.factor, levels, bool(every), word)

    def term(chosen: list[tuple[str, Design, int]]) -> ParameterTerm:
        return ParameterTerm(
            bar.factor,
            levels,
            np.array([design.basis @ design.coordinates[:, at] for _, design, at in chosen]),
            tuple(named(owner, design.names[at]) for owner, design, at in chosen),
            np.eye(len(chosen)),
            partial(_encoded, [(design.encode, design.coordinates[:, at]) for _, design, at in chosen]),
            tuple(dict.fromkeys(name for _, design, _ in chosen for name in design.columns_read)),
            owners=np.array([[*parameters, ADDED].index(owner) for owner, _, _ in chosen]),
        )

    return [term(every)] if bar.correlated and every else [term([each]) for each in every]


def columns_named(mean: str, params: Mapping[str, Any]) -> list[str]:
    """The words of a curve and of its terms that could name columns, for use before any table is at hand."""
    given = [params.get(prefix + key) for prefix in ("", "null_") for key in ("fixed", "random")]
    terms = [own for each in given for own in (each.values() if isinstance(each, Mapping) else [each])]
    lists = [name for each in terms if isinstance(each, list | tuple) for name in each]
    return [
        *names(parse(mean)),
        *lists,
        *(name for each in terms if isinstance(each, str) for name in possible_columns(each)),
    ]


def named(owner: str, column: str) -> str:
    """A parameter's intercept has its name, and any other column follows that."""
    return column if owner == ADDED else owner if column == "Intercept" else f"{owner}:{column}"


def _encoded(columns: Sequence[tuple[Any, Floats]], table: Table) -> Floats:
    return np.column_stack([encode(table) @ coordinates for encode, coordinates in columns])


def _cut(text: str, marks: str) -> list[str]:
    return [part for part in split_outermost(text, marks) if part]
