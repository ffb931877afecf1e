"""The correlation structures. Each is a function of its parameters θ, (..., n_parameters), and of pairs of places.

Any real θ is allowed. The functions are differentiated by a complex step, so they use no `abs` and no comparison of θ.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations, pairwise

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.limits import MAX_STRUCTURED_VISITS, MAX_UNSTRUCTURED_VISITS
from mixedtests.models.errors.chain import Chain
from mixedtests.models.errors.correlation import Correlation, Exchangeable, Function, Independent
from mixedtests.models.errors.grid import Field, Grid

Curve = Callable[[Floats], Floats]

_OVER = "within subjects, over the {n_visits} visits of {along}"


def _ar1(theta: Floats, before: Ints, after: Ints) -> Floats:
    return np.tanh(theta) ** (after - before)


def _exponential(distance: Floats) -> Floats:
    return np.exp(-distance)


def _exponential_distance(rho: Floats) -> Floats:
    return -np.log(rho)


def _compound(theta: Floats, before: Ints, after: Ints) -> Floats:
    return np.tanh(theta) * np.ones(len(before))


def _toeplitz(theta: Floats, before: Ints, after: Ints) -> Floats:
    """From the partial autocorrelations tanh θ, by Durbin's recursion."""
    lags = np.ones_like(theta[..., :1])
    coef = theta[..., :0]
    left = 1
    for pacf in np.split(np.tanh(theta), theta.shape[-1], axis=-1):
        further = pacf * left + (coef * lags[..., :0:-1]).sum(axis=-1, keepdims=True)
        lags = np.concatenate([lags, further], axis=-1)
        coef = np.concatenate([coef - pacf * coef[..., ::-1], pacf], axis=-1)
        left = left * (1 - pacf**2)
    return lags[..., after - before]


def _antedependence(theta: Floats, before: Ints, after: Ints) -> Floats:
    steps = np.arange(theta.shape[-1])
    onwards = np.where(steps[:, None] <= steps, np.tanh(theta)[..., None, :], 1).cumprod(axis=-1)
    return onwards[..., before, after - 1]


def _unstructured(theta: Floats, before: Ints, after: Ints) -> Floats:
    """From a triangular factor, whose rows are (sinh θ, 1) scaled to length 1."""
    n_visits = round((1 + np.sqrt(1 + 8 * theta.shape[-1])) / 2)
    factor = np.eye(n_visits) + np.zeros_like(theta[..., :1, None])
    factor[..., np.tri(n_visits, k=-1, dtype=bool)] = np.sinh(theta)
    factor /= np.sqrt((factor**2).sum(axis=-1, keepdims=True))
    return (factor @ factor.swapaxes(-1, -2))[..., before, after]


def _neighbours(matrix: Floats, places: Floats) -> Floats:
    return np.arctanh(np.diag(matrix, 1))


def _first_pair(matrix: Floats, places: Floats) -> Floats:
    return np.arctanh(matrix[0, 1:2])


def _partials(matrix: Floats, places: Floats) -> Floats:
    regressions = np.linalg.inv(np.linalg.cholesky(matrix))
    return np.arctanh(np.clip(-regressions[1:, 0] / np.diag(regressions)[1:], -1 + 1e-12, 1 - 1e-12))


def _factor(matrix: Floats, places: Floats) -> Floats:
    factor = np.linalg.cholesky(matrix)
    return np.arcsinh((factor / np.diag(factor)[:, None])[np.tril_indices(len(matrix), -1)])


@dataclass(frozen=True)
class Structure:
    """`kind` does the algebra. `parameters` undoes `function`, given a correlation matrix and its visits' places.

    `pairs` are the places whose correlations determine all others, given the number of visits; `label` names one.
    A place is a visit's number in the `"order"` of time or of its `"labels"`, one of the `"times"` themselves, or a
    row of `"coordinates"`.
    """

    kind: type[Correlation]
    function: Function
    parameters: Callable[[Floats, Floats], Floats]
    places: str | None
    label: str
    pairs: Callable[[int], list[tuple[int, int]]] = lambda n_visits: [(0, 1)]
    most_visits: int | None = None
    variance_by_visit: bool = False
    words: str = field(kw_only=True)  # for a paper; they may quote the columns it runs {along}, and {n_visits}

    @property
    def is_continuous(self) -> bool:
        """Whether correlations decay with distance, so that independence is a limit and no value of θ."""
        return self.places in ("times", "coordinates")

    def matrix(self, theta: Floats, places: Floats) -> Floats:
        """R for one θ."""
        rows, columns = np.triu_indices(len(places), 1)
        ends = [places[rows], places[columns]]
        before, after = np.sort(ends, axis=0) if places.ndim == 1 else ends
        matrix = np.eye(len(places))
        matrix[rows, columns] = matrix[columns, rows] = self.function(theta, before, after)
        return matrix


def _decaying(at_distance: Curve, distance_at: Curve, kind: type[Correlation] = Field) -> Structure:
    """A correlation `at_distance` over a range, with the inverse of that function. θ is minus the log of the range."""
    places = "coordinates" if kind is Field else "times"
    words = "a correlation within subjects that decayed exponentially with the distance in {along}"
    function, parameters = partial(_decayed, at_distance), partial(_rate, distance_at)
    return Structure(kind, function, parameters, places, "one unit of {time} apart", words=words)


def _decayed(at_distance: Curve, theta: Floats, before: Floats, after: Floats) -> Floats:
    return at_distance(np.exp(theta) * distances(before, after))


def _rate(distance_at: Curve, matrix: Floats, places: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(np.minimum(distance_at(matrix[0, 1:2]), 1e30) / distances(places[:1], places[1:2]))


def distances(before: Floats, after: Floats) -> Floats:
    """Between pairs of places."""
    return np.abs(after - before) if before.ndim == 1 else np.linalg.norm(after - before, axis=1)


def _nothing(theta: Floats, before: Ints, after: Ints) -> Floats:
    return np.zeros((*theta.shape[:-1], len(before)))


STRUCTURES: dict[str | None, Structure] = {
    None: Structure(
        Independent, _nothing, lambda matrix, places: np.empty(0), None, "", lambda n_visits: [], words="no correlation"
    ),
    "ar1": Structure(
        Chain, _ar1, _first_pair, "order", "lag 1", words=f"a first-order autoregressive correlation {_OVER}"
    ),
    "car1": _decaying(_exponential, _exponential_distance, Chain),
    "exponential": _decaying(_exponential, _exponential_distance),
    "compound": Structure(
        Exchangeable,
        _compound,
        _first_pair,
        None,
        "any two rows",
        words="one correlation between any two rows of a subject",
    ),
    "toeplitz": Structure(
        Grid,
        _toeplitz,
        _partials,
        "order",
        "lag {lag}",
        pairs=lambda n_visits: [(0, lag) for lag in range(1, n_visits)],
        most_visits=MAX_STRUCTURED_VISITS,
        words=f"a Toeplitz correlation {_OVER}",
    ),
    "antedependence": Structure(
        Chain,
        _antedependence,
        _neighbours,
        "order",
        "{before}, {after}",
        pairs=lambda n_visits: list(pairwise(range(n_visits))),
        most_visits=MAX_STRUCTURED_VISITS,
        variance_by_visit=True,
        words=f"a first-order antedependence covariance {_OVER}",
    ),
    "unstructured": Structure(
        Grid,
        _unstructured,
        _factor,
        "labels",
        "{before}, {after}",
        pairs=lambda n_visits: list(combinations(range(n_visits), 2)),
        most_visits=MAX_UNSTRUCTURED_VISITS,
        variance_by_visit=True,
        words=f"an unstructured covariance {_OVER}",
    ),
}
