"""A result, a screen or a model as one self-contained HTML page: the answer, the checks, the method and the call."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from importlib.resources import files
from types import MappingProxyType
from typing import Any, NamedTuple

from mixedtests.extras import require
from mixedtests.report import screens, text
from mixedtests.report.grids import Grid, result_grids
from mixedtests.report.literature import Methods
from mixedtests.report.models import answers_among, grids
from mixedtests.report.plots import saved
from mixedtests.version import __version__

_DPI = 150
_PRINTED_WIDTH = 830  # letters of one point that fit across A4, within its margins


class Figures(NamedTuple):
    """Those of the answer, of the checks, and of some of the record's tables, by name."""

    answer: Sequence[Any]
    checks: Sequence[Any] = ()
    of_tables: Mapping[str, Any] = MappingProxyType({})


class Source(NamedTuple):
    """The `facts` and the `notes` of the data, and the `call` that repeats the analysis."""

    facts: Mapping[str, str]
    notes: Sequence[str]
    call: str


class _Content(NamedTuple):
    lead: Sequence[tuple[str, str]]
    answers: Mapping[str, Grid]
    notes: Sequence[str]
    checks: Sequence[Grid]
    facts: Sequence[tuple[str, str]]
    details: Sequence[Grid]
    shown: str = ""  # what the answer's picture is, if its labels do not say


def render_page(record: Mapping[str, Any], figures: Figures, source: Source) -> str:
    """The record has its paragraph of `methods`. All text is escaped."""
    content = (_of_screen if "results" in record else _of_model if "tables" in record else _of_result)(record)
    template = files("mixedtests.report").joinpath("page.html").read_text(encoding="utf-8")
    page = require("jinja2", "plot").Template(template, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return page.render(
        content._asdict(),
        title=text.title(record),
        where=[("Rows with", record["where"])] if "where" in record else [],
        of_answer=[_image(figure, content.shown) for figure in figures.answer],
        of_checks=list(map(_image, figures.checks)),
        of_tables={name: [_image(figure)] for name, figure in figures.of_tables.items()},
        methods=Methods(record["methods"]),
        source=source,
        printed_size=lambda grid: min(9.0, round(_PRINTED_WIDTH / grid.width, 1)),
        version=__version__,
    )


def _image(figure: Any, shown: str = "") -> dict[str, Any]:
    labels = dict.fromkeys(
        " ".join(each.split()) for axes in figure.axes for each in (axes.get_ylabel(), axes.get_xlabel())
    )
    described = f"A plot of {'; '.join(filter(None, labels)) or 'the data and the fitted curves'}"
    return {
        "data": b64encode(saved(figure, "png", _DPI)).decode(),
        "alt": shown or described,
        "inches": figure.get_figwidth(),
    }


def _of_result(record: Mapping[str, Any]) -> _Content:
    facts, (_, *tables) = dict(text.facts(record)), result_grids(record)
    lead = [(label, facts.pop(label)) for label in ("Null hypothesis", "Alternative", "p-value")]
    n_answers = int(bool(record["estimates"]))
    return _Content(
        lead,
        {each.heading: each for each in tables[:n_answers]},
        record["notes"],
        tables[n_answers:],
        list(facts.items()),
        [],
        "The data with the fitted curves, and the null distribution",
    )


def _of_screen(record: Mapping[str, Any]) -> _Content:
    lead = [("Null hypothesis", record["null_hypothesis"]), ("Result", screens.headline(record))]
    return _Content(
        lead,
        {"results": screens.grid(record, screens.IN_PAGE)},
        screens.remarks(record)[: screens.IN_PAGE],
        [],
        [],
        [],
        "A volcano plot, and the distribution of the p-values",
    )


def _of_model(record: Mapping[str, Any]) -> _Content:
    """A table's own notes stand under it."""
    tables, facts = grids(record), list(record["facts"].items())
    answers = {name: tables.pop(name) for name in answers_among(tables)}
    shown = {note for grid in (answers | tables).values() for note in grid.notes}
    notes = [note for note in record["notes"] if note not in shown]
    return _Content(facts[:2], answers, notes, [], facts[2:], list(tables.values()))
