"""The kinds of contrast. Each gives names to some weights over the means of a stratum."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats
from mixedtests.data.labels import find_labels, label_text
from mixedtests.data.parameters import check_choice
from mixedtests.inference.estimands import Estimands, check_weights
from mixedtests.inference.means import Means, flat
from mixedtests.limits import check_limit
from mixedtests.report.literature import listed
from mixedtests.report.records import apart

_MOST_ROWS = 5_000
_DEGREES = ("linear", "quadratic", "cubic", "quartic", "degree 5", "degree 6")

Weights = list[tuple[str, Floats]]


class _Given(NamedTuple):
    """A user's weights, in the order of the levels unless they came with `labels`."""

    weights: Floats
    labels: list[Any] | None


@dataclass(frozen=True)
class Kind:
    """`weights` takes a stratum's levels, and the sign that joins two of them. `adjust` is what "auto" stands for."""

    weights: Callable[[pd.MultiIndex, str], Weights]
    adjust: str = "none"
    are_differences: bool = True  # whether each row's weights add up to zero
    notes: Callable[[Means], list[str]] = lambda means: []
    words: str = ""  # how a paper would say that the levels were compared
    test: str = ""  # what it would call the test, under the default adjustment

    @classmethod
    def find(cls, kind: Any, reference: Any) -> "Kind":
        """From the arguments of these names."""
        if reference is not None:
            if not isinstance(kind, str) or kind != "pairwise":
                raise ValueError(f"reference and kind={kind!r} ask for different contrasts. Give one of them.")
            words = f"each with {label_text(tuple(np.ravel(reference).tolist()))}"
            return cls(
                partial(_against, reference), "multivariate_t", words=words, test="Dunnett's test (Dunnett 1955)"
            )
        if not isinstance(kind, Mapping) or not kind:
            check_choice("kind, if not a mapping from names to weights,", kind, KINDS)
            return KINDS[str(kind)]
        given = {name: _numbers(name, weights) for name, weights in kind.items()}
        words = f"by {listed([_described(name, own) for name, own in given.items()])}"
        are_differences = all(abs(row.sum()) <= 1e-9 * np.abs(row).sum() for row, _ in given.values())
        return cls(partial(_custom, given), are_differences=are_differences, words=words)

    def families(self, means: Means, sign: str = "-") -> list[Estimands]:
        """One for each stratum."""
        n_by, strata = means.n_by, dict[tuple[Any, ...], list[int]]()
        for at, key in enumerate(means.index):
            strata.setdefault(key[:n_by], []).append(at)
        names = [*(apart(name, ["contrast"]) for name in means.index.names[:n_by]), "contrast"]
        levels = pd.MultiIndex.from_frame(means.index.to_frame(index=False).iloc[:, n_by:])
        families, n_rows = [], 0
        for stratum, own in strata.items():
            if not (found := self.weights(levels[own], sign)):
                continue
            _check_size(n_rows := n_rows + len(found))
            index = flat(pd.MultiIndex.from_tuples([(*stratum, name) for name, _ in found], names=names))
            weights = np.array([row for _, row in found])
            family = means.combined(index, weights, own)
            families.append(replace(family, n_means=int(weights[family.estimable].any(axis=0).sum())))
        if not families:
            raise ValueError(
                f"{means.index.names[-1]} has one level here, so there is nothing to compare. Give it more."
            )
        return families


def _described(name: Any, given: _Given) -> str:
    weights = [f"{weight:.4g}" for weight in given.weights]
    if given.labels is None:
        return f"the contrast {name} (weights {', '.join(weights)} over the levels in order)"
    each = [f"{weight} on {label_text(label)}" for weight, label in zip(weights, given.labels, strict=True)]
    return f"the contrast {name} (weights {listed(each)})"


def _differences(levels: pd.MultiIndex, sign: str, pairs: Any) -> Weights:
    labels, units = [" ".join(map(label_text, key)) for key in levels], np.eye(len(levels))
    return [(f"{labels[a]} {sign} {labels[b]}", units[a] - units[b]) for a, b in pairs]


def _pairwise(levels: pd.MultiIndex, sign: str) -> Weights:
    _check_size(math.comb(len(levels), 2))
    return _differences(levels, sign, combinations(range(len(levels)), 2))


def _consecutive(levels: pd.MultiIndex, sign: str) -> Weights:
    return _differences(levels, sign, ((at, at - 1) for at in range(1, len(levels))))


def _against(reference: Any, levels: pd.MultiIndex, sign: str) -> Weights:
    first = _place(reference, levels, "reference")
    return _differences(levels, sign, ((at, first) for at in range(len(levels)) if at != first))


def _polynomial(levels: pd.MultiIndex, _: str) -> Weights:
    """Orthogonal over evenly spaced levels, by Chebyshev's recurrence, and then in their lowest whole numbers."""
    if levels.nlevels > 1:
        raise ValueError(f"Polynomial contrasts are of one factor; got {list(levels.names)}. Give the others as by.")
    n, found = len(levels), []
    places = np.array([Fraction(2 * at - n + 1, 2) for at in range(n)])
    before, scores = places**0, places
    for degree, name in enumerate(_DEGREES[: n - 1], 1):
        whole = [int(each) for each in scores * math.lcm(*(each.denominator for each in scores))]
        found.append((name, np.array(whole, dtype=float) / math.gcd(*whole)))
        before, scores = scores, places * scores - before * Fraction(degree**2 * (n**2 - degree**2), 16 * degree**2 - 4)
    return found


def _uneven(means: Means) -> list[str]:
    values = pd.to_numeric(pd.Series(means.index.unique(-1).to_numpy()), errors="coerce").to_numpy(dtype=float)
    if np.isnan(values).any() or np.allclose(np.diff(values), values[1] - values[0]):
        return []
    return [
        f"Polynomial contrasts take the levels of {means.index.names[-1]} as evenly spaced, which their values are "
        "not. For a trend in those, give kind your own weights."
    ]


def _interaction(levels: pd.MultiIndex, sign: str) -> Weights:
    """(Aᵢ − Aⱼ)(Bₖ − Bₗ), for i < j and k < l."""
    own = [pd.MultiIndex.from_arrays([levels.unique(at)]) for at in range(levels.nlevels)]
    if len(own) != 2 or len(own[0]) * len(own[1]) != len(levels):
        raise ValueError(
            f'kind="interaction" needs two crossed factors, as in factor=["arm", "visit"]; got {list(levels.names)}.'
        )
    _check_size(math.prod(math.comb(len(each), 2) for each in own))
    pairs = product(*(_pairwise(each, sign) for each in own))
    return [(f"({a}):({b})", np.kron(first, second)) for (a, first), (b, second) in pairs]


def _numbers(name: Any, weights: Any) -> _Given:
    try:
        row = np.array(list(dict(weights).values() if hasattr(weights, "keys") else weights), dtype=float).ravel()
    except (TypeError, ValueError):
        raise ValueError(
            f"The contrast {name!r} must have a list of weights, one for each level; got {weights!r}."
        ) from None
    check_weights(f"The contrast {name!r}", row)
    return _Given(row, list(weights.keys()) if hasattr(weights, "keys") else None)


def _custom(given: Mapping[Any, _Given], levels: pd.MultiIndex, _: str) -> Weights:
    found = []
    for name, (weights, labels) in given.items():
        if labels:
            places = [_place(label, levels, f"The contrast {name!r}") for label in labels]
            weights = np.bincount(places, weights, len(levels))
        if len(weights) != len(levels):
            listed = ", ".join(" ".join(map(label_text, key)) for key in levels[:20])
            raise ValueError(
                f"The contrast {name!r} has {len(weights)} weights, and {' with '.join(levels.names)} has "
                f"{len(levels)} levels: {listed}. Give one for each, in that order."
            )
        found.append((str(name), weights))
    return found


def _place(label: Any, levels: pd.MultiIndex, owner: str) -> int:
    """That of a label, which for several factors is a list of labels."""
    parts = list(label) if isinstance(label, tuple | list) else [label]
    if len(parts) != levels.nlevels:
        raise ValueError(f"{owner} must name one level of {' and one of '.join(levels.names)}; got {label!r}.")
    is_it = np.ones(len(levels), dtype=bool)
    for at, part in enumerate(parts):
        codes, labels = pd.factorize(levels.get_level_values(at).to_numpy(dtype=object))
        if (place := find_labels(np.array([part], dtype=object), labels)[0]) < 0:
            raise ValueError(
                f"{owner} has the level {label_text(part)!r}, which is not among those of {levels.names[at]} that are "
                f"compared here. Use one of {', '.join(map(label_text, labels[:20]))}."
            )
        is_it &= codes == place
    if not is_it.any():
        raise ValueError(f"{owner} names levels that never occur together: {label!r}. Choose others.")
    return int(is_it.argmax())


def _check_size(n_rows: int) -> None:
    check_limit(n_rows, _MOST_ROWS, "pairs of means", "Choose some levels with at.")


KINDS = {
    "pairwise": Kind(_pairwise, "tukey", words="in all pairs"),
    "consecutive": Kind(_consecutive, "multivariate_t", words="each with the one before"),
    "polynomial": Kind(_polynomial, notes=_uneven, words="by orthogonal polynomials"),
    "interaction": Kind(_interaction, words="by differences of differences"),
}
