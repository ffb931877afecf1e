"""Which columns of `X` the parameters of a mixed model use, and in what roles."""

from collections.abc import Mapping
from dataclasses import dataclass

from mixedtests.data import Column, Table, Terms
from mixedtests.data.formulas import variables_of
from mixedtests.data.formulas.bars import random_bars
from mixedtests.data.intake import Roles


@dataclass(frozen=True)
class Description:
    """The `fixed` and the `random` terms of one model or two, each under its parameter's name."""

    fixed: Mapping[str, Terms]
    random: Mapping[str, Terms]
    weights: Column | None = None

    def roles(self, table: Table) -> Roles:
        """The factors and the weights."""
        bars = [bar for key, terms in self.random.items() for bar in random_bars(terms, table, key)]
        weights = None if self.weights is None else table.name(self.weights, "weights")
        return Roles(tuple(dict.fromkeys(bar.factor for bar in bars if bar.factor)), weights)

    def terms(self, parameter: str, table: Table) -> Terms:
        """Those of a fixed parameter. `None` is every column that has no other role."""
        given, special = self.fixed[parameter], self.roles(table).columns
        return [name for name in table.columns if name not in special] if given is None and special else given

    def fixed_columns(self, table: Table) -> list[str]:
        """The covariates of the fixed terms."""
        return variables_of(table, **{key: self.terms(key, table) for key in self.fixed})

    def random_columns(self, table: Table) -> list[str]:
        """Those of the random terms."""
        bars = [(key, bar) for key, terms in self.random.items() for bar in random_bars(terms, table, key)]
        return [name for key, bar in bars for name in variables_of(table, **{key: bar.terms})]
