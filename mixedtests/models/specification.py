"""What an estimator's parameters say of a mixed model: the columns that it uses, and the engine that fits it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Column, Design, Panel, Subjects, Table, Terms
from mixedtests.data.formulas import variables_of
from mixedtests.data.formulas.bars import Bar, join_bars, random_bars, split_bars
from mixedtests.data.intake import Roles
from mixedtests.limits import MAX_RANDOM_IN_ALL, check_limit
from mixedtests.models.engines.laplace.engine import GeneralisedModel
from mixedtests.models.engines.laplace.parts import Linear
from mixedtests.models.engines.serial.engine import SerialModel
from mixedtests.models.engines.working import linear_model, reweighted
from mixedtests.models.errors.model import Errors
from mixedtests.models.errors.reading import check_terms, is_one_series, read_errors
from mixedtests.models.errors.terms import ErrorTerms
from mixedtests.models.families import MEAN, PARTS, Family, find_family, given_part
from mixedtests.models.interface import Fit, Model
from mixedtests.models.terms import RandomTerm, check_factor, check_n_columns, check_not_aliased

__all__ = ["SAME", "Specification", "linear_model", "of_subjects", "reweighted", "with_terms"]

SAME = "same"  # for a part of the null's errors or family
_WEIGHTS = (
    "The model's own p-values take a row of weight w as w rows alike, all of the row's subject. Sandwich errors and "
    "resampling count subjects, so where a weight counts separate subjects, give each of those a row."
)


@dataclass(frozen=True, eq=False)
class RandomStructure:
    """The random terms, any independent units, any model of the errors, and what to tell the user about them."""

    terms: tuple[RandomTerm, ...]
    units: Subjects | None
    notes: tuple[str, ...] = ()
    errors: Errors | None = None


def of_subjects(panel: Panel, random: Design) -> RandomStructure:
    """The columns of `random`, correlated within each subject."""
    return RandomStructure((RandomTerm.scaled((), panel.subjects, random),) if random.names else (), panel.subjects)


@dataclass(frozen=True)
class Specification:
    """One model, perhaps with a `null` that is nested in it. `names` are the parameters that gave its terms.

    Those are the terms of one `part` of a family, and `others` have the rest.
    """

    fixed: Terms = None
    random: Terms = "0"
    errors: ErrorTerms = field(default_factory=ErrorTerms)
    family: Family | None = None
    weights: Column | None = None
    n_quadrature: int = 1
    null: "Specification | None" = None
    names: tuple[str, str] = ("fixed", "random")
    part: str = MEAN
    others: tuple["Specification", ...] = ()

    is_linear = True  # or else the fixed terms are those of a curve's parameters

    @classmethod
    def of(cls, params: Mapping[str, Any]) -> Self:
        """From an estimator's parameters, which are checked. Those that begin with null_ say how the null differs."""
        family, errors = find_family(params), ErrorTerms.of(params)
        own = {key: params[key] for key in ("fixed", "random", "weights", "n_quadrature") if key in params}
        full = cls(errors=errors, family=family, others=cls._other_parts(params, family), **own)
        given = {key: params.get(f"null_{key}", SAME) for key in vars(errors)}
        null_errors = replace(errors, **{key: value for key, value in given.items() if value != SAME})
        check_terms(errors)
        check_terms(null_errors, "null_")
        fixed, random = (f"null_{name}" if f"null_{name}" in params else name for name in full.names)
        null = replace(full, fixed=params.get(fixed), random=params[random], errors=null_errors, names=(fixed, random))
        if tested := [key for key in PARTS if params.get(f"null_{key}", SAME) != SAME]:
            return full._testing(tested, params, null)
        return full if null.names == full.names else replace(full, null=null)

    @classmethod
    def _other_parts(cls, params: Mapping[str, Any], family: Family | None) -> tuple[Self, ...]:
        """A dispersion has an intercept by default."""
        keys = {name: key for key, name in PARTS.items() if given_part(params, key) or key == "dispersion"}
        return tuple(cls._of_part(params, keys[name]) for name in (family.parameters if family else ()) if name in keys)

    @classmethod
    def _of_part(cls, params: Mapping[str, Any], key: str) -> Self:
        fixed, bars = split_bars(given_part(params, key) or "1")
        if fixed == ".":
            raise ValueError(f"A dot is not offered in {key}. Write its terms out.")
        random = join_bars(bars) or "0"
        return cls(fixed or "1", random, names=(key, key), part=PARTS[key.removeprefix("null_")])

    def _testing(self, keys: list[str], params: Mapping[str, Any], null: Self) -> Self:
        """The same model as the part that the null changes sees it."""
        key = keys[0]
        if keys[1:] or (null.fixed, null.random) != (self.fixed, self.random):
            raise ValueError(
                f"null_{key} tests the terms of {key}, so all else must be the same in both models. Make null_fixed or "
                "null_random the same as the full model's, and test one part at a time."
            )
        if not any(each.names[0] == key for each in self.others):
            raise ValueError(f"null_{key} is for a model that has {key}. Give that too, with a family.")
        if key != "dispersion" and not given_part(params, f"null_{key}"):
            raise ValueError(f"Whether {key} is needed at all is for ZeroInflationTest, or compare. Use one of those.")
        others = (replace(self, others=()), *(each for each in self.others if each.names[0] != key))
        shared: dict[str, Any] = {"family": self.family, "weights": self.weights, "others": others}
        own, smaller = (replace(self._of_part(params, each), **shared) for each in (key, f"null_{key}"))
        return replace(own, null=smaller)

    @property
    def both(self) -> list["Specification"]:
        """This, and any null."""
        return [self, self.null] if self.null else [self]

    @property
    def every(self) -> list["Specification"]:
        """Those, and the other parts."""
        return [*self.both, *self.others]

    def bars(self, table: Table) -> list[Bar]:
        """The random terms, as bar terms."""
        return random_bars(self.random, table, self.names[1])

    def roles(self, table: Table) -> Roles:
        """The factors and the weights."""
        factors = dict.fromkeys(bar.factor for each in self.every for bar in each.bars(table) if bar.factor)
        return Roles(tuple(factors), None if self.weights is None else table.name(self.weights, "weights"))

    def terms(self, table: Table) -> Terms:
        """The fixed ones. `None` is every column that has no other role."""
        special = self.roles(table).columns if self.fixed is None else ()
        return [name for name in table.columns if name not in special] if special else self.fixed

    def columns(self, table: Table) -> list[str]:
        """All that are in use, in the order that sorts a subject's rows."""
        of_errors = [
            table.name(column, prefix + key)
            for prefix, each in zip(("", "null_"), self.both, strict=False)
            for key, column in each.errors.columns
        ]
        return [*of_errors, *self.random_columns(table), *self.fixed_columns(table), *self.roles(table).columns]

    def model_columns(self, table: Table) -> list[str]:
        """The same, with those of the mean first."""
        return [*self.fixed_columns(table), *self.columns(table)]

    def fixed_columns(self, table: Table) -> list[str]:
        """The covariates of the fixed terms."""
        return variables_of(table, **{each.names[0]: each.terms(table) for each in self.every})

    def random_columns(self, table: Table) -> list[str]:
        """Those of the random terms."""
        bars = [{each.names[1]: bar.terms} for each in self.every for bar in each.bars(table)]
        return [name for bar in bars for name in variables_of(table, **bar)]

    def design(self, panel: Panel) -> Design:
        """That of the fixed terms."""
        return panel.design(self.terms(panel.table), self.names[0])

    def random_designs(self, panel: Panel) -> list[Design]:
        """Those of the bar terms."""
        return [panel.design(bar.terms, self.names[1]) for bar in self.bars(panel.table)]

    def plain(self, panel: Panel) -> RandomStructure:
        """What the random terms mean on these rows."""
        bars = tuple(self.bars(panel.table))
        key = RandomStructure, repr(bars), self.part
        return panel.shared(key, lambda: _structure(panel, bars, self.names[1], self.part))

    def structure(self, panel: Panel) -> RandomStructure:
        """With the errors."""
        plain = self.plain(panel)

        def with_errors() -> RandomStructure:
            found, notes = read_errors(panel, self.errors, plain.terms)
            units = None if is_one_series(panel, self.errors) else plain.units
            return RandomStructure(plain.terms, units, (*plain.notes, *notes), found if found.terms.settings else None)

        return panel.shared((plain, self.errors), with_errors) if self.errors.settings else plain

    def model(self, panel: Panel, fixed: Design) -> Model:
        """On these rows, if they can identify its variances."""
        structure = self.structure(panel)

        def checked() -> Model:
            if len(panel.y) <= len(fixed.names) and not self.family:
                raise ValueError(
                    f"The {len(fixed.names)} fixed terms leave no residual degrees of freedom in {len(panel.y)} rows. "
                    "Drop terms or give more data."
                )
            model = self.build(panel, fixed.basis, structure, fixed.offset_at(panel.table))
            model.check_identified()
            return model

        key = Model, fixed, structure, self.family_of(panel), self.n_quadrature, repr(self.others)
        return panel.shared(key, checked)

    def family_of(self, panel: Panel) -> Family | None:
        """As it is for this response, which is checked."""
        trials = 1.0 if panel.trials is None else panel.trials
        return self.family and self.family.of_response(panel.y, trials, panel.response, panel.rows)

    def notes(self, panel: Panel) -> list[str]:
        """On the random terms and the errors, and on the terms of the other parts."""
        notes = [*self.structure(panel).notes, *([] if panel.multiples is None else [_WEIGHTS])]
        for each in self.others:
            notes += [*each.design(panel).notes(each.names[0]), *each.structure(panel).notes]
        return notes

    def nested(self, panel: Panel) -> tuple[Design, Design, Model, Model]:
        """The designs of this one and of a null with other fixed terms, and then their models."""
        fixed, kept = (each.design(panel) for each in self.both)
        if not np.allclose(fixed.offset_at(panel.table), kept.offset_at(panel.table), rtol=1e-12, atol=0):
            names = " and ".join(each.names[0] for each in self.both)
            raise ValueError(f"{names} have different offsets, so they are not nested. Give both the same.")
        fixed.extend(kept, *(each.names[0] for each in self.both))
        return fixed, kept, self.model(panel, fixed), self.model(panel, kept)

    def linearised(self, panel: Panel) -> "Linearised":
        """For a test of the random terms or the errors."""
        return Linearised(self, panel, None)

    def models(self, panel: Panel, fixed: Design) -> tuple[Model, Model]:
        """The null's and this one. If either has a model of the errors both do, within the series of this one."""
        full, null = self.model(panel, fixed), self.both[-1]
        plain = replace(null, errors=ErrorTerms()).model(panel, fixed)
        if full.units is None and not full.terms:  # one field, within which the null's errors run too
            plain = linear_model(plain.fixed, (), None)

        def with_errors(model: Model, terms: ErrorTerms) -> Model:
            key = SerialModel, model, terms, full
            return panel.shared(key, lambda: SerialModel(model, read_errors(panel, terms, full.terms)[0]))

        if not (self.errors.settings or null.errors.settings):
            return plain, full
        return with_errors(plain, null.errors), full if full.errors else with_errors(full, self.errors)

    def build(self, panel: Panel, fixed: Floats, structure: RandomStructure, offset: Floats | float = 0.0) -> Model:
        """With the engine that suits it, for orthonormal `fixed` columns."""
        parts = fixed, structure.terms, structure.units
        if not (family := self.family_of(panel)):
            return SerialModel(linear_model(*parts), structure.errors) if structure.errors else linear_model(*parts)
        linear, units = [Linear(self.part, fixed, offset, structure.terms)], structure.units
        for each in self.others:
            design, own = each.design(panel), each.structure(panel)
            if not design.names:
                raise ValueError(f"{each.names[0]} has no fixed term. Give it an intercept.")
            linear.append(Linear(each.part, design.basis, design.offset_at(panel.table), own.terms, design))
            units = own.units and units
        has_groups = any(not term.factor for part in linear for term in part.terms)
        if has_groups and panel.groups and not panel.groups.is_same(panel.subjects):
            raise ValueError("random has no bar, but the other random terms do. Name its factor, as (1 | id) does.")
        trials = 1.0 if panel.trials is None else panel.trials
        return GeneralisedModel(linear, units, family, trials, panel.multiples, self.n_quadrature)


class Linearised(NamedTuple):
    """Models whose terms enter linearly. If they stand for a curve's, `fits` gives what there is to report of that.

    That is its null fit, its full one with the design, and some notes.
    """

    specified: Specification
    panel: Panel
    fits: Callable[[], tuple[Fit, Fit, Design, list[str]]] | None


def with_terms(model: Model, terms: Sequence[RandomTerm]) -> Model:
    """The same kind of model with other random terms."""
    return model.over(linear_model(model.fixed, terms, model.units))


def _structure(panel: Panel, bars: Sequence[Bar], parameter: str, part: str) -> RandomStructure:
    terms: list[RandomTerm] = []
    notes: list[str] = []
    for bar in bars:
        design = panel.design(bar.terms, parameter)
        levels = panel.factor(bar.factor)
        check_n_columns(len(design.names))
        check_not_aliased(design.aliased)
        check_factor(bar.factor, levels, bool(design.names), parameter)
        notes += design.unvarying if bar.factor else ()
        parts: Sequence[int | None] = [None] if bar.correlated and design.names else range(len(design.names))
        terms += [RandomTerm.scaled(bar.factor, levels, design, only) for only in parts]
        if not bar.correlated and any("[" in name for name in design.names):
            notes.append(f"|| leaves all columns of {bar.terms} uncorrelated, so the model depends on their coding.")
    check_limit(sum(len(term.names) for term in terms), MAX_RANDOM_IN_ALL, "random terms in all", "Drop some slopes.")
    is_nested = all(term.levels.is_within(panel.subjects) for term in terms)
    terms = terms if part == MEAN else [replace(term, part=part) for term in terms]
    return RandomStructure(tuple(terms), panel.subjects if is_nested else None, tuple(notes))
