"""Binary and count responses on the uneven factors of `dense.factors`."""

import numpy as np
from scipy.special import expit

from tests.models.dense import factors

RESPONSES = {"binomial": "cbind(s, n - s)", "poisson": "k", "negative_binomial": "m"}


def events(seed=0, n_rows=150):
    """`s` successes of `n`, binary `e`, Poisson `k` and overdispersed `m`, both over the exposure `w`."""
    data, rng = factors(seed, n_rows, sds=(1.6, 1.2, 1, 0.8)), np.random.default_rng(seed + 1)
    eta, n = (data["y"] - 2) / 3, rng.integers(1, 8, n_rows)
    counts = {
        "k": rng.poisson(data["w"] * np.exp(eta)),
        "m": rng.poisson(data["w"] * np.exp(eta) * rng.gamma(2, 1, n_rows)),
    }
    return data.drop(columns="y").assign(
        n=n, s=rng.binomial(n, expit(eta)), e=rng.random(n_rows) < expit(eta), **counts
    )
