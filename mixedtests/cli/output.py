"""Results on the terminal and in files."""

import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import typer

from mixedtests.cli.details import FIGURES, TABLES
from mixedtests.cli.options import Options, flag_name
from mixedtests.cli.selection import Selection, strata_of
from mixedtests.data.parameters import check_choice
from mixedtests.extras import require
from mixedtests.files.options import as_list
from mixedtests.inference.multiplicity import WORDS, cited
from mixedtests.methods.paragraph import of_result, of_screen
from mixedtests.report import markup, plots, screens, tables
from mixedtests.report.grids import result_grids
from mixedtests.report.literature import Methods, rows_with
from mixedtests.report.page import Figures, Source, render_page
from mixedtests.report.records import SCHEMA_VERSION, strict
from mixedtests.report.text import printable
from mixedtests.resampling import Analysis, HypothesisResult
from mixedtests.saving import write_whole

_FORMATS = ("text", "json", "csv", "markdown", "latex")
_TABLES = {".csv": "csv", ".tsv": "tsv", ".json": "json", ".txt": "text", ".md": "markdown", ".tex": "latex"}
_FIGURES = (".png", ".svg", ".pdf")
_DPI = 300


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
        if form in markup.FORMATS:
            rows = record.get("results")
            return markup.typeset([screens.grid(record, len(rows))] if rows else result_grids(record), form)
        return tables.delimited(record.get("results") or [tables.flat(record)], form)

    def methods(self) -> str:
        """The paragraph."""
        if isinstance(self.found, HypothesisResult):
            return of_result(self.record()).paragraph
        adjustment = cited(self.adjust).replace(", with Bonferroni's intervals", "") if self.adjust in WORDS else ""
        return of_screen(self.record(), self.example, adjustment).paragraph

    @cached_property
    def example(self) -> Analysis | None:
        """That of a screen's first outcome that could be tested, in the first stratum that allows it."""
        data, table = self.data, pd.DataFrame(self.found)
        for name in table.loc[table["error"].isna(), "outcome"][:1]:
            for rows in [data.X.index] if data.strata.empty else strata_of(data.strata).values():
                X, y, groups = data.X.loc[rows], data.Y.loc[rows, name].rename("each outcome"), data.subjects()
                with suppress(ValueError):
                    return data.test.fit(X, y, None if groups is None else groups.loc[rows]).analysis_
        return None

    def figure(self) -> Any:
        """The result's plot, or those of a screen."""
        if isinstance(self.found, HypothesisResult):
            return self.found.plot(plots.blank_figure())
        return screens.draw(self.record(), plots.blank_figure())


def check_destinations(options: Options, tables: Mapping[str, Path], figures: Mapping[str, Path]) -> None:
    """Refuse, before any work is done, what could not be written. There may be further `tables` and `figures`."""
    details = {**tables, **figures}
    check_choice("--format", options.format or "text", _FORMATS)
    if options.plot:
        check_choice("The suffix of --plot", options.plot.suffix.lower(), _FIGURES)
    if options.output and not options.format:
        check_choice("Without --format, the suffix of --output", options.output.suffix.lower(), _TABLES)
    for key, detail in details.items():
        suffixes = _FIGURES if key in figures else (".csv", ".tsv")
        check_choice(f"The suffix of {flag_name(key)}", detail.suffix.lower(), suffixes)
    if options.plot or options.report or figures:
        require("matplotlib", "plot")
    if options.report:
        require("jinja2", "plot")
    seen = {Path(name).resolve() for name in (options.file, options.samples) if name}
    for path in filter(None, (options.output, options.plot, options.report, options.methods_text, *details.values())):
        if (target := path.resolve()) in seen:
            raise ValueError(f"{path} would overwrite the data or another output. Choose another name.")
        if (target.exists() and not target.is_file()) or not target.parent.is_dir():
            raise ValueError(f"Cannot write {path}: name a file in a folder that exists.")
        seen.add(target)


def deliver(finding: Finding, options: Options) -> None:
    """Print the result, then write the files that were asked for."""
    deliver_text(finding.text, options)
    is_told = options.report or options.methods_text
    record = with_rows_kept(finding.record() | {"methods": finding.methods()}, options) if is_told else {}
    write_methods(record, options)
    figure = finding.figure() if options.plot or options.report else None
    if options.plot:
        write_figure(options.plot, figure)
    if options.report:
        data = finding.data
        source = {
            **file_facts(options, len(data.Y)),
            "Response": ", ".join(data.Y.columns) if data.Y.shape[1] < 10 else f"{data.Y.shape[1]:,} outcomes",
            "Subjects": f"{len(data.groups.dropna().drop_duplicates()):,}",
            "Covariates": ", ".join(data.X.columns) or "none",
        }
        if data.groups.columns.empty:
            del source["Subjects"]
        if data.is_screen:
            record["null_hypothesis"] = (
                finding.example.null_hypothesis if finding.example else "That of the command below."
            )
        write_report(options.report, record, Figures([figure]), Source(source, data.notes, finding.command))


def deliver_text(text: Callable[[str], str], options: Options) -> None:
    """Print the `text` of one format, and write that of `--output`."""
    typer.echo(text(options.format or "text"), nl=False)
    if options.output:
        form = _TABLES.get(options.output.suffix.lower(), options.format or "csv")
        write_whole(options.output, text(form).encode())


def as_json(record: Mapping[str, Any]) -> str:
    """Strict, so that any reader takes it."""
    return json.dumps(record, indent=2, allow_nan=False) + "\n"


def file_facts(options: Options, n_rows: int) -> dict[str, str]:
    """Those of the data, for a report."""
    name = "standard input" if options.file == "-" else Path(options.file).name
    samples = {"Samples": Path(options.samples).name} if options.samples else {}
    return {"File": name, **samples, "Rows kept" if options.where else "Rows read": f"{n_rows:,}"}


def with_rows_kept(record: dict[str, Any], options: Options) -> dict[str, Any]:
    """A record that says which rows it is of, in its methods too."""
    if not options.where:
        return record
    where = " and ".join(as_list(options.where))
    return record | {"methods": f"{rows_with(where)} {record['methods']}", "where": where}


def write_methods(record: Mapping[str, Any], options: Options) -> None:
    """The paragraph with its references, if it was asked for."""
    if options.methods_text:
        write_whole(options.methods_text, f"{Methods(record['methods'])}\n".encode())


def write_report(path: Path, record: Mapping[str, Any], figures: Figures, source: Source) -> None:
    """The HTML page."""
    write_whole(path, render_page(record, figures, source).encode())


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
    write_whole(path, plots.saved(figure, path.suffix[1:].lower(), _DPI))
