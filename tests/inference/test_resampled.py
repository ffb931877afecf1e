"""Tables whose p-values hold: resampled ones, and the model's own with their check."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import mixedtests as mt
from mixedtests.models.scores import rows as score_rows
from tests.models.dense import factors
from tests.support import panel, real

DRAWN = {"df": "resampling", "n_resamples": 199, "random_state": 3}
HYPOTHESES = [
    {},
    {"null": 0.3, "confidence": 0.9},
    {"alternative": "greater", "null": -0.4},
    {"alternative": "less"},
    {"alternative": "equivalence", "null": 0.1, "margin": 0.6},
]
ENDS = ["lower", "upper"]


def study(kind):
    """The data, the terms that both models have, and the parameters."""
    data = panel(1, 18).assign(arm=lambda df: np.where(df["subject"] % 3, "b", "a"), site=lambda df: df["subject"] // 2)
    rng = np.random.default_rng(0)
    return {
        "unequal": (data, "t + arm + (1 | subject)", {}),
        "small arm": (data.assign(arm=data["subject"] < 4), "t + arm + (t | subject)", {}),
        "nested": (data.assign(w=1 + data["t"]), "t + arm + offset(t / 2) + (1 | site/subject)", {"weights": "w"}),
        "serial": (data, "t + arm", {"groups": "subject", "time": "t", "covariance": "ar1"}),
        "counts": (data.assign(y=rng.poisson(np.exp(data["y"] / 4))), "t + arm + (1 | subject)", {"family": "poisson"}),
    }[kind]


@pytest.mark.parametrize(
    ("kind", "hypothesis"),
    [
        *(("unequal", each) for each in HYPOTHESES),
        *zip(("small arm", "nested", "serial", "counts"), HYPOTHESES[:0:-1], strict=True),
        ("counts", HYPOTHESES[2]),
    ],
    ids=str,
)
def test_a_row_has_the_pvalue_and_the_interval_of_compare(kind, hypothesis):
    data, terms, params = study(kind)
    full = f"y ~ {terms} + t:arm"
    result = mt.compare(full, f"y ~ {terms}", data, n_resamples=199, random_state=3, **params, **hypothesis)
    model = mt.fit_formula(full, data.sample(frac=1, random_state=0), **params)
    row = model.estimate({model.coef_names_[-1]: 1}, **DRAWN, **hypothesis).iloc[0]
    assert row["pvalue"] == result.pvalue
    assert row[["estimate", *ENDS]].tolist() == pytest.approx(list(result.estimates.values()), abs=2e-4)


def test_a_fit_by_quadrature_has_the_pvalue_of_compare_too():
    data = panel(3, 40, 4).assign(y=lambda df: df["y"] > 3)
    result = mt.compare("y ~ t + (1 | subject)", "y ~ (1 | subject)", data, family="binomial", random_state=0)
    model = mt.fit_formula("y ~ t + (1 | subject)", data, family="binomial", n_quadrature=15)
    row = model.anova("resampling", random_state=0).loc["t"]
    assert (row["pvalue"], row["statistic"]) == (result.pvalue, pytest.approx(result.statistic, rel=1e-4))


def test_terms_and_shuffled_guards_have_the_pvalues_of_compare():
    data = panel(2, 20, missing=0).assign(
        y=lambda df: np.exp(df["y"] / 1.5) + 8 * (df["t"] == 0), first=lambda df: df["t"] == 0
    )
    for full, null in [("factor(t) * arm", "factor(t) + arm"), ("first", "1")]:
        result = mt.compare(
            f"y ~ {full} + (1 | subject)", f"y ~ {null} + (1 | subject)", data, n_resamples=199, random_state=3
        )
        table = mt.fit_formula(f"y ~ {full} + (1 | subject)", data[::-1]).anova(**DRAWN)
        assert table["pvalue"].iloc[-1] == result.pvalue
        assert table["statistic"].iloc[-1] == pytest.approx(result.statistic, rel=1e-4)
    assert "shuffled" in result.table.index and "shuffles" in table.attrs["notes"][-1]


def flipped_ratios(X, y, subjects, contrast, value):
    """The t ratio with the plain sandwich, refitted under every choice of signs, the data's first."""
    inverse = np.linalg.inv(X.T @ X)
    coef = inverse @ X.T @ y
    if value is not None:
        coef = coef - inverse @ contrast * (contrast @ coef - value) / (contrast @ inverse @ contrast)
    found = []
    for signs in itertools.product([1, -1], repeat=subjects.max() + 1):
        flipped = np.array(signs)[subjects] * (y - X @ coef)
        weights, left = X @ inverse @ contrast, flipped - X @ inverse @ X.T @ flipped
        found.append(weights @ flipped / np.linalg.norm(np.bincount(subjects, weights * left)))
    return np.array(found)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_max_t_follows_its_plain_formula(alternative):
    data = panel(4, 9, 3, missing=0).assign(y=lambda df: df["y"] + 0.4 * df["t"] ** 2)
    model = mt.fit_formula("y ~ factor(t)", data, groups="subject")
    X, y, subjects = np.eye(3)[data["t"].astype(int)], data["y"].to_numpy(), data["subject"].to_numpy()
    size = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[alternative]
    rows, expected = np.array([[-1.0, 1, 0], [-1, 0, 1]]), {"none": [], "auto": []}
    for own, other in (rows, rows[::-1]):
        ratios, rivals = (
            size(flipped_ratios(X, y, subjects, own, 0.2)),
            size(flipped_ratios(X, y, subjects, other, None)),
        )
        expected["none"].append(np.mean(ratios >= ratios[0] - 1e-9))
        expected["auto"].append(np.mean(np.maximum(ratios, rivals) >= ratios[0] - 1e-9))
    for adjust, pvalues in expected.items():
        table = model.contrasts("t", df="resampling", adjust=adjust, reference=0, null=0.2, alternative=alternative)
        assert table["pvalue"].tolist() == pytest.approx(pvalues)
    assert expected["auto"] != expected["none"] and "all 512" in table.attrs["notes"][0]


@pytest.mark.parametrize(
    ("alternative", "adjust"), [("two-sided", "auto"), ("greater", "auto"), ("two-sided", "sidak")]
)
def test_an_interval_holds_the_values_that_are_not_rejected(alternative, adjust):
    data = panel(5, 21).assign(arm=lambda df: np.minimum(df["subject"] % 4, 2))
    model = mt.fit_formula("y ~ t + factor(arm) + (1 | subject)", data)
    options = {"reference": 0, "alternative": alternative, "adjust": adjust, **DRAWN}
    row = model.contrasts("arm", **options).iloc[0]
    inside, outside = (
        model.contrasts("arm", null=row["lower"] + step * row["se"], **options) for step in (0.05, -0.05)
    )
    assert inside["pvalue"].iloc[0] > 0.05 >= outside["pvalue"].iloc[0]


@pytest.mark.slow
@pytest.mark.parametrize("scale", ["link", "marginal"])
def test_so_does_that_of_a_family(scale):
    data, terms, params = study("counts")
    model, options = mt.fit_formula(f"y ~ {terms}", data, **params), {"scale": scale, **DRAWN}
    row = model.contrasts("arm", **options).iloc[0]
    for end, side in (("lower", 1), ("upper", -1)):
        inside, outside = (
            model.contrasts("arm", null=row[end] + side * step * row["se"], **options) for step in (0.05, -0.05)
        )
        assert inside["pvalue"].iloc[0] > 0.05 >= outside["pvalue"].iloc[0]


def test_a_contrast_does_not_depend_on_the_coding_the_unit_or_the_workers():
    data = study("unequal")[0]
    tables = [
        mt.fit_formula(f"y ~ {terms} + (1 | subject)", rows).contrasts("arm", at={"t": 5}, n_jobs=n_jobs, **DRAWN)
        for terms, rows, n_jobs in [
            ("t * arm", data, None),
            ("0 + arm + arm:t", data[::-1], 2),
            ("t * arm", data.assign(y=1e-6 * data["y"] + 1), None),
        ]
    ]
    assert len({table["pvalue"].iloc[0] for table in tables}) == 1
    assert tables[2][ENDS].to_numpy() * 1e6 == pytest.approx(tables[0][ENDS].to_numpy(), rel=1e-3)
    assert all("relabels" in table.attrs["notes"][-1] for table in tables)


@pytest.mark.parametrize(("weights", "is_guarded"), [([1, -1, 0], False), ([2, -1, -1], True), ([1, 0, 0], False)])
def test_equal_arms_are_relabelled_where_a_contrast_does_not_balance_them(weights, is_guarded):
    model = mt.fit_formula(
        "y ~ 0 + arm + (1 | subject)", panel(0, 24).assign(arm=lambda df: (df["subject"] % 3).astype(str))
    )
    assert ("relabels" in model.contrasts("arm", kind={"a": weights}, **DRAWN).attrs["notes"][-1]) == is_guarded


def test_a_sure_row_of_many_subjects_needs_no_refit(monkeypatch):
    model = mt.fit_formula("y ~ t * arm + (t | subject)", panel(0, 120).assign(y=lambda df: df["y"] + df["t"]))
    quick = model.coef_table(**DRAWN)
    monkeypatch.setattr(score_rows, "SURE_FROM", np.inf)
    refitted = model.coef_table(**DRAWN)
    assert quick[["pvalue", *ENDS]].equals(refitted[["pvalue", *ENDS]])
    assert (quick["statistic"] != refitted["statistic"]).tolist() == [True, True, False, False]


def test_shuffles_within_subjects_do_not_guard_a_mean_of_whole_subjects():
    rng = np.random.default_rng(0)
    subject, t = np.divmod(np.arange(64), 4)
    for _ in range(10):
        y = rng.poisson(np.exp(2 + 0.4 * rng.normal(size=16)[subject] + 0.1 * t))
        data = pd.DataFrame({"id": subject, "t": t, "arm": subject % 2, "y": y})
        model = mt.fit_formula("y ~ t * factor(arm)", data, groups="id", family="poisson")
        means = model.marginal_means("arm", **DRAWN)
        assert (means["pvalue"] < 0.05).all() and (means["lower"] > 0).all()


def test_too_few_subjects_or_replicates_are_reported():
    few = mt.fit_formula("y ~ t + (1 | subject)", panel(0, 5)).coef_table("resampling")
    assert few["pvalue"].min() >= 1 / 16 and "fewer than 6 subjects" in " ".join(few.attrs["notes"])
    coarse = mt.fit_formula("y ~ t + (1 | subject)", panel()).coef_table("resampling", n_resamples=9)
    assert np.isinf(coarse[ENDS]).all(axis=None) and "larger n_resamples" in coarse.attrs["notes"][-1]


def test_crossed_factors_are_refused_and_their_summary_has_no_robust_column():
    model = mt.fit_formula("y ~ x + (1 | a) + (1 | b)", factors())
    with pytest.raises(ValueError, match="crossed factors leave none"):
        model.anova("resampling")
    assert "robust_pvalue" not in model.summary()


def chicks_by_lot(rng):
    data = real("chickweight")
    places = rng.permutation(51)[data["Chick"]]
    return data.assign(arm=np.minimum(places // 7, 2).astype(str))[places < 25]


def caught(make):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        return make(), [each for each in found if each.category is mt.CovarianceWarning]


@pytest.mark.parametrize(
    "ask",
    [
        lambda m: m.coef_table(),
        lambda m: m.anova("kenward_roger", type=2),
        lambda m: m.marginal_means("arm", at={"Time": 21}),
        lambda m: m.contrasts("arm", "Time", at={"Time": [18, 21]}),
        lambda m: m.trends("Time"),
        lambda m: m.estimate({"Time": 1}),
        lambda m: m.joint_test({"Time": 1}),
    ],
)
def test_a_contradicted_table_warns_once_at_the_users_line(ask):
    model = mt.fit_formula("weight ~ Time * arm + (1 | Chick)", chicks_by_lot(np.random.default_rng(0)))
    table, (warning,) = caught(lambda: ask(model))
    assert warning.filename == __file__ and str(warning.message) == table.attrs["notes"][-1]
    assert 'Use df="resampling"' in str(warning.message)


def test_a_finding_in_overdispersed_counts_warns_wherever_the_sandwich_is_larger():
    rng, n_found = np.random.default_rng(0), 0
    data = pd.DataFrame({"id": np.repeat(np.arange(12), 4), "t": np.tile(np.arange(4), 12)})
    for _ in range(20):
        model = mt.fit_formula("y ~ t + (1 | id)", data.assign(y=rng.negative_binomial(4, 0.25, 48)), family="poisson")
        table, warned = caught(lambda m=model: m.estimate({"t": 1}))
        is_larger = model.estimate({"t": 1}, "sandwich")["se"].item() > table["se"].item()
        if table["pvalue"].item() <= 0.05 and is_larger and "overdispersed" in " ".join(model.notes_):
            n_found += 1
            assert warned
    assert n_found


def test_the_summary_shows_both_pvalues_and_warns_in_its_notes():
    model = mt.fit_formula("weight ~ Time * arm + (1 | Chick)", chicks_by_lot(np.random.default_rng(0)))
    summary, found = caught(model.summary)
    rows = pd.DataFrame(summary.record["tables"]["coefficients"])
    assert rows["robust_pvalue"].tolist() == model.coef_table("sandwich")["pvalue"].tolist()
    assert not found and "contradict the model's standard errors of Time" in " ".join(summary.split())
    assert "pvalue robust_pvalue lower" in " ".join(summary.split())
    assert not caught(lambda: model.anova(**DRAWN))[1] and "robust_pvalue" not in model.summary(**DRAWN)


@pytest.mark.slow
def test_levels_on_real_chicks_by_lot():
    rng, found = np.random.default_rng(0), []
    for seed in range(200):
        model = mt.fit_formula("weight ~ Time * arm + (1 | Chick)", chicks_by_lot(rng))
        drawn = DRAWN | {"random_state": seed}
        own, warned = caught(model.anova)
        family = model.contrasts("arm", trend="Time", reference="0", **drawn)
        found.append([own["pvalue"].iloc[-1], max(own["pvalue"].iloc[-1], len(warned)), family["pvalue"].min()])
        found[-1] += [model.anova(**drawn)["pvalue"].iloc[-1], (family["lower"] * family["upper"] < 0).all()]
    own, *others = (np.array(found) <= 0.05).mean(axis=0)
    assert own > 0.4 and max(others) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 200)


@pytest.mark.slow
def test_a_long_table_is_quiet_under_the_right_model():
    models = (mt.fit_formula("y ~ factor(t) * arm + (1 | subject)", panel(seed, 24, slope_sd=0)) for seed in range(200))
    assert np.mean([len(caught(lambda m=model: m.contrasts("t", "arm"))[1]) for model in models]) <= 0.07
