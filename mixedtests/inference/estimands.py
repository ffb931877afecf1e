"""What a table estimates: values with their Jacobian in the coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Bools, Floats
from mixedtests.data import Design
from mixedtests.inference.curved import Curved
from mixedtests.inference.reference import ReferenceDistribution


@dataclass(frozen=True, eq=False)
class Estimands:
    """A family of values `offsets` + `jacobian` β, where β are the coefficients of the design's basis.

    `estimable` is false for one that needs a cell without data. Differences compare `n_means` means. Values that are
    not linear in β have the same comparison on the model's scale as `linear`, and may have a `covariance` of their own.
    Those that are `curved` are tested on a scale of their own.
    """

    index: pd.Index
    jacobian: Floats
    offsets: Floats
    estimable: Bools
    n_means: int = 2
    linear: Floats | None = None
    covariance: Floats | None = None
    curved: Sequence[Curved] = ()

    @classmethod
    def of_columns(cls, index: pd.Index, rows: Floats, offsets: Floats, design: Design) -> "Estimands":
        """From `rows` over all the design's columns, aliased or not."""
        return cls(index, rows @ design.encoder.projection, offsets, design.encoder.outside(rows).sum(axis=1) == 0)

    @classmethod
    def of_coefficients(cls, index: pd.Index, weights: Floats, design: Design) -> "Estimands":
        """From `weights` of the named coefficients."""
        return cls(index, weights @ design.to_coef, np.zeros(len(index)), np.ones(len(index), dtype=bool))

    def take(self, rows: Bools) -> "Estimands":
        """Some of them."""
        own = {name: getattr(self, name)[rows] for name in ("index", "jacobian", "offsets", "estimable")}
        linear = None if self.linear is None else self.linear[rows]
        covariance = None if self.covariance is None else self.covariance[np.ix_(rows, rows)]
        return replace(self, **own, linear=linear, covariance=covariance, curved=list(compress(self.curved, rows)))

    def to_test_scale(self, value: float) -> Floats:
        """A value, on the scale where each is tested."""
        return np.array([each.to_test_scale(value) for each in self.curved] or [value] * len(self.index))

    def from_test_scale(self, values: Floats) -> Floats:
        """One value for each, back from there."""
        return np.array(
            [each.from_test_scale(value) for each, value in zip(self.curved, values, strict=False)] or values
        )

    def errors(self, reference: ReferenceDistribution) -> Floats:
        """Their standard errors."""
        return reference.errors(self.jacobian) if self.covariance is None else np.sqrt(np.diag(self.covariance))

    def correlation(self, reference: ReferenceDistribution) -> Floats:
        """That of their estimates."""
        rows, errors = self.jacobian, self.errors(reference)
        covariance = rows @ reference.covariance @ rows.T if self.covariance is None else self.covariance
        return covariance / errors / errors[:, None]


def coefficients(design: Design) -> Estimands:
    """Those that are not aliased."""
    return Estimands.of_coefficients(pd.Index(design.names, name="term"), np.eye(len(design.names)), design)


def combinations(L: Any, whole: Design, shown: Bools) -> Estimands:
    """The rows of a matrix over the coefficients that are `shown`, or of a mapping from names to their weights."""
    design = replace(whole, names=tuple(compress(whole.names, shown)))
    if isinstance(L, pd.DataFrame) and set(L.columns) & set(design.names):
        L = {name: row.dropna() for name, row in L.iterrows()}
    if hasattr(L, "keys") and not isinstance(L, pd.DataFrame):
        L = dict(L)
        L = {"1": L} if L and all(isinstance(each, Real) for each in L.values()) else L
        names, rows = list(L), [_by_name(name, row, design) if hasattr(row, "keys") else row for name, row in L.items()]
    else:
        names, rows = [], L
    try:
        weights = np.atleast_2d(np.asarray(rows, dtype=float))
    except (TypeError, ValueError):
        raise ValueError("L must be a matrix of numbers, or give each row's name its {coefficient: weight}.") from None
    if weights.shape[1:] != (len(design.names),) or not len(weights):
        raise ValueError(
            f"L must have a row or more, with a column for each of the {len(design.names)} coefficients, "
            f"{_listed(design)}; got the shape {weights.shape}."
        )
    names = names or [str(at + 1) for at in range(len(weights))]
    for name, row in zip(names, weights, strict=True):
        check_weights(f"The row {name!r} of L", row)
    index = pd.Index(names, name="contrast", tupleize_cols=False)
    return Estimands.of_coefficients(index, weights @ np.eye(len(shown))[shown], whole)


def check_weights(owner: str, weights: Floats) -> None:
    """Refuse those that say nothing."""
    if not np.isfinite(weights).all() or not weights.any():
        raise ValueError(f"{owner} must have finite weights that are not all zero; got {weights.tolist()[:20]}.")


def _by_name(row: Any, weights: Mapping[str, Any], design: Design) -> list[Any]:
    for name in dict(weights).keys() - set(design.names):
        if name in design.aliased:
            raise ValueError(f"The row {row!r} of L needs {name}, which is aliased and has no estimate. Leave it out.")
        near = "".join(f" Did you mean {each!r}?" for each in get_close_matches(str(name), design.names, 1))
        raise ValueError(
            f"The row {row!r} of L has {name!r}, which is none of the coefficients {_listed(design)}.{near}"
        )
    return [weights.get(name, 0) for name in design.names]


def _listed(design: Design) -> str:
    return ", ".join(design.names[:20]) + (" and others" if design.names[20:] else "")
