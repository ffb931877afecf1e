"""The distributions of successes out of trials, and of shares. θ is the log odds of the mean p."""

from functools import partial

import numpy as np
from scipy.special import betainc, expit, gammaln

from mixedtests.arrays import Floats
from mixedtests.models.families import special
from mixedtests.models.families.distributions import Distribution, Trials
from mixedtests.models.families.jets import Jet
from mixedtests.models.families.links import OF_SHARES, Logit

_LOGIT = Logit()
_NEAREST = 1e-12  # to 0 and to 1, of a share that is drawn


class Binomial(Distribution):
    """Successes in independent trials."""

    name, mean_name, links, has_trials = "binomial", "probability", OF_SHARES, True
    scales = {"logit": ("log odds", "odds_ratio"), "log": ("log risk", "risk_ratio")}  # noqa: RUF012
    if_overdispersed = 'family="beta_binomial" or a random intercept for each row'

    def kernel(self, theta: Jet, delta: Jet, y: Floats, trials: Trials) -> Jet:
        return theta.through(partial(_binomial, y, trials))

    def constant(self, y: Floats, trials: Trials) -> Floats:
        if np.max(trials) == 1:
            return np.zeros(np.shape(y))
        return gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)

    def variance(self, theta: Floats, delta: Floats, trials: Trials) -> Floats:
        return trials * _LOGIT.slope(theta)

    def draw(self, rng: np.random.Generator, theta: Floats, delta: Floats, trials: Trials) -> Floats:
        return rng.binomial(np.asarray(trials, dtype=np.int64), expit(theta))

    def cdf(self, theta: Floats, delta: Floats, y: Floats, trials: Trials) -> Floats:
        return np.where(y < trials, betainc(np.maximum(trials - y, 1), y + 1, expit(-theta)), 1.0)

    def start(self, y: Floats, trials: Trials) -> Floats:
        return (y + 0.5) / (trials + 1)

    @property
    def plain(self) -> Distribution:
        return Binomial()


class BetaBinomial(Binomial):
    """Each row's chance is beta, with the parameters φp and φ(1 − p). δ is log φ."""

    name, has_dispersion, limit = "beta-binomial", True, "binomial"
    is_orthogonal, if_overdispersed = False, Distribution.if_overdispersed

    def kernel(self, theta: Jet, delta: Jet, y: Floats, trials: Trials) -> Jet:
        failing = delta - theta.through(special.softplus)
        parts = ((failing + theta, y), (failing, trials - y))
        a, b = (size.through(partial(special.log_rising, count)) for size, count in parts)
        return super().kernel(theta, delta, y, trials) + a + b - delta.through(partial(special.log_rising, trials))

    def variance(self, theta: Floats, delta: Floats, trials: Trials) -> Floats:
        return super().variance(theta, delta, trials) * (1 + (trials - 1) * expit(-delta))

    def draw(self, rng: np.random.Generator, theta: Floats, delta: Floats, trials: Trials) -> Floats:
        return rng.binomial(np.asarray(trials, dtype=np.int64), rng.beta(*_sizes(theta, delta)))

    def cdf(self, theta: Floats, delta: Floats, y: Floats, trials: Trials) -> Floats:
        """Each chance follows from the one before."""
        shape = np.broadcast_shapes(*map(np.shape, (theta, delta, y, trials)))
        theta, delta, y, trials = (np.broadcast_to(each, shape).ravel() for each in (theta, delta, y, trials))
        logs = self.log_zero(theta, delta, trials)
        found, rows, count = np.where(y < trials, np.exp(logs), 1.0), np.flatnonzero(y < trials), 0
        a, b = _sizes(theta, delta)
        while len(rows := rows[y[rows] > count]):
            left = trials[rows] - count
            logs[rows] += np.log(left * (a[rows] + count) / ((count + 1) * (b[rows] + left - 1)))
            found[rows] += np.exp(logs[rows])
            count += 1
        return found.reshape(shape)

    def start_dispersion(self, theta: Floats, y: Floats) -> Floats | float:
        return 2.5


class Beta(Distribution):
    """Its parameters are φp and φ(1 − p), and δ is log φ."""

    name, mean_name, links, is_discrete = "beta", "share", OF_SHARES, False
    scales = {"logit": ("log odds", "odds_ratio"), "log": ("log share", "share_ratio")}  # noqa: RUF012
    has_dispersion, is_orthogonal = True, False

    def kernel(self, theta: Jet, delta: Jet, y: Floats, trials: Trials) -> Jet:
        log_rest = -theta.through(special.softplus)

        def side(log_mean: Jet, log_y: Floats) -> Jet:
            size = delta + log_mean
            return size.through(special.exp) * (log_y - log_mean) - size.through(special.stirling)

        return side(log_rest + theta, np.log(y)) + side(log_rest, np.log1p(-y))

    def normaliser(self, delta: Jet, y: Floats, trials: Trials) -> Jet | float:
        return delta.through(special.stirling)

    def constant(self, y: Floats, trials: Trials) -> Floats:
        return -np.log(y) - np.log1p(-y)

    def variance(self, theta: Floats, delta: Floats, trials: Trials) -> Floats:
        return _LOGIT.slope(theta) * expit(-delta)

    def draw(self, rng: np.random.Generator, theta: Floats, delta: Floats, trials: Trials) -> Floats:
        return np.clip(rng.beta(*_sizes(theta, delta)), _NEAREST**2, 1 - _NEAREST)

    def cdf(self, theta: Floats, delta: Floats, y: Floats, trials: Trials) -> Floats:
        return betainc(*_sizes(theta, delta), np.minimum(y, 1))

    def start(self, y: Floats, trials: Trials) -> Floats:
        return y

    def start_dispersion(self, theta: Floats, y: Floats) -> Floats | float:
        """Half of what the regression leaves is taken to be the subjects'."""
        ratio = _LOGIT.slope(theta).sum(axis=1) / ((y - expit(theta)) ** 2).sum(axis=1)
        return np.log(np.maximum(2 * ratio - 1, 1))[:, None]

    @property
    def plain(self) -> Distribution:
        return Binomial()

    def fault(self, y: Floats) -> tuple[np.ndarray, str]:
        if (y < 0).any() or (y > 1).any():
            return (y < 0) | (y > 1), "is no share. Divide a percentage by 100, and a score by its largest value."
        counted = 'If it is successes out of trials, use family="beta_binomial".'
        squeeze = "move all n shares a little inwards, as (y * (n - 1) + 0.5) / n does"
        if (y == 1).any():
            return y == 1, f"is a share of exactly 1, which a beta cannot be. {counted} Or else {squeeze}."
        return y == 0, f'is a share of exactly 0, which a beta cannot be. {counted} Or give hurdle="1", or {squeeze}.'


def _binomial(y: Floats, trials: Trials, theta: Floats, order: int) -> list[Floats]:
    odds = np.exp(-np.abs(theta))  # of the rarer outcome, so that nothing overflows
    commoner, missed = 1 / (1 + odds), y - trials * ~np.signbit(theta)  # the rarer outcomes, as + or −
    rarer = trials * odds * commoner
    found = [missed * theta - trials * np.log1p(odds), missed + np.copysign(rarer, theta), -rarer * commoner]
    return [*found, found[2] * np.copysign(2 * commoner - 1, -theta)] if order == 3 else found


def _sizes(theta: Floats, delta: Floats) -> tuple[Floats, Floats]:
    return np.exp(delta) * expit(theta) + 1e-300, np.exp(delta) * expit(-theta) + 1e-300
