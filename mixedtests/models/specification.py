"""What an estimator's parameters say of a mixed model: the columns that it uses, and the engine that fits it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from mixedtests.arrays import Floats
from mixedtests.data import Column, Design, Panel, Subjects, Table, Terms
from mixedtests.data.formulas import variables_of
from mixedtests.data.formulas.bars import Bar, random_bars
from mixedtests.data.intake import Roles
from mixedtests.limits import MAX_RANDOM_COLUMNS, MAX_RANDOM_IN_ALL, check_limit
from mixedtests.models.engines.laplace.engine import GeneralisedModel
from mixedtests.models.engines.serial.engine import SerialModel
from mixedtests.models.engines.working import linear_model, reweighted
from mixedtests.models.errors.model import Errors
from mixedtests.models.errors.reading import check_terms, read_errors
from mixedtests.models.errors.terms import ErrorTerms
from mixedtests.models.families import Family, find_family
from mixedtests.models.interface import Model
from mixedtests.models.terms import RandomTerm

__all__ = ["SAME", "Specification", "linear_model", "of_subjects", "reweighted", "with_terms"]

SAME = "same"  # for a part of the null's errors


@dataclass(frozen=True, eq=False)
class Structure:
    """The random terms, any independent units, any model of the errors, and what to tell the user about them."""

    terms: tuple[RandomTerm, ...]
    units: Subjects | None
    notes: tuple[str, ...] = ()
    errors: Errors | None = None


def of_subjects(panel: Panel, random: Design) -> Structure:
    """The columns of `random`, correlated within each subject."""
    return Structure((RandomTerm.scaled((), panel.subjects, random),) if random.names else (), panel.subjects)


@dataclass(frozen=True)
class Specification:
    """One model, perhaps with a `null` that is nested in it. `names` are the parameters that gave its terms."""

    fixed: Terms = None
    random: Terms = "0"
    errors: ErrorTerms = field(default_factory=ErrorTerms)
    family: Family | None = None
    weights: Column | None = None
    n_quadrature: int = 1
    null: "Specification | None" = None
    names: tuple[str, str] = ("fixed", "random")

    @classmethod
    def of(cls, params: Mapping[str, Any]) -> Self:
        """From an estimator's parameters, which are checked. Those that begin with null_ say how the null differs."""
        family, errors = find_family(params), ErrorTerms.of(params)
        own = {key: params[key] for key in ("fixed", "random", "weights", "n_quadrature") if key in params}
        full = cls(errors=errors, family=family, **own)
        given = {key: params.get(f"null_{key}", SAME) for key in vars(errors)}
        null_errors = replace(errors, **{key: value for key, value in given.items() if value != SAME})
        check_terms(errors)
        check_terms(null_errors, "null_")
        fixed, random = (f"null_{name}" if f"null_{name}" in params else name for name in full.names)
        null = replace(full, fixed=params.get(fixed), random=params[random], errors=null_errors, names=(fixed, random))
        return full if null.names == full.names else replace(full, null=null)

    @property
    def both(self) -> list["Specification"]:
        """This, and any null."""
        return [self, self.null] if self.null else [self]

    def bars(self, table: Table) -> list[Bar]:
        """The random terms, as bar terms."""
        return random_bars(self.random, table, self.names[1])

    def roles(self, table: Table) -> Roles:
        """The factors and the weights."""
        factors = dict.fromkeys(bar.factor for each in self.both for bar in each.bars(table) if bar.factor)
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

    def fixed_columns(self, table: Table) -> list[str]:
        """The covariates of the fixed terms."""
        return variables_of(table, **{each.names[0]: each.terms(table) for each in self.both})

    def random_columns(self, table: Table) -> list[str]:
        """Those of the random terms."""
        bars = [{each.names[1]: bar.terms} for each in self.both for bar in each.bars(table)]
        return [name for bar in bars for name in variables_of(table, **bar)]

    def design(self, panel: Panel) -> Design:
        """That of the fixed terms."""
        return panel.design(self.terms(panel.table), self.names[0])

    def structure(self, panel: Panel) -> Structure:
        """What the random terms and the errors mean on these rows."""
        bars = tuple(self.bars(panel.table))
        plain = panel.shared((Structure, repr(bars)), lambda: _structure(panel, bars, self.names[1]))

        def with_errors() -> Structure:
            found, notes = read_errors(panel, self.errors, plain.terms)
            return replace(plain, notes=(*plain.notes, *notes), errors=found if found.terms.settings else None)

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

        return panel.shared((Model, fixed, structure, self.family, self.n_quadrature), checked)

    def models(self, panel: Panel, fixed: Design) -> tuple[Model, Model]:
        """The null's and this one. If either has a model of the errors both do, within the series of this one."""
        full, null = self.model(panel, fixed), self.both[-1]
        plain = replace(null, errors=ErrorTerms()).model(panel, fixed)

        def with_errors(model: Model, terms: ErrorTerms) -> Model:
            key = SerialModel, model, terms, full
            return panel.shared(key, lambda: SerialModel(model, read_errors(panel, terms, full.terms)[0]))

        if not (self.errors.settings or null.errors.settings):
            return plain, full
        return with_errors(plain, null.errors), full if full.errors else with_errors(full, self.errors)

    def build(self, panel: Panel, fixed: Floats, structure: Structure, offset: Floats | float = 0.0) -> Model:
        """With the engine that suits it, for orthonormal `fixed` columns."""
        parts = fixed, structure.terms, structure.units
        if self.family:
            trials = 1.0 if panel.trials is None else panel.trials
            return GeneralisedModel(*parts, self.family, trials, offset, self.n_quadrature)
        return SerialModel(linear_model(*parts), structure.errors) if structure.errors else linear_model(*parts)


def with_terms(model: Model, terms: Sequence[RandomTerm]) -> Model:
    """The same kind of model with other random terms."""
    return model.over(linear_model(model.fixed, terms, model.units))


def _structure(panel: Panel, bars: Sequence[Bar], parameter: str) -> Structure:
    terms: list[RandomTerm] = []
    notes: list[str] = []
    for bar in bars:
        design = panel.design(bar.terms, parameter)
        levels = panel.factor(bar.factor)
        remedy = "Keep the random part to an intercept and a few slopes."
        check_limit(len(design.names), MAX_RANDOM_COLUMNS, "random terms", remedy)
        if design.aliased:
            raise ValueError(
                f"The data cannot identify the random term {design.aliased[0]}: it is collinear with the other "
                "random terms. Drop it from random."
            )
        if bar.factor and (len(levels) < 2 or not design.names):
            fault = "has one level" if design.names else "has no term before its bar"
            raise ValueError(f"The factor {':'.join(bar.factor)} of {parameter} {fault}. Leave it out.")
        notes += design.unvarying if bar.factor else ()
        parts: Sequence[int | None] = [None] if bar.correlated and design.names else range(len(design.names))
        terms += [RandomTerm.scaled(bar.factor, levels, design, only) for only in parts]
        if not bar.correlated and any("[" in name for name in design.names):
            notes.append(f"|| leaves all columns of {bar.terms} uncorrelated, so the model depends on their coding.")
    check_limit(sum(len(term.names) for term in terms), MAX_RANDOM_IN_ALL, "random terms in all", "Drop some slopes.")
    is_nested = all(term.levels.is_within(panel.subjects) for term in terms)
    return Structure(tuple(terms), panel.subjects if is_nested else None, tuple(notes))
