"""Which columns of `X` the parameters of a mixed model use, and in what roles."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mixedtests.data import Column, Table, Terms
from mixedtests.data.formulas import variables_of
from mixedtests.data.formulas.bars import random_bars
from mixedtests.data.intake import Roles
from mixedtests.models.errors.terms import ErrorTerms


@dataclass(frozen=True)
class Description:
    """The `fixed` and the `random` terms of one model or two, each under its parameter's name.

    `errors` are under the prefix of their parameters.
    """

    fixed: Mapping[str, Terms]
    random: Mapping[str, Terms]
    weights: Column | None = None
    errors: Mapping[str, ErrorTerms] = field(default_factory=dict)

    def roles(self, table: Table) -> Roles:
        """The factors and the weights."""
        bars = [bar for key, terms in self.random.items() for bar in random_bars(terms, table, key)]
        weights = None if self.weights is None else table.name(self.weights, "weights")
        return Roles(tuple(dict.fromkeys(bar.factor for bar in bars if bar.factor)), weights)

    def terms(self, parameter: str, table: Table) -> Terms:
        """Those of a fixed parameter. `None` is every column that has no other role."""
        given = self.fixed[parameter]
        special = self.roles(table).columns
        return [name for name in table.columns if name not in special] if given is None and special else given

    def columns(self, table: Table) -> list[str]:
        """All that are in use, in the order that sorts a subject's rows."""
        return [
            *self.error_columns(table),
            *self.random_columns(table),
            *self.fixed_columns(table),
            *self.roles(table).columns,
        ]

    def error_columns(self, table: Table) -> list[str]:
        """The time, and the columns by which the errors differ."""
        return [
            table.name(column, prefix + key)
            for prefix, each in self.errors.items()
            for key, column in each.columns.items()
        ]

    def fixed_columns(self, table: Table) -> list[str]:
        """The covariates of the fixed terms."""
        return variables_of(table, **{key: self.terms(key, table) for key in self.fixed})

    def random_columns(self, table: Table) -> list[str]:
        """Those of the random terms."""
        bars = [(key, bar) for key, terms in self.random.items() for bar in random_bars(terms, table, key)]
        return [name for key, bar in bars for name in variables_of(table, **{key: bar.terms})]
