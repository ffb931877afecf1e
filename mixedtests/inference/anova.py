"""Type III hypotheses, which depend on the model's terms and not on how their categories are coded.

Each term is recoded with orthonormal contrasts that sum to zero, and tested beside all the others. So a main effect
is an equally weighted average over the categories that it interacts with, and is taken where numeric ones are zero.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from mixedtests.arrays import Floats
from mixedtests.data import orthonormalise
from mixedtests.data.formulas import Part
from mixedtests.inference.degrees import Degrees


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """The `contrasts` of a term that the data can estimate, which are all of them if it `is_whole`."""

    term: str
    contrasts: Floats
    is_whole: bool


def type_three(terms: Sequence[Sequence[Part]], basis: Floats, scales: Floats) -> list[Hypothesis]:
    """For a design whose rows, each times its entry of `scales`, have this orthonormal `basis`."""
    coordinates = [(basis * scales[:, None]).T @ columns for columns in _recoded(terms, len(basis))]
    found = []
    for at, term in enumerate(terms):
        if not term:
            continue
        others = np.hstack([basis[:0].T, *coordinates[:at], *coordinates[at + 1 :]])
        spanned, kept = orthonormalise(np.hstack([others, coordinates[at]]), 1e-11)
        free = spanned[:, kept[: others.shape[1]].sum() :].T
        left, lengths, _ = np.linalg.svd(free @ coordinates[at], full_matrices=False)
        is_whole = 0 < len(free) == coordinates[at].shape[1]
        found.append(Hypothesis(":".join(part.label for part in term), (left / lengths).T @ free, is_whole))
    return found


def anova_table(hypotheses: Sequence[Hypothesis], degrees: Degrees) -> pd.DataFrame:
    """A row for each term."""
    rows = []
    for each in hypotheses:
        test = degrees.test(each.contrasts) if len(each.contrasts) else None
        figures = (test.statistic, test.df_num, test.df_den, test.pvalue) if test else (np.nan, 0, np.nan, np.nan)
        rows.append([*figures, each.is_whole])
    index = pd.Index([each.term for each in hypotheses], name="term")
    return pd.DataFrame(rows, index, ["statistic", "df_num", "df_den", "pvalue", "estimable"])


def _recoded(terms: Sequence[Sequence[Part]], n_rows: int) -> Iterator[Floats]:
    """A term spans a piece for each subset of its categories, and has those pieces that no earlier term took."""
    taken = set()
    for term in terms:
        numbers, categories = ([part for part in term if part.is_category == kind] for kind in (False, True))
        pieces = [np.empty((n_rows, 0))]
        for subset in (each for size in range(len(categories) + 1) for each in combinations(categories, size)):
            if (key := frozenset(part.label for part in (*numbers, *subset))) in taken:
                continue
            taken.add(key)
            columns = np.ones((n_rows, 1))
            for part in (*numbers, *subset):
                values = helmert(part.values.max() + 1).T[part.values] if part.is_category else part.values
                columns = (columns[:, :, None] * values[:, None]).reshape(n_rows, columns.shape[1] * values.shape[1])
            pieces.append(columns)
        yield np.hstack(pieces)
