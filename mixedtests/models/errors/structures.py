"""The correlation structures. Each is a function of its parameters θ, (..., n_parameters), and of pairs of places.

Any real θ is allowed. The functions are differentiated by a complex step, so they use no `abs` and no comparison of θ.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import combinations, pairwise

import numpy as np
from scipy.optimize import brentq

from mixedtests.arrays import Floats, Ints
from mixedtests.limits import MAX_STRUCTURED_VISITS, MAX_UNSTRUCTURED_VISITS
from mixedtests.models.errors.chain import Chain
from mixedtests.models.errors.correlation import Correlation, Exchangeable, Function, Independent, distances
from mixedtests.models.errors.field import Field
from mixedtests.models.errors.grid import Grid
from mixedtests.models.errors.variances import FAR

Curve = Callable[[Floats], Floats]

_OVER = "within subjects, over the {n_visits} visits of {along}"


def _ar1(theta: Floats, before: Ints, after: Ints) -> Floats:
    return np.tanh(theta) ** (after - before)


def _exponential(distance: Floats) -> Floats:
    return np.exp(-distance)


def _gaussian(distance: Floats) -> Floats:
    return np.exp(-(distance**2))


def _rational(distance: Floats) -> Floats:
    return 1 / (1 + distance**2)


def _linear(distance: Floats) -> Floats:
    return np.where(distance.real < 1, 1 - distance, 0)


def _spherical(distance: Floats) -> Floats:
    return np.where(distance.real < 1, 1 - distance * (1.5 - 0.5 * distance**2), 0)


def _compound(theta: Floats, before: Ints, after: Ints) -> Floats:
    return np.tanh(theta) * np.ones(len(before))


def _durbin(theta: Floats) -> tuple[Floats, Floats]:
    """From the partial autocorrelations tanh θ: the autocorrelations from lag 0 on, and the autoregression."""
    lags = np.ones((*theta.shape[:-1], 1), theta.dtype)
    coef = theta[..., :0]
    left = 1
    for pacf in np.moveaxis(np.tanh(theta), -1, 0)[..., None]:
        further = pacf * left + (coef * lags[..., :0:-1]).sum(axis=-1, keepdims=True)
        lags = np.concatenate([lags, further], axis=-1)
        coef = np.concatenate([coef - pacf * coef[..., ::-1], pacf], axis=-1)
        left = left * (1 - pacf**2)
    return lags, coef


def _toeplitz(theta: Floats, before: Ints, after: Ints) -> Floats:
    return _durbin(theta)[0][..., after - before]


def _arma_coefficients(p: int, theta: Floats) -> Floats:
    """Both polynomials come from partial autocorrelations, so the process is stationary and invertible (Jones 1980)."""
    return np.concatenate([_durbin(theta[..., :p])[1], -_durbin(-theta[..., p:])[1]], axis=-1)


def _arma(p: int, theta: Floats, before: Ints, after: Ints) -> Floats:
    """The moving average of an autoregression, whose autocorrelations follow its own recursion."""
    (first, coef), q, wanted = _durbin(theta[..., :p]), theta.shape[-1] - p, np.r_[0, after - before]
    lags = np.zeros((*theta.shape[:-1], max(wanted.max() + q, p) + 1), theta.dtype)
    lags[..., : p + 1] = first
    for lag in range(p + 1, lags.shape[-1] if p else 0):
        lags[..., lag] = (coef[..., ::-1] * lags[..., lag - p : lag]).sum(axis=-1)
    weights = np.concatenate([first[..., :1], _arma_coefficients(p, theta)[..., p:]], axis=-1)
    shifts = np.subtract.outer(np.arange(q + 1), np.arange(q + 1))
    found = np.einsum("...a,...b,...kab->...k", weights, weights, lags[..., np.abs(wanted[:, None, None] + shifts)])
    return found[..., 1:] / found[..., :1]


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

    Parameters that are no correlations have `names` and `values`. Two such structures of one `family` differ in which
    they have, and one that is `absent` has that θ. Searches also begin at these `shifts` of θ.
    """

    kind: type[Correlation]
    function: Function
    parameters: Callable[[Floats, Floats], Floats]
    places: str | None
    label: str
    pairs: Callable[[int], list[tuple[int, int]]] = lambda n_visits: [(0, 1)]
    most_visits: int | None = None
    variance_by_visit: bool = False
    names: tuple[str, ...] = ()
    values: Curve = np.positive
    family: str = ""
    absent: float = 0.0
    shifts: tuple[tuple[float, ...], ...] = ()
    n_ranges: int = 0  # those at which the likelihood is scanned for further maxima
    is_kinked: bool = False  # at each distance, as a function of the range
    words: str = field(kw_only=True)  # for a paper; they may quote the columns it runs {along}, and {n_visits}

    @property
    def is_continuous(self) -> bool:
        """Whether correlations decay with distance, so that independence is a limit and no value of θ."""
        return self.places in ("times", "coordinates")

    @property
    def has_nugget(self) -> bool:
        """Whether two rows at one place may differ."""
        return "nugget" in self.names

    @property
    def is_stationary(self) -> bool:
        """Whether a single series can determine it."""
        return self.places is not None and not self.most_visits

    def n_parameters(self, n_visits: int) -> int:
        """The length of θ."""
        return len(self.names or self.pairs(n_visits))

    def matrix(self, theta: Floats, places: Floats) -> Floats:
        """R for one θ."""
        rows, columns = np.triu_indices(len(places), 1)
        ends = [places[rows], places[columns]]
        before, after = np.sort(ends, axis=0) if places.ndim == 1 else ends
        matrix = np.eye(len(places))
        matrix[rows, columns] = matrix[columns, rows] = self.function(theta, before, after)
        return matrix


def _spatial(name: str, at_distance: Curve, n_ranges: int, *, is_kinked: bool = False) -> Structure:
    """A correlation `at_distance` over a range. θ is minus the log of that, then the log odds of any nugget."""
    words = f"{'an' if name[0] == 'e' else 'a'} {name} correlation within subjects over the distance in {{along}}"
    return Structure(
        Field,
        partial(_decayed, at_distance),
        partial(_rate, at_distance),
        "coordinates",
        "",
        names=("range",),
        values=_range_and_nugget,
        family=name,
        absent=-FAR,
        n_ranges=n_ranges,
        is_kinked=is_kinked,
        words=words,
    )


def _decayed(at_distance: Curve, theta: Floats, before: Floats, after: Floats) -> Floats:
    found = at_distance(np.exp(theta[..., :1]) * distances(before, after))
    return found / (1 + np.exp(theta[..., 1:])) if theta.shape[-1] > 1 else found


def _range_and_nugget(theta: Floats) -> Floats:
    return np.concatenate([np.exp(-theta[..., :1]), 1 / (1 + np.exp(-theta[..., 1:]))], axis=-1)


def _rate(at_distance: Curve, matrix: Floats, places: Floats) -> Floats:
    """That which gives the first pair its correlation."""
    logs = np.array(brentq(lambda log: at_distance(np.exp(log)) - matrix[0, 1], -FAR, FAR) if matrix[0, 1] > 0 else 70)
    return logs - np.log(distances(places[:1], places[1:2]))


def _with_no_nugget(parameters: Callable[[Floats, Floats], Floats], matrix: Floats, places: Floats) -> Floats:
    return np.r_[parameters(matrix, places), -FAR]


@cache
def with_nugget(name: str) -> Structure:
    """A spatial structure in which a share of the variance is each row's own."""
    plain = STRUCTURES[name]
    parameters, words = partial(_with_no_nugget, plain.parameters), f"{plain.words}, with a nugget"
    return replace(plain, parameters=parameters, names=("range", "nugget"), shifts=((0, FAR - 1),), words=words)


@cache
def arma(p: int, q: int) -> Structure:
    """At a moving average of zero it may be any of many autoregressions, so searches begin on either side."""
    names = (*(f"ar({lag + 1})" for lag in range(p)), *(f"ma({lag + 1})" for lag in range(q)))
    return Structure(
        Field,
        partial(_arma, p),
        partial(_autoregression, p, q),
        "order",
        "",
        pairs=lambda n_visits: [(0, lag + 1) for lag in range(p + q)],
        names=names,
        values=partial(_arma_coefficients, p),
        family="arma",
        shifts=tuple((*p * [0.0], *q * [side]) for side in (0.3, -0.6)) if p and q else (),
        words=f"an ARMA({p}, {q}) correlation {_OVER}",
    )


def _autoregression(p: int, q: int, matrix: Floats, places: Floats) -> Floats:
    """Without any, the first moving average has the sign of the first correlation."""
    first = _partials(matrix, places)[: max(p, 1)]
    return np.r_[first, np.zeros(p + q - len(first))]


def _nothing(theta: Floats, before: Ints, after: Ints) -> Floats:
    return np.zeros((*theta.shape[:-1], len(before)))


STRUCTURES: dict[str | None, Structure] = {
    None: Structure(
        Independent, _nothing, lambda matrix, places: np.empty(0), None, "", lambda n_visits: [], words="no correlation"
    ),
    "ar1": Structure(
        Chain, _ar1, _first_pair, "order", "lag 1", words=f"a first-order autoregressive correlation {_OVER}"
    ),
    "car1": Structure(
        Chain,
        partial(_decayed, _exponential),
        partial(_rate, _exponential),
        "times",
        "one unit of {time} apart",
        words="a correlation within subjects that decayed exponentially with the distance in {along}",
    ),
    "arma": arma(1, 1),
    "exponential": _spatial("exponential", _exponential, 8),
    "gaussian": _spatial("Gaussian", _gaussian, 12),
    "linear": _spatial("linear", _linear, 40, is_kinked=True),
    "rational": _spatial("rational quadratic", _rational, 8),
    "spherical": _spatial("spherical", _spherical, 30),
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
