"""Checks of an estimator's parameters."""

from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from mixedtests.arrays import Floats


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse a `value` that is not one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_integer(name: str, value: Any, minimum: int) -> None:
    """Refuse a `value` that is not a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}; got {value!r}.")


def check_chance(name: str, value: Any) -> None:
    """Refuse a `value` that is not strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1; got {value!r}.")


def check_number(name: str, value: Any, above: float = -np.inf) -> None:
    """Refuse a `value` that is not a finite number, `above` some bound."""
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < np.inf:
        raise ValueError(
            f"{name} must be a finite number{f' above {above:g}' if above > -np.inf else ''}; got {value!r}."
        )


def check_flag(name: str, value: Any) -> None:
    """Refuse a `value` that is not a boolean."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")


def check_pair(name: str, value: Any, method: Any, pairs: Mapping[str, Collection[str]], where: str = "") -> None:
    """Refuse a `method` that does not go with `value`, and list the pairs that do."""
    if isinstance(value, str) and isinstance(method, str) and method in pairs.get(value, ()):
        return
    allowed = "; ".join(f"{key!r} with {', '.join(map(repr, methods))}" for key, methods in pairs.items())
    raise ValueError(f"{name}={value!r} with method={method!r} is not available{where}. Choose {allowed}.")


def read_generator(random_state: Any) -> np.random.Generator:
    """One from a seed. A generator is itself, and so is advanced by its use."""
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            f"random_state must be None, an integer from 0 or a Generator; got {random_state!r}."
        ) from None


def read_quantiles(quantiles: Any) -> Floats:
    """One or more probabilities, as an array."""
    probabilities = np.ravel(np.asarray(quantiles, dtype=float))
    if not ((probabilities > 0) & (probabilities < 1)).all():
        raise ValueError(f"quantiles must lie between 0 and 1, such as 0.97; got {quantiles!r}.")
    return probabilities
