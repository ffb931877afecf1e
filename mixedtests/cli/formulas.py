"""What the commands that take whole formulas share: reading the columns that those name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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


def read_for(formulas: Sequence[str], params: Mapping[str, Any], options: Options) -> tuple[pd.DataFrame, Reading]:
    """The frame for the formulas and the columns that `params` name. Its notes are printed."""
    weights, others = params.get("weights"), error_kinds(params)
    kinds = _Kinds(
        [split_formula(formula) for formula in formulas], weights, subject_words(options), others, response_kind(params)
    )
    words = [word for sides in kinds.formulas for side in sides for word in (side, *possible_columns(side))]
    frame, about = read_columns(options, kinds, [*words, *kinds.subject, *as_list(weights), *others], "time")
    if about.unreadable:
        raise ValueError(next(iter(about.unreadable.values())))
    echo_notes(about.notes)
    return frame, about


@dataclass(frozen=True)
class _Kinds:
    """How to read each column, once the header is known."""

    formulas: list[tuple[str, str, str]]
    weights: str | None
    subject: list[str]
    others: dict[str, str]
    response: str

    def __call__(self, header: Header) -> dict[str, str]:
        table = without_rows([name for name in header.names if name not in header.unnamed])
        responses = [name for response, _, _ in self.formulas for name in left_side_columns(response, table)]
        weights = [table.name(name, "--weights") for name in as_list(self.weights)]
        others = {table.name(name, "A flag"): kind for name, kind in self.others.items() if name not in self.subject}
        for name in (*responses, *weights, *self.subject):  # a dot stands for the rest
            table = table.without(name)
        bars = [bar for _, _, text in self.formulas for bar in random_bars(text or "0", table, "The formula")]
        terms = [*(fixed for _, fixed, _ in self.formulas), *(bar.terms for bar in bars)]
        kinds = others | {name: "label" for bar in bars for name in bar.factor}
        kinds |= {name: "covariate" for each in terms for name in variables_of(table, **{"The formula": each})}
        kinds |= {name: "category" for each in terms for name in named_categories(each, table)}
        return kinds | dict.fromkeys(weights, "number") | dict.fromkeys(responses, self.response)
