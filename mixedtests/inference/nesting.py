"""Fixed factors that lie within others, as sites do in regions. Means and type III tests weight them alike.

The levels of an outer factor count equally, and each shares its weight equally among its own inner levels.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Ints
from mixedtests.data.labels import combine


@dataclass(frozen=True, eq=False)
class Nesting:
    """Each factor's level in each row, and the factors that it is nested in."""

    codes: Mapping[str, Ints]
    outers: Mapping[str, Sequence[str]]

    @classmethod
    def find(cls, codes: Mapping[str, Ints], terms: Sequence[Collection[str]]) -> "Nesting":
        """By the data, or by the `terms`, as in a / b, unless the data cross them in full and so need no nesting."""
        in_data = cls(codes, _in_data(codes))
        shared = {name: set(codes).intersection(*(term for term in terms if name in term)) for name in codes}
        outers = dict(in_data.outers)
        for name, known in in_data.outers.items():
            beside = [other for other in codes if other in shared[name] and other not in known]
            spelt = [other for other in beside if name not in (*shared[other], *in_data.outers[other])]
            if spelt and (in_data.n_levels(name, [*known, *spelt]) < in_data.n_levels(name, known)).any():
                outers[name] = [*known, *spelt]
        return cls(codes, outers)

    def n_levels(self, name: str, within: Sequence[str]) -> Ints:
        """For each row, how many levels of a factor occur at its levels of some others."""
        own = self.codes[name]
        groups = combine([0 * own, *(self.codes[other] for other in within)])
        firsts = np.unique(combine([groups, own]), return_index=True)[1]
        return np.bincount(groups[firsts])[groups]

    def determines(self, inner: str, outer: str) -> bool:
        """Whether a label of `inner` tells the level of `outer`. Labels that start again in each do not."""
        return self.n_levels(outer, [inner]).max() == 1

    def with_outers(self, names: Iterable[str]) -> list[str]:
        """Each name after those that it is nested in."""
        found = [each for name in names for each in (*self.with_outers(self.outers.get(name, ())), name)]
        return list(dict.fromkeys(found))

    def notes(self) -> list[str]:
        """A sentence for each inner factor."""
        return [
            f"{name} is nested in {' and '.join(outers)}, so an outer level is the average of its own levels of {name}."
            for name, outers in self.outers.items()
            if outers
        ]


def _in_data(codes: Mapping[str, Ints]) -> dict[str, list[str]]:
    """The factors that are constant within each level of another. Of two copies, the later counts as the inner."""
    names = [name for name, own in codes.items() if own.any()]
    table = np.array([codes[name] for name in names], dtype=np.int32)
    inside = np.zeros((len(names), len(names)), dtype=bool)
    for at, own in enumerate(table):
        firsts = np.unique(own, return_index=True)[1][own]
        inside[at] = (table[:, :100] == table[:, firsts[:100]]).all(axis=1)  # a few rows rule out nearly all
        inside[at, inside[at]] = (table[inside[at]] == table[inside[at]][:, firsts]).all(axis=1)
    inside &= ~np.triu(inside.T)
    found = {name: [names[at] for at in np.flatnonzero(row)] for name, row in zip(names, inside, strict=True)}
    return {name: found.get(name, []) for name in codes}
