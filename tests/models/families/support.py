"""The families written plainly with SciPy, and data for each."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import mixedtests as mt
from tests.support import ROOT

INVERSES = {
    "logit": expit,
    "probit": stats.norm.cdf,
    "cloglog": stats.gumbel_l.cdf,
    "log": np.exp,
    "sqrt": np.square,
    "inverse": np.reciprocal,
    "identity": np.positive,
}
MODELS = {  # the response, and the parameters
    "grades": ("grade", {"family": "ordinal"}),
    "tied grades": ("grade", {"family": "ordinal", "link": "probit", "thresholds": "symmetric"}),
    "gamma": ("amount", {"family": "gamma"}),
    "inverse gamma": ("amount", {"family": "gamma", "link": "inverse", "dispersion": "arm"}),
    "beta": ("share", {"family": "beta"}),
    "beta-binomial": ("cbind(ill, n - ill)", {"family": "beta_binomial"}),
    "linear counts": ("count", {"family": "negative_binomial_1"}),
    "inflated": ("sparse", {"family": "poisson", "zero_inflation": "arm"}),
    "hurdle": ("sparse", {"family": "negative_binomial", "hurdle": "t + (1 | id)"}),
    "costs": ("cost", {"family": "gamma", "hurdle": "arm", "dispersion": "1 + (1 | id)"}),
    "weighted": ("count", {"family": "poisson", "link": "sqrt", "weights": "w"}),
}
each_model = pytest.mark.parametrize("name", MODELS)


def distribution(name, mean, dispersion, trials):
    size = mean / dispersion if name == "negative_binomial_1" else dispersion
    return {
        "binomial": lambda: stats.binom(np.int_(trials), mean),
        "beta_binomial": lambda: stats.betabinom(np.int_(trials), dispersion * mean, dispersion * (1 - mean)),
        "poisson": lambda: stats.poisson(mean),
        "gamma": lambda: stats.gamma(dispersion, scale=mean / dispersion),
        "beta": lambda: stats.beta(dispersion * mean, dispersion * (1 - mean)),
    }.get(name, lambda: stats.nbinom(size, size / (size + mean)))()


def log_density(name, link, zeros, at, y, trials):
    if name == "ordinal":
        cuts, codes = np.r_[-np.inf, at["cuts"], np.inf], np.int_(y) - 1
        return np.log(INVERSES[link](cuts[codes + 1] - at["mean"]) - INVERSES[link](cuts[codes] - at["mean"]))
    plain = distribution(name, INVERSES[link](at["mean"]), np.exp(at.get("dispersion", 0)), trials)
    logs = plain.logpmf(y) if hasattr(plain, "logpmf") else plain.logpdf(np.where(y > 0, y, 0.5))
    if not zeros:
        return logs
    chance, own = expit(at["zero"]), plain.cdf(0)
    if zeros == "hurdle":
        return np.where(y == 0, np.log(chance), np.log1p(-chance) + logs - np.log1p(-own))
    return np.where(y == 0, np.log(chance + (1 - chance) * own), np.log1p(-chance) + logs)


def outcomes(rng, n_subjects=30, n_times=6):
    """Two arms, in sites of three subjects, with raters who cross them."""
    subject, t = np.divmod(np.arange(n_subjects * n_times), n_times)
    data = pd.DataFrame({"id": subject, "t": t / (n_times - 1), "arm": np.array(["a", "b"])[subject % 2]})
    data = data.assign(
        site=subject // 3, rater=(subject + t) % 7, n=rng.integers(5, 15, len(t)), w=rng.integers(1, 4, len(t))
    )
    effects = rng.normal(size=(4, n_subjects))
    eta = (
        0.4 * data["t"]
        + 0.3 * (subject % 2)
        + 0.4 * effects[0, subject]
        + 0.3 * effects[1, data["site"]]
        + 0.25 * effects[2, data["rater"]]
    )
    is_zero, chance = rng.random(len(t)) < expit(effects[3, subject] - 0.8), expit(eta - 0.5)
    return data.assign(
        grade=1 + np.digitize(2 * eta + rng.logistic(size=len(t)), [-1, 0.3, 1.2, 2.5]),
        amount=(amount := (20 * np.exp(eta / 2) * rng.gamma(6, 1 / 6, len(t))).round(3)),
        cost=(~is_zero * 20 * np.exp(eta) * rng.gamma(shape := 4 * np.exp(effects[1, subject]), 1 / shape)).round(3),
        share=rng.beta(12 * chance, 12 * (1 - chance)).round(4),
        ill=rng.binomial(data["n"], rng.beta(5 * chance, 5 * (1 - chance))),
        count=rng.negative_binomial(4 * np.exp(eta) / 1.5, 0.4),
        sparse=~is_zero * rng.poisson(np.exp(eta) * amount / 5),
    )


@cache
def _stored():
    return pd.read_csv(ROOT / "tests/reference/outcomes.csv")


def stored():
    """Those of the seed 0."""
    return _stored().copy()


def fitted(name, terms="t + arm + (1 | id)", data=None, **more):
    response, params = MODELS[name]
    return mt.fit_formula(f"{response} ~ {terms}", stored() if data is None else data, **params | more)


def plain_predictors(model, data):
    """Each part's, without the effects."""
    columns = {"Intercept": 1.0, "t": data["t"].to_numpy(), "arm[T.b]": (data["arm"] == "b").to_numpy()}
    parts = {"mean": (model.coef_names_, model.coef_), "zero": (model.zero_coef_names_, model.zero_coef_)}
    parts["dispersion"] = model.dispersion_coef_names_, model.dispersion_coef_
    at = {part: sum(columns[n] * c for n, c in zip(*pair, strict=True)) for part, pair in parts.items() if pair[0]}
    return at | {"cuts": model.thresholds_}


def plain_log_density(name, data, at, **more):
    response, params = MODELS[name][0], MODELS[name][1] | more
    link = params.get("link", "logit" if params["family"] in ("ordinal", "beta", "beta_binomial") else "log")
    zeros = next((key for key in ("zero_inflation", "hurdle") if key in params), None)
    y, weights = data[response if response in data else "ill"].to_numpy(), data["w"] if "weights" in params else 1
    return np.asarray(weights) * log_density(params["family"], link, zeros, at, y, data["n"].to_numpy())
