"""What the random terms and the errors of a specification mean on some rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mixedtests.data import Design, Panel, Subjects, Terms
from mixedtests.data.formulas.bars import Bar, random_bars
from mixedtests.limits import MAX_RANDOM_COLUMNS, MAX_RANDOM_IN_ALL, check_limit
from mixedtests.models.errors.model import Errors
from mixedtests.models.errors.reading import read_errors
from mixedtests.models.errors.terms import ErrorTerms
from mixedtests.models.terms import RandomTerm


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


def read_structure(panel: Panel, random: Terms, parameter: str, errors: ErrorTerms) -> Structure:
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
        terms += [RandomTerm.scaled(bar.factor, levels, design, only) for only in parts]
        if not bar.correlated and any("[" in name for name in design.names):
            notes.append(f"|| leaves all columns of {bar.terms} uncorrelated, so the model depends on their coding.")
    check_limit(sum(len(term.names) for term in terms), MAX_RANDOM_IN_ALL, "random terms in all", "Drop some slopes.")
    is_nested = all(term.levels.is_within(panel.subjects) for term in terms)
    return Structure(tuple(terms), panel.subjects if is_nested else None, tuple(notes))
