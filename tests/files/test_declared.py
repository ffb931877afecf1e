"""What a file declares is believed: its types, the order of its levels, its missing values and its calendars."""

import json
import lzma
import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import mixedtests as mt
from tests.cli.support import command
from tests.files.support import WRITERS, trial
from tests.support import ROOT

DATA = trial(n_subjects=12)
SUBJECT = DATA.index // 4
TEXTS = DATA.assign(site=[f"0{each % 3 + 1}" for each in SUBJECT], region=np.where(SUBJECT % 2, "NA", "EU"))
CODED = DATA.assign(arm=1.0 + SUBJECT % 2, died=1.0 * (DATA["score"] > DATA["score"].median()))
LABELS = {"arm": {1: "Placebo", 2: "Active"}, "died": {0: "Survived", 1: "Died"}}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def fitted(path, *words):
    rows = json.loads(command("fit", path, *words, "--format", "json"))["tables"]["coefficients"]
    return {row["term"]: row["estimate"] for row in rows}


@pytest.mark.parametrize("form", ["parquet", "feather", "rds", "sav", "dta", "xpt"])
def test_text_stays_text(form, path):
    WRITERS[form](TEXTS, path)
    found = mt.read_table(path)
    assert found[["site", "region"]].to_numpy().tolist() == TEXTS[["site", "region"]].to_numpy().tolist()
    assert found.attrs["notes"] == []
    assert mt.read_table(path, na="NA")["region"].isna().sum() == 24


def test_text_is_parsed_where_a_number_or_a_time_is_needed(path):
    seen = pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA["week"], "W")
    text = DATA.astype(str).assign(seen=seen.dt.strftime("%Y-%m-%d"), lot="03-04-20")
    text.assign(score=text["score"].mask(DATA.index == 3, "NA")).to_parquet(path)
    found = mt.read_table(path, columns={"week": "time", "score": "outcome", "seen": "auto", "lot": "auto"})
    assert_allclose(found[["week", "score"]], DATA[["week", "score"]].mask(np.outer(DATA.index == 3, [False, True])))
    assert (found["seen"].tolist(), set(found["lot"])) == (seen.tolist(), {"03-04-20"})
    assert "as.numeric(week)" in mt.read_table(path, columns={"week": "covariate"}).attrs["notes"][0]


def test_the_command_takes_declared_text_as_a_category_but_for_the_response(path):
    WRITERS["xpt"](TEXTS.astype({"score": str}), path)
    found = fitted(path, "score ~ site + region + (1 | subject)")
    assert list(found) == ["Intercept", "site[T.02]", "site[T.03]", "region[T.NA]"]
    assert_allclose(list(found.values()), mt.fit_formula("score ~ site + region + (1 | subject)", TEXTS).coef_)


def test_a_typed_table_has_no_rows_of_totals_and_no_cells_to_fill_down(path):
    data = pd.DataFrame({"scale": ["Mood", "", "", "Sleep", "", "", "Total"], "score": np.arange(7.0)})
    data.to_parquet(path)
    found = mt.read_table(path)
    assert (found["scale"].isna().sum(), len(found), found.attrs["notes"]) == (4, 7, [])


def test_a_wide_file_keeps_its_types(path):
    pd.DataFrame({"site": ["01", "NA"], "week0": [1.0, 2.0], "week4": [3.0, 4.0]}).to_parquet(path)
    assert mt.read_table(path, wide=True)["site"].tolist() == ["01", "01", "NA", "NA"]


def test_excels_text_is_a_code_only_with_a_leading_zero(path):
    WRITERS["xlsx"](TEXTS.astype({"week": str}), path)
    found = mt.read_table(path)
    assert (found["site"].tolist(), found["week"].tolist()) == (TEXTS["site"].tolist(), DATA["week"].tolist())


@pytest.mark.parametrize("kind", ["auto", "covariate", "label", "category"])
def test_levels_keep_their_order_and_spelling(kind, path):
    levels = pd.Categorical.from_codes(DATA.index % 4, ["2", "1", "high", "High"])
    DATA.assign(dose=levels).to_parquet(path)
    found = mt.read_table(path, columns={"dose": kind})["dose"]
    assert (found.tolist(), list(found.cat.categories)) == (list(levels), list(levels.categories))


def test_logicals_stay_logical(path):
    DATA.assign(late=DATA["week"] > 2, seen=pd.array([True, None, False] * 16)).to_parquet(path)
    assert mt.read_table(path).dtypes[["late", "seen"]].tolist() == [bool, "boolean"]


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_the_lowest_code_is_the_reference_and_the_highest_the_event(write, path):
    write(CODED, str(path), variable_value_labels=LABELS)
    expected = mt.fit_formula("died ~ factor(arm) + week", CODED, family="binomial").coef_
    found = fitted(path, "died ~ arm + week", "--family", "binomial")
    assert "arm[T.Active]" in found
    assert_allclose(list(found.values()), expected)
    assert_allclose(mt.fit_formula("died ~ arm + week", mt.read_table(path), family="binomial").coef_, expected)


@pytest.mark.parametrize(
    ("labels", "levels"),
    [
        ({-9: "Refused", 1: "None", 2: "Mild", 3: "Bad", 10: "Awful"}, ["None", "Mild", "Bad", "Awful"]),
        ({1: "None", 2: "Other", 10: "Other"}, ["1", "2", "10"]),
        ({1: "None", 2: "Mild"}, ["None", "Mild", "10"]),
    ],
    ids=["one unused and one missing", "two alike", "one without"],
)
def test_the_levels_of_value_labels(labels, levels, path):
    data = pd.DataFrame({"pain": [10.0, 2, -9, 1]})
    pyreadstat.write_sav(data, str(path), variable_value_labels={"pain": labels}, missing_ranges={"pain": [-9]})
    found = mt.read_table(path, columns={"pain": "category"})["pain"]
    assert (list(found.cat.categories), found.isna().tolist()) == (levels, [False, False, True, False])
    assert any("none for 10" in note for note in mt.read_table(path).attrs["notes"]) == (10 not in labels)


def test_missing_values_of_spss_and_stata(path):
    data = pd.DataFrame({"score": [1.0, 998, -3, 4], "sex": ["F", "?", "M", "F"]})
    pyreadstat.write_sav(data, str(path), missing_ranges={"score": [{"lo": -9, "hi": -1}, 998], "sex": ["?"]})
    assert mt.read_table(path).isna().sum().tolist() == [2, 1]
    labels = {"arm": {1: "Placebo", 2: "Active", "a": "Lost"}}
    tagged = pd.DataFrame({"arm": [2, "a", 1]})
    pyreadstat.write_dta(tagged, str(path), missing_user_values={"arm": ["a"]}, variable_value_labels=labels)
    assert mt.read_table(path)["arm"].array.equals(pd.Categorical(["Active", None, "Placebo"], ["Placebo", "Active"]))


@pytest.mark.parametrize("name", ["workspace.RData", "workspace-text.RData"])
def test_a_frame_is_found_among_functions_environments_and_bytes(name):
    found = mt.read_table(ROOT / "tests/reference" / name)
    expected = {
        "id": [6, 5, 4, 3, 2, 1],
        "site": ["1e+05", "2.5", None, "1", "2", "3"],
        "score": [0.25, 0.5, 0.75, 1, 1.25, 1.5],
        "remark": ["two words", "a\\b?", "NA", None, "Zürich", None],
        "arm": ["Active", "Placebo", "Active", "Placebo", None, "Placebo"],
        "listed": [5, None, 6, None, 7, 8],
        "ranged": ["Low", None, "High", None, "Low", "High"],
        "sex": ["Man", "Woman", None, "Man", "Woman", "Man"],
    }
    assert found.astype(object).where(found.notna(), None).to_dict("list") == expected
    levels = [list(found[name].cat.categories) for name in ("arm", "ranged", "sex")]
    assert (levels, found.attrs["notes"]) == ([["Placebo", "Active"], ["Low", "High"], ["Woman", "Man"]], [])


@pytest.mark.parametrize("name", ["workspace.RData", "workspace-text.RData"])
def test_a_workspace_that_is_cut_short_is_refused(name, path):
    content = lzma.decompress((ROOT / "tests/reference" / name).read_bytes())
    for size in (40, 3000, len(content) - 30):
        path.write_bytes(content[:size])
        with pytest.raises(ValueError, match=r"Get it again|Save it again"):
            mt.read_table(path)


NEW_YEAR = 21_915  # days from 1960 to 2020
SPSS = 13_797_216_000  # seconds from 14 October 1582 to 2020
CALENDARS = [
    ("dta", "%tdDD/NN/CCYY", NEW_YEAR + 4, "2020-01-05"),
    ("dta", "%-td", -1, "1959-12-31"),
    ("dta", "%dD_m_Y", NEW_YEAR, "2020-01-01"),
    ("dta", "%tcDDmonCCYY_HH:MM", NEW_YEAR * 864e5 + 1500, "2020-01-01 00:00:01.5"),
    ("dta", "%tC", NEW_YEAR * 864e5 + 27_000, "2020-01-01"),
    ("dta", "%tC", 4565 * 864e5 - 1000, "1972-06-30 23:59:59"),
    ("dta", "%tC", 4565 * 864e5 + 1000, "1972-07-01"),
    ("dta", "%tw", 60 * 52 + 4, "2020-01-29"),
    ("dta", "%tw", -1, "1959-12-24"),
    ("dta", "%tmMon_CCYY", 724, "2020-05-01"),
    ("dta", "%tq", 243, "2020-10-01"),
    ("dta", "%th", 121, "2020-07-01"),
    ("dta", "%tchh:MM_am", 30 * 3.6e6, pd.Timedelta(hours=30)),
    ("dta", "%ty", 2020, 2020),
    ("dta", "%td", 1e9, 1e9),
    *(("sav", shown, SPSS, "2020-01-01") for shown in ("MOYR8", "QYR8", "WKYR10", "EDATE10", "JDATE7")),
    ("sav", "DATETIME20", SPSS + 90, "2020-01-01 00:01:30"),
    ("sav", "DTIME11", 2 * 86400, pd.Timedelta(days=2)),
    ("sav", "MONTH3", 5, 5),
    *(("xport", shown, NEW_YEAR, "2020-01-01") for shown in ("MONYY7.", "YYQ6.", "WORDDATE18.", "E8601DA10.")),
    *(("xport", shown, NEW_YEAR * 86400 + 60, "2020-01-01 00:01") for shown in ("DTDATE9.", "E8601DT19.")),
    ("xport", "MMSS5.", 90, pd.Timedelta(seconds=90)),
    ("xport", "BEST12.", 90, 90),
]


@pytest.mark.parametrize(("kind", "shown", "stored", "expected"), CALENDARS)
def test_a_format_says_what_the_numbers_count(kind, shown, stored, expected, path):
    data = pd.DataFrame({"id": 1.0, "seen": [stored, np.nan]})
    getattr(pyreadstat, f"write_{kind}")(data, str(path), variable_format={"seen": shown})
    found = mt.read_table(path)
    assert found["seen"][0] == (pd.Timestamp(expected) if isinstance(expected, str) else expected)
    assert pd.isna(found["seen"][1])
    assert bool(found.attrs["notes"]) == (shown[:3] in ("%tw", "%tm", "%tq", "%th", "%ty") or stored == 1e9)


@pytest.mark.parametrize(
    ("version", "n_lost"),
    [(5, 13), (5, 80), (8, 80), (8, 240)],
    ids=["within a record", "within a row", "the same in version 8", "between rows"],
)
def test_a_transport_file_that_is_cut_short_is_refused(version, n_lost, path):
    pyreadstat.write_xport(pd.DataFrame(np.ones((40, 3)), columns=list("abc")), str(path), file_format_version=version)
    # Not every release of pyreadstat writes the number of rows.
    content = re.sub(rb"(?<=OBSV8   HEADER RECORD!{7}).{15}", b"%15d" % 40, path.read_bytes())
    path.write_bytes(content[:-n_lost])
    with pytest.raises(ValueError, match="cut short"):
        mt.read_table(path)


def test_a_transport_file_may_hold_several_tables(path):
    parts = []
    for name, data in {"VISITS": DATA, "SITES": TEXTS[["site"]][:5]}.items():
        pyreadstat.write_xport(data, str(path), table_name=name, file_format_version=5)
        parts.append(path.read_bytes())
    path.write_bytes(parts[0] + parts[1][240:])
    assert [len(mt.read_table(path, columns=["score"])), len(mt.read_table(path, sheet="sites"))] == [48, 5]
    with pytest.raises(ValueError, match="sheet= one of: VISITS, SITES"):
        mt.read_table(path)


def test_value_labels_that_are_cut_off_a_stata_file_are_missed(path):
    pyreadstat.write_dta(CODED, str(path), variable_value_labels=LABELS, version=12)
    path.write_bytes(path.read_bytes()[:-5])
    assert "lacks the value labels that it names for died" in mt.read_table(path).attrs["notes"][0]
    pyreadstat.write_dta(CODED, str(path), variable_value_labels=LABELS)
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(ValueError, match="cut short"):
        mt.read_table(path)


def test_declared_numbers_stay_numbers_with_an_infinity_or_with_no_value(path):
    pd.DataFrame({"ratio": [1.5, np.inf, 999], "empty": np.nan}).to_parquet(path)
    assert mt.read_table(path, na=999).equals(pd.DataFrame({"ratio": [1.5, np.inf, np.nan], "empty": np.nan}))
