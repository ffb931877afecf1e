"""What the tables estimate: the coefficients, least-squares means, and the differences between those."""

import math
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Bools, Floats
from mixedtests.data import Design
from mixedtests.data.subjects import label_text
from mixedtests.inference.means import Means
from mixedtests.limits import check_limit
from mixedtests.report.records import apart

_MOST_PAIRS = 5_000


@dataclass(frozen=True, eq=False)
class Estimands:
    """A family of values `offsets` + `jacobian` β, where β are the coefficients of the design's basis.

    `estimable` is false for one that needs a cell without data. Differences compare `n_means` means.
    """

    index: pd.Index
    jacobian: Floats
    offsets: Floats
    estimable: Bools
    n_means: int = 2

    @classmethod
    def of_columns(cls, index: pd.Index, rows: Floats, offsets: Floats, design: Design) -> "Estimands":
        """From `rows` over all the design's columns, aliased or not."""
        return cls(index, rows @ design.encoder.projection, offsets, design.encoder.outside(rows).sum(axis=1) == 0)


def coefficients(design: Design) -> list[Estimands]:
    """Those that are not aliased."""
    size = len(design.names)
    return [Estimands(pd.Index(design.names, name="term"), design.to_coef, np.zeros(size), np.ones(size, dtype=bool))]


def means(wanted: Means, design: Design) -> list[Estimands]:
    """One for each level and stratum."""
    return [Estimands.of_columns(_flat(wanted.index), wanted.rows, wanted.offsets, design)]


def pairs(wanted: Means, design: Design) -> list[Estimands]:
    """Each mean less each later one in its stratum. A family of comparisons is one such stratum."""
    n_by, strata = wanted.n_by, dict[tuple[Any, ...], list[int]]()
    for at, key in enumerate(wanted.index):
        strata.setdefault(key[:n_by], []).append(at)
    if not (n_pairs := sum(math.comb(len(own), 2) for own in strata.values())):
        raise ValueError(f"{wanted.index.names[-1]} has one level here, so there is nothing to compare. Give it more.")
    check_limit(n_pairs, _MOST_PAIRS, "pairs of means", "Choose some levels with at.")
    labels = [" ".join(map(label_text, key[n_by:])) for key in wanted.index]
    names = [*(apart(name, ["contrast"]) for name in wanted.index.names[:n_by]), "contrast"]
    families = []
    for stratum, own in strata.items():
        if len(own) < 2:
            continue
        first, second = np.array(list(combinations(own, 2))).T
        differences = wanted.rows[first] - wanted.rows[second]
        differences[np.abs(differences) <= 1e-12 * np.abs(wanted.rows[first])] = 0
        keys = [(*stratum, f"{labels[a]} - {labels[b]}") for a, b in zip(first, second, strict=True)]
        index = _flat(pd.MultiIndex.from_tuples(keys, names=names))
        found = Estimands.of_columns(index, differences, wanted.offsets[first] - wanted.offsets[second], design)
        families.append(replace(found, n_means=len(np.union1d(first[found.estimable], second[found.estimable]))))
    return families


def _flat(index: pd.MultiIndex) -> pd.Index:
    return index if index.nlevels > 1 else index.get_level_values(0)
