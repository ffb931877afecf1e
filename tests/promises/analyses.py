"""Several hundred analyses over every test, engine and family, whose answers are stored.

Only public names are used, so any release can run them. After a change on purpose, renew the answers that it touches:

    python -m tests.promises.analyses PART_OF_A_NAME ...
"""

import gzip
import json
import sys
import zlib
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import mixedtests as mt
from mixedtests.datasets import load_orange
from tests.support import ROOT

STORE = ROOT / "tests/reference/analyses.json.gz"
FAMILIES = ("binomial", "poisson", "negative_binomial")
BARS = ("(1 | id)", "(t | id)", "(t || id)", "(1 | site/id)", "(1 | id) + (1 | item)")
ERRORS = (
    *({"covariance": name} for name in ("ar1", "car1", "compound", "toeplitz", "antedependence", "unstructured")),
    {"variance_by": "arm"},
    {"variance_power": True},
    {"covariance": "ar1", "covariance_by": "arm"},
)
KINDS = ("plain", "gaps", "unequal", "skewed", "few", "rising", "serial")
FEW = {"n_resamples": 199, "random_state": 0}


def data_of(kind, family="gaussian"):
    rng = np.random.default_rng(zlib.crc32(f"{kind} {family}".encode()))
    n_subjects = {"few": 4, "steady": 40}.get(kind, 24)
    subject, t = np.divmod(np.arange(5 * n_subjects), 5)
    arm = subject % (4 if kind == "unequal" else 2) == 0
    data = pd.DataFrame({"id": subject, "t": t, "arm": np.where(arm, "a", "b"), "site": subject // 3})
    data = data.assign(item=(subject + 2 * t) % 7, x=rng.normal(size=len(t)), w=rng.integers(1, 4, len(t)))
    data["dose"] = np.where(subject < 2, 4.0 + subject, subject / n_subjects)
    level, slope = rng.normal(size=(2, n_subjects))[:, subject]
    eta = 0.7 * level + 0.25 * slope * (t - 2) + 0.12 * t * arm + 0.3 * rng.normal(size=7)[data["item"]]
    errors = rng.lognormal(0, 1.3, len(t)) * (t > 0) if kind == "skewed" else rng.normal(size=len(t))
    if kind == "serial":
        errors = errors.reshape(-1, 5).cumsum(axis=1).ravel()
    if family == "gaussian":
        y = 10 + eta + 0.2 * t + errors * (0.3 + t / 2 if kind == "rising" else 1)
    elif family == "binomial":
        y = rng.logistic(size=len(t)) < (14 * level if kind == "steady" else eta)
    else:
        y = rng.poisson(np.exp(eta + 1) * (1 if family == "poisson" else rng.gamma(3, 1 / 3, len(t))))
    data["y"] = 1.0 * y * ~((kind == "separated") & (data["item"] == 0))
    return data[(rng.random(len(t)) > 0.25) | (t < 2)] if kind == "gaps" else data


def of_frame(frame, columns=None):
    return (frame[columns] if columns else frame).select_dtypes("number").to_numpy(float).ravel().tolist()


def of_result(result):
    return {
        "words": [result.statistic_name, result.method, *result.table.index, *result.estimates],
        "headline": [result.statistic, result.pvalue],
        "table": of_frame(result.table),
        "estimates": list(result.estimates.values()),
        "notes": list(result.notes),
    }


def of_model(formula, kind, df="auto", **params):
    data = data_of(kind, params.get("family", "gaussian"))
    model = mt.fit_formula(formula, data, groups="id", **params)
    return {
        "likelihood": [model.loglik_, model.aic_, model.bic_],
        "variances": of_frame(model.variance_components_, ["variance"]),
        "coefficients": of_frame(model.coef_table(df), ["estimate", "se", "pvalue", "lower", "upper"]),
        "anova": of_frame(model.anova(df), ["statistic", "pvalue"]),
        "means": of_frame(model.marginal_means("arm", df=df).drop(columns=["statistic", "pvalue"])),
        "contrasts": of_frame(model.contrasts("t", "arm", df, at={"t": [0, 2, 4]}), ["estimate", "pvalue", "upper"]),
        "predictions": model.predict(data[:4], data["id"][:4]).tolist(),
        "notes": model.record(df)["notes"],
    }


def of_comparison(full, null, kind, **params):
    data = data_of(kind, params.get("family", "gaussian"))
    return of_result(mt.compare(f"y ~ {full}", f"y ~ {null}", data, groups="id", **FEW | params))


def of_test(make, kind, columns, **params):
    data = data_of(kind, params.get("family", "gaussian")).assign(half=lambda df: df["id"] // 2 % 2)
    return of_result(make(**FEW | params).fit(data[columns], data["y"], data["id"]).test())


def of_screen(make, kind, **params):
    family = params.get("family", "gaussian")
    data = data_of(kind, family)
    Y = np.column_stack([data["y"], data["y"][::-1], data["y"].where(data["x"] > -1.5)])
    table = mt.screen(make(**FEW | params), data[["t", "arm", "dose"]], Y, data["id"])
    return {"words": table["pvalue_method"].tolist(), "table": of_frame(table), "notes": table["notes"].tolist()}


def of_smoother(kind, **params):
    data = data_of(kind, params.get("family", "gaussian"))
    model = mt.LocalPolynomialRegressor(**params).fit(data[["x"]], data["y"], data["id"])
    rows = data[:6]
    return {"own": model.predict(rows[["x"]], rows["id"]).tolist(), "band": np.ravel(model.predict_band(rows[["x"]]))}


def logistic(X, asymptote, middle, scale):
    return asymptote / (1 + np.exp((middle - X[:, 0]) / scale))


def own_asymptote(X, asymptote, middle, scale):
    return logistic(X, 1, middle, scale)


def of_nonlinear(random, **params):
    data, start = load_orange(), [200, 700, 350]
    arguments = data[["age"]], data["circumference"], data["Tree"]
    if params:
        return of_result(
            mt.GoodnessOfFitTest(logistic, random, p0=start, **FEW).set_params(**params).fit(*arguments).test()
        )
    model = mt.NonlinearMixedModel(logistic, random, p0=start).fit(*arguments)
    figures = model.coef_, model.standard_errors_, model.random_covariance_, model.random_effects_
    return {
        "likelihood": [model.loglik_, model.aic_, model.sigma2_],
        "estimates": np.concatenate(list(map(np.ravel, figures))),
        "predictions": model.predict(*arguments[::2])[::7],
    }


def models():
    for bars, kind, method in product(BARS, KINDS[:3], ("reml", "ml")):
        yield partial(of_model, f"y ~ t * arm + {bars}", kind, method=method)
    for bars, df in product(BARS[:4], ("kenward_roger", "sandwich", "jackknife", "empirical")):
        yield partial(of_model, f"y ~ t * arm + offset(x) + {bars}", "gaps", df, weights="w")
    for errors, bars in product(ERRORS, ("", " + (1 | id)", " + (1 | item)")):
        yield partial(of_model, f"y ~ t * arm{bars}", "gaps", time="t", **errors)
    for family, bars, kind in product(FAMILIES, BARS, KINDS[:2]):
        yield partial(of_model, f"y ~ t * arm + {bars}", kind, family=family)
    for family in FAMILIES:
        yield partial(of_model, "y ~ t * arm + offset(x / 9)", "plain", family=family)
        yield partial(of_model, "y ~ t * arm + (1 | id)", "plain", "sandwich", family=family, n_quadrature=7)
        yield partial(of_model, "y ~ t * arm + I(item == 0) + (1 | id)", "separated", family=family)
        yield from (partial(of_smoother, "gaps", family=family, bandwidth=each) for each in ("rule", "cv"))
    yield from (partial(of_model, f"y ~ t * arm + {bars}", "steady", family="binomial") for bars in BARS[:2])
    yield from (partial(of_smoother, "gaps", weighting=each) for each in ("efficient", "marginal", "independent"))
    for bars in BARS:
        yield partial(of_model, f"y ~ t * arm + {bars}", "gaps", family="binomial", link="probit")
        yield partial(of_model, f"y ~ t * arm + {bars}", "gaps", covariance="exponential(t, x)")
    for random in ("0", "1", own_asymptote):
        yield partial(of_nonlinear, random)
        yield partial(of_nonlinear, random, smoother__variance="local")
        yield partial(of_nonlinear, random, smoother__weighting="marginal", method="bootstrap", n_resamples=9)


def fixed_effects():
    def arms(bars, kind, **params):
        return partial(of_comparison, f"t * arm + {bars}", f"t + arm + {bars}", kind, **params)

    yield from (arms(bars, kind) for bars, kind in product(BARS, KINDS))
    methods = ("auto", "sign_flip", "bootstrap", "permutation", "asymptotic", "kenward_roger", "satterthwaite")
    for statistic, method in product(("auto", "score", "lrt", "wald", "f"), methods):
        yield arms(BARS[0], "unequal", statistic=statistic, method=method)
        yield arms(BARS[0], "plain", statistic=statistic, method=method, family="poisson", n_resamples=39)
    for errors, method in product(ERRORS, ("auto", "asymptotic")):
        yield arms("1", "gaps", time="t", method=method, **errors)
    for family, bars, kind in product(FAMILIES, BARS[::2], ("unequal", "few")):
        yield arms(bars, kind, family=family, n_resamples=19)
    for bars, method in product(BARS[:2], ("auto", "bootstrap", "asymptotic")):
        yield arms(bars, "steady", family="binomial", method=method, n_resamples=19)
    for term, kind in product(("dose", "I(t == 0)", "C(t)"), ("plain", "skewed")):
        yield partial(of_comparison, f"{term} + (1 | id)", "(1 | id)", kind, weights="w")
    for family, statistic in product(FAMILIES, ("auto", "wald")):
        settings = {"family": family, "statistic": statistic, "method": "auto" if statistic == "auto" else "asymptotic"}
        yield partial(of_comparison, "I(item == 0) + (1 | id)", "(1 | id)", "separated", **settings)


def variance_components():
    def terms(full, null, kind, **params):
        return partial(of_comparison, f"t + {full}", f"t + {null}", kind, **params)

    pairs = [(BARS[0], "1"), *((bars, BARS[0]) for bars in BARS[1:]), (BARS[1], BARS[2])]
    yield from (terms(*pair, kind) for pair, kind in product(pairs, KINDS))
    methods = ("sign_flip", "weighted_flip", "permutation", "bootstrap", "asymptotic", "exact", "blup_permutation")
    for statistic, method in product(("f", "trace", "lrt", "rlrt"), methods):
        yield terms(*pairs[method != "exact"], "gaps", statistic=statistic, method=method)
    for errors in ERRORS:
        simpler = {f"null_{key}": False if value is True else None for key, value in errors.items()}
        yield terms("1", "1", "serial", time="t", n_resamples=19, **errors, **simpler)
        yield terms(*pairs[1], "skewed", time="t", **errors)
    for statistic in ("score", "rlrt"):
        yield terms(*pairs[0], "serial", time="t", covariance="ar1", statistic=statistic, n_resamples=19)
    for family, pair in product(FAMILIES, pairs):
        yield terms(*pair, "gaps", family=family, n_resamples=19)
    for statistic, method, kind in product(("f", "lrt"), ("auto", "bootstrap", "asymptotic"), ("plain", "steady")):
        yield terms(*pairs[1], kind, family="binomial", statistic=statistic, method=method, n_resamples=9)


def the_papers():
    for statistic, kind in product(("dip", "f_linear", "f_anova", "lrt"), KINDS[:5]):
        yield partial(of_test, mt.ConstantMeanTest, kind, ["t"], statistic=statistic)
    for statistic, kind in product(("glr", "cvm", "ks", "cusum", "rlrt"), ("gaps", "few", "rising")):
        yield partial(of_test, mt.GoodnessOfFitTest, kind, ["t"], statistic=statistic)
    for family, statistic, random in product(FAMILIES, ("glr", "cusum"), ("0", "1", "1 + t")):
        yield partial(of_test, mt.GoodnessOfFitTest, "gaps", ["t"], family=family, statistic=statistic, random=random)
    for effect, term in product(("simple", "main", "interaction", "time"), (None, "arm")):
        settings = {"treatment": ["arm", "half"], "effect": effect, "term": term}
        yield partial(of_test, mt.FunctionalTreatmentTest, "serial", ["t", "arm", "half"], **settings)
    for hypothesis, kind in product(("chart", "mean", "spread", "components", "distribution"), KINDS[1:4]):
        yield partial(of_test, mt.ReferenceChartTest, kind, ["t", "arm"], hypothesis=hypothesis)
    for make in (mt.ConstantMeanTest, mt.VarianceComponentTest, mt.GoodnessOfFitTest):
        yield partial(of_test, make.published, "plain", ["t"], n_resamples=19)
    yield from (
        partial(of_test, each.published, "plain", ["t", "arm"])
        for each in (mt.FunctionalTreatmentTest, mt.ReferenceChartTest)
    )


def screens():
    for kind in KINDS[:5]:
        yield partial(of_screen, mt.ConstantMeanTest, kind)
        yield partial(of_screen, mt.VarianceComponentTest, kind, fixed="t", random="1 + t", null_random="1")
        for fixed, null in (("t * arm", "t + arm"), ("dose", "1"), ("I(t == 0)", "1")):
            yield partial(of_screen, mt.FixedEffectTest, kind, fixed=fixed, null_fixed=null)
    yield from (partial(of_screen, mt.FixedEffectTest, "plain", fixed="arm", family=family) for family in FAMILIES)
    yield partial(of_screen, mt.FunctionalTreatmentTest, "plain")


def name(analysis):
    def word(value):
        return getattr(getattr(value, "__self__", None), "__name__", "") + str(getattr(value, "__name__", value))

    settings = (f"{key}={word(value)}" for key, value in analysis.keywords.items())
    return "; ".join(map(word, [analysis.func, *analysis.args, *settings]))


ANALYSES = {
    name(each): each for part in (models, fixed_effects, variance_components, the_papers, screens) for each in part()
}


def answer(analysis):
    """Lists of numbers or of words, by name."""
    try:
        return {key: np.asarray(values).tolist() for key, values in analysis().items()}
    except ValueError as error:
        return {"refused": [type(error).__name__], "notes": [str(error)]}


def stored():
    return json.loads(gzip.decompress(STORE.read_bytes()))


if __name__ == "__main__":
    answers = stored()
    for key in (key for key in ANALYSES if any(part in key for part in sys.argv[1:])):
        answers[key] = answer(ANALYSES[key])
        answers[key].pop("notes", None)  # their wording may change
    STORE.write_bytes(gzip.compress(json.dumps(answers, sort_keys=True).encode(), mtime=0))
