"""Each format gives back the table that was written, within the limit on size."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mixedtests as mt
from mixedtests import limits
from tests.files.support import WRITERS, trial
from tests.support import ROOT

DATA = trial()
each_format = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def pvalue(data):
    test = mt.FixedEffectTest("week * arm", "week + arm", method="asymptotic")
    return test.fit(data[["week", "arm"]], data["score"], data["subject"]).test().pvalue


@each_format
@given(st.integers(0, 10**6), st.integers(4, 30), st.integers(-4, 4), st.sampled_from([0, 0.2]))
def test_a_table_comes_back_as_it_was_written(write, path, seed, n_subjects, power, missing):
    data = trial(seed, n_subjects).sample(frac=1, random_state=seed).reset_index(drop=True)
    data["score"] = ((data["score"] - 55.01) * 10.0**power).mask(
        np.random.default_rng(seed).random(len(data)) < missing
    )
    write(data, path)
    found = mt.read_table(path, expected=list(data))
    assert found.attrs["notes"] == []
    assert_frame_equal(found, data, check_dtype=False, rtol=1e-9)
    assert pvalue(found) == pytest.approx(pvalue(data))


@pytest.mark.parametrize("form", [form for form in WRITERS if form != "por"])  # which is never packed
def test_the_limit_counts_unpacked_bytes(form, path, monkeypatch):
    WRITERS[form](pd.DataFrame({"note": ["a" * 200 + str(row) for row in range(1000)], "score": 1.0}), path)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100_000)
    with pytest.raises(ValueError, match="above the limit of 100,000"):
        mt.read_table(path)


def test_a_sequence_that_r_stores_in_a_few_bytes_is_not_written_out():
    with pytest.raises(ValueError, match="above the limit"):
        mt.read_table(ROOT / "tests/reference/sequence.rds")


@pytest.mark.parametrize("form", ["lzma", "zip", "xlsx", "feather", "rds", "sav", "dta"])
def test_half_a_file_is_refused(form, path):
    WRITERS[form](DATA, path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ValueError, match=r"Get it again|Save it again"):
        mt.read_table(path)


def test_rs_kinds_of_column():
    found = mt.read_table(ROOT / "tests/reference/frames.RData", sheet="visits")
    expected = {
        "column 1": ["p", "q", "r"],
        "id": [1, 2, 3],
        "arm": pd.Categorical(["placebo", None, "drug"], ["placebo", "drug"]),
        "stage": pd.Categorical(["pre", "mid", "post"], ["pre", "mid", "post"], ordered=True),
        "day": pd.to_datetime(["2020-02-28", None, "2020-03-01"]),
        "at": pd.date_range("2020-03-01 12:30", periods=3, freq="s"),
        "elapsed": pd.to_timedelta([12, 36, None], "h"),
        "count": [4, np.nan, 6],
        "done": pd.array([True, None, False]),
        "site": ["Zürich", None, "Malmö"],
        "pain": [3, np.nan, 5],
    }
    assert list(found) == list(expected)
    for name, values in expected.items():
        assert found[name].astype(str).equals(pd.Series(values).astype(str))
    assert [found[name].dtype for name in ("arm", "stage")] == [expected[name].dtype for name in ("arm", "stage")]
    assert "Left out scores" in found.attrs["notes"][0]


def test_a_frame_of_a_workspace_is_chosen_by_its_columns_or_by_name():
    file = ROOT / "tests/reference/frames.RData"
    assert mt.read_table(file, columns=["x", "dose"]).shape == (10, 2)
    with pytest.raises(ValueError, match="sheet= one of: visits, grouped"):
        mt.read_table(file)


def test_a_zip_of_several_tables_needs_a_choice(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a/first.csv", DATA[:8].to_csv(index=False))
        archive.writestr("a/second.parquet", DATA.to_parquet())
    assert [len(mt.read_table(path, sheet=each)) for each in (1, "second.parquet")] == [8, 32]
    with pytest.raises(ValueError, match="2 tables"):
        mt.read_table(path)


@pytest.mark.parametrize(
    ("write", "shown", "per_hour"),
    [
        (pyreadstat.write_sav, "TIME8", 3600),
        (pyreadstat.write_xport, "TIME8", 3600),
        (pyreadstat.write_dta, "%tcHH:MM", 3.6e6),
    ],
)
def test_elapsed_times_keep_their_days(write, shown, per_hour, path):
    write(DATA.assign(week=6.0 * per_hour * DATA["week"]), str(path), variable_format={"week": shown})
    assert_allclose(mt.read_table(path)["week"] / pd.Timedelta(hours=6), DATA["week"])


@pytest.mark.parametrize(
    ("labels", "times", "note"),
    [
        (["Baseline", "Week 2", "Week 4", "Week 10"], [0, 2, 4, 10], "come from its value labels"),
        (["Week 0", "Week 3", "Week 6", "Week 9"], [1, 2, 3, 4], None),
        (["Screening", "Start", "Middle", "End"], [1, 2, 3, 4], "are its codes, not its labels"),
    ],
)
def test_labelled_visits_as_times(labels, times, note, path):
    coded = DATA.assign(week=DATA.index % 4 + 1)
    pyreadstat.write_sav(coded, str(path), variable_value_labels={"week": dict(enumerate(labels, 1))})
    found = mt.read_table(path, columns={"week": "time"})
    assert found["week"].tolist() == times * 8
    assert [note in each for each in found.attrs["notes"]] == ([True] if note else [])


@pytest.mark.parametrize(
    ("code", "label", "is_missing"), [(999, "Lost", True), (55, "Not done", True), (60, "Best", False)]
)
def test_a_labelled_code_among_measurements(code, label, is_missing, path):
    coded = DATA.assign(score=DATA["score"].mask(DATA.index == 3, code))
    pyreadstat.write_sav(coded, str(path), variable_value_labels={"score": {code: label}})
    found = mt.read_table(path)
    assert np.isnan(found.loc[3, "score"]) == is_missing == any(label in note for note in found.attrs["notes"])


def test_a_missing_code_is_found_in_single_precision(path):
    DATA.assign(score=DATA["score"].mask(DATA.index == 3, -99.9).astype("float32")).to_stata(path, write_index=False)
    assert mt.read_table(path, na=-99.9)["score"].isna().sum() == 1


def test_parquets_lists_durations_levels_and_index(path):
    data = DATA.assign(
        tags=pd.array([["a"]] * 32, pd.ArrowDtype(pa.list_(pa.string()))),
        score=pd.to_timedelta(DATA["score"], "D"),
        arm=pd.Categorical(DATA["arm"], ["Placebo", "Active"]),
    )
    data.set_index("subject").to_parquet(path)
    found = mt.read_table(path)
    assert list(found) == list(data)
    assert list(found["arm"].cat.categories) == ["Placebo", "Active"]
    assert_allclose(mt.read_table(path, columns={"score": "number"})["score"], DATA["score"])
    with pytest.raises(ValueError, match="'tags' holds lists"):
        mt.read_table(path, columns={"tags": "covariate"})


def workbook(path, change):
    book = openpyxl.Workbook()
    for row in [list(DATA), *DATA.itertuples(index=False)]:
        book.active.append(list(row))
    change(book, book.active)
    book.save(path)
    return mt.read_table(path)


def _before(rows, state):
    def change(book, _):
        first = book.create_sheet("First", 0)
        first.sheet_state = state
        for row in rows:
            first.append(list(row))

    return change


def _merge(_, sheet):
    for top in range(2, 34, 4):
        for column in "AB":
            sheet.merge_cells(f"{column}{top}:{column}{top + 3}")


@pytest.mark.parametrize(
    ("change", "note"),
    [
        (_before([list(DATA), *DATA[::-1].itertuples(index=False)], "hidden"), "Read the sheet 'Sheet'"),
        (_before([["Study", "Scores"], ["Subjects", 8], ["Visits", 4]], "visible"), "Read the sheet 'Sheet'"),
        (_merge, "merged cells of"),
    ],
)
def test_a_workbook_made_for_people(change, note, path):
    found = workbook(path, change)
    assert_frame_equal(found, DATA, check_dtype=False)
    assert [note in each for each in found.attrs["notes"]] == [True]


def test_excels_errors_are_named(path):
    found = workbook(path, lambda _, sheet: sheet.cell(8, 4, "#DIV/0!"))
    assert found.index[found["score"].isna()].tolist() == [6]
    assert "#DIV/0! in row 8" in found.attrs["notes"][0]


@pytest.mark.parametrize("beyond_a_day", ["[h]:mm", "h:mm"])
def test_excels_elapsed_times(beyond_a_day, path):
    def change(_, sheet):
        for (cell,) in sheet["C2:C33"]:
            cell.value, cell.number_format = cell.value / 4, "h:mm" if cell.value < 4 else beyond_a_day

    assert_allclose(workbook(path, change)["week"] / datetime.timedelta(hours=6), DATA["week"])
