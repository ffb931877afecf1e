import json

import pandas as pd
import pytest

import mixedtests as mt
from tests.cli.support import DATASETS, command, refusal

pytestmark = pytest.mark.filterwarnings("ignore::mixedtests.CovarianceWarning")

PATH, FORMULA = DATASETS / "bodyweight.csv", "log(weight) ~ Time * factor(Diet) + (1 | Rat)"
DRAWN = {"df": "resampling", "n_resamples": 99, "random_state": 1}


@pytest.mark.parametrize(
    ("flags", "ask"),
    [
        ("--alternative less --null 6", lambda m: m.coef_table(alternative="less", null=6)),
        ("--anova --type 2", lambda m: m.anova(type=2)),
        ("--anova --df resampling --n-resamples 99 --seed 1", lambda m: m.anova(**DRAWN)),
        (
            "--means Diet --scale response --confidence 0.9",
            lambda m: m.marginal_means("Diet", scale="response", confidence=0.9),
        ),
        ("--trends Time --weights proportional", lambda m: m.trends("Time", weights="proportional")),
        ("--trends Time --mean-weights proportional", lambda m: m.trends("Time", weights="proportional")),
        (
            "--contrasts Diet --trend Time --reference 2 --alternative equivalence --margin 0.002",
            lambda m: m.contrasts("Diet", trend="Time", reference=2, alternative="equivalence", margin=0.002),
        ),
        ("--contrasts Diet --kind polynomial", lambda m: m.contrasts("Diet", kind="polynomial")),
        (
            "--contrasts Diet --kind rest=-2,1,1 --kind 3=1,2=-1 --adjust sidak",
            lambda m: m.contrasts("Diet", kind={"a": [-2, 1, 1], "b": [0, -1, 1]}, adjust="sidak"),
        ),
        ("--estimate Time=1,Time:factor(Diet)[T.2]=1;0,1,0,0,0,1", lambda m: m.trends("Time", "Diet").iloc[1:]),
        ("--joint-test Time:factor(Diet)[T.2]=1 --joint-test Time:factor(Diet)[T.3]=1", lambda m: m.anova()[2:]),
    ],
)
def test_flags_give_the_tables_of_python(flags, ask):
    stored = json.loads(command("fit", PATH, FORMULA, *flags.split(), "--format", "json"))
    ours = pd.DataFrame(list(stored["tables"].values())[-1])
    expected = ask(mt.fit_formula(FORMULA, pd.read_csv(PATH))).filter(["estimate", "statistic", "pvalue", "upper"])
    assert ours[expected.columns].to_numpy(float) == pytest.approx(expected.to_numpy(), rel=1e-6)
    assert ("robust_pvalue" in ours) == ("resampling" not in flags)


def test_the_report_has_both_pvalues_the_scale_and_the_warning(tmp_path):
    flags = ["--anova", "--type", "1", "--contrasts", "Diet", "--scale", "response", "--report", tmp_path / "fit.html"]
    text = command("fit", PATH, FORMULA, *flags)
    for shown in (" ".join(text.split()), (tmp_path / "fit.html").read_text("utf-8")):
        assert all(
            words in shown for words in ("Type I tests", "robust_pvalue", "ratios of the geometric", "contradict")
        )
    assert command("fit", PATH, FORMULA, *flags, "--format", "csv").splitlines()[0].endswith(",robust_pvalue")


def test_a_report_of_resampling_has_the_seed_that_repeats_it(tmp_path):
    command("fit", PATH, "weight ~ Time + (1 | Rat)", "--df", "resampling", "--report", tmp_path / "fit.html")
    assert "--df resampling --seed" in (tmp_path / "fit.html").read_text("utf-8")


def test_other_models_are_compared():
    simpler = FORMULA.replace("*", "+")
    stored = json.loads(
        command("fit", PATH, FORMULA, "--compare-models", simpler, "--method", "ml", "--format", "json")
    )
    assert [(row["n_parameters"], row["df"]) for row in stored["tables"]["models"]] == [(6, None), (8, 2)]
    assert 'method="ml"' in refusal("fit", PATH, FORMULA, "--compare-models", simpler)


def test_the_test_of_a_coefficient_takes_a_hypothesis():
    flags = ["--alternative", "greater", "--null", "0.4", "--confidence", "0.9", "--seed", "0", "--format", "json"]
    formulas = "weight ~ Time + (1 | Rat)", "weight ~ (1 | Rat)"
    result = mt.compare(*formulas, pd.read_csv(PATH), alternative="greater", null=0.4, confidence=0.9, random_state=0)
    for words in (
        ["compare", PATH, *formulas],
        ["fixed-effects", PATH, "--y", "weight", "--groups", "Rat", "--fixed", "Time"],
    ):
        stored = json.loads(command(*words, *flags))
        assert (stored["pvalue"], stored["estimates"]["Time upper"]) == (result.pvalue, "inf")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--reference 1", "--reference is for --contrasts"),
        ("--type 2", "--type is for --anova"),
        ("--weights proportional", "--mean-weights is for --means"),
        ("--n-resamples 99", "is for --df resampling"),
        ("--margin 1", 'margin is for alternative="equivalence"'),
        ("--contrasts Diet --kind helmert", "--kind, if not weights"),
        ("--contrasts Diet --kind 1,b=2,3", "takes weights in order"),
        ("--estimate Time=steep", "--estimate must be numbers"),
    ],
)
def test_refusals(flags, words):
    assert words in refusal("fit", PATH, FORMULA, *flags.split())
