"""What a comparison of two sets of fixed terms tests, in the names of the larger set's coefficients."""

from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Bools, Floats
from mixedtests.data import Design

_MOST_SPELT_OUT = 3


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Each of the `rows` takes coefficients of the design's basis to one estimate. The null makes `tested` zero."""

    names: list[str]
    rows: Floats
    tested: list[str]

    @property
    def tested_rows(self) -> Floats:
        """Those of `tested`, which come first."""
        return self.rows[: len(self.tested)]

    @classmethod
    def find(cls, fixed: Design, kept: Design, rotation: Floats, added: Bools) -> "Contrasts":
        """The `added` coefficients, after the differences that are tested in their stead if `kept` is coded otherwise.

        `rotation` and `added` are those of `Design.extend`.
        """
        names = np.array(fixed.names)[added].tolist()
        plain = fixed.to_coef[added]
        if set(kept.names) <= set(fixed.names):
            return cls(names, plain, names)
        beyond = rotation[:, len(kept.names) :].T
        differences = np.linalg.solve(beyond @ fixed.coordinates[:, added], beyond)
        tested = [_spelt(name, row @ fixed.coordinates, fixed) for name, row in zip(names, differences, strict=True)]
        rows = dict(zip(tested, differences, strict=True)) | dict(zip(names, plain, strict=True))
        return cls(list(rows), np.array(list(rows.values())), tested)


def _spelt(name: str, weights: Floats, fixed: Design) -> str:
    """A combination of coefficients in which that of `name` has the weight 1."""
    shares = np.abs(weights) / np.linalg.norm(fixed.coordinates, axis=0)
    others = [at for at in np.flatnonzero(shares > 1e-7 * shares.max()) if fixed.names[at] != name]
    if len(others) >= _MOST_SPELT_OUT:
        return f"{name} beyond the null"
    for at in others:
        size = f"{abs(weights[at]):.4g} "
        name += f" {'-' if weights[at] < 0 else '+'} {'' if size == '1 ' else size}{fixed.names[at]}"
    return name
