"""From the description of a model to its random terms, and from those to the engine that fits it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Design, Panel, Subjects, Terms
from mixedtests.data.formulas.bars import Bar, random_bars
from mixedtests.limits import MAX_RANDOM_COLUMNS, MAX_RANDOM_IN_ALL, check_limit
from mixedtests.models.engines.crossed.engine import CrossedModel
from mixedtests.models.engines.grouped.engine import GroupedModel
from mixedtests.models.engines.laplace.engine import GeneralisedModel, Response
from mixedtests.models.engines.serial.engine import SerialModel
from mixedtests.models.errors.model import Errors
from mixedtests.models.errors.reading import read_errors
from mixedtests.models.errors.terms import ErrorTerms
from mixedtests.models.families import FAMILIES
from mixedtests.models.interface import Model
from mixedtests.models.terms import RandomTerm

PLAIN = ErrorTerms()


@dataclass(frozen=True, eq=False)
class Structure:
    """The random terms, any independent units, any model of the errors, and what to tell the user about them."""

    terms: tuple[RandomTerm, ...]
    units: Subjects | None
    notes: tuple[str, ...] = ()
    errors: Errors | None = None


def choose_engine(
    fixed: Floats, terms: Sequence[RandomTerm], units: Subjects | None, errors: Errors | None = None
) -> Model:
    """The one place where an engine is picked."""
    plain = (GroupedModel if len(terms) <= 1 else CrossedModel)(fixed, terms, units)
    return plain if errors is None else SerialModel(plain, errors)


def describe(
    panel: Panel, fixed: Design, random: Terms, parameter: str = "random", errors: ErrorTerms = PLAIN
) -> Model:
    """The model of `fixed`, `random` and `errors`, whose variances the data can identify."""
    structure = read_structure(panel, random, parameter, errors)

    def build() -> Model:
        if len(panel.y) <= len(fixed.names):
            raise ValueError(
                f"The {len(fixed.names)} fixed terms leave no residual degrees of freedom in {len(panel.y)} rows. "
                "Drop terms or give more data."
            )
        model = choose_engine(fixed.basis, structure.terms, structure.units, structure.errors)
        model.check_identified()
        return model

    return panel.shared((Model, fixed, structure), build)


def describe_generalised(
    panel: Panel, fixed: Design, random: Terms, parameter: str = "random", n_nodes: int = 1
) -> GeneralisedModel:
    """The same for the panel's family."""
    structure = read_structure(panel, random, parameter)
    return panel.shared(
        (GeneralisedModel, fixed, structure, n_nodes),
        lambda: generalised(panel, fixed.basis, structure, fixed.offset_at(panel.table), n_nodes),
    )


def generalised(
    panel: Panel, fixed: Floats, structure: Structure, offset: Floats | float = 0.0, n_nodes: int = 1
) -> GeneralisedModel:
    """The model of the panel's family on orthonormal `fixed` columns, whose variances the data can identify."""
    response = Response(FAMILIES[str(panel.family)], 1.0 if panel.trials is None else panel.trials, offset, n_nodes)
    model = GeneralisedModel(choose_engine, fixed, structure.terms, structure.units, response)
    model.check_identified()
    return model


def of_subjects(panel: Panel, random: Design) -> Structure:
    """The columns of `random`, correlated within each subject."""
    return Structure((RandomTerm.of_design((), panel.subjects, random),) if random.names else (), panel.subjects)


def read_structure(panel: Panel, random: Terms, parameter: str = "random", errors: ErrorTerms = PLAIN) -> Structure:
    """What `random` and `errors` mean on these rows."""
    bars = tuple(random_bars(random, panel.table, parameter))
    plain = panel.shared((Structure, repr(bars)), lambda: _structure(panel, bars, parameter))

    def with_errors() -> Structure:
        found, notes = read_errors(panel, errors, plain.terms)
        return replace(plain, notes=(*plain.notes, *notes), errors=found if found.terms.settings else None)

    return panel.shared((plain, errors), with_errors) if errors.settings else plain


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
        terms += [RandomTerm.of_design(bar.factor, levels, design, only) for only in parts]
        if not bar.correlated and any("[" in name for name in design.names):
            notes.append(f"|| leaves all columns of {bar.terms} uncorrelated, so the model depends on their coding.")
    check_limit(sum(len(term.names) for term in terms), MAX_RANDOM_IN_ALL, "random terms in all", "Drop some slopes.")
    is_nested = all(term.levels.is_within(panel.subjects) for term in terms)
    return Structure(tuple(terms), panel.subjects if is_nested else None, tuple(notes))


def lift(null: Model, full: Model) -> Floats:
    """The matrix T for which a Ψ of `null` is T Ψ T′ in `full`, if the first is nested in the second."""
    matrix = np.zeros((sum(full.blocks.sizes), sum(null.blocks.sizes)))
    for term, columns in zip(null.terms, null.blocks.slices, strict=True):
        for other, rows in zip(full.terms, full.blocks.slices, strict=True):
            if term.levels.is_same(other.levels) and (turn := term.inside(other)) is not None:
                matrix[rows, columns] = turn
                break
        else:
            raise ValueError(
                f"null_random is not nested in random: no term there has {' + '.join(term.names)} together for "
                f"{term.factor_name}. Add it to random."
            )
    return matrix
