"""The `fit` command: a model with its tables, its plots and its report."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from mixedtests.cli.curves import curve_parameters, refuse_stray
from mixedtests.cli.errors import error_parameters
from mixedtests.cli.formulas import read_for
from mixedtests.cli.options import Options
from mixedtests.cli.output import (
    as_json,
    check_destinations,
    deliver_text,
    echo_notes,
    file_facts,
    warnings_as_notes,
    with_rows_kept,
    write_figure,
    write_methods,
    write_report,
    write_table,
)
from mixedtests.cli.run import command_line, seeded
from mixedtests.cli.tables import TableFlags
from mixedtests.data.parameters import check_choice
from mixedtests.files.options import as_list
from mixedtests.formula import fit_formula, fit_nonlinear, is_curve
from mixedtests.models import compare_models
from mixedtests.models.fitted import pictures
from mixedtests.models.fitted.answers import unwarned
from mixedtests.models.fitted.means import WEIGHTS
from mixedtests.models.fitted.residuals import KINDS as RESIDUALS
from mixedtests.report import markup, plots, tables
from mixedtests.report.figures.canvas import Canvas
from mixedtests.report.models import Summary, stacked
from mixedtests.report.page import Source

_PLOTS = {f"plot_{kind}": kind for kind in pictures.KINDS}
_FILES = ("residuals", "random_effects", "influence", "autocorrelation", "variogram")


def run(given: Mapping[str, Any], options: Options) -> None:
    """Read, fit, and write."""
    figures, files = ({key: given[key] for key in keys if key in given} for keys in (_PLOTS, _FILES))
    check_destinations(options, files, figures)
    given = {key: value for key, value in given.items() if key not in figures | files}
    check_choice("--method", given.get("method", "reml"), ("reml", "ml"))
    TableFlags(given, options).check([_PLOTS[key] for key in figures])
    options = seeded(options) if TableFlags(given, options).is_random else options
    formula, others = given["formula"], as_list(given.get("compare_models"))
    params = error_parameters(given, "method", "weights", "family", "link", "thresholds", "n_quadrature")
    fit: Any = fit_nonlinear if is_curve(formula, given) else fit_formula
    if fit is fit_formula:
        refuse_stray(given)
    params |= curve_parameters(given)
    frame, about = read_for([formula, *others], params, options, optional=WEIGHTS)
    asked = TableFlags(given, options)
    if "weights" in params and params["weights"] in set(WEIGHTS) - set(frame):  # no column, so those of the means
        asked = TableFlags({"mean_weights": params.pop("weights"), **given}, options)
        asked.check()
    params |= {"groups": about.groups or None, "verbose": options.verbose}
    model = fit(formula, frame, **params)
    with warnings_as_notes():
        found = asked.tables(model)
    if others:
        with unwarned():
            found["models"] = compare_models(*(fit(each, frame, **params) for each in others), model)
    record = with_rows_kept({**model.record(asked.df, **found), "formula": formula}, options)
    record["facts"] = {"Formula": formula} | {key: text for key, text in record["facts"].items() if key != "Response"}

    deliver_text(partial(_text, record), options)
    write_methods(record, options)
    if options.report:
        source = Source(file_facts(options, len(frame)), about.notes, command_line("fit", given, options))
        write_report(options.report, record, model._figures(found, asked.of_means_plot()), source)
    for key, path in {**({"plot_checks": options.plot} if options.plot else {}), **figures}.items():
        write_figure(path, _figure(model, _PLOTS[key], asked, found))
    for key, path in files.items():
        table = _residuals(model, frame) if key == "residuals" else _further(model, key, options)
        write_table(path, table)


def _figure(model: Any, kind: str, asked: TableFlags, found: Mapping[str, Any]) -> Any:
    """A forest plot is of the first such table that was printed."""
    if kind in ("contrasts", "coefficients"):
        table = next(table for name, table in found.items() if name.startswith(kind))
        return pictures.forest(table, Canvas(plots.blank_figure()))
    with unwarned():
        return model.plot(kind, figure=plots.blank_figure(), **asked.of_means_plot() if kind == "means" else {})


def _residuals(model: Any, frame: Any) -> Any:
    """All kinds, beside the columns that were read."""
    return frame.assign(**{f"{kind}_residual": model.residuals(kind) for kind in RESIDUALS})


def _further(model: Any, name: str, options: Options) -> Any:
    table = model.influence(n_jobs=options.jobs) if name == "influence" else getattr(model, name)()
    echo_notes(table.attrs.get("notes", ()))
    return table.reset_index(drop=table.index.names == [None], allow_duplicates=True)


def _text(record: Mapping[str, Any], form: str) -> str:
    if form == "json":
        return as_json(record)
    if form == "text":
        return Summary(record) + "\n"
    if form in markup.FORMATS:
        return Summary(record).typeset(form)
    echo_notes(record["notes"])
    return tables.delimited(stacked(record), form)
