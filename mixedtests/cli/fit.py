"""The `fit` command: a model with its tables."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import pandas as pd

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
from mixedtests.cli.run import command_line
from mixedtests.data.parameters import check_choice
from mixedtests.files.options import as_list
from mixedtests.formula import fit_formula
from mixedtests.inference import DEGREES, SANDWICHES
from mixedtests.inference.multiplicity import ADJUSTMENTS
from mixedtests.models.fitted.tables import Tables
from mixedtests.report import plots, tables
from mixedtests.report.models import Summary, stacked


def run(given: Mapping[str, Any], options: Options) -> None:
    """Read, fit, and write."""
    check_destinations(options, {})
    _check_flags(given, options)
    formula, df = given["formula"], given.get("df", "auto")
    params = error_parameters(given, "method", "weights", "family", "link", "n_quadrature")
    frame, about = read_for([formula], params, options)
    model = fit_formula(formula, frame, groups=about.groups or None, verbose=options.verbose, **params)
    record = {**model.record(df, **_tables(model, df, given, options)), "formula": formula}
    record["facts"] = {"Formula": formula} | {key: text for key, text in record["facts"].items() if key != "Response"}

    deliver_text(partial(_text, record), options)
    figure = model.plot(plots.blank_figure()) if options.plot or options.report else None
    if options.plot:
        write_figure(options.plot, figure)
    if options.report:
        source = {"File": file_name(options), "Rows read": f"{len(frame):,}"}
        write_report(options.report, record, source, about.notes, figure, command_line("fit", given, options))


def _check_flags(given: Mapping[str, Any], options: Options) -> None:
    check_choice("--method", given.get("method", "reml"), ("reml", "ml"))
    check_choice("--df", given.get("df", "auto"), ["auto", *DEGREES, *SANDWICHES, "asymptotic"])
    check_choice("--adjust", options.adjust or "tukey", ADJUSTMENTS)
    if (options.by or "at" in given) and not {"means", "contrasts"} & given.keys():
        raise ValueError("--by and --at are for --means and --contrasts. Give one of those, or leave them out.")
    if options.adjust and "contrasts" not in given:
        raise ValueError("--adjust is for --contrasts. Give that, or leave it out.")


def _tables(model: Tables, df: str, given: Mapping[str, Any], options: Options) -> dict[str, pd.DataFrame]:
    at = _settings(given.get("at", ()))
    adjust = options.adjust or "tukey"
    found = {"anova": model.anova(df)} if "anova" in given else {}
    for factor in as_list(given.get("means")):
        found[f"means of {factor}"] = model.marginal_means(_split(factor, ":"), options.by, df, at=at)
    for factor in as_list(given.get("contrasts")):
        heading = f"contrasts of {factor}{'' if adjust == 'none' else f', adjusted by {adjust}'}"
        found[heading] = model.contrasts(_split(factor, ":"), options.by, df, adjust, at=at)
    return found


def _settings(texts: Sequence[str]) -> dict[str, list[str]]:
    """A column that is given twice has the values of both."""
    at: dict[str, list[str]] = {}
    for text in texts:
        name, *values = _split(text, "=", 1)
        if not values:
            raise ValueError(f"--at takes a column and its values, as in week=0,12; got {text!r}.")
        at.setdefault(name, []).extend(_split(values[0], ","))
    return at


def _split(text: str, mark: str, most: int | None = None) -> list[str]:
    """At the marks outside brackets, which a term such as I(age >= 50) or a band such as (30, 50] has."""
    depths = accumulate((letter in "([") - (letter in ")]") for letter in text)
    cuts = [at for at, depth in enumerate(depths) if text[at] == mark and depth <= 0][:most]
    return [text[start + 1 : end].strip() for start, end in pairwise([-1, *cuts, len(text)])]


def _text(record: Mapping[str, Any], form: str) -> str:
    if form == "json":
        return as_json(record)
    if form == "text":
        return Summary(record) + "\n"
    echo_notes(record["notes"])
    return tables.delimited(stacked(record), form)
