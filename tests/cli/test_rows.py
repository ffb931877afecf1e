"""`--where`, `--levels` and `--wide`: each gives what a file prepared by hand gives."""

import html
import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from mixedtests.cli import app
from mixedtests.cli.files import with_flags
from tests.cli.support import DATASETS, command, refusal

GROWTH = pd.read_csv(DATASETS / "orthodont.csv")[["Subject", "Sex", "age", "distance"]]
ROLES = ["--y", "distance", "--groups", "Subject"]
QUICK = ["--seed", "0", "--n-resamples", "99"]
MODEL = "distance ~ age * Sex + (1 | Subject)"


@pytest.fixture
def save(tmp_path):
    def save(frame, name="data"):
        frame.to_csv(path := tmp_path / f"{name}.csv", index=False)
        return path

    return save


def table(*arguments):
    return command(*arguments, "--format", "csv")


def notes(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments))).stderr


def wide(header, data=GROWTH, values="distance"):
    return (
        data.pivot(index=["Subject", "Sex"], columns="age", values=values).rename(columns=header.format).reset_index()
    )


@pytest.mark.parametrize(
    "arguments",
    [
        ["fit", "distance ~ .", "--groups", "Subject", "--covariance", "ar1"],
        ["compare", "distance ~ age + (1 | Subject)", "distance ~ 1 + (1 | Subject)", *QUICK],
        ["constant-mean", *ROLES, *QUICK],
        ["variance-components", *ROLES, *QUICK],
        ["centiles", *ROLES],
    ],
    ids=lambda arguments: arguments[0],
)
def test_a_filters_column_is_no_covariate(save, arguments):
    data = GROWTH.assign(Sex=np.resize(np.repeat(["a", "b", "c", "a", "b"], 4), len(GROWTH)))
    name, *rest = arguments
    by_hand = save(data[data["Sex"] != "c"].drop(columns="Sex"), "by hand")
    assert table(name, save(data), *rest, "--where", "Sex=a,b") == table(name, by_hand, *rest)


def test_a_filtered_time_stays_the_time_unless_another_could_be(save):
    data, flags = GROWTH.drop(columns="Sex"), [*ROLES, *QUICK]
    expected = table("constant-mean", save(data[data["age"] > 8], "by hand"), *flags)
    assert table("constant-mean", save(data), *flags, "--where", "age>8") == expected
    assert "Give --time" in refusal("constant-mean", save(data.assign(x=1)), *flags, "--where", "age>8")
    assert "'age' only picks rows" in notes("variance-components", save(data), *flags, "--where", "age>8")


def test_the_only_covariate_to_smooth_over_may_be_filtered(save):
    data, flags = GROWTH.drop(columns="Sex"), [*ROLES, *QUICK]
    expected = table("goodness-of-fit", save(data[data["age"] > 8], "by hand"), *flags)
    assert table("goodness-of-fit", save(data), *flags, "--where", "age>8") == expected


def test_a_filtered_treatment_must_be_named(save):
    path = save(GROWTH[["Subject", "age", "Sex", "distance"]].assign(site="a"))
    assert "Give --treatment" in refusal("functional-treatment", path, *ROLES, "--where", "Sex=Male,Female")


def test_messages_name_flags(save):
    path = save(GROWTH)
    assert "Left out 64 of 108 rows by --where 'Sex=Female'." in notes(
        "centiles", path, *ROLES, "--where", "Sex=Female"
    )
    assert refusal("fit", path, MODEL, "--levels", "Sex=Male") == (
        "Error: --levels 'Sex=Male' lacks 'Female'. Column 'Sex' has 'Female', 'Male': list them all, or leave some "
        "out with --where."
    )
    assert with_flags("where='lag time=0' factor(x, levels=c(1))") == "--where 'lag time=0' factor(x, levels=c(1))"


def test_levels_set_the_reference_and_the_success(save):
    path = save(GROWTH.assign(big=np.where(GROWTH["distance"] % 1, "yes", "no")))
    found = command("fit", path, MODEL, "--levels", "Sex=Male,Female", "--levels", "age=14,8,10,12")
    assert "age[T.8]:Sex[T.Female]" in found
    binomial = ["fit", path, "big ~ age + (1 | Subject)", "--family", "binomial"]
    assert "A success is big = 'no'" in command(*binomial, "--levels", "big=yes,no")


@pytest.mark.parametrize("arguments", [["centiles"], ["constant-mean", *QUICK]])
def test_levels_order_the_strata(save, arguments):
    flags = [*arguments, save(GROWTH), *ROLES, "--by", "Sex"]
    found = table(*flags, "--levels", "Sex=Male,Female")
    assert found.index("Male") < found.index("Female")
    assert sorted(found.splitlines()) == sorted(table(*flags).splitlines())


@pytest.mark.parametrize("arguments", [["centiles"], ["constant-mean", *QUICK]])
def test_rising_levels_keep_their_times(save, arguments):
    flags = [*arguments, save(GROWTH), *ROLES, "--by", "Sex"]
    assert table(*flags, "--levels", "age=8,10,12,14") == table(*flags)


@pytest.mark.parametrize("header", ["distance_{}", "Distance {}y", "{}", "age {}"])
@pytest.mark.parametrize(
    "arguments",
    [
        ["fit", MODEL],
        ["fit", "log(distance) ~ age + (1 | Subject)", "--groups", "Subject", "--where", "age>8"],
        ["compare", MODEL, "distance ~ age + (1 | Subject)", *QUICK],
    ],
)
def test_wide_formulas(save, header, arguments):
    name, *rest = arguments
    long = save(GROWTH.sort_values(["Subject", "age"]), "long")
    assert table(name, save(wide(header)), *rest, "--wide", "--time", "age") == table(name, long, *rest)


def test_wide_gives_a_covariance_its_visits_and_rows_as_subjects(save):
    flags = ["distance ~ Sex", "--covariance", "ar1", "--format", "json"]
    found = json.loads(command("fit", save(wide("{}").drop(columns="Subject")), *flags, "--wide"))
    expected = json.loads(command("fit", save(GROWTH), *flags, "--groups", "Subject", "--time", "age"))
    estimates = [pd.DataFrame(each["tables"]["coefficients"]).select_dtypes("number") for each in (found, expected)]
    pd.testing.assert_frame_equal(*estimates, rtol=1e-4)


def test_wide_with_a_family_words_and_a_covariate_for_each_visit(save):
    data = GROWTH.sort_values(["Subject", "age"])
    data = data.assign(big=np.where(data["distance"] % 1, "yes", "no"), x=np.sin(np.arange(len(data))).round(2))
    path = save(wide("big_{}", data, "big").merge(wide("x_{}", data, "x")), "wide")
    flags = ["big ~ age + x + (1 | Subject)", "--family", "binomial"]
    assert table("fit", path, *flags, "--wide", "--time", "age") == table("fit", save(data), *flags)


def test_a_test_with_a_family_takes_the_name_of_the_times(save):
    path = save(wide("count_{}", GROWTH.assign(distance=GROWTH["distance"].round())))
    flags = ["--groups", "Subject", "--fixed", "age", "--null-fixed", "1", "--family", "poisson", *QUICK]
    assert "age" in command("fixed-effects", path, "--wide", "--time", "age", *flags)


def test_wide_headers_that_are_unclear(save):
    path, flags = save(wide("len_{}"), "wide"), [MODEL, "--time", "age", "--wide"]
    assert "which columns hold 'distance': there are 'len_8' to 'len_14'" in refusal("fit", path, *flags)
    long = save(GROWTH.sort_values(["Subject", "age"]))
    assert table("fit", path, *flags, "--y", "len_*") == table("fit", long, MODEL)
    assert "Give --wide" in refusal("fit", long, MODEL, "--y", "distance")
    assert "leave out --wide" in refusal("fit", long, MODEL, "--wide")


def test_samples(save):
    samples = GROWTH.assign(sample=[f"s{at}" for at in range(len(GROWTH))])
    matrix = pd.DataFrame([samples["distance"], samples["distance"] ** 2]).set_axis(samples["sample"], axis=1)
    flags = ["constant-mean", save(matrix, "matrix"), "--groups", "Subject", *QUICK, "--samples"]
    samples = samples.drop(columns="distance")
    filtered = [*flags, save(samples), "--where", "Sex=Male"]
    assert "lack" not in notes(*filtered)
    assert "row 2" in table(*filtered)
    assert table(*filtered) == table(*flags, save(samples.query("Sex == 'Male'").drop(columns="Sex"), "by hand"))


def test_the_report_repeats_the_flags(save, tmp_path):
    flags = ["--wide", "--time", "age", "--y", "len_*", "--where", "age>8", "--levels", "Sex=Male,Female"]
    command("fit", save(wide("len_{}")), MODEL, *flags, "--report", page := tmp_path / "page.html")
    text = html.unescape(page.read_text(encoding="utf-8"))
    for words in ("--wide", "--time age", "--y 'len_*'", "--where 'age>8' --levels Sex=Male,Female", "Left out 1 of 4"):
        assert words in text


def test_memory_tells_filters_apart(save, tmp_path):
    flags = ["constant-mean", save(GROWTH.assign(other=GROWTH["distance"] ** 2)), *ROLES, "--y", "other", *QUICK]
    for sex in ("Male", "Female"):
        own = [*flags, "--where", f"Sex={sex}"]
        assert table(*own, "--memory", tmp_path / "memory") == table(*own)
