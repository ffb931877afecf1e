"""What the commands that take whole formulas share: reading the columns that those name."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from mixedtests.cli.curves import curve_kinds, curve_words
from mixedtests.cli.errors import error_kinds, has_covariance
from mixedtests.cli.options import Options
from mixedtests.cli.output import echo_notes
from mixedtests.cli.parameters import part_terms
from mixedtests.cli.selection import Reading, only_filters, read_columns, response_kind, subject_words, without_rows
from mixedtests.data.formulas import named_categories, possible_columns, variables_of
from mixedtests.data.formulas.bars import random_bars, split_formula, split_sides
from mixedtests.data.formulas.response import left_side_columns
from mixedtests.data.visits import series, stem_of
from mixedtests.files import Header
from mixedtests.files.options import as_list
from mixedtests.formula import is_curve


def read_for(
    formulas: Sequence[str], params: dict[str, Any], options: Options, optional: Collection[str] = ()
) -> tuple[pd.DataFrame, Reading]:
    """The frame for the formulas and the columns that `params` name. Its notes are printed.

    Weights by one of the `optional` names need not be a column. With `--wide`, `time` names the times, and is
    left in `params`, or put there, only for a covariance.
    """
    if options.y and not options.wide:
        raise ValueError("--y picks the visits of a wide file; the formula names the response. Give --wide, or no --y.")
    time = params.get("time") or "time"
    if options.wide:
        params.pop("time", None)
        params |= {"time": time} if has_covariance(params) else {}
    curves = [split_sides(formula)[1] for formula in formulas] if is_curve(formulas[0], params) else []
    parts = [(split_sides(formula)[0], "1", "") if curves else split_formula(formula) for formula in formulas]
    of_parts = part_terms(params)
    parts += [(parts[0][0], "1", text) if "|" in text else (parts[0][0], text, "") for text in of_parts.values()]
    subject = subject_words(options)
    words = [word for sides in parts for side in sides for word in (side, *possible_columns(side))]
    words += [*subject, *as_list(params.get("weights")), *error_kinds(params)]
    words += [name for mean in curves for name in curve_words(mean, params)]
    if options.wide:
        words = [word for word in words if not word.isdecimal()]  # the 1 of an intercept is no header
    assign = partial(_kinds, parts, curves, params, options, words, optional)
    frame, about = read_columns(options, assign, words, time, partial(_measures, parts, options, words, time))
    if about.unreadable:
        raise ValueError(next(iter(about.unreadable.values())))
    echo_notes(about.notes)
    return frame, about


def _measures(
    formulas: list[tuple[str, str, str]], options: Options, words: list[str], time: str, header: Header
) -> dict[str, list[str] | None]:
    """What a wide file has a column of for each visit: the response, and any covariate that starts some headers."""
    response = formulas[0][0]
    known = [*header.names, *(word for word in possible_columns(response) if word not in ("np", "pi"))]
    names = left_side_columns(response, without_rows(known))
    responses = [name for name in names if name not in (*header.names, time)]
    if not responses:
        raise ValueError(
            f"With --wide the response stands for several columns, but {response} is read from single ones. Write the "
            "name of the measure, or leave out --wide."
        )
    stems = {next(iter(visits.values())).stem for visits in series(header.names)}
    varying = [word for word in words if word not in (*header.names, time) and word.isidentifier()]
    covariates = [word for word in varying if stem_of(word) in stems]
    return dict.fromkeys([*responses, *covariates]) | {responses[0]: options.y}


def _kinds(
    formulas: list[tuple[str, str, str]],
    curves: list[str],
    params: Mapping[str, Any],
    options: Options,
    words: list[str],
    optional: Collection[str],
    header: Header,
) -> dict[str, str]:
    """How to read each column, once the header is known."""
    subject = subject_words(options)
    filtered = [each.column for each in only_filters(options, header.names, words)]
    table = without_rows([name for name in header.names if name not in header.unnamed])
    responses = [name for response, _, _ in formulas for name in left_side_columns(response, table)]
    weights = [name for name in as_list(params.get("weights")) if name not in optional or name in table.names]
    weights = [table.name(name, "--weights") for name in weights]
    kinds = {table.name(name, "A flag"): kind for name, kind in error_kinds(params).items() if name not in subject}
    kinds |= {name: kind for mean in curves for name, kind in curve_kinds(mean, params, table).items()}
    for name in (*responses, *weights, *subject, *filtered):  # a dot stands for the rest
        table = table.without(name)
    bars = [bar for _, _, text in formulas for bar in random_bars(text or "0", table, "The formula")]
    terms = [*(fixed for _, fixed, _ in formulas), *(bar.terms for bar in bars)]
    kinds |= {name: "label" for bar in bars for name in bar.factor}
    kinds |= {name: "covariate" for each in terms for name in variables_of(table, **{"The formula": each})}
    kinds |= {name: "category" for each in terms for name in named_categories(each, table)}
    return kinds | dict.fromkeys(weights, "number") | dict.fromkeys(responses, response_kind(params.get("family")))
