"""A family's responses over all subjects. Each predictor has independent normal effects, of some `variances`."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import product

import numpy as np
from scipy.special import roots_hermitenorm

from mixedtests.arrays import Floats
from mixedtests.models.families.distributions import MEAN, Trials
from mixedtests.models.families.family import Family, Predictors
from mixedtests.models.families.jets import Jet, up_to

_N_NODES, _N_OTHER_NODES = 80, 20  # for the mean's effects, and for those of each other parameter
_STEPS = np.linspace(-4.5, 4.5, 121)
_EVEN_NODES = np.linspace(-7, 7, 281)  # close together, as the cdf of a large count is all but a step in η
_OUT_OF_REACH = 6.0  # standard deviations, beyond which a node has too little weight to matter
_FARTHEST, _N_HALVINGS = 200.0, 40  # of the search for a mode, in standard deviations


def averaged(function: Callable[[Predictors], Floats], at: Predictors, variances: Predictors) -> Floats:
    """A function of the predictors, by Gauss–Hermite quadrature. Nodes beyond a pole of the link are left out."""
    total, weights = np.zeros(()), np.zeros(())
    for weight, there in _nodes(at, variances):
        is_finite = np.isfinite(values := function(there))
        total, weights = total + weight * np.where(is_finite, values, 0), weights + weight * is_finite
    return total / np.where(weights > 0, weights, np.nan)


def marginal_mean(family: Family, at: Predictors, variances: Predictors, trials: Trials = 1.0) -> Floats:
    """That of one trial."""
    return averaged(lambda there: family.mean(there, trials), at, variances)


def check_finite_mean(family: Family, at: Predictors, variances: Predictors) -> None:
    """Refuse effects that can reach a pole of the link."""
    if family.link.has_pole and (at[MEAN] < _OUT_OF_REACH * np.sqrt(variances.get(MEAN, 0.0))).any():
        raise ValueError(
            f"Under link={family.link.name!r} the mean is infinite where the predictor is zero, which some subjects "
            "can reach. So the population has no mean, and new subjects cannot be drawn. Leave link out, or ask only "
            'for the mean of a typical subject, with scale="response".'
        )


def marginal_log_density(family: Family, at: Predictors, variances: Predictors, y: Floats, trials: Trials) -> Floats:
    """That of each row alone."""
    sds, total = np.sqrt(np.maximum(variances.get(MEAN, 0.0), 0)), np.full(len(y), -np.inf)
    with np.errstate(all="ignore"):
        for weight, there in _nodes(at, {name: each for name, each in variances.items() if name != MEAN}):
            total = np.logaddexp(total, np.log(weight) + _over_mean(family, there, sds, y, trials))
        return total + family.constant(y, trials)


def predictive(family: Family, at: Predictors, variances: Predictors, trials: Floats, shares: Floats) -> Floats:
    """The mean, the sd and the quantiles at some `shares`, as rows."""
    weights = np.exp(-(_EVEN_NODES**2) / 2) / np.exp(-(_EVEN_NODES**2) / 2).sum()
    nodes = {**at, MEAN: at[MEAN] + np.sqrt(variances[MEAN]) * _EVEN_NODES[:, None]}
    others = {name: each for name, each in variances.items() if name != MEAN}

    def over_all(function: Callable[[Predictors], Floats]) -> Floats:
        return averaged(lambda there: weights @ np.nan_to_num(function(there), nan=np.nan, posinf=0), nodes, others)

    def cdf(y: Floats) -> Floats:
        return over_all(lambda there: family.cdf(there, y[:, None], trials))

    mean = over_all(lambda there: trials * family.mean(there, trials))
    squares = over_all(lambda there: family.variance(there, trials) + (trials * family.mean(there, trials) - mean) ** 2)
    least = (family.span(trials) or (0.0,))[0]
    most = least + (mean - least) / (1 - shares[:, None])  # by Markov's inequality
    return np.vstack([mean, np.sqrt(squares), quantiles(family, cdf, shares[:, None], least, most)])


def quantiles(family: Family, cdf: Callable[[Floats], Floats], shares: Floats, least: float, most: Floats) -> Floats:
    """The least responses at which a `cdf` reaches some `shares`, by bisection."""
    low = np.full(most.shape, least)
    high = np.where(cdf(low) >= shares, low, most)
    while ((family.floor(np.nextafter(family.floor(high), -np.inf)) > low) & (high - low > 1e-10 * np.abs(high))).any():
        middle = (low + high) / 2
        is_above = cdf(middle) >= shares
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    return family.floor(high)


def _over_mean(family: Family, at: Predictors, sds: Floats, y: Floats, trials: Trials) -> Floats:
    """By the trapezoid rule, on nodes that crowd about the mode. A node beyond the link's bound counts for nothing."""

    def local(effects: Floats, order: int) -> Jet:
        return family.local({**at, MEAN: at[MEAN] + sds * effects}, y, trials, up_to((MEAN,) * order))

    mode = np.zeros(len(y))
    for halving in range(1, _N_HALVINGS):
        mode += _FARTHEST / 2**halving * np.sign(np.nan_to_num(sds * local(mode, 1).derivative(MEAN)) - mode)
    width = np.fmax(1 - sds**2 * local(mode, 2).derivative(MEAN, MEAN), 1) ** -0.5
    total = np.full(len(y), -np.inf)
    for step in _STEPS:
        effects = mode + width * np.sinh(step)
        total = np.logaddexp(total, np.fmax(local(effects, 0).value, -np.inf) - effects**2 / 2 + np.log(np.cosh(step)))
    return total + np.log(width * (_STEPS[1] - _STEPS[0]) / np.sqrt(2 * np.pi))


def _nodes(at: Predictors, variances: Predictors) -> Iterator[tuple[float, Predictors]]:
    sds = {name: np.sqrt(np.maximum(each, 0)) for name, each in variances.items() if np.any(each)}
    for choice in product(*(_rule(_N_NODES if name == MEAN else _N_OTHER_NODES) for name in sds)):
        moved = {name: at[name] + node * sds[name] for name, (node, _) in zip(sds, choice, strict=True)}
        yield float(np.prod([weight for _, weight in choice])), {**at, **moved}


@cache
def _rule(n_nodes: int) -> list[tuple[float, float]]:
    nodes, weights = roots_hermitenorm(n_nodes)
    return list(zip(nodes, weights / weights.sum(), strict=True))
