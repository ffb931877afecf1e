"""Results on the terminal and in files."""

import io
import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import typer

from mixedtests.cli.details import FIGURES, TABLES
from mixedtests.cli.options import Options
from mixedtests.cli.selection import Selection
from mixedtests.data.parameters import check_choice
from mixedtests.extras import require
from mixedtests.report import plots, screens, tables
from mixedtests.report.page import render_page
from mixedtests.report.records import SCHEMA_VERSION, strict
from mixedtests.report.text import printable
from mixedtests.resampling import HypothesisResult
from mixedtests.saving import write_whole

_FORMATS = ("text", "json", "csv")
_TABLES = {".csv": "csv", ".tsv": "tsv", ".json": "json", ".txt": "text"}
_FIGURES = (".png", ".svg", ".pdf")


@dataclass(frozen=True, eq=False)
class Finding:
    """One result or the table of a screen, with the data and the command behind it."""

    found: HypothesisResult | pd.DataFrame
    data: Selection
    adjust: str
    command: str

    def record(self) -> dict[str, Any]:
        """As strict JSON data."""
        if isinstance(self.found, HypothesisResult):
            return self.found.to_dict()
        rows = list(map(strict, self.found.to_dict("records")))
        test_name = type(self.data.test).__name__
        head = {"schema_version": SCHEMA_VERSION, "test_name": test_name, "adjust": self.adjust, "results": rows}
        return head | {key: self.found.attrs[key] for key in ("version", "parameters", "seed")}

    def text(self, form: str) -> str:
        """In one of the formats of `_TABLES`."""
        record = self.record()
        if form == "json":
            return as_json(record)
        if form == "text":
            return (self.found.summary() if "table" in record else screens.summarise(record)) + "\n"
        return tables.delimited(record.get("results") or [tables.flat(record)], form)

    def figure(self) -> Any:
        """The result's plot, or those of a screen."""
        if isinstance(self.found, HypothesisResult):
            return self.found.plot(plots.blank_figure())
        return screens.draw(self.record(), plots.blank_figure())


def check_destinations(options: Options, details: Mapping[str, Path]) -> None:
    """Refuse, before any work is done, what could not be written."""
    check_choice("--format", options.format or "text", _FORMATS)
    if options.plot:
        check_choice("The suffix of --plot", options.plot.suffix.lower(), _FIGURES)
    if options.output and not options.format:
        check_choice("Without --format, the suffix of --output", options.output.suffix.lower(), _TABLES)
    for key, detail in details.items():
        suffixes = _FIGURES if key in FIGURES else (".csv", ".tsv")
        check_choice(f"The suffix of --{key.replace('_', '-')}", detail.suffix.lower(), suffixes)
    if options.plot or options.report or details.keys() & FIGURES:
        require("matplotlib", "plot")
    if options.report:
        require("jinja2", "plot")
    seen = {Path(name).resolve() for name in (options.file, options.samples) if name}
    for path in filter(None, (options.output, options.plot, options.report, *details.values())):
        if (target := path.resolve()) in seen:
            raise ValueError(f"{path} would overwrite the data or another output. Choose another name.")
        if (target.exists() and not target.is_file()) or not target.parent.is_dir():
            raise ValueError(f"Cannot write {path}: name a file in a folder that exists.")
        seen.add(target)


def deliver(finding: Finding, options: Options) -> None:
    """Print the result, then write the files that were asked for."""
    deliver_text(finding.text, options)
    figure = finding.figure() if options.plot or options.report else None
    if options.plot:
        write_figure(options.plot, figure)
    if options.report:
        data = finding.data
        source = {
            "File": file_name(options),
            **({"Samples": Path(options.samples).name} if options.samples else {}),
            "Rows read": f"{len(data.Y):,}",
            "Response": ", ".join(data.Y.columns) if data.Y.shape[1] < 10 else f"{data.Y.shape[1]:,} outcomes",
            "Subjects": f"{len(data.groups.dropna().drop_duplicates()):,}",
            "Covariates": ", ".join(data.X.columns) or "none",
        }
        if data.groups.columns.empty:
            del source["Subjects"]
        record = finding.record()
        if data.is_screen:
            record["null_hypothesis"] = _example_hypothesis(finding)
        write_report(options.report, record, source, data.notes, figure, finding.command)


def deliver_text(text: Callable[[str], str], options: Options) -> None:
    """Print the `text` of one format, and write that of `--output`."""
    typer.echo(text(options.format or "text"), nl=False)
    if options.output:
        form = _TABLES.get(options.output.suffix.lower(), options.format or "csv")
        write_whole(options.output, text(form).encode())


def as_json(record: Mapping[str, Any]) -> str:
    """Strict, so that any reader takes it."""
    return json.dumps(record, indent=2, allow_nan=False) + "\n"


def file_name(options: Options) -> str:
    """That of the data, for a report."""
    return "standard input" if options.file == "-" else Path(options.file).name


def write_report(
    path: Path, record: Mapping[str, Any], source: Mapping[str, str], notes: list[str], figure: Any, command: str
) -> None:
    """The HTML page. `source` and `notes` describe the data."""
    write_whole(path, render_page(record, source, notes, _saved(figure, "png"), command).encode())


def deliver_details(data: Selection, details: Mapping[str, Path]) -> None:
    """Write the further tables and figures of a fitted test."""
    for key, path in details.items():
        if key in FIGURES:
            write_figure(path, FIGURES[key](data.test, data.X))
            continue
        with warnings_as_notes():
            table = TABLES[key](data.test, data.X).reset_index()
        write_table(path, table)


def echo_notes(notes: Iterable[str]) -> None:
    """Print to standard error, which leaves the output fit for a pipe."""
    for note in notes:
        typer.echo(f"Note: {printable(note)}", err=True)


@contextmanager
def warnings_as_notes(prefix: str = "") -> Iterator[None]:
    """Print each warning once, as a note."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    echo_notes(dict.fromkeys(f"{prefix}{warning.message}" for warning in caught))


def write_table(path: Path, table: pd.DataFrame) -> None:
    """As CSV or TSV, by the suffix."""
    write_whole(path, tables.delimited(tables.records(table), _TABLES[path.suffix.lower()]).encode())


def write_figure(path: Path, figure: Any) -> None:
    """In the format of the suffix."""
    write_whole(path, _saved(figure, path.suffix[1:].lower()))


def _saved(figure: Any, form: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=form, dpi=130)
    return buffer.getvalue()


def _example_hypothesis(finding: Finding) -> str:
    """The hypothesis of a screen, in the words of its first outcome that could be tested."""
    data, table = finding.data, pd.DataFrame(finding.found)
    for name in table.loc[table["error"].isna(), "outcome"][:1]:
        try:
            return data.test.fit(data.X, data.Y[name].rename("each outcome"), data.subjects()).analysis_.null_hypothesis
        except ValueError:  # strata that can be tested apart need not be testable together
            break
    return "That of the command below."
