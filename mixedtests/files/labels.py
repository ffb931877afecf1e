"""Labels that are spelt in several ways: Placebo and placebo, S04 and S 04."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mixedtests.arrays import Ints
from mixedtests.data.checks import variants

_MOST_LEVELS = 20  # a column with more labels is taken to name subjects


def respelt(labels: Sequence[str], codes: Ints, column: str, is_subject: bool) -> tuple[list[str], list[str]]:
    """Each label in the commonest of its spellings, and notes. `codes` are the rows' places among them, or −1.

    Two subjects may well be called a and A, so their rows are joined only if together they make one usual subject.
    """
    if not (sets := variants(labels)):
        return list(labels), []
    rows: dict[str, int] = dict.fromkeys(labels, 0)
    for label, count in zip(labels, np.bincount(codes[codes >= 0], minlength=len(labels)), strict=True):
        rows[label] += count
    spellings: dict[str, str] = {}
    apart = []
    doubtful = {label for alike in sets for label in alike}
    sizes = Counter(count for label, count in rows.items() if label not in doubtful)
    for alike in sets:
        if is_subject or len(rows) > _MOST_LEVELS:
            are_one = _are_one_subject(alike, sum(rows[label] for label in alike), sizes, column, is_subject)
        else:
            are_one = len(alike) < len(rows) or len(alike[0]) > 2
        if are_one:
            usual = max(alike, key=rows.__getitem__)
            spellings |= {label: usual for label in alike if label != usual}
        else:
            apart.append(alike)
    notes = [f"Column {column!r} has both {a!r} and {b!r}, which stay apart." for a, b, *_ in apart[:1]]
    if spellings:
        pairs = ", ".join(f"{label!r} as {usual!r}" for label, usual in list(spellings.items())[:5])
        notes.append(f"In column {column!r}, read {pairs}. exact_labels=True keeps them apart.")
    return [spellings.get(label, label) for label in labels], notes


def _are_one_subject(alike: list[str], together: int, sizes: Counter[int], column: str, is_subject: bool) -> bool:
    """`sizes` counts the other subjects by their numbers of rows."""
    if together > max(sizes, default=0):
        return False
    if 2 * sizes[together] >= sizes.total():
        return True
    if is_subject:
        raise ValueError(
            f"Column {column!r} has both {alike[0]!r} and {alike[1]!r}, which could be one subject or two. "
            "Spell them alike, or give exact_labels=True if they are two."
        )
    return False
