"""A result, a screen or a model as one self-contained HTML page."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any

from mixedtests.extras import require
from mixedtests.report import screens, tables, text
from mixedtests.report.models import shown_tables
from mixedtests.version import __version__


def render_page(
    record: Mapping[str, Any], source: Mapping[str, str], notes: Sequence[str], png: bytes, command: str
) -> str:
    """The page. `source` and `notes` describe the data, and all text is escaped."""
    content: dict[str, Any]
    if "results" in record:
        facts = [("Null hypothesis", record["null_hypothesis"]), ("Result", screens.headline(record))]
        content = {
            "sections": {"": facts},
            "cells": screens.cells(record, screens.IN_PAGE),
            "left_out": screens.left_out(record, screens.IN_PAGE),
            "notes": screens.remarks(record)[: screens.IN_PAGE],
        }
    elif "tables" in record:
        grids = [(heading, caption, tables.cells(rows)) for heading, caption, rows in shown_tables(record)]
        content = {"sections": {"": list(record["facts"].items())}, "tables": grids, "notes": record["notes"]}
    else:
        content = {"sections": text.sections(record), "notes": record["notes"]}
    template = files("mixedtests.report").joinpath("page.html").read_text(encoding="utf-8")
    page = require("jinja2", "plot").Template(template, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    content |= {"title": text.title(record), "image": b64encode(png).decode()}
    return page.render(content, source=source, source_notes=notes, command=command, version=__version__)
