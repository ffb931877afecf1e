"""Every table and answer of every kind of fitted model.

Each is sound, unless `REFUSALS` says why there must be none. The kinds in `QUICK` are in the ordinary suite.
"""

import json
import re
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import expit

import mixedtests as mt
from mixedtests.inference import DEGREES, SANDWICHES
from mixedtests.models.errors.structures import STRUCTURES
from mixedtests.models.families import FAMILIES
from mixedtests.models.fitted import pictures, residuals

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::mixedtests.CovarianceWarning")


def trial(rng, n_subjects=24, n_visits=4):
    """Two arms in eight sites, with three drugs and five items that cross the subjects. Some miss their last visit."""
    subject, t = np.divmod(np.arange(n_subjects * n_visits), n_visits)
    n_rows, site, item = len(t), subject // 3, (subject + 2 * t) % 5
    data = pd.DataFrame({"id": subject, "t": t, "site": site, "item": item, "x": rng.normal(size=n_rows)})
    data = data.assign(
        arm=np.take(["a", "b"], subject % 2),
        drug=np.take(["p", "q", "r"], (subject // 2 + t) % 3),
        place=subject + t / n_visits,
        w=rng.integers(1, 4, n_rows),
        n=rng.integers(6, 12, n_rows),
    )
    effects = rng.normal(size=(4, n_subjects))
    eta = 0.1 * t + 0.2 * (subject % 2) + 0.4 * effects[0, subject] + 0.3 * (effects[1, site] + effects[2, item])
    chance, is_zero = expit(eta - 0.3), rng.random(n_rows) < 0.3
    data = data.assign(
        y=10 + 3 * eta + 0.4 * t * effects[3, subject] + rng.normal(size=n_rows),
        event=1 * (rng.random(n_rows) < chance),
        ill=rng.binomial(data["n"], rng.beta(5 * chance, 5 * (1 - chance))),
        count=rng.negative_binomial(5, 5 / (5 + 6 * np.exp(eta))),
        amount=np.exp(eta / 2) * rng.gamma(8, 1 / 8, n_rows),
        share=rng.beta(12 * chance, 12 * (1 - chance)),
        grade=np.digitize(2 * eta + rng.logistic(size=n_rows), [-0.7, 0.6, 1.9]),
        rare=rng.binomial(data["n"], 0.15 * np.exp(eta / 2)),
        many=rng.poisson(40 + 8 * eta),
    )
    data = data.assign(**{f"{name}0": data[name] * ~is_zero for name in ("count", "amount", "ill")})
    return data[(t < n_visits - 1) | (subject % 7 > 0)]


DATA = trial(np.random.default_rng(0))
NEW = DATA[::15]
TERMS = "arm * (x + drug)"
ONE, NESTED, CROSSED = "(1 | id)", "(1 | site/id)", "(1 | id) + (1 | item)"


def growth(X, start, rate):
    return start * np.exp(rate * X[:, 0])


@dataclass(frozen=True)
class Kind:
    """How a model is fitted. The rules of `REFUSALS` read this, and never the fit."""

    random: str
    params: dict
    response: str = "y"
    mean: str = "terms"  # or a "curve", a "function" or a "classifier"

    def fit(self, terms):
        if self.mean == "curve":
            curve = {"fixed": {"a": terms}, "start": {"a": 10, "k": 0}, "random": self.random or None}
            return mt.fit_nonlinear("y ~ a * exp(k * t)", DATA, **curve, **self.params)
        if self.mean == "function":
            model = mt.NonlinearMixedModel(growth, self.random or "0", p0=[10, 0], **self.params)
            return model.fit(DATA[["t", "id"]], DATA["y"])
        if self.mean == "classifier":
            return mt.MixedModelClassifier(terms, self.random, **self.params).fit(DATA, DATA[self.response]).model_
        return mt.fit_formula(
            " + ".join(filter(None, [f"{self.response} ~ {terms}", self.random])), DATA, **self.params
        )

    @property
    def family(self):
        return self.params.get("family")

    @property
    def parts(self):
        """The terms of the zeros and of the dispersion, by the name that `part` takes."""
        names = {"zero_inflation": "zero", "hurdle": "zero", "dispersion": "dispersion"}
        return {name: self.params[key] for key, name in names.items() if key in self.params}


def with_errors(random="", **errors):
    return Kind(random, {"time": "t", **({} if random else {"groups": "id"}), **errors})


RESPONSES = {"binomial": "event", "beta_binomial": "cbind(ill, n - ill)", "gamma": "amount", "beta": "share"}
RESPONSES |= {"ordinal": "grade"}


def with_family(family, random=ONE, response=None, **params):
    return Kind(random, {"family": family, **params}, response or RESPONSES.get(family, "count"))


WRITTEN = {"arma": "arma(1, 1)", "spherical": "spherical(t, nugget=True)"}  # beyond their names
KINDS = {
    "intercepts": Kind(ONE, {}),
    "slopes": Kind("(t | id)", {}),
    "weights and ML": Kind("(t || id)", {"weights": "w", "method": "ml"}),
    "logarithm": Kind(ONE, {}, "log(y)"),
    "least squares": Kind(ONE, {"method": "vls"}),
    "nested": Kind(NESTED, {}),
    "crossed": Kind(CROSSED, {}),
    "no factor": Kind("", {"groups": "id"}),
    "no subjects": Kind("", {}),
    **{name: with_errors(covariance=WRITTEN.get(name, name)) for name in STRUCTURES if name},
    "one field": Kind("", {"covariance": "exponential(place)"}),
    "ar1 by arm": with_errors(covariance="ar1", covariance_by="arm"),
    "ar1, nested": with_errors(NESTED, covariance="ar1"),
    "ar1, crossed": with_errors(CROSSED, covariance="ar1", groups="id"),
    "variance by arm": with_errors(ONE, variance_by="arm"),
    "variance by the mean": with_errors(ONE, variance_power=True),
    "variance by time": with_errors(ONE, variance="exp(t | arm)"),
    "constant and proportion": with_errors(ONE, variance="const_prop(t)"),
    **{name: with_family(name) for name in FAMILIES},
    "trials and quadrature": with_family("binomial", ONE, "cbind(ill, n - ill)", link="cloglog", n_quadrature=5),
    "risks": with_family("binomial", ONE, "cbind(rare, n - rare)", link="log"),
    "roots and weights": with_family("poisson", link="sqrt", weights="w"),
    "inverse": with_family("gamma", link="inverse"),
    "identity": with_family("poisson", ONE, "many", link="identity"),
    "exposure": with_family("poisson", f"offset(log(n)) + {ONE}"),
    "counts, nested": with_family("poisson", NESTED),
    "counts, crossed": with_family("poisson", CROSSED),
    "counts, no factor": with_family("poisson", "", groups="id"),
    "counts, no subjects": with_family("negative_binomial", ""),
    "inflated": with_family("poisson", ONE, "count0", zero_inflation="arm"),
    "inflated trials": with_family("binomial", ONE, "cbind(ill0, n - ill0)", zero_inflation="1"),
    "hurdle": with_family("poisson", ONE, "count0", hurdle=f"arm + {ONE}"),
    "hurdle and dispersion": with_family("gamma", ONE, "amount0", hurdle="1", dispersion="arm"),
    "dispersion": with_family("beta", dispersion="arm"),
    "tied grades": with_family("ordinal", link="probit", thresholds="equidistant"),
    "grades, crossed": with_family("ordinal", CROSSED),
    "grades, no factor": with_family("ordinal", "", groups="id"),
    "classifier": Kind(ONE, {"family": "binomial"}, "event", "classifier"),
    "curve": Kind("(a | id)", {}, mean="curve"),
    "curve by Laplace": Kind("(a + k || id)", {"approximation": "laplace"}, mean="curve"),
    "curve, nested": Kind("(a | site/id)", {"method": "reml"}, mean="curve"),
    "curve with errors": Kind("(a | id)", {"covariance": "ar1", "time": "t", "variance": "power(.)"}, mean="curve"),
    "curve, no factor": Kind("", {"groups": "id"}, mean="curve"),
    "function": Kind("1", {"group_column": "id"}, mean="function"),
}
QUICK = ("slopes", "crossed", "no factor", "ar1", "one field", "poisson", "tied grades", "curve", "function")
FEW = {"n_resamples": 39, "random_state": 0}


@cache
def fitted(name, terms):
    return KINDS[name].fit(terms)


def estimates(table, n_rows, null=0.0):
    """With a `null`, an interval must leave that out just where the test rejects it."""
    assert len(table) == n_rows
    assert np.isfinite(table[["estimate", "se", "lower", "upper"]]).all(axis=None) and table["statistic"].notna().all()
    assert (table["se"] > 0).all() and table["pvalue"].between(0, 1).all() and not (table["df"] <= 0).any()
    assert table["estimate"].between(table["lower"], table["upper"], "neither").all()
    assert "estimable" not in table or table["estimable"].all()
    if null is not None:
        clear = table[(table["pvalue"] - 0.05).abs() > 1e-3]
        assert ((clear["lower"] > null) | (clear["upper"] < null)).equals(clear["pvalue"] < 0.05)
    return table


def joint(table, df_num):
    assert table["df_num"].tolist() == df_num
    assert np.isfinite(table["statistic"]).all() and (table["statistic"] >= 0).all()
    assert table["pvalue"].between(0, 1).all() and not (table["df_den"] <= 0).any()
    return table


def coefficients(model, kind, **options):
    return estimates(model.coef_table(**options), len(model.coef_))


def anova(model, kind, **options):
    return joint(model.anova(**options), [1, 1, 2, 1, 2])


def means(model, kind, scale="link", by=None, **options):
    """The null is a value that a mean on any scale may have."""
    n_grades = 4 if kind.family == "ordinal" and scale != "link" else 1
    table = model.marginal_means("arm", by, scale=scale, null=0.3, **options)
    return estimates(table, (6 if by else 2) * n_grades, None if scale == "response" else 0.3)


def contrasts(n_rows, factor, **options):
    def answer(model, kind, **more):
        scale = options.get("scale", "link")
        n_grades = 4 if kind.family == "ordinal" and scale == "marginal" else 1
        table = model.contrasts(factor, **options, **more)
        return estimates(table, n_rows * n_grades, None if scale == "response" else 0.0)

    return answer


def trends(model, kind, by=None, **options):
    return estimates(model.trends("x", by, **options), 2 if by else 1)


def last_two(model):
    return np.eye(len(model.coef_))[-2:]


def combinations(model, kind, **options):
    return estimates(model.estimate([[1, -1]] @ last_two(model), **options), 1)


def joint_test(model, kind, **options):
    return joint(model.joint_test(last_two(model), **options), [2])


def summary(model, kind, **options):
    found = model.summary(**options)
    assert model.coef_names_[-1] in found
    for text in (found, found.to_markdown(), found.to_latex()):
        assert f"{abs(model.loglik_):.2f}" in text and not re.search(r"\bnan\b", text, re.IGNORECASE)


def one_sided(model, kind):
    less, greater = (model.coef_table(alternative=side) for side in ("less", "greater"))
    assert np.allclose(less["pvalue"] + greater["pvalue"], 1)
    assert np.isneginf(less["lower"]).all() and np.isposinf(greater["upper"]).all()
    assert less["estimate"].between(greater["lower"], less["upper"], "neither").all()


def equivalence(model, kind):
    table = estimates(model.coef_table(alternative="equivalence", margin=0.6), len(model.coef_), None)
    assert ((table["lower"] > -0.6) & (table["upper"] < 0.6)).equals(table["pvalue"] < 0.05)


def of_rows(model, kind, which):
    found = model.residuals(which)
    assert found.index.equals(DATA.index) and np.isfinite(found).all() and found.min() < 0 < found.max()


def random_effects(model, kind):
    table = model.random_effects()
    assert set(table.index.get_level_values("factor")) == set(model.variance_components_.index.levels[0]) - {"Residual"}
    assert np.isfinite(table).all(axis=None) and (table["se"] >= 0).all()
    return table


def variance_intervals(model, kind, method):
    table = model.variance_intervals(method, n_resamples=5, random_state=0)
    assert len(table)
    if method == "wald" and table.attrs["notes"]:
        is_named = [name in table.attrs["notes"][0] for name in table.index.get_level_values("parameter")]
        table = table[table["lower"].notna() | ~np.array(is_named)]
    assert (table["lower"] <= table["upper"]).all()
    assert method == "bootstrap" or table["estimate"].between(table["lower"] - 1e-9, table["upper"] + 1e-9).all()
    return table


def predictions(model, kind, which, effects):
    table = model.predict_interval(NEW, kind=which, effects=effects)
    assert table.index.equals(NEW.index) and np.isfinite(table).all(axis=None) and (table["se"] > 0).all()
    assert table["estimate"].between(table["lower"], table["upper"]).all()
    if which == "mean":
        assert np.allclose(table["estimate"], model.predict(NEW, effects=effects))
    return table


def fit_statistics(model, kind):
    found = model.fit_statistics()
    assert np.isfinite(found[["loglik", "aic", "bic"]]).all()
    if "zero" in kind.parts:
        assert found[["r2_marginal", "r2_conditional", "icc"]].isna().all()
    else:
        assert 0 < found["r2_marginal"] <= found["r2_conditional"] < 1
        assert 0 <= found["icc"] < 1 if kind.random else np.isnan(found["icc"])
    return found


def influence(model, kind):
    table = model.influence()
    assert len(table) == (8 if "site" in kind.random else 24 if has_subjects(kind) else len(DATA))
    assert table.columns.tolist() == ["cooks_distance", *model.coef_names_]
    assert np.isfinite(table).all(axis=None) and (table["cooks_distance"] >= 0).all()
    return table


def bootstrap(model, kind, method):
    table = model.bootstrap(lambda each: each.coef_, 3, method=method, random_state=0)
    assert table.shape == (3, len(model.coef_)) and np.isfinite(table).all(axis=None) and (table.std() > 0).all()
    return table


def autocorrelation(model, kind):
    table = model.autocorrelation(2, time=DATA["t"])
    assert table["lag"].tolist() == [0, 1, 2] and (table["n_pairs"] > 0).all()
    assert table["autocorrelation"].iloc[0] == pytest.approx(1) and (table["autocorrelation"][1:].abs() < 1).all()
    return table


def variogram(model, kind):
    table = model.variogram()
    assert len(table) > 1 and table["distance"].is_monotonic_increasing
    assert np.isfinite(table).all(axis=None) and (table[["semivariance", "n_pairs"]] > 0).all(axis=None)
    return table


def methods_text(model, kind):
    assert mt.__version__ in model.methods_text().paragraph


def record(model, kind):
    assert json.loads(json.dumps(model.record(), allow_nan=False))["n_observations"] == len(DATA)


def simulate(model, kind):
    first, again, other = (np.asarray(model.simulate(DATA, random_state=seed), float) for seed in (0, 0, 1))
    assert len(first) == len(DATA) and np.isfinite(first).all()
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def plot(model, kind, which):
    options = dict.fromkeys(("checks", "residuals", "autocorrelation", "variogram"), FEW)
    few = None if is_field(kind) else ["0/0", "0/1"] if "site" in kind.random else [0, 1]
    options |= {"contrasts": {"factor": "drug"}, "subjects": {"subjects": few}}
    figure = model.plot(which, figure=Figure(), **options.get(which, {}))
    drawn = [line.get_xydata() for axes in figure.axes for line in axes.lines]
    drawn += [each.get_offsets() for axes in figure.axes for each in axes.collections]
    assert sum(np.isfinite(points).all(axis=1).sum() for points in drawn) > 1


BY_DF = {
    "coef_table": coefficients,
    "anova": anova,
    "marginal_means": means,
    "marginal_means marginal": partial(means, scale="marginal"),
    "contrasts": contrasts(1, "arm"),
    "contrasts marginal": contrasts(1, "arm", scale="marginal"),
    "trends": trends,
    "estimate": combinations,
    "joint_test": joint_test,
    "summary": summary,
}
ANSWERS = {
    **{
        f"{name} by {df}": partial(answer, df=df, **FEW)
        for name, answer in BY_DF.items()
        for df in ("auto", *DEGREES, "asymptotic", *SANDWICHES, "resampling")
    },
    "coef_table one-sided": one_sided,
    "coef_table equivalence": equivalence,
    **{f"anova type {type}": partial(anova, type=type) for type in (1, 2)},
    "marginal_means response": partial(means, scale="response"),
    "marginal_means proportional": partial(means, by="drug", weights="proportional", at={"x": 1}),
    "contrasts response": contrasts(3, "drug", scale="response"),
    "contrasts pairwise": contrasts(6, "drug", by="arm"),
    "contrasts reference": contrasts(4, "drug", by="arm", reference="p"),
    "contrasts consecutive": contrasts(2, "drug", kind="consecutive"),
    "contrasts polynomial": contrasts(2, "drug", kind="polynomial"),
    "contrasts interaction": contrasts(3, ["arm", "drug"], kind="interaction"),
    "contrasts named": contrasts(1, "drug", kind={"p against the rest": [2, -1, -1]}),
    "contrasts trend": contrasts(1, "arm", trend="x"),
    "trends in strata": partial(trends, by="arm"),
    **{f"residuals {which}": partial(of_rows, which=which) for which in residuals.KINDS},
    "random_effects": random_effects,
    **{
        f"variance_intervals {how}": partial(variance_intervals, method=how) for how in ("profile", "wald", "bootstrap")
    },
    **{
        f"predict_interval {which} {whose}": partial(predictions, which=which, effects=whose == "own")
        for which in ("mean", "observation")
        for whose in ("new", "own")
    },
    "fit_statistics": fit_statistics,
    "influence": influence,
    **{f"bootstrap {how}": partial(bootstrap, method=how) for how in ("parametric", "subjects")},
    "autocorrelation": autocorrelation,
    "variogram": variogram,
    "methods_text": methods_text,
    "record": record,
    "simulate": simulate,
    **{f"plot {which}": partial(plot, which=which) for which in pictures.KINDS},
}


def is_field(kind):
    return "place" in kind.params.get("covariance", "")


def has_subjects(kind):
    return bool(kind.random) or "groups" in kind.params


def offered(kind):
    """The choices of `df` beside the default."""
    if kind.family:
        return "asymptotic", "sandwich", "jackknife", "resampling"
    if kind.mean == "function":
        return "satterthwaite", "sandwich", "jackknife", "empirical"
    return "satterthwaite", "kenward_roger", "sandwich", "jackknife", "empirical", "resampling"


@dataclass(frozen=True)
class Asked:
    """An answer's name, as the rules read it."""

    name: str

    @property
    def df(self):
        return self.name.partition(" by ")[2] or "auto"

    def among(self, *starts):
        return self.name.startswith(starts)


OF_TERMS = ("anova", "marginal_means", "contrasts", "trends", "plot means", "plot contrasts")
OF_ERRORS = (*OF_TERMS, "coef_table", "estimate", "joint_test", "summary", "record", "predict_interval")
OF_ERRORS += ("plot coefficients", "variance_intervals profile", "variance_intervals wald")
OF_PAIRS = ("autocorrelation", "variogram", "plot autocorrelation", "plot variogram", "plot subjects")
OF_POPULATION = ("marginal_means marginal", "contrasts marginal")
OF_NEW_SUBJECTS = (*OF_POPULATION, "predict_interval observation new", "simulate")
ROBUST = ("sandwich", "jackknife", "empirical", "resampling")
NOT_OFFERED = "must be one of"
REFUSALS = [  # the first whose condition holds, of the kind and of what is asked, gives a part of the message
    (lambda k, a: a.df not in ("auto", *offered(k)), NOT_OFFERED),
    # A function's parameters are not made of terms.
    (lambda k, a: k.mean == "function" and a.among(*OF_TERMS), "no terms or levels"),
    # Standard errors come from the curvature of a likelihood.
    (lambda k, a: k.params.get("method") == "vls" and a.among(*OF_ERRORS), "need a likelihood"),
    # Kenward and Roger's correction is derived for REML, and a curve's default is ML.
    (lambda k, a: a.df == "kenward_roger" and k.params.get("method", k.mean) in ("ml", "curve"), "needs a fit by REML"),
    # Crossed factors, or one field, tie all the rows together.
    (lambda k, a: k.random == CROSSED and a.df in ROBUST, "crossed factors leave none"),
    (lambda k, a: k.random == CROSSED and a.among("bootstrap subjects"), "no independent subjects"),
    (lambda k, a: k.random == CROSSED and a.among("influence"), "none is outermost"),
    (lambda k, a: is_field(k) and a.df in ROBUST, "one series or field leaves none"),
    (lambda k, a: is_field(k) and a.among("bootstrap subjects", "influence"), "One series or field"),
    # The uncorrected sandwich's degrees of freedom are the units less the columns: here 8 sites less 8 or 9.
    (lambda k, a: "site" in k.random and a.df == "empirical", "more subjects than fixed columns"),
    # The flips are of the scores of another approximation.
    (lambda k, a: k.params.get("approximation") == "laplace" and a.df == "resampling", "not those of Laplace's"),
    # The flips test one part, and the arms differ in two.
    (
        lambda k, a: a.among(*OF_POPULATION) and a.df == "resampling" and "zero" in k.parts and "arm" in str(k.parts),
        "flips test one part at a time",
    ),
    # Normal effects reach the pole of this link.
    (lambda k, a: k.params.get("link") == "inverse" and a.among(*OF_NEW_SUBJECTS), "the population has no mean"),
    # The model lacks what is asked about.
    (lambda k, a: not k.random and a.among("random_effects", "plot effects"), "has no random terms"),
    (
        lambda k, a: not k.random and k.family in ("poisson", "ordinal") and a.among("variance_intervals"),
        "neither random terms nor a variance",
    ),
    (lambda k, a: not has_subjects(k) and not is_field(k) and a.among(*OF_PAIRS), "No subject has two rows"),
]


def marked(name):
    return pytest.param(name, marks=() if name in QUICK else pytest.mark.slow)


@pytest.mark.parametrize("answer", ANSWERS)
@pytest.mark.parametrize("name", [marked(name) for name in KINDS])
def test_a_sound_answer_or_the_right_refusal(name, answer):
    # A search for each coefficient's interval by resampling takes long, so these have few.
    is_long = answer in ("coef_table by resampling", "summary by resampling")
    kind, model = KINDS[name], fitted(name, "x" if is_long else TERMS)
    if reason := next((words for applies, words in REFUSALS if applies(kind, Asked(answer))), None):
        with pytest.raises(ValueError, match=reason) as refusal:
            ANSWERS[answer](model, kind)
        assert refusal.type is ValueError, "not one of ours"
        assert reason == NOT_OFFERED or re.fullmatch(r".{15,}\. [A-Z].+\.", str(refusal.value)), "a cause and a remedy"
    elif (table := ANSWERS[answer](model, kind)) is not None:
        assert table.attrs["methods"][0][:20] in model.methods_text(table).paragraph


@pytest.mark.parametrize("name", [marked(name) for name, kind in KINDS.items() if kind.parts])
def test_the_zeros_and_the_dispersion_have_tables_too(name):
    for part, terms in KINDS[name].parts.items():
        tables = fitted(name, TERMS).part(part)
        for df in ("auto", "sandwich", "jackknife"):
            coefficients(tables, KINDS[name], df=df)
        if "arm" in terms:
            joint(tables.anova(), [1])
            for scale in ("link", "response", "marginal"):
                means(tables, KINDS[name], scale)
            estimates(tables.contrasts("arm", df="resampling", **FEW), 1)


def test_every_refusal_is_the_first_to_apply_somewhere():
    pairs = [(kind, Asked(answer)) for kind in KINDS.values() for answer in ANSWERS]
    firsts = {next((at for at, (applies, _) in enumerate(REFUSALS) if applies(*pair)), None) for pair in pairs}
    assert firsts == {None, *range(len(REFUSALS))}
