"""A column as a category with the levels that `levels=` lists, in their order."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mixedtests.data.table import check_columns
from mixedtests.data.visits import times_of
from mixedtests.files.cells import Cells
from mixedtests.files.conditions import Condition
from mixedtests.files.sheet import Sheet
from mixedtests.files.values import Values, listed


def check_orders(orders: Sequence[Condition], names: Sequence[str], kinds: Mapping[str, str]) -> None:
    """Refuse what is wrong whatever the columns hold."""
    counts = Counter(order.column for order in orders)
    check_columns(counts, names, "levels=")
    for name, count in counts.items():
        if count > 1:
            raise ValueError(f"levels= names column {name!r} twice. List all its levels at once.")
        if kinds.get(name) in ("outcome", "number"):
            raise ValueError(
                f"levels= would make a category of column {name!r}, which is needed as numbers. Leave it out, or for "
                "a response of labels, give the binomial or the ordinal family."
            )


def in_order(cells: Cells, order: Condition, is_subject: bool, unfiltered: Sheet | None) -> pd.Categorical:
    """Every level of the rows must be listed. One that only the `unfiltered` rows have may be."""
    name = order.column
    values = Values.of(cells, name, is_subject)
    known = values if unfiltered is None else Values.of(Cells(unfiltered, cells.options, [name]), name, is_subject)
    ranks = np.full(len(values.labels) + 1, -1)
    firsts: list[int] = []
    removed = []
    for word in known.words(order):
        if places := sorted(values.find(word)):
            if (ranks[places] >= 0).any():
                raise ValueError(
                    f"{order} has {values.labels[places[0]]!r} twice. List each of these once: {listed(values.labels)}."
                )
            ranks[places] = len(firsts)
            firsts.append(places[0])
        elif known.find(word):
            removed.append(word)
        else:
            raise values.absent(word, order)
    if unlisted := [label for label, rank in zip(values.labels, ranks, strict=False) if rank < 0]:
        raise ValueError(
            f"{order} lacks {listed(unlisted)}. Column {name!r} has {listed(values.labels)}: list them all, or leave "
            "some out with where=."
        )
    labels = [values.labels[at] for at in firsts]
    if removed:
        cells.note(f"No row of {listed(removed)} is left, so the levels of {name!r} are {listed(labels)}.")
    was_ordered = getattr(cells.sheet.columns[cells.sheet.position(name)], "ordered", False)
    is_ordered = was_ordered or not _are_rising_times(labels, values.amounts[firsts])
    return pd.Categorical.from_codes(ranks[values.codes], labels, is_ordered)


def _are_rising_times(labels: list[str], amounts: pd.Index) -> bool:
    """As a time, an ordered category counts its places. Weeks 0, 2 and 12 stay unordered, to keep their spacing."""
    if amounts.hasnans and (visits := times_of(labels)):
        amounts = pd.Index(visits.values)
    return not amounts.hasnans and amounts.is_monotonic_increasing and amounts.is_unique
