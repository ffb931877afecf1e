"""Values with their partial derivatives, which arithmetic carries along exactly (Griewank and Walther 2008, ch. 13).

So a density is written once, as its formula, and gives whichever derivatives are asked for and no others.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from mixedtests.arrays import Floats

Key = tuple[str, ...]  # the sorted names of the variables, as often as each is differentiated in
Keys = tuple[Key, ...]
Function = Callable[[Floats, int], Sequence[Any]]  # of a point and an order: the value, and the derivatives up to that


@cache
def up_to(*highest: Key) -> Keys:
    """These derivatives, with all the lower ones that they need."""
    found = {part for key in ((), *highest) for _, part, _ in _splits(tuple(sorted(key)))}
    return tuple(sorted(found, key=lambda key: (len(key), key)))


class Jet:
    """`terms` has the value under `()`, and those of the derivatives `keys` that are not zero."""

    __slots__ = ("keys", "terms")
    __array_ufunc__ = None  # an array on the left leaves the arithmetic to this class

    def __init__(self, terms: dict[Key, Any], keys: Keys) -> None:
        self.terms, self.keys = terms, keys

    @classmethod
    def variable(cls, name: str, value: Floats, keys: Keys) -> "Jet":
        """It is a constant, unless `keys` name it."""
        return cls({(): value, (name,): 1.0} if (name,) in keys else {(): value}, keys)

    @property
    def value(self) -> Floats:
        """That of the function itself."""
        return self.terms[()]

    def derivative(self, *names: str) -> Any:
        """In these variables."""
        return self.terms.get(tuple(sorted(names)), 0.0)

    def __add__(self, other: "Jet | Floats | float") -> "Jet":
        terms = dict(self.terms)
        for key, term in other.terms.items() if isinstance(other, Jet) else [((), other)]:
            terms[key] = terms[key] + term if key in terms else term
            if key and isinstance(terms[key], float) and not terms[key]:
                del terms[key]
        return Jet(terms, self.keys)

    __radd__ = __add__

    def __neg__(self) -> "Jet":
        return Jet({key: -term for key, term in self.terms.items()}, self.keys)

    def __sub__(self, other: "Jet | Floats | float") -> "Jet":
        return self + -other

    def __rsub__(self, other: Floats | float) -> "Jet":
        return -self + other

    def __mul__(self, other: "Jet | Floats | float") -> "Jet":
        """By Leibniz's rule."""
        if not isinstance(other, Jet):
            return Jet({key: _product(1.0, term, other) for key, term in self.terms.items()}, self.keys)
        terms: dict[Key, Any] = {}
        for key in self.keys:
            for count, left, right in _splits(key):
                if left in self.terms and right in other.terms:
                    _add(terms, key, _product(count, self.terms[left], other.terms[right]))
        return Jet(terms, self.keys)

    __rmul__ = __mul__

    def through(self, function: Function) -> "Jet":
        """A function of this, by Faà di Bruno's formula."""
        order, plan = _compositions(self.keys, tuple(self.terms))
        outer, terms = function(self.value, order), dict[Key, Any]()
        for key, count, blocks in plan:
            _add(terms, key, _product(count, outer[len(blocks)], *[self.terms[block] for block in blocks]))
        return Jet(terms, self.keys)

    def chained(self, name: str, inner: Sequence[Any]) -> "Jet":
        """In a new variable of that `name`, given the old one's value and derivatives in it."""
        terms: dict[Key, Any] = {}
        for key in self.keys:
            rest = tuple(each for each in key if each != name)
            for count, blocks in _partitions((name,) * (len(key) - len(rest))):
                if (outer := tuple(sorted(rest + (name,) * len(blocks)))) in self.terms:
                    _add(terms, key, _product(count, self.terms[outer], *[inner[len(block)] for block in blocks]))
        return Jet(terms, self.keys)

    def where(self, condition: np.ndarray, other: "Jet") -> "Jet":
        """This where the `condition` holds, and the `other` elsewhere."""
        keys = [key for key in self.keys if key in self.terms or key in other.terms]
        return Jet(
            {key: np.where(condition, self.terms.get(key, 0.0), other.terms.get(key, 0.0)) for key in keys}, self.keys
        )


def _add(terms: dict[Key, Any], key: Key, term: Any) -> None:
    terms[key] = terms[key] + term if key in terms else term


def _product(number: float, *factors: Any) -> Any:
    """Plain numbers are multiplied first, and mostly come to 1."""
    found = None
    for factor in factors:
        if isinstance(factor, float):
            number *= factor
        else:
            found = factor if found is None else found * factor
    return number if found is None else found if number == 1 else number * found


def _subsets(key: Key) -> Iterator[tuple[Key, Key]]:
    for size in range(len(key) + 1):
        for places in combinations(range(len(key)), size):
            yield tuple(key[at] for at in places), tuple(name for at, name in enumerate(key) if at not in places)


@cache
def _splits(key: Key) -> list[tuple[float, Key, Key]]:
    return [(float(count), *pair) for pair, count in Counter(_subsets(key)).items()]


@cache
def _partitions(key: Key) -> list[tuple[float, tuple[Key, ...]]]:
    """The ways to cut it into blocks, with how often each comes."""
    counts: Counter[tuple[Key, ...]] = Counter({} if key else {(): 1})
    for others, rest in _subsets(key[1:]) if key else ():
        for count, blocks in _partitions(rest):
            counts[tuple(sorted([(key[0], *others), *blocks]))] += int(count)
    return [(float(count), blocks) for blocks, count in counts.items()]


@cache
def _compositions(keys: Keys, present: Keys) -> tuple[int, list[tuple[Key, float, tuple[Key, ...]]]]:
    plan = [(key, *each) for key in keys for each in _partitions(key) if set(each[1]) <= set(present)]
    return max(len(blocks) for _, _, blocks in plan), plan
