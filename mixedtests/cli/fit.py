"""The `fit` command: a model with its tables."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from mixedtests.cli.errors import error_parameters
from mixedtests.cli.formulas import read_for
from mixedtests.cli.options import Options
from mixedtests.cli.output import (
    as_json,
    check_destinations,
    deliver_text,
    echo_notes,
    file_name,
    write_figure,
    write_report,
)
from mixedtests.cli.run import command_line, seeded
from mixedtests.cli.tables import Asked
from mixedtests.data.parameters import check_choice
from mixedtests.files.options import as_list
from mixedtests.formula import fit_formula
from mixedtests.models import compare_models
from mixedtests.models.fitted.answers import unwarned
from mixedtests.models.fitted.estimates import RESAMPLING
from mixedtests.models.fitted.means import WEIGHTS
from mixedtests.report import plots, tables
from mixedtests.report.models import Summary, stacked


def run(given: Mapping[str, Any], options: Options) -> None:
    """Read, fit, and write."""
    check_destinations(options, {})
    check_choice("--method", given.get("method", "reml"), ("reml", "ml"))
    Asked(given, options).check()
    options = seeded(options) if given.get("df") == RESAMPLING else options
    formula, others = given["formula"], as_list(given.get("compare_models"))
    params = error_parameters(given, "method", "weights", "family", "link", "n_quadrature")
    frame, about = read_for([formula, *others], params, options, optional=WEIGHTS)
    asked = Asked(given, options)
    if "weights" in params and params["weights"] in set(WEIGHTS) - set(frame):  # no column, so those of the means
        asked = Asked({"mean_weights": params.pop("weights"), **given}, options)
        asked.check()
    params |= {"groups": about.groups or None, "verbose": options.verbose}
    model = fit_formula(formula, frame, **params)
    found = asked.tables(model)
    if others:
        with unwarned():
            found["models"] = compare_models(*(fit_formula(each, frame, **params) for each in others), model)
    record = {**model.record(asked.df, **found), "formula": formula}
    record["facts"] = {"Formula": formula} | {key: text for key, text in record["facts"].items() if key != "Response"}

    deliver_text(partial(_text, record), options)
    figure = model.plot(plots.blank_figure()) if options.plot or options.report else None
    if options.plot:
        write_figure(options.plot, figure)
    if options.report:
        source = {"File": file_name(options), "Rows read": f"{len(frame):,}"}
        write_report(options.report, record, source, about.notes, figure, command_line("fit", given, options))


def _text(record: Mapping[str, Any], form: str) -> str:
    if form == "json":
        return as_json(record)
    if form == "text":
        return Summary(record) + "\n"
    echo_notes(record["notes"])
    return tables.delimited(stacked(record), form)
