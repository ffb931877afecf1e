"""What the commands that take whole formulas share: reading the columns that those name."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from mixedtests.cli.errors import error_kinds
from mixedtests.cli.options import Options
from mixedtests.cli.output import echo_notes
from mixedtests.cli.selection import Reading, read_columns, response_kind, subject_words, without_rows
from mixedtests.data.formulas import named_categories, possible_columns, variables_of
from mixedtests.data.formulas.bars import random_bars, split_formula
from mixedtests.data.formulas.response import left_side_columns
from mixedtests.files import Header
from mixedtests.files.options import as_list


def read_for(
    formulas: Sequence[str], params: Mapping[str, Any], options: Options, optional: Collection[str] = ()
) -> tuple[pd.DataFrame, Reading]:
    """The frame for the formulas and the columns that `params` name. Its notes are printed.

    Weights by one of the `optional` names need not be a column.
    """
    parts = [split_formula(formula) for formula in formulas]
    subject = subject_words(options)
    words = [word for sides in parts for side in sides for word in (side, *possible_columns(side))]
    words += [*subject, *as_list(params.get("weights")), *error_kinds(params)]
    frame, about = read_columns(options, partial(_kinds, parts, params, subject, optional), words, "time")
    if about.unreadable:
        raise ValueError(next(iter(about.unreadable.values())))
    echo_notes(about.notes)
    return frame, about


def _kinds(
    formulas: list[tuple[str, str, str]],
    params: Mapping[str, Any],
    subject: list[str],
    optional: Collection[str],
    header: Header,
) -> dict[str, str]:
    """How to read each column, once the header is known."""
    table = without_rows([name for name in header.names if name not in header.unnamed])
    responses = [name for response, _, _ in formulas for name in left_side_columns(response, table)]
    weights = [name for name in as_list(params.get("weights")) if name not in optional or name in table.names]
    weights = [table.name(name, "--weights") for name in weights]
    kinds = {table.name(name, "A flag"): kind for name, kind in error_kinds(params).items() if name not in subject}
    for name in (*responses, *weights, *subject):  # a dot stands for the rest
        table = table.without(name)
    bars = [bar for _, _, text in formulas for bar in random_bars(text or "0", table, "The formula")]
    terms = [*(fixed for _, fixed, _ in formulas), *(bar.terms for bar in bars)]
    kinds |= {name: "label" for bar in bars for name in bar.factor}
    kinds |= {name: "covariate" for each in terms for name in variables_of(table, **{"The formula": each})}
    kinds |= {name: "category" for each in terms for name in named_categories(each, table)}
    return kinds | dict.fromkeys(weights, "number") | dict.fromkeys(responses, response_kind(params))
