"""One model of each kind, on small uneven data."""

import json
from functools import cache

import numpy as np
import pytest

import mixedtests as mt
from tests.support import ROOT, panel

FROM_R = json.loads((ROOT / "tests/reference/diagnostics.json").read_text())
SLEEP = mt.datasets.load_sleepstudy()

_rng, DATA = np.random.default_rng(5), panel(n_subjects=12, n_times=5)
DATA = DATA.assign(
    site=DATA["subject"] // 3,
    item=_rng.integers(0, 5, len(DATA)),
    w=_rng.uniform(0.5, 2, len(DATA)),
    n=_rng.integers(2, 9, len(DATA)),
    count=_rng.poisson(np.exp(DATA["y"] / 4) * _rng.gamma(3, 1 / 3, len(DATA))),
)
DATA["events"] = _rng.binomial(DATA["n"], 1 / (1 + np.exp(1 - DATA["y"] / 3)))

KINDS = {
    "slopes": ("y ~ t * arm + (t | subject)", {}),
    "weights and offset": ("y ~ t + offset(n / 4) + (1 | subject)", {"weights": "w", "method": "ml"}),
    "no terms": ("y ~ t + arm", {"groups": "subject"}),
    "nested": ("y ~ t + (1 | site) + (t || subject)", {}),
    "ar1": ("y ~ t + arm + (1 | subject)", {"covariance": "ar1", "time": "t"}),
    "variances": ("y ~ t + arm", {"groups": "subject", "covariance": "compound", "variance_by": "arm", "time": "t"}),
    "power": ("I(y + 10) ~ t + (1 | subject)", {"variance_power": True}),
    "binomial": ("cbind(events, n - events) ~ t + arm + (1 | subject)", {"family": "binomial", "link": "probit"}),
    "counts": ("count ~ t + offset(log(w)) + (1 | subject)", {"family": "negative_binomial", "n_quadrature": 5}),
}
each_kind = pytest.mark.parametrize("kind", [*KINDS, "curve"])


def curve(X, top, rate):
    return top * np.exp(rate * X[:, 0])


def fit(kind, data=DATA):
    if kind == "curve":
        model = mt.NonlinearMixedModel(curve, "1", p0=[3, 0.1], group_column="subject")
        return model.fit(data[["t", "subject"]], data["y"])
    formula, params = KINDS[kind]
    return mt.fit_formula(formula, data, **params)


fitted = cache(fit)
